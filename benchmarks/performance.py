"""Prints the table in docs/performance.md. Name some sections to run only those."""

import os
import platform
import subprocess
import sys
import tempfile
import time
from functools import partial
from pathlib import Path

import measure
from interpreters import find_python

from emulator import load_scenario, sweep

HERE = Path(__file__).parent
ROUNDS = 3
PEERS = {"ns.py 0.4.5": ("ns", "3.13", "ns.py==0.4.5"), "Ciw 3.2.7": ("ciw", "3.11", "ciw==3.2.7")}


def emulation(scenario, slots, engine="agents", trace=None):
    return partial(
        measure.in_process, measure.emulation, scenario=scenario, slots=slots, engine=engine, trace=trace
    )


def best(*measurements, key="slots"):
    """The fastest of some rounds, taken in turn so that a noisy minute hits every side alike."""
    rounds = [[measurement() for measurement in measurements] for _ in range(ROUNDS)]
    return [max(column, key=lambda each: each[key]) for column in zip(*rounds, strict=True)]


def engines():
    for name, slots, target in (("two-flows", 20_000, 100), ("geant", 2000, 30)):
        agents, compiled = best(emulation(name, slots), emulation(name, 200 * slots, "compiled"))
        detail = f"{compiled['slots']:,.0f} against {agents['slots']:,.0f} slots/s"
        yield f"Compiled against agents, `{name}`", compiled["slots"] / agents["slots"], f"≥ {target}", detail


def peer(short, version, requirement):
    """A measurement in the peer's own environment, or the reason why there is none."""
    if not (python := find_python(version)):
        return f"needs Python {version}"
    folder = HERE.parent / f".venv-{short}"
    for command in ([python, "-m", "venv", folder], [folder / "bin/pip", "install", "--quiet", requirement]):
        if subprocess.run(command, capture_output=True).returncode:
            return f"could not install {requirement}"
    command = [folder / "bin/python", HERE / "peers" / f"{short}_chain.py"]
    return lambda: {"hops": float(subprocess.check_output(command))}


def chain(capacity):
    return {
        "network": {"capacity": capacity, "links": [{"from": n, "to": n + 1} for n in range(3)]},
        "flows": [{"source": 0, "destination": 3, "rate": 0.8 * capacity}],
        "overlay": {"controller": "legacy"},
    }


def peers():
    found = {name: peer(*recipe) for name, recipe in PEERS.items()}
    ours = {
        "agents, 1 packet a slot": (emulation(chain(1), 150_000), "≥ 1"),
        "compiled, 1 packet a slot": (emulation(chain(1), 15_000_000, "compiled"), "≥ 100"),
        "agents, 20 packets a slot": (emulation(chain(20), 100_000), "≥ 10"),
    }
    entries = {name: (each, "") for name, each in found.items() if callable(each)} | ours
    hops = dict(
        zip(
            entries,
            (each["hops"] for each in best(*(m for m, _ in entries.values()), key="hops")),
            strict=True,
        )
    )
    fastest = max((hops[name] for name in found if name in hops), default=None)
    for name in found | ours:
        if name in hops:
            ratio = fastest and hops[name] / fastest
            yield (
                f"Chain against the faster peer: {name}",
                ratio,
                entries[name][1],
                f"{hops[name]:,.0f} packet-hops/s",
            )
        else:
            yield f"Chain: {name}", None, "", f"skipped: {found[name]}"


def gabriel(nodes, destinations):
    """Uniform traffic, ECMP, and TMW at 30% of the nodes."""
    names = [f"R{n}" for n in range(nodes)]
    return {
        "load": 0.8,
        "network": {"topology": f"topohub:gabriel/{nodes}/0", "capacity": 20, "queues": "per-destination"},
        "traffic": {"demands": "uniform", "destinations": names[:destinations]},
        "overlay": {"nodes": [name for n, name in enumerate(names) if n % 10 < 3]},
        "underlay": {"protocol": "ecmp"},
    }


def scale():
    for engine, slots in (("agents", 400), ("compiled", 20_000)):
        small, large = best(*(emulation(gabriel(nodes, 20), slots, engine) for nodes in (50, 500)))
        costs = [1e9 / each["slots"] / each["links"] for each in (large, small)]
        detail = f"{costs[0]:,.0f} against {costs[1]:,.0f} ns; {large['megabytes']:.0f} MB"
        yield f"Time per slot and link, 500 against 50 nodes, {engine}", costs[0] / costs[1], "≤ 1.5", detail


def memory():
    for engine, nodes, slots in (("agents", 50, 5000), ("compiled", 500, 10_000)):
        short, long = (emulation(gabriel(nodes, 20), n, engine)()["megabytes"] for n in (slots, 10 * slots))
        detail = f"{long:.0f} against {short:.0f} MB"
        yield (
            f"Memory, {10 * slots:,} against {slots:,} slots, {nodes} nodes, {engine}",
            long / short,
            "about 1",
            detail,
        )


def tracing():
    for name, slots in (("two-flows", 15_000), ("geant", 1500)):
        plain, full, packed = best(*(emulation(name, slots, trace=file) for file in (None, "t", "t.gz")))
        detail = f"gzipped: {plain['slots'] / packed['slots']:.2f}"
        yield (
            f"Run time with a full trace against none, `{name}`",
            plain["slots"] / full["slots"],
            "≤ 2",
            detail,
        )


def tucrl():
    each = measure.in_process(measure.tucrl, slots=200_000)
    detail = f"{each['planning']:.1f} against {each['rest']:.1f} s; {each['megabytes']:.0f} MB"
    yield "TUCRL's planning against the rest, truncation 30", each["planning"] / each["rest"], "< 1", detail


def bounds():
    small, large = (measure.in_process(measure.bounds, scenario=gabriel(nodes, nodes)) for nodes in (30, 100))
    for what, key, unit in (("time", "seconds", "s"), ("memory", "megabytes", "MB")):
        detail = f"{large[key]:.1f} against {small[key]:.1f} {unit}"
        yield f"`capacity` {what}, all pairs, 100 against 30 nodes", large[key] / small[key], "", detail


def cores():
    def wall_clock(workers):
        with tempfile.TemporaryDirectory() as folder:
            start = time.perf_counter()
            sweep(scenario, out=folder, seeds=16, workers=workers, report=False)
            return {"speed": 1 / (time.perf_counter() - start)}

    scenario = load_scenario("geant", {"slots": 300_000})
    one, two = (
        1 / each["speed"] for each in best(partial(wall_clock, 1), partial(wall_clock, 2), key="speed")
    )
    yield (
        "Sweep speed, two workers against one",
        one / two,
        "≥ 1.6",
        f"16 runs in {two:.1f} against {one:.1f} s",
    )


if __name__ == "__main__":
    print(f"{os.cpu_count()} cores, {platform.machine()}, Python {platform.python_version()}\n")
    print("| Measurement | Ratio | Target | Behind it |\n|---|--:|---|---|")
    for section in (engines, peers, scale, memory, tracing, tucrl, bounds, cores):
        if section.__name__ in sys.argv[1:] or not sys.argv[1:]:
            for what, ratio, target, detail in section():
                shown = "" if ratio is None else f"{ratio:.2f}" if ratio < 10 else f"{ratio:.0f}"
                print(f"| {what} | {shown} | {target} | {detail} |", flush=True)
