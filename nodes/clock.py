"""Slotted time on SimPy. All agents that need a step wait on the same event."""

from collections.abc import Callable, Generator, Sequence

import simpy

from nodes.channel import Channel
from nodes.world import STEP_NAMES

Agenda = Sequence[tuple[int, Callable[[], None]]]
"""What an agent does in which steps of every slot, in order."""

TICKS_PER_SLOT = len(STEP_NAMES)


class Clock:
    def __init__(self, channel: Channel, agendas: Sequence[Agenda]) -> None:
        self.channel = channel
        self.env = env = simpy.Environment()
        self.steps = sorted({step for agenda in agendas for step, _ in agenda})
        self.processes = [env.process(self._live(agenda)) for agenda in agendas]
        self._next = {step: env.timeout(step) for step in self.steps}
        for _ in agendas:  # each process runs up to its first wait
            env.step()

    def _live(self, agenda: Agenda) -> Generator[simpy.Event, None, None]:
        upcoming = self._next
        while True:
            for step, action in agenda:
                yield upcoming[step]
                action()

    def run_slot(self, slot: int) -> None:
        env = self.env
        for step in self.steps:
            # Next slot's event must exist before this one wakes the agents that will wait on it.
            self._next[step] = simpy.Timeout(env, (slot + 1) * TICKS_PER_SLOT + step - env.now)
            env.step()
            self.channel.flush(slot, step)
