"""Attribute names in graph formats, and networkx graphs as topologies."""

from collections.abc import Hashable, Mapping
from typing import Any

from topologies.errors import InputError, at
from topologies.topology import Topology, TopologyBuilder


def _first(attributes: Mapping[str, Any], *names: str) -> Any:
    folded = {str(key).lower(): value for key, value in attributes.items()}
    return next((folded[name] for name in names if folded.get(name) not in (None, "")), None)


def add_node(
    builder: TopologyBuilder, key: Hashable, attributes: Mapping[str, Any], label: object = None
) -> None:
    position = _first(attributes, "pos")
    if not (hasattr(position, "__len__") and len(position) == 2 and not isinstance(position, str | dict)):
        position = (_first(attributes, "longitude", "lon", "x"), _first(attributes, "latitude", "lat", "y"))
    builder.node(key, _first(attributes, "name", "label") if label is None else label, *position)


def add_link(
    builder: TopologyBuilder, tail: Hashable, head: Hashable, attributes: Mapping[str, Any], directed: bool
) -> None:
    topology = builder.topology
    speed, capacity = _first(attributes, "linkspeedraw"), _first(attributes, "capacity", "bandwidth", "bw")
    if speed is not None and not topology.bit_rates:  # the Topology Zoo's name, always in bit/s
        if any(arc.capacity is not None for arc in topology.links.values()):
            raise InputError("some links give LinkSpeedRaw and others a plain capacity; use one of the two")
        topology.unit, topology.bit_rates = 1.0, True
    if speed is None and capacity is not None and topology.bit_rates:
        raise InputError("some links give LinkSpeedRaw and others a plain capacity; use one of the two")
    weight = _first(attributes, "weight", "cost", "metric")
    builder.link(tail, head, capacity if speed is None else speed, weight, directed=directed)


def from_networkx(graph: Any) -> Topology:
    """Nodes go by their keys. Edges may give `capacity` and `weight`, and nodes `pos`."""
    builder = TopologyBuilder("networkx")
    for key, attributes in graph.nodes(data=True):
        with at(f"node {key!r}"):
            add_node(builder, key, attributes, label=key)
    for tail, head, attributes in graph.edges(data=True):
        with at(f"edge {tail!r}, {head!r}"):
            add_link(builder, tail, head, attributes, graph.is_directed())
    return builder.finish()
