"""One traffic matrix a line, its n rows of n numbers joined, as YATES and TEAVAR keep them."""

import math
import re

import numpy as np

from topologies.builder import TopologyBuilder
from topologies.errors import InputError, at
from topologies.readers.text import content_lines
from topologies.topology import AMOUNT_RANGE, Matrices, Topology, amount, check_sequence

FORMAT = "flat-matrices"


def _fields(line: str) -> list[str]:
    """Commas separate numbers only where nothing else does; otherwise they are decimal commas."""
    fields = (
        line.replace(";", " ")
        .replace("|", " ")
        .replace('"', "")
        .replace(", ", " ")
        .replace(",\t", " ")
        .split()
    )
    return (
        line.replace('"', "").strip(",").split(",")
        if len(fields) == 1
        else [x.replace(",", ".") for x in fields]
    )


def recognises(lines: list[str]) -> bool:
    """A matrix with numbered nodes also starts with numbers only, but its second line is longer by a name."""
    if not re.fullmatch(r'[-+0-9.eE,;|"\s]+', lines[0]):
        return False
    count, *second = (len(_fields(line)) for line in lines[:2])
    cut_short = len(lines[0]) > 500_000  # only the start of the file is looked at
    return cut_short or (count > 1 and math.isqrt(count) ** 2 == count and second != [count + 1])


def read(text: str) -> Topology:
    """Nodes are called by their place, from 0; `demands.by_place` gives them a topology's names."""
    lines = list(content_lines(text))
    with at(f"line {lines[0][0]}"):
        size = math.isqrt(len(_fields(lines[0][1])))
        check_sequence(len(lines), size * (size - 1))
    rates = np.empty((len(lines), size * size))
    for row, (number, line) in zip(rates, lines, strict=True):
        with at(f"line {number}"):
            if len(fields := _fields(line)) != len(row):
                raise InputError(f"expected a matrix of {size} × {size} numbers, found {len(fields)} numbers")
            try:
                row[:] = list(map(float, fields))
            except ValueError:
                row[:] = math.nan
            for place in np.flatnonzero(~((row >= AMOUNT_RANGE[0]) & (row <= AMOUNT_RANGE[1])) & (row != 0)):
                row[place] = amount(fields[place], "a demand")
    builder = TopologyBuilder(FORMAT)
    builder.mention(*range(size))
    builder.note("demands from a node to itself were dropped", int(np.count_nonzero(rates[:, :: size + 1])))
    rates[:, :: size + 1] = 0
    used, names = np.flatnonzero(rates.any(axis=0)).tolist(), builder.topology.nodes
    pairs = tuple((names[place // size], names[place % size]) for place in used)
    builder.sequence(Matrices(tuple(f"line {number}" for number, _ in lines), pairs, rates[:, used]))
    return builder.finish()
