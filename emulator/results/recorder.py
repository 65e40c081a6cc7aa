"""Turns an engine's samples into totals and time series of bounded size."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from emulator.engines.engine import Engine
from emulator.engines.inputs import Block
from emulator.scenario.model import Scenario

MOST_POINTS = 400
_MOST_CLASS_POINTS = 2_000_000
_LONGEST_GAP = 2**16  # slots between samples; keeps the sums of offsets inside 64 bits


class Totals(NamedTuple):
    """By class, from the first slot to `slot`. `area` is the sum of the start-of-slot backlogs."""

    slot: int
    arrived: NDArray[Any]
    delivered: NDArray[Any]
    dropped: NDArray[Any]
    area: NDArray[Any]


class Recorder:
    def __init__(self, scenario: Scenario, engine: Engine) -> None:
        self.engine, slots = engine, scenario.settings.slots
        self.names = [each.name for each in scenario.traffic.classes]
        self.class_of = np.array(scenario.traffic.class_of)
        points = max(50, min(MOST_POINTS, _MOST_CLASS_POINTS // len(self.names)))
        self.points = {slots * point // points for point in range(1, points + 1)} - {0}
        nothing = np.zeros(len(self.names), np.int64)
        self.totals = self.at_warmup = self._at_point = Totals(0, nothing, nothing, nothing, nothing)
        self.backlog = nothing
        self.sent_in_warmup: NDArray[Any] | int = 0
        self._arrivals, self._offsets = (np.zeros(len(self.class_of), np.int64) for _ in range(2))
        self._rows: list[dict[str, Any]] = []
        self._class_backlogs: list[NDArray[Any]] = []

    def count(self, block: Block) -> None:
        """Take note of a block that has run, and sample the engine if that is due."""
        since = block.start - self.totals.slot
        self._arrivals += block.arrivals.sum(axis=1)
        self._offsets += block.arrivals @ np.arange(since, since + block.slots)
        end = block.start + block.slots
        if end in self.points:
            self.add_point(end)
        elif since + block.slots >= _LONGEST_GAP:
            self._sample(end)

    def end_warmup(self, slot: int) -> None:
        self._sample(slot)
        self.at_warmup, self.sent_in_warmup = self.totals, self.engine.lanes()[0].sum(axis=1)
        self.engine.take_ages()

    def _sample(self, slot: int) -> dict[str, int]:
        sample, before = self.engine.sample(slot), self.totals
        arrived, offsets = np.zeros_like(self.backlog), np.zeros_like(self.backlog)
        np.add.at(arrived, self.class_of, self._arrivals)
        np.add.at(offsets, self.class_of, self._offsets)
        self._arrivals[:] = self._offsets[:] = 0
        # A packet counts in every slot after the one in which it arrives, up to the one in which it leaves.
        area = self.backlog + sample.backlog * float(slot - before.slot - 1) - offsets + sample.exit_offsets
        self.totals = Totals(
            slot, before.arrived + arrived, sample.delivered, sample.dropped, before.area + area
        )
        self.backlog = sample.backlog
        return {"virtual_backlog": sample.virtual_backlog, "tracking_debt": sample.tracking_debt}

    def add_point(self, slot: int) -> None:
        if slot == self._at_point.slot:
            return
        virtual = self._sample(slot)
        rates = [
            (now - then).sum() / (slot - self._at_point.slot)
            for now, then in zip(self.totals[1:], self._at_point[1:], strict=True)
        ]
        averages = dict(zip(("arrival_rate", "throughput", "drops", "mean_backlog"), rates, strict=True))
        self._rows.append({"slot": slot, "backlog": self.backlog.sum(), **virtual, **averages})
        self._class_backlogs.append(self.backlog)
        self._at_point = self.totals

    def class_backlogs(self) -> NDArray[Any]:
        return np.array(self._class_backlogs)

    def series(self) -> dict[str, NDArray[Any]]:
        series = {key: np.array([row[key] for row in self._rows]) for key in self._rows[0]}
        by_class = zip(self.names, self.class_backlogs().T, strict=True)
        return series | {f"backlog:{name}": column for name, column in by_class}
