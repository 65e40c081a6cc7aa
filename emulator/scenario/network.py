"""The [network] table: a topology, inline links, or a topology with some links changed."""

from pathlib import Path
from typing import Any, NamedTuple

import networkx as nx

from emulator.scenario.schema import CapacitySettings, NetworkSettings
from topologies.errors import InputError, at, some, unknown
from topologies.graphs import from_networkx
from topologies.network import Link, Network
from topologies.readers import is_file, read_topology
from topologies.topology import MAX_NODES, Pair, Topology
from topologies.units import quantise

ASSUMED_CAPACITY = 20
_EXACT = 1e-9


class BuiltNetwork(NamedTuple):
    network: Network
    topology: Topology
    unit: float | None  # one packet per slot in the topology's unit, if it gives capacities


class _Draft(NamedTuple):
    capacity: CapacitySettings | None = None
    weight: float = 1.0
    latency: int | None = None


def build_network(settings: NetworkSettings, folder: Path, notes: list[str]) -> BuiltNetwork:
    with at("network.topology"):
        topology = _topology(settings.topology, folder, settings.encoding)
        quantised = quantise(topology, settings.unit)
    notes += topology.notes
    if quantised.error > _EXACT:
        notes.append(quantised.describe(topology))
    drafts = {
        pair: [
            _Draft(_fixed(quantised.capacities[pair]) if pair in quantised.capacities else None, arc.weight)
        ]
        for pair, arc in topology.links.items()
    }
    _add_inline_links(settings, topology, drafts, notes)
    if not drafts:
        raise InputError("network: there are no links; give links = [...] or a topology that has some")

    missing = [f"{a}->{b}" for (a, b), members in drafts.items() for draft in members if not draft.capacity]
    if missing and settings.capacity is None:
        notes.append(
            f"{len(missing)} links give no capacity ({some(missing, 3)}) and are taken to carry "
            f"{ASSUMED_CAPACITY} packets per slot; set network.capacity to choose"
        )
    default = settings.capacity or _fixed(ASSUMED_CAPACITY)
    latency = 0 if isinstance(settings.latency, str) else settings.latency
    links = [_link(pair, draft, default, latency) for pair, members in drafts.items() for draft in members]
    nodes = {*topology.nodes, *settings.nodes, *(name for pair in drafts for name in pair)}
    if len(nodes) > MAX_NODES:
        raise InputError(f"network: {len(nodes):,} nodes are more than the limit of {MAX_NODES:,}")
    for key in ("positions", "buffers"):
        if strangers := sorted(set(getattr(settings, key)) - nodes):
            raise InputError(f"network.{key}: {unknown('node', strangers[0], sorted(nodes))}")
    buffers = (dict.fromkeys(nodes, settings.buffer) if settings.buffer else {}) | settings.buffers
    positions = topology.positions | {name: (x, y) for name, (x, y) in settings.positions.items()}
    network = Network(nodes, links, positions, settings.scheduling == "one-link", buffers)
    return BuiltNetwork(network, topology, quantised.unit)


def _topology(source: Any, folder: Path, encoding: str | None) -> Topology:
    if source is None:
        return Topology("inline")
    if isinstance(source, Topology):
        return source
    if isinstance(source, nx.Graph):
        return from_networkx(source)
    if not isinstance(source, str | Path):
        raise InputError(f"should be a file's path, a generator or 'topohub:NAME', not {source!r}")
    return read_topology(folder / source if is_file(source) else source, encoding)


def _add_inline_links(
    settings: NetworkSettings,
    topology: Topology,
    drafts: dict[Pair, list[_Draft]],
    notes: list[str],
) -> None:
    given: set[Pair] = set()
    repeated = []
    known = {*topology.nodes, *settings.nodes}
    for index, link in enumerate(settings.links):
        with at(f"network.links[{index}]"):
            ends = (link.source, link.target)
            if link.source == link.target:
                raise InputError("a link cannot lead from a node to itself")
            if topology.nodes and (strangers := [name for name in ends if name not in known]):
                raise InputError(
                    f"{unknown('node', strangers[0], sorted(known))} (new ones go in network.nodes)"
                )
            for pair in [ends, (link.target, link.source)] if link.both_ways else [ends]:
                if pair in given:
                    repeated.append(f"{pair[0]}->{pair[1]}")
                    drafts[pair].append(_Draft(link.capacity, link.weight or 1.0, link.latency))
                    continue
                given.add(pair)
                drafts[pair] = [
                    _Draft(link.capacity or old.capacity, link.weight or old.weight, link.latency)
                    for old in drafts.get(pair, [_Draft()])
                ]
    if repeated and "parallel" not in settings.model_fields_set:
        notes.append(
            f"network.links gives {some(repeated, 3)} again, which adds a parallel link; "
            'network.parallel = "bundle" merges them, and "separate" confirms this reading'
        )


def _fixed(packets: int) -> CapacitySettings:
    return CapacitySettings(values=[packets], probabilities=[1.0])


def _link(pair: Pair, draft: _Draft, default: CapacitySettings, latency: int) -> Link:
    capacity = draft.capacity or default
    possible = [state for state in zip(capacity.values, capacity.probabilities, strict=True) if state[1]]
    values, probabilities = zip(*possible, strict=True)
    return Link(
        *pair, values, probabilities, draft.weight, latency if draft.latency is None else draft.latency
    )
