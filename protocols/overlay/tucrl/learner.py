"""TUCRL's episodes: observe, plan again when the counts have doubled, and act."""

import math
from collections import Counter
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from protocols.overlay.tucrl import TucrlOptions, planner
from protocols.overlay.tucrl.estimates import FactoredEstimate, PaperEstimate
from protocols.overlay.tucrl.moves import Counts, Layout
from protocols.overlay.tucrl.states import StateSpace

MAX_SWEEPS = 60  # per episode; the warm start carries unfinished work into the next one


class Observation(NamedTuple):
    """One slot: backlog by queue, the overlay's offers and all transmissions by lane, arrivals by source."""

    state: Counts
    offered: Counts
    sent: Counts
    arrivals: Counts


def admit(arrivals: Sequence[int], room: int) -> Counts:
    """Give the room to the sources in order."""
    admitted = []
    for packets in arrivals:
        admitted.append(max(0, min(packets, room)))
        room -= admitted[-1]
    return tuple(admitted)


class Learner:
    """It knows the links and where flows enter and leave, but no rate and no underlay protocol."""

    def __init__(self, layout: Layout, options: TucrlOptions) -> None:
        self.layout, self.options = layout, options
        self.space = space = StateSpace(layout, options.truncation)
        self.estimate = (
            PaperEstimate(space, options.confidence)
            if options.variant == "paper"
            else FactoredEstimate(space)
        )
        self.experience: Counter[Observation] = Counter()
        self.episodes = self.sweeps = 0
        self.gain: float | None = None
        self._arrivals: Counter[Counts] = Counter()
        self._slots, self._planned_at, self._episode_over = 0, 0, True
        self._values = np.zeros(len(space.states))
        self._policy = space.pair_starts[:-1].copy()
        self._covered = np.zeros(len(space.states), np.bool_)
        self._numbers: dict[Counts, int] = {}
        self._located: dict[Observation, tuple[int, int, Counts] | None] = {}

    def observe(self, observation: Observation, times: int = 1) -> None:
        state, offered, sent, arrivals = observation
        if observation not in self._located:
            found = self.space.locate(state, offered, sent)
            self._located[observation] = found and (
                *found,
                admit(arrivals, self.options.truncation - 1 - sum(state)),
            )
        self.experience[observation] += times
        self._arrivals[arrivals] += times
        self._slots += times
        if (located := self._located[observation]) and self.estimate.add(*located, times):
            self._episode_over = True

    def act(self, state: Counts) -> Counts:
        """The packets to offer on each lane."""
        if state not in self._numbers:
            # Reports of different ages can add up to more than the network ever holds.
            self._numbers[state] = self.space.number(admit(state, self.options.truncation - 1))
        number = self._numbers[state]
        arrivals_doubled = self._slots > 2 * self._planned_at
        if self._episode_over or arrivals_doubled or not self._covered[number]:
            self._plan(number)
        action: int = self.space.pair_actions[self._policy[number]]
        return self.space.moves.actions[action]

    def summary(self) -> dict[str, Any]:
        return {
            "variant": self.options.variant,
            "truncation": self.options.truncation,
            "states": len(self.space.states),
            "actions": len(self.space.moves.actions),
            "episodes": self.episodes,
            "sweeps": self.sweeps,
            "gain": self.gain,
            "conditions_on_overlay": self.estimate.watches_overlay,
        }

    def _plan(self, origin: int) -> None:
        seen = self._arrivals or Counter({(0,) * len(self.layout.sources): 1})
        arrivals = np.array(list(seen), np.int64)
        probabilities = np.array(list(seen.values())) / seen.total()
        rooms = np.arange(self.options.truncation)[::-1, None]
        drops = np.maximum(arrivals.sum(axis=1) - rooms, 0) @ probabilities
        costs = self.space.totals + self.options.drop_cost * drops[self.space.totals]
        slot = self._slots + 1
        model, admission = self.estimate.plausible(costs, arrivals, probabilities, slot)
        self.gain, sweeps = planner.plan(
            model,
            admission,
            origin,
            1 / math.sqrt(slot),
            MAX_SWEEPS,
            self._values,
            self._policy,
            self._covered,
        )
        self.episodes += 1
        self.sweeps += sweeps
        self._planned_at, self._episode_over = self._slots, False
