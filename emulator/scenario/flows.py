"""The [[flows]] list and the [traffic] table, as flows with their arrival processes."""

from collections import Counter
from pathlib import Path

import numpy as np

from emulator.scenario.arrivals import Arrivals, names_a_file
from emulator.scenario.counts import CountFiles
from emulator.scenario.matrix import Demands, build_demands
from emulator.scenario.network import BuiltNetwork
from emulator.scenario.notes import UNIT_KEYS, absurd_load
from emulator.scenario.schema import FlowSettings, Settings
from topologies.errors import InputError, at, some
from topologies.network import MAX_PACKETS_PER_SLOT, Network
from topologies.paths import Rates, shortest_routes
from topologies.topology import Matrices, Pair, check_sequence
from topologies.traffic import Flow, MatrixSequence, Traffic

SLOTS_PER_MATRIX = 100


def build_traffic(
    settings: Settings, built: BuiltNetwork, folder: Path, notes: list[str]
) -> tuple[Traffic, list[Arrivals]]:
    flows, arrivals = _listed_flows(settings.flows, built.network, folder, notes)
    demands = Demands({}, None, False)
    if table := settings.traffic:
        with at("traffic.arrivals"):
            if names_a_file(table.arrivals):
                raise InputError("a file of counts belongs to one flow; give it under [[flows]]")
        demands = build_demands(table, built, folder, settings.network.encoding, notes)
        flows += [Flow(f"{pair[0]}->{pair[1]}", *pair, rate) for pair, rate in demands.means.items()]
        arrivals += [Arrivals(table.arrivals, table.on_slots, table.off_slots) for _ in demands.means]
        if table.slots_per_matrix and not demands.sequence:
            notes.append("traffic.slots_per_matrix is not used: the demands are one matrix, not a sequence")
    sequence = _sequence(demands.sequence, flows, settings, notes) if demands.sequence else None
    traffic = Traffic(flows, settings.network.queues == "per-destination", sequence)
    _check_flows(traffic, arrivals, settings)
    if settings.flows or not demands.fitted:
        notes += absurd_load(built.network, rates_by_pair(traffic))
    return traffic, arrivals


def rates_by_pair(traffic: Traffic) -> dict[Pair, Rates]:
    """At load 1, and by matrix if there is a sequence."""
    rates: dict[Pair, Rates] = {}
    for index, flow in enumerate(traffic.flows):
        pair, rate = (
            (flow.source, flow.destination),
            traffic.sequence.rates[:, index] if traffic.sequence else flow.rate,
        )
        rates[pair] = rates.get(pair, 0.0) + rate
    return rates


def _sequence(matrices: Matrices, flows: list[Flow], settings: Settings, notes: list[str]) -> MatrixSequence:
    """Listed flows keep their rate in every matrix."""
    assert settings.traffic is not None
    count, length = len(matrices.labels), settings.traffic.slots_per_matrix
    with at("traffic.demands"):
        check_sequence(count, len(flows))
    if length is None:
        length = SLOTS_PER_MATRIX
        notes.append(
            f"the demands are {count} matrices, which last {length} slots each; "
            "set traffic.slots_per_matrix to choose"
        )
    if (reached := -(-settings.slots // length)) < count:
        notes.append(
            f"a run of {settings.slots:,} slots reaches only {reached} of the {count} matrices; "
            "raise slots or lower traffic.slots_per_matrix"
        )
    listed = np.tile([flow.rate for flow in flows[: len(settings.flows)]], (count, 1))
    return MatrixSequence(np.hstack([listed, matrices.rates]), length, matrices.labels)


def _check_flows(traffic: Traffic, arrivals: list[Arrivals], settings: Settings) -> None:
    flows, load = traffic.flows, settings.load
    names = Counter(flow.name for flow in flows)
    for index, (flow, process, peak) in enumerate(zip(flows, arrivals, traffic.peaks, strict=True)):
        place = f"flows[{index}]" if index < len(settings.flows) else "traffic"
        if names[flow.name] > 1:
            raise InputError(f"{place}: two flows are called {flow.name!r}; give one of them a name")
        if (rate := flow.at_load(peak, load)) > process.highest_rate:
            raise InputError(
                f"{place}: at load {load:g} the rate of {flow.name!r} is {rate:g} packets per slot, "
                f"but {process.process} arrivals allow at most {process.highest_rate:,}"
                + f"; check the units ({UNIT_KEYS})"
                * (place == "traffic" and rate > MAX_PACKETS_PER_SLOT)
            )


def _listed_flows(
    entries: list[FlowSettings], network: Network, folder: Path, notes: list[str]
) -> tuple[list[Flow], list[Arrivals]]:
    files = CountFiles(folder, notes)
    listed = [_listed_flow(entry, f"flows[{index}]", network, files) for index, entry in enumerate(entries)]
    flows, arrivals = [flow for flow, _ in listed], [process for _, process in listed]
    replayed = (index for index, process in enumerate(arrivals) if process.counts is not None)
    if idle := [f"flows[{index}].rate" for index in replayed if entries[index].rate is not None]:
        notes.append(
            f"{some(idle, 3)} {'is' if len(idle) == 1 else 'are'} not used: the file of counts sets the rate"
        )
    _check_paths(network, flows)
    return flows, arrivals


def _listed_flow(
    entry: FlowSettings, place: str, network: Network, files: CountFiles
) -> tuple[Flow, Arrivals]:
    for key in ("source", "destination"):
        with at(f"{place}.{key}"):
            network.node(getattr(entry, key))
    if entry.source == entry.destination:
        raise InputError(f"{place}: the source and the destination are the same node")
    name, rate = entry.name or f"{entry.source}->{entry.destination}", entry.rate
    with at(f"{place}.arrivals"):
        counts = files.counts(entry.arrivals, name) if names_a_file(entry.arrivals) else None
    if counts is not None:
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
