"""Topologies and traffic matrices from files, topohub or a generator."""

import importlib.resources
import re
from collections.abc import Callable
from pathlib import Path

from topologies.errors import InputError, at, unknown
from topologies.generators import GENERATORS, generate
from topologies.readers import gml, graphml, nodelink, repetita, rocketfuel, sndlib, tables, xmltree
from topologies.readers.text import read_text
from topologies.topology import Topology


def read_topology(source: str | Path, encoding: str | None = None) -> Topology:
    """Read a file in any known format, "topohub:sndlib/geant", or a generator such as "ring:8"."""
    with at(source):
        if is_file(source):
            text, notes = read_text(Path(source), encoding)
            topology = _detect(text)(text)
            topology.notes[:0] = notes
            return topology
        kind, _, arguments = str(source).partition(":")
        return _from_topohub(arguments) if kind == "topohub" else generate(kind, arguments)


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
    return nodelink.read(read_text(path)[0])


def _detect(text: str) -> Callable[[str], Topology]:
    lines = (line.strip() for line in text[:1_000_000].split("\n"))
    content = [line for line in lines if line and not line.startswith("#")]
    if not content:
        raise InputError("line 1: the file is empty")
    first, head = content[0], "\n".join(content[:50])
    if re.match(r"<(\?xml|!|[\w:]*(graphml|network)\b|[\w:]+( [^>]*)?>(<|$))", first, re.IGNORECASE):
        return _read_xml
    if re.match(r"\{|\[\s*[\[{\]]", head):
        return nodelink.read
    if re.search(r"^(creator\b.*)?graph\s*\[", head, re.IGNORECASE | re.MULTILINE):
        return gml.read
    if re.search(r"^(\?SNDlib|(META|NODES)\s*\()", head, re.IGNORECASE | re.MULTILINE):
        return sndlib.read_native
    if re.search(r"^(NODES|DEMANDS)\s+[0-9]+$", head, re.IGNORECASE | re.MULTILINE):
        return repetita.read
    return rocketfuel.read if rocketfuel.recognises(content[:50]) else tables.read


def _read_xml(text: str) -> Topology:
    root = xmltree.parse(text)
    if root.tag not in ("graphml", "network"):
        raise InputError(f"line {root.line}: <{root.tag}> is neither GraphML nor an SNDlib network")
    return graphml.read(root) if root.tag == "graphml" else sndlib.read_xml(root)
