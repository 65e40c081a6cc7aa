"""The report: one HTML file that needs nothing else."""

from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

from emulator.analysis import bounds
from emulator.files import StrPath, claim_file, intact, read_versioned, write_file
from emulator.report import replay, tables, wording
from emulator.results import store
from emulator.results.result import Result
from emulator.scenario.bundle import SCENARIO_FILE, digest
from emulator.sweeps.result import SWEEP, SweepResult, load_sweep
from emulator.traces.reader import read_trace
from topologies.errors import InputError, some

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MARK = b'<meta name="generator" content="overlaylab">'
_MOST_ROWS = 500
_RUN_CAPTIONS = {
    "topology": ("Network", "Darker and thicker links are busier. An arrow marks a one-way link."),
    "queues": (
        "Queues",
        "Totals over all nodes. Any X is what TMW imagines to be queued, and any Y how far the underlay "
        "is from what it imagined. Any shaded part is the warm-up.",
    ),
    "throughput": ("Throughput", "Packets that reached their destination, against those that arrived."),
    "flows": ("Backlog by flow", "The flows with most backlog."),
    "tracking": (
        "Imagined and actual underlay rates",
        "Points on the diagonal mean that TMW has learned the underlay.",
    ),
    "delay": ("Delay", "The real ages of the packets delivered after the warm-up."),
    "overhead": (
        "Control overhead",
        "Bytes per slot, labelled with messages per slot. They use no link capacity.",
    ),
    "learning": ("Learning curve", "The gain is the mean cost that TUCRL's last plan expects."),
    "drops": ("Drops", "Packets refused at admission, or lost with a node."),
}
_SWEEP_NOTE = (
    "Bars are 95% intervals and hollow markers unstable points. "
    "A dotted line is the capacity of the case with its colour, or of several if it is grey."
)


def figures(result: Result | SweepResult) -> "dict[str, Figure]":
    """The report's plots by name, as matplotlib figures."""
    from emulator.report.run_plots import run_figures
    from emulator.report.sweep_plots import sweep_figures

    return run_figures(result) if isinstance(result, Result) else sweep_figures(result)


def write_report(
    folder: StrPath, *, trace: StrPath | None = None, first_slot: int = 0, overwrite: bool = False
) -> Path:
    """Write report.html into a run's or a sweep's folder, and return its path.

    The replay starts at `first_slot` of `trace`, or of a trace of the run that lies in the folder.
    An earlier report is replaced; any other file of that name needs `overwrite`.
    """
    folder = Path(folder)
    if not (folder / store.RESULT).is_file() and not (folder / SWEEP).is_file():
        raise InputError(f"{folder}: there is no {store.RESULT} or {SWEEP} here; name a folder made by --out")
    path = folder / store.REPORT
    claim_file(path, overwrite or (path.is_file() and _MARK in path.read_bytes()[:1000]))
    with intact(folder):
        content = (
            _run(folder, trace, first_slot)
            if (folder / store.RESULT).is_file()
            else _sweep(load_sweep(folder))
        )
        page = render_page(**content)
    write_file(path, page)
    return path


def render_page(plots: "list[tuple[str, str, Figure]]", **content: Any) -> str:
    """`plots` holds titles, captions and figures; page.html names the rest."""
    import jinja2

    from emulator.report.style import render

    drawn = []
    for title, caption, figure in plots:
        svg = render(figure, "svg").decode()
        drawn.append((title, caption, svg[svg.index("<svg") :]))
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).parent / "assets"), autoescape=True
    )
    return environment.get_template("page.html").render(plots=drawn, **content)


def _run(folder: Path, trace: StrPath | None, first_slot: int) -> dict[str, Any]:
    result = store.load_result(folder)
    warnings = list(result.warnings)
    path = Path(trace) if trace else _trace_in(folder, warnings)
    window = replay.replay(result, path, first_slot) if path else None
    if path and not window:
        warnings.append(f"there is no replay: the trace has no slot from {first_slot} on that fits the page")
    return {
        "title": f"{result.scenario} under {result.controller}",
        "subtitle": tables.describe_run(result),
        "version": result.version,
        "warnings": warnings,
        "headlines": _headlines(result, folder),
        "plots": [(*_RUN_CAPTIONS[name], figure) for name, figure in figures(result).items()],
        "replay": window,
        "tables": {
            "Flows": tables.flow_table(result, _MOST_ROWS),
            "Busiest links": tables.link_table(result, 10),
        },
    }


def _trace_in(folder: Path, warnings: list[str]) -> Path | None:
    """A run that replaced another may share its name, seed and load, so only the whole scenario tells."""
    scenario, strangers = folder / SCENARIO_FILE, []
    wanted = scenario.is_file() and digest(scenario.read_bytes())
    for path in sorted(folder.iterdir()):
        if path.name not in store.RUN_FILES and path.is_file():
            with suppress(InputError):  # not a trace
                if read_trace(path).header["scenario_sha256"] == wanted:
                    return path
                strangers.append(path.name)
    if strangers:
        warnings.append(f"there is no replay: {some(strangers)} did not come from this {SCENARIO_FILE}")
    return None


def _headlines(result: Result, folder: Path) -> list[tuple[str, str, str]]:
    ages: Mapping[str, Any] = result.packet_delay or {}
    growing = sum(bool(flow["growing"]) for flow in result.flows.values())
    verdict = f"{growing} of {len(result.flows)} flows grow"
    if result.growing is None:
        verdict = "judging growth needs more slots"
    capacity = "no capacity bound was computed"
    if (folder / store.CAPACITY).is_file():
        bound = read_versioned(folder / store.CAPACITY, bounds.FORMAT)
        capacity = "capacity" if bound["exact"] else "capacity at most"
        capacity += ": " + ", ".join(f"{bound[case]:.3f} {case}" for case in ("legacy", "overlay", "full"))
    return [
        ("Load", f"{result.load:g}", capacity),
        (
            "Delivered",
            wording.share(result.throughput, result.arrival_rate),
            f"{tables.number(result.throughput)} packets a slot; {tables.number(result.arrival_rate)} arrive",
        ),
        (
            "Mean delay" if ages else "Delay estimate",
            tables.number(ages.get("mean", result.mean_delay)),
            f"slots; median {ages['median']:,}, 99th percentile {ages['p99']:,}"
            if ages
            else "slots: backlog over throughput",
        ),
        (
            "Backlog",
            wording.verdict(result.verdict),
            f"mean {tables.number(result.mean_backlog)} packets; {verdict}",
        ),
    ]


def _sweep(result: SweepResult) -> dict[str, Any]:
    from emulator.report.sweep_plots import MOST_CASES

    points, seeds = tables.sweep_table(result), len({run["seed"] for run in result.runs})
    caption = _SWEEP_NOTE + (
        f" The first {MOST_CASES} cases are drawn." if result.runs[-1]["case"] >= MOST_CASES else ""
    )
    if points.rows[_MOST_ROWS:]:
        points = points._replace(
            rows=points.rows[:_MOST_ROWS], caption=f"{points.caption} summary.csv has the rest."
        )
    return {
        "title": f"Sweep of {result.scenario}",
        "subtitle": f"{len(result.runs):,} runs with {seeds} seed(s), {result.failed:,} failed",
        "version": result.version,
        "warnings": result.warnings,
        "plots": [
            (f"{name.capitalize()} against load", caption, figure) for name, figure in figures(result).items()
        ],
        "tables": ({"Stability limits": tables.limit_table(result)} if result.limits else {})
        | {"All points": points},
    }
