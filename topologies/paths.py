"""Least-weight routes, as a converged link-state protocol knows them."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

import networkx as nx
import numpy as np
from numpy.typing import NDArray

from topologies.network import Network

Rates = float | NDArray[np.float64]  # one rate, or one for each matrix of a sequence


@dataclass(frozen=True)
class Routes:
    """Every node's way to one destination."""

    cost: list[float]  # summed link weights; infinite where there is no path
    hops: list[int]  # fewest links; the node count where there is no path
    ports: list[tuple[int, ...]]  # the outgoing links on least-weight paths


def shortest_routes(
    network: Network, destinations: Iterable[int], up: Sequence[bool] | None = None
) -> dict[int, Routes]:
    """Route to each destination over the links that are up and can carry something."""
    count = len(network.nodes)
    usable = [n for n, link in enumerate(network.links) if link.mean_capacity and (up is None or up[n])]
    backwards = nx.DiGraph()
    backwards.add_nodes_from(range(count))
    backwards.add_weighted_edges_from(  # in reverse, so that the lightest of parallel links is kept
        (network.heads[n], network.tails[n], network.links[n].weight) for n in reversed(usable)
    )
    routes = {}
    for destination in sorted(set(destinations)):
        cost = nx.single_source_dijkstra_path_length(backwards, destination)
        hops = nx.single_source_shortest_path_length(backwards, destination)
        ports: list[tuple[int, ...]] = [()] * count
        for n in usable:
            tail, head = network.tails[n], network.heads[n]
            if head not in cost or cost[head] >= cost[tail]:  # the tolerance below must not make a loop
                continue
            # Fractional weights sum with rounding error, which must not split a tie.
            if math.isclose(cost[tail], cost[head] + network.links[n].weight, rel_tol=1e-13):
                ports[tail] += (network.port(n),)
        routes[destination] = Routes(
            [cost.get(node, math.inf) for node in range(count)],
            [hops.get(node, count) for node in range(count)],
            ports,
        )
    return routes


def ecmp_loads(network: Network, demands: Mapping[tuple[str, str], Rates]) -> list[Rates]:
    """The load on each link when every hop splits each demand equally over its next hops."""
    passing: dict[int, list[Rates]] = {}
    for (source, destination), rate in demands.items():
        if network.node(destination) not in passing:
            passing[network.node(destination)] = [0.0] * len(network.nodes)
        passing[network.node(destination)][network.node(source)] += rate
    loads: list[Rates] = [0.0] * len(network.links)
    for target, routes in shortest_routes(network, passing).items():
        through = passing[target]
        for node in sorted(range(len(network.nodes)), key=routes.cost.__getitem__, reverse=True):
            for port in routes.ports[node]:
                link = network.outgoing[node][port]
                share = through[node] / len(routes.ports[node])
                loads[link] += share
                through[network.heads[link]] += share
    return loads


def nearest(network: Network, centres: Iterable[int]) -> dict[int, int]:
    """Map each node to its nearest centre, by hops in either direction; the lowest number wins a tie."""
    owner = {centre: centre for centre in sorted(centres)}
    frontier = list(owner)
    for node in frontier:  # breadth first, so each ring stays sorted by owner
        for neighbour in network.neighbours(node):
            if neighbour not in owner:
                owner[neighbour] = owner[node]
                frontier.append(neighbour)
    return owner
