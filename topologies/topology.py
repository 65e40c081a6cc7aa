"""A topology as a file gives it: in the file's own units, with whatever it leaves out left out."""

import math
from collections import Counter
from collections.abc import Hashable
from dataclasses import dataclass, field

import networkx as nx

from topologies.errors import InputError, some, unknown

MAX_NODES = 10_000
MAX_LINKS = 200_000
WEIGHT_RANGE = (1e-3, 1e7)  # wider, and a small weight would vanish in a path's rounding error

Pair = tuple[str, str]


@dataclass(frozen=True)
class Arc:
    capacity: float | None = None
    weight: float = 1.0


@dataclass
class Topology:
    """Nodes, directed links and demands, with `notes` on everything that was merged or is missing.

    `unit` is the size of the file's unit in bit/s, or None if the file names none.
    `bit_rates` is false when plain capacities stand for packets per slot.
    """

    format: str
    nodes: list[str] = field(default_factory=list)
    positions: dict[str, tuple[float, float]] = field(default_factory=dict)
    links: dict[Pair, Arc] = field(default_factory=dict)
    demands: dict[Pair, float] = field(default_factory=dict)
    unit: float | None = None
    bit_rates: bool = False
    notes: list[str] = field(default_factory=list)

    def parts(self) -> list[list[str]]:
        """The connected parts, largest first."""
        graph = nx.Graph(list(self.links))
        graph.add_nodes_from(self.nodes)
        return sorted((sorted(part) for part in nx.connected_components(graph)), key=lambda p: (-len(p), p))

    def without_capacity(self) -> list[Pair]:
        return [pair for pair, arc in self.links.items() if arc.capacity is None]


def amount(value: object, what: str, signed: bool = False) -> float:
    """A finite number, from a number or its text."""
    try:
        number = float(str(value).strip().replace("−", "-"))
    except ValueError:
        raise InputError(f"{what} must be a number, not {str(value)[:40]!r}") from None
    if not math.isfinite(number) or (number < 0 and not signed):
        raise InputError(f"{what} must be finite{'' if signed else ' and not negative'}, not {value}")
    return number


def clean_name(label: object) -> str:
    """One line of printable text."""
    return " ".join("".join(c if c.isprintable() else " " for c in str(label)).split())


class TopologyBuilder:
    """Collects what a reader finds, and applies the same repairs to every format."""

    def __init__(self, format: str, unit: float | None = None, bit_rates: bool = False) -> None:
        self.topology = Topology(format, unit=unit, bit_rates=bit_rates or unit is not None)
        self._names: dict[Hashable, str] = {}
        self._taken: set[str] = set()
        self._repairs: Counter[str] = Counter()

    def node(self, key: Hashable, label: object = None, x: object = None, y: object = None) -> None:
        """Declare a node. Links refer to it by `key`; users by its label, made unique."""
        if key in self._names:
            raise InputError(f"node {key!r} is declared twice")
        if len(self._names) >= MAX_NODES:
            raise InputError(f"more than {MAX_NODES:,} nodes, which is the limit")
        name = base = clean_name("" if label is None else label) or clean_name(key)
        if not name:
            raise InputError("a node has no name")
        copy = 1
        while name in self._taken:
            copy += 1
            name = f"{base} ({copy})"
        self._repairs["repeated node names were numbered, as in 'London (2)'"] += copy > 1
        self._names[key] = name
        self._taken.add(name)
        self.topology.nodes.append(name)
        if x is not None and y is not None:
            self.topology.positions[name] = (amount(x, "a coordinate", True), amount(y, "a coordinate", True))

    def mention(self, *keys: Hashable) -> None:
        """Declare nodes on first sight, for formats without a node list."""
        for key in keys:
            if key not in self._names:
                self.node(key)

    def link(
        self,
        tail: Hashable,
        head: Hashable,
        capacity: object = None,
        weight: object = None,
        *,
        directed: bool,
    ) -> None:
        """Add a link. Parallel links add their capacities and keep the least weight."""
        source, target = self._name(tail), self._name(head)
        arc = Arc(
            None if capacity is None else amount(capacity, "a capacity"),
            1.0 if weight is None else amount(weight, "a weight"),
        )
        if source == target:
            self._repairs["self-loops were dropped"] += 1
            return
        if not WEIGHT_RANGE[0] <= arc.weight <= WEIGHT_RANGE[1]:
            raise InputError(
                f"a weight must be from {WEIGHT_RANGE[0]} to {WEIGHT_RANGE[1]:,.0f}, not {weight}"
            )
        links = self.topology.links
        if twin := links.get((source, target)):
            self._repairs["parallel links were merged (capacities added, least weight kept)"] += 1
            partly_known = (twin.capacity is None) != (arc.capacity is None)
            self._repairs["merged links count only the capacities that are given"] += partly_known
        for pair in [(source, target)] if directed else [(source, target), (target, source)]:
            arcs = [arc, links[pair]] if pair in links else [arc]
            known = [each.capacity for each in arcs if each.capacity is not None]
            links[pair] = Arc(sum(known) if known else None, min(each.weight for each in arcs))
        if len(links) > MAX_LINKS:
            raise InputError(f"more than {MAX_LINKS:,} directed links, which is the limit")

    def demand(self, source: Hashable, destination: Hashable, value: object) -> None:
        """Add a demand. Repeated pairs add up."""
        pair, rate = (self._name(source), self._name(destination)), amount(value, "a demand")
        if rate and pair[0] == pair[1]:
            self._repairs["demands from a node to itself were dropped"] += 1
        elif rate:
            self.topology.demands[pair] = self.topology.demands.get(pair, 0.0) + rate

    def finish(self) -> Topology:
        topology = self.topology
        if not topology.nodes:
            raise InputError("no nodes found; is this a topology or a traffic matrix?")
        topology.notes += [f"{repair}: {count}" for repair, count in self._repairs.items() if count]
        if topology.links and len(parts := topology.parts()) > 1:
            cut_off = some([node for part in parts[1:] for node in part])
            topology.notes.append(f"{len(parts)} disconnected parts; outside the largest: {cut_off}")
        return topology

    def _name(self, key: Hashable) -> str:
        if key not in self._names:
            raise InputError(unknown("node", key, map(str, self._names)))
        return self._names[key]
