"""The one rule that turns a file's capacities into whole packets per slot."""

import math
from dataclasses import dataclass

from topologies.errors import InputError
from topologies.network import MAX_PACKETS_PER_SLOT
from topologies.topology import Pair, Topology

SLOWEST_LINK = 20  # packets per slot, which keeps every link's rounding error within 2.5%


@dataclass(frozen=True)
class Quantised:
    capacities: dict[Pair, int]  # only the links whose capacity the file gives
    unit: float | None  # one packet per slot, in the file's unit; None if no link gives a capacity
    error: float  # the largest relative rounding error

    def describe(self, topology: Topology) -> str:
        assert self.unit is not None
        size = f"{self.unit * topology.unit / 1e6:g} Mbit/s" if topology.unit else f"{self.unit:g} file units"
        return f"one packet per slot is {size}; capacities are rounded by at most {self.error:.2%}"


def quantise(topology: Topology, unit: float | None = None) -> Quantised:
    """Divide capacities by `unit` and round them, but never down to nothing.

    Without a unit, bit rates are scaled so that the slowest link carries 20 packets per slot
    (less if the fastest would pass the limit), and plain numbers are packets per slot already.
    """
    if unit is not None and not 0 < unit < math.inf:
        raise InputError(f"network.unit must be a positive number, not {unit}")
    given = {pair: arc.capacity for pair, arc in topology.links.items() if arc.capacity is not None}
    positive = [capacity for capacity in given.values() if capacity]
    if not positive:
        return Quantised(dict.fromkeys(given, 0), unit, 0.0)
    fitting = max(min(positive) / SLOWEST_LINK, max(positive) / MAX_PACKETS_PER_SLOT)
    if unit is None:
        unit = fitting if topology.bit_rates else 1.0
    if max(positive) / unit > MAX_PACKETS_PER_SLOT + 0.5:
        raise InputError(
            f"a capacity of {max(positive) / unit:g} packets per slot is over the limit of "
            f"{MAX_PACKETS_PER_SLOT:,}; if these are bit rates, set network.unit = {fitting:.9g}"
        )
    capacities = {pair: max(1, round(value / unit)) if value else 0 for pair, value in given.items()}
    error = max(abs(capacities[pair] * unit / value - 1) for pair, value in given.items() if value)
    return Quantised(capacities, unit, error)
