"""Backpressure (Tassiulas and Ephremides), and the maximisation that TMW shares with it."""

from typing import Any

from protocols.contract import Protocol, View
from protocols.rules import Array, put, rank, rule, zeros


@rule
def max_weight(
    own: Array,
    queues: Array,
    heads: Array,
    penalty: Array,
    capacity: Array,
    one_link: bool,
    skip_empty: bool,
    weights: Array,
    scores: Array,
    picks: Array,
    offers: Array,
) -> None:
    """Offer each link, whole, to its class of largest weight: own − neighbour's − penalty.

    Nothing is offered at weight ≤ 0. Under one-link only the largest capacity × weight is. Ties go
    to the first class and port. Offers come heaviest first, so a short queue serves its best link.
    """
    classes = len(own)
    found = 0
    for port in range(len(capacity)):
        there, against, row = queues[heads[port]], penalty[port], weights[port]
        best, best_class = 0, 0
        for k in range(classes):
            row[k] = weight = own[k] - there[k] - against[k]
            if weight > best and (own[k] > 0 or not skip_empty):
                best, best_class = weight, k
        if best and capacity[port]:
            score = best * capacity[port] if one_link else best
            found = rank(scores, picks, found, score, port * classes + best_class)
    for place in range(min(found, 1) if one_link else found):
        port = picks[place] // classes
        put(offers, (port, picks[place] - port * classes, capacity[port]))


class Backpressure(Protocol):
    """Sends where the backlog difference to a neighbour is largest."""

    def start(self) -> None:
        ports, classes = len(self.node.links), len(self.node.classes)
        self.heads = [link.target for link in self.node.links]
        self.penalty, self.weights = zeros(ports, classes), zeros(ports, classes)
        self.scores, self.picks = [0] * ports, [0] * ports

    def watches(self) -> list[str]:
        return self.heads

    def decide(self, view: View) -> list[tuple[int, int, int]]:
        offers: list[tuple[int, int, int]] = []
        max_weight(
            view.backlog,
            view.queues,
            self.heads,
            self.penalty,
            view.capacity,
            self.node.one_link,
            True,
            self.weights,
            self.scores,
            self.picks,
            offers,
        )
        return offers

    def explain(self) -> dict[str, Any]:
        return {"weights": self.weights}
