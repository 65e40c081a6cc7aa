import networkx as nx
import pytest

from topologies import InputError, read_topology


def graph(name):
    return nx.Graph(list(read_topology(name).links))


@pytest.mark.parametrize(
    ("name", "nodes", "links", "diameter"),
    [("line:5", 5, 4, 4), ("ring:8", 8, 8, 4), ("grid:3x4", 12, 17, 5), ("fat-tree:4", 20, 32, 4)],
)
def test_shapes(name, nodes, links, diameter):
    topology = read_topology(name)
    assert (len(topology.nodes), len(topology.links)) == (nodes, 2 * links)
    assert nx.diameter(graph(name)) == diameter
    assert len(set(topology.positions.values())) == nodes


def test_fat_tree_has_one_path_between_pods_for_each_core():
    assert len(list(nx.all_shortest_paths(graph("fat-tree:6"), "edge1", "edge18"))) == 9


@pytest.mark.parametrize("seed", range(5))
def test_random_is_connected_and_seeded(seed):
    drawn = graph(f"random:30:4:{seed}")
    assert (len(drawn), drawn.number_of_edges(), nx.is_connected(drawn)) == (30, 60, True)
    assert drawn.edges == graph(f"random:30:4:{seed}").edges != graph(f"random:30:4:{seed + 1}").edges


@pytest.mark.parametrize(
    ("name", "cause"),
    [
        ("ring:2", "at least 3"),
        ("grid:3", "grid:ROWSxCOLUMNS"),
        ("grid:0x9", "at least 2"),
        ("fat-tree:3", "even"),
        ("random:4:4", "mean degree"),
        ("line:999999999999", "limits"),
        ("random:9000:100", "limits"),
    ],
)
def test_wrong_arguments(name, cause):
    with pytest.raises(InputError, match=f"{name}: .*{cause}"):
        read_topology(name)
