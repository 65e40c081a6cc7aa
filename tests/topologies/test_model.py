"""The numbered network, its routes and its traffic."""

import itertools
import math

import networkx as nx
import pytest

from topologies import InputError, read_topology
from topologies.demands import by_place, routable, saturating_scale, synthetic
from topologies.network import Link, Network
from topologies.paths import nearest, shortest_routes
from topologies.traffic import Flow, Traffic


def diamond(weights=(1, 1, 1, 1), one_link=False):
    links = zip(("ab", "bd", "ac", "cd"), (10, 10, 10, 4), weights, strict=True)
    return Network("abcd", [Link(*ends, (c,), weight=w) for ends, c, w in links], one_link=one_link)


def test_numbering_ignores_input_order():
    links = [Link("r10", "r2", (1,)), Link("r2", "r10", (1,)), Link("r2", "r1", (1,))]
    for order in itertools.permutations(links):
        network = Network(["r10", "r2", "r1"], order)
        assert [link.name for link in network.links] == ["r2->r1", "r2->r10", "r10->r2"]
        assert [network.port(link) for link in range(3)] == [0, 1, 0]
        assert network.neighbours(0) == [1]


def test_parallel_links_are_numbered_lightest_first():
    network = Network("ab", [Link("a", "b", (5,), weight=2), Link("a", "b", (1,))])
    assert [(link.name, link.capacity) for link in network.links] == [("a->b", 1), ("a->b #2", 5)]


def test_varying_link():
    link = Link("a", "b", (0, 8), (0.25, 0.75))
    assert (link.capacity, link.mean_capacity, link.varies) == (8, 6, True)


def test_next_hops_are_the_first_steps_of_all_shortest_paths():
    topology = read_topology("random:15:4:2")
    links = [Link(*pair, (1,), weight=1 + n % 3) for n, pair in enumerate(topology.links)]
    network = Network(topology.nodes, links)
    graph = nx.DiGraph((link.source, link.target, {"weight": link.weight}) for link in links)
    routes = shortest_routes(network, range(15))
    for source, target in itertools.permutations(range(15), 2):
        paths = nx.all_shortest_paths(graph, network.nodes[source], network.nodes[target], "weight")
        chosen = [network.links[network.outgoing[source][port]] for port in routes[target].ports[source]]
        assert {link.target for link in chosen} == {path[1] for path in paths}


def test_rounding_does_not_split_a_tie():
    assert shortest_routes(diamond((0.1, 0.2, 0.15, 0.15)), [3])[3].ports[0] == (0, 1)


def test_tolerance_makes_no_loop():
    links = [Link(str(n + 1), str(n), (1,), weight=2**24) for n in range(2000)]
    links += [Link("2000", "x", (1,), weight=1e-3), Link("x", "2000", (1,), weight=1e-3)]
    network = Network([*map(str, range(2001)), "x"], links)
    assert shortest_routes(network, [0])[0].ports[2000] == (0,)


def test_routes_avoid_links_that_are_down():
    network = diamond()
    routes = shortest_routes(network, [3], [link.name != "b->d" for link in network.links])[3]
    assert (routes.cost, routes.hops) == ([2, math.inf, 1, 0], [2, 4, 1, 0])
    assert routes.ports == [(1,), (), (0,), ()]


def test_nearest_breaks_ties_by_number():
    assert nearest(diamond(), [2, 1]) == {0: 1, 1: 1, 2: 2, 3: 1}


def test_synthetic_matrices():
    assert synthetic(diamond(), "ab", "bc", gravity=False) == {("a", "b"): 1, ("a", "c"): 1, ("b", "c"): 1}
    assert synthetic(diamond(), "a", "bcd", gravity=True) == {("a", "b"): 200, ("a", "c"): 80}


def test_routable_drops_pairs_without_a_path():
    assert routable(diamond(), {("a", "d"): 1, ("d", "a"): 2}) == {("a", "d"): 1}


def test_saturating_scale():
    assert saturating_scale(diamond(), {("a", "d"): 2}) == 4
    assert saturating_scale(diamond(one_link=True), {("a", "b"): 1, ("a", "c"): 1}) == 5
    with pytest.raises(InputError, match="no demand has a path"):
        saturating_scale(diamond(), {("d", "a"): 1})


def test_repetita_demands_take_the_topology_names(read, samples):
    matrix = read(samples["repetita.demands"])
    assert (
        by_place(matrix, read(samples["repetita.graph"]).nodes).demands
        == read(samples["demands.csv"]).demands
    )
    with pytest.raises(InputError, match="node number 2"):
        by_place(matrix, ["a", "b"])


def test_classes():
    flows = [Flow("x", "a", "d", 2), Flow("y", "a", "c", 2, scaled=False), Flow("z", "b", "d", 2)]
    assert Traffic(flows).class_of == [0, 1, 2]
    assert Traffic(flows, per_destination=True).class_of == [0, 1, 0]
