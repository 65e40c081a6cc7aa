"""Arrival processes. A source's counts do not depend on how many slots are asked for at a time."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from topologies.errors import InputError, at, unknown
from topologies.network import MAX_PACKETS_PER_SLOT
from topologies.readers.sheet import Sheet, looks_numeric
from topologies.readers.text import read_text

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


def read_counts(path: Path, flow: str) -> Counts:
    """Packets per slot, one slot a row: the only column, or the one headed by the flow's name or 'count'."""
    with at(path):
        text = read_text(path)[0]
        sheet = Sheet(text)
        first = next((n for n, row in enumerate(sheet.rows) if all(_numeric(row.cells))), None)
        if first is None:
            raise InputError(f"line {sheet.rows[-1].line}: found no row of numbers")
        column = 0
        if sheet.rows[first].filled > 1:
            heading = [cell.casefold() for cell in sheet.rows[first - 1].cells] if first else []
            named = [
                name
                for name in (flow.casefold(), "count", "counts", "packets", "arrivals")
                if name in heading
            ]
            if not named:
                raise InputError(
                    f"line {sheet.rows[first].line}: there are several columns; head one {flow!r} or 'count'"
                )
            column = heading.index(named[0])
        counts = []
        for row in sheet.rows[first:]:
            with at(f"line {row.line}"):
                count = sheet.number(row.cell(column), "a count")
                if count != math.floor(count) or count > MAX_PACKETS_PER_SLOT:
                    raise InputError(
                        f"a count must be a whole number up to {MAX_PACKETS_PER_SLOT:,}, not {count:g}"
                    )
                counts.append(int(count))
        return np.array(counts, np.int64)


def _numeric(cells: list[str]) -> list[bool]:
    return [looks_numeric(cell) for cell in cells if cell]


def names_a_file(arrivals: str) -> bool:
    if arrivals not in PROCESSES and not Path(arrivals).suffix:
        raise InputError(unknown("arrival process", arrivals, PROCESSES))
    return arrivals not in PROCESSES
