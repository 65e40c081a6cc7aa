"""Arrival processes. A source's counts do not depend on how many slots are asked for at a time."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from topologies.errors import InputError, unknown
from topologies.network import MAX_PACKETS_PER_SLOT

Counts = NDArray[np.int64]
Source = Callable[[int, int], Counts]
"""Gives the counts for slots `start` to `end`. Successive calls must cover successive slots."""

PROCESSES = ("poisson", "bernoulli", "constant", "on-off")


@dataclass(frozen=True, eq=False)
class Arrivals:
    process: str  # one of PROCESSES, or "replay"
    on_slots: float
    off_slots: float
    counts: Counts | None = None

    @property
    def highest_rate(self) -> int:
        return 1 if self.process == "bernoulli" else MAX_PACKETS_PER_SLOT

    def source(self, rate: float, rng: np.random.Generator) -> Source:
        if self.counts is not None:
            return _replay(self.counts, rate / (self.counts.mean() or 1))
        if self.process == "constant":
            return _replay(np.ones(1, np.int64), rate)
        if self.process == "bernoulli":
            return lambda start, end: (rng.random(end - start) < rate).astype(np.int64)
        if self.process == "on-off":
            return _on_off(rate, self.on_slots, self.off_slots, rng)
        return lambda start, end: rng.poisson(rate, end - start)


def _replay(counts: Counts, scale: float) -> Source:
    """Repeat the counts for ever. Fractions of a packet are carried over to later slots."""
    before = np.concatenate([[0], np.cumsum(counts)])

    def source(start: int, end: int) -> Counts:
        rounds, place = np.divmod(np.arange(start, end + 1), len(counts))
        # The nudge keeps 0.29 × 100 from rounding down to 28.
        so_far: Counts = ((rounds * before[-1] + before[place]) * scale + 1e-6).astype(np.int64)
        return np.diff(so_far)

    return source


def _on_off(rate: float, on_slots: float, off_slots: float, rng: np.random.Generator) -> Source:
    """Poisson while on and silent while off, with geometric periods and the given mean rate."""
    (periods,) = rng.spawn(1)
    duty = on_slots / (on_slots + off_slots)
    order = np.tile([True, False] if periods.random() < duty else [False, True], 16)
    ending = 1 / np.where(order, on_slots, off_slots)
    ahead = np.zeros(0, np.bool_)

    def source(start: int, end: int) -> Counts:
        nonlocal ahead
        parts, length = [ahead], len(ahead)
        while length < end - start:
            parts.append(np.repeat(order, periods.geometric(ending)))
            length += len(parts[-1])
        on, ahead = np.split(np.concatenate(parts), [end - start])
        return np.asarray(rng.poisson(on * (rate / duty)))

    return source


def names_a_file(arrivals: str) -> bool:
    if arrivals not in PROCESSES and not Path(arrivals).suffix:
        raise InputError(unknown("arrival process", arrivals, PROCESSES))
    return arrivals not in PROCESSES
