"""Output files: written whole or not at all, never over existing ones unasked, and safe in a spreadsheet."""

import csv
import io
import json
import os
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO, Any

from topologies.errors import InputError, at

StrPath = str | os.PathLike[str]


@contextmanager
def writing(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(f"{path}: cannot write there: {error.strerror or error}") from None


def claim_file(path: Path, overwrite: bool) -> None:
    """Fail now, before the work, if the file could not be written after it."""
    with writing(path):
        if path.is_dir():
            raise InputError(f"{path}: this is a folder; name a file")
        if path.exists() and not overwrite:
            raise InputError(f"{path}: the file exists; choose another name, or replace it with --force")
        path.parent.mkdir(parents=True, exist_ok=True)
    if not os.access(path.parent, os.W_OK):
        raise InputError(f"{path}: cannot write there: permission denied")


def claim_folder(folder: Path, names: Iterable[str], overwrite: bool) -> None:
    for name in names:
        claim_file(folder / name, overwrite)


def spare_input(output: Path, source: object) -> None:
    """Not even --force replaces what the command reads."""
    with suppress(OSError, ValueError):
        if isinstance(source, str | os.PathLike) and output.samefile(source):
            raise InputError(f"{output}: this file is the command's input; write somewhere else")


@contextmanager
def atomic(path: Path) -> Iterator[IO[bytes]]:
    temporary = path.with_name(f".{path.name}.{os.getpid()}.tmp")
    with writing(path):
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            with temporary.open("wb") as file:
                yield file
                file.flush()
                os.fsync(file.fileno())
            os.replace(temporary, path)
        finally:
            with suppress(OSError):
                temporary.unlink()


def write_file(path: Path, content: str | bytes) -> None:
    with atomic(path) as file:
        file.write(content.encode() if isinstance(content, str) else content)


def to_json(document: Any) -> str:
    return json.dumps(document, indent=2, allow_nan=False) + "\n"


def read_versioned(path: Path, newest: int) -> dict[str, Any]:
    """One of our own JSON documents, which an editor may have saved again in another encoding."""
    with at(path):
        try:
            document = json.loads(path.read_bytes())
        except OSError as error:
            raise InputError(f"cannot read the file: {error.strerror}") from None
        except (ValueError, RecursionError) as error:
            raise InputError(f"broken JSON: {error}") from None
        check_format(document, newest)
    return dict(document)


def check_format(document: Any, newest: int) -> None:
    if not isinstance(document, dict) or type(document.get("format")) is not int:
        raise InputError("this was not written by overlaylab: it has no format number")
    if document["format"] != newest:
        raise InputError(
            f"it has format {document['format']}, but this overlaylab reads {newest}; upgrade overlaylab"
        )


@contextmanager
def intact(path: Path) -> Iterator[None]:
    """Around code that takes a stored file's structure on trust."""
    try:
        yield
    except (LookupError, TypeError, ValueError, AttributeError, ArithmeticError) as error:
        raise InputError(f"{path}: the content is damaged ({type(error).__name__}: {error})") from None


def csv_row(cells: Iterable[Any]) -> str:
    """A line of CSV. An apostrophe keeps a spreadsheet from running text as a formula."""
    line = io.StringIO()
    csv.writer(line, lineterminator="\n").writerow(
        f"'{cell}" if isinstance(cell, str) and cell.lstrip().startswith(("=", "+", "-", "@")) else cell
        for cell in cells
    )
    return line.getvalue()


def write_csv(path: Path, columns: Sequence[str], rows: Iterable[Iterable[Any]]) -> None:
    write_file(path, csv_row(columns) + "".join(map(csv_row, rows)))
