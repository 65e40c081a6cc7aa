"""TUCRL's agents: the central controller, and the nodes that report to it and obey it."""

from collections import Counter
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING

from nodes.agent import Agent
from nodes.channel import Channel
from nodes.clock import Agenda
from nodes.messages import KINDS, Command, State
from nodes.underlay import ProtocolAgent
from nodes.world import COMMAND, EXCHANGE
from protocols.contract import Protocol, View
from protocols.overlay.tucrl.learner import Learner, Observation, admit

if TYPE_CHECKING:
    from protocols.overlay.tucrl.moves import Counts

SNAPSHOTS_KEPT = 64


class Obedient(Protocol):
    """Repeats the last orders heard, cut down to what the node holds."""

    orders: Sequence[tuple[int, int, int]] = ()
    offered: Sequence[tuple[int, int, int]] = ()

    def decide(self, view: View) -> list[tuple[int, int, int]]:
        left, room = list(view.backlog), list(view.capacity)
        offered, offers = [], []
        for port, k, ordered in self.orders:
            packets = min(ordered, left[k])
            carried = min(packets, room[port])
            left[k] -= packets
            room[port] -= carried
            offered.append((port, k, packets))
            offers.append((port, k, carried))
        self.offered = offered
        return offers


class SupervisedAgent(ProtocolAgent):
    """Reports its state every slot, and admits new packets only against the controller's credit."""

    def __init__(
        self, number: int, channel: Channel, boot: Callable[[], Protocol], cut_through: bool
    ) -> None:
        super().__init__(number, channel, boot, cut_through)
        self.central = (len(self.world.network.nodes),)
        self.requested = [0] * len(self.backlog)
        self.credit: dict[int, int] = {}
        self.handlers[Command] = self._take_command

    def agenda(self) -> Agenda:
        return [(EXCHANGE, self.exchange), super().agenda()[-1]]

    def exchange(self) -> None:
        super().exchange()
        if self.alive:
            for flow, k in self.flows:
                self.requested[k] += self.world.arrivals[flow]
            offered = self.protocol.offered if isinstance(self.protocol, Obedient) else ()
            self.channel.send(
                self.number,
                self.central,
                State(self.backlog, self.requested, self.sent, self.departed, offered),
            )

    def admit(self, k: int, packets: int) -> None:
        admitted = min(packets, self.credit.get(k, 0) - self.arrived[k])
        if admitted:
            super().admit(k, admitted)
        if packets > admitted:
            self.drop(k, packets - admitted, "not admitted")

    def _take_command(self, sender: int, slot: int, message: Command) -> None:
        self.credit = dict(message.admit)
        if isinstance(self.protocol, Obedient):
            self.protocol.orders = message.offers


class CentralAgent(Agent):
    """Admission runs on cumulative credit, so the truncation holds whatever the channel loses."""

    def __init__(self, channel: Channel, learner: Learner) -> None:
        network, layout = channel.world.network, learner.layout
        super().__init__(len(network.nodes), channel)
        self.learner = learner
        self.lanes = [(network.tails[link], network.port(link), k) for link, k in layout.lanes]
        self.holders = {node for node, _ in layout.queues}
        self.commanded = sorted((self.holders & set(layout.overlay)) | {node for node, _ in layout.sources})
        self.latest: dict[int, State] = {}
        self.snapshots: dict[int, dict[int, State]] = {}  # by slot and node
        self.requested, self.granted = [0] * len(layout.sources), [0] * len(layout.sources)
        self.handlers[State] = self._take_state

    def agenda(self) -> Agenda:
        return [(COMMAND, self.command)]

    def command(self) -> None:
        self.read_mail()
        latest, layout = self.latest, self.learner.layout
        state = tuple(latest[node].backlog[k] if node in latest else 0 for node, k in layout.queues)
        offers: dict[int, list[tuple[int, int, int]]] = {node: [] for node in self.commanded}
        for (node, port, k), packets in zip(self.lanes, self.learner.act(state), strict=True):
            if packets:
                offers[node].append((port, k, packets))
        self._grant()
        for node, orders in offers.items():
            credit = [(k, self.granted[n]) for n, (source, k) in enumerate(layout.sources) if source == node]
            self.channel.send(self.number, (node,), Command(orders, credit))
            if self.world.tracer:
                reasons = {"state": state, "episode": self.learner.episodes, "gain": self.learner.gain}
                evidence = [self.newest[KINDS[State], sender] for sender in sorted(latest)]
                self.world.tracer.decision(
                    self.world.slot, node, self.number, None, orders, reasons, evidence
                )

    def _grant(self) -> None:
        latest = self.latest
        requested = [
            latest[node].arrived[k] if node in latest else 0 for node, k in self.learner.layout.sources
        ]
        inside = sum(self.granted) - sum(report.departed for report in latest.values())
        fresh = [now - before for now, before in zip(requested, self.requested, strict=True)]
        for source, packets in enumerate(admit(fresh, self.learner.options.truncation - 1 - inside)):
            self.granted[source] += packets
        self.requested = requested

    def _take_state(self, sender: int, slot: int, message: State) -> None:
        self.latest[sender] = message
        if sender not in self.holders:
            return
        snapshot = self.snapshots.setdefault(slot, {})
        snapshot[sender] = message
        if len(self.snapshots) > SNAPSHOTS_KEPT:
            del self.snapshots[next(iter(self.snapshots))]
        before = self.snapshots.get(slot - 1, {})
        if len(snapshot) == len(before) == len(self.holders):
            self.learner.observe(self._between(before, snapshot))

    def _between(self, before: dict[int, State], after: dict[int, State]) -> Observation:
        """The slot between two complete snapshots. Arrivals are the later one's: they are independent."""
        layout = self.learner.layout
        offered = Counter(
            {
                (node, port, k): n
                for node in layout.overlay
                if node in after
                for port, k, n in after[node].offered
            }
        )
        state: Counts = tuple(before[node].backlog[k] for node, k in layout.queues)
        return Observation(
            state,
            tuple(offered[lane] for lane in self.lanes),
            tuple(after[node].sent[port][k] - before[node].sent[port][k] for node, port, k in self.lanes),
            tuple(after[node].arrived[k] - before[node].arrived[k] for node, k in layout.sources),
        )
