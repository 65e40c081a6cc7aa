"""One traffic matrix a line, its n rows of n numbers joined, as YATES and TEAVAR keep them."""

import contextlib
import math
import re

import numpy as np
from numpy.typing import NDArray

from topologies.bitrates import narrow
from topologies.builder import TopologyBuilder
from topologies.errors import InputError, at
from topologies.readers.sheet import Row, Sheet, check_table_size
from topologies.readers.text import content_lines
from topologies.topology import AMOUNT_RANGE, Matrices, Topology, check_sequence

FORMAT = "flat-matrices"


def _is_spaced(text: str) -> bool:
    return not any(mark in text for mark in ',;|"')


def _sheet(text: str) -> Sheet:
    if _is_spaced(text):
        return Sheet([Row(number, line.split()) for number, line in content_lines(text)], " ")
    return Sheet.parse(text)


def _width(row: Row) -> int:
    """A separator may end the line."""
    return len(row.cells) - (not row.cells[-1])


def recognises(lines: list[str]) -> bool:
    """A matrix with numbered nodes also starts with numbers only, but its second line is longer by a name."""
    first = lines[1] if len(lines) > 1 and lines[0].startswith("sep=") else lines[0]
    if not re.fullmatch(r"""[-+0-9.eE,;|"'\s]+""", narrow(first)) or not re.search("[0-9]", narrow(first)):
        return False
    if len(first) > 500_000:  # only the start of the file is looked at, so the line may be cut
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


def _careful_rates(sheet: Sheet, size: int) -> NDArray[np.float64]:
    rates = np.empty((len(sheet.rows), size * size))
    for matrix, row in zip(rates, sheet.rows, strict=True):
        with at(f"line {row.line}"):
            if len(cells := row.cells[: _width(row)]) != len(matrix):
                raise InputError(f"expected a matrix of {size} × {size} numbers, found {len(cells)} numbers")
            matrix[:] = sheet.plain_numbers(cells) or [sheet.number(cell, "a demand") for cell in cells]
    return rates


def read(text: str) -> Topology:
    """Nodes are called by their place, from 0; `demands.by_place` gives them a topology's names."""
    check_table_size(text.count("\n"), 0)
    lines = dict(content_lines(text))
    size = math.isqrt(_width(_sheet("\n".join(list(lines.values())[:3])).rows[0]))
    with at(f"line {min(lines)}"):
        check_sequence(len(lines), size * (size - 1))
    numbers = list(lines)
    rates = _quick_rates(list(lines.values())) if _is_spaced(text) else None
    if rates is None or rates.shape[1] != size * size:
        sheet = _sheet(text)
        rates, numbers = _careful_rates(sheet, size), [row.line for row in sheet.rows]
    builder = TopologyBuilder(FORMAT)
    builder.mention(*range(size))
    builder.note("demands from a node to itself were dropped", int(np.count_nonzero(rates[:, :: size + 1])))
    rates[:, :: size + 1] = 0
    used, names = np.flatnonzero(rates.any(axis=0)).tolist(), builder.topology.nodes
    pairs = tuple((names[place // size], names[place % size]) for place in used)
    builder.sequence(Matrices(tuple(f"line {number}" for number in numbers), pairs, rates[:, used]))
    return builder.finish()
