"""A scenario with every name looked up and every file read."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

from emulator.scenario.arrivals import Arrivals
from emulator.scenario.schema import Settings
from protocols.contract import Configurable, Protocol
from protocols.registry import Legacy, label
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
    nodes: tuple[int, ...]  # one node, or the two ends of a link
    up: bool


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
        if late := sum(event.slot >= slots for event in self.events):
            notes.append(f"{late} event(s) come after the last slot, {slots - 1}, and never happen")
        return notes

    def router(self, node: int) -> Router | None:
        """What the node runs in this scenario; None if TMW or TUCRL decides for it."""
        if node not in self.controlled:
            return self.routers[node]
        return Router(self.controller, False) if isinstance(self.controller, Protocol) else None
