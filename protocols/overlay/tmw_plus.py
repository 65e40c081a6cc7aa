"""TMW without its delay, and with virtual packets that follow the underlay's real routes.

docs/model.md explains the four changes: preference, sharing, lead and following.
"""

from collections.abc import Sequence
from typing import Any

from pydantic import Field

from protocols.contract import Options, View
from protocols.control import ControlView
from protocols.overlay.tmw import Tmw
from protocols.rules import Offers, Ranking, rounding_offset, shed, zeros

MEMORY_SLOTS = 256  # a split is learned from the packets that the node's fastest link carries in this time


class TmwPlusOptions(Options):
    """All in slots' worth of a link's capacity, so that one set suits fast and slow networks."""

    pull: float = Field(default=2.0, ge=0, le=1000)
    detour: float = Field(default=2.0, ge=0, le=1000)
    lead: float = Field(default=3.0, ge=0, le=1000)


class TmwPlus(Tmw):
    """TMW that stays on the legacy route until backlog gives a reason to leave it.

    At a controlled node, virtual transfers earn `credit` on a link and real packets spend it.
    At a tracked node, `lanes[port][k]` virtual packets wait for each link. `pending` is what was committed
    to a link less what it really sent, and `history` is about the last `memory` packets that it really sent.
    """

    Options = TmwPlusOptions

    def start(self) -> None:
        super().start()
        links, classes = self.node.links, len(self.node.classes)
        self.ranking = Ranking(len(links) * classes)
        self.preference: list[list[int]] = [
            [round(self.options.pull * link.capacity)] * classes for link in links
        ]
        self.credit, self.lead, self.pending, self.history = (zeros(len(links), classes) for _ in range(4))
        self.memory = MEMORY_SLOTS * max([1, *(link.capacity for link in links)])
        self.room, self.parts, self.stock = [0] * len(links), [0] * len(links), [0] * classes
        self.next_hops: Sequence[Sequence[int]] = [()] * classes
        # A controlled node's packets may take any link, so all its lanes are one list.
        self.lanes = [self.stock] * len(links) if self.controlled else zeros(len(links), classes)
        if not self.controlled:
            self.advert = [0] * classes

    def routes_changed(self, view: View) -> None:
        options = self.options
        for port, link in enumerate(self.node.links):
            pull, detour, lead = (
                round(slots * link.capacity) for slots in (options.pull, options.detour, options.lead)
            )
            for k, ports in enumerate(view.next_hops):
                on_route = port in ports
                if self.controlled:
                    self.preference[port][k] = pull if on_route else -detour
                    # The lead is an advance of credit, taken back when the link leaves the route.
                    self.credit[port][k] += lead * on_route - self.lead[port][k]
                    self.lead[port][k] = lead * on_route
                elif ports != self.next_hops[k]:  # learn the split afresh, from a guess that it follows
                    self.pending[port][k] -= self.lanes[port][k]
                    self.lanes[port][k], self.history[port][k] = 0, int(on_route)
        self.next_hops = view.next_hops

    def prepare(self, view: ControlView) -> None:
        """Commit a tracked node's new virtual packets to its links as the real node does.

        It advertises the length of the lane that a new packet can expect to join.
        """
        if self.controlled:
            return
        lanes, pending, history, parts = self.lanes, self.pending, self.history, self.parts
        ports = len(lanes)
        for k, packets in enumerate(self.virtual):
            fresh, ahead, seen = packets, 0, 0
            for port in range(ports):
                now = self.debt[port][k] + lanes[port][k]
                history[port][k] += pending[port][k] - now
                pending[port][k] = now
                parts[port] = -now if now < 0 else 0
                fresh -= lanes[port][k]
                ahead += parts[port]
                seen += history[port][k]
            self.advert[k] = packets
            if not packets or not seen:
                continue
            if fresh and ahead:  # first follow the real packets that have gone ahead
                self.commit(view.slot, k, min(fresh, ahead), ahead)
            for port in range(ports):
                parts[port] = history[port][k]
            if fresh > ahead:
                self.commit(view.slot, k, fresh - ahead, seen)
            expected = 0
            for port in range(ports):
                expected += parts[port] * lanes[port][k]
                if seen > self.memory:
                    history[port][k] //= 2
            self.advert[k] = expected // seen

    def commit(self, slot: int, k: int, packets: int, total: int) -> None:
        """Add packets to the lanes in proportion to `parts`, whose sum is `total`."""
        scaled, given = rounding_offset(slot, total), 0
        for port, part in enumerate(self.parts):
            scaled += part * packets
            more = scaled // total - given
            self.lanes[port][k] += more
            self.pending[port][k] += more
            given += more

    def weight(self, view: ControlView, port: int, k: int, difference: int) -> float:
        """Here `difference` is the link's lane − the far end's advert − any positive Y.

        Negative debt must not count: it would cancel the very backlog that tells of congestion further on.
        """
        return difference + self.preference[port][k]

    def decide(self, view: ControlView) -> Offers:  # type: ignore[override]
        ranking, room = self.ranking, self.room
        if self.controlled:
            self.stock[:] = self.virtual
        for port, lane in enumerate(self.lanes):
            there, debt, row = view.adverts[self.heads[port]], self.debt[port], self.weights[port]
            for k in range(len(row)):
                row[k] = self.weight(view, port, k, lane[k] - there[k] - (debt[k] if debt[k] > 0 else 0))
        self.rank(view, self.weights)
        for place in range(ranking.count):
            port, k = ranking.ports[place], ranking.classes[place]
            if packets := min(room[port], self.lanes[port][k], int(self.weights[port][k])):
                room[port] -= packets
                self.lanes[port][k] -= packets
                self.imagine(view, port, k, packets)
                if self.controlled:
                    self.credit[port][k] += packets
                else:
                    yield port, k, packets
        if self.controlled:
            self.stock[:] = view.backlog
            self.rank(view, self.credit)
            for place in range(ranking.count):
                port, k = ranking.ports[place], ranking.classes[place]
                if packets := min(room[port], self.stock[k], self.credit[port][k]):
                    room[port] -= packets
                    self.stock[k] -= packets
                    self.credit[port][k] -= packets
                    yield port, k, packets

    def rank(self, view: ControlView, weights: list[list[Any]]) -> None:
        """Rank every lane that has packets and a positive weight, and set each link's `room`.

        Each then sends at most its weight, so a class with few packets leaves the link to the others.
        """
        ranking, one_link = self.ranking, self.node.one_link
        ranking.count = chosen = best = 0
        for port, capacity in enumerate(view.capacity):
            if capacity:
                row, lane = weights[port], self.lanes[port]
                for k in range(len(row)):
                    if lane[k] > 0 and row[k] > 0:
                        ranking.add(row[k], port, k)
                        if one_link and row[k] * min(capacity, lane[k], row[k]) > best:
                            chosen, best = port, row[k] * min(capacity, lane[k], row[k])
        for port, capacity in enumerate(view.capacity):
            self.room[port] = capacity if port == chosen or not one_link else 0

    def forget(self, k: int, packets: int) -> None:
        super().forget(k, packets)
        if not self.controlled:
            surplus = -self.virtual[k]
            for lane in self.lanes:
                surplus += lane[k]
            while surplus > 0:
                port, taken = shed(self.lanes, k, surplus)
                self.pending[port][k] -= taken
                surplus -= taken

    def take_over(self, advert: Sequence[int], handover: Any) -> None:
        super().take_over(advert, handover)
        self.pending = [list(row) for row in handover]

    def recount(self, view: ControlView) -> None:
        """A real packet without a virtual twin, here or gone ahead, would never leave. Give it one."""
        owed = self.credit if self.controlled else self.debt
        for k, packets in enumerate(view.backlog):
            ahead = sum(row[k] for row in owed) - sum(row[k] for row in self.lead)
            self.virtual[k] = max(self.virtual[k], packets - max(0, ahead))

    def explain(self) -> dict[str, Any]:
        left = {"credit_left": self.credit} if self.controlled else {"lane_left": self.lanes}
        return super().explain() | {"preference": self.preference} | left
