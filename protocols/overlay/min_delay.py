"""Routing by link prices, which needs no standing queues. docs/min-delay.md explains the method."""

from collections.abc import Sequence
from typing import Any

from pydantic import Field

from protocols.contract import Options, View
from protocols.control import Controller, ControlView
from protocols.rules import Offers, rounding_offset, share, shed, zeros

UNIT = 100  # adverts are in hundredths of a slot, since small integers make short messages
NO_WAY = 1e9  # the cost, in slots, of a link or node from which the destination cannot be reached
GUESS = 1.0  # how many observed packets the guess at a tracked node's route is worth
MEMORY_SLOTS = 256  # a split is learned from the packets that the node's fastest link carries in this time
_ROUNDING = 2**16


class MinDelayOptions(Options):
    step: float = Field(default=0.2, gt=0, le=100)
    wait: float = Field(default=3.0, ge=0, le=1000)
    average: float = Field(default=3.0, ge=0, le=1000)
    window: float = Field(default=200.0, ge=1, le=1e6)
    ahead: float = 0.0
    smooth: float = 8.0
    spill: float = 1.0
    pollpow: float = 0.5
    drop: float = 0.0
    cap: float = 1e9
    prop: float = 0.0
    norm: float = 0.0
    avgcost: float = 1.0


class MinDelay(Controller):
    """Prices each link by its queue, and moves traffic little by little to the cheapest way."""

    Options = MinDelayOptions
    tracks = True
    advert_names = ("cost", "handover")

    def start(self) -> None:
        links, classes = self.node.links, len(self.node.classes)
        ports = len(links)
        self.heads = [link.target for link in links]
        self.absorbs = [each.destination == self.node.name for each in self.node.classes]
        self.transit = [1.0 + link.latency for link in links]
        self.varies = [bool(link.varies) for link in links]
        self.speed = [float(link.capacity) for link in links]
        self.memory = MEMORY_SLOTS * max([1.0, *self.speed])
        self.advert = [0] * classes
        self.price = list(self.transit)
        self.left, self.wait, self.average, self.trend, self.use, self.parts = (
            [0.0] * ports for _ in range(6)
        )
        self.split, self.costs = ([[0.0] * ports for _ in range(classes)] for _ in range(2))
        self.on_route = zeros(classes, ports)
        self.routed = [False] * classes
        self.lanes, self.counted = zeros(ports, classes), zeros(ports, classes)
        self.totals, self.room = [0] * ports, [0] * ports
        self.dropped = [0] * classes
        self.rate = [0.0] * classes
        self.counted_slots = 0
        self.step = self.options.step / self.network.poll**self.options.pollpow

    def routes_changed(self, view: View) -> None:
        for k, ports in enumerate(view.next_hops):
            on_route = [int(port in ports) for port in range(len(self.heads))]
            if on_route != self.on_route[k]:
                if not self.controlled:
                    self.split[k] = [0.0] * len(on_route)
                elif not self.routed[k]:
                    self.split[k] = [each / len(ports) for each in on_route]
                self.on_route[k], self.routed[k] = on_route, bool(ports)

    def prepare(self, view: ControlView) -> None:
        for port, capacity in enumerate(view.capacity):
            if self.varies[port]:
                self.speed[port] += (capacity - self.speed[port]) / 50
            else:
                self.speed[port] = capacity
        slots = view.counted_slots - self.counted_slots
        if slots > 0:
            self.counted_slots = view.counted_slots
            self.read(view, slots)
            self.reprice(slots)
        self.look_ahead(view)
        for k, split in enumerate(self.split):
            costs, total, seen, guess = self.costs[k], 0.0, 0.0, NO_WAY
            for port, part in enumerate(split):
                total += part * costs[port]
                seen += part
                if self.on_route[k][port] and costs[port] < guess:
                    guess = costs[port]
            if self.absorbs[k]:
                cost = 0.0
            elif not self.controlled:
                cost = (total + GUESS * guess) / (seen + GUESS)
            else:
                cost = total if self.routed[k] else NO_WAY
                if self.options.avgcost < 1 and self.routed[k]:
                    cost += (1 - self.options.avgcost) * (min(costs) - cost)
            self.advert[k] = int(UNIT * min(cost, NO_WAY) + 0.5)

    def read(self, view: ControlView, slots: int) -> None:
        left, parts = self.left, self.parts
        for port, sent in enumerate(view.sent):
            counted, total = self.counted[port], 0
            for k in range(len(counted)):
                if packets := sent[k] - counted[k]:
                    counted[k] = sent[k]
                    total += packets
                    if not self.controlled:
                        self.split[k][port] += packets
            self.use[port] = min(1.0, total / (slots * self.speed[port])) if self.speed[port] else 1.0
            left[port] = self.totals[port]
        for k, split in enumerate(self.split):
            lost = view.dropped[k] - self.dropped[k]
            self.dropped[k] = view.dropped[k]
            waiting = self.options.drop * lost / slots + (0 if self.controlled else view.backlog[k])
            if waiting:
                whole = 0.0
                for port, part in enumerate(split):
                    idle = 1.02 - self.use[port]
                    parts[port] = (part + 0.001 * self.on_route[k][port]) / (idle * idle)
                    whole += parts[port]
                if whole:
                    for port, part in enumerate(parts):
                        left[port] += waiting * part / whole
            if not self.controlled and sum(split) > self.memory:
                for port in range(len(split)):
                    split[port] /= 2

    def reprice(self, slots: int) -> None:
        options, work, fastest = self.options, 0.0, 1.0
        for port, left in enumerate(self.left):
            work += left / max(self.speed[port], 0.01)
            fastest = max(fastest, self.speed[port])
        for port, left in enumerate(self.left):
            wait = (work * fastest if self.node.one_link else left) / max(self.speed[port], 0.01)
            trend = (wait - self.wait[port]) / slots + (0.0 if self.node.one_link else self.use[port] - 1)
            self.wait[port] = wait
            self.trend[port] += (trend - self.trend[port]) * slots / (slots + options.smooth)
            self.average[port] += (wait - self.average[port]) * slots / (slots + options.window)
            self.price[port] = (
                self.transit[port]
                + options.wait * max(0.0, wait + options.ahead * self.trend[port])
                + options.average * self.average[port]
            )

    def look_ahead(self, view: ControlView) -> None:
        for port, head in enumerate(self.heads):
            there, price = view.adverts[head], self.price[port] if self.speed[port] else NO_WAY
            for k, costs in enumerate(self.costs):
                costs[port] = price + there[k] / UNIT

    def decide(self, view: ControlView) -> Offers:  # type: ignore[override]
        if not self.controlled:
            return
        self.look_ahead(view)
        lanes, totals, room = self.lanes, self.totals, self.room
        for k, backlog in enumerate(view.backlog):
            if self.routed[k] and not self.absorbs[k]:
                self.steer(k)
            self.deal(view.slot, k, backlog)
        chosen = 0
        for port, capacity in enumerate(view.capacity):
            if totals[port] * capacity > totals[chosen] * view.capacity[chosen]:
                chosen = port
        for port, capacity in enumerate(view.capacity):
            room[port] = capacity if port == chosen or not self.node.one_link else 0
            if packets := min(room[port], totals[port]):
                yield from share(view.slot, port, packets, lanes[port], totals[port])
                room[port] -= packets
                totals[port] -= packets
        for port, lane in enumerate(lanes):
            if totals[port] and self.options.spill:
                for k, costs in enumerate(self.costs):
                    while lane[k]:
                        other, best = (
                            port,
                            costs[port]
                            + (self.options.spill - 1) * totals[port] / max(self.speed[port], 0.01),
                        )
                        for each, cost in enumerate(costs):
                            if room[each] and cost < best:
                                other, best = each, cost
                        if other == port:
                            break
                        packets = min(lane[k], room[other])
                        lane[k] -= packets
                        totals[port] -= packets
                        room[other] -= packets
                        yield other, k, packets

    def steer(self, k: int) -> None:
        split, costs, cheapest = self.split[k], self.costs[k], 0
        for port, cost in enumerate(costs):
            if cost < costs[cheapest]:
                cheapest = port
        best = costs[cheapest]
        step = self.step / (1 + self.options.norm * self.rate[k] / max(1.0, self.speed[cheapest]))
        for port, cost in enumerate(costs):
            if split[port] and cost > best:
                moved = min(
                    split[port],
                    step
                    * min(self.options.cap, (cost - best) / best)
                    * (1 - self.options.prop * (1 - split[port])),
                )
                if cost >= NO_WAY:
                    moved = split[port]
                split[port] -= moved
                split[cheapest] += moved

    def deal(self, slot: int, k: int, backlog: int) -> None:
        lanes, totals, fresh = self.lanes, self.totals, backlog
        for port, lane in enumerate(lanes):
            if self.costs[k][port] >= NO_WAY:
                totals[port] -= lane[k]
                lane[k] = 0
            fresh -= lane[k]
        while fresh < 0:
            port, packets = shed(lanes, k, -fresh)
            totals[port] -= packets
            fresh += packets
        self.rate[k] += (fresh - self.rate[k]) / 20
        if fresh and self.routed[k]:
            due, given = (rounding_offset(slot + 7 * k, _ROUNDING) + 0.5) / _ROUNDING, 0
            for port, part in enumerate(self.split[k]):
                due += part * fresh
                packets = min(int(due), fresh) - given
                lanes[port][k] += packets
                totals[port] += packets
                given += packets

    def take_over(self, advert: Sequence[int], handover: Any) -> None:
        self.advert[:] = advert
