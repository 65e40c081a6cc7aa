"""The agent of a node that runs a `Protocol`, whether in the underlay or in the overlay."""

from collections.abc import Callable, Iterable, Sequence
from typing import Any

from nodes.agent import NodeAgent
from nodes.channel import Channel
from nodes.clock import Agenda
from nodes.messages import CUSTOM, LINK_STATE, QUEUES, READING, ByClass
from nodes.reach import linked
from nodes.world import CUT_THROUGH, EXCHANGE, TRANSMIT
from protocols.contract import Protocol, View
from protocols.guard import overrides
from protocols.surroundings import LinkStateDatabase


class RoutingAgent(NodeAgent):
    """A node whose algorithm may watch other nodes' queues, and write messages of its own."""

    def __init__(self, number: int, channel: Channel, protocol: Protocol) -> None:
        super().__init__(number, channel)
        self.protocol = protocol
        self.watched = sorted(set(protocol.watches()))
        self.heard: dict[str, Sequence[int]] = {
            name: self.backlog if name == self.name else (0,) * len(self.backlog) for name in self.watched
        }
        self.announces = overrides(protocol, Protocol, "announce")
        self.handlers[QUEUES], self.handlers[CUSTOM] = self._take_queues, self._take_custom

    def assign(self, trackers: dict[int, int]) -> None:
        """Called before the first slot and after each event, with each node's tracking agent."""
        raise NotImplementedError

    def reroute(self, database: LinkStateDatabase, changed: bool) -> None:
        """Called after `assign`, with the routes that the nodes have converged on."""
        raise NotImplementedError

    def settle(self) -> None:
        """Finish the previous slot."""
        self.take_in()

    def post(self, messages: Iterable[tuple[str, Any]], peers: Sequence[str] = ()) -> None:
        """A message to a neighbour needs their link; one between overlay `peers` does not."""
        network = self.world.network
        for name, body in messages:
            receiver = network.numbers[name]
            cut_off = name not in peers and not linked(network, self.world.up, self.number, receiver)
            self.channel.send(self.number, (receiver,), CUSTOM, (body,), cut_off)

    def _take_queues(self, sender: int, slot: int, backlog: ByClass) -> None:
        self.heard[self.world.network.nodes[sender]] = backlog

    def _take_custom(self, sender: int, slot: int, body: Any) -> None:
        self.protocol.receive(self.world.network.nodes[sender], body)


class ProtocolAgent(RoutingAgent):
    def __init__(
        self, number: int, channel: Channel, boot: Callable[[], Protocol], cut_through: bool, poll: int = 1
    ) -> None:
        """`boot` gives a freshly started protocol. A tracker reads the counters every `poll` slots."""
        super().__init__(number, channel, boot())
        self.boot, self.cut_through, self.poll = boot, cut_through, poll
        self.view = View(0, self.backlog, self.capacity, self.heard, (), ())
        self.tracker: tuple[int, ...] = ()
        self.reports_links = False
        self.opening_backlog = self.backlog
        self._counters: tuple[Any, ...] = (self.arrived, self.sent, self.backlog)

    def agenda(self) -> Agenda:
        decide = (CUT_THROUGH if self.cut_through else TRANSMIT, self.decide)
        exchange = [(EXCHANGE, self.exchange)] if self.talks() else []
        return [*exchange, decide, *super().agenda()]

    def talks(self) -> bool:
        return bool(self.watchers or self.announces or self.cut_through or self.reports_links)

    def assign(self, trackers: dict[int, int]) -> None:
        self.tracker = (trackers[self.number],) if self.number in trackers else ()

    def reroute(self, database: LinkStateDatabase, changed: bool) -> None:
        if changed:
            routed, view = database.view(self.number), self.view
            view.slot, view.next_hops, view.progress = self.world.slot, routed.next_hops, routed.progress
            self.protocol.routes_changed(view)

    def exchange(self) -> None:
        if not self.alive:
            return
        self.take_in()
        if self.cut_through:
            self.opening_backlog = list(self.backlog)
        if self.watchers:
            self.channel.send(self.number, self.watchers, QUEUES, (self.backlog,))
        if self.reports_links and self.tracker:
            self.channel.send(self.number, self.tracker, LINK_STATE, (self.capacity,))
        if self.announces:
            self.view.slot = self.world.slot
            self.post(self.protocol.announce(self.view))

    def decide(self) -> None:
        world = self.world
        if self.alive:
            if self.joining:
                self.take_in()
            elif self.inbox:
                self.read_mail()
            self.view.slot = world.slot
            offers = [*self.protocol.decide(self.view)]
            if world.tracer:
                reasons = self.protocol.explain()
                if self.heard:
                    reasons = {**reasons, "queues": self.heard}
                self.trace_decision(
                    self.number, self.opening_backlog, offers, reasons, [*self.newest.values()]
                )
            if offers:
                self.channel.send_data(self.links, self.queues.serve(offers))
        if self.flows:
            self.arrive()
        if self.tracker and self.alive and not (world.slot + 1) % self.poll:
            self.channel.send(self.number, self.tracker, READING, self._counters)

    def lose(self, k: int, packets: int, cause: str, message: int | None = None) -> None:
        """Readings carry the drop counters from the first drop on."""
        super().lose(k, packets, cause, message)
        self._counters = (self.arrived, self.sent, self.backlog, self.dropped)

    def recover(self) -> None:
        super().recover()
        self.protocol = self.boot()
        self.view.slot = self.world.slot
        if self.view.next_hops:  # else this is slot 0, and the first routes are still to come
            self.protocol.routes_changed(self.view)
