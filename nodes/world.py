"""What surrounds the agents: the physical state of the network, and the instruments watching it."""

import typing
from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from topologies.errors import PluginError
from topologies.network import Network
from topologies.traffic import Traffic

EXCHANGE, COMMAND, TRANSMIT, CUT_THROUGH, CLOSE = range(5)
STEP_NAMES = ("exchange", "command", "transmit", "cut-through", "close")
BUFFER_FULL, LINK_DOWN, NODE_DOWN, NOT_ADMITTED = "buffer full", "link down", "node down", "not admitted"

Evidence = tuple[int, int, int, int]
"""A message that an agent relies on: its id, kind, sender and the slot in which it was sent."""


class Tracer(typing.Protocol):
    """Told of everything that happens. It must copy what it keeps, since agents reuse their lists."""

    def message(
        self,
        number: int,
        slot: int,
        step: int,
        kind: int,
        sender: int,
        receiver: int,
        payload: bytes,
        deliveries: Sequence[int],
    ) -> None: ...

    def decision(
        self,
        slot: int,
        node: int,
        by: int,
        backlog: Sequence[int] | None,
        offers: Iterable[tuple[int, int, int]],
        reasons: Mapping[str, Any],
        evidence: Sequence[Evidence],
    ) -> None: ...

    def arrival(self, slot: int, node: int, k: int, packets: int) -> None: ...

    def drop(self, slot: int, node: int, k: int, packets: int, cause: str, message: int | None) -> None: ...

    def event(
        self, slot: int, what: str, nodes: Sequence[int], links: Sequence[int] = (), flow: int | None = None
    ) -> None: ...


class Meter:
    """Counts packets, by class, as they leave the network."""

    def __init__(self, classes: int) -> None:
        self.delivered, self.dropped = [0] * classes, [0] * classes
        self.drops: Counter[tuple[int, int, str]] = Counter()  # by node, class and cause
        self.ages: list[defaultdict[int, int]] = [defaultdict(int) for _ in range(classes)]
        self.origin = 0
        self.exit_offsets = [0] * classes  # slots since `origin`, summed; gives the backlog's time integral

    def take_exit_offsets(self, slot: int) -> list[int]:
        offsets, self.exit_offsets, self.origin = self.exit_offsets, [0] * len(self.delivered), slot
        return offsets


class World:
    """An agent reads only its own part: its flows' arrivals and its links' capacities."""

    def __init__(self, network: Network, traffic: Traffic, tracer: Tracer | None) -> None:
        self.network, self.traffic, self.tracer = network, traffic, tracer
        self.slot = 0
        self.arrivals: Sequence[int] = ()  # this slot's, by flow
        self.capacity = [[network.links[link].capacity for link in links] for links in network.outgoing]
        self.up = [True] * len(network.links)
        self.meter = Meter(len(traffic.classes))
        self.faults: list[PluginError] = []
        self.flows_at: list[list[tuple[int, int]]] = [[] for _ in network.nodes]  # flow, class
        for number, flow in enumerate(traffic.flows):
            self.flows_at[network.node(flow.source)].append((number, traffic.class_of[number]))

    def ports_down(self, node: int) -> list[int]:
        return [port for port, link in enumerate(self.network.outgoing[node]) if not self.up[link]]
