"""Excel's .xlsx files, through openpyxl."""

import contextlib
import datetime
import io
import unicodedata
import warnings
from typing import Any
from xml.parsers import expat

from topologies.errors import EmptyInput, InputError, at, some, unknown
from topologies.readers import archive, tables
from topologies.readers.sheet import Exact, Row, Sheet, check_table_size
from topologies.readers.text import MAX_NESTING
from topologies.topology import Topology

MAX_ELEMENTS = 1_000_000  # of XML, where a cell takes two or three; openpyxl reads some 200,000 a second


def read(parts: dict[str, bytes], wanted: str | None) -> Topology:
    """The sheet that is `wanted`, or else the first that holds a table."""
    sheets = sheets_of(parts, wanted)
    name = next((name for name, sheet in sheets.items() if tables.find(sheet)), next(iter(sheets)))
    with at(f"sheet {name!r}") if len(sheets) > 1 else contextlib.nullcontext():
        topology = tables.read_sheet(sheets[name])
    topology.format = topology.format.replace("csv", "xlsx")
    if others := [repr(other) for other in sheets if other != name]:
        topology.notes.insert(
            0,
            f"only the sheet {name!r} was read, not {some(others)}; add #SHEET to the file's name to choose",
        )
    return topology


def sheets_of(parts: dict[str, bytes], wanted: str | None) -> dict[str, Sheet]:
    """The sheets that are not empty, by name."""
    import openpyxl

    if "[Content_Types].xml" not in parts or "xl/workbook.bin" in parts:
        raise InputError(
            "line 1: this archive is no .xlsx workbook; unpack it, or save the sheet as .xlsx or CSV"
        )
    if sum(part.count(b"<") - part.count(b"</") for part in _xml(parts)) > MAX_ELEMENTS:
        raise InputError(
            f"the workbook is larger than the limit of {MAX_ELEMENTS:,} XML elements; save it as CSV"
        )
    for part in _xml(parts):
        _Inspection().run(part)
    checked = io.BytesIO(archive.pack(parts))
    try:
        with warnings.catch_warnings(action="ignore"):  # about styles and extensions, which are not read
            book = openpyxl.load_workbook(checked, read_only=True, data_only=True)
            names = [sheet.title for sheet in book.worksheets]
            if wanted is not None and wanted not in names:
                raise InputError(unknown("sheet", wanted, names))
            found = _read_sheets(book, names if wanted is None else [wanted])
    except InputError:
        raise
    except Exception as error:  # openpyxl has no error class of its own for damaged files
        raise InputError(f"line 1: a damaged workbook ({str(error)[:100]})") from None
    if not found:
        raise EmptyInput("line 1: the workbook is empty")
    return found


def _xml(parts: dict[str, bytes]) -> list[bytes]:
    """By content, since a workbook may give its parts any name."""
    return [part for part in parts.values() if part.lstrip(b"\xef\xbb\xbf\xfe\xff\0 \t\r\n").startswith(b"<")]


class _Inspection:
    """Refuses what openpyxl would choke on, and formulas without a value, which it would call empty."""

    def __init__(self) -> None:
        self.depth, self.cell, self.awaits_value = 0, {"": ""}, False

    def run(self, part: bytes) -> None:
        self.parser = expat.ParserCreate()
        self.parser.StartElementHandler, self.parser.EndElementHandler = self._start, self._end
        self.parser.EntityDeclHandler = self._entity
        with contextlib.suppress(
            expat.ExpatError, LookupError, ValueError
        ):  # openpyxl reports it, if it matters
            self.parser.Parse(part, True)

    def _entity(self, *_: object) -> None:
        raise InputError("XML entities are not expanded; save the workbook again")

    def _start(self, tag: str, attributes: dict[str, str]) -> None:
        self.depth += 1
        if self.depth > MAX_NESTING:
            raise InputError(f"the workbook is nested deeper than the limit of {MAX_NESTING} levels")
        tag = tag.rpartition(":")[2]
        if tag == "c":
            self.cell, self.awaits_value = attributes, False
        elif tag == "f":
            self.awaits_value = self.cell.get("t") != "str"  # a formula may rightly give empty text
        elif tag == "v" and self.awaits_value:
            self.parser.CharacterDataHandler = self._value

    def _value(self, _: str) -> None:
        self.awaits_value = False

    def _end(self, tag: str) -> None:
        self.depth -= 1
        self.parser.CharacterDataHandler = None
        if self.awaits_value and tag.rpartition(":")[2] == "c":
            raise InputError(
                f"cell {self.cell.get('r', '')[:12]} holds a formula that was never calculated; "
                "open the workbook in a spreadsheet program and save it"
            )


def _read_sheets(book: Any, names: list[str]) -> dict[str, Sheet]:
    sheets, cells = {}, 0
    for name in names:
        book[name].reset_dimensions()  # some programs write a wrong size, which would cut the sheet short
        rows = []
        for line, values in enumerate(book[name].iter_rows(values_only=True), 1):
            cells += len(values) or 1
            check_table_size(line, cells)
            if any(texts := [_text(value) for value in values]):
                rows.append(Row(line, texts))
        width = max((len(row.cells) for row in rows), default=0)
        check_table_size(len(rows), width * len(rows))
        if not all(row.is_comment for row in rows):
            sheets[name] = Sheet([Row(row.line, row.cells + [""] * (width - len(row.cells))) for row in rows])
    return sheets


def _text(value: object) -> str:
    if value is None:
        return ""
    if isinstance(value, float):
        return Exact(int(value) if value.is_integer() and abs(value) < 1e15 else value)
    if isinstance(value, datetime.timedelta):
        minutes, seconds = divmod(round(value.total_seconds()), 60)
        return f"{minutes // 60}:{minutes % 60:02}:{seconds:02}"
    return unicodedata.normalize("NFC", str(value)).strip()
