"""Zip files, opened only if what they unpack to is within the limits."""

import io
import zipfile
import zlib

from topologies.errors import InputError

MAX_UNPACKED = 64 * 2**20
MAX_PARTS = 2000


def unpack(data: bytes) -> dict[str, bytes]:
    """Each part by name. No more is unpacked than a part declares, so a false size is only a damaged file."""
    if data.count(b"PK\x01\x02") > MAX_PARTS:
        raise InputError(f"the workbook has more than {MAX_PARTS:,} parts, which is the limit")
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            if sum(part.file_size for part in archive.infolist()) > MAX_UNPACKED:
                raise InputError(f"the file unpacks to more than the limit of {MAX_UNPACKED // 2**20} MB")
            parts = {}
            for part in archive.infolist():
                if part.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
                    raise InputError("line 1: this archive is no workbook; unpack it")
                with archive.open(part) as stream:
                    parts[part.filename] = stream.read(part.file_size + 1)
            return parts
    except (zipfile.BadZipFile, zlib.error, EOFError, OSError, RuntimeError, ValueError) as error:
        raise InputError(f"line 1: a damaged or cut-off workbook or archive ({error})") from None


def pack(parts: dict[str, bytes]) -> bytes:
    """The same parts always give the same bytes."""
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:
        for name, content in parts.items():
            part = zipfile.ZipInfo(name)
            part.create_system = 3  # Unix, on every system
            archive.writestr(part, content)
    return buffer.getvalue()
