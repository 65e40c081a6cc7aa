"""Node-link JSON, as networkx, D3 and topohub write it."""

import json
from typing import Any

from topologies.errors import InputError, at
from topologies.graphs import add_link, add_node
from topologies.readers.text import check_nesting
from topologies.topology import Topology, TopologyBuilder


def _table(value: Any, fold: bool = True) -> dict[str, Any]:
    if not isinstance(value, dict):
        raise InputError("expected a JSON object")
    return {key.lower(): item for key, item in value.items()} if fold else value


def read(text: str) -> Topology:
    check_nesting(text)
    try:
        parsed = json.loads(text)
    except ValueError as error:
        line = getattr(error, "lineno", 1)
        raise InputError(f"line {line}: broken or cut-off JSON ({getattr(error, 'msg', error)})") from None
    document = _table(parsed) if isinstance(parsed, dict) else {}
    edges = "edges" if "edges" in document else "links"
    if not isinstance(document.get("nodes"), list) or not isinstance(document.get(edges), list):
        raise InputError('line 1: node-link JSON needs a list of "nodes" and a list of "edges" or "links"')
    builder = TopologyBuilder("node-link")
    for index, entry in enumerate(document["nodes"]):
        with at(f"nodes[{index}]"):
            node = _table(entry)
            # Keys are text because topohub numbers its nodes but keys its demands by string.
            add_node(builder, str(node.get("id", index)), node)
    directed = str(document.get("directed")).lower() in ("true", "1")
    for index, entry in enumerate(document[edges]):
        with at(f"{edges}[{index}]"):
            edge = _table(entry)
            if "source" not in edge or "target" not in edge:
                raise InputError("a link needs a source and a target")
            add_link(builder, str(edge["source"]), str(edge["target"]), edge, directed)
    with at("graph.demands"):
        for source, row in _table(
            _table(document.get("graph") or {}).get("demands") or {}, fold=False
        ).items():
            for destination, value in _table(row, fold=False).items():
                builder.demand(source, destination, value)
    return builder.finish()
