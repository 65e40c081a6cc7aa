"""Real files, against counts and link loads that others computed."""

import json

import pytest
import topohub
from support import DATA

from topologies import InputError, read_topology
from topologies.network import Link, Network
from topologies.paths import ecmp_loads
from topologies.readers import topohub_names

EXPECTED = json.loads((DATA / "expected.json").read_text())["files"] if DATA.is_dir() else {}
SNDLIB = [name for name in topohub_names() if name.startswith("sndlib/")]

needs_data = pytest.mark.skipif(not EXPECTED, reason="the published files are not in ../shared/data")


@needs_data
@pytest.mark.parametrize("name", EXPECTED or ["absent"])
def test_counts_agree(name):
    topology, expected = read_topology(DATA / name), EXPECTED[name]
    assert len(set(topology.nodes)) == len(topology.nodes) == expected["nodes"]
    assert len(topology.links) == (expected["directed_pairs"] or 0)
    assert len(topology.demands) == expected.get("nonzero_demands", 0)
    assert sum(topology.demands.values()) == pytest.approx(expected.get("demand_total", 0), rel=1e-12)


@needs_data
def test_gaps_in_real_files_are_reported():
    geant = read_topology(DATA / "zoo/Geant2012.gml")
    assert len(geant.without_capacity()) == 2 * (61 - 39)
    assert len(geant.positions) == 40 - 3
    assert "3 disconnected parts" in read_topology(DATA / "rocketfuel/1221.weights.intra").notes[-1]


@needs_data
def test_gml_and_graphml_give_the_same_network():
    gml, graphml = (read_topology(DATA / f"zoo/Abilene.{suffix}") for suffix in ("gml", "graphml"))
    assert (gml.nodes, gml.links, gml.positions) == (graphml.nodes, graphml.links, graphml.positions)


@pytest.mark.slow
def test_every_topohub_network_loads():
    names = topohub_names()
    assert len(names) > 700
    for name in names:
        topology, raw = read_topology(f"topohub:{name}"), topohub.get(name)
        ends = {(edge["source"], edge["target"]) for edge in raw["edges"]}
        pairs = {pair for a, b in ends if a != b for pair in ((a, b), (b, a))}
        assert (len(set(topology.nodes)), len(topology.links)) == (len(raw["nodes"]), len(pairs)), name


@pytest.mark.parametrize("name", SNDLIB)
def test_ecmp_loads_agree_with_topohub(name):
    topology = read_topology(f"topohub:{name}")
    network = Network(topology.nodes, [Link(*pair, (1,)) for pair in topology.links])
    loads = ecmp_loads(network, {(a, b): 1 for a in network.nodes for b in network.nodes if a != b})
    ours = {(k.source, k.target): 100 * x / max(loads) for k, x in zip(network.links, loads, strict=True)}
    theirs = {}
    for edge in topohub.get(name, use_names=True)["edges"]:
        theirs[edge["source"], edge["target"]] = edge["ecmp_fwd"]["uni"]
        theirs[edge["target"], edge["source"]] = edge["ecmp_bwd"]["uni"]
    assert ours == pytest.approx(theirs, abs=0.01)


def test_topohub_name_is_suggested():
    with pytest.raises(InputError, match="did you mean 'sndlib/geant'"):
        read_topology("topohub:sndlib/gaent")


def test_topohub_name_is_not_a_path(tmp_path, samples):
    (tmp_path / "net.json").write_text(samples["net.json"], encoding="utf-8")
    with pytest.raises(InputError, match="unknown topohub network"):
        read_topology(f"topohub:{tmp_path}/net")
