import math

import pytest

from topologies import InputError, Topology
from topologies.topology import Arc
from topologies.units import quantise


def star(*capacities, bit_rates=True):
    links = {("hub", str(n)): Arc(capacity) for n, capacity in enumerate(capacities)}
    return Topology("test", links=links, unit=1e6 if bit_rates else None, bit_rates=bit_rates)


def test_slowest_link_carries_twenty():
    topology = star(155, 622, None, 0)
    result = quantise(topology)
    assert [result.packets(speed) for speed in (155, 622, 0)] == [20, 80, 0]
    assert result.error == pytest.approx(2 / 622)
    assert result.describe(topology) == (
        "one packet per slot is 7.75 Mbit/s; capacities are rounded by at most 0.32%"
    )


def test_default_error_is_within_two_and_a_half_percent():
    assert 0.024 < quantise(star(*range(1000, 3000))).error <= 0.025


def test_fastest_link_stays_within_the_limit():
    result = quantise(star(1, 4e6))
    assert (result.packets(1), result.packets(4e6), result.error) == (1, 1_000_000, 3)


def test_given_unit_never_rounds_a_link_away():
    assert list(map(quantise(star(1, 260), 100).packets, (1, 260))) == [1, 3]


def test_plain_numbers_are_packets():
    assert list(map(quantise(star(7, 40, bit_rates=False)).packets, (7, 40))) == [7, 40]


def test_suggested_unit_works():
    topology = star(20, 1.234564e10, bit_rates=False)
    with pytest.raises(InputError, match=r"network\.unit = ") as caught:
        quantise(topology)
    assert quantise(topology, float(str(caught.value).split()[-1])).packets(1.234564e10) == 1_000_000


@pytest.mark.parametrize("unit", [0, -1, math.nan, math.inf])
def test_wrong_unit(unit):
    with pytest.raises(InputError, match="positive"):
        quantise(star(1), unit)
