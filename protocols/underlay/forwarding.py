"""Table-driven forwarding: OSPF, ECMP, static routes, and a node that holds everything."""

from collections.abc import Sequence
from typing import Any

from protocols.contract import Options, Protocol, Service, View
from protocols.rules import Array, put, rule, share, zeros
from protocols.validation import Name
from topologies.errors import InputError


@rule
def forward(
    slot: int,
    backlog: Array,
    capacity: Array,
    one_link: bool,
    hop_counts: Array,
    hop_ports: Array,
    waiting: Array,
    totals: Array,
    turns: Array,
    offers: Array,
) -> None:
    """Deal new packets to their class's next hops in turn, then serve what waits at each link.

    `waiting[port][k]` packets are committed to a link and `totals[port]` is their sum. They keep
    that link however busy it is; otherwise ECMP would turn adaptive by accident.
    """
    classes = len(backlog)
    for k in range(classes):
        fresh = backlog[k]
        if not fresh:
            continue
        count = hop_counts[k]
        if count == 1:
            port = hop_ports[k][0]
            totals[port] += fresh - waiting[port][k]
            waiting[port][k] = fresh
        elif count:
            for hop in range(count):
                fresh -= waiting[hop_ports[k][hop]][k]
            for hop in range(count):
                port = hop_ports[k][(turns[k] + hop) % count]
                packets = (fresh + count - 1 - hop) // count
                waiting[port][k] += packets
                totals[port] += packets
            turns[k] = (turns[k] + fresh) % count
    port, end = 0, len(capacity)
    if one_link and end:
        for other in range(1, end):
            if totals[other] * capacity[other] > totals[port] * capacity[port]:
                port = other
        end = port + 1
    while port < end:
        total, room = totals[port], capacity[port]
        if total and room:
            queued = waiting[port]
            if total > room:
                share(slot, port, room, queued, total, offers)
                totals[port] = total - room
            else:
                for k in range(classes):
                    if queued[k]:
                        put(offers, (port, k, queued[k]))
                        queued[k] = 0
                totals[port] = 0
        port += 1


def release(hop_counts: Array, hop_ports: Array, waiting: Array, totals: Array) -> None:
    """Free the packets that wait for a link which is no longer one of their next hops."""
    for port, queued in enumerate(waiting):
        for k, packets in enumerate(queued):
            if packets and port not in hop_ports[k][: hop_counts[k]]:
                totals[port] -= packets
                queued[k] = 0


class Forwarder(Protocol):
    """Splits each class equally over the ports that `table` gives it."""

    def table(self, view: View) -> Sequence[Sequence[int]]:
        raise NotImplementedError

    def start(self) -> None:
        ports, classes = len(self.node.links), len(self.node.classes)
        self.waiting, self.totals, self.turns = zeros(ports, classes), [0] * ports, [0] * classes

    def routes_changed(self, view: View) -> None:
        self.hop_ports = self.table(view)
        self.hop_counts = [len(ports) for ports in self.hop_ports]
        release(self.hop_counts, self.hop_ports, self.waiting, self.totals)

    def decide(self, view: View, capacity: Sequence[int] | None = None) -> list[tuple[int, int, int]]:
        offers: list[tuple[int, int, int]] = []
        if not any(view.backlog):
            return offers
        forward(
            view.slot,
            view.backlog,
            capacity or view.capacity,
            self.node.one_link,
            self.hop_counts,
            self.hop_ports,
            self.waiting,
            self.totals,
            self.turns,
            offers,
        )
        return offers

    def explain(self) -> dict[str, Any]:
        return {"next_hops": self.hop_ports}

    def service(self, view: View) -> Service | None:
        return Service(
            {k: {port: 1 / len(ports) for port in ports} for k, ports in enumerate(self.table(view))}
        )


class Ospf(Forwarder):
    """One least-weight path; among equals, the next hop whose name sorts first.

    Parallel links of least weight to that next hop get equal parts.
    """

    def table(self, view: View) -> Sequence[Sequence[int]]:
        links = self.node.links
        return [[p for p in ports if links[p].target == links[ports[0]].target] for ports in view.next_hops]


class Ecmp(Forwarder):
    """An equal split over all least-weight next hops."""

    def table(self, view: View) -> Sequence[Sequence[int]]:
        return view.next_hops


class Hold(Forwarder):
    """Keeps every packet."""

    def table(self, view: View) -> Sequence[Sequence[int]]:
        return [() for _ in self.node.classes]


class StaticOptions(Options):
    next_hop: Name | None = None
    routes: dict[Name, Name] = {}  # noqa: RUF012 (pydantic copies defaults)


class Static(Forwarder):
    """Fixed next hops, which never react to failures."""

    Options = StaticOptions

    def start(self) -> None:
        super().start()
        if self.options.next_hop is None and not self.options.routes:
            raise InputError("static needs the option next_hop, routes or both")
        default = () if self.options.next_hop is None else (self.node.port(self.options.next_hop),)
        self.fixed = [default for _ in self.node.classes]
        for flow, hop in self.options.routes.items():
            self.fixed[self.node.traffic_class(flow)] = (self.node.port(hop),)

    def table(self, view: View) -> Sequence[Sequence[int]]:
        return self.fixed
