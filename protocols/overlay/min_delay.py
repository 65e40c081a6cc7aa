"""Routing by link prices, which needs no standing queues. docs/min-delay.md explains the method.

Prices and costs are in slots. Tables are by class and then port, unless a comment says otherwise.
"""

import math
from typing import Any

from pydantic import Field

from protocols.contract import Node, Options, View
from protocols.control import Controller, ControlView
from protocols.rules import Offers, rounding_offset, share, shed, zeros

UNIT = 100  # adverts are in hundredths of a slot, since small integers make short messages
NO_WAY = 1e7  # the cost of a link or node from which the destination cannot be reached
MEMORY_SLOTS = 256  # a split is learned from the packets that the node's fastest link carries in this time
SERVICE_SLOTS = 32  # how long a node's service, and a varying link's capacity, are averaged
SLOWEST = 0.01  # packets per slot; keeps the wait finite where nothing is served
LOSS = 30  # losing one packet in each slot is priced like a backlog of this many
STEEPEST = 0.3  # a link that is dearer by more than this share loses traffic no faster
LINGER = 0.1  # the last of a link's share leaves at this fraction of the pace, as it is often needed again
_ROUNDING = 2**16


class MinDelayOptions(Options):
    """All are free of the network's speed, so that one set suits fast and slow networks."""

    step: float = Field(default=0.2, gt=0, le=1)
    wait: float = Field(default=3.0, ge=0, le=1000)
    average: float = Field(default=3.0, ge=0, le=1000)
    window: float = Field(default=200.0, ge=1, le=1e6)


def _fractions(rows: int, columns: int) -> list[list[float]]:
    return [[0.0] * columns for _ in range(rows)]


class Meter:
    """Turns one node's counters into a price for each link, and for each class that it holds back."""

    def __init__(self, node: Node, options: MinDelayOptions) -> None:
        links, ports, classes = node.links, len(node.links), len(node.classes)
        self.options, self.one_link = options, node.one_link
        self.transit = [1.0 + link.latency for link in links]
        self.varies = [link.varies for link in links]
        self.speed = [float(link.mean_capacity) for link in links]
        self.price = list(self.transit)
        self.left = [0.0] * ports  # the packets that each link left behind
        self.average, self.use, self.parts = [0.0] * ports, [0.0] * ports, [0.0] * ports
        self.counted = zeros(ports, classes)  # by port and class: the last reading of `sent`
        self.backlog, self.dropped, self.served = [0] * classes, [0] * classes, [0] * classes
        self.held = [0.0] * classes  # the part of each class's backlog that the node is taken to hold back
        self.service = [1.0] * classes  # packets sent per slot while some waited
        self.holding = [0.0] * classes  # the price of being held

    def follow_capacities(self, view: ControlView) -> None:
        for port, capacity in enumerate(view.capacity):
            if self.varies[port]:
                self.speed[port] += (capacity - self.speed[port]) / SERVICE_SLOTS
            elif capacity != self.speed[port]:  # the queues of before say nothing of the new capacity
                self.speed[port], self.average[port] = capacity, 0.0
                self.price[port] = self.transit[port]
            if self.speed[port] < SLOWEST:
                self.price[port] = NO_WAY

    def count_sent(self, view: ControlView, slots: int, history: list[list[float]]) -> None:
        """Adds what was sent since the last reading to `history` and `served`, and finds each link's use."""
        for port, sent in enumerate(view.sent):
            counted, total = self.counted[port], 0
            for k in range(len(counted)):
                if packets := sent[k] - counted[k]:
                    counted[k] = sent[k]
                    history[k][port] += packets
                    self.served[k] += packets
                    total += packets
            self.use[port] = min(1.0, total / (slots * self.speed[port])) if self.speed[port] else 1.0
            self.left[port] = 0.0

    def queued(self, k: int, backlog: int, slots: int, split: list[float]) -> float:
        """Prices the part of a class's backlog that the node holds back, and gives the rest.

        A node holds a class back if packets outstay a whole reading although their links had room. A plain
        forwarder never does, so once is proof: from then on the class is priced by its own rate of service.
        """
        served, before = self.served[k], self.backlog[k]
        self.served[k], self.backlog[k] = 0, backlog
        if before:
            self.service[k] += (served / slots - self.service[k]) * slots / (slots + SERVICE_SLOTS)
            if backlog and served < before and self.had_room(split):
                self.held[k] = 1.0
            else:
                self.held[k] *= self.options.window / (slots + self.options.window)
        self.holding[k] = self.options.wait * self.held[k] * backlog / max(self.service[k], SLOWEST)
        return (1 - self.held[k]) * backlog

    def had_room(self, split: list[float]) -> bool:
        """Whether the node surely could have sent more of a class with this split."""
        for port, use in enumerate(self.use):
            if self.one_link and use and self.speed[port]:
                return False
            if split[port] and (use >= 1 or self.varies[port]):
                return False
        return True

    def lost(self, k: int, dropped: int, slots: int) -> float:
        """Packets lost since the last reading, as the backlog that would be as bad."""
        packets, self.dropped[k] = dropped - self.dropped[k], dropped
        return LOSS * packets / slots

    def blame(self, packets: float, split: list[float]) -> None:
        """Counters do not say which link a packet waits for. The fullest that its class uses is likeliest."""
        whole = 0.0
        for port, part in enumerate(split):
            idle = 1.02 - self.use[port]
            self.parts[port] = part / (idle * idle)
            whole += self.parts[port]
        if whole:
            for port, part in enumerate(self.parts):
                self.left[port] += packets * part / whole

    def reprice(self, slots: int) -> None:
        """Under one-link scheduling a packet waits for the whole node, whose time a slow link uses most."""
        options, work, fastest = self.options, 0.0, 0.0
        for port, speed in enumerate(self.speed):
            if speed >= SLOWEST:
                work += self.left[port] / speed
                fastest = max(fastest, speed)
        for port, speed in enumerate(self.speed):
            if speed < SLOWEST:
                continue
            wait = (work * fastest if self.one_link else self.left[port]) / speed
            self.average[port] += (wait - self.average[port]) * slots / (slots + options.window)
            self.price[port] = self.transit[port] + options.wait * wait + options.average * self.average[port]


class Lanes:
    """The packets of an overlay node, each committed to a link. `waiting` is by port and class."""

    def __init__(self, ports: int, classes: int) -> None:
        self.waiting, self.totals = zeros(ports, classes), [0] * ports
        self.room = [0] * ports  # what each link can still take in this slot
        self.left = [0] * ports  # what each link could not take in this slot

    def deal(self, slot: int, k: int, backlog: int, split: list[float], costs: list[float]) -> None:
        """Commit a class's new packets by its split, along with those whose link now leads nowhere."""
        waiting, totals, fresh = self.waiting, self.totals, backlog
        for port, lane in enumerate(waiting):
            if costs[port] >= NO_WAY:
                totals[port] -= lane[k]
                lane[k] = 0
            fresh -= lane[k]
        while fresh < 0:  # a full buffer dropped packets that were committed
            port, packets = shed(waiting, k, -fresh)
            totals[port] -= packets
            fresh += packets
        if fresh:
            due, given = (rounding_offset(slot + 7 * k, _ROUNDING) + 0.5) / _ROUNDING, 0
            for port, part in enumerate(split):
                due += part * fresh
                packets = min(int(due), fresh) - given
                waiting[port][k] += packets
                totals[port] += packets
                given += packets

    def serve(self, view: ControlView, one_link: bool) -> Offers:
        totals, room, chosen = self.totals, self.room, 0
        for port, capacity in enumerate(view.capacity):
            if totals[port] * capacity > totals[chosen] * view.capacity[chosen]:
                chosen = port
        for port, capacity in enumerate(view.capacity):
            room[port] = capacity if port == chosen or not one_link else 0
            if packets := min(room[port], totals[port]):
                yield from share(view.slot, port, packets, self.waiting[port], totals[port])
                room[port] -= packets
                totals[port] -= packets
            self.left[port] = totals[port]

    def spill(self, port: int, k: int, costs: list[float]) -> Offers:
        """Send packets that a link left behind on links with room, where those cost less."""
        lane, room = self.waiting[port], self.room
        while lane[k]:
            other, best = port, costs[port]
            for each, cost in enumerate(costs):
                if room[each] and cost < best:
                    other, best = each, cost
            if other == port:
                break
            packets = min(lane[k], room[other])
            lane[k] -= packets
            self.totals[port] -= packets
            room[other] -= packets
            yield other, k, packets


class MinDelay(Controller):
    """Prices each link by its queue, and moves traffic little by little to the cheapest way.

    `costs[k][port]` is the link's price plus the cost from its far end. `split[k]` says how the class leaves:
    an overlay node chooses it, and for a tracked node it is learned from `history`, the packets it has sent.
    """

    Options = MinDelayOptions
    tracks = True
    advert_names = ("cost", "handover")

    def start(self) -> None:
        node = self.node
        ports, classes = len(node.links), len(node.classes)
        self.heads = [link.target for link in node.links]
        self.absorbs = [each.destination == node.name for each in node.classes]
        self.meter, self.lanes = Meter(node, self.options), Lanes(ports, classes)
        self.split, self.costs, self.history = (_fractions(classes, ports) for _ in range(3))
        self.on_route, self.routed = zeros(classes, ports), [False] * classes
        self.memory = MEMORY_SLOTS * max([1, *(link.capacity for link in node.links)])
        self.advert = [0] * classes
        self.counted_slots = 0
        self.step = self.options.step / math.sqrt(self.network.poll)  # old prices call for smaller steps

    def routes_changed(self, view: View) -> None:
        """An overlay node starts on the legacy route. A tracked node whose route moved is learned afresh."""
        for k, ports in enumerate(view.next_hops):
            on_route = [int(port in ports) for port in range(len(self.heads))]
            if on_route != self.on_route[k]:
                if not (self.controlled and self.routed[k] and ports):
                    self.split[k] = [each / max(1, len(ports)) for each in on_route]
                self.history[k] = [0.0] * len(on_route)
                self.on_route[k], self.routed[k] = on_route, bool(ports)

    def prepare(self, view: ControlView) -> None:
        meter = self.meter
        meter.follow_capacities(view)
        slots = view.counted_slots - self.counted_slots
        if slots > 0:
            self.counted_slots = view.counted_slots
            self.read(view, slots)
        self.add_up(view)
        for k, costs in enumerate(self.costs):
            if not self.absorbs[k]:
                cost = meter.holding[k] if self.routed[k] else NO_WAY
                for port, part in enumerate(self.split[k]):
                    cost += part * costs[port]
                self.advert[k] = int(UNIT * min(cost, NO_WAY) + 0.5)

    def read(self, view: ControlView, slots: int) -> None:
        """Take in the counters of the last `slots` slots."""
        meter = self.meter
        meter.count_sent(view, slots, self.history)
        for k, split in enumerate(self.split):
            packets = meter.lost(k, view.dropped[k], slots)
            if not self.controlled:
                self.learn(k)
                packets += meter.queued(k, view.backlog[k], slots, split)
            if packets:
                meter.blame(packets, split)
        # Packets that spilled to another link count too, or the spilling would hide its own cause.
        for port, left in enumerate(self.lanes.left):
            meter.left[port] += left
        meter.reprice(slots)

    def learn(self, k: int) -> None:
        """One imagined packet takes the cheapest least-weight link, so that an unused way gets tried."""
        history, costs, split = self.history[k], self.costs[k], self.split[k]
        seen, guess = 1.0, -1
        for port, packets in enumerate(history):
            seen += packets
            if self.on_route[k][port] and (guess < 0 or costs[port] < costs[guess]):
                guess = port
        for port, packets in enumerate(history):
            split[port] = (packets + (port == guess)) / seen
            if seen > self.memory:
                history[port] = packets / 2

    def add_up(self, view: ControlView) -> None:
        for port, head in enumerate(self.heads):
            there, price = view.adverts[head], self.meter.price[port]
            for k, costs in enumerate(self.costs):
                costs[port] = price + there[k] / UNIT

    def decide(self, view: ControlView) -> Offers:  # type: ignore[override]
        if not self.controlled:
            return
        self.add_up(view)
        lanes = self.lanes
        for k, backlog in enumerate(view.backlog):
            if self.routed[k]:
                self.steer(self.split[k], self.costs[k])
            lanes.deal(view.slot, k, backlog, self.split[k], self.costs[k])
        yield from lanes.serve(view, self.node.one_link)
        for port, left in enumerate(lanes.left):
            if left:
                for k, costs in enumerate(self.costs):
                    yield from lanes.spill(port, k, costs)

    def steer(self, split: list[float], costs: list[float]) -> None:
        """Move some of each dearer link's share to the cheapest link."""
        cheapest = 0
        for port, cost in enumerate(costs):
            if cost < costs[cheapest]:
                cheapest = port
        best = costs[cheapest]
        for port, cost in enumerate(costs):
            part = split[port]
            if part and cost > best and best < NO_WAY:
                pace = self.step * min(STEEPEST, (cost - best) / best) * (LINGER + (1 - LINGER) * part)
                moved = part if cost >= NO_WAY else min(part, pace)
                split[port] -= moved
                split[cheapest] += moved

    def explain(self) -> dict[str, Any]:
        ports, prices = range(len(self.heads)), self.meter.price
        beyond = [[cost - price for cost, price in zip(row, prices, strict=True)] for row in self.costs]
        tables = {"neighbour_cost": beyond, "cost": self.costs, "split": self.split}
        by_link = {name: [[round(row[p], 4) for row in rows] for p in ports] for name, rows in tables.items()}
        by_flow = {"cost": [cost / UNIT for cost in self.advert]}
        if not self.controlled:
            by_flow["holding"] = [round(price, 4) for price in self.meter.holding]
        return {"by_link": {"price": [round(p, 4) for p in prices]} | by_link, "by_flow": by_flow}
