"""Flows, and the classes in which their packets queue."""

from collections.abc import Sequence
from dataclasses import dataclass


@dataclass(frozen=True)
class Flow:
    """`rate` is in packets per slot at load 1."""

    name: str
    source: str
    destination: str
    rate: float
    scaled: bool = True

    def rate_at(self, load: float) -> float:
        return self.rate * load if self.scaled else self.rate


@dataclass(frozen=True)
class TrafficClass:
    """The packets that share a queue at each node: one flow's, or all for one destination."""

    name: str
    destination: str


class Traffic:
    """`class_of[f]` is the class of flow f. Classes are numbered in order of first appearance."""

    def __init__(self, flows: Sequence[Flow], per_destination: bool = False) -> None:
        self.flows = tuple(flows)
        numbers: dict[TrafficClass, int] = {}
        self.class_of = [
            numbers.setdefault(
                TrafficClass(flow.destination if per_destination else flow.name, flow.destination),
                len(numbers),
            )
            for flow in flows
        ]
        self.classes = tuple(numbers)
