"""TMW without its delay: virtual packets prefer the legacy route, and real ones run ahead of them.

Every change to TMW is bounded by a constant, so its drift argument carries over: weights move by a
fixed amount, offers are cut only where the weight is small, and a controlled link never sends
more than a fixed `lead` beyond what the virtual system sent on it.
"""

from collections.abc import Mapping, Sequence
from typing import Any

from pydantic import Field

from protocols.contract import Node, Options, View
from protocols.overlay.tmw import Ledger, Offers, Tmw
from protocols.rules import Array, put, rank, rule, zeros


@rule
def fill(
    weights: Array, supply: Array, capacity: Array, one_link: bool, scores: Array, picks: Array, offers: Array
) -> None:
    """Fill the links from `supply`, heaviest (link, class) first, each with at most its weight.

    Unlike MaxWeight, a class with few packets leaves the rest of the link to the others.
    """
    classes = len(supply)
    found, chosen, best = 0, 0, 0
    for port in range(len(capacity)):
        if capacity[port]:
            row = weights[port]
            for k in range(classes):
                if supply[k] > 0 and row[k] > 0:
                    found = rank(scores, picks, found, row[k], port * classes + k)
                    if one_link and row[k] * min(capacity[port], supply[k], row[k]) > best:
                        chosen, best = port, row[k] * min(capacity[port], supply[k], row[k])
    room = scores  # the ranking is done, so the scores' space is free
    for port in range(len(capacity)):
        room[port] = capacity[port] if port == chosen or not one_link else 0
    for place in range(found):
        port = picks[place] // classes
        k = picks[place] - port * classes
        packets = min(room[port], supply[k], weights[port][k])
        if packets:
            put(offers, (port, k, packets))
            room[port] -= packets
            supply[k] -= packets


@rule
def weigh_virtual(
    own: Array, queues: Array, heads: Array, debt: Array, preference: Array, weights: Array, supply: Array
) -> None:
    """TMW's weights plus the preference. A class supplies X, plus what the node really sent ahead."""
    for k in range(len(own)):
        supply[k] = own[k]
    for port in range(len(heads)):
        there, owed, preferred, row = queues[heads[port]], debt[port], preference[port], weights[port]
        for k in range(len(own)):
            row[k] = own[k] - there[k] - owed[k] + preferred[k]
            if own[k] - owed[k] > supply[k]:
                supply[k] = own[k] - owed[k]


@rule
def follow(
    backlog: Array,
    capacity: Array,
    one_link: bool,
    credit: Array,
    supply: Array,
    scores: Array,
    picks: Array,
    offers: Array,
) -> None:
    """Real packets go where there is credit, to the richest link first."""
    for k in range(len(backlog)):
        supply[k] = backlog[k]
    fill(credit, supply, capacity, one_link, scores, picks, offers)


@rule
def book(offers: Array, sign: int, credit: Array) -> None:
    """Virtual transfers earn credit on a link, and real ones spend it."""
    for index in range(len(offers)):
        credit[offers[index][0]][offers[index][1]] += sign * offers[index][2]


class TmwPlusOptions(Options):
    """All in slots' worth of a link's capacity, so that one set suits fast and slow networks."""

    pull: float = Field(default=2.0, ge=0, le=1000)
    detour: float = Field(default=1.0, ge=0, le=1000)
    lead: float = Field(default=10.0, ge=0, le=1000)


class PlusLedger(Ledger):
    def __init__(self, node: Node, controlled: bool, options: Any) -> None:
        super().__init__(node, controlled, options)
        ports, classes = len(node.links), len(node.classes)
        self.preference, self.credit, self.lead = (zeros(ports, classes) for _ in range(3))
        self.supply = [0] * classes

    def routes_changed(self, view: View) -> None:
        for port, link in enumerate(self.node.links):
            pull, detour, lead = (
                round(slots * link.capacity)
                for slots in (self.options.pull, self.options.detour, self.options.lead)
            )
            for k, ports in enumerate(view.next_hops):
                on_route = port in ports
                self.preference[port][k] = pull if on_route else -detour
                # The lead is an advance of credit, taken back when the link leaves the route.
                self.credit[port][k] += lead * on_route - self.lead[port][k]
                self.lead[port][k] = lead * on_route

    def imagine(self, virtual_backlogs: Mapping[str, Sequence[int]], capacity: Sequence[int]) -> Offers:
        offers: Offers = []
        weigh_virtual(
            self.virtual_backlog,
            virtual_backlogs,
            self.heads,
            self.tracking_debt,
            self.preference,
            self.weights,
            self.supply,
        )
        fill(self.weights, self.supply, capacity, self.node.one_link, self.scores, self.picks, offers)
        return offers

    def act(self, imagined: Offers, backlog: Sequence[int], capacity: Sequence[int]) -> Offers:
        offers: Offers = []
        book(imagined, 1, self.credit)
        follow(
            backlog,
            capacity,
            self.node.one_link,
            self.credit,
            self.supply,
            self.scores,
            self.picks,
            offers,
        )
        book(offers, -1, self.credit)
        return offers

    def explain(self) -> dict[str, Any]:
        return super().explain() | ({"credit": self.credit} if self.controlled else {})


class TmwPlus(Tmw):
    """TMW that stays on the legacy route until backlog gives a reason to leave it."""

    Options = TmwPlusOptions
    ledger_type = PlusLedger
