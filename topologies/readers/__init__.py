"""Topologies and traffic matrices from files, topohub or a generator."""

import contextlib
import gc
import importlib.resources
import itertools
import os
import re
from collections.abc import Callable, Iterator
from pathlib import Path

from topologies.errors import EmptyInput, InputError, at, unknown
from topologies.generators import GENERATORS, generate
from topologies.headings import roles
from topologies.readers import (
    archive,
    dot,
    flat,
    gml,
    graphml,
    nodelink,
    packed,
    repetita,
    rocketfuel,
    sndlib,
    tables,
    workbook,
    xmltree,
)
from topologies.readers.text import ZIP_MARK, decode, read_bytes, read_text
from topologies.topology import Topology


def read_topology(source: str | Path, encoding: str | None = None) -> Topology:
    """Read a file in any known format, "topohub:sndlib/geant", or a generator such as "ring:8"."""
    with at(source):
        if is_file(source):
            return read_file(Path(source), encoding)
        kind, _, arguments = str(source).partition(":")
        return _from_topohub(arguments) if kind == "topohub" else generate(kind, arguments)


@contextlib.contextmanager
def _without_garbage_collection() -> Iterator[None]:
    """A large file's rows are no garbage, and searching them again and again doubles the time to read it."""
    collecting = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if collecting:
            gc.enable()


@_without_garbage_collection()
def read_file(path: Path, encoding: str | None = None, all_are_flows: bool = False) -> Topology:
    """With `all_are_flows`, a matrix is refused as soon as it has more demands than a scenario may."""
    path, sheet = split_sheet(path)
    data = read_bytes(path)
    if data.startswith(ZIP_MARK):
        parts = archive.unpack(data)
        return packed.read(parts) if packed.INDEX in parts else workbook.read(parts, sheet)
    if sheet is not None:
        raise InputError(f"{path.name} is no .xlsx workbook, so it has no sheet {sheet!r}")
    text, notes = decode(data, encoding)
    reader = _detect(text)
    topology = tables.read(text, all_are_flows) if reader is tables.read else reader(text)
    topology.notes[:0] = notes
    return topology


def split_sheet(path: Path) -> tuple[Path, str | None]:
    """'book.xlsx#Links' names a sheet, unless a file has that very name."""
    name, mark, sheet = path.name.partition("#")
    if mark and name and not os.path.exists(path) and os.path.isfile(path.parent / name):
        return path.parent / name, sheet
    return path, None


def is_file(source: str | Path) -> bool:
    """Whether the source is a path, and not the name of a generated or topohub network."""
    kind, colon, _ = str(source).partition(":")
    return isinstance(source, Path) or not colon or kind not in ("topohub", *GENERATORS)


def topohub_names() -> list[str]:
    root = _topohub_folder()
    return sorted(path.relative_to(root).as_posix().removesuffix(".json") for path in root.rglob("*.json"))


def _topohub_folder() -> Path:
    return Path(str(importlib.resources.files("topohub") / "data"))


def _from_topohub(name: str) -> Topology:
    path = _topohub_folder() / f"{name}.json"
    if not re.fullmatch(r"\w[\w/-]{0,100}", name) or not path.is_file():
        raise InputError(unknown("topohub network", name, topohub_names()))
    topology = nodelink.read(read_text(path)[0])
    # TopoHub does not say which positions are geographic. Its drawings have whole numbers, or are generated.
    whole = all(value.is_integer() for place in topology.positions.values() for value in place)
    topology.geographic = not whole and not name.startswith("gabriel/")
    return topology


def _detect(text: str) -> Callable[[str], Topology]:
    lines = (line for match in re.finditer(".+", text[:1_000_000]) if (line := match[0].strip()))
    comments = []
    while (first := next(lines, "")).startswith("#"):
        comments.append(first)
    content = [first, *itertools.islice((line for line in lines if not line.startswith("#")), 49)]
    if not first:
        raise EmptyInput("line 1: the file is empty")
    head = "\n".join(content)
    if re.match(r"<(\?xml|!|[\w:]*(graphml|network)\b|[\w:]+( [^>]*)?>(<|$))", first, re.IGNORECASE):
        return _read_xml
    if re.match(r"\{|\[\s*[\[{\]]", head):
        return nodelink.read
    if dot.recognises(text):
        return dot.read
    if re.search(r"^(creator\b.*)?graph\s*\[", head, re.IGNORECASE | re.MULTILINE):
        return gml.read
    if re.search(r"^(\?SNDlib|(META|NODES)\s*\()", head, re.IGNORECASE | re.MULTILINE):
        return sndlib.read_native
    if re.search(r"^(NODES|DEMANDS)\s+[0-9]+$", head, re.IGNORECASE | re.MULTILINE):
        return repetita.read
    headed = any(
        roles(re.split(r"[\s,;|]+", line[:1000])).keys() >= {"source", "target"} for line in comments[-1:]
    )
    if flat.recognises(content) and not headed:
        return flat.read
    if rocketfuel.has_arrows(content):
        return rocketfuel.read_arrows
    return rocketfuel.read if rocketfuel.recognises(content, comments[-20:]) else tables.read


def _read_xml(text: str) -> Topology:
    root = xmltree.parse(text)
    if root.tag not in ("graphml", "network"):
        raise InputError(f"{root}: <{root.tag}> is neither GraphML nor an SNDlib network")
    return graphml.read(root) if root.tag == "graphml" else sndlib.read_xml(root)
