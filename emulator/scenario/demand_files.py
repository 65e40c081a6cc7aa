"""The files that `traffic.demands` names: their demands, and the factor to packets per slot."""

import os
from dataclasses import replace
from pathlib import Path

from emulator.scenario.network import BuiltNetwork
from emulator.scenario.schema import TrafficSettings
from topologies.bitrates import unit_name
from topologies.demands import by_place
from topologies.errors import InputError, at, some, unknown
from topologies.network import natural_key
from topologies.readers import flat, read_file
from topologies.readers.sequence import files_in, read_sequence
from topologies.readers.text import content_lines, read_text
from topologies.topology import Topology, clean_name
from topologies.units import with_stated_unit

_KINDS = ("topology", "uniform", "gravity")


def given_demands(
    table: TrafficSettings, built: BuiltNetwork, folder: Path, encoding: str | None, notes: list[str]
) -> tuple[Topology, float | None]:
    """The factor is None if the demands' unit cannot be set against the links'."""

    def named(matrix: Topology) -> Topology:
        if matrix.format == "repetita-demands":
            matrix = by_place(matrix, built.topology.nodes)
            if built.topology.format != "repetita":
                note = f"the demands' node numbers are taken to mean {some(built.topology.nodes)}, from 0 on"
                matrix = replace(matrix, notes=[*matrix.notes, note])
        elif matrix.format == flat.FORMAT:
            matrix = _flat_named(matrix, table, built, folder, encoding)
        if table.demand_unit in (None, "topology", "packets"):
            return matrix
        with at("traffic.demand_unit"):
            return with_stated_unit(matrix, str(table.demand_unit))

    source, own = table.demands, table.demands == "topology"
    if isinstance(source, list):
        matrix = read_sequence([folder / name for name in source], encoding, named)
    elif own:
        # Only SNDlib and REPETITA state one unit for both their links and their demands.
        shared = built.topology.format.startswith(("sndlib", "repetita"))
        kept = [note for note in built.topology.notes if "traffic." in note]
        matrix = replace(built.topology, notes=kept, unit=built.topology.unit if shared else None)
        matrix = named(matrix)
    elif files := files_in(folder / source):
        matrix = read_sequence(files, encoding, named)
    elif not Path(source).suffix and not os.path.exists(folder / source):
        raise InputError(unknown("kind of demands", source, _KINDS))
    else:
        with at(folder / source):
            matrix = read_file(
                folder / source, encoding, table.sources is None and table.destinations is None
            )
        matrix = named(matrix)
    if not matrix.demands:
        hints = "; if it lists them, head their column 'demand'" * matrix.format.endswith("-edges")
        hints += "; add #SHEET to the name for another sheet" * matrix.format.startswith("xlsx")
        raise InputError(f"{source} holds no demands; use 'uniform', 'gravity' or a demands file{hints}")
    notes += [
        note for note in matrix.notes if "network.directed" not in note and "network.parallel" not in note
    ]
    if strangers := set(matrix.nodes) - built.network.numbers.keys():
        for name in sorted(strangers.intersection(name for pair in matrix.demands for name in pair)):
            built.network.node(name)
    return matrix, _to_packets(matrix, built, table.demand_unit, own, notes)


def _to_packets(
    matrix: Topology, built: BuiltNetwork, chosen: str | None, own: bool, notes: list[str]
) -> float | None:
    links = built.topology
    if matrix.unit and chosen in ("topology", "packets"):
        raise InputError(
            f"the demands state their unit, {unit_name(matrix.unit)}; remove traffic.demand_unit"
        )
    if matrix.in_packets or chosen == "packets":
        return 1.0
    if matrix.unit:
        if built.unit and links.unit:
            return matrix.unit / links.unit / built.unit
        notes.append(
            f"the demands are in {unit_name(matrix.unit)} but the capacities are not, "
            "so only their proportions "
            "are used; network.capacity_unit gives a topology's unit, and traffic.total the demands' sum"
        )
        return None
    if built.unit is None and (matrix.bit_rates or matrix.links):
        return None
    if not own or links.unit:
        taken = "packets per slot" if built.unit is None else "the capacities' unit"
        taken = unit_name(links.unit) if links.unit and built.unit else taken
        notes.append(
            f"the demands state no unit and are taken to be in {taken}; "
            'set their unit, as in traffic.demand_unit = "Mbit/s", or their sum in traffic.total'
        )
    return 1 / (built.unit or 1.0)


def _flat_named(
    matrix: Topology, table: TrafficSettings, built: BuiltNetwork, folder: Path, encoding: str | None
) -> Topology:
    """A flattened matrix has no names, so its rows follow `traffic.nodes`, or else the topology."""
    size, topology = len(matrix.nodes), built.topology
    if table.nodes is None:
        names = topology.hosts if len(topology.hosts) == size else topology.nodes or list(built.network.nodes)
        if all(name.isdecimal() for name in names):
            names = sorted(names, key=natural_key)
    elif isinstance(table.nodes, str):
        with at(f"traffic.nodes: {folder / table.nodes}"):
            names = [
                clean_name(line) for _, line in content_lines(read_text(folder / table.nodes, encoding)[0])
            ]
    else:
        names = table.nodes
    if len(names) != size or len(set(names)) != size:
        raise InputError(
            f"the file holds matrices of {size} × {size}, but there are {len(set(names))} nodes to match; "
            "list those of its rows, once each, in traffic.nodes"
        )
    note = f"the rows of each matrix are taken to be {some(names)}, in this order; traffic.nodes changes that"
    return replace(by_place(matrix, names), notes=[*matrix.notes, note])
