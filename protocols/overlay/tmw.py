"""Tracking-MaxWeight: Algorithm 1 of Liang and Modiano (arXiv:1901.01517), one node at a time."""

from collections.abc import Sequence
from typing import Any

from protocols.control import Controller, ControlView
from protocols.rules import Offers, Ranking, changes_nothing, zeros


class Tmw(Controller):
    """Tracking-MaxWeight, as the paper has it.

    `virtual[k]` is the paper's X. `debt[port][k]` is its Y: what a tracked node was imagined to send,
    less what it did send. Y stays 0 at a controlled node. For a variant, override `weight`.
    """

    tracks = transfers = True
    advert_names = ("X", "Y")

    def start(self) -> None:
        node = self.node
        ports, classes = len(node.links), len(node.classes)
        self.heads = [link.target for link in node.links]
        self.absorbs = [k for k, each in enumerate(node.classes) if each.destination == node.name]
        self.virtual = [0] * classes
        self.advert = self.virtual
        self.booked = [0] * classes  # the inflow that X already holds, plus this slot's virtual outflow
        self.forgotten = [0] * classes  # dropped packets that have been taken off X
        self.imagined, self.debt = zeros(ports, classes), zeros(ports, classes)
        self.weights: list[list[Any]] = zeros(ports, classes)
        self.ranking = Ranking(ports)
        self._plain = type(self) is Tmw and changes_nothing(self.weight)  # a subclass may replace it later

    def weight(self, view: ControlView, port: int, k: int, difference: int) -> float:
        """The weight of a class on a link, given `difference`: X here − X at the link's far end − Y."""
        return difference

    def decide(self, view: ControlView) -> Offers:  # type: ignore[override]
        """Offers each link, whole, to its heaviest class, if that weight is positive: the paper's g."""
        ranking, virtual, one_link = self.ranking, self.virtual, self.node.one_link
        ranking.count, plain = 0, self._plain
        for port, capacity in enumerate(view.capacity):
            there, debt, row = view.adverts[self.heads[port]], self.debt[port], self.weights[port]
            best: float = 0
            best_class = 0
            for k in range(len(virtual)):
                difference = virtual[k] - there[k] - debt[k]
                row[k] = weight = difference if plain else self.weight(view, port, k, difference)
                if weight > best:
                    best, best_class = weight, k
            if best and capacity:
                ranking.add(best * capacity if one_link else best, port, best_class)
        # Heaviest first, so that a short queue serves its best link.
        for place in range(min(ranking.count, 1) if one_link else ranking.count):
            port, k = ranking.ports[place], ranking.classes[place]
            capacity = view.capacity[port]
            self.imagine(view, port, k, capacity)
            yield port, k, capacity

    def imagine(self, view: ControlView, port: int, k: int, packets: int) -> None:
        """Move virtual packets over a link."""
        view.transfer(port, k, packets)
        self.booked[k] += packets
        self.imagined[port][k] += packets

    def settle(self, view: ControlView) -> None:
        """X ← [X + a + Σ g_in − Σ g_out]⁺ and Y ← Y + g − f. A destination keeps X = 0."""
        virtual, booked, arrived, received = self.virtual, self.booked, view.arrived, view.received
        for k in range(len(virtual)):  # skipping unchanged classes would cost compiled code more
            inflow = arrived[k] + received[k]
            level = virtual[k] + inflow - booked[k]
            virtual[k], booked[k] = level if level > 0 else 0, inflow
        for k in self.absorbs:
            virtual[k] = 0
        if any(view.dropped):
            for k, dropped in enumerate(view.dropped):
                if dropped != self.forgotten[k]:
                    # X must not sink below the real backlog, or a full queue would never be served again.
                    self.forget(k, min(dropped - self.forgotten[k], max(0, virtual[k] - view.backlog[k])))
        if not self.controlled:
            for port, sent in enumerate(view.sent):
                debt, imagined = self.debt[port], self.imagined[port]
                for k in range(len(debt)):
                    debt[k] = imagined[k] - sent[k]

    def forget(self, k: int, packets: int) -> None:
        """Take the virtual twins of dropped packets off X."""
        self.virtual[k] -= packets
        self.forgotten[k] += packets

    def handover(self) -> Any:
        return () if self.controlled else self.debt

    def take_over(self, advert: Sequence[int], handover: Any) -> None:
        self.virtual[:] = advert
        self.imagined, self.debt = [list(row) for row in handover], [list(row) for row in handover]

    def virtual_totals(self) -> tuple[int, int]:
        owed = 0
        for row in self.debt:
            for packets in row:
                owed += abs(packets)
        return sum(self.virtual), owed

    def explain(self) -> dict[str, Any]:
        reasons = {"weights": self.weights, "X": self.advert}
        return reasons if self.controlled else reasons | {"Y": self.debt}
