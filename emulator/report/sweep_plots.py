"""The plots of a sweep: a measure against load, with a line for each case."""

import itertools
from operator import itemgetter

import numpy as np
from matplotlib.figure import Figure

from emulator.report.style import GREY, chart, legend, line_styles, literal, logarithmic, markers
from emulator.sweeps.result import SweepResult
from emulator.sweeps.summary import whole_network

MOST_CASES = 14
_MEASURES = {
    "backlog": ("mean_backlog", "mean backlog (packets)"),
    "delay": ("mean_delay", "mean delay (slots)"),
    "throughput": ("throughput", "throughput (packets per slot)"),
}


def against_load(result: SweepResult, name: str) -> Figure:
    measure, title = _MEASURES[name]
    figure, axes = chart("load", title)
    rows = [
        row for row in whole_network(result.summary) if row[measure] is not None and row["case"] < MOST_CASES
    ]
    cases = (list(group) for _, group in itertools.groupby(rows, itemgetter("case")))
    bounds: dict[float, list[str]] = {}
    for case, style, marker in zip(cases, line_styles(), markers(), strict=False):
        label = ", ".join(
            [case[0]["controller"], *(f"{key.split('.')[-1]} {case[0][key]}" for key in result.varied)]
        )
        if case[0]["bound"] is not None:
            bounds.setdefault(case[0]["bound"], []).append(style["color"])
        loads, means = np.array([[row["load"], row[measure]] for row in case]).T
        errors = [row[f"{measure}_ci95"] or 0 for row in case]
        axes.errorbar(loads, means, errors, fmt="none", ecolor=style["color"], capsize=2, linewidth=1)
        axes.plot(loads, means, marker=marker, markersize=5, label=literal(label), **style)
        unstable = [row["stable"] is False for row in case]
        axes.plot(
            loads[unstable],
            means[unstable],
            marker,
            color=style["color"],
            markerfacecolor="white",
            markersize=5,
        )
    # A bound that only one case has takes that case's colour.
    for bound, colours in bounds.items():
        colour = GREY if colours[1:] else colours[0]
        axes.axvline(bound, color=colour, linestyle=":", linewidth=1.2)
    if bounds:
        axes.plot([], [], color=GREY, linestyle=":", linewidth=1.2, label="capacity")
    if name != "throughput" and (values := [row[measure] for row in rows if row[measure] > 0]):
        axes.set_ylim(min(values) / 1.5, max(values) * 1.5)
        logarithmic(axes, "y")
    legend(figure)
    return figure


def sweep_figures(result: SweepResult) -> dict[str, Figure]:
    return {name: against_load(result, name) for name in _MEASURES}
