"""What all plots share. Series differ in dash or marker as well as in colour."""

import io
import itertools
import warnings
from collections.abc import Iterator
from typing import Any

import matplotlib
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter, FuncFormatter, LogLocator, MaxNLocator, NullFormatter

COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#000000")  # Okabe and Ito's
GREY = "#555555"
WIDTH = 4.6  # inches; small, so that the text stays readable when a phone shrinks the plot


def literal(text: object, longest: int = 40) -> str:
    """A user's text for matplotlib, so that $ starts no formula and _ hides no legend entry."""
    shown = str(text) if len(str(text)) <= longest else str(text)[: longest - 1] + "…"
    return ("\u200b" if shown.startswith("_") else "") + shown.replace("$", r"\$")


def line_styles() -> Iterator[dict[str, Any]]:
    dashes = itertools.cycle(["-", "--", "-.", ":"])
    return ({"color": colour, "linestyle": next(dashes)} for colour in itertools.cycle(COLOURS))


def markers() -> Iterator[str]:
    return itertools.cycle("os^Dv")


def chart(x: str, y: str, height: float = 3.2) -> tuple[Figure, Axes]:
    figure = Figure(figsize=(WIDTH, height), layout="constrained")
    axes = figure.add_subplot(xlabel=x, ylabel=y)
    axes.spines[["top", "right"]].set_visible(False)
    axes.grid(color="#e6e6e6")
    axes.set_axisbelow(True)
    if x == "slot":
        axes.xaxis.set_major_locator(MaxNLocator(5, integer=True))
        axes.xaxis.set_major_formatter(EngFormatter(sep=""))
    return figure, axes


def logarithmic(axes: Axes, which: str) -> None:
    axes.set(**{f"{which}scale": "log"})
    axis = getattr(axes, f"{which}axis")
    short = EngFormatter(sep="")
    low, high = axis.get_view_interval()
    axis.set_major_locator(LogLocator(subs=(1, 2, 5) if high < 100 * low else (1,)))
    axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}" if value < 1 else short(value)))
    axis.set_minor_formatter(NullFormatter())


def legend(figure: Figure) -> None:
    """Above the plot, where it covers no data."""
    if labels := figure.axes[0].get_legend_handles_labels()[1]:
        columns = max(1, 54 // (max(map(len, labels)) + 6))
        figure.set_figheight(figure.get_figheight() + 0.22 * ((len(labels) - 1) // columns))
        figure.legend(loc="outside upper center", ncols=columns, frameon=False, columnspacing=1.2)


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
