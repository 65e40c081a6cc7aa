"""Groundwork for decision rules that both engines share.

A rule is plain Python that only indexes its arguments and writes into them. The agents call it
on lists; the compiled engine hands the same function to numba and calls it on arrays. So a rule
allocates nothing, draws nothing itself, and emits offers only through `put`.
"""

from collections.abc import Callable
from typing import Any, TypeVar

Array = Any  # a list (of lists) under the agents, a NumPy array when compiled
Rule = TypeVar("Rule", bound=Callable[..., Any])

RULES: list[Callable[..., Any]] = []


def rule(function: Rule) -> Rule:
    """List a function for the compiled engine, without importing numba."""
    RULES.append(function)
    return function


def put(offers: Array, offer: tuple[int, int, int]) -> None:
    """Add (port, class, packets) to the offers. The compiled engine supplies its own version."""
    offers.append(offer)


def zeros(rows: int, columns: int) -> list[list[int]]:
    return [[0] * columns for _ in range(rows)]


@rule
def rank(scores: Array, picks: Array, count: int, score: int, pick: int) -> int:
    """Insert into a list sorted by falling score, behind any equal one. Returns the new length."""
    place = count
    while place and scores[place - 1] < score:
        scores[place] = scores[place - 1]
        picks[place] = picks[place - 1]
        place -= 1
    scores[place] = score
    picks[place] = pick
    return count + 1


@rule
def rounding_offset(slot: int, total: int) -> int:
    """A golden-ratio sequence below `total`. It moves rounding about, so that no share is always cut."""
    return (slot * 40503 & 65535) * total >> 16


@rule
def share(slot: int, port: int, room: int, waiting: Array, total: int, offers: Array) -> None:
    """Give a link that cannot take all `total` packets to the classes, in proportion to `waiting`.

    What is offered is taken off `waiting`.
    """
    scaled, given = rounding_offset(slot, total), 0
    for k in range(len(waiting)):
        if waiting[k]:
            scaled += waiting[k] * room
            packets = scaled // total - given
            if packets:
                put(offers, (port, k, packets))
                waiting[k] -= packets
                given += packets
