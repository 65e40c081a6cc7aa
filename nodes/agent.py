"""What all agents share (mail), and what all nodes share (queues and the data plane)."""

from collections.abc import Callable, Iterable
from typing import Any

from msgpack import unpackb

from nodes.channel import Channel
from nodes.clock import Agenda
from nodes.messages import DATA, KINDS, Custom
from nodes.queues import ClassQueues
from nodes.world import Evidence
from protocols.rules import zeros
from protocols.surroundings import LinkStateDatabase

_TYPES = list(KINDS)
_CUSTOM = KINDS[Custom]


class Agent:
    """Learns of other agents only through `take_data`, and `handlers` of (sender, slot sent, message)."""

    def __init__(self, number: int, channel: Channel) -> None:
        self.number, self.channel, self.world = number, channel, channel.world
        self.inbox = channel.inboxes[number]
        self.handlers: dict[type, Callable[[int, int, Any], None]] = {}
        self.newest: dict[tuple[int, int], Evidence] = {}  # by kind and sender

    def agenda(self) -> Agenda:
        raise NotImplementedError

    def take_data(self, slot: int, batches: Iterable[tuple[int, int, int]]) -> None:
        raise NotImplementedError

    def read_mail(self) -> None:
        for number, payload in self.inbox:
            kind, sender, slot, fields = unpackb(payload, use_list=False, strict_map_key=False)
            if kind == DATA:
                self.take_data(slot, fields[0])
                continue
            last = self.newest.get((kind, sender))
            if last is None or slot > last[3]:
                self.newest[kind, sender] = (number, kind, sender, slot)
            elif kind != _CUSTOM:
                continue  # a duplicate, or overtaken by a later message that covers it
            message_type = _TYPES[kind]
            self.handlers[message_type](sender, slot, tuple.__new__(message_type, fields))
        self.inbox.clear()


class NodeAgent(Agent):
    def __init__(self, number: int, channel: Channel) -> None:
        super().__init__(number, channel)
        world, network, classes = self.world, self.world.network, self.world.traffic.classes
        self.name = network.nodes[number]
        self.alive = True
        self.queues = ClassQueues(len(classes))
        self.backlog = self.queues.backlog
        self.capacity = world.capacity[number]
        self.flows = world.flows_at[number]
        self.receivers = [network.heads[link] for link in network.outgoing[number]]
        self.absorbs = [each.destination == self.name for each in classes]
        self.arrived = [0] * len(classes)
        self.sent = zeros(len(self.receivers), len(classes))
        self.departed = 0
        self.joining: list[tuple[int, int, int]] = []
        self.watchers: list[int] = []

    def assign(self, trackers: dict[int, int]) -> None:
        """Called before the first slot and after each event, with each node's tracking agent."""
        raise NotImplementedError

    def reroute(self, database: LinkStateDatabase) -> None:
        """Called after `assign`, before the first slot and whenever routes may have changed."""
        raise NotImplementedError

    def settle(self) -> None:
        """Finish the previous slot. Putting this off until the next wake saves a wake."""
        if self.inbox:
            self.read_mail()
        if self.joining:
            for batch in self.joining:
                self.queues.push(batch)
            self.joining.clear()

    def transmit(self, offers: Iterable[tuple[int, int, int]]) -> None:
        """Send what is offered, as far as the queues hold it: one message a link."""
        backlog = self.backlog
        loads: dict[int, list[tuple[int, int, int]]] = {}
        for port, k, packets in offers:
            if packets > backlog[k]:
                packets = backlog[k]
            if packets:
                if port not in loads:
                    loads[port] = []
                self.queues.pop(k, packets, loads[port])
                self.sent[port][k] += packets
        for port in loads:
            self.channel.send_data(self.number, self.receivers[port], loads[port])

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
                    self.drop(k, packets, "node down")

    def admit(self, k: int, packets: int) -> None:
        self.arrived[k] += packets
        self.joining.append((k, self.world.slot, packets))

    def drop(self, k: int, packets: int, cause: str) -> None:
        world = self.world
        world.meter.dropped[k] += packets
        world.meter.exit_offsets[k] += packets * (world.slot - world.meter.origin)
        if world.tracer:
            world.tracer.drop(world.slot, self.number, k, packets, cause)

    def fail(self) -> None:
        self.alive = False
        for k, packets in enumerate(self.backlog):
            if packets:
                self.queues.pop(k, packets, [])
                self.departed += packets
                self.drop(k, packets, "node down")

    def recover(self) -> None:
        self.alive = True

    def take_data(self, slot: int, batches: Iterable[tuple[int, int, int]]) -> None:
        for batch in batches:
            if self.absorbs[batch[0]]:
                k, born, count = batch
                meter = self.world.meter
                meter.delivered[k] += count
                meter.exit_offsets[k] += count * (slot - meter.origin)
                meter.ages[k][slot - born] += count
                self.departed += count
            else:
                self.queues.push(batch)
