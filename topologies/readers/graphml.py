"""GraphML, as the Topology Zoo, networkx and yEd write it."""

from topologies.errors import InputError, at
from topologies.graphs import add_link, add_node, graph_builder
from topologies.readers.xmltree import Element
from topologies.topology import Topology


def _drawn(element: Element) -> dict[str, str]:
    """The label and the place that yEd keeps inside a shape."""
    found: dict[str, str] = {}
    for part in (part for data in element.all("data") for shape in data.children for part in shape.children):
        if part.tag in ("nodelabel", "edgelabel") and part.text:
            found.setdefault("label", part.text)
        elif part.tag == "geometry":
            found |= {axis: part.attributes[axis] for axis in "xy" if axis in part.attributes}
    return found


def read(root: Element) -> Topology:
    graphs = list(root.all("graph"))
    if len(graphs) != 1:
        raise InputError(f"{root}: expected one <graph>, found {len(graphs)}")
    keys = list(root.all("key"))
    names = {key.attributes.get("id"): key.attributes.get("attr.name") for key in keys}
    drawings = {key.attributes.get("id") for key in keys if "yfiles.type" in key.attributes}
    defaults = {
        kind: {
            key.attributes.get("attr.name") or key.attributes.get("id", ""): default
            for key in keys
            if key.attributes.get("for", "all") in (kind, "all") and (default := key.value("default"))
        }
        for kind in ("node", "edge")
    }

    def attributes(element: Element) -> dict[str, str]:
        if any(element.all("graph")):
            raise InputError("nested graphs are not supported; ungroup the nodes")
        # Several keys may share a name: networkx writes one for each type that the values have.
        given = ((data.attribute("key"), data.text) for data in element.all("data"))
        return (
            defaults[element.tag]
            | _drawn(element)
            | {names.get(key) or key: value for key, value in given if value or key not in drawings}
        )

    for hyperedge in graphs[0].all("hyperedge"):
        raise InputError(f"{hyperedge}: hyperedges are not supported; use a node and plain edges")
    own = {
        names.get(key := data.attributes.get("key")) or str(key): data.text for data in graphs[0].all("data")
    }
    builder = graph_builder("graphml", own)
    for node in graphs[0].all("node"):
        with at(node):
            add_node(builder, node.attribute("id"), attributes(node), drawn="x" in _drawn(node))
    by_default = graphs[0].attributes.get("edgedefault", "")
    for edge in graphs[0].all("edge"):
        with at(edge):
            stated = edge.attributes.get("directed", by_default).lower()
            directed = stated in ("true", "1", "directed") if stated else None
            add_link(builder, edge.attribute("source"), edge.attribute("target"), attributes(edge), directed)
    return builder.finish()
