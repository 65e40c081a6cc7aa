"""TMW without its delay, and with virtual packets that follow the underlay's real routes.

docs/model.md explains the changes.
"""

from collections.abc import Mapping, Sequence
from typing import Any

from pydantic import Field

from protocols.contract import Node, Options, View
from protocols.overlay.plus_rules import book, deal, fill, restock, weigh
from protocols.overlay.tmw import Ledger, Offers, Tmw
from protocols.rules import zeros

MEMORY_SLOTS = 256  # a split is learned from the packets that the node's fastest link carries in this time


class TmwPlusOptions(Options):
    """All in slots' worth of a link's capacity, so that one set suits fast and slow networks."""

    pull: float = Field(default=2.0, ge=0, le=1000)
    detour: float = Field(default=2.0, ge=0, le=1000)
    lead: float = Field(default=3.0, ge=0, le=1000)


def _adopt(virtual: list[int], backlog: Sequence[int], owed: list[list[int]], lent: list[list[int]]) -> None:
    """A real packet without a virtual twin, here or gone ahead, would never leave. Give it one."""
    for k, packets in enumerate(backlog):
        ahead = sum(row[k] for row in owed) - sum(row[k] for row in lent)
        virtual[k] = max(virtual[k], packets - max(0, ahead))


class SteeringLedger(Ledger):
    """A controlled node: virtual packets prefer the legacy route, and real ones may run ahead of them."""

    def __init__(self, node: Node, options: TmwPlusOptions) -> None:
        super().__init__(node, controlled=True)
        self.options = options
        self.preference, self.credit, self.lead = (
            zeros(len(node.links), len(node.classes)) for _ in range(3)
        )
        self.supply = zeros(1, len(node.classes))

    def routes_changed(self, view: View) -> None:
        options = self.options
        for port, link in enumerate(self.node.links):
            pull, detour, lead = (
                round(slots * link.capacity) for slots in (options.pull, options.detour, options.lead)
            )
            for k, ports in enumerate(view.next_hops):
                on_route = port in ports
                self.preference[port][k] = pull if on_route else -detour
                # The lead is an advance of credit, taken back when the link leaves the route.
                self.credit[port][k] += lead * on_route - self.lead[port][k]
                self.lead[port][k] = lead * on_route

    def recount(self, backlog: Sequence[int]) -> None:
        _adopt(self.virtual_backlog, backlog, self.credit, self.lead)

    def imagine(self, adverts: Mapping[str, Sequence[int]], capacity: Sequence[int]) -> Offers:
        offers: Offers = []
        restock(self.supply, self.virtual_backlog)
        weigh(self.supply, False, adverts, self.heads, self.tracking_debt, self.preference, self.weights)
        fill(self.weights, self.supply, False, capacity, self.node.one_link, self.scores, self.picks, offers)
        return offers

    def act(self, imagined: Offers, backlog: Sequence[int], capacity: Sequence[int]) -> Offers:
        offers: Offers = []
        book(imagined, 1, self.credit)
        restock(self.supply, backlog)
        fill(self.credit, self.supply, False, capacity, self.node.one_link, self.scores, self.picks, offers)
        book(offers, -1, self.credit)
        return offers

    def explain(self) -> dict[str, Any]:
        return super().explain() | {"preference": self.preference, "credit_left": self.credit}


class FollowingLedger(Ledger):
    """A tracked node: virtual packets queue for each link, split as the real ones have been."""

    def __init__(self, node: Node, options: TmwPlusOptions) -> None:
        super().__init__(node, controlled=False)
        self.advertised = [0] * len(node.classes)
        self.lanes, self.pending, self.history = (zeros(len(node.links), len(node.classes)) for _ in range(3))
        self.preference = [[round(options.pull * link.capacity)] * len(node.classes) for link in node.links]
        self.memory = MEMORY_SLOTS * max([1, *(link.capacity for link in node.links)])
        self.next_hops: Sequence[Sequence[int]] = [()] * len(node.classes)

    def resume(self, virtual_backlog: Sequence[int], debt: Sequence[Sequence[int]]) -> None:
        super().resume(virtual_backlog, debt)
        self.pending = list(map(list, debt))

    def routes_changed(self, view: View) -> None:
        """Where a class has new routes, its split is learned afresh, from a guess that it takes them."""
        for k, ports in enumerate(view.next_hops):
            for port in range(len(self.lanes)) if ports != self.next_hops[k] else ():
                self.pending[port][k] -= self.lanes[port][k]
                self.lanes[port][k], self.history[port][k] = 0, int(port in ports)
        self.next_hops = view.next_hops

    def recount(self, backlog: Sequence[int]) -> None:
        _adopt(self.virtual_backlog, backlog, self.tracking_debt, [])

    def prepare(self, slot: int) -> None:
        own, debt = self.virtual_backlog, self.tracking_debt
        deal(
            slot, own, debt, self.lanes, self.pending, self.history, self.memory, self.scores, self.advertised
        )

    def imagine(self, adverts: Mapping[str, Sequence[int]], capacity: Sequence[int]) -> Offers:
        offers: Offers = []
        weigh(self.lanes, True, adverts, self.heads, self.tracking_debt, self.preference, self.weights)
        fill(self.weights, self.lanes, True, capacity, self.node.one_link, self.scores, self.picks, offers)
        return offers

    def explain(self) -> dict[str, Any]:
        return super().explain() | {"preference": self.preference, "lane_left": self.lanes}


class TmwPlus(Tmw):
    """TMW that stays on the legacy route until backlog gives a reason to leave it."""

    Options = TmwPlusOptions

    def ledger(self, node: Node, controlled: bool) -> Ledger:
        return (SteeringLedger if controlled else FollowingLedger)(node, self.options)
