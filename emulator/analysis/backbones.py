"""The benchmark's cases: real backbones with random capacities, weights, flows and overlays."""

import itertools
from collections.abc import Iterator
from typing import Any

import numpy as np

from emulator.analysis.demands import largest_load, mean_demands
from emulator.analysis.program import FlowProgram, service_table
from emulator.analysis.solver import Clock
from emulator.engines.inputs import stream
from emulator.scenario.loading import load_scenario
from topologies.readers import read_topology

NETWORKS = (
    "sndlib/polska",
    "topozoo/AttMpls",
    "sndlib/nobel-eu",
    "topozoo/Abilene",
    "sndlib/geant",
    "topozoo/Geant2012",
    "sndlib/atlanta",
    "topozoo/Internetmci",
    "sndlib/janos-us-ca",
    "topozoo/Sprint",
    "sndlib/france",
    "topozoo/Bics",
    "sndlib/nobel-us",
    "topozoo/Ibm",
    "sndlib/cost266",
    "topozoo/Xspedius",
)
CASES = 3 * len(NETWORKS)
_OVERLAY_SHARE, _OVERLAY_DRAWS = 0.3, 6

Tables = dict[str, Any]


def backbone_cases(seed: int = 1, cases: int = CASES) -> Iterator[Tables]:
    """Scenarios as dicts, in which load 1 is the overlay's capacity. Fewer cases are the first of more."""
    return (backbone_case(seed, number) for number in range(1, cases + 1))


def backbone_case(seed: int, number: int) -> Tables:
    """Any 48 cases in a row give each network each of the three amounts of traffic once."""
    rng, name = stream(seed, "backbone", str(number)), NETWORKS[(number - 1) % len(NETWORKS)]
    topology = read_topology(f"topohub:{name}")
    nodes, edges = sorted(topology.nodes), sorted({(min(pair), max(pair)) for pair in topology.links})
    capacities = rng.choice([10, 20, 40] if rng.integers(2) else [20], len(edges))
    weights = rng.choice([1, 1, 2, 3] if rng.integers(2) else [1], len(edges))
    links = [
        {"from": a, "to": b, "capacity": capacity, "weight": weight, "both_ways": True}
        for (a, b), capacity, weight in zip(edges, capacities.tolist(), weights.tolist(), strict=True)
    ]
    inner = [node for node in nodes if sum(node in edge for edge in edges) > 1]
    pairs = list(itertools.permutations(inner, 2))
    count = (4, len(nodes), 3 * len(nodes))[(number - 1) % 3]
    flows: list[Tables] = [
        {"source": pairs[pair][0], "destination": pairs[pair][1], "rate": float(rng.lognormal(0, 1))}
        for pair in np.sort(rng.permutation(len(pairs))[:count])
    ]
    tables: Tables = {
        "name": f"{name.split('/')[1]}-{seed}-{number}",
        "seed": int(rng.integers(2**31)),
        "network": {"topology": f"topohub:{name}", "queues": "per-destination", "links": links},
        "flows": flows,
        "underlay": {"protocol": "ecmp" if rng.integers(2) else "ospf"},
    }
    overlay, capacity = _best_overlay(tables, rng)
    scaled = [flow | {"rate": flow["rate"] * capacity} for flow in flows]
    return tables | {"flows": scaled, "overlay": {"nodes": overlay}}


def _best_overlay(tables: Tables, rng: np.random.Generator) -> tuple[list[str], float]:
    """The best of a few random draws, so that control matters; and its capacity."""
    scenario = load_scenario(tables)
    table, demands, count = service_table(scenario), mean_demands(scenario), len(scenario.nodes)
    best: tuple[list[str], float] = ([], 0.0)
    for _ in range(_OVERLAY_DRAWS):
        nodes = sorted(rng.permutation(count)[: round(_OVERLAY_SHARE * count)].tolist())
        load = largest_load(FlowProgram(table, nodes), demands, Clock(None)).load
        if load > best[1] * (1 + 1e-6):  # so that the solver's noise never breaks a tie
            best = [scenario.nodes[node] for node in nodes], float(f"{load:.9g}")
    return best
