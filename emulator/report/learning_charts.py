"""TUCRL's learning curve, and what it learned of each underlay node."""

from collections.abc import Mapping
from typing import Any

from emulator.report.charts import Axis, Bar, Bars, Chart, Plots, Rule, Series, steps
from emulator.report.run_charts import SLOT, dropped_so_far, rate
from emulator.report.wording import count, number
from emulator.results.result import Result

MOST_NODES = 12


def learning_charts(result: Result) -> Plots:
    if not (tucrl := result.tucrl):
        return {}
    so_far = Series("so far", result.series["slot"].tolist(), dropped_so_far(result), 1)
    if curve := tucrl.get("curve"):
        x, edges = SLOT._replace(log=True), [max(1, curve[0]["slot"] / 2), *(row["slot"] for row in curve)]
        backlog = Series("in each episode", *steps(edges, [row["mean_backlog"] for row in curve]))
        shares = [row["dropped"] / max(1, row["arrived"]) for row in curve]
        drops = [Series("in each episode", *steps(edges, shares)), so_far]
    else:  # the first release kept no episodes
        x, backlog, drops = SLOT, rate(result, "mean_backlog", "mean backlog", 0), [so_far]
    gain = Rule(f"estimated gain, {number(tucrl['gain'])}", "y", tucrl["gain"], 1, dashed=True)
    charts: Plots = {
        "learning": Chart(
            "Backlog while learning",
            "The gain is the mean cost that the last plan expects: its backlog, and the price of its drops.",
            x,
            Axis("mean backlog (packets)"),
            [backlog],
            [gain],
        ),
        "drops": Chart(
            "Drops while learning",
            f"Arrivals are refused when they would pass the truncation, {tucrl['truncation']}.",
            x,
            Axis("share of arrivals dropped", percent=True),
            drops,
        ),
    }
    learned = [node for node in tucrl.get("learned", ()) if node["cells"]][:MOST_NODES]
    return charts | {f"learned:{node['node']}": _service(node) for node in learned}


def describe_learning(tucrl: Mapping[str, Any]) -> str:
    text = f"TUCRL planned {count(tucrl['episodes'], 'time')}, for {count(tucrl['states'], 'state')}."
    if tucrl.get("approximate"):
        text += f" Planning was approximate, in {count(len(tucrl['parts']), 'part')}."
    if (nodes := sum(bool(node["cells"]) for node in tucrl.get("learned", ()))) > MOST_NODES:
        text += f" The first {MOST_NODES} of {nodes} underlay nodes are shown; result.json has them all."
    return text


def _service(node: Mapping[str, Any]) -> Chart | Bars:
    name, watches, cells = node["node"], node["watches"], node["cells"]
    title, unit = f"Service at node {name}", "packets per slot"
    slots = f"Learned from {count(sum(cell['samples'] for cell in cells), 'slot')}."
    if others := [label for label in node["reacts_to"] if label != watches[0]]:
        places = [watches.index(label) for label in watches if label in node["reacts_to"]]
        bars = [
            Bar(
                ", ".join(f"{watches[place]}: {_range(*cell['ranges'][place])}" for place in places),
                cell["service"],
                f"{cell['service']:.2f}",
            )
            for cell in sorted(cells, key=lambda cell: [cell["ranges"][place] for place in places])
        ]
        own = "its own queue and " * (watches[0] in node["reacts_to"])
        return Bars(
            title,
            f"It reacts to {own}the queue at {', '.join(others)}. {slots}",
            f"{unit}, by queue lengths",
            bars,
        )
    series = []
    if seen := node.get("by_length"):
        series.append(Series("seen", [row[0] for row in seen], [row[1] for row in seen], None, "dots"))
    for cell in cells:
        low, high = cell["ranges"][0]
        series.append(Series("learned", [low - 0.5, high + 0.5], [cell["service"]] * 2))
    found = "It reacts to its own queue only." if node["reacts_to"] else "No queue was found to change it."
    return Chart(title, f"{found} {slots}", Axis(f"packets queued at {name}", whole=True), Axis(unit), series)


def _range(low: int, high: int) -> str:
    return str(low) if low == high else f"{low} to {high}"
