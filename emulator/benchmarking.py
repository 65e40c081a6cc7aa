"""`benchmark`: controllers on generated backbones, measured against the least possible delay."""

import functools
import math
import sys
from collections.abc import Mapping, Sequence
from concurrent.futures import as_completed
from contextlib import redirect_stdout
from dataclasses import asdict, dataclass, field
from typing import Any, NamedTuple

import numpy as np

from emulator.analysis.backbones import CASES, backbone_case
from emulator.analysis.bounds import growing_demands
from emulator.analysis.demands import largest_load
from emulator.analysis.floor import Floor, rounded
from emulator.analysis.program import FlowProgram, service_table
from emulator.analysis.solver import Clock, Progress
from emulator.engines.emulation import ENGINES, check_engine, why_not_compiled
from emulator.running import run
from emulator.scenario.loading import load_scenario
from emulator.scenario.model import Scenario
from emulator.sweeps.pools import open_pool
from emulator.version import __version__
from protocols.registry import label
from topologies.errors import InputError, PluginError, unknown

FORMAT = 1
MAX_CASES = 10_000
CONTROLLERS, LOAD, SLOTS = ("tmw", "tmw-plus"), 0.95, 30_000
ENOUGH = 0.995  # of the arrivals, delivered
_OWN_OPTION = {"load": "--load", "slots": "--slots", "overlay.controller": "--controller"}

Row = dict[str, Any]


@dataclass(frozen=True, kw_only=True)
class BenchmarkResult:
    """`summary` has a row for each controller, and `runs` for each run; see docs/benchmark.md."""

    format: int = FORMAT
    version: str = __version__
    load: float
    slots: int
    seed: int
    cases: int
    buffer: float | None
    settings: dict[str, Any]
    summary: list[Row]
    runs: list[Row] = field(repr=False)
    warnings: list[str]

    def as_dict(self) -> dict[str, Any]:
        return asdict(self)


class _Suite(NamedTuple):
    controllers: dict[str, Any]  # by label
    load: float
    slots: int
    seed: int
    buffer: float | None
    overrides: dict[str, Any]
    engine: str


def benchmark(
    controllers: Any = CONTROLLERS,
    *,
    load: float = LOAD,
    slots: int = SLOTS,
    seed: int = 1,
    cases: int = CASES,
    buffer: float | None = None,
    overrides: Mapping[str, Any] | None = None,
    engine: str = "auto",
    workers: int | None = 1,
    progress: Progress | None = None,
) -> BenchmarkResult:
    """Run one controller, a list of them or a dict by label. The rest are the options of the command.

    `buffer` is in slots' worth of each case's fastest link. `workers=None` uses every core.
    """
    suite = _Suite(_labelled(controllers), load, slots, seed, buffer, dict(overrides or {}), engine)
    _check(suite, cases, workers)
    outcomes = _run_all(suite, cases, workers, progress or (lambda done, total: None))
    runs = [row for rows, _ in outcomes for row in rows]
    return BenchmarkResult(
        load=load,
        slots=slots,
        seed=seed,
        cases=cases,
        buffer=buffer,
        settings=suite.overrides,
        summary=[_summary([row for row in runs if row["controller"] == name]) for name in suite.controllers],
        runs=runs,
        warnings=list(dict.fromkeys(note for _, notes in outcomes for note in notes)),
    )


def _labelled(controllers: Any) -> dict[str, Any]:
    if isinstance(controllers, Mapping):
        return dict(controllers)
    listed = controllers if isinstance(controllers, list | tuple) else [controllers]
    labels = [label(each) for each in listed]
    return {
        name if labels.count(name) == 1 else each if isinstance(each, str) else f"{name} #{number}": each
        for number, (name, each) in enumerate(zip(labels, listed, strict=True), 1)
    }


def _check(suite: _Suite, cases: int, workers: int | None) -> None:
    if not suite.controllers:
        raise InputError("name at least one controller")
    if not 0 < suite.load <= 1:
        raise InputError(
            f"the load is a share of each case's capacity: above 0 and at most 1, not {suite.load}"
        )
    if not 1 <= cases <= MAX_CASES:
        raise InputError(f"the number of cases must be from 1 to {MAX_CASES:,}, not {cases}")
    if suite.buffer is not None and not 0 < suite.buffer < 1e6:
        raise InputError(f"the buffer must be above 0 and below 1,000,000 slots' worth, not {suite.buffer}")
    if workers is not None and workers < 1:
        raise InputError(f"there must be at least one worker, not {workers}")
    if suite.engine not in ("auto", *ENGINES):
        raise InputError(unknown("engine", suite.engine, ("auto", *ENGINES)))
    for key in suite.overrides.keys() & _OWN_OPTION:
        raise InputError(f"{key}: to set this, use {_OWN_OPTION[key]}")
    for controller in suite.controllers.values():  # so that a mistake is found before the first run
        _engine(suite, _scenario(suite, 1, {"overlay.controller": controller}))


_tables = functools.lru_cache(maxsize=4 * CASES)(backbone_case)


def _scenario(suite: _Suite, number: int, changes: Mapping[str, Any]) -> Scenario:
    tables, settings = _tables(suite.seed, number), {"slots": suite.slots, "warmup": suite.slots // 2}
    if suite.buffer is not None:
        fastest = max(link["capacity"] for link in tables["network"]["links"])
        settings["network.buffer"] = math.ceil(suite.buffer * fastest)
    return load_scenario(tables, {**settings, **suite.overrides, **changes})


def _engine(suite: _Suite, scenario: Scenario) -> str:
    engine = (
        suite.engine if suite.engine != "auto" else "agents" if why_not_compiled(scenario) else "compiled"
    )
    check_engine(scenario, engine)
    return engine


def _run_all(
    suite: _Suite, cases: int, workers: int | None, progress: Progress
) -> list[tuple[list[Row], list[str]]]:
    if workers == 1:
        outcomes = []
        for number in range(1, cases + 1):
            outcomes.append(_run_case(suite, number))
            progress(number, cases)
        return outcomes
    with open_pool(workers, None) as pool:
        futures = [pool.submit(_run_in_worker, suite, number) for number in range(1, cases + 1)]
        for done, future in enumerate(as_completed(futures), 1):
            future.result()
            progress(done, cases)
        return [future.result() for future in futures]


def _run_in_worker(suite: _Suite, number: int) -> tuple[list[Row], list[str]]:
    with redirect_stdout(sys.stderr):  # what a plug-in prints must not spoil --json
        return _run_case(suite, number)


def _run_case(suite: _Suite, number: int) -> tuple[list[Row], list[str]]:
    """The capacity is found again, since the overrides may have changed it."""
    case = _scenario(suite, number, {"overlay.controller": next(iter(suite.controllers.values()))})
    program, clock = FlowProgram(service_table(case), case.overlay), Clock(None)
    bound = largest_load(program, growing_demands(case), clock)
    load = float(f"{bound.load:.7g}") * suite.load
    floor = Floor(program, clock, None if case.traffic.sequence else bound.solution).at(
        suite.load * bound.load, clock
    )
    if floor is None:
        raise InputError(f"{case.name}: with these settings the overlay can carry no traffic")
    rows, notes = (
        [],
        ["the capacities and floors are bounds: the underlay declares no exact service"]
        * bool(program.inexact),
    )
    for name, controller in suite.controllers.items():
        scenario = _scenario(suite, number, {"overlay.controller": controller, "load": load})
        if suite.engine == "auto" and (reason := why_not_compiled(scenario)):
            notes.append(f"{name} ran on the agents, since the compiled engine {reason}")
        try:
            result = run(scenario, engine=_engine(suite, scenario))
        except PluginError as error:
            raise PluginError(f"case {number} ({case.name}): {error}") from error
        rows.append(
            {
                "case": number,
                "scenario": case.name,
                "controller": name,
                "engine": result.engine,
                "delivered": result.throughput / result.arrival_rate if result.arrival_rate else 1.0,
                "loss": result.drop_fraction,
                "mean_delay": result.mean_delay,
                "least_delay": rounded(floor.least),
                "over_floor": result.mean_delay and result.mean_delay / floor.least,
                "verdict": result.verdict,
            }
        )
    return rows, notes


def _summary(runs: Sequence[Row]) -> Row:
    delivered, loss = (np.array([row[key] for row in runs]) for key in ("delivered", "loss"))
    over_floor = sorted(math.inf if row["over_floor"] is None else row["over_floor"] for row in runs)
    return {
        "controller": runs[0]["controller"],
        "short": int((delivered < ENOUGH).sum()),
        "least_delivered": float(delivered.min()),
        "median_loss": float(np.median(loss)),
        "worst_loss": float(loss.max()),
        "median": _quantile(over_floor, 0.5),
        "p90": _quantile(over_floor, 0.9),
        "worst": _quantile(over_floor, 1.0),
    }


def _quantile(ordered: Sequence[float], share: float) -> float | None:
    """Interpolated as NumPy does. None if it rests on a run that delivered nothing."""
    place = share * (len(ordered) - 1)
    low, high = ordered[math.floor(place)], ordered[math.ceil(place)]
    return low + (high - low) * (place % 1) if high < math.inf else None
