"""TUCRL's learning curve, and what it learned of each underlay node."""

from collections import defaultdict
from collections.abc import Mapping
from typing import Any

import numpy as np

from emulator.report.charts import COLOURS, Axis, Chart, Plots, Rule, Series, steps
from emulator.report.run_charts import SLOT, describe_drops, dropped_so_far, rate
from emulator.report.wording import count, number
from emulator.results.result import Result

MOST_NODES = 12


def learning_charts(result: Result) -> Plots:
    if not (tucrl := result.tucrl):
        return {}
    if curve := tucrl.get("curve"):
        x, edges = SLOT._replace(log=True), [max(1, curve[0]["slot"] / 2), *(row["slot"] for row in curve)]
        backlog = Series("in each episode", *steps(edges, [row["mean_backlog"] for row in curve]))
        shares = [row["dropped"] / max(1, row["arrived"]) for row in curve]
        arrived, dropped = (np.cumsum([row[key] for row in curve]) for key in ("arrived", "dropped"))
        so_far = Series("so far", edges[1:], (dropped / arrived.clip(1)).tolist(), 1)
        drops = [Series("in each episode", *steps(edges, shares)), so_far]
    else:  # the first release kept no episodes
        x, backlog = SLOT, rate(result, "mean_backlog", "mean backlog", 0)
        drops = [Series("so far", result.series["slot"].tolist(), dropped_so_far(result), 1)]
    gain = tucrl["gain"]  # None before the first plan
    charts: Plots = {
        "learning": Chart(
            "Backlog while learning",
            "The gain is the mean cost that the last plan expects: its backlog, and the price of its drops.",
            x,
            Axis("mean backlog (packets)"),
            [backlog],
            [] if gain is None else [Rule(f"estimated gain, {number(gain)}", "y", gain, 1, dashed=True)],
        ),
        "drops": Chart(
            "Drops while learning",
            f"{describe_drops(result)} Arrivals are not admitted if they would pass the truncation.",
            x,
            Axis("share of arrivals dropped", percent=True),
            drops,
        ),
    }
    learned = [node for node in tucrl.get("learned", ()) if node["cells"]][:MOST_NODES]
    return charts | {f"learned:{node['node']}": _service(node) for node in learned}


def describe_learning(tucrl: Mapping[str, Any]) -> str:
    text = f"TUCRL planned {count(tucrl['episodes'], 'time')}. At truncation {tucrl['truncation']}, "
    text += f"the network has {count(tucrl['states'], 'state')}."
    if tucrl.get("approximate"):
        text += f" Planning was approximate, in {count(len(tucrl['parts']), 'part')}."
    if (nodes := sum(bool(node["cells"]) for node in tucrl.get("learned", ()))) > MOST_NODES:
        text += f" The first {MOST_NODES} of {nodes} underlay nodes are shown; result.json has them all."
    return text


def _service(node: Mapping[str, Any]) -> Chart:
    """Against one queue that the node reacts to, with a colour for each range of any others."""
    name, watches, cells = node["node"], node["watches"], node["cells"]
    along, *others = [place for place, label in enumerate(watches) if label in node["reacts_to"]] or [0]
    groups: defaultdict[tuple[tuple[int, int], ...], list[Any]] = defaultdict(list)
    for cell in sorted(cells, key=lambda cell: -cell["samples"]):
        groups[tuple(tuple(cell["ranges"][place]) for place in others)].append(cell)
    series = []
    if not along and not others and (seen := node.get("by_length")):
        series.append(Series("seen", [row[0] for row in seen], [row[1] for row in seen], None, "dots"))
    for style, ranges in enumerate(sorted(list(groups)[: len(COLOURS)])):
        label = ", ".join(
            f"{watches[place]}: {_range(*each)}" for place, each in zip(others, ranges, strict=True)
        )
        for cell in groups[ranges]:
            low, high = cell["ranges"][along]
            x, y = [low - 0.5, high + 0.5], [cell["service"]] * 2
            series.append(Series(f"queue at {label}" if others else "learned", x, y, style, "level"))
    queues = ["its own queue" if label == name else f"the queue at {label}" for label in node["reacts_to"]]
    caption = f"It reacts to {' and '.join(queues)}." if queues else "No queue was found to change it."
    caption += f" Learned from {count(sum(cell['samples'] for cell in cells), 'slot')}."
    if len(groups) > len(COLOURS):
        caption += f" These are the {len(COLOURS)} commonest of {len(groups)} cases."
    x_axis = Axis(f"packets queued at {watches[along]}", whole=True)
    return Chart(f"Service at node {name}", caption, x_axis, Axis("packets per slot"), series)


def _range(low: int, high: int) -> str:
    return str(low) if low == high else f"{low} to {high}"
