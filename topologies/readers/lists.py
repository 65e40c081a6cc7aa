"""Tables with a link or a demand in each row."""

import re
from collections.abc import Iterator

from topologies.bitrates import ANY_CASE, UNIT, parse_unit
from topologies.builder import TopologyBuilder
from topologies.errors import EmptyInput, InputError, at, some
from topologies.graphs import with_unit
from topologies.headings import Heading, roles, understand
from topologies.readers import times
from topologies.readers.sheet import Row
from topologies.readers.table import SKIPPED_TOTALS, TOTALS, Table, node_names
from topologies.topology import Pair, Topology, check_sequence, clean_name

_TRUTH = dict.fromkeys(("true", "yes", "1"), True) | dict.fromkeys(("false", "no", "0"), False)
_READ = {
    "capacity": ("source", "target", "capacity", "unit", "weight", "directed", "delay"),
    "demand": ("source", "target", "demand", "unit"),
}


def read(table: Table) -> Topology:
    return _List(table).read()


class _List:
    def __init__(self, table: Table) -> None:
        found, heading = roles(table.heading.cells), table.heading
        if "demand" in found and "capacity" in found:
            if found["demand"][1].rank == found["capacity"][1].rank:
                raise InputError(f"line {heading.line}: keep capacities and demands in separate files")
            del found[max("demand", "capacity", key=lambda role: found[role][1].rank)]
        self.table, self.found = table, found
        self.what = "demand" if "demand" in found else "capacity"
        self.columns = {role: found[role][0] for role in _READ[self.what] if role in found}
        self.times = times.columns(heading) if self.what == "demand" else []
        self.ends = self.columns["source"], self.columns["target"]
        self.rows, self.line = list(table.rows), heading.line
        amounts = found[self.what][1] if self.what in found else Heading(self.what, 0)
        format = "csv-demands" if self.what == "demand" else "csv-edges"
        self.builder: TopologyBuilder = table.builder(
            format, self._row_of_units() or amounts.unit, self.what in found
        )
        if amounts.remark:
            self.builder.topology.notes.append(
                f"the unit {amounts.remark!r} is not known; numbers are taken as they are"
            )

    def _row_of_units(self) -> str:
        """Takes a second heading row, with a unit below the capacities or demands, out of the rows."""
        if not self.rows or any(self.rows[0].cell(end) for end in self.ends):
            return ""
        unit = self.rows[0].cell(self.columns.get(self.what)).strip("()[]")
        if not re.fullmatch(UNIT, unit, ANY_CASE):
            return ""
        del self.rows[0]
        return unit

    def read(self) -> Topology:
        builder, heading, rows = self.builder, self.table.heading, self.rows
        if rows and rows[-1].cell(0).lower() in TOTALS and not rows[-1].cell(max(self.ends)):
            builder.note(SKIPPED_TOTALS)
            rows.pop()
        if not rows:
            raise EmptyInput(f"line {heading.line}: there are no rows below the heading")
        used = {*self.columns.values(), *self.times}
        if unused := [clean_name(cell) for n, cell in enumerate(heading.cells) if cell and n not in used]:
            builder.topology.notes.append(f"columns that were not read: {some(unused)}")
        samples: dict[str, dict[Pair, float]] = {}
        try:  # one handler for all rows, since entering one for each would double the time
            for row, source, target in self._checked_rows():
                if self.what == "capacity":
                    self._link(row, source, target)
                    continue
                matrix = samples.setdefault(times.label(row, self.times), {}) if self.times else None
                check_sequence(len(samples))
                value = self._amount(row)
                builder.note("empty demands were taken as 0", value is None)
                builder.demand(source, target, value or 0.0, matrix)
        except InputError as error:
            raise InputError(f"line {self.line}: {error}") from None
        if samples:
            with at(f"line {heading.line}"):
                times.add_sequence(builder, samples)
        return builder.finish()

    def _checked_rows(self) -> Iterator[tuple[Row, str, str]]:
        heading, (tails, heads) = self.table.heading, self.ends
        names = node_names(row.cell(end) for row in self.rows for end in self.ends)
        sources = {cell for cell in names if (meaning := understand(cell)) and meaning.role == "source"}
        last = max(column for role, column in self.columns.items() if role not in ("delay", "unit"))
        for row in self.rows:
            self.line = row.line
            if row.cells == heading.cells:
                self.builder.note("repeats of the heading were skipped")
                continue
            if row.cell(tails) in sources and self._is_heading(row):
                raise InputError("a second table starts here; keep one table in each file")
            if len(row.cells) <= last or any(row.cells[len(heading.cells) :]):
                raise InputError(
                    f"expected {len(heading.cells)} cells as in the heading, found {len(row.cells)}"
                )
            source, target = names[row.cells[tails]], names[row.cells[heads]]
            if not source or not target:
                raise InputError("a source or target is missing")
            self.builder.mention(source, target)
            yield row, source, target

    @staticmethod
    def _is_heading(row: Row) -> bool:
        """Nodes may be called 'src' and 'dst', but then no other cell of their row is a heading."""
        return len(roles(row.cells)) > 2 and all(understand(cell) for cell in row.cells if cell)

    def _amount(self, row: Row) -> float | None:
        if not (cell := row.cell(self.columns.get(self.what))):
            return None
        beside = row.cell(self.columns.get("unit"))
        return self.table.quantity(self.builder, cell, self.what, parse_unit(beside) if beside else None)

    def _link(self, row: Row, source: str, target: str) -> None:
        weight, flag, delay = (row.cell(self.columns.get(role)) for role in ("weight", "directed", "delay"))
        if flag and flag.lower() not in _TRUTH:
            raise InputError(f"directed must be true or false, not {flag[:40]!r}")
        self.builder.link(
            source,
            target,
            self._amount(row),
            self.table.sheet.number(weight, "a weight") if weight else None,
            directed=_TRUTH.get(flag.lower()),
            delay=with_unit(delay, self.found["delay"][1]) if delay else None,
        )
