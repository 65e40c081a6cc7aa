"""The network as the emulator sees it: numbered nodes and directed links, in packets per slot."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass

from topologies.errors import InputError, unknown

MAX_PACKETS_PER_SLOT = 1_000_000


@dataclass(frozen=True)
class Link:
    """A directed link. Each slot it has one of `capacities`, drawn with `probabilities`."""

    source: str
    target: str
    capacities: tuple[int, ...]
    probabilities: tuple[float, ...] = (1.0,)
    weight: float = 1.0

    @property
    def capacity(self) -> int:
        """The most that the link ever carries in a slot."""
        return max(self.capacities)

    @property
    def mean_capacity(self) -> float:
        return sum(c * p for c, p in zip(self.capacities, self.probabilities, strict=True))

    @property
    def varies(self) -> bool:
        return len(set(self.capacities)) > 1

    @property
    def name(self) -> str:
        return f"{self.source}->{self.target}"


def natural_key(name: str) -> tuple[list[str], str]:
    """Sort 'r2' before 'r10'."""
    return [part.zfill(20) if part.isdigit() else part for part in re.split(r"([0-9]+)", name)], name


class Network:
    """Nodes are numbered in order of name, and links in order of (tail, head).

    Every tie is broken by these numbers, so the order of lines in a file changes no result.
    A node's outgoing links are consecutive; a link's position among them is its *port*.
    """

    def __init__(
        self,
        nodes: Iterable[str],
        links: Iterable[Link],
        positions: Mapping[str, tuple[float, float]] | None = None,
        one_link: bool = False,
    ) -> None:
        self.nodes = tuple(sorted(set(nodes), key=natural_key))
        self.numbers = {name: number for number, name in enumerate(self.nodes)}
        self.links = tuple(sorted(links, key=lambda link: (self.node(link.source), self.node(link.target))))
        self.positions = dict(positions or {})
        self.one_link = one_link
        self.tails = [self.numbers[link.source] for link in self.links]
        self.heads = [self.numbers[link.target] for link in self.links]
        self.link_numbers = {pair: n for n, pair in enumerate(zip(self.tails, self.heads, strict=True))}
        for number, pair in enumerate(zip(self.tails, self.heads, strict=True)):
            if self.link_numbers[pair] != number:
                raise InputError(f"link {self.links[number].name} is given twice")
        self.outgoing: list[list[int]] = [[] for _ in self.nodes]
        self.incoming: list[list[int]] = [[] for _ in self.nodes]
        for (tail, head), number in self.link_numbers.items():
            self.outgoing[tail].append(number)
            self.incoming[head].append(number)

    def node(self, name: str) -> int:
        if name not in self.numbers:
            raise InputError(unknown("node", name, self.nodes))
        return self.numbers[name]

    def port(self, link: int) -> int:
        return link - self.outgoing[self.tails[link]][0]

    def neighbours(self, node: int) -> list[int]:
        """The nodes joined to this one by a link in either direction."""
        heads = {self.heads[link] for link in self.outgoing[node]}
        return sorted(heads | {self.tails[link] for link in self.incoming[node]})
