"""Arithmetic and indexing that fail where Python would, or where 64 bits are too few. numba's own do not."""

import operator
from collections.abc import Callable
from typing import Any

from numba.core import cgutils, errors, types
from numba.extending import intrinsic

from emulator.compiler.kinds import fields, tag
from emulator.compiler.memory import NAME, WORD, Object, Sequence, fail_if, item_address, load

TOO_LARGE = "an integer needs more than 64 bits"
Build = Callable[[Any, Any, Any, Any], Any]  # context, builder, signature, arguments


def refuse(reason: str) -> errors.TypingError:
    """The marks let `programs` find the reason in numba's long message."""
    return errors.TypingError(f"«{reason}»")


def plain(numba_type: Any) -> Any:
    """The value's own type. Where a variable may also be None, converting it checks that it is not."""
    return types.unliteral(numba_type.type if isinstance(numba_type, types.Optional) else numba_type)


def is_whole(numba_type: Any) -> bool:
    return isinstance(plain(numba_type), types.Integer | types.Boolean)


def numbas_own(typing: Any, function: Any, *arguments: Any) -> tuple[Any, Build]:
    """The signature and the code of an operation as numba does it."""
    function_type = typing.resolve_value_type(function)
    found = function_type.get_call_type(typing, arguments, {})

    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return context.get_function(function_type, found)(builder, values)

    return found.return_type(*found.args), build


def _checked(function: Any, instruction: str) -> Any:
    def operate(typing: Any, left: Any, right: Any) -> Any:
        if not (is_whole(left) and is_whole(right)):
            return numbas_own(typing, function, plain(left), plain(right))

        def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            outcome = getattr(builder, instruction)(*values)
            fail_if(context, builder, builder.extract_value(outcome, 1), OverflowError, TOO_LARGE)
            return builder.extract_value(outcome, 0)

        return types.int64(types.int64, types.int64), build

    operate.__name__ = operate.__qualname__ = function.__name__
    return intrinsic(operate)


add, iadd = (_checked(each, "sadd_with_overflow") for each in (operator.add, operator.iadd))
sub, isub = (_checked(each, "ssub_with_overflow") for each in (operator.sub, operator.isub))
mul, imul = (_checked(each, "smul_with_overflow") for each in (operator.mul, operator.imul))


@intrinsic(prefer_literal=True)
def bound(typing: Any, is_set: Any, value: Any, name: Any) -> Any:
    """The value of a local name that may have none."""

    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        message = f"local variable {name.literal_value!r} is read before it has a value"
        fail_if(context, builder, builder.not_(values[0]), UnboundLocalError, message)
        context.nrt.incref(builder, signature.return_type, values[1])
        return values[1]

    return types.unliteral(value)(types.boolean, types.unliteral(value), name), build


def checked_index(context: Any, builder: Any, index: Any, length: Any) -> Any:
    """The position that an index stands for; a negative one counts from the end."""
    before = builder.block
    with builder.if_then(builder.icmp_unsigned(">=", index, length), likely=False):
        wrapped = builder.add(index, length)
        # With the sign tested apart, LLVM drops this branch for an index that counts up from 0.
        outside = builder.or_(
            builder.icmp_signed(">=", index, WORD(0)), builder.icmp_signed("<", wrapped, WORD(0))
        )
        fail_if(context, builder, outside, IndexError, "list index out of range")
        from_the_end = builder.block
    position = builder.phi(WORD)
    position.add_incoming(index, before)
    position.add_incoming(wrapped, from_the_end)
    return position


def on_a_local_list(typing: Any, function: Any, container: Any, *rest: Any) -> tuple[Any, Build]:
    """numba does not check the indices of its lists."""
    signature, unchecked = numbas_own(typing, function, container, types.int64, *rest)
    _, length = numbas_own(typing, len, container)

    def build(context: Any, builder: Any, _: Any, values: Any) -> Any:
        index = checked_index(context, builder, values[1], length(context, builder, None, values[:1]))
        return unchecked(context, builder, None, [values[0], index, *values[2:]])

    return signature, build


@intrinsic(prefer_literal=True)
def get(typing: Any, container: Any, index: Any) -> Any:
    """container[index]"""
    container = plain(container)
    if isinstance(container, types.BaseTuple) and isinstance(index, types.IntegerLiteral):
        if not -len(container) <= index.literal_value < len(container):
            raise refuse("a tuple's index is out of range")
        place = index.literal_value % len(container)

        def pick(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            item = builder.extract_value(values[0], place)
            context.nrt.incref(builder, signature.return_type, item)
            return item

        return container[place](container, index), pick
    if isinstance(container, Object) and tag(container.kind) == "table":
        return _look_up(container, index)
    if isinstance(container, Sequence | types.List) and not is_whole(index):
        raise refuse("a list's index must be an integer")
    if isinstance(container, types.List):
        return on_a_local_list(typing, operator.getitem, container)
    if not isinstance(container, Sequence):
        return numbas_own(typing, operator.getitem, container, plain(index))

    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        position = checked_index(context, builder, values[1], builder.extract_value(values[0], 1))
        item = container.kind[1]
        return load(context, builder, item, item_address(builder, values[0], position, item))

    return container.iterator_type.yield_type(container, types.int64), build


def _look_up(table: Object, key: Any) -> tuple[Any, Build]:
    """Tables have a few keys, such as a node's neighbours, so a plain search is quickest."""
    _, key_kind, value_kind = table.kind
    if not (key == NAME if key_kind == "name" else key_kind == "int" and is_whole(key)):
        raise refuse("a dict's keys must be all names or all integers")

    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        keys, items = (
            load(context, builder, kind, builder.gep(values[0], [WORD(offset)]))
            for offset, kind in fields(table.kind).values()
        )
        found = cgutils.alloca_once_value(builder, WORD(-1))
        with cgutils.for_range(builder, builder.extract_value(keys, 1)) as loop:
            candidate = load(context, builder, key_kind, item_address(builder, keys, loop.index, key_kind))
            with builder.if_then(builder.icmp_signed("==", candidate, values[1])):
                builder.store(loop.index, found)
                loop.do_break()
        position = builder.load(found)
        missing = (
            "no such key; view.queues has the nodes that watches() names, and view.adverts the next hops"
        )
        fail_if(context, builder, builder.icmp_signed("<", position, WORD(0)), LookupError, missing)
        return load(context, builder, value_kind, item_address(builder, items, position, value_kind))

    value_type = Sequence(("tuple", value_kind)).iterator_type.yield_type
    return value_type(table, NAME if key_kind == "name" else types.int64), build


@intrinsic(prefer_literal=True)
def name(typing: Any, number: Any) -> Any:
    """The text with this hash."""
    return NAME(types.int64), lambda context, builder, signature, values: values[0]
