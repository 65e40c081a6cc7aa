"""overlaylab's Python API. docs/python.md describes it; only the names below are promised to stay."""

from emulator import clashes  # noqa: F401  (first, to name a file that hides one of the packages)
from emulator.analysis.bounds import Capacity, capacity
from emulator.analysis.conformance import Check, check_protocol
from emulator.analysis.placement import Placement, place
from emulator.comparing import compare
from emulator.report.page import figures, write_report
from emulator.results.comparison import Comparison, load_comparison
from emulator.results.result import Result
from emulator.results.store import load_result
from emulator.running import run
from emulator.scenario.loading import load_scenario
from emulator.scenario.model import Scenario
from emulator.sweeping import sweep
from emulator.sweeps.result import SweepResult, load_sweep
from emulator.traces.reader import read_trace
from emulator.traces.selection import TraceFilter
from emulator.version import __version__
from topologies.errors import InputError, OverlaylabError, PluginError

__all__ = [
    "Capacity",
    "Check",
    "Comparison",
    "InputError",
    "OverlaylabError",
    "Placement",
    "PluginError",
    "Result",
    "Scenario",
    "SweepResult",
    "TraceFilter",
    "__version__",
    "capacity",
    "check_protocol",
    "compare",
    "figures",
    "load_comparison",
    "load_result",
    "load_scenario",
    "load_sweep",
    "place",
    "read_trace",
    "run",
    "sweep",
    "write_report",
]
