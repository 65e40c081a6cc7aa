"""A topology as a file gives it: in the file's own units, with whatever it leaves out left out."""

import math
import unicodedata
from collections import Counter
from collections.abc import Hashable
from dataclasses import dataclass, field

import networkx as nx

from topologies.errors import InputError, some, unknown

MAX_NODES = 10_000
MAX_LINKS = 200_000
# The top is IS-IS's largest metric. Much wider, and a small weight would vanish in a path's rounding error.
WEIGHT_RANGE = (1e-3, 2.0**24)
AMOUNT_RANGE = (1e-100, 1e100)  # so that no sum or ratio overflows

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
        raise InputError(f"{what} must be finite{'' if signed else ' and not negative'}, not {number}")
    if number and not AMOUNT_RANGE[0] <= abs(number) <= AMOUNT_RANGE[1]:
        raise InputError(f"{what} must be 0 or from {AMOUNT_RANGE[0]} to {AMOUNT_RANGE[1]}, not {number}")
    return number


def check_size(nodes: int = 0, links: int = 0) -> None:
    if nodes > MAX_NODES:
        raise InputError(f"more than {MAX_NODES:,} nodes, which is the limit")
    if links > MAX_LINKS:
        raise InputError(f"more than {MAX_LINKS:,} directed links, which is the limit")


def is_printable(text: str) -> bool:
    """The two zero-width joiners count as printable: they are part of Persian and Indic spelling."""
    return text.replace("\u200c", "").replace("\u200d", "").isprintable()


def clean_name(label: object) -> str:
    """One line of printable text."""
    text = unicodedata.normalize("NFC", str(label))
    if not is_printable(text):
        text = "".join(c if is_printable(c) else " " for c in text)
    return " ".join(text.split())


class TopologyBuilder:
    """Collects what a reader finds, and applies the same repairs to every format."""

    def __init__(self, format: str, unit: float | None = None, bit_rates: bool = False) -> None:
        self.topology = Topology(format, unit=unit, bit_rates=bit_rates or unit is not None)
        self._names: dict[Hashable, str] = {}
        self._taken: set[str] = set()
        self._copies: Counter[str] = Counter()
        self._repairs: Counter[str] = Counter()

    def note(self, repair: str, count: int = 1) -> None:
        """Count something that the user should hear of once."""
        self._repairs[repair] += count

    def node(self, key: Hashable, label: object = None, x: object = None, y: object = None) -> None:
        """Declare a node. Links refer to it by `key`; users by its label, made unique."""
        if key in self._names:
            raise InputError(f"node {key!r} is declared twice")
        check_size(nodes=len(self._names) + 1)
        name = base = clean_name("" if label is None else label) or clean_name(key)
        if not name:
            raise InputError("a node has no name")
        while name in self._taken:
            self._copies[base] += 1
            name = f"{base} ({self._copies[base] + 1})"
        self.note("repeated node names were numbered, as in 'London (2)'", name != base)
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
            self.note("self-loops were dropped")
            return
        if not WEIGHT_RANGE[0] <= arc.weight <= WEIGHT_RANGE[1]:
            raise InputError(
                f"a weight must be from {WEIGHT_RANGE[0]} to {WEIGHT_RANGE[1]:,.0f}, not {weight}"
            )
        links = self.topology.links
        pairs = [(source, target)] if directed else [(source, target), (target, source)]
        if twin := links.get(pairs[0]) or links.get(pairs[-1]):
            self.note("parallel links were merged (capacities added, least weight kept)")
            partly_known = (twin.capacity is None) != (arc.capacity is None)
            self.note("merged links count only the capacities that are given", partly_known)
        for pair in pairs:
            arcs = [arc, links[pair]] if pair in links else [arc]
            known = [each.capacity for each in arcs if each.capacity is not None]
            links[pair] = Arc(sum(known) if known else None, min(each.weight for each in arcs))
        check_size(links=len(links))

    def demand(self, source: Hashable, destination: Hashable, value: object) -> None:
        """Add a demand. Repeated pairs add up."""
        pair, rate = (self._name(source), self._name(destination)), amount(value, "a demand")
        if rate and pair[0] == pair[1]:
            self.note("demands from a node to itself were dropped")
        elif rate:
            self.topology.demands[pair] = self.topology.demands.get(pair, 0.0) + rate

    def finish(self) -> Topology:
        topology = self.topology
        if not topology.nodes:
            place = "" if topology.format == "networkx" else "line 1: "
            raise InputError(f"{place}no nodes found; is this a topology or a traffic matrix?")
        topology.notes += [f"{repair}: {count}" for repair, count in self._repairs.items() if count]
        if topology.links and len(parts := topology.parts()) > 1:
            cut_off = some([node for part in parts[1:] for node in part])
            topology.notes.append(f"{len(parts)} disconnected parts; outside the largest: {cut_off}")
        return topology

    def _name(self, key: Hashable) -> str:
        if key not in self._names:
            raise InputError(unknown("node", key, map(str, self._names)))
        return self._names[key]
