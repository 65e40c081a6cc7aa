"""Finds the table in a sheet, and hands it to the reader of its layout."""

import contextlib
import itertools
import re
from collections.abc import Callable

from topologies.errors import InputError
from topologies.headings import amounts_follow_ends, roles
from topologies.readers import lists, longlist, matrix, times
from topologies.readers.sheet import Row, Sheet, check_table_size
from topologies.readers.table import Table
from topologies.topology import Topology

_START = re.compile(r"(?:.{0,200}\n){1100}")  # all the rows that finding and judging a heading looks at
_LEAD_IN = re.compile(r"[#%/]+|#*(columns|fields|format):", re.IGNORECASE)


def read(text: str, all_are_flows: bool = False) -> Topology:
    check_table_size(text.count("\n"), max(map(text.count, ",;|\t")))
    return _read_long_list(text) or read_sheet(Sheet.parse(text), all_are_flows)


def _read_long_list(text: str) -> Topology | None:
    """None for any other table, and for one with a fault, which reading it row by row will word."""
    if start := _START.match(text):
        with contextlib.suppress(InputError):
            if (found := find(Sheet.parse(start[0]))) and found[0] is lists.read:
                return longlist.read(lists.List(found[1]), text)
    return None


def read_sheet(sheet: Sheet, all_are_flows: bool = False) -> Topology:
    if not (found := find(sheet)):
        raise InputError(
            f"line {sheet.rows[0].line}: not a known topology format. A CSV list needs a heading row with "
            "'source' and 'target'; a CSV matrix needs node names across the top and down the side"
        )
    reader, table = found
    return reader(table._replace(all_are_flows=all_are_flows))


def find(sheet: Sheet) -> tuple[Callable[[Table], Topology], Table] | None:
    # Anything above the heading is a title. numpy writes its heading as a comment.
    tops = sheet.rows[:20] + [row for row in sheet.comments[:20] if row.line < sheet.rows[0].line][::-1]
    tops = [_rejoined(row) for row in tops] if sheet.separator == " " else tops
    for row in tops:
        below = [other for other in sheet.rows if other.line > row.line]
        if roles(row.cells).keys() >= {"source", "target"}:
            return times.read_by_pair if times.heads_times(row) else lists.read, Table(sheet, row, below)
        if times.heads_pairs(row):
            return times.read_wide, Table(sheet, row, below)
        if below and len(below[0].cells) == len(row.cells) + 1 and row.cell(0) == below[0].cell(0):
            row = Row(row.line, ["", *row.cells])  # R leaves out the corner cell
        if matrix.heads(row, below):
            return matrix.read, Table(sheet, row, below)
    for row in tops:
        if amounts_follow_ends(row.cells):
            return lists.read, Table(sheet, row, [other for other in sheet.rows if other.line > row.line])
    return None


def _rejoined(row: Row) -> Row:
    """Between spaces, only three words of '# Columns: from to bw (Mbps)' head a column."""
    cells: list[str] = []
    for cell in list(itertools.dropwhile(_LEAD_IN.fullmatch, row.cells)) or row.cells:
        if cells and cell.startswith(("(", "[")):
            cells[-1] += f" {cell}"
        else:
            cells.append(cell)
    return Row(row.line, cells)
