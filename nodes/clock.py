"""Slotted time on SimPy. All agents that need a step wait on the same event."""

from collections.abc import Callable, Generator, Sequence

import simpy

from nodes.channel import Channel
from nodes.world import STEP_NAMES, TRANSMIT

Agenda = Sequence[tuple[int, Callable[[], None]]]
"""What an agent does in which steps of every slot, in order."""

TICKS_PER_SLOT = len(STEP_NAMES)


class Clock:
    """The processes hold no state of their own, so a new clock can carry on from any tick."""

    def __init__(self, channel: Channel, agendas: Sequence[Agenda], tick: int) -> None:
        self.channel, self.tick = channel, tick
        self.env = env = simpy.Environment(tick)
        # Packets in flight land in the transmit step, even if no agent acts in it.
        self.steps = sorted({TRANSMIT, *(step for agenda in agendas for step, _ in agenda)})
        self._next = {step: env.timeout(self._wait(step)) for step in self.steps}
        for agenda in agendas:
            env.process(self._live(sorted(agenda, key=lambda entry: self._wait(entry[0]))))
            env.step()  # the process runs up to its first wait

    def _wait(self, step: int) -> int:
        return (step - self.tick) % TICKS_PER_SLOT

    def _live(self, agenda: Agenda) -> Generator[simpy.Event, None, None]:
        upcoming = self._next
        while True:
            for step, action in agenda:
                yield upcoming[step]
                action()

    def run_slot(self, slot: int, until: int = TICKS_PER_SLOT) -> None:
        """Run the slot's steps that have not run yet and come before the step `until`."""
        env, start = self.env, slot * TICKS_PER_SLOT
        first = self.tick - start
        for step in self.steps:
            if first <= step < until:
                # Next slot's event must exist before this one wakes the agents that will wait on it.
                self._next[step] = simpy.Timeout(env, start + TICKS_PER_SLOT + step - env.now)
                env.step()
                self.channel.flush(slot, step)
        self.tick = start + until
