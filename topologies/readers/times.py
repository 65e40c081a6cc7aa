"""Time columns, which make a table of demands a sequence of matrices."""

import contextlib
import itertools
import math
import re
from collections.abc import Iterator
from datetime import UTC, datetime

from topologies.builder import TopologyBuilder
from topologies.errors import EmptyInput, InputError, at
from topologies.headings import understand
from topologies.readers.sheet import Row
from topologies.readers.table import SKIPPED_TOTALS, TOTALS, Table
from topologies.topology import Matrices, Pair, Topology, check_sequence, clean_name

_PAIR = re.compile(r"(.+?)(?:->|→)(.+)")


def columns(heading: Row) -> list[int]:
    """There may be several, such as a date and an hour."""
    meanings = map(understand, heading.cells)
    return [column for column, meaning in enumerate(meanings) if meaning and meaning.role == "time"]


def runs(rows: list[Row], times: list[int]) -> Iterator[tuple[str, int]]:
    """The time and the length of each run of rows that share a time."""
    by_column = ([row.cell(column) for row in rows] for column in times)
    start = 0
    for cells, run in itertools.groupby(zip(*by_column, strict=True)):
        if not all(cells):
            raise InputError(f"line {rows[start].line}: the time is missing; give it in every row")
        start += (length := len(list(run)))
        yield " ".join(cells), length


def _moment(text: str) -> float | None:
    """A number that orders times. Dates such as 01/02/2024 could be read two ways, and give None."""
    if clock := re.fullmatch(r"([0-9]{1,4}):([0-9]{2})(?::([0-9]{2}))?", text):
        return 3600 * int(clock[1]) + 60 * int(clock[2]) + int(clock[3] or 0)
    if re.fullmatch(r"-?[0-9]{1,20}([.,][0-9]{1,20})?", text):
        return float(text.replace(",", "."))
    with contextlib.suppress(ValueError, OverflowError):
        moment = datetime.fromisoformat(text.replace("/", "-"))
        return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()
    return None


def add_sequence(builder: TopologyBuilder, samples: dict[str, dict[Pair, float]]) -> None:
    """Puts the matrices in order of time, if the times can be read."""
    check_sequence(len(samples))
    labels, notes = [text for text in samples if text.lower() not in TOTALS], builder.topology.notes
    builder.note(SKIPPED_TOTALS, len(samples) - len(labels))
    if not labels:
        raise InputError("there are only totals below the heading")
    listed = list(labels)
    moments = {text: moment for text in labels if (moment := _moment(text)) is not None}
    if len(moments) == len(labels):
        labels.sort(key=moments.__getitem__)
        if labels != listed:
            notes.append("the matrices were put in order of time")
        steps = [moments[later] - moments[earlier] for earlier, later in itertools.pairwise(labels)]
        if steps and not min(steps):
            twin = steps.index(0)
            raise InputError(f"{labels[twin]!r} and {labels[twin + 1]!r} are one time; write them alike")
        if steps and not math.isclose(min(steps), max(steps), rel_tol=0.1):
            notes.append("the times are not evenly spaced, but every matrix lasts equally long")
    elif len(labels) > 1:
        notes.append("the times are not numbers, clock times or ISO dates, so matrices keep the file's order")
    builder.sequence(
        Matrices.of([clean_name(text)[:100] for text in labels], [samples[text] for text in labels])
    )


def heads_pairs(row: Row) -> bool:
    pairs = sum(len(cell) < 500 and bool(_PAIR.fullmatch(cell)) for cell in row.cells)
    return bool(pairs) and 0 < len(columns(row)) == row.filled - pairs


def read_wide(table: Table) -> Topology:
    """A row for each time, and a column for each pair, headed 'a->b'."""
    builder, heading = table.builder("csv-demands", ""), table.heading
    if not table.rows:
        raise EmptyInput(f"line {heading.line}: there are no rows below the heading")
    times = columns(heading)
    matches = ((column, _PAIR.fullmatch(cell)) for column, cell in enumerate(heading.cells))
    pairs = {column: (clean_name(match[1]), clean_name(match[2])) for column, match in matches if match}
    with at(f"line {heading.line}"):
        check_sequence(len(table.rows), len(pairs))
        builder.mention(*itertools.chain(*pairs.values()))
    samples: dict[str, dict[Pair, float]] = {}
    for row in table.rows:
        ((time, _),) = runs([row], times)
        with at(f"line {row.line}"):
            if len(row.cells) <= max(pairs) or any(row.cells[len(heading.cells) :]):
                raise InputError(
                    f"expected {len(heading.cells)} cells as in the heading, found {len(row.cells)}"
                )
            if time in samples:
                raise InputError(f"a second row for the time {time[:40]!r}")
            samples[time] = {}
            builder.demands(
                list(pairs.values()), table.amounts(builder, [row.cells[n] for n in pairs]), samples[time]
            )
    with at(f"line {heading.line}"):
        add_sequence(builder, samples)
    return builder.finish()
