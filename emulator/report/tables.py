"""Results as tables of text, for the terminal and the page alike."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from emulator.results.result import Result
from emulator.results.stability import TOO_SHORT
from emulator.sweeps.result import SweepResult
from emulator.sweeps.summary import whole_network

_ESTIMATE = "The delay estimate is mean backlog over throughput, so it counts stuck packets too."


class Table(NamedTuple):
    columns: list[str]
    rows: list[list[str]]
    caption: str = ""
    labels: int = 1  # how many columns on the left hold names, not numbers


def number(value: float | None) -> str:
    if value is None:
        return "–"
    return f"{value:,.0f}" if isinstance(value, int) or abs(value) >= 1000 else f"{value:,.2f}"


def share(part: float, whole: float) -> str:
    return f"{part / whole:.1%}" if whole else "–"


def trend(growing: bool | None) -> str:
    return {True: "grows", False: "steady", None: "too short"}[growing]


def describe_run(result: Result) -> str:
    warmup = f" ({result.warmup:,} of them warm-up)" if result.warmup else ""
    facts = [f"load {result.load:g}", f"seed {result.seed}", f"{result.slots:,} slots{warmup}"]
    facts += [f"message {fault} {value:g}" for fault, value in result.channel.items() if value]
    facts += [f"{len(result.events):,} event(s)"] * bool(result.events)
    return ", ".join([*facts, f"{result.engine} engine"])


def flow_table(result: Result, most: int) -> Table:
    def row(name: str, figures: Mapping[str, Any]) -> list[str]:
        ages = figures["packet_delay"] or {"mean": figures["mean_delay"], "median": None, "p99": None}
        values = [figures["arrival_rate"], figures["throughput"], ages["mean"], ages["median"], ages["p99"]]
        return [name, *map(number, values), number(figures["backlog"]), trend(figures["growing"])]

    names, caption = list(result.flows), "Rates in packets per slot; delays in slots."
    if len(names) > most:
        names = sorted(names, key=lambda name: -result.flows[name]["mean_backlog"])[:most]
        caption += f" These are the {most} of {len(result.flows):,} flows with most backlog."
    rows = [row(name, result.flows[name]) for name in names]
    if result.growing is None:
        caption += f"\nToo short: {TOO_SHORT}."
    delay = "mean delay"
    if result.engine == "compiled":
        delay, caption = "delay estimate", f"{caption}\n{_ESTIMATE}"
    kind = "flow" if result.queues == "per-flow" else "flows to"
    columns = [kind, "arrivals", "throughput", delay, "median", "p99", "backlog", "trend"]
    return Table(columns, [*rows, row("(all)", result.as_dict())] if rows[1:] else rows, caption)


def link_table(result: Result, most: int) -> Table:
    busiest = sorted(result.links, key=lambda link: -link["utilisation"])[:most]
    rows = [
        [
            each["from"],
            each["to"],
            f"{each['capacity']:g}",
            number(each["sent"]),
            f"{each['utilisation']:.0%}",
        ]
        for each in busiest
    ]
    return Table(["from", "to", "capacity", "sent", "use"], rows, labels=2)


def sweep_table(result: SweepResult) -> Table:
    def estimate(row: Mapping[str, Any], measure: str) -> str:
        error = row[f"{measure}_ci95"]
        return number(row[measure]) + ("" if error is None else f" ± {number(error)}")

    labels = [*result.varied, "controller"]
    rows = [
        [
            *(str(row[key]) for key in labels),
            f"{row['load']:g}",
            *(estimate(row, measure) for measure in ("throughput", "mean_backlog", "mean_delay")),
            {True: "yes", False: "no", None: "too short" if row["seeds"] else "failed"}[row["stable"]],
        ]
        for row in whole_network(result.summary)
    ]
    columns = [*labels, "load", "throughput", "backlog", "delay estimate", "stable"]
    return Table(
        columns,
        rows,
        f"Means over the seeds, with 95% intervals where there are several.\n{_ESTIMATE}",
        len(labels),
    )


def limit_table(result: SweepResult) -> Table:
    labels = [*result.varied, "controller"]
    rows = [
        [
            *(str(row[key]) for key in labels),
            *("–" if row[key] is None else f"{row[key]:.3f}" for key in ("limit", "unstable_at")),
            f"{'' if row['exact'] else 'at most '}{row['bound']:.3f}",
        ]
        for row in result.limits
    ]
    return Table([*labels, "largest stable load", "unstable at", "capacity"], rows, labels=len(labels))
