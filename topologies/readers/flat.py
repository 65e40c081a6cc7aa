"""Matrices without names: one a line, as YATES and TEAVAR keep them, or a single one of n lines."""

import contextlib
import math
import re

import numpy as np
from numpy.typing import NDArray

from topologies.bitrates import narrow
from topologies.builder import TO_ITSELF, TopologyBuilder
from topologies.errors import InputError, at
from topologies.readers.sheet import Row, Sheet, check_table_size, looks_numeric
from topologies.readers.text import content_lines
from topologies.topology import AMOUNT_RANGE, Matrices, Topology, check_sequence

FORMAT = "flat-matrices"
_ZERO = re.compile(r"0+([.,]0*)?([eE][-+]?[0-9]+)?")


def _is_spaced(text: str) -> bool:
    return not any(mark in text for mark in ',;|"')


def _sheet(text: str) -> Sheet:
    if _is_spaced(text):
        return Sheet([Row(number, line.split()) for number, line in content_lines(text)], " ")
    return Sheet.parse(text)


def _width(row: Row) -> int:
    """A separator may end the line."""
    return len(row.cells) - (not row.cells[-1])


def _is_square(lines: list[str]) -> bool:
    """Whether the lines start one matrix of 3 × 3 or more, which the zeros on its diagonal give away."""
    rows = _sheet("\n".join(lines[:50])).rows
    count = _width(rows[0])
    if count < 3 or len(rows) != min(count, 50) or any(_width(row) != count for row in rows):
        return False
    if not all(_ZERO.fullmatch(row.cells[n]) and looks_numeric(row.cells[0]) for n, row in enumerate(rows)):
        return False
    size = math.isqrt(count)  # if each line is a matrix, each has a diagonal of its own
    own_diagonals = (cell for row in rows for cell in row.cells[: count : size + 1])
    return size * size != count or not all(map(_ZERO.fullmatch, own_diagonals))


def recognises(lines: list[str]) -> bool:
    """A matrix with numbered nodes also starts with numbers only, but its second line is longer by a name."""
    first = lines[1] if len(lines) > 1 and lines[0].startswith("sep=") else lines[0]
    if not re.fullmatch(r"""[-+0-9.eE,;|"'\s]+""", narrow(first)) or not re.search("[0-9]", narrow(first)):
        return False
    if len(first) > 500_000:  # only the start of the file is looked at, so the line may be cut
        return True
    if _is_square(lines):
        return True
    top, *below = _sheet("\n".join(lines[:3])).rows
    count = _width(top)
    named_rows = not top.cells[0] or (below and _width(below[0]) == count + 1)
    return count > 1 and math.isqrt(count) ** 2 == count and not named_rows


def _quick_rates(lines: list[str]) -> NDArray[np.float64] | None:
    """None if any number needs a closer look."""
    with contextlib.suppress(ValueError):
        rates = np.loadtxt(lines, ndmin=2, comments=None)
        if (((rates >= AMOUNT_RANGE[0]) & (rates <= AMOUNT_RANGE[1])) | (rates == 0)).all():
            return rates
    return None


def _careful_rates(sheet: Sheet, width: int) -> NDArray[np.float64]:
    rates = np.empty((len(sheet.rows), width))
    for matrix, row in zip(rates, sheet.rows, strict=True):
        with at(f"line {row.line}"):
            if len(cells := row.cells[: _width(row)]) != len(matrix):
                raise InputError(f"expected {width} numbers as in the first line, found {len(cells)} numbers")
            matrix[:] = sheet.plain_numbers(cells) or [sheet.number(cell, "a demand") for cell in cells]
    return rates


def read(text: str) -> Topology:
    """Nodes are called by their place, from 0; `demands.by_place` gives them a topology's names."""
    check_table_size(text.count("\n"), 0)
    lines = {number: line for number, line in content_lines(text) if line.strip(",;|")}
    numbers, width = list(lines), _width(_sheet("\n".join(list(lines.values())[:3])).rows[0])
    square = len(lines) == width and _is_square(list(lines.values()))
    size = width if square else math.isqrt(width)
    with at(f"line {min(lines)}"):
        if size * size != width and not square:
            raise InputError(f"there are {len(lines)} lines of {width} numbers, so this is no square matrix")
        check_sequence(1 if square else len(lines), size * (size - 1))
    rates = _quick_rates(list(lines.values())) if _is_spaced(text) else None
    if rates is None or rates.shape[1] != width:
        sheet = _sheet(text)
        rates, numbers = _careful_rates(sheet, width), [row.line for row in sheet.rows]
    if square:
        rates, numbers = rates.reshape(1, -1), numbers[:1]
    builder = TopologyBuilder(FORMAT)
    builder.mention(*range(size))
    builder.note(TO_ITSELF, int(np.count_nonzero(rates[:, :: size + 1])))
    rates[:, :: size + 1] = 0
    used, names = np.flatnonzero(rates.any(axis=0)).tolist(), builder.topology.nodes
    pairs = tuple((names[place // size], names[place % size]) for place in used)
    builder.sequence(Matrices(tuple(f"line {number}" for number in numbers), pairs, rates[:, used]))
    return builder.finish()
