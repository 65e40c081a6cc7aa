"""The one place where a user's file becomes text."""

import codecs
import re
import unicodedata
from collections.abc import Iterator
from pathlib import Path

from topologies.errors import InputError

MAX_BYTES = 32 * 2**20
MAX_NESTING = 32

_MARKS = (  # UTF-32 first: its little-endian mark starts with UTF-16's
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)


def read_bytes(path: Path) -> bytes:
    try:
        with path.open("rb") as file:
            data = file.read(MAX_BYTES + 1)
    except (OSError, ValueError) as error:
        raise InputError(f"cannot read the file: {getattr(error, 'strerror', None) or error}") from None
    if len(data) > MAX_BYTES:
        raise InputError(f"the file is larger than the limit of {MAX_BYTES // 2**20} MB")
    return data


def read_text(path: Path, encoding: str | None = None) -> tuple[str, list[str]]:
    """The file's text with plain newlines, and a note if its code page had to be assumed."""
    data, notes = read_bytes(path), []
    if data.startswith((b"PK\x03\x04", b"\x1f\x8b", b"\xd0\xcf\x11\xe0")):
        raise InputError("line 1: this is an archive or a workbook; unpack it, or save the sheet as CSV")
    encoding = encoding or _marked_encoding(data)
    if encoding is None:
        encoding = "cp1252"
        notes.append(
            "the file is not UTF-8 and was read as Windows-1252; if names look wrong, save it as UTF-8"
        )
    try:
        text = data.decode(encoding)
    except LookupError:
        raise InputError(f"unknown encoding {encoding!r}") from None
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise InputError(f"line {line}: not valid {encoding} text; save the file as UTF-8") from None
    if "\0" in text:
        raise InputError(f"line {line_at(text, text.index(chr(0)))}: this is binary data, not text")
    text = text.lstrip("\ufeff").rstrip("\x1a")
    return unicodedata.normalize("NFC", re.sub(r"\r+\n|\r", "\n", text)), notes


def _marked_encoding(data: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    start = data[:200]
    for encoding, high_bytes in (("utf-16-le", start[1::2]), ("utf-16-be", start[::2])):
        if high_bytes.count(0) > len(high_bytes) / 2:
            return encoding
    try:
        data.decode("utf-8")
    except UnicodeDecodeError:
        declared = re.match(rb"\s*<\?xml[^>]*encoding=[\"']((?!utf)[\w-]+)", start, re.IGNORECASE)
        return declared[1].decode() if declared else None
    return "utf-8"


def line_at(text: str, offset: int) -> int:
    return text.count("\n", 0, offset) + 1


def content_lines(text: str) -> Iterator[tuple[int, str]]:
    """Each line that is neither blank nor a comment, with its number."""
    for number, line in enumerate(text.split("\n"), 1):
        if (line := line.strip()) and not line.startswith("#"):
            yield number, line


def too_deep(line: int) -> InputError:
    return InputError(f"line {line}: nested deeper than the limit of {MAX_NESTING} levels")


def check_nesting(text: str) -> None:
    """Refuse deep brackets in JSON or TOML before a recursive parser meets them."""
    depth = 0
    for token in re.finditer(r"""\"(?:[^"\\\n]|\\.)*+"?|'[^'\n]*+'?|#.*|[\[\]{}]""", text):
        depth += (token[0] in "[{") - (token[0] in "]}")
        if depth > MAX_NESTING:
            raise too_deep(line_at(text, token.start()))
