"""The network, with its links coloured by use."""

import numpy as np
from matplotlib import colormaps
from matplotlib.collections import LineCollection
from matplotlib.colors import ListedColormap, Normalize
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from emulator.report.layout import LONGEST_LABEL, label_positions, label_size, positions
from emulator.report.style import COLOURS, WIDTH, legend, literal
from emulator.results.result import Result

_POINTS_PER_UNIT = 250
_MOST_ARROWS = 100
_USE = ListedColormap(colormaps["inferno_r"](np.linspace(0.12, 0.95, 64)))  # darker is busier, in grey too


def topology(result: Result) -> Figure:
    points, count = positions(result), len(result.nodes)
    figure = Figure(figsize=(WIDTH, 3.8 if count < 12 else 5.0), layout="constrained")
    axes = figure.add_subplot(xlim=(-0.1, 1.1), ylim=(-0.07, 1.09))
    axes.set_axis_off()
    use = {(link["from"], link["to"]): link["utilisation"] for link in result.links}
    busier = {
        pair: value for pair, value in use.items() if (value, pair) > (use.get(pair[::-1], -1), pair[::-1])
    }
    pairs = sorted(busier, key=busier.__getitem__)
    scale = float(np.clip(6 / np.sqrt(count), 0.3, 1.4))
    lines = LineCollection(
        [(points[tail], points[head]) for tail, head in pairs],
        array=[busier[pair] for pair in pairs],
        linewidths=[scale * (1.0 + 1.2 * min(busier[pair], 1)) for pair in pairs],
        cmap=_USE,
        norm=Normalize(0, 1),
    )
    axes.add_collection(lines)
    for tail, head in [pair for pair in pairs if pair[::-1] not in use][-_MOST_ARROWS:]:
        start, end = np.array(points[tail]), np.array(points[head])
        arrow = {"arrowstyle": "-|>", "color": _USE(float(busier[tail, head])), "mutation_scale": 18 * scale}
        axes.annotate(
            "", tuple(0.38 * start + 0.62 * end), tuple(0.45 * start + 0.55 * end), arrowprops=arrow
        )
    for overlay, label, marker, fill in (
        (False, "underlay", "o", "white"),
        (True, "overlay", "s", COLOURS[0]),
    ):
        if chosen := np.array(
            [points[node["name"]] for node in result.nodes if node["overlay"] == overlay]
        ).T.tolist():
            axes.scatter(
                *chosen,
                s=55 * scale**1.5,
                marker=marker,
                c=fill,
                edgecolors="black",
                linewidths=0.8,
                zorder=4,
                label=label,
            )  # type: ignore[misc]
    backing = {"facecolor": "white", "edgecolor": "none", "alpha": 0.92, "pad": 0.6}
    size = label_size(count) * _POINTS_PER_UNIT
    for name, (x, y) in label_positions(points).items():
        axes.text(
            x, y, literal(name, LONGEST_LABEL), size=size, ha="center", va="center", zorder=3.5, bbox=backing
        )
    label = "link use, in the busier direction"
    figure.colorbar(
        lines, location="bottom", shrink=0.7, aspect=30, pad=0.01, label=label, format=PercentFormatter(1)
    )
    legend(figure)
    return figure
