"""The built-in functions of translated code, where numba has none or its own differs from Python's."""

import math
import operator
from typing import Any

import numpy as np
from numba.core import types
from numba.extending import overload, overload_method, register_jitable
from numba.np.random.random_methods import random_interval

from emulator.compiler.checks import TOO_LARGE, add, get, is_whole, mul, refuse
from emulator.compiler.kinds import tag
from emulator.compiler.memory import Object, Sequence

OPTIONS: Any = {"forceinline": True, "boundscheck": True, "no_cfunc_wrapper": True}
_compiled: Any = register_jitable(**OPTIONS)
_LARGEST_FLOAT = float(2**63)


def _by_type(choose: Any) -> Any:
    """A function for compiled code only. `choose` is given the arguments' types, and gives the code."""

    def function(*arguments: Any) -> None:
        raise NotImplementedError

    function.__name__ = function.__qualname__ = choose.__name__
    overload(function, jit_options=OPTIONS, strict=False)(choose)
    return function


@_compiled
def any_of(values: Any) -> bool:
    for value in values:  # noqa: SIM110
        if value:
            return True
    return False


@_compiled
def all_of(values: Any) -> bool:
    for value in values:  # noqa: SIM110
        if not value:
            return False
    return True


@_compiled
def total(values: Any, start: Any) -> Any:
    for value in values:
        start = add(start, value)
    return start


@_compiled
def least(pairs: Any) -> Any:
    """The item of the first (key, item) with the least key."""
    if not len(pairs):
        raise ValueError("min() of nothing")
    best = get(pairs, 0)
    for pair in pairs:
        if pair[0] < best[0]:
            best = pair
    return best[1]


@_compiled
def greatest(pairs: Any) -> Any:
    if not len(pairs):
        raise ValueError("max() of nothing")
    best = get(pairs, 0)
    for pair in pairs:
        if pair[0] > best[0]:
            best = pair
    return best[1]


@_compiled
def in_order(pairs: Any, reverse: bool) -> Any:
    """The items of (key, item) pairs, sorted stably. numba's own sort is not stable."""
    for end in range(1, len(pairs)):
        pair, place = pairs[end], end
        while place and (pairs[place - 1][0] < pair[0] if reverse else pair[0] < pairs[place - 1][0]):
            pairs[place] = pairs[place - 1]
            place -= 1
        pairs[place] = pair
    return [pair[1] for pair in pairs]


@_compiled
def backwards(values: Any) -> Any:
    return list(values)[::-1]


@_compiled
def least_or(pairs: Any, default: Any) -> Any:
    return least(pairs) if len(pairs) else default


@_compiled
def greatest_or(pairs: Any, default: Any) -> Any:
    return greatest(pairs) if len(pairs) else default


@_compiled
def first_or(values: Any, default: Any) -> Any:
    return values[0] if len(values) else default


@_by_type
def population(values: Any) -> Any:
    """NumPy's generators take a number n for the integers below it."""
    return (lambda values: np.arange(values)) if is_whole(values) else lambda values: values


@_compiled
def choice(rng: Any, values: Any) -> Any:
    return get(values, rng.integers(0, len(values)))


@_compiled
def weighted_choice(rng: Any, values: Any, chances: Any) -> Any:
    bounds = np.cumsum(chances) * 1.0
    if (
        len(chances) != len(values)
        or not len(values)
        or chances.min() < 0
        or not abs(bounds[-1] - 1) < 1.5e-8
    ):
        raise ValueError("choice needs one probability for each value, and their sum must be 1")
    return get(values, ((bounds / bounds[-1]) <= rng.random()).sum())


@_compiled
def permutation(rng: Any, values: Any) -> Any:
    return values[shuffled_places(rng, len(values))]


@_compiled
def shuffled_places(rng: Any, count: int) -> Any:
    """The swaps of NumPy's shuffle. numba's own takes many seconds to compile."""
    places = np.arange(count)
    for last in range(count - 1, 0, -1):
        other = np.int64(random_interval(rng.bit_generator, np.uint64(last)))
        places[last], places[other] = places[other], places[last]
    return places


@_compiled
def shuffle(rng: Any, values: Any) -> None:
    refill(values, [values[place] for place in shuffled_places(rng, len(values))])


@_by_type
def refill(values: Any, items: Any) -> Any:
    """values[:] = items"""
    if not (isinstance(values, types.List) or (isinstance(values, types.Array) and values.ndim == 1)):
        raise refuse("it reorders a list that it keeps; assign sorted(...) of it, or shuffle a copy")

    def in_place(values: Any, items: Any) -> None:
        for place, item in enumerate(items):
            values[place] = item

    return in_place


@_compiled
def stable_order(values: Any) -> Any:
    return np.array(in_order([(value, place) for place, value in enumerate(values)], False))


@_compiled
def real(number: Any) -> Any:
    """Where `math` raises an error, numba gives NaN or infinity."""
    if not math.isfinite(number):
        raise ValueError("math domain or range error")
    return number


@_compiled
def fractions(values: Any) -> Any:
    return [float(value) for value in values]


@_by_type
def within_64_bits(number: Any) -> Any:
    def check(number: Any) -> Any:
        if not abs(number) < _LARGEST_FLOAT:
            raise OverflowError(TOO_LARGE)
        return number

    return (lambda number: number) if is_whole(number) else check


@_by_type
def whole(number: Any) -> Any:
    if not is_whole(number):
        raise refuse("admit must give an integer")
    return lambda number: int(number)


@_by_type
def power(base: Any, exponent: Any) -> Any:
    def of_integers(base: Any, exponent: Any) -> Any:
        if exponent < 0:
            raise ValueError("a compiled integer cannot have a negative exponent; write the base as a float")
        product = 1
        for _ in range(exponent if abs(base) > 1 or exponent < 2 else 2 + exponent % 2):
            product = mul(product, base)
        return product

    if is_whole(base) and is_whole(exponent):
        return of_integers
    if isinstance(base, types.Array) or isinstance(exponent, types.Array):
        return lambda base, exponent: base**exponent
    return lambda base, exponent: real(float(base) ** float(exponent))


@_compiled
def shift_left(number: int, places: int) -> Any:
    return mul(number, power(2, places)) if number else 0


@_compiled
def shift_right(number: int, places: int) -> int:
    if places < 0:
        raise ValueError("negative shift count")
    return number >> min(places, 63)


@_by_type
def as_list(values: Any) -> Any:
    """A list of the heap as one of numba's, which can be sliced."""
    if isinstance(values, Sequence):
        return lambda values: list(values)
    return lambda values: values


@_by_type
def as_array(values: Any) -> Any:
    """An argument of a NumPy function. Most of numba's take arrays only."""
    if isinstance(values, Sequence | types.List):
        return lambda values: np.array(list(values))
    return lambda values: values


@_by_type
def keys(values: Any) -> Any:
    """What a loop or `in` goes through."""
    if isinstance(values, Object) and tag(values.kind) == "table":
        return lambda values: values.keys
    return lambda values: values


@overload(operator.contains, jit_options=OPTIONS)
def _contains(values, wanted):  # type: ignore[no-untyped-def]
    if isinstance(values, Sequence | Object):
        return lambda values, wanted: any_of([value == wanted for value in keys(values)])
    return None


@overload_method(Sequence, "index", jit_options=OPTIONS)
def _index(values, wanted):  # type: ignore[no-untyped-def]
    return lambda values, wanted: list(values).index(wanted)


@overload_method(Sequence, "count", jit_options=OPTIONS)
def _count(values, wanted):  # type: ignore[no-untyped-def]
    return lambda values, wanted: list(values).count(wanted)


@overload_method(Sequence, "copy", jit_options=OPTIONS)
def _copy(values):  # type: ignore[no-untyped-def]
    return lambda values: list(values)
