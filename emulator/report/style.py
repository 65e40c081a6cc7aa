"""Charts as matplotlib figures, for papers and notebooks."""

import io
import warnings
from typing import Any

import matplotlib
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from emulator.report.charts import Bars, Chart, Rule, Series, colour, scales

WIDTH = 4.6  # inches, so that the text stays readable in one column of a paper
_DASHES, _MARKERS = ("-", "--", "-.", ":"), "os^Dv"


def literal(text: object, longest: int = 40) -> str:
    """A user's text for matplotlib, so that $ starts no formula and _ hides no legend entry."""
    shown = str(text) if len(str(text)) <= longest else str(text)[: longest - 1] + "…"
    return ("\u200b" if shown.startswith("_") else "") + shown.replace("$", r"\$")


def plot(chart: Chart | Bars) -> Figure:
    figure = Figure(figsize=(WIDTH, 3.2), layout="constrained")
    axes = figure.add_subplot()
    axes.spines[["top", "right"]].set_visible(False)
    axes.grid(color="#e6e6e6", axis="both" if isinstance(chart, Chart) else "x")
    axes.set_axisbelow(True)
    if isinstance(chart, Chart):
        _lines(axes, chart)
    else:
        _bars(axes, chart)
    legend(figure)
    return figure


def _lines(axes: Axes, chart: Chart) -> None:
    for series in chart.series:
        _series(axes, series)
    for rule in chart.rules:
        _rule(axes, rule)
    if chart.warmup:
        axes.axvspan(0, chart.warmup, color="#f1f1f1", zorder=0)
    for name, axis, scale in zip("xy", (chart.x, chart.y), scales(chart), strict=True):
        settings = {
            "scale": "log" if scale.log else "linear",
            "lim": scale[:2],
            "label": literal(axis.title, 60),
        }
        axes.set(**{name + key: value for key, value in settings.items()})
        getattr(axes, f"set_{name}ticks")(
            [value for value, _ in scale.ticks], [text for _, text in scale.ticks]
        )
    axes.minorticks_off()


def _series(axes: Axes, series: Series) -> None:
    style, x, y = series.style, series.x, series.y
    pen: dict[str, Any] = {"color": colour(style), "label": literal(series.label)}
    if series.kind == "dots":
        axes.scatter(x, y, s=18, alpha=0.7, rasterized=len(x) > 3000, **pen)
        return
    pen |= {"linestyle": "--" if style is None else _DASHES[style % len(_DASHES)], "linewidth": 1.3}
    if series.kind == "level":
        pen["linewidth"] = 2.5
    if series.kind == "marked":
        pen |= {"marker": _MARKERS[(style or 0) % len(_MARKERS)], "markersize": 5}
    axes.plot(x, y, **pen)
    if series.kind == "marked":
        axes.errorbar(x, y, series.errors, fmt="none", ecolor=pen["color"], capsize=2, linewidth=1)
        hollow = [place for place, empty in enumerate(series.hollow) if empty]
        pen |= {"label": None, "linestyle": "", "markerfacecolor": "white", "zorder": 3}
        axes.plot([x[place] for place in hollow], [y[place] for place in hollow], **pen)


def _rule(axes: Axes, rule: Rule) -> None:
    (axes.axvline if rule.axis == "x" else axes.axhline)(
        rule.value,
        color=colour(rule.style),
        linestyle="--" if rule.dashed else ":",
        linewidth=1.1,
        label=literal(rule.label),
    )


def _bars(axes: Axes, chart: Bars) -> None:
    places = range(len(chart.bars))
    colours = [colour(bar.style) for bar in chart.bars]
    drawn = axes.barh(places, [bar.value for bar in chart.bars], 0.6, color=colours)
    axes.bar_label(drawn, [literal(bar.text) for bar in chart.bars], padding=4)
    axes.set_yticks(places, [literal(bar.label, 24) for bar in chart.bars])
    axes.set_xlabel(chart.unit)
    axes.invert_yaxis()
    axes.margins(x=0.35)
    if chart.rule:
        _rule(axes, chart.rule)


def legend(figure: Figure) -> None:
    """Above the plot, where it covers no data."""
    handles, labels = figure.axes[0].get_legend_handles_labels()
    if entries := dict(zip(labels, handles, strict=True)):
        columns = max(1, 54 // (max(map(len, entries)) + 6))
        figure.set_figheight(figure.get_figheight() + 0.22 * ((len(entries) - 1) // columns))
        figure.legend(
            entries.values(),
            entries,
            loc="outside upper center",
            ncols=columns,
            frameon=False,
            columnspacing=1.2,
        )


def render(figure: Figure, kind: str) -> bytes:
    """The same bytes every time. In SVG, text stays text, so the browser supplies any glyph that we lack."""
    output = io.BytesIO()
    blank = {"svg": dict.fromkeys(("Date", "Creator", "Format", "Type")), "pdf": {"CreationDate": None}}
    with (
        matplotlib.rc_context({"svg.fonttype": "none", "svg.hashsalt": "overlaylab"}),
        warnings.catch_warnings(),
    ):
        warnings.filterwarnings("ignore", "Glyph .* missing")
        figure.savefig(output, format=kind, dpi=180, metadata=blank.get(kind))
    return output.getvalue()
