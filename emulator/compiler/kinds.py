"""Describes Python values by the way compiled code stores them.

A kind is a word, or a tuple that starts with one, so that it can be written into generated source:

    "int", "float", "bool", "name"    one word; a name is a text's hash
    ("list", item), ("tuple", item)   address and length; a tuple cannot be changed
    ("record", *items)                a tuple of unlike things, stored side by side
    ("array", dtype, dimensions)      address and shape
    ("object", class, frozen, fields) address of its fields, each a (name, kind)
    ("table", key, value)             a dict that is only read: address of its keys and its values
    "rng"                             a NumPy generator's state and its three functions
    "cell", "pointer"                 the address of a number, or of an array, that the engine owns
    "empty", "opaque"                 the item of an empty list; anything that compiled code cannot use
"""

import dataclasses
import hashlib
from collections.abc import Collection, Iterable, Mapping
from functools import lru_cache, reduce
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from pydantic import BaseModel

Kind = Any
NUMBERS = ("bool", "int", "float")
SEQUENCES = ("list", "tuple")
_SCALARS: dict[type, Kind] = {bool: "bool", int: "int", float: "float", str: "name"}
_SCALARS |= {np.bool_: "bool", np.int64: "int", np.float64: "float"}
_DTYPES = ("bool", "int64", "float64")
_DEEPEST = 8


@dataclasses.dataclass(frozen=True, eq=False)
class Row:
    """An engine's array of integers or floats, which compiled code sees in place as a list."""

    array: NDArray[Any]
    writable: bool = False


@dataclasses.dataclass(frozen=True, eq=False)
class Cell:
    """The first integer of an engine's array, which compiled code sees in place as a number."""

    array: NDArray[np.int64]


class Usage(NamedTuple):
    """The attributes that translated code reads and writes, and those in which it keeps fractions."""

    read: Collection[str]
    written: Collection[str]
    fractional: Collection[str]


def name_number(text: str) -> int:
    return int.from_bytes(hashlib.sha256(text.encode(errors="replace")).digest()[:7])


def tag(kind: Kind) -> str:
    return str(kind if isinstance(kind, str) else kind[0])


def words(kind: Kind) -> int:
    match tag(kind):
        case "list" | "tuple":
            return 2
        case "record":
            return sum(map(words, kind[1:]))
        case "array":
            return 1 + int(kind[2])
        case "rng":
            return 4
        case "opaque":
            return 0
    return 1


def fields(kind: Kind) -> dict[str, tuple[int, Kind]]:
    """By name, the offset and the kind of an object's or a table's fields."""
    named = (
        kind[3] if tag(kind) == "object" else (("keys", ("tuple", kind[1])), ("values", ("tuple", kind[2])))
    )
    places, offset = {}, 0
    for name, inner in named:
        places[name] = offset, inner
        offset += words(inner)
    return places


def is_frozen(value: object) -> bool:
    if isinstance(value, BaseModel):
        return bool(value.model_config.get("frozen"))
    return bool(getattr(getattr(value, "__dataclass_params__", None), "frozen", False))


def common_kind(values: Iterable[Any], usage: Usage) -> Kind:
    """The one kind that holds all these values."""
    return _settled(_Describer(usage).common(values, 0), usage.fractional)


def _merge(first: Kind, second: Kind) -> Kind:
    if first == second or second == "empty":
        return first
    if first == "empty":
        return second
    one, other = tag(first), tag(second)
    if one in NUMBERS and other in NUMBERS:
        return max(one, other, key=NUMBERS.index)
    if one in SEQUENCES and other in SEQUENCES:
        return (one if one == other else "tuple", _merge(first[1], second[1]))
    if one == other and one in ("record", "table") and len(first) == len(second):
        return (one, *map(_merge, first[1:], second[1:]))
    if one == other == "object" and first[1] == second[1]:
        mine, theirs = dict(first[3]), dict(second[3])
        merged = ((key, _merge(mine.get(key, "opaque"), theirs.get(key, "opaque"))) for key in mine | theirs)
        return (*first[:3], tuple(sorted(merged)))
    return "opaque"


def _settled(kind: Kind, fractional: Collection[str]) -> Kind:
    """Lists that are empty everywhere hold integers, and a list of opaque things is opaque."""
    if isinstance(kind, str) or tag(kind) == "array":
        return "int" if kind == "empty" else kind
    if tag(kind) == "object":
        named = ((name, _settled(inner, fractional)) for name, inner in kind[3])
        widened = () if kind[2] else fractional
        return (*kind[:3], tuple((name, _with_fractions(k) if name in widened else k) for name, k in named))
    parts = tuple(_settled(inner, fractional) for inner in kind[1:])
    return "opaque" if "opaque" in parts or "rng" in parts else (kind[0], *parts)


def _with_fractions(kind: Kind) -> Kind:
    if tag(kind) in SEQUENCES:
        return (kind[0], _with_fractions(kind[1]))
    return "float" if kind in ("bool", "int") else kind


class _Describer:
    def __init__(self, usage: Usage) -> None:
        self.usage, self.names = usage, sorted({*usage.read, *usage.written})
        # By id. Holding the value keeps its id from being reused.
        self.known: dict[int, tuple[Any, Kind]] = {}

    def common(self, values: Iterable[Any], depth: int) -> Kind:
        values = list(values)
        if (types := set(map(type, values))) <= _SCALARS.keys():
            return reduce(_merge, map(_SCALARS.__getitem__, types), "empty")
        return reduce(_merge, {self.kind(value, depth) for value in values}, "empty")

    def kind(self, value: Any, depth: int) -> Kind:
        if type(value) in _SCALARS:
            return _SCALARS[type(value)]
        if id(value) not in self.known:
            self.known[id(value)] = value, "opaque"  # stays so, where a value holds itself
            if depth < _DEEPEST:
                self.known[id(value)] = value, self._compound(value, depth + 1)
        return self.known[id(value)][1]

    def _compound(self, value: Any, depth: int) -> Kind:
        if isinstance(value, Row):
            return (
                "list" if value.writable else "tuple",
                "float" if value.array.dtype.kind == "f" else "int",
            )
        if isinstance(value, Cell):
            return "cell"
        if isinstance(value, np.random.Generator):
            return "rng"
        if type(value) is np.ndarray:
            # An array that shares memory with another would stop doing so once copied.
            alone = value.base is None and value.flags.c_contiguous and value.ndim
            return (
                ("array", value.dtype.name, value.ndim) if alone and value.dtype.name in _DTYPES else "opaque"
            )
        if type(value) is list:
            return ("list", self.common(value, depth))
        if isinstance(value, tuple | range):
            tags = {"int"} if isinstance(value, range) else {tag(self.kind(each, depth)) for each in value}
            if len(tags) > 1 and len(value) <= _DEEPEST and not tags <= set(SEQUENCES):
                return ("record", *(self.kind(each, depth) for each in value))
            return ("tuple", self.common(value, depth))
        if type(value) is dict:
            key = self.common(value, depth)
            return ("table", "name" if key == "empty" else key, self.common(value.values(), depth))
        if isinstance(value, Mapping | type) or callable(value) or type(value).__module__ == "builtins":
            return "opaque"
        return self._object(value, depth)

    def _object(self, value: Any, depth: int) -> Kind:
        its_class: type = type(value)
        frozen, found = is_frozen(value), []
        present = {*_class_names(its_class), *getattr(value, "__dict__", ())}
        for name in self.names:
            if isinstance(getattr(type(value), name, None), property) and not frozen:
                continue  # its value would change with the attributes behind it
            if name in present:
                kind = self.kind(getattr(value, name), depth)
            elif name in self.usage.written and name not in self.usage.read and not frozen:
                kind = "int"  # noted in each slot, for `explain`
            else:
                continue
            found.append((name, kind))
        return ("object", type(value).__qualname__, frozen, tuple(found))


@lru_cache(maxsize=256)
def _class_names(kind: type) -> frozenset[str]:
    return frozenset(dir(kind))
