"""Delimited text as spreadsheets save it: any separator, decimal commas, titles and blank rows."""

import csv
import io
import itertools
import re
from collections import Counter
from collections.abc import Iterator
from typing import NamedTuple

from topologies.errors import InputError
from topologies.topology import amount

_GROUPED = r"[1-9][0-9]{{0,2}}(?:{mark}[0-9]{{3}})+(?:{point}[0-9]+)?"


class Row(NamedTuple):
    line: int
    cells: list[str]  # trimmed; trailing empty cells are kept

    @property
    def filled(self) -> int:
        return sum(map(bool, self.cells))

    def cell(self, column: int | None) -> str:
        return self.cells[column] if column is not None and column < len(self.cells) else ""


def _rows(text: str, separator: str) -> Iterator[Row]:
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
    try:
        for cells in reader:
            row = Row(reader.line_num, [cell.strip() for cell in cells])
            if row.filled and not re.match(r"#|sep=", row.cells[0]):
                yield row
    except csv.Error as error:
        raise InputError(f"line {reader.line_num}: not a table ({error})") from None


def _separator(text: str) -> str:
    """The separator that splits the most rows into the same number of cells."""

    def agreement(separator: str) -> int:
        widths = Counter(len(row.cells) for row in itertools.islice(_rows(text, separator), 50))
        return max((rows for width, rows in widths.items() if width > 1), default=0)

    # Commas come late, since they may be decimal commas; spaces only if nothing else splits.
    best = max("\t;|,", key=agreement)
    return best if agreement(best) or not agreement(" ") else " "


class Sheet:
    def __init__(self, text: str, separator: str | None = None) -> None:
        self.separator = separator or _separator(text)
        self.rows = list(_rows(text, self.separator))
        if not self.rows:
            raise InputError("line 1: the file is empty")
        margin = min(next(n for n, cell in enumerate(row.cells) if cell) for row in self.rows)
        if margin:
            self.rows = [Row(row.line, row.cells[margin:]) for row in self.rows]
        self._points = {
            match[1]
            for row in self.rows
            for cell in row.cells
            if (match := re.fullmatch(r"[0-9.,]*[0-9]([.,])[0-9]+", cell))
            and not self._grouped(cell, match[1])
        }

    @staticmethod
    def _grouped(cell: str, mark: str) -> bool:
        return bool(
            re.fullmatch(_GROUPED.format(mark=re.escape(mark), point="[.]" if mark == "," else ","), cell)
        )

    def number(self, cell: str, what: str) -> float:
        """Read 1.5, 1,5, 1,234.5 or 1.234,5. For 1,234 the rest of the file must settle which it is."""
        cell = re.sub(r"(?<=[0-9])[\s'\u2019](?=[0-9]{3}(?![0-9]))", "", cell)
        for mark, point in (",.", ".,"):
            if self._grouped(cell, mark) and (
                point in cell or cell.count(mark) > 1 or self._points == {point}
            ):
                return amount(cell.replace(mark, "").replace(",", "."), what)
        doubtful = "." if self.separator == ";" else ","  # semicolons go with decimal commas
        if self._grouped(cell, doubtful) and self._points != {doubtful}:
            raise InputError(f"{what} {cell!r} could be a decimal or thousands; write it without grouping")
        return amount(cell.replace(",", ".") if re.fullmatch(r"[-+0-9]*,[0-9eE+-]+", cell) else cell, what)


def looks_numeric(cell: str) -> bool:
    return bool(re.fullmatch(r"[-+]?[0-9.,][0-9.,\s'\u2019]*([eE][-+]?[0-9]+)?", cell))
