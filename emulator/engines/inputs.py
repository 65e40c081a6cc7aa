"""Everything random that comes from outside the nodes. Both engines get the same numbers from here."""

import hashlib
from typing import NamedTuple

import numpy as np

from emulator.scenario.arrivals import Counts
from emulator.scenario.model import Scenario


def stream(seed: int, kind: str, *names: str) -> np.random.Generator:
    """A source's own stream, so that adding or changing another source leaves it as it was."""
    digest = hashlib.sha256("\n".join([str(seed), kind, *names]).encode()).digest()
    return np.random.Generator(np.random.PCG64(int.from_bytes(digest)))


class Block(NamedTuple):
    """The inputs of some consecutive slots."""

    start: int
    arrivals: Counts  # by flow and slot
    capacities: Counts  # by varying link and slot

    def first(self, slots: int) -> "Block":
        return Block(self.start, self.arrivals[:, :slots], self.capacities[:, :slots])

    @property
    def slots(self) -> int:
        return int(self.arrivals.shape[1])


def varying_links(scenario: Scenario) -> list[int]:
    return [number for number, link in enumerate(scenario.network.links) if link.varies]


class Inputs:
    def __init__(self, scenario: Scenario) -> None:
        seed, load = scenario.settings.seed, scenario.settings.load
        self._sources = [
            arrivals.source(flow.rate_at(load), stream(seed, "flow", flow.name))
            for flow, arrivals in zip(scenario.traffic.flows, scenario.arrivals, strict=True)
        ]
        links = [scenario.network.links[number] for number in varying_links(scenario)]
        self._links = [
            (
                np.array(link.capacities),
                np.cumsum(link.probabilities)[:-1],
                stream(seed, "link", link.source, link.target, *[str(link.member)] * bool(link.member)),
            )
            for link in links
        ]
        # Long enough to repay NumPy's cost per call, short enough to keep memory flat.
        rows = len(self._sources) + len(links)
        self._length = max(64, min(512, 2**22 // rows), min(8192, 2**19 // rows))
        self._ahead = self._draw(0)

    def take(self, most: int) -> Block:
        """The next slots: at least one and at most `most`."""
        if not self._ahead.slots:
            self._ahead = self._draw(self._ahead.start)
        start, arrivals, capacities = ahead = self._ahead
        block = ahead.first(most)
        self._ahead = Block(start + block.slots, arrivals[:, most:], capacities[:, most:])
        return block

    def _draw(self, start: int) -> Block:
        arrivals, end = np.empty((len(self._sources), self._length), np.int64), start + self._length
        for flow, source in enumerate(self._sources):
            arrivals[flow] = source(start, end)
        capacities = np.empty((len(self._links), self._length), np.int64)
        for row, (values, bounds, rng) in zip(capacities, self._links, strict=True):
            row[:] = values[np.searchsorted(bounds, rng.random(self._length), side="right")]
        return Block(start, arrivals, capacities)
