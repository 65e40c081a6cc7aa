"""A scenario with every name looked up and every file read."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple, cast

from emulator.scenario.arrivals import Arrivals
from emulator.scenario.schema import Settings
from protocols.contract import Configurable, Protocol
from protocols.control import Controller, Overview
from protocols.registry import Legacy, label
from protocols.surroundings import describe_network
from topologies.network import Network
from topologies.traffic import Traffic


class Document(NamedTuple):
    """A scenario's tables as written, the folder that its paths start from, and its name in errors."""

    tables: Mapping[str, Any]
    folder: Path
    origin: str


class Router(NamedTuple):
    """What a node runs while it is not controlled."""

    protocol: Protocol
    cut_through: bool


class Event(NamedTuple):
    slot: int
    nodes: tuple[int, ...]  # one node, the two ends of a link, or a flow's source and destination
    up: bool | None = None
    links: tuple[int, ...] = ()  # the links that it changes
    capacity: int | None = None
    flow: int | None = None
    rate: float | None = None  # at load 1

    @property
    def wording(self) -> str:
        if self.flow is not None:
            return f"flow rate {self.rate:g}"
        state = [] if self.up is None else ["up" if self.up else "down"]
        capacity = [] if self.capacity is None else [f"capacity {self.capacity}"]
        return " ".join(["link" if self.links else "node", *state, *capacity])


@dataclass(frozen=True, eq=False)
class Scenario:
    """What `load_scenario` returns. Only `name`, `nodes` and `notes` are public API."""

    notes: list[str]  # what was assumed or repaired while loading
    document: Document = field(repr=False)
    settings: Settings = field(repr=False)
    network: Network = field(repr=False)
    traffic: Traffic = field(repr=False)
    arrivals: list[Arrivals] = field(repr=False)  # by flow
    routers: list[Router] = field(repr=False)  # by node
    overlay: frozenset[int] = field(repr=False)
    controller: Configurable = field(repr=False)
    events: list[Event] = field(repr=False)  # in order of slot

    @property
    def name(self) -> str:
        return self.settings.name

    @property
    def nodes(self) -> tuple[str, ...]:
        return self.network.nodes

    @property
    def controller_name(self) -> str:
        return label(self.settings.overlay.controller)

    @property
    def controlled(self) -> frozenset[int]:
        """The nodes that obey the controller."""
        return frozenset() if isinstance(self.controller, Legacy) else self.overlay

    @property
    def run_notes(self) -> list[str]:
        notes, slots = list(self.notes), self.settings.slots
        if not self.overlay and not isinstance(self.controller, Legacy):
            notes.append("overlay.nodes is empty, so every node runs the underlay's protocol")
        if self.settings.overlay.poll > 1 and not getattr(self.controller, "tracks", False):
            notes.append(f"overlay.poll has no effect, as {self.controller_name} tracks no underlay node")
        if late := sum(event.slot >= slots for event in self.events):
            notes.append(f"{late} event(s) come after the last slot, {slots - 1}, and never happen")
        return notes

    def router(self, node: int) -> Router | None:
        """The protocol that the node runs in this scenario; None if a controller decides for it."""
        if node not in self.controlled:
            return self.routers[node]
        plain = isinstance(self.controller, Protocol) and not isinstance(self.controller, Controller)
        return Router(cast(Protocol, self.controller), False) if plain else None

    @cached_property
    def overview(self) -> Overview:
        late = [node for node in range(len(self.nodes)) if (each := self.router(node)) and each.cut_through]
        return describe_network(self.network, self.traffic, self.overlay, late, self.settings.overlay.poll)
