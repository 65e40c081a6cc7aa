"""Randomized routing and scheduling, blind to queue lengths."""

import itertools
from collections import defaultdict
from typing import Any, Self

from pydantic import Field, model_validator

from protocols.contract import Options, Protocol, Service, View
from protocols.rules import Array, put, rule, share
from protocols.validation import Name, check_probabilities

NONE = -1  # as a port, idle; as a class, all classes


@rule
def serve_at_random(
    slot: int,
    backlog: Array,
    capacity: Array,
    bounds: Array,
    ports: Array,
    classes: Array,
    draw: float,
    scratch: Array,
    offers: Array,
) -> int:
    """Serve the choice whose span of cumulative probability holds `draw`. Returns its index."""
    choice = 0
    while choice < len(bounds) - 1 and draw >= bounds[choice]:
        choice += 1
    port = ports[choice]
    if port == NONE or not capacity[port]:
        return choice
    if classes[choice] != NONE:
        put(offers, (port, classes[choice], capacity[port]))
        return choice
    total = 0
    for k in range(len(backlog)):
        scratch[k] = backlog[k]
        total += backlog[k]
    if total:
        share(slot, port, min(total, capacity[port]), scratch, total, offers)
    return choice


class Choice(Options):
    probability: float = Field(ge=0, le=1)
    to: Name | None = None
    flow: Name | None = None

    @model_validator(mode="after")
    def _flow_has_link(self) -> Self:
        if self.flow is not None and self.to is None:
            raise ValueError("a choice with a flow also needs 'to'; leave both out to idle")
        return self


class RandomizedOptions(Options):
    choices: list[Choice] | None = None

    @model_validator(mode="after")
    def _sums_to_one(self) -> Self:
        if self.choices is not None:
            check_probabilities(choice.probability for choice in self.choices)
        return self


class Randomized(Protocol):
    """Each slot, draws a next hop (and perhaps a class) or idles. By default, any link with equal odds."""

    Options = RandomizedOptions

    def start(self) -> None:
        node = self.node
        uniform = [Choice(probability=1 / len(node.links), to=link.target) for link in node.links]
        choices = self.options.choices or uniform or [Choice(probability=1.0)]
        self.probabilities = [choice.probability for choice in choices]
        self.bounds = list(itertools.accumulate(self.probabilities))
        self.ports = [NONE if choice.to is None else node.port(choice.to) for choice in choices]
        self.classes = [
            NONE if choice.flow is None else node.traffic_class(choice.flow) for choice in choices
        ]
        self.scratch = [0] * len(node.classes)

    def decide(self, view: View) -> list[tuple[int, int, int]]:
        offers: list[tuple[int, int, int]] = []
        self.choice = serve_at_random(
            view.slot,
            view.backlog,
            view.capacity,
            self.bounds,
            self.ports,
            self.classes,
            self.rng.random(),
            self.scratch,
            offers,
        )
        return offers

    def explain(self) -> dict[str, Any]:
        return {"drawn_choice": self.choice, "probability": self.probabilities[self.choice]}

    def service(self, view: View) -> Service:
        links, classes = self.node.links, range(len(self.node.classes))
        serving = [
            c for c in zip(self.ports, self.classes, self.probabilities, strict=True) if c[0] != NONE and c[2]
        ]
        limits: dict[tuple[int, int | None], float] = defaultdict(float)
        limits.update(dict.fromkeys(itertools.product(range(len(links)), classes), 0.0))
        for port, served, probability in serving:
            for k in [None, *classes] if served == NONE else [None, served]:
                limits[port, k] += probability
        # Packets split as the odds do only if every choice would take the same number of them.
        used = [links[port] for port in {port for port, _, _ in serving}]
        alike = len(used) == 1 or (
            len({link.capacity for link in used}) == 1 and not any(u.varies for u in used)
        )
        if serving and (not alike or len({served == NONE for _, served, _ in serving}) > 1):
            return Service(limits=limits, exact=False)
        split = {}
        for k in classes:
            odds = {port: limits[port, k] for port in range(len(links)) if limits[port, k]}
            split[k] = {port: value / sum(odds.values()) for port, value in odds.items()}
        return Service(split, limits)
