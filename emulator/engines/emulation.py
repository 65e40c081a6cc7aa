"""One run, from a checked scenario to a result, on either engine."""

import gc
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from emulator.engines.agents import AgentEngine
from emulator.engines.engine import Engine
from emulator.engines.inputs import Inputs
from emulator.engines.learning import start_learner
from emulator.engines.timeline import Timeline
from emulator.results.recorder import Recorder
from emulator.results.result import Result
from emulator.results.summary import summarise
from emulator.scenario.model import Scenario
from emulator.scenario.schema import ChannelSettings
from nodes.world import Tracer
from protocols.overlay.tucrl.controller import Tucrl
from protocols.registry import is_built_in, label
from topologies.errors import InputError, unknown

ENGINES = ("agents", "compiled")
Progress = Callable[[int, int], None]
"""Told how much is done, and how much there is."""


def why_not_compiled(scenario: Scenario, traced: bool = False) -> str | None:
    routers = filter(None, map(scenario.router, range(len(scenario.nodes))))
    if plugins := [router.protocol for router in routers if not is_built_in(router.protocol)]:
        return f"cannot run the Python plug-in {label(plugins[0])}"
    if isinstance(scenario.controller, Tucrl):
        return "cannot run tucrl, which plans between slots"
    if traced:
        return "sends no messages, so it has nothing to trace"
    if scenario.settings.channel != ChannelSettings():
        return "sends no messages, so it cannot apply the faults in [channel]"
    if any(len(event.nodes) == 1 for event in scenario.events):
        return "has no agents that could fail or take over, so it runs link events only"
    return None


def check_engine(scenario: Scenario, engine: str, traced: bool = False) -> None:
    if engine not in ENGINES:
        raise InputError(unknown("engine", engine, ENGINES))
    if engine == "compiled" and (reason := why_not_compiled(scenario, traced)):
        raise InputError(f"{scenario.document.origin}: the compiled engine {reason}; use --engine agents")


@contextmanager
def _rare_collections() -> Iterator[None]:
    """Searching a large network's messages in flight for cycles would cost a third of the run."""
    usual = gc.get_threshold()
    gc.set_threshold(usual[0] and max(usual[0], 200_000), *usual[1:])
    try:
        yield
    finally:
        gc.set_threshold(*usual)


class Emulation:
    def __init__(self, scenario: Scenario, engine: str = "agents", tracer: Tracer | None = None) -> None:
        check_engine(scenario, engine, tracer is not None)
        self.scenario, self.timeline, self.learner = scenario, Timeline(scenario), start_learner(scenario)
        self.engine: Engine
        if engine == "compiled":
            from emulator.engines.compiled import CompiledEngine

            self.engine = CompiledEngine(scenario)
        else:
            self.engine = AgentEngine(scenario, self.timeline, tracer, self.learner)

    @_rare_collections()
    def run(self, progress: Progress | None = None) -> Result:
        """Ends early, with a partial result, if the engine is told to stop or a plug-in fails."""
        engine, timeline, settings = self.engine, self.timeline, self.scenario.settings
        inputs, recorder = Inputs(self.scenario), Recorder(self.scenario, engine)
        stops = iter(sorted({*recorder.points, *timeline.slots, settings.warmup}))
        slot, stop = 0, next(stops)
        while slot < settings.slots:
            if slot == settings.warmup:
                recorder.end_warmup(slot)
            if slot in timeline.slots:
                engine.apply(timeline.change_at(slot), slot)
            if slot == stop:
                stop = next(stops)
            block = inputs.take(stop - slot)
            block = block.first(engine.advance(block))
            recorder.count(block)
            slot += block.slots
            if progress:
                progress(slot, settings.slots)
            if engine.fault or engine.stopping:
                break
        recorder.add_point(slot)
        return summarise(self.scenario, recorder, self.learner.summary() if self.learner else None)
