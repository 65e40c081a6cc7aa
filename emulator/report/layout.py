"""Where to draw each node."""

import networkx as nx
import numpy as np

from emulator.results.result import Result

_EVEN_OUT_FROM = 12  # nodes


def positions(result: Result) -> dict[str, tuple[float, float]]:
    """Points in the unit square: by coordinates where the topology gives them, else by a graph layout."""
    graph = nx.Graph()
    graph.add_nodes_from(node["name"] for node in result.nodes)
    graph.add_edges_from((link["from"], link["to"]) for link in result.links)
    known = {node["name"]: np.array(node["position"], float) for node in result.nodes if node["position"]}
    if 2 * len({tuple(point) for point in known.values()}) <= len(graph):
        small = len(graph) <= 300 and nx.is_connected(graph)
        known = nx.kamada_kawai_layout(graph) if small else nx.spring_layout(graph, seed=1)
    extent = np.ptp(list(known.values()), axis=0)
    for index, name in enumerate([name for name in graph if name not in known]):
        around = [known[other] for other in graph[name] if other in known] or list(known.values())
        known[name] = np.mean(around, axis=0) + 0.05 * extent * [np.cos(2.4 * index), np.sin(2.4 * index)]
    columns = [_spread(column) for column in np.array([known[name] for name in graph]).T]
    return {
        name: (round(float(x), 4), round(float(y), 4)) for name, x, y in zip(graph, *columns, strict=True)
    }


def _spread(values: np.ndarray) -> np.ndarray:
    """Ranks are mixed in, which keeps the order but stops one far city from squeezing the rest together."""
    if np.ptp(values) < 1e-9:
        return np.full(len(values), 0.5)
    scaled: np.ndarray = (values - values.min()) / np.ptp(values)
    if len(values) < _EVEN_OUT_FROM:
        return scaled
    ranks = np.unique(scaled.round(6), return_inverse=True)[1]
    return np.asarray(0.25 * scaled + 0.75 * ranks / ranks.max())
