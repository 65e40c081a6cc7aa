"""Prints the tables in docs/findings.md. Name some sections to run only those."""

import random
import sys

from emulator import capacity, load_scenario, run

NETWORKS = (
    "abilene",
    "atlanta",
    "cost266",
    "france",
    "geant",
    "germany50",
    "janos-us",
    "nobel-eu",
    "nobel-us",
    "polska",
)


def table(*columns):
    print("\n| " + " | ".join(columns) + " |\n|---|" + "--:|" * (len(columns) - 1))


def row(*cells):
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def second_half(scenario, slots, engine="compiled", **arguments):
    return run(scenario, slots=slots, warmup=slots // 2, engine=engine, **arguments)


def delivered(result):
    return f"{result.throughput / result.arrival_rate:.2%}"


def delay(result):
    return "unstable" if result.growing else f"{result.mean_delay:.1f}"


def geant():
    table(
        "Controller",
        "Delivered at 0.95",
        "Delay at 0.3",
        "Delay at 0.95",
        "`1->4` on `trap`",
        "`1->4` on `two-flows`",
    )
    for name in ("legacy", "maxweight", "maxweight-biased", "tmw", "tmw-plus"):
        light, heavy = (second_half("geant", 40_000, controller=name, load=load) for load in (0.3, 0.95))
        flows = [
            second_half(other, 200_000, controller=name).flows["1->4"] for other in ("trap", "two-flows")
        ]
        shares = (f"{flow['throughput'] / flow['arrival_rate']:.2%}" for flow in flows)
        row(f"`{name}`", delivered(heavy), delay(light), delay(heavy), *shares)


def real_networks():
    table(
        "Network",
        "Underlay",
        "Overlay over legacy capacity",
        "`tmw` delivers",
        "Delay",
        "`tmw-plus` delivers",
        "Delay",
    )
    for name in NETWORKS:
        for protocol in ("ospf", "ecmp"):
            network = {"topology": f"topohub:sndlib/{name}", "capacity": 20, "queues": "per-destination"}
            tables = {
                "network": network,
                "traffic": {"demands": "topology"},
                "underlay": {"protocol": protocol},
            }
            nodes = sorted(load_scenario(tables).nodes)
            tables["overlay"] = {"nodes": random.Random(1).sample(nodes, round(0.3 * len(nodes)))}
            bounds = capacity(tables)
            runs = [
                second_half(tables, 100_000, controller=c, load=0.95 * bounds.overlay)
                for c in ("tmw", "tmw-plus")
            ]
            cells = (
                cell
                for each in runs
                for cell in (delivered(each), f"{each.mean_delay:.1f}" + "†" * each.growing)
            )
            row(name, protocol, f"{bounds.overlay / bounds.legacy:.2f}", *cells)


def bad_channels():
    table("Controller", "Loss", "Delay (slots)", "`1->4` delivered", "Its mean delay")
    for name, loss, lag in (
        (name, *faults) for name in ("tmw", "tmw-plus") for faults in ((0, 0), (0.2, 3), (0.5, 10))
    ):
        channel = {"channel": {"loss": loss, "delay": lag}}
        flow = second_half(
            "two-flows", 100_000, "agents", controller=name, load=0.9, overrides=channel
        ).flows["1->4"]
        row(
            f"`{name}`",
            f"{loss:.0%}",
            lag,
            f"{flow['throughput'] / flow['arrival_rate']:.2%}",
            f"{flow['mean_delay']:.1f}",
        )


def tucrl():
    table("Variant", "Truncation", "Dropped, whole run", "Throughput", "Mean backlog", "Episodes")
    variants = [("default", {"truncation": truncation}) for truncation in (5, 20, 30)]
    variants.append(("paper", {"truncation": 20, "variant": "paper"}))
    variants += [
        (f"paper, C = {c}", {"truncation": 20, "variant": "paper", "confidence": c}) for c in (1, 0.01)
    ]
    for name, options in variants:
        each = second_half(
            "threshold", 200_000, "agents", controller="tucrl", overrides={"overlay.options": options}
        )
        figures = f"{each.dropped / each.arrived:.2%}", f"{each.throughput:.3f}", f"{each.mean_backlog:.2f}"
        row(name, options["truncation"], *figures, f"{each.tucrl['episodes']:,}")


if __name__ == "__main__":
    for section in (geant, real_networks, bad_channels, tucrl):
        if section.__name__ in sys.argv[1:] or not sys.argv[1:]:
            section()
