"""How translated code assigns attributes and items.

Each takes `run`, the address of the control words below. A store that would turn a fraction into an integer,
or separate two names for one list, is refused.
"""

import operator
from typing import Any

import numpy as np
from numba.core import cgutils, types
from numba.extending import intrinsic

from emulator.compiler.checks import checked_index, is_whole, numbas_own, on_a_local_list, plain, refuse
from emulator.compiler.kinds import NUMBERS, SEQUENCES, Kind, fields, tag, words
from emulator.compiler.memory import (
    ADDRESS,
    NAME,
    WORD,
    Object,
    Sequence,
    fail_if,
    item_address,
    load,
    make_array,
    make_sequence,
    read_word,
    type_of,
    write_word,
)

# The control words: the last statement begun; free memory's start and end; the rows' address and count;
# which copy's turn it is, in a hook that is called on all; and from there on, the places of `lists`.
SITE, FREE, END, OUTPUT, ROWS, TURN, PLACES = range(7)

needs_fractions: set[str] = set()
"""Filled while numba infers types: the attributes and lists that start whole but are given fractions."""


def control_words(builder: Any, run: Any) -> Any:
    return builder.inttoptr(run, ADDRESS)


def _noting(word: int, name: str) -> Any:
    def note(typing: Any, run: Any, number: Any) -> Any:
        def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            write_word(builder, values[1], control_words(builder, values[0]), word, "control")
            return context.get_dummy_value()

        return types.none(types.int64, types.int64), build

    note.__name__ = note.__qualname__ = name
    return intrinsic(note)


at, note_turn = _noting(SITE, "at"), _noting(TURN, "note_turn")  # so that a fault can name its line and node


def allocate(context: Any, builder: Any, run: Any, count: Any) -> Any:
    """Nothing is freed here. When memory runs low, the engine copies what is still in use to a new heap."""
    control = control_words(builder, run)
    start = read_word(builder, control, FREE, "control")
    end = builder.add(start, builder.shl(builder.add(count, WORD(1)), WORD(3)))
    full = builder.icmp_unsigned(">", end, read_word(builder, control, END, "control"))
    fail_if(
        context,
        builder,
        full,
        MemoryError,
        "the lists that it builds in one slot are too long; use --engine agents",
    )
    write_word(builder, end, control, FREE, "control")
    return builder.inttoptr(start, ADDRESS)


def items_of(value: Any) -> Any:
    if isinstance(value, Sequence):
        return type_of(value.kind[1])
    flat = isinstance(value, types.List | types.UniTuple) or (
        isinstance(value, types.Array) and value.ndim == 1
    )
    return value.dtype if flat else None


def _check(kind: Kind, value: Any, fresh: bool, root: str) -> None:
    """Refuse a value that a place of this kind cannot hold. `fresh` says that nothing else refers to it."""
    if isinstance(value, types.Optional | types.NoneType):
        raise refuse(f"{root} may be given None")
    if (kind in ("int", "bool") and isinstance(value, types.Float)) or (
        kind == "bool" and isinstance(value, types.Integer)
    ):
        needs_fractions.add(root)
        raise refuse(f"{root} starts as integers but is given a fraction; start it with 0.0")
    if kind in NUMBERS:
        fits = isinstance(value, types.Integer | types.Boolean | types.Float)
    elif tag(kind) == "record":
        if fits := isinstance(value, types.BaseTuple) and len(value) == len(kind) - 1:
            for inner, part in zip(kind[1:], value, strict=True):
                _check(inner, types.unliteral(part), fresh and not isinstance(part, types.Array), root)
    elif tag(kind) in SEQUENCES and _is_copied(value, fresh) and isinstance(kind[1], str):
        _check(kind[1], items_of(value), fresh, root)
        fits = fresh or not isinstance(value, types.List | types.Array)
        if not fits:
            raise refuse(f"{root} is given a list that has another name too; store list(...) of it")
    elif tag(kind) == "array":
        fits = fresh and isinstance(value, types.Array) and value.copy(layout="C") == type_of(kind)
    else:
        fits = (
            value == NAME
            if kind == "name"
            else isinstance(value, Sequence) and value.kind == kind == ("list", kind[1])
        )
    if not fits:
        raise refuse(f"{root} is given another kind of value than it had after start()")


def _is_copied(value: Any, fresh: bool) -> bool:
    """A list of the heap is stored by reference. A tuple is copied, as it may be the engine's live row."""
    shared = isinstance(value, Sequence) and tag(value.kind) == "list" and not fresh
    return items_of(value) is not None and not shared


def store(
    context: Any, builder: Any, run: Any, place: Any, kind: Kind, value: Any, of: Any, how: Any
) -> None:
    """`how` is the region of a number's place, and whether the value is fresh."""
    (region, fresh), what = how, tag(kind)
    if what == "record":
        for index, inner in enumerate(kind[1:]):
            part = builder.extract_value(value, index)
            store(context, builder, run, place, inner, part, of[index], ("item", fresh))
            place = builder.gep(place, [WORD(words(inner))])
    elif what in SEQUENCES:
        if _is_copied(of, fresh):
            value = _copy_items(context, builder, run, kind, value, of)
        write_word(builder, builder.ptrtoint(builder.extract_value(value, 0), WORD), place, 0, "reference")
        write_word(builder, builder.extract_value(value, 1), place, 1, "reference")
    elif what == "array":
        source = context.make_array(of)(context, builder, value)
        start, shape = (
            allocate(context, builder, run, source.nitems),
            cgutils.unpack_tuple(builder, source.shape),
        )
        target = make_array(context, builder, type_of(kind), start, shape)
        context.compile_internal(builder, _fill_array, types.none(type_of(kind), of), [target, value])
        for offset, word in enumerate([builder.ptrtoint(start, WORD), *shape]):
            write_word(builder, word, place, offset, "reference")
    else:
        word = context.cast(builder, value, of, {"float": types.float64, "name": NAME}.get(what, types.int64))
        write_word(builder, builder.bitcast(word, WORD), place, 0, region)


def _fill_array(target: Any, source: Any) -> None:
    for index in np.ndindex(source.shape):
        target[index] = source[index]


def _length(context: Any, builder: Any, value: Any, of: Any) -> Any:
    return numbas_own(context.typing_context, len, of)[1](context, builder, None, [value])


def _write_items(context: Any, builder: Any, target: Any, item: Kind, value: Any, of: Any) -> None:
    with cgutils.for_range(builder, builder.extract_value(target, 1)) as loop:
        if isinstance(of, Sequence):
            each = load(context, builder, of.kind[1], item_address(builder, value, loop.index, of.kind[1]))
        else:
            _, getitem = numbas_own(context.typing_context, operator.getitem, of, types.int64)
            each = getitem(context, builder, None, [value, loop.index])
        place = item_address(builder, target, loop.index, item)
        store(context, builder, None, place, item, each, items_of(of), ("item", True))


def _copy_items(context: Any, builder: Any, run: Any, kind: Kind, value: Any, of: Any) -> Any:
    length = _length(context, builder, value, of)
    copy = make_sequence(builder, allocate(context, builder, run, length), length)
    _write_items(context, builder, copy, kind[1], value, of)
    return copy


def literals(*arguments: Any) -> list[Any]:
    if not all(isinstance(each, types.Literal) for each in arguments):
        raise refuse("")  # numba tries again with literals
    return [each.literal_value for each in arguments]


@intrinsic(prefer_literal=True)
def set_attribute(typing: Any, run: Any, owner: Any, name: Any, value: Any, origin: Any) -> Any:
    """owner.name = value. `origin` is "fresh", "shared", or "in place" after an operator such as +=."""
    (attribute, made), value = literals(name, origin), types.unliteral(value)
    offset, kind = (
        fields(owner.kind).get(attribute, (0, "opaque")) if isinstance(owner, Object) else (0, "opaque")
    )
    if kind in ("opaque", "cell") or owner.kind[2]:
        raise refuse(f"it assigns {attribute}, which is not a number, list or array of its own after start()")
    unchanged = made == "in place" and tag(kind) == "array"
    if isinstance(value, types.Array) and tag(kind) != "array":
        raise refuse(f"{attribute} is given an array, but is none after start()")
    if not unchanged:
        _check(kind, value, made == "fresh" and tag(kind) != "record", attribute)

    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        if not unchanged:
            place = builder.gep(values[1], [WORD(offset)])
            store(context, builder, values[0], place, kind, values[3], value, ("field", made == "fresh"))
        return context.get_dummy_value()

    return types.none(types.int64, owner, name, value, origin), build


def _writable(container: Sequence) -> Kind:
    if tag(container.kind) == "tuple":
        raise refuse("it assigns to an item of a tuple, or of the view")
    return container.kind[1]


@intrinsic(prefer_literal=True)
def set_item(typing: Any, run: Any, container: Any, index: Any, value: Any, origin: Any, root: Any) -> Any:
    """container[index] = value. `root` names the attribute or local list that the container belongs to."""
    (made, called), container, value = literals(origin, root), plain(container), types.unliteral(value)
    if isinstance(container, Object):
        raise refuse("it changes a dict")
    if isinstance(container, Sequence | types.List) and not is_whole(index):
        raise refuse("a list's index must be an integer")
    if isinstance(container, Sequence):
        item = _writable(container)
        _check(item, value, made == "fresh" and tag(item) != "record", called)

        def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            position = checked_index(context, builder, values[2], builder.extract_value(values[1], 1))
            place = item_address(builder, values[1], position, item)
            store(context, builder, values[0], place, item, values[3], value, ("item", made == "fresh"))
            return context.get_dummy_value()

        return types.none(types.int64, container, types.int64, value, origin, root), build
    if isinstance(container, types.List):
        if typing.unify_pairs(container.dtype, value) != container.dtype:  # numba would round it in silence
            needs_fractions.add(called)
            raise refuse(f"{called} is given another kind of value than it was made with")
        found, assign = on_a_local_list(typing, operator.setitem, container, value)
    else:
        found, assign = numbas_own(typing, operator.setitem, container, plain(index), value)

    def delegate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        assign(context, builder, None, values[1:4])
        return context.get_dummy_value()

    return types.none(types.int64, *found.args, origin, root), delegate


@intrinsic(prefer_literal=True)
def set_all(typing: Any, container: Any, value: Any, root: Any) -> Any:
    """container[:] = value"""
    (called,), value = literals(root), types.unliteral(value)
    if isinstance(container, types.Array):
        found, assign = numbas_own(typing, operator.setitem, container, types.slice2_type, value)
    elif (
        isinstance(container, Sequence) and items_of(value) and isinstance(item := _writable(container), str)
    ):
        _check(item, items_of(value), True, called)
    else:
        raise refuse("it assigns a slice of something other than a flat list or an array of its own")

    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        if isinstance(container, types.Array):
            whole = context.get_constant(types.slice2_type, slice(None))
            assign(
                context,
                builder,
                None,
                [values[0], whole, context.cast(builder, values[1], value, found.args[2])],
            )
        else:
            length = _length(context, builder, values[1], value)
            differs = builder.icmp_signed("!=", length, builder.extract_value(values[0], 1))
            fail_if(
                context, builder, differs, ValueError, "a compiled list keeps its length; use --engine agents"
            )
            _write_items(context, builder, values[0], item, values[1], value)
        return context.get_dummy_value()

    return types.none(container, value, root), build
