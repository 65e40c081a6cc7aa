"""Graphviz's DOT, through pydot."""

import contextlib
import io
import itertools
import re
from collections.abc import Iterator, Mapping
from typing import Any

from topologies.bitrates import units_in_title
from topologies.errors import InputError, at
from topologies.graphs import add_link, add_node, graph_builder
from topologies.topology import Topology, check_size

# pydot takes about 0.15 ms for a word or mark, and twice as long for each subgraph around it.
MAX_WORDS = 150_000
MAX_DEPTH = 6

_COMMENT = r"//.*|\#.*|/\*(?s:.*?)(?:\*/|\Z)"
_START = re.compile(
    rf'(?:\s+|{_COMMENT})*+(strict\s+)?(di)?graph\b(?:\s+|{_COMMENT}|"[^"]*"|[\w.]+)*+\{{', re.IGNORECASE
)
_TOKEN = re.compile(
    rf"(?P<comment>{_COMMENT})"
    r'|(?P<quoted>"(?:[^"\\]|\\(?s:.))*+")'
    r"|(?P<html><(?:[^<>]|<[^<>]*+>)*+>)"
    r"|(?P<word>-?[0-9.]++[eE][-+][0-9]+|-?[\w.\x80-\U0010ffff]+(?:/s\b)?)"
    r"|(?P<mark>->|--|\S)"
)
_KEYWORDS = ("strict", "graph", "digraph", "subgraph", "node", "edge")
_LINE = "line number"  # an attribute put in every list, since pydot does not keep lines

Attributes = dict[str, str]


def recognises(text: str) -> bool:
    return bool(_START.match(text[:100_000]))


def _prepared(text: str) -> str:
    """The same graph, checked against the limits, with every word quoted: pydot reads a bare 10G as 10."""
    pieces: list[str] = []
    line, end, depth, work, closed, arrow = 1, 0, 0, 0, False, "--"
    for token in _TOKEN.finditer(text):
        breaks = text.count("\n", end, token.start())
        line, end, word = line + breaks, token.start(), token[0]
        work += 2 ** max(0, depth - 1)
        depth += (word == "{") - (word == "}")
        arrow = "->" if word.lower() == "digraph" else arrow
        if work > MAX_WORDS or depth > MAX_DEPTH:
            limit = f"{MAX_DEPTH} levels of braces" if depth > MAX_DEPTH else f"{MAX_WORDS:,} words and marks"
            raise InputError(
                f"line {line}: more than {limit}, which is the limit for DOT; save it as GraphML"
            )
        if token["comment"]:
            word = ""
        elif closed and word != ";":
            raise InputError(f"line {line}: something follows the graph; keep one graph in each file")
        elif word in ("->", "--") and word != arrow:
            raise InputError(f"line {line}: links are '->' in a digraph, and '--' in a graph")
        elif token["mark"] and word not in ("->", "--", *"{}[]=;,:+"):
            raise InputError(f"line {line}: unexpected {word!r}; is a quotation mark missing?")
        elif token["html"]:
            word = '"' + re.sub(r'<[^<>]*>|["\\]', " ", word[1:-1]) + '"'
        elif token["word"] and word.lower() not in _KEYWORDS:
            word = f'"{word}"'
        elif word == "[":
            word = f'["{_LINE}"="{line}",'
        closed |= word == "}" and not depth
        pieces.append("\n" * breaks + word.replace("\\\n", "").replace("\n", " "))
    if not closed:
        raise InputError(f"line {line}: the file ends inside the graph")
    return " ".join(pieces)


def _parse(text: str) -> Any:
    import pydot

    with contextlib.redirect_stdout(io.StringIO()) as complaint:  # pydot prints its errors
        graphs = pydot.graph_from_dot_data(_prepared(text))
    if not graphs:
        lines = re.findall(r"line:([0-9]+)", complaint.getvalue())
        raise InputError(f"line {lines[-1] if lines else 1}: broken DOT, in or after this line")
    return graphs[0].obj_dict


def _unquoted(word: str) -> str:
    """The first quoted word, which leaves out the port of "a":"north"."""
    match = re.match(r'"((?:[^"\\]|\\.)*+)"', word)
    return match[1].replace('\\"', '"') if match else word


def _attributes(statement: Mapping[str, Any]) -> Attributes:
    given = {_unquoted(key): value for key, value in statement["attributes"].items()}
    if bare := [key for key, value in given.items() if not isinstance(value, str)]:
        raise InputError(
            f"line {_unquoted(given[_LINE])}: {bare[0][:40]!r} has no value; quote values with spaces"
        )
    return {key: _unquoted(value) for key, value in given.items()}


def _in_order(graph: Mapping[str, Any]) -> Iterator[tuple[str, Any]]:
    kinds = ("nodes", "edges", "subgraphs")
    statements = [(kind, each) for kind in kinds for group in graph[kind].values() for each in group]
    return iter(sorted(statements, key=lambda statement: statement[1]["sequence"]))


def _own_attributes(graph: Mapping[str, Any]) -> Attributes:
    """Those written as `label="x"`, or as `graph [label="x"]`."""
    own = {_unquoted(key): _unquoted(str(value)) for key, value in graph["attributes"].items()}
    for statement in graph["nodes"].get("graph", ()):
        own |= _attributes(statement)
    return own


class _Contents:
    """Nodes and links, with the defaults that `node [...]` and `edge [...]` give to what follows them."""

    def __init__(self) -> None:
        self.nodes: dict[str, Attributes] = {}
        self.links: list[tuple[str, str, Attributes]] = []

    def walk(self, graph: Mapping[str, Any], inherited: dict[str, Attributes]) -> list[str]:
        """Returns the nodes that the graph or subgraph mentions."""
        defaults, names = dict(inherited), []
        for kind, statement in _in_order(graph):
            if kind == "subgraphs":
                names += self.walk(statement, defaults)
            elif kind == "edges":
                tails, heads = (self._end(point, defaults) for point in statement["points"])
                check_size(links=len(self.links) + len(tails) * len(heads))
                attributes = defaults["edge"] | _attributes(statement)
                self.links += [(*ends, attributes) for ends in itertools.product(tails, heads)]
                names += tails + heads
            elif (keyword := statement["name"].lower()) in defaults:
                defaults[keyword] = defaults[keyword] | _attributes(statement)
            else:
                names += self._end(statement["name"], defaults)
                self.nodes[names[-1]] |= _attributes(statement)
        return list(dict.fromkeys(names))

    def _end(self, point: Any, defaults: dict[str, Attributes]) -> list[str]:
        if not isinstance(point, str):
            return self.walk(point, defaults)
        self.nodes.setdefault(_unquoted(point), dict(defaults["node"]))
        return [_unquoted(point)]


def read(text: str) -> Topology:
    graph, contents = _parse(text), _Contents()
    own = _own_attributes(graph)
    with at("line 1"):
        units = units_in_title(own.get("label", ""))
    builder = graph_builder("dot", own, units.pop() if len(units) == 1 else None)
    contents.walk(graph, {"graph": {}, "node": {}, "edge": {}})
    for name, attributes in contents.nodes.items():
        with at(f"line {attributes.get(_LINE, 1)}"):
            label = re.sub(r"\\[nlr]", " ", attributes.get("label", "")).replace("\\N", name)
            place = attributes.get("pos", "").rstrip("!").split(",")[:2]
            known = "longitude" in attributes or "lon" in attributes
            add_node(
                builder, name, attributes | {"label": label, "pos": None if known else place}, drawn=True
            )
    directed, links = graph["type"] == "digraph", contents.links
    if graph["strict"]:  # a link that is listed again is then the same link
        merged: dict[object, tuple[str, str, Attributes]] = {}
        for tail, head, attributes in links:
            key = (tail, head) if directed else frozenset((tail, head))
            merged.setdefault(key, (tail, head, {}))[2].update(attributes)
        builder.note("repeated links of a strict graph count once", len(links) - len(merged))
        links = list(merged.values())
    for tail, head, attributes in links:
        with at(f"line {attributes.get(_LINE, 1)}"):
            if "cost" in attributes or "metric" in attributes:  # Graphviz's own weight is for the layout
                attributes = attributes | {"weight": ""}
            drawn = attributes.get("dir", "forward") if directed else "none"
            builder.note("arrows with dir=back were turned round", drawn == "back")
            ends = (head, tail) if drawn == "back" else (tail, head)
            add_link(builder, *ends, attributes, drawn not in ("both", "none"))
    return builder.finish()
