"""CSV edge lists, demand lists and square traffic matrices."""

import re
import unicodedata
from collections.abc import Iterable

from topologies.errors import InputError, at, some, unknown
from topologies.readers.sheet import Row, Sheet, looks_numeric
from topologies.topology import Topology, TopologyBuilder, clean_name

MAX_ROWS = 250_000
MAX_CELLS = 2_000_000

_HEADINGS = {
    "source": ("source", "from", "src", "origin", "node1", "nodea", "sourcenode", "fromnode"),
    "target": ("target", "to", "dst", "dest", "destination", "node2", "nodeb", "targetnode", "tonode"),
    "capacity": ("capacity", "bandwidth", "bw", "speed", "linkcapacity", "linkspeed"),
    "weight": ("weight", "cost", "metric"),
    "demand": ("demand", "rate", "traffic", "volume"),
    "directed": ("directed",),
}
_UNIT = re.compile(r"[\s_(\[]*(?<![a-z])([kmgt]?)(bps|bits?/s|b/s)[)\]]?$", re.IGNORECASE)
_TRUTH = dict.fromkeys(("true", "yes", "1"), True) | dict.fromkeys(("false", "no", "0"), False)
_TOTALS = ("total", "totals", "sum", "grand total")


def _unit_in(cell: str) -> re.Match[str] | None:
    return _UNIT.search(unicodedata.normalize("NFKC", cell)) if len(cell) < 100 else None


def _split_unit(cell: str) -> tuple[str, float | None]:
    """'10 Gbps' gives ('10', 1e9), and 'capacity (Mbit/s)' gives ('capacity', 1e6)."""
    if not (match := _unit_in(cell)):
        return cell, None
    if match[2] in ("Bps", "B/s"):
        raise InputError(f"{cell!r} could be bits or bytes; give it in {match[1]}bit/s")
    return match.string[: match.start()], 1000.0 ** " kmgt".index(match[1].lower() or " ")


def _word(cell: str) -> str:
    match = _unit_in(cell)
    return re.sub(r"[\W_]", "", (match.string[: match.start()] if match else cell).lower())


def _columns(row: Row) -> dict[str, int]:
    words = [_word(cell) for cell in row.cells]
    return {
        role: next(column for column, word in enumerate(words) if word in names)
        for role, names in _HEADINGS.items()
        if any(word in names for word in words)
    }


def _names(cells: Iterable[str]) -> dict[str, str]:
    """Each cell's node name. A spreadsheet's number format can turn nodes 1, 2 into 1.0, 2.0."""
    names = {cell: clean_name(cell) for cell in set(cells)}
    if all(re.fullmatch(r"[0-9]+[.,]0+", name) for name in names.values() if name):
        return {cell: re.split("[.,]", name)[0] for cell, name in names.items()}
    return names


def read(text: str) -> Topology:
    if text.count("\n") > MAX_ROWS:
        raise InputError(f"line {MAX_ROWS + 1}: more than {MAX_ROWS:,} rows, which is the limit")
    if max(map(text.count, ",;|\t")) > MAX_CELLS:
        raise InputError(f"line 1: more than {MAX_CELLS:,} cells, which is the limit")
    sheet = Sheet(text)
    # Anything above the heading is a title. numpy writes its heading as a comment.
    for row in sheet.rows[:20] + [row for row in sheet.comments[:20] if row.line < sheet.rows[0].line]:
        columns, below = _columns(row), [other for other in sheet.rows if other.line > row.line]
        if "source" in columns and "target" in columns:
            return _read_list(sheet, row, columns, below)
        if below and len(below[0].cells) == len(row.cells) + 1 and row.cell(0) == below[0].cell(0):
            row = Row(row.line, ["", *row.cells])  # R leaves out the corner cell
        if _heads_matrix(row, below):
            return _read_matrix(sheet, row, below)
    raise InputError(
        f"line {sheet.rows[0].line}: not a known topology format. A CSV list needs a heading row with "
        "'source' and 'target'; a CSV matrix needs node names across the top and down the side"
    )


def _heads_matrix(row: Row, below: list[Row]) -> bool:
    # Numbered nodes make an edge list without a heading look like a matrix, but for the corner cell.
    if row.filled - bool(row.cell(0)) < 2 or not below or looks_numeric(row.cell(0)):
        return False
    top = [name.casefold() for name in _names(filter(None, row.cells[1:])).values()]
    side = [name.casefold() for name in _names(other.cell(0) for other in below[: len(top)]).values()]
    shared = len(set(top) & set(side))
    return shared >= 2 or (shared == 1 and not row.cell(0))


def _builder(format: str, unit: float | None, sheet: Sheet, heading: Row) -> TopologyBuilder:
    builder = TopologyBuilder(format, unit)
    hidden = sum(row.line > heading.line and row.filled > 1 for row in sheet.comments)
    builder.note("rows that start with # were skipped", hidden)
    return builder


def _read_list(sheet: Sheet, heading: Row, columns: dict[str, int], rows: list[Row]) -> Topology:
    what = "demand" if "demand" in columns else "capacity"
    column, tails, heads = columns.get(what), columns["source"], columns["target"]
    totals = bool(rows) and rows[-1].cell(0).lower() in _TOTALS and not rows[-1].cell(max(tails, heads))
    rows = rows[:-1] if totals else rows
    with at(f"line {heading.line}"):
        if not rows:
            raise InputError("there are no rows below the heading")
        if "demand" in columns and "capacity" in columns:
            raise InputError("keep capacities and demands in separate files")
        stated = _split_unit(heading.cell(column))[1]
    unit = stated or (1.0 if any(_unit_in(row.cell(column)) for row in rows) else None)
    builder = _builder("csv-demands" if what == "demand" else "csv-edges", unit, sheet, heading)
    builder.note("rows or columns of totals were skipped", totals)
    if unused := [cell for n, cell in enumerate(heading.cells) if cell and n not in columns.values()]:
        builder.topology.notes.append(f"columns that were not read: {some([*map(clean_name, unused)])}")
    names = _names(row.cell(end) for row in rows for end in (tails, heads))
    pairs = [(names[row.cell(tails)], names[row.cell(heads)]) for row in rows]
    listed = set(pairs)
    some_both_ways = any((target, source) in listed for source, target in listed if source != target)
    for row, (source, target) in zip(rows, pairs, strict=True):
        with at(f"line {row.line}"):
            if len(row.cells) <= max(columns.values()) or any(row.cells[len(heading.cells) :]):
                raise InputError(
                    f"expected {len(heading.cells)} cells as in the heading, found {len(row.cells)}"
                )
            if not source or not target:
                raise InputError("a source or target is missing")
            builder.mention(source, target)
            value = _quantity(sheet, row.cell(column), what, stated, unit)
            if what == "demand":
                builder.note("empty demands were taken as 0", value is None)
                builder.demand(source, target, value or 0)
                continue
            weight, flag = row.cell(columns.get("weight")), row.cell(columns.get("directed")).lower()
            if flag and flag not in _TRUTH:
                raise InputError(f"directed must be true or false, not {flag[:40]!r}")
            directed = _TRUTH[flag] if flag else (target, source) in listed
            if some_both_ways and not flag and not directed:
                builder.note("links listed in one direction run both ways, unless 'directed' is true")
            builder.link(
                source, target, value, sheet.number(weight, "a weight") if weight else None, directed=directed
            )
    return builder.finish()


def _quantity(sheet: Sheet, cell: str, what: str, stated: float | None, unit: float | None) -> float | None:
    """The cell's value in `unit`. Its own unit outranks the one `stated` in the heading."""
    if not cell:
        return None
    digits, own = _split_unit(cell)
    value = sheet.number(digits, f"a {what}")
    if unit is None:
        return value
    if not (own := own or stated):
        raise InputError(f"other rows give their {what} with a unit, but this one does not")
    return value * (own / unit)


def _read_matrix(sheet: Sheet, heading: Row, rows: list[Row]) -> Topology:
    used = [column for column, cell in enumerate(heading.cells) if column and cell]
    with at(f"line {heading.line}"):
        builder = _builder("csv-matrix", _split_unit(heading.cell(0))[1], sheet, heading)
        if heading.cells[used[-1]].lower() in _TOTALS:
            builder.note("rows or columns of totals were skipped")
            totals = [used.pop()]
        else:
            totals = []
        if rows[-1].cell(0).lower() in _TOTALS:
            builder.note("rows or columns of totals were skipped")
            rows = rows[:-1]
        top, side = _names(heading.cells[column] for column in used), _names(row.cell(0) for row in rows)
        names = [top[heading.cells[column]] for column in used]
        # Headings are often in capitals. The side's spelling wins, unless case tells nodes apart.
        spelling = {name.casefold(): name for name in side.values()}
        if len(spelling) == len(side):
            names = [name if name in side else spelling.get(name.casefold(), name) for name in names]
        for name in names:
            builder.node(name)
    waiting, read_columns = dict.fromkeys(names), {0, *used, *totals}
    for row in rows:
        with at(f"line {row.line}"):
            source = side[row.cell(0)]
            if source not in waiting:
                raise InputError(
                    f"a second row for {source!r}" if source in names else unknown("node", source, names)
                )
            del waiting[source]
            stray = any(cell for column, cell in enumerate(row.cells) if column not in read_columns)
            if len(row.cells) <= used[-1] or stray:
                raise InputError(f"expected a name and {len(names)} values, each below a node's name")
            for name, column in zip(names, used, strict=True):
                if row.cells[column] not in ("", "-", "0"):
                    builder.demand(source, name, sheet.number(row.cells[column], "a demand"))
    if waiting:
        last = rows[-1] if rows else heading
        raise InputError(f"line {last.line}: the matrix has a column but no row for {some(list(waiting))}")
    return builder.finish()
