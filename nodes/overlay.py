"""The overlay agent of distributed TMW, which also keeps the books of nearby underlay nodes."""

from collections.abc import Sequence

from nodes.agent import NodeAgent
from nodes.channel import Channel
from nodes.clock import Agenda
from nodes.messages import (
    KINDS,
    Advert,
    ByClass,
    ByPortAndClass,
    Custom,
    LinkState,
    Queues,
    Reading,
    Transfer,
)
from nodes.world import EXCHANGE, TRANSMIT
from protocols.overlay.tmw import Ledger, Offers, Tmw, advance_virtual
from protocols.rules import zeros
from protocols.surroundings import LinkStateDatabase, describe_node


class _Account:
    """A ledger, with what its agent needs to keep it."""

    def __init__(self, ledger: Ledger, capacity: Sequence[int], counters: Reading | None) -> None:
        self.ledger, self.capacity = ledger, capacity
        self.counters = counters  # the last reading; None until a node that was taken over gives one
        self.credited: list[list[int]] = []  # by port: where imagined packets are added up
        self.sources: list[tuple[int, int]] = []  # the (kind, sender) of messages that it relies on
        self.in_doubt = False  # whether packets may have gone uncounted since trackers changed


class TrackingAgent(NodeAgent):
    def __init__(self, number: int, channel: Channel, controller: Tmw) -> None:
        super().__init__(number, channel)
        self.controller = controller
        self.accounts: dict[int, _Account] = {}
        self.imagined: dict[int, list[list[int]]] = {}  # by tracked node, port and class
        self.trackers: dict[int, int] = {}
        self.epoch = 0
        self.peers: list[int] = []
        self.adverts: dict[str, Sequence[int]] = {}  # X: live for its own nodes, else as last heard
        self.overheard: dict[int, tuple[ByClass, ByPortAndClass]] = {}
        self.transfers_out: dict[int, dict[int, list[int]]] = {}  # by peer and node
        self.transfers_in: dict[tuple[int, int], ByClass] = {}
        self.handlers |= {
            Advert: self._take_advert,
            Transfer: self._take_transfer,
            Reading: self._take_reading,
            LinkState: self._take_link_state,
            Custom: lambda *_: None,  # an underlay neighbour's protocol, which this node does not speak
        }

    def agenda(self) -> Agenda:
        return [(EXCHANGE, self.exchange), (TRANSMIT, self.decide)]

    def reroute(self, database: LinkStateDatabase) -> None:
        for node, account in self.accounts.items():
            account.ledger.routes_changed(database.view(node, self.world.slot))

    def assign(self, trackers: dict[int, int]) -> None:
        """A change starts a new epoch. A node that is taken over continues from the X and Y last heard."""
        if trackers == self.trackers:
            return
        network, classes = self.world.network, len(self.backlog)
        mine = sorted(node for node, tracker in trackers.items() if tracker == self.number)
        self.accounts = {node: self.accounts.get(node) or self._open(node) for node in mine}
        self.trackers, self.epoch = trackers, self.epoch + 1
        adjacent = {other for node in mine for other in network.neighbours(node)} - set(mine)
        self.peers = sorted({trackers[other] for other in adjacent if other in trackers})
        self.transfers_out, self.transfers_in = {}, {}
        for node, account in self.accounts.items():
            account.in_doubt = self.world.slot > 0
            self.adverts[network.nodes[node]] = account.ledger.advertised
            heads = [network.heads[link] for link in network.outgoing[node]]
            account.credited = []
            for head in heads:
                self.adverts.setdefault(network.nodes[head], (0,) * classes)
                if head in self.accounts:
                    account.credited.append(self.accounts[head].ledger.change)
                else:
                    ledgers = self.transfers_out.setdefault(trackers[head], {}) if head in trackers else {}
                    account.credited.append(ledgers.setdefault(head, [0] * classes))
            informants = sorted({trackers[head] for head in heads if head in trackers} - {self.number})
            account.sources = [(KINDS[Advert], peer) for peer in informants]
            account.sources += [(KINDS[Reading], node), (KINDS[LinkState], node)]

    def _open(self, node: int) -> _Account:
        facts = describe_node(self.world.network, self.world.traffic, node)
        ledger = self.controller.ledger(facts, controlled=node == self.number)
        self.imagined.setdefault(node, zeros(len(facts.links), len(self.backlog)))
        if node in self.overheard:
            ledger.resume(*self.overheard[node])
        capacity = self.capacity if node == self.number else [link.capacity for link in facts.links]
        none = (0,) * len(self.backlog)
        nothing = Reading(none, [none] * len(facts.links), none)
        return _Account(ledger, capacity, None if self.world.slot else nothing)

    def settle(self) -> None:
        super().settle()
        for account in self.accounts.values():
            ledger = account.ledger
            advance_virtual(ledger.virtual_backlog, ledger.change, ledger.absorbed)
            if account.in_doubt and (witness := self if ledger.controlled else account.counters):
                ledger.recount(witness.backlog)
                account.in_doubt = False

    def exchange(self) -> None:
        if not self.alive:
            return
        self.settle()
        for account in self.accounts.values():
            account.ledger.prepare(self.world.slot)
        if self.peers:
            books = [
                (
                    node,
                    account.ledger.advertised,
                    () if node == self.number else account.ledger.tracking_debt,
                )
                for node, account in self.accounts.items()
            ]
            self.channel.send(self.number, self.peers, Advert(books))
        if self.watchers:
            self.channel.send(self.number, self.watchers, Queues(self.backlog))

    def decide(self) -> None:
        if self.alive:
            self.read_mail()
            for node, account in self.accounts.items():
                self._step(node, account)
            for peer, received in self.transfers_out.items():
                self.channel.send(self.number, (peer,), Transfer(self.epoch, list(received.items())))
        self.arrive()

    def _step(self, node: int, account: _Account) -> None:
        ledger = account.ledger
        imagined = ledger.imagine(self.adverts, account.capacity)
        offers = ledger.act(imagined, self.backlog, self.capacity) if ledger.controlled else imagined
        if self.world.tracer:
            self._trace(node, account, offers)
        for port, k, packets in imagined:
            ledger.change[k] -= packets
            account.credited[port][k] += packets
            if not ledger.controlled:
                ledger.tracking_debt[port][k] += packets
                self.imagined[node][port][k] += packets
        if ledger.controlled:
            self.transmit(offers)

    def _trace(self, node: int, account: _Account, offers: Offers) -> None:
        assert self.world.tracer
        reasons = account.ledger.explain()
        reasons["neighbour_X"] = [self.adverts[head] for head in account.ledger.heads]
        evidence = [self.newest[source] for source in account.sources if source in self.newest]
        backlog = self.backlog if node == self.number else None
        self.world.tracer.decision(self.world.slot, node, self.number, backlog, offers, reasons, evidence)

    def admit(self, k: int, packets: int) -> None:
        super().admit(k, packets)
        self.accounts[self.number].ledger.change[k] += packets

    def _take_advert(self, sender: int, slot: int, message: Advert) -> None:
        for node, virtual_backlog, debt in message.virtual_queues:
            if node not in self.accounts:
                self.adverts[self.world.network.nodes[node]] = virtual_backlog
                self.overheard[node] = (virtual_backlog, debt)

    def _take_transfer(self, sender: int, slot: int, message: Transfer) -> None:
        if message.epoch == self.epoch:
            for node, received in message.received:
                before = self.transfers_in.get((sender, node)) or (0,) * len(received)
                _add_growth(self.accounts[node].ledger.change, before, received, 1)
                self.transfers_in[sender, node] = received

    def _take_reading(self, sender: int, slot: int, message: Reading) -> None:
        if account := self.accounts.get(sender):
            if before := account.counters:
                _add_growth(account.ledger.change, before.arrived, message.arrived, 1)
                for port, debt in enumerate(account.ledger.tracking_debt):
                    _add_growth(debt, before.sent[port], message.sent[port], -1)
            account.counters = message

    def _take_link_state(self, sender: int, slot: int, message: LinkState) -> None:
        if account := self.accounts.get(sender):
            account.capacity = message.capacity


def _add_growth(totals: list[int], before: ByClass, now: ByClass, sign: int) -> None:
    if before != now:
        for k, count in enumerate(now):
            if count != before[k]:
                totals[k] += sign * (count - before[k])
