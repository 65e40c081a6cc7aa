"""The [[flows]] list and the [traffic] table, as flows with their arrival processes."""

from collections import Counter
from pathlib import Path

from emulator.scenario.arrivals import Arrivals, names_a_file
from emulator.scenario.counts import read_counts
from emulator.scenario.network import BuiltNetwork
from emulator.scenario.schema import FlowSettings, Settings, TrafficSettings
from topologies import demands as matrices
from topologies.errors import InputError, at, some, unknown
from topologies.network import Network
from topologies.paths import shortest_routes
from topologies.readers import read_topology
from topologies.topology import Pair, Topology
from topologies.traffic import Flow, Traffic

_KINDS = ("topology", "uniform", "gravity")


def build_traffic(
    settings: Settings, built: BuiltNetwork, folder: Path, notes: list[str]
) -> tuple[Traffic, list[Arrivals]]:
    flows, arrivals, places = [], [], []
    for index, entry in enumerate(settings.flows):
        places.append(f"flows[{index}]")
        flow, process = _listed_flow(entry, places[-1], built.network, folder, notes)
        flows.append(flow)
        arrivals.append(process)
    _check_paths(built.network, flows)
    if table := settings.traffic:
        with at("traffic.arrivals"):
            if names_a_file(table.arrivals):
                raise InputError("a file of counts belongs to one flow; give it under [[flows]]")
        for (source, destination), rate in _matrix(
            table, built, folder, settings.network.encoding, notes
        ).items():
            flows.append(Flow(f"{source}->{destination}", source, destination, rate))
            arrivals.append(Arrivals(table.arrivals, table.on_slots, table.off_slots))
            places.append("traffic")
    names = Counter(flow.name for flow in flows)
    for flow, process, place in zip(flows, arrivals, places, strict=True):
        if names[flow.name] > 1:
            raise InputError(f"{place}: two flows are called {flow.name!r}; give one of them a name")
        if (rate := flow.rate_at(settings.load)) > process.highest_rate:
            raise InputError(
                f"{place}: at load {settings.load:g} the rate of {flow.name!r} is {rate:g} packets per slot, "
                f"but {process.process} arrivals allow at most {process.highest_rate:,}"
            )
    return Traffic(flows, settings.network.queues == "per-destination"), arrivals


def _listed_flow(
    entry: FlowSettings, place: str, network: Network, folder: Path, notes: list[str]
) -> tuple[Flow, Arrivals]:
    for key in ("source", "destination"):
        with at(f"{place}.{key}"):
            network.node(getattr(entry, key))
    if entry.source == entry.destination:
        raise InputError(f"{place}: the source and the destination are the same node")
    name, rate = entry.name or f"{entry.source}->{entry.destination}", entry.rate
    with at(f"{place}.arrivals"):
        counts = read_counts(folder / entry.arrivals, name, notes) if names_a_file(entry.arrivals) else None
    if counts is not None:
        if rate is not None:
            notes.append(f"{place}.rate is not used: the counts in {Path(entry.arrivals).name} set the rate")
        rate = float(counts.mean())
    if rate is None:
        raise InputError(f"{place}.rate: this key is required")
    process = Arrivals(
        entry.arrivals if counts is None else "replay", entry.on_slots, entry.off_slots, counts
    )
    return Flow(name, entry.source, entry.destination, rate, entry.scaled), process


def _check_paths(network: Network, flows: list[Flow]) -> None:
    routes = shortest_routes(network, (network.node(flow.destination) for flow in flows))
    for index, flow in enumerate(flows):
        if not routes[network.node(flow.destination)].ports[network.node(flow.source)]:
            raise InputError(
                f"flows[{index}]: the destination {flow.destination!r} is unreachable from {flow.source!r}; "
                "links are directed, so add one or set both_ways = true"
            )


def _matrix(
    table: TrafficSettings, built: BuiltNetwork, folder: Path, encoding: str | None, notes: list[str]
) -> dict[Pair, float]:
    network = built.network
    for key in ("sources", "destinations"):
        with at(f"traffic.{key}"):
            for name in getattr(table, key) or ():
                network.node(name)
    sources = network.nodes if table.sources is None else table.sources
    destinations = network.nodes if table.destinations is None else table.destinations
    with at("traffic.demands"):
        if table.demands in ("uniform", "gravity"):
            wanted, scale = (
                matrices.synthetic(network, sources, destinations, table.demands == "gravity"),
                None,
            )
        else:
            given, scale = _given(table, built, folder, encoding, notes)
            starts, ends = set(sources), set(destinations)
            wanted = {pair: rate for pair, rate in given.items() if pair[0] in starts and pair[1] in ends}
        if len(wanted) > matrices.MAX_FLOWS:
            raise InputError(f"{len(wanted):,} demands are more than the limit of {matrices.MAX_FLOWS:,}")
        demands = matrices.routable(network, wanted)
        if not demands:
            raise InputError("no demand is left that has a path")
    if stranded := [f"{pair[0]}->{pair[1]}" for pair in wanted if pair not in demands]:
        notes.append(f"{len(stranded)} demands have no path and are left out: {some(stranded, 3)}")
    if table.total:
        scale = table.total / sum(demands.values())
    elif scale is None:
        scale = matrices.saturating_scale(network, demands)
        notes.append(
            "traffic is scaled so that at load 1 ECMP fills its busiest link; set traffic.total to choose"
        )
    order = sorted(demands, key=lambda pair: (network.node(pair[0]), network.node(pair[1])))
    return {pair: demands[pair] * scale for pair in order}


def _given(
    table: TrafficSettings, built: BuiltNetwork, folder: Path, encoding: str | None, notes: list[str]
) -> tuple[dict[Pair, float], float | None]:
    """The demands of a file, and the factor to packets per slot if its unit is known."""
    matrix = built.topology
    if table.demands != "topology":
        if not Path(table.demands).suffix and not (folder / table.demands).exists():
            raise InputError(unknown("kind of demands", table.demands, _KINDS))
        matrix = read_topology(folder / table.demands, encoding)
        notes += matrix.notes
    if not matrix.demands:
        raise InputError(f"{table.demands} holds no demands; use 'uniform', 'gravity' or a demands file")
    demands = dict(matrices.named_after(matrix, built.topology))
    for name in sorted({name for pair in demands for name in pair}):
        built.network.node(name)
    if table.both_ways:
        demands = {(target, source): rate for (source, target), rate in demands.items()} | demands
    return demands, _to_packets(matrix, built)


def _to_packets(matrix: Topology, built: BuiltNetwork) -> float | None:
    topology = built.topology
    if built.unit is None:
        return None if matrix.bit_rates or matrix.links else 1.0
    if matrix.unit and topology.unit:
        return matrix.unit / topology.unit / built.unit
    return None if matrix.unit else 1 / built.unit
