"""Checks a scenario's tables against each other and assembles the `Scenario`."""

from pathlib import Path

import numpy as np

from emulator.scenario.flows import build_traffic
from emulator.scenario.model import Document, Event, Router, Scenario
from emulator.scenario.network import build_network
from emulator.scenario.schema import EventSettings, NodeSettings, Settings, UnderlaySettings
from protocols.contract import Configurable, Protocol
from protocols.registry import configure, instantiate
from protocols.surroundings import describe_node
from protocols.validation import validate
from topologies.errors import InputError, at
from topologies.network import Network
from topologies.traffic import Traffic

MAX_LANES = 5_000_000  # (links + nodes) × classes, which sets the size of every table


def build(document: Document) -> Scenario:
    with at(document.origin):
        settings, folder = validate(Settings, document.tables), document.folder
        notes: list[str] = []
        built = build_network(settings.network, folder, notes)
        network = built.network
        traffic, arrivals = build_traffic(settings, built, folder, notes)
        if (lanes := (len(network.links) + len(network.nodes)) * len(traffic.classes)) > MAX_LANES:
            raise InputError(
                f"(links + nodes) × classes is {lanes:,}, over the limit of {MAX_LANES:,}; "
                'set network.queues = "per-destination" or list fewer destinations'
            )
        with at("overlay.nodes"):
            overlay = frozenset(map(network.node, settings.overlay.nodes))
        with at("overlay"):
            controller = configure(
                settings.overlay.controller, settings.overlay.options, folder, controller=True
            )
            for node in sorted(overlay):
                _try_out(controller, network, traffic, node)
        routers = _routers(settings.underlay, network, traffic, folder)
        events = [_event(entry, index, network) for index, entry in enumerate(settings.events)]
    events.sort(key=lambda event: event.slot)
    return Scenario(
        notes, document, settings, network, traffic, arrivals, routers, overlay, controller, events
    )


def _routers(underlay: UnderlaySettings, network: Network, traffic: Traffic, folder: Path) -> list[Router]:
    with at("underlay.nodes"):
        for name in underlay.nodes:
            network.node(name)
    with at("underlay"):
        default = configure(underlay.protocol, underlay.options, folder)
    routers = []
    for node, name in enumerate(network.nodes):
        own, protocol = underlay.nodes.get(name, NodeSettings()), default
        with at(f"underlay.nodes.{name}" if name in underlay.nodes else f"underlay, at node {name!r}"):
            if own.protocol is not None or own.options is not None:
                spec = underlay.protocol if own.protocol is None else own.protocol
                inherited = underlay.options if spec == underlay.protocol else {}
                protocol = configure(spec, inherited | (own.options or {}), folder)
            _try_out(protocol, network, traffic, node)
        assert isinstance(protocol, Protocol)
        routers.append(Router(protocol, underlay.cut_through if own.cut_through is None else own.cut_through))
    return routers


def _try_out(configured: Configurable, network: Network, traffic: Traffic, node: int) -> None:
    """Options may name nodes and flows, which only a started protocol can check."""
    if isinstance(configured, Protocol):
        started = instantiate(configured, describe_node(network, traffic, node), np.random.default_rng(0))
        for name in started.watches():
            network.node(name)


def _event(entry: EventSettings, index: int, network: Network) -> Event:
    with at(f"events[{index}]"):
        nodes = tuple(map(network.node, entry.link or [str(entry.node)]))
        if entry.link and nodes not in network.between and nodes[::-1] not in network.between:
            raise InputError(f"no link joins {entry.link[0]!r} and {entry.link[1]!r}")
    return Event(entry.slot, nodes, entry.state == "up")
