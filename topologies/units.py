"""The one rule that turns a file's capacities into whole packets per slot."""

import math
from dataclasses import dataclass, replace
from statistics import median_low

from topologies.bitrates import parse_unit, spell, unit_name
from topologies.errors import InputError
from topologies.network import MAX_PACKETS_PER_SLOT
from topologies.topology import Topology

SLOWEST_LINK = 20  # packets per slot, which keeps every link's rounding error within 2.5%


@dataclass(frozen=True)
class Quantised:
    unit: float | None  # one packet per slot, in the file's unit; None if no link gives a capacity
    error: float  # the largest relative rounding error
    median: float | None = None  # the median link's capacity, in the file's unit

    def packets(self, capacity: float) -> int:
        return _rounded(capacity, self.unit or 1.0)

    def describe(self, topology: Topology) -> str:
        assert self.unit is not None
        size = in_words(self.unit, topology)
        return f"one packet per slot is {size}; capacities are rounded by at most {self.error:.2%}"


def in_words(capacity: float, topology: Topology) -> str:
    return spell(capacity * topology.unit) if topology.unit else f"{capacity:g} file units"


def with_stated_unit(topology: Topology, unit: str) -> Topology:
    """A copy whose plain numbers are in `unit`, such as "Mbit/s"."""
    size = parse_unit(unit).size
    if topology.in_packets or topology.unit not in (None, size):
        stated = unit_name(topology.unit) if topology.unit else "packets per slot"
        raise InputError(f"the file states its own unit ({stated}); remove this key, or correct the file")
    return replace(topology, unit=size, bit_rates=True)


def _rounded(capacity: float, unit: float) -> int:
    return max(1, round(capacity / unit)) if capacity else 0


def _capacities(topology: Topology) -> list[float]:
    return [arc.capacity for _, arc in topology.each_link() if arc.capacity]


def fitting_unit(topology: Topology) -> float:
    """The unit that gives the slowest link 20 packets per slot, unless the fastest would pass the limit."""
    positive = _capacities(topology)
    return max(min(positive) / SLOWEST_LINK, max(positive) / MAX_PACKETS_PER_SLOT)


def needs_unit(topology: Topology) -> bool:
    """Whether its plain capacities are too large to be packets per slot."""
    return not topology.bit_rates and max(_capacities(topology), default=0) > MAX_PACKETS_PER_SLOT + 0.5


def quantise(topology: Topology, unit: float | None = None) -> Quantised:
    """Divide capacities by `unit` and round them, but never down to nothing.

    Without a unit, bit rates take the fitting one, and plain numbers are packets per slot already.
    """
    if unit is not None and not 0 < unit < math.inf:
        raise InputError(f"network.unit must be a positive number, not {unit}")
    if not (positive := _capacities(topology)):
        return Quantised(unit, 0.0)
    fitting = fitting_unit(topology)
    if unit is None:
        unit = fitting if topology.bit_rates else 1.0
    if max(positive) / unit > MAX_PACKETS_PER_SLOT + 0.5:
        raise InputError(
            f"a capacity of {max(positive) / unit:g} packets per slot is over the limit of "
            f"{MAX_PACKETS_PER_SLOT:,}; if these are bit rates, set network.unit = {fitting:.9g}"
        )
    error = max(abs(_rounded(value, unit) * unit / value - 1) for value in positive)
    return Quantised(unit, error, median_low(positive))
