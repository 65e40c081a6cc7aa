"""The scenario files that `init` writes."""

import json
import os
from pathlib import Path
from statistics import median_low

import networkx as nx

from emulator.scenario.network import ASSUMED_CAPACITY
from topologies.errors import InputError, at
from topologies.readers import is_file, read_topology
from topologies.units import quantise

_MOST_DESTINATIONS, _MOST_SOURCES = 20, 200
_WORK = 10_000_000  # slots × links × destinations: some ten seconds on the agent engine

BLANK = """\
# Run this with `overlaylab run FILE`. docs/scenarios.md lists every key.
format = 1
slots = 20000
warmup = 2000
load = 1.0                    # multiplies every rate

[network]
capacity = 20                 # packets per slot, for links that give none
links = [                     # or: topology = "net.gml"
  { from = "a", to = "b", both_ways = true },
  { from = "b", to = "d", both_ways = true },
  { from = "a", to = "c", both_ways = true, weight = 2 },
  { from = "c", to = "d", both_ways = true },
]

[[flows]]
source = "a"
destination = "d"
rate = 30                     # more than the shortest path can carry

[overlay]
nodes = ["a"]
controller = "tmw-plus"       # `overlaylab list` names the others

[underlay]
protocol = "ospf"
"""


def _toml(value: object) -> str:
    return json.dumps(value, ensure_ascii=False)


def for_topology(source: str, demands: str | None, encoding: str | None, folder: Path) -> str:
    """A scenario, to be saved in `folder`, that is small enough to run at once."""

    def relative(file: str) -> str:
        return Path(os.path.relpath(Path(file).resolve(), folder.resolve())).as_posix()

    topology = read_topology(source, encoding)
    if not topology.links:
        raise InputError(f"{source}: it has no links; if it is a traffic matrix, give it as --demands")
    graph = nx.Graph(list(topology.links))
    hubs = sorted(topology.parts()[0], key=lambda name: -graph.degree[name])
    network = [
        f"topology = {_toml(relative(source) if is_file(source) else source)}",
        'queues = "per-destination"',
    ]
    if encoding:
        network.append(f"encoding = {_toml(encoding)}")
    with at(source):
        quantised = quantise(topology)
    if quantised.unit:
        network.append(f"# Here {quantised.describe(topology)}.")
    if missing := len(topology.without_capacity()):
        # Left as a comment, so that every command warns of the guess until the user has chosen.
        typical = median_low(quantised.capacities.values() or [ASSUMED_CAPACITY])
        network.append(f"# {missing} links give no capacity. Choose theirs, in packets per slot:")
        network.append(f"# capacity = {typical}")
    given = demands or ("topology" if topology.demands else "gravity")
    traffic = [f"demands = {_toml(relative(given) if Path(given).is_file() else given)}"]
    destinations = len(hubs)
    if given in ("uniform", "gravity") and len(hubs) > 2 * _MOST_DESTINATIONS:
        destinations = _MOST_DESTINATIONS
        traffic.append("# Only the best-connected nodes, to keep the run short; delete for all pairs.")
        traffic.append(f"destinations = {_toml(hubs[:destinations])}")
        traffic += [f"sources = {_toml(hubs[:_MOST_SOURCES])}"] * (len(hubs) > _MOST_SOURCES)
    slots = min(5000, max(200, round(_WORK // (len(topology.links) * destinations), -2)))
    overlay = [
        "# The best-connected 30% of the nodes; `overlaylab place` finds the best choice.",
        f"nodes = {_toml(hubs[: max(1, round(0.3 * len(hubs)))])}",
        'controller = "tmw-plus"',
    ]
    tables = {"network": network, "traffic": traffic, "overlay": overlay, "underlay": ['protocol = "ecmp"']}
    top = f"format = 1\nslots = {slots}\nwarmup = {slots // 5}\nload = 0.9\n"
    return top + "".join(f"\n[{name}]\n" + "\n".join(lines) + "\n" for name, lines in tables.items())
