"""CSV edge lists, demand lists and square traffic matrices."""

import re

from topologies.errors import InputError, at
from topologies.readers.sheet import Row, Sheet, looks_numeric
from topologies.topology import Topology, TopologyBuilder

_HEADINGS = {
    "source": ("source", "from", "src", "origin", "node1", "nodea", "sourcenode", "fromnode"),
    "target": ("target", "to", "dst", "dest", "destination", "node2", "nodeb", "targetnode", "tonode"),
    "capacity": ("capacity", "bandwidth", "bw", "speed", "linkcapacity", "linkspeed"),
    "weight": ("weight", "cost", "metric"),
    "demand": ("demand", "rate", "traffic", "volume"),
    "directed": ("directed",),
}
_UNIT = re.compile(r"[\s_(\[]*(?<![a-z])([kmgt]?)(?:bps|bit/s|b/s)[)\]]?$", re.IGNORECASE)
_TRUTH = dict.fromkeys(("true", "yes", "1"), True) | dict.fromkeys(("false", "no", "0"), False)


def _split_unit(cell: str) -> tuple[str, float | None]:
    """'10 Gbps' gives ('10', 1e9), and 'capacity (Mbit/s)' gives ('capacity', 1e6)."""
    if len(cell) < 100 and (match := _UNIT.search(cell)):
        return cell[: match.start()], 1000.0 ** " kmgt".index(match[1].lower() or " ")
    return cell, None


def _columns(row: Row) -> dict[str, int]:
    words = [re.sub(r"[\W_]", "", _split_unit(cell)[0].lower()) for cell in row.cells]
    return {
        role: next(column for column, word in enumerate(words) if word in names)
        for role, names in _HEADINGS.items()
        if any(word in names for word in words)
    }


def read(text: str) -> Topology:
    sheet = Sheet(text)
    for start, row in enumerate(sheet.rows[:20]):  # anything above the heading is a title
        columns, below = _columns(row), sheet.rows[start + 1 :]
        if "source" in columns and "target" in columns:
            return _read_list(sheet, row, columns, below)
        names = [cell for cell in row.cells[1:] if cell]
        if _heads_matrix(row, names, below):
            return _read_matrix(sheet, names, below)
    raise InputError(
        f"line {sheet.rows[0].line}: not a known topology format. A CSV list needs a heading row with "
        "'source' and 'target'; a CSV matrix needs node names across the top and down the side"
    )


def _heads_matrix(row: Row, names: list[str], below: list[Row]) -> bool:
    if len(names) < 2 or not below or not all(other.cell(0) in names for other in below[:2]):
        return False
    # Numbered nodes make an edge list without a heading look the same, but for the corner cell.
    return not looks_numeric(row.cell(0)) and (not looks_numeric(names[-1]) or looks_numeric(names[0]))


def _read_list(sheet: Sheet, heading: Row, columns: dict[str, int], rows: list[Row]) -> Topology:
    if not rows:
        raise InputError(f"line {heading.line}: there are no rows below the heading")
    if "demand" in columns and "capacity" in columns:
        raise InputError(f"line {heading.line}: keep capacities and demands in separate files")
    what = "demand" if "demand" in columns else "capacity"
    column = columns.get(what)
    stated = _split_unit(heading.cell(column))[1]
    unit = stated or (1.0 if any(_split_unit(row.cell(column))[1] for row in rows) else None)
    builder = TopologyBuilder("csv-demands" if what == "demand" else "csv-edges", unit)
    listed = {(row.cell(columns["source"]), row.cell(columns["target"])) for row in rows}
    for row in rows:
        with at(f"line {row.line}"):
            source, target = row.cell(columns["source"]), row.cell(columns["target"])
            if len(row.cells) <= max(columns.values()) or any(row.cells[len(heading.cells) :]):
                raise InputError(
                    f"expected {len(heading.cells)} cells as in the heading, found {len(row.cells)}"
                )
            if not source or not target:
                raise InputError("a source or target is missing")
            builder.mention(source, target)
            digits, own_unit = _split_unit(row.cell(column))
            value = sheet.number(digits, f"a {what}") if digits else None
            if value is not None and unit:
                if not (own_unit := own_unit or stated):
                    raise InputError(f"other rows give their {what} with a unit, but this one does not")
                value *= own_unit / unit
            if what == "demand":
                builder.demand(source, target, value or 0)
                continue
            weight, flag = row.cell(columns.get("weight")), row.cell(columns.get("directed")).lower()
            if flag and flag not in _TRUTH:
                raise InputError(f"directed must be true or false, not {flag[:40]!r}")
            directed = _TRUTH[flag] if flag else (target, source) in listed
            builder.link(
                source, target, value, sheet.number(weight, "a weight") if weight else None, directed=directed
            )
    return builder.finish()


def _read_matrix(sheet: Sheet, names: list[str], rows: list[Row]) -> Topology:
    builder = TopologyBuilder("csv-matrix")
    with at(f"line {rows[0].line - 1}"):
        for name in names:
            builder.node(name)
    for row in rows:
        with at(f"line {row.line}"):
            if len(row.cells) <= len(names) or any(row.cells[len(names) + 1 :]):
                raise InputError(f"expected a name and {len(names)} values, found {len(row.cells)} cells")
            for name, cell in zip(names, row.cells[1:], strict=False):
                builder.demand(row.cells[0], name, 0 if cell in ("", "-") else sheet.number(cell, "a demand"))
    if sorted(row.cells[0] for row in rows) != sorted(names):
        raise InputError(f"line {rows[-1].line}: a matrix needs one row for each of its {len(names)} columns")
    return builder.finish()
