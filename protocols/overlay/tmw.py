"""Tracking-MaxWeight: Algorithm 1 of Liang and Modiano (arXiv:1901.01517), one node at a time."""

from collections.abc import Mapping, Sequence
from typing import Any

from protocols.contract import Configurable, Node, View
from protocols.rules import Array, rule, zeros
from protocols.underlay.backpressure import max_weight

Offers = list[tuple[int, int, int]]


@rule
def advance_virtual(virtual_backlog: Array, change: Array, absorbed: Array) -> None:
    """X ← [X + a + Σ g_in − Σ g_out]⁺, with `change` holding the sum. A destination keeps X = 0."""
    for k in range(len(change)):
        if change[k]:
            virtual_backlog[k] = 0 if absorbed[k] else max(0, virtual_backlog[k] + change[k])
            change[k] = 0


class Ledger:
    """One node's virtual queues, kept by the node itself or by the agent that tracks it.

    `virtual_backlog[k]` is the paper's X. `tracking_debt[port][k]` is its Y: what the node was
    imagined to send, less what it did send. Y stays 0 at a controlled node.
    """

    def __init__(self, node: Node, controlled: bool) -> None:
        ports, classes = len(node.links), len(node.classes)
        self.node, self.controlled = node, controlled
        self.heads = [link.target for link in node.links]
        self.absorbed = [each.destination == node.name for each in node.classes]
        self.virtual_backlog, self.change = [0] * classes, [0] * classes
        self.advertised = self.virtual_backlog  # what the neighbours are told
        self.tracking_debt, self.weights = zeros(ports, classes), zeros(ports, classes)
        self.scores, self.picks = [0] * (ports * classes), [0] * (ports * classes)

    def resume(self, virtual_backlog: Sequence[int], debt: Sequence[Sequence[int]]) -> None:
        """Continue from another agent's last advert."""
        self.virtual_backlog[:], self.tracking_debt[:] = virtual_backlog, map(list, debt)

    def recount(self, backlog: Sequence[int]) -> None:
        """Told the real backlog after trackers change. TMW offers whole links, so any surplus drains."""

    def prepare(self, slot: int) -> None:
        """Called at the start of each slot, to bring `advertised` up to date."""

    def routes_changed(self, view: View) -> None:
        """Plain TMW pays no attention to routes."""

    def imagine(self, adverts: Mapping[str, Sequence[int]], capacity: Sequence[int]) -> Offers:
        """This node's part of the maximisation: the paper's g."""
        offers: Offers = []
        max_weight(
            self.virtual_backlog,
            adverts,
            self.heads,
            self.tracking_debt,
            capacity,
            self.node.one_link,
            False,
            self.weights,
            self.scores,
            self.picks,
            offers,
        )
        return offers

    def act(self, imagined: Offers, backlog: Sequence[int], capacity: Sequence[int]) -> Offers:
        """A controlled node's real offers."""
        return imagined

    def explain(self) -> dict[str, Any]:
        reasons = {"weights": self.weights, "X": self.advertised}
        return reasons if self.controlled else reasons | {"Y": self.tracking_debt}


class Tmw(Configurable):
    """Tracking-MaxWeight, as the paper has it."""

    def ledger(self, node: Node, controlled: bool) -> Ledger:
        return Ledger(node, controlled)
