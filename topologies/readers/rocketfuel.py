"""Rocketfuel's inferred weights: one directed link a line, as 'from to weight'."""

import re

from topologies.errors import InputError, at
from topologies.readers.text import content_lines
from topologies.topology import Topology, TopologyBuilder

# Names hold commas ("Perth,+Australia4162"), which is why this cannot go to the CSV reader.
_ROW = re.compile(r"([^\s;]*[^\s,;]) +([^\s;]*[^\s,;]) +([0-9]+(?:[.,][0-9]+)?)")


def recognises(lines: list[str]) -> bool:
    others = [line for line in lines if len(line) > 1000 or not _ROW.fullmatch(line)]
    headed = any(re.match(r"(source|from|src|origin|node_?[1a])\b", line, re.IGNORECASE) for line in others)
    return 2 * len(others) <= len(lines) and not headed


def read(text: str) -> Topology:
    builder = TopologyBuilder("rocketfuel")
    for number, line in content_lines(text):
        with at(f"line {number}"):
            fields = line.split()
            if len(fields) != 3:
                raise InputError(f"expected 'from to weight', found {line[:60]!r}")
            builder.mention(*fields[:2])
            builder.link(fields[0], fields[1], weight=fields[2].replace(",", "."), directed=True)
    return builder.finish()
