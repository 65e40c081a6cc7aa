"""`sweep`: runs the plan, resuming where the journal ends, and writes the tables."""

import itertools
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import CancelledError, Executor, as_completed
from pathlib import Path
from typing import Any

from emulator.analysis.bounds import applicable, bound_if_quick, capacity
from emulator.engines.emulation import Progress
from emulator.files import StrPath, claim_folder
from emulator.report.page import write_report
from emulator.results.stability import TOO_SHORT
from emulator.results.store import RESULT, write_bundle
from emulator.scenario.bundle import SCENARIO_FILE
from emulator.scenario.loading import Source, run_overrides
from emulator.sweeps.journal import Journal
from emulator.sweeps.limit import ROUNDS, Search
from emulator.sweeps.plan import MAX_RUNS, Case, Task, checked_loads, fingerprint, plan_cases
from emulator.sweeps.pools import open_pool
from emulator.sweeps.result import CASES, JOURNAL, SWEEP_FILES, Rows, SweepResult, clear_sweep, save_sweep
from emulator.sweeps.summary import summarise_point
from emulator.sweeps.worker import FIGURES, run_task
from emulator.version import __version__
from topologies.errors import InputError, OverlaylabError

Point = tuple[int, float]  # case, load


def sweep(
    scenario: Source,
    *,
    out: StrPath,
    loads: Sequence[float] = (),
    controllers: Sequence[Any] = (),
    seeds: int = 1,
    vary: Mapping[str, Sequence[Any]] | None = None,
    slots: int | None = None,
    warmup: int | None = None,
    overrides: Mapping[str, Any] | None = None,
    find_limit: bool = False,
    engine: str = "auto",
    workers: int | None = None,
    scheduler: str | None = None,
    report: bool = True,
    overwrite: bool = False,
    progress: Progress | None = None,
) -> SweepResult:
    """Run every combination of loads, controllers, seeds and the values that `vary` gives its dotted keys.

    Calling it again with the same arguments resumes it. Seeds count up from the scenario's own.
    """
    loads, folder = checked_loads(loads), Path(out)
    if seeds < 1 or (workers is not None and workers < 1):
        raise InputError("seeds and workers must each be at least 1")
    fixed = run_overrides(overrides, slots=slots, warmup=warmup)
    names = [controllers] if isinstance(controllers, str) else list(controllers) or [None]
    cases = plan_cases(scenario, names, vary or {}, fixed, engine)
    if not loads and not find_limit:
        loads = [cases[0].scenario.settings.load]
    if (total := len(cases) * (len(loads) + ROUNDS * find_limit) * seeds) > MAX_RUNS:
        raise InputError(f"{total:,} runs are more than the limit of {MAX_RUNS:,}")
    searches = [Search(case.scenario, capacity(case.scenario)) for case in cases] if find_limit else []
    afresh = overwrite or not (folder / JOURNAL).exists()
    if (folder / RESULT).exists():
        raise InputError(f"{folder}: this folder holds a run's results; choose another for the sweep")
    stored = [f"{CASES}/{number}/{SCENARIO_FILE}" for number in range(len(cases))]
    claim_folder(
        folder,
        [*SWEEP_FILES, *(name for name in stored if (folder / name).exists())],
        overwrite or not afresh,
    )
    with open_pool(workers, scheduler) as pool:
        if afresh:
            clear_sweep(folder)
        journal = Journal(folder / JOURNAL, fingerprint(cases, loads, seeds, find_limit), afresh)
        for number, case in enumerate(cases):
            write_bundle(case.bundle, folder / CASES / str(number))
        runner = _Runner(
            cases, seeds, pool, journal, lambda done: progress(done, total) if progress else None
        )
        runner.run(list(itertools.product(range(len(cases)), loads)))
        for _ in range(ROUNDS * find_limit):
            runner.run(points := [(n, search.load) for n, search in enumerate(searches) if search.judged])
            for point in points:
                searches[point[0]].narrow(runner.summary(point)[0]["stable"])
    result = _tabulate(runner, list(vary or {}), searches)
    save_sweep(result, folder)
    if report:
        write_report(folder, overwrite=True)
    return result


class _Runner:
    def __init__(
        self, cases: list[Case], seeds: int, pool: Executor, journal: Journal, progress: Callable[[int], None]
    ) -> None:
        self.cases, self.seeds, self.pool, self.journal, self.progress = cases, seeds, pool, journal, progress
        self.points: set[Point] = set()

    def tasks(self, point: Point) -> list[Task]:
        first = self.cases[point[0]].scenario.settings.seed
        return [Task(*point, seed) for seed in range(first, first + self.seeds)]

    def summary(self, point: Point) -> Rows:
        return summarise_point([self.journal.outcomes[task] for task in self.tasks(point)])

    def run(self, points: list[Point]) -> None:
        self.points.update(points)
        futures = {}
        for task in itertools.chain.from_iterable(map(self.tasks, points)):
            if task not in self.journal.outcomes:
                case = self.cases[task.case]
                futures[self.pool.submit(run_task, case.bundle, case.engine, task.load, task.seed)] = task
        self.progress(len(self.journal.outcomes))
        for future in as_completed(futures):
            try:
                outcome = future.result()
            except CancelledError:
                raise OverlaylabError("the scheduler went away; run the same sweep again to resume") from None
            except Exception as error:
                outcome = {
                    "error": f"the worker failed ({type(error).__name__}): {str(error).partition(chr(10))[0]}"
                }
            self.journal.add(futures[future], outcome)
            self.progress(len(self.journal.outcomes))


def _tabulate(runner: _Runner, varied: list[str], searches: list[Search]) -> SweepResult:
    cases = runner.cases
    bounds = [searches[n].bound if searches else _bound(case) for n, case in enumerate(cases)]
    runs, flows, summary = [], [], []
    for point in sorted(runner.points):
        case = cases[point[0]]
        labels = {"case": point[0], **case.labels, "load": point[1]}
        summary += [labels | row | {"bound": bounds[point[0]]} for row in runner.summary(point)]
        for task in runner.tasks(point):
            outcome, run = runner.journal.outcomes[task], labels | {"seed": task.seed}
            runs.append(
                run | {"engine": case.engine} | {key: outcome.get(key) for key in (*FIGURES, "error")}
            )
            flows += [run | {"flow": name} | figures for name, figures in outcome.get("flows", {}).items()]
    warnings = list(dict.fromkeys(note for case in cases for note in case.scenario.run_notes))
    if errors := [run["error"] for run in runs if run["error"]]:
        warnings.append(
            f"{len(errors)} of {len(runs)} runs failed; runs.csv has each cause. The first: {errors[0]}"
        )
    if any(row["seeds"] and row["stable"] is None for row in summary):
        warnings.append(f"the runs are too short: {TOO_SHORT}")
    return SweepResult(
        version=__version__,
        scenario=cases[0].scenario.name,
        varied=varied,
        failed=len(errors),
        warnings=warnings,
        runs=runs,
        flows=flows,
        summary=summary,
        limits=[{"case": n, **cases[n].labels, **search.row()} for n, search in enumerate(searches)],
    )


def _bound(case: Case) -> float | None:
    bounds = bound_if_quick(case.scenario)
    return applicable(bounds, case.scenario.controller_name) if bounds else None
