"""The agent of a node that runs a protocol: an underlay router, or an overlay node under MaxWeight."""

from collections.abc import Callable, Sequence

from nodes.agent import NodeAgent
from nodes.channel import Channel
from nodes.clock import Agenda
from nodes.messages import Custom, LinkState, Queues, Reading
from nodes.world import CUT_THROUGH, EXCHANGE, TRANSMIT
from protocols.contract import Protocol, View
from protocols.surroundings import LinkStateDatabase


class ProtocolAgent(NodeAgent):
    def __init__(
        self, number: int, channel: Channel, boot: Callable[[], Protocol], cut_through: bool
    ) -> None:
        """`boot` gives a freshly started protocol."""
        super().__init__(number, channel)
        self.boot, self.cut_through = boot, cut_through
        self.protocol = boot()
        self.watched = sorted(set(self.protocol.watches()))
        self.heard: dict[str, Sequence[int]] = {
            name: self.backlog if name == self.name else (0,) * len(self.backlog) for name in self.watched
        }
        self.view = View(0, self.backlog, self.capacity, self.heard, (), ())
        self.announces = type(self.protocol).announce is not Protocol.announce
        self.tracker: tuple[int, ...] = ()
        self.reports_links = False
        self.opening_backlog = self.backlog
        self.handlers[Queues], self.handlers[Custom] = self._take_queues, self._take_custom

    def agenda(self) -> Agenda:
        decide = (CUT_THROUGH if self.cut_through else TRANSMIT, self.decide)
        talks = self.watchers or self.announces or self.cut_through or self.reports_links
        return [(EXCHANGE, self.exchange), decide] if talks else [decide]

    def assign(self, trackers: dict[int, int]) -> None:
        self.tracker = (trackers[self.number],) if self.number in trackers else ()

    def reroute(self, database: LinkStateDatabase) -> None:
        routed, view = database.view(self.number), self.view
        view.slot, view.next_hops, view.progress = self.world.slot, routed.next_hops, routed.progress
        self.protocol.routes_changed(view)

    def exchange(self) -> None:
        if not self.alive:
            return
        self.settle()
        if self.cut_through:
            self.opening_backlog = list(self.backlog)
        if self.watchers:
            self.channel.send(self.number, self.watchers, Queues(self.backlog))
        if self.reports_links and self.tracker:
            self.channel.send(self.number, self.tracker, LinkState(self.capacity))
        if self.announces:
            self.view.slot = self.world.slot
            for neighbour, body in self.protocol.announce(self.view):
                self.channel.send(self.number, (self.world.network.numbers[neighbour],), Custom(body))

    def decide(self) -> None:
        if self.alive:
            if self.inbox or self.joining:
                self.settle()
            world = self.world
            self.view.slot = world.slot
            offers = self.protocol.decide(self.view)
            if world.tracer:
                reasons = self.protocol.explain()
                if self.heard:
                    reasons = {**reasons, "queues": self.heard}
                evidence = list(self.newest.values())
                world.tracer.decision(
                    world.slot, self.number, self.number, self.opening_backlog, offers, reasons, evidence
                )
            if offers:
                self.transmit(offers)
        if self.flows:
            self.arrive()
        if self.tracker and self.alive:
            self.channel.send(self.number, self.tracker, Reading(self.arrived, self.sent, self.backlog))

    def recover(self) -> None:
        super().recover()
        self.protocol = self.boot()
        self.view.slot = self.world.slot
        if self.view.next_hops:  # else this is slot 0, and the first routes are still to come
            self.protocol.routes_changed(self.view)

    def _take_queues(self, sender: int, slot: int, message: Queues) -> None:
        self.heard[self.world.network.nodes[sender]] = message.backlog

    def _take_custom(self, sender: int, slot: int, message: Custom) -> None:
        self.protocol.receive(self.world.network.nodes[sender], message.body)
