"""Where to draw each node and its name."""

import networkx as nx
import numpy as np

from emulator.results.result import Result

LONGEST_LABEL = 14  # characters
_EVEN_OUT_FROM, _MOST_LABELS, _MOST_SEPARATED = 12, 45, 600  # nodes
_SIDES = [(0, 1), (0, -1), (1, 0), (-1, 0), (0.7, 1), (-0.7, 1), (0.7, -1), (-0.7, -1)]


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
    points = _separate(np.array(columns).T).round(4).tolist()
    return {name: (x, y) for name, (x, y) in zip(graph, points, strict=True)}


def _separate(points: np.ndarray) -> np.ndarray:
    """Push apart the nodes that would hide each other."""
    room = 0.72 / np.sqrt(max(len(points), 16))
    turns = 2.4 * np.arange(len(points))
    points += 1e-5 * np.array([np.cos(turns), np.sin(turns)]).T  # so that twins part
    for _ in range(60 if len(points) <= _MOST_SEPARATED else 0):
        apart = points[:, None] - points
        distance = np.linalg.norm(apart, axis=2, keepdims=True) + 1e-12
        points = (points + 0.3 * (apart / distance * (room - distance).clip(0)).sum(axis=1)).clip(0, 1)
    return points


def label_size(nodes: int) -> float:
    """The height of a node's name, as a share of the unit square."""
    return 0.04 if nodes < 12 else 0.035 if nodes < 30 else 0.028


def label_positions(points: dict[str, tuple[float, float]]) -> dict[str, tuple[float, float]]:
    """Each name goes on the side of its node where it covers least. A large network gets no names."""
    taken = [(x, y, 0.022, 0.022) for x, y in points.values()]  # centres and half sizes

    def covered(box: tuple[float, float, float, float]) -> float:
        overlaps = (
            max(0, box[2] + width - abs(box[0] - x)) * max(0, box[3] + height - abs(box[1] - y))
            for x, y, width, height in taken
        )
        return sum(overlaps) + max(0, abs(box[0] - 0.5) + box[2] - 0.6)

    size, labels = label_size(len(points)), {}
    for name, (x, y) in points.items() if len(points) <= _MOST_LABELS else ():
        width, height = 0.29 * size * min(len(name), LONGEST_LABEL), 0.55 * size
        boxes = [(x + dx * (width + 0.032), y + dy * (height + 0.03), width, height) for dx, dy in _SIDES]
        taken.append(min(boxes, key=covered))
        labels[name] = taken[-1][:2]
    return labels


def _spread(values: np.ndarray) -> np.ndarray:
    """Ranks are mixed in, which keeps the order but stops one far city from squeezing the rest together."""
    if np.ptp(values) < 1e-9:
        return np.full(len(values), 0.5)
    scaled: np.ndarray = (values - values.min()) / np.ptp(values)
    if len(values) < _EVEN_OUT_FROM:
        return scaled
    ranks = np.unique(scaled.round(6), return_inverse=True)[1]
    return np.asarray(0.25 * scaled + 0.75 * ranks / ranks.max())
