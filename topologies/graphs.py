"""Attribute names in graph formats, and networkx graphs as topologies."""

from collections import Counter
from collections.abc import Hashable, Iterable, Mapping
from typing import Any

from topologies.bitrates import Unit, parse_unit, speed_in_label, split_unit, unit_name
from topologies.builder import TopologyBuilder
from topologies.errors import at
from topologies.headings import LOOSE, PACKETS, TRUTH, UNKNOWN, Heading, roles
from topologies.topology import Topology, amount, clean_name

_PREFERRED = ("capacity", "bandwidth", "bw", "weight", "cost", "metric")
_LONGITUDES = ("longitude", "lon", "lng", "long")
_SPEED_LABELS = ("linklabel", "linktype")
_ANY_LABELS = ("label", "xlabel", "linknote", "description")


def _given(attributes: Mapping[str, Any]) -> dict[str, Any]:
    filled = ((key, value) for key, value in attributes.items() if value is not None)
    return {str(key).lower(): value for key, value in filled if not isinstance(value, str) or value}


def _first(given: Mapping[str, Any], *names: str) -> Any:
    return next((given[name] for name in names if name in given), None)


def graph_builder(
    format: str, attributes: Mapping[str, Any], in_title: float | None = None
) -> TopologyBuilder:
    """A builder in the unit that the graph's own attributes give its capacities, as FNSS writes it."""
    stated = (
        value
        for name, value in _given(attributes).items()
        if name.replace("_", "") in ("capacityunit", "bandwidthunit", "speedunit")
    )
    with at("the graph's unit" if format == "networkx" else "line 1: the graph's unit"):
        unit = next((parse_unit(str(text)).size for text in stated), in_title)
    builder = TopologyBuilder(format, unit)
    if unit:
        builder.topology.notes.append(
            f"the unit {unit_name(unit)} was taken from the graph's attributes; a link's own outranks it"
        )
    return builder


def add_node(
    builder: TopologyBuilder,
    key: Hashable,
    attributes: Mapping[str, Any],
    label: object = None,
    drawn: bool = False,
) -> None:
    """`drawn` says that `pos`, `x` and `y` are places in a drawing, and so not on the globe."""
    given, topology = _given(attributes), builder.topology
    position: Any = given.get("pos")
    geographic = False if drawn else None
    if not (hasattr(position, "__len__") and len(position) == 2 and not isinstance(position, str | dict)):
        position = (_first(given, *_LONGITUDES, "x"), _first(given, "latitude", "lat", "y"))
        geographic = True if _first(given, *_LONGITUDES) is not None else geographic
    builder.node(key, _first(given, "name", "label") if label is None else label, *position)
    if builder.name(key) in topology.positions and topology.geographic is not False:
        topology.geographic = geographic
    if str(given.get("type")).lower() == "host":
        topology.hosts.append(builder.name(key))


def add_link(
    builder: TopologyBuilder,
    tail: Hashable,
    head: Hashable,
    attributes: Mapping[str, Any],
    directed: bool | None,
) -> None:
    given = _given(attributes)
    names = [str(key) for key in attributes if str(key).lower() in given]
    names.sort(key=lambda name: (*_PREFERRED, name.lower()).index(name.lower()))
    found = {role: (given[names[n].lower()], heading) for role, (n, heading) in roles(names).items()}
    capacity = label_speed = delay = None
    if "directed" in found:
        directed = TRUTH.get(str(found["directed"][0]).lower(), directed)
    if "linkspeedraw" in given:  # the Topology Zoo's name, always in bit/s
        capacity = builder.in_unit(amount(given["linkspeedraw"], "a capacity"), Unit(1.0), "capacity")
    elif "capacity" in found and str(found["capacity"][0]).lower() not in UNKNOWN:
        value, heading = found["capacity"]
        digits, own = split_unit(str(value))
        if heading.unit == PACKETS:
            builder.topology.in_packets = True
        elif not own and (stated := heading.unit or str(found.get("unit", [""])[0])):
            own = parse_unit(stated)
        builder.note(f"the unit {heading.remark!r} is not known and was ignored", bool(heading.remark))
        capacity = builder.in_unit(amount(digits, "a capacity"), own, "capacity")
    else:
        labels = (name for name in _SPEED_LABELS + _ANY_LABELS if name in given)
        speeds = (speed_in_label(str(given[name]), name in _SPEED_LABELS) for name in labels)
        label_speed = next(filter(None, speeds), None)
    if "delay" in found:
        delay = with_unit(str(found["delay"][0]), found["delay"][1])
    weight = found["weight"][0] if "weight" in found else None
    if weight is not None and found["weight"][1].rank == LOOSE:
        name = clean_name(names[roles(names)["weight"][0]])
        builder.note(f"links' {name!r} was taken as the routing weight; rename it if it is not")
    builder.link(tail, head, capacity, weight, directed=directed, delay=delay, label_speed=label_speed)


def with_unit(value: str, heading: Heading) -> str:
    """A value with its heading's unit, unless it has its own."""
    return value if value[-1:].isalpha() else f"{value} {heading.unit or heading.remark}".strip()


def direction_unless_stated(ends: Iterable[tuple[object, object]]) -> bool | None:
    """For formats whose links run both ways by default: None if every link is listed in both directions."""
    listed = Counter(ends)
    return None if all(listed[head, tail] == count for (tail, head), count in listed.items()) else False


def from_networkx(graph: Any) -> Topology:
    """Nodes go by their keys. Edges may give `capacity` and `weight`, and nodes `pos`."""
    builder = graph_builder("networkx", graph.graph)
    for key, attributes in graph.nodes(data=True):
        with at(f"node {key!r}"):
            add_node(builder, key, attributes, label=key)
    for tail, head, attributes in graph.edges(data=True):
        with at(f"edge {tail!r}, {head!r}"):
            add_link(builder, tail, head, attributes, graph.is_directed())
    return builder.finish()
