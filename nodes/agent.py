"""What all agents share (mail), and what all nodes share (queues and the data plane)."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

from nodes.channel import Channel
from nodes.clock import Agenda
from nodes.messages import CUSTOM, DATA
from nodes.queues import ClassQueues
from nodes.world import BUFFER_FULL, CLOSE, LINK_DOWN, NODE_DOWN, NOT_ADMITTED, Evidence


class Agent:
    """Hears from others only through data in its `queues`, and `handlers` of (sender, slot sent, *fields)."""

    # CPython reads an object's attributes more slowly once its dictionary holds 30 or more.
    __slots__ = ("channel", "handlers", "inbox", "newest", "number", "queues", "world")
    queues: ClassQueues  # only a node has them, and only a node is sent data

    def __init__(self, number: int, channel: Channel) -> None:
        self.number, self.channel, self.world = number, channel, channel.world
        self.inbox = channel.inboxes[number]
        self.handlers: dict[int, Callable[..., None]] = {}  # by kind
        self.newest: dict[tuple[int, int], Evidence] = {}  # by kind and sender

    def agenda(self) -> Agenda:
        raise NotImplementedError

    def read_mail(self) -> None:
        """Data is queued in one go. A node reads in every slot, so all of it has landed in the same one."""
        unpacker, batches, landed = self.channel.unpacker, [], 0
        for number, payload, delivered in self.inbox:
            unpacker.feed(payload)
            kind, sender, slot, fields = unpacker.unpack()
            if kind == DATA:
                batches += fields[0]
                landed = delivered
                continue
            if batches and kind == CUSTOM:  # a protocol that reads this may look at its queues
                self.queues.push(landed, batches)
                batches = []
            last = self.newest.get(source := (kind, sender))
            if last is None or slot > last[3]:
                self.newest[source] = (number, kind, sender, slot)
            elif kind != CUSTOM:
                continue  # a duplicate, or overtaken by a later message that covers it
            self.handlers[kind](sender, slot, *fields)
        if batches:
            self.queues.push(landed, batches)
        self.inbox.clear()

    def trace_decision(
        self,
        node: int,
        backlog: Sequence[int] | None,
        offers: Iterable[tuple[int, int, int]],
        reasons: Mapping[str, Any],
        evidence: Sequence[Evidence],
    ) -> None:
        world = self.world
        assert world.tracer
        if down := world.ports_down(node):
            reasons = {**reasons, "links_down": down}
        if idle := [port for port, room in enumerate(world.capacity[node]) if not room and port not in down]:
            reasons = {**reasons, "links_idle": idle}
        world.tracer.decision(world.slot, node, self.number, backlog, offers, reasons, evidence)


class NodeAgent(Agent):
    __slots__ = (
        "__dict__",
        "alive",
        "arrived",
        "backlog",
        "capacity",
        "flows",
        "joining",
        "links",
        "sent",
    )

    def __init__(self, number: int, channel: Channel) -> None:
        super().__init__(number, channel)
        world, network, classes = self.world, self.world.network, self.world.traffic.classes
        self.name = network.nodes[number]
        self.alive = True
        self.capacity = world.capacity[number]
        self.flows = world.flows_at[number]
        self.links, self.buffer = network.outgoing[number], network.buffers[number]
        self.arrived, self.dropped = [0] * len(classes), [0] * len(classes)
        absorbs = [each.destination == self.name for each in classes]
        self.queues = ClassQueues(absorbs, len(self.links), world.meter)
        self.backlog, self.sent = self.queues.backlog, self.queues.sent
        self.joining: list[tuple[int, int, int]] = []
        self.watchers: list[int] = []

    def agenda(self) -> Agenda:
        return [(CLOSE, self.close)] if self.buffer else []

    def take_in(self) -> None:
        """Queue what links and flows have brought. Putting this off until the next wake saves a wake."""
        if self.inbox:
            self.read_mail()
        if self.joining:
            self.queues.push(self.world.slot, self.joining)
            self.joining.clear()

    def close(self) -> None:
        """End the slot: a queue that is over its limit loses its newest packets."""
        assert self.buffer
        self.take_in()
        if max(self.backlog) > self.buffer:
            for k, packets in enumerate(self.backlog):
                if packets > self.buffer:
                    self.queues.truncate(k, self.buffer)
                    self.lose(k, packets - self.buffer, BUFFER_FULL)

    def arrive(self) -> None:
        """Take this slot's new packets. They join behind those that links bring in the same slot."""
        world = self.world
        for flow, k in self.flows:
            if packets := world.arrivals[flow]:
                if world.tracer:
                    world.tracer.arrival(world.slot, self.number, k, packets)
                if self.alive:
                    self.admit(k, packets)
                else:
                    self.drop(k, packets, NODE_DOWN)

    def admit(self, k: int, packets: int) -> None:
        self.arrived[k] += packets
        self.joining.append((k, self.world.slot, packets))

    def ration(self, k: int, packets: int, admitted: int) -> None:
        if admitted:
            NodeAgent.admit(self, k, admitted)
        if packets > admitted:
            self.drop(k, packets - admitted, NOT_ADMITTED)

    def drop(self, k: int, packets: int, cause: str, message: int | None = None) -> None:
        world = self.world
        world.meter.dropped[k] += packets
        world.meter.drops[self.number, k, cause] += packets
        world.meter.exit_offsets[k] += packets * (world.slot - world.meter.origin)
        if world.tracer:
            world.tracer.drop(world.slot, self.number, k, packets, cause, message)

    def lose(self, k: int, packets: int, cause: str, message: int | None = None) -> None:
        """A drop that shows in the node's own counters."""
        self.dropped[k] += packets
        self.queues.departed += packets
        self.drop(k, packets, cause, message)

    def lose_in_flight(self, message: int, batches: Iterable[tuple[int, int, int]]) -> None:
        for k, _, packets in batches:
            self.lose(k, packets, LINK_DOWN, message)

    def fail(self) -> None:
        self.alive = False
        for k, packets in enumerate(self.backlog):
            if packets:
                self.queues.truncate(k, 0)
                self.queues.departed += packets
                self.drop(k, packets, NODE_DOWN)

    def recover(self) -> None:
        self.alive = True
