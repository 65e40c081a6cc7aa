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


def build_network(settings: NetworkSettings, folder: Path, notes: list[str]) -> BuiltNetwork:
    with at("network.topology"):
        topology = _topology(settings.topology, folder, settings.encoding)
        quantised = quantise(topology, settings.unit)
    notes += topology.notes
    if quantised.error > _EXACT:
        notes.append(quantised.describe(topology))
    capacities = {pair: _fixed(packets) for pair, packets in quantised.capacities.items()}
    weights = {pair: arc.weight for pair, arc in topology.links.items()}
    _add_inline_links(settings, topology, capacities, weights)
    if not weights:
        raise InputError("network: there are no links; give links = [...] or a topology that has some")

    missing = [f"{source}->{target}" for source, target in weights if (source, target) not in capacities]
    if missing and settings.capacity is None:
        notes.append(
            f"{len(missing)} links give no capacity ({some(missing, 3)}) and are taken to carry "
            f"{ASSUMED_CAPACITY} packets per slot; set network.capacity to choose"
        )
    default = settings.capacity or _fixed(ASSUMED_CAPACITY)
    links = [_link(pair, capacities.get(pair, default), weight) for pair, weight in weights.items()]
    nodes = {*topology.nodes, *settings.nodes, *(name for pair in weights for name in pair)}
    if len(nodes) > MAX_NODES:
        raise InputError(f"network: {len(nodes):,} nodes are more than the limit of {MAX_NODES:,}")
    if strangers := sorted(set(settings.positions) - nodes):
        raise InputError(f"network.positions: {unknown('node', strangers[0], sorted(nodes))}")
    positions = topology.positions | {name: (x, y) for name, (x, y) in settings.positions.items()}
    network = Network(nodes, links, positions, one_link=settings.scheduling == "one-link")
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
    capacities: dict[Pair, CapacitySettings],
    weights: dict[Pair, float],
) -> None:
    given: set[Pair] = set()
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
                    raise InputError(f"the link {pair[0]}->{pair[1]} is given twice")
                given.add(pair)
                weights[pair] = link.weight or weights.get(pair, 1.0)
                if link.capacity:
                    capacities[pair] = link.capacity


def _fixed(packets: int) -> CapacitySettings:
    return CapacitySettings(values=[packets], probabilities=[1.0])


def _link(pair: Pair, capacity: CapacitySettings, weight: float) -> Link:
    possible = [state for state in zip(capacity.values, capacity.probabilities, strict=True) if state[1]]
    values, probabilities = zip(*possible, strict=True)
    return Link(*pair, values, probabilities, weight)
