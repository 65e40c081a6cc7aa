"""`run`: one emulation, with its trace and its folder of results."""

import signal
import threading
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import asdict
from pathlib import Path
from typing import Any

from emulator.analysis.bounds import bound_if_quick
from emulator.engines.emulation import Emulation, Progress
from emulator.engines.engine import Engine
from emulator.engines.learning import dump_model
from emulator.files import StrPath, claim_file, claim_folder, spare_input, to_json, write_file
from emulator.report.page import write_report
from emulator.results import store
from emulator.results.result import Result
from emulator.scenario.bundle import SCENARIO_FILE, Bundler
from emulator.scenario.loading import Source, load_scenario, run_overrides
from emulator.sweeps.result import JOURNAL
from emulator.traces.selection import TraceFilter
from emulator.traces.writer import TraceWriter
from topologies.errors import InputError


def run(
    scenario: Source,
    *,
    controller: Any = None,
    load: float | None = None,
    slots: int | None = None,
    warmup: int | None = None,
    seed: int | None = None,
    engine: str = "agents",
    overrides: Mapping[str, Any] | None = None,
    trace: StrPath | None = None,
    trace_filter: TraceFilter | None = None,
    out: StrPath | None = None,
    report: bool = True,
    overwrite: bool = False,
    progress: Progress | None = None,
) -> Result:
    """Emulate a scenario. The arguments are the options of `overlaylab run`.

    After Ctrl-C or a plug-in's fault, the trace and `out` hold what was measured, and the
    KeyboardInterrupt or PluginError carries the partial result as its attribute `result`.
    """
    loaded = load_scenario(
        scenario, run_overrides(overrides, controller, load=load, slots=slots, warmup=warmup, seed=seed)
    )
    if trace_filter and trace is None:
        raise InputError("a trace filter needs a trace; add --trace FILE")
    bundle = {} if trace is None and out is None else Bundler(loaded).files
    writer = None
    if trace is not None:
        writer = TraceWriter(Path(trace), loaded, bundle, trace_filter or TraceFilter())
        spare_input(writer.path, loaded.document.origin)
    emulation = Emulation(loaded, engine, writer)
    if out is not None:
        _claim(Path(out), loaded.document.origin, writer.path if writer else None, overwrite)
    with _stop_on_interrupt(emulation.engine):
        result = _traced(emulation, writer, overwrite, progress) if writer else emulation.run(progress)
    if out is not None:
        store.write_bundle(bundle, Path(out))
        _save(emulation, result, Path(out), with_bound=report and not result.partial)
        if report:
            write_report(out, trace=trace, overwrite=True)
    if stop := emulation.engine.fault or (KeyboardInterrupt() if result.partial else None):
        vars(stop)["result"] = result
        raise stop
    return result


def _claim(folder: Path, source: str, trace: Path | None, overwrite: bool) -> None:
    if trace and trace.resolve() in [(folder / name).resolve() for name in ("", *store.RUN_FILES)]:
        raise InputError(f"{trace}: the results need that name; choose another for the trace")
    if (folder / JOURNAL).exists():
        raise InputError(f"{folder}: this folder holds a sweep; choose another for the run")
    if not (folder / store.RESULT).exists():  # a stored scenario may be run again in its place
        spare_input(folder / SCENARIO_FILE, source)
    claim_folder(folder, store.RUN_FILES, overwrite)


def _traced(emulation: Emulation, writer: TraceWriter, overwrite: bool, progress: Progress | None) -> Result:
    def tick(done: int, total: int) -> None:
        writer.tick()
        if progress:
            progress(done, total)

    claim_file(writer.path, overwrite)
    writer.open()
    result = None
    try:
        result = emulation.run(tick)
        return result
    finally:
        writer.close(result.slots if result else None)


def _save(emulation: Emulation, result: Result, folder: Path, with_bound: bool) -> None:
    for stale in (store.CAPACITY, store.MODEL, store.REPORT):
        (folder / stale).unlink(missing_ok=True)
    if emulation.learner:
        write_file(folder / store.MODEL, dump_model(emulation.scenario, emulation.learner))
    store.save_result(result, folder)
    if with_bound and (bound := bound_if_quick(emulation.scenario)):
        write_file(folder / store.CAPACITY, to_json(asdict(bound)))


@contextmanager
def _stop_on_interrupt(engine: Engine) -> Iterator[None]:
    """The first Ctrl-C lets the slot finish, so that every packet is counted. A second does not wait."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return

    def stop(*_: object) -> None:
        engine.stopping = True
        signal.signal(signal.SIGINT, signal.default_int_handler)

    previous = signal.signal(signal.SIGINT, stop)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, previous)
