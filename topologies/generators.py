"""Regular and random topologies, named like "ring:8" or "random:30:4:1"."""

import itertools
import math
import re
from collections.abc import Callable

import networkx as nx
import numpy as np

from topologies.errors import InputError
from topologies.graphs import from_networkx
from topologies.topology import MAX_LINKS, MAX_NODES, Topology


def _check(nodes: int, links: int, least: int) -> None:
    if nodes < least:
        raise InputError(f"needs at least {least} nodes")
    if nodes > MAX_NODES or 2 * links > MAX_LINKS:
        raise InputError(f"the limits are {MAX_NODES:,} nodes and {MAX_LINKS:,} directed links")


def line(nodes: int) -> nx.Graph:
    _check(nodes, nodes, 2)
    graph = nx.path_graph(range(1, nodes + 1))
    nx.set_node_attributes(graph, {node: (node, 0) for node in graph}, "pos")
    return graph


def ring(nodes: int) -> nx.Graph:
    _check(nodes, nodes, 3)
    graph = nx.cycle_graph(range(1, nodes + 1))
    turn = 2 * math.pi / nodes
    nx.set_node_attributes(graph, {n: (math.sin(n * turn), math.cos(n * turn)) for n in graph}, "pos")
    return graph


def grid(rows: int, columns: int) -> nx.Graph:
    _check(rows * columns, 2 * rows * columns, 2)
    graph = nx.grid_2d_graph(range(1, rows + 1), range(1, columns + 1))
    nx.set_node_attributes(graph, {(row, column): (column, -row) for row, column in graph}, "pos")
    return nx.relabel_nodes(graph, {(row, column): f"r{row}c{column}" for row, column in graph})


def fat_tree(ports: int) -> nx.Graph:
    """The switches of a k-ary fat-tree; hosts are left out."""
    if ports % 2 or not ports:
        raise InputError("a fat-tree needs an even number of ports")
    half = ports // 2
    _check(ports * ports + half * half, ports * ports * half, 2)
    graph = nx.Graph()
    for core in range(half * half):
        graph.add_node(f"core{core + 1}", pos=(2 * core + 0.5, 2 * half))
    for pod, upper in itertools.product(range(ports), range(half)):
        place = pod * half + upper
        graph.add_node(f"agg{place + 1}", pos=(place, half))
        graph.add_node(f"edge{place + 1}", pos=(place, 0))
        for other in range(half):
            graph.add_edge(f"agg{place + 1}", f"edge{pod * half + other + 1}")
            graph.add_edge(f"agg{place + 1}", f"core{upper * half + other + 1}")
    return graph


def random_connected(nodes: int, degree: int = 3, seed: int = 1) -> nx.Graph:
    """A random tree, then random links up to the mean degree."""
    wanted = nodes * degree // 2
    _check(nodes, wanted, 2)
    if degree >= nodes:
        raise InputError("the mean degree must be less than the node count")
    rng = np.random.default_rng(seed)
    graph = nx.Graph((node, int(rng.integers(1, node))) for node in range(2, nodes + 1))
    links = nodes - 1
    while links < wanted:
        tail, head = rng.integers(1, nodes + 1, 2).tolist()
        if tail != head and not graph.has_edge(tail, head):
            graph.add_edge(tail, head)
            links += 1
    return graph


GENERATORS: dict[str, tuple[Callable[..., nx.Graph], str, str]] = {
    "line": (line, r"#", "line:NODES"),
    "ring": (ring, r"#", "ring:NODES"),
    "grid": (grid, r"#x#", "grid:ROWSxCOLUMNS"),
    "fat-tree": (fat_tree, r"#", "fat-tree:PORTS"),
    "random": (random_connected, r"#(?::#)?(?::#)?", "random:NODES[:DEGREE[:SEED]]"),
}


def generate(kind: str, arguments: str) -> Topology:
    generator, pattern, usage = GENERATORS[kind]
    match = re.fullmatch(pattern.replace("#", "([0-9]{1,18})"), arguments)
    if not match:
        raise InputError(f"write it as {usage}")
    topology = from_networkx(generator(*(int(group) for group in match.groups() if group)))
    topology.format = "generated"
    topology.geographic = False
    return topology
