"""GraphML, as the Topology Zoo and networkx write it."""

from topologies.errors import InputError, at
from topologies.graphs import add_link, add_node
from topologies.readers.xmltree import Element
from topologies.topology import Topology, TopologyBuilder


def read(root: Element) -> Topology:
    graphs = list(root.all("graph"))
    if len(graphs) != 1:
        raise InputError(f"line {root.line}: expected one <graph>, found {len(graphs)}")
    keys = {key.attributes.get("id", ""): key for key in root.all("key")}

    def attributes(element: Element) -> dict[str, str | None]:
        values = {
            name: key.value("default")
            for name, key in keys.items()
            if key.attributes.get("for", "all") in (element.tag, "all")
        }
        values |= {data.attribute("key"): data.text for data in element.all("data")}
        return {
            keys[key].attributes.get("attr.name", key) if key in keys else key: values[key] for key in values
        }

    builder = TopologyBuilder("graphml")
    for node in graphs[0].all("node"):
        with at(f"line {node.line}"):
            add_node(builder, node.attribute("id"), attributes(node))
    by_default = str(graphs[0].attributes.get("edgedefault", "").lower() == "directed")
    for edge in graphs[0].all("edge"):
        with at(f"line {edge.line}"):
            directed = edge.attributes.get("directed", by_default).lower() in ("true", "1")
            add_link(builder, edge.attribute("source"), edge.attribute("target"), attributes(edge), directed)
    return builder.finish()
