"""numba's compiler with its disk cache, made safe for read-only installs and damaged cache files."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeVar, cast

from numba import njit
from numba.core.caching import FunctionCache

Function = TypeVar("Function", bound=Callable[..., Any])


class _ForgivingCache(FunctionCache):
    """The cache only saves time, so any trouble with it means compiling afresh."""

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        try:
            return super().load_overload(sig, target_context)
        except Exception:
            with suppress(OSError):
                self.flush()
            return None

    def save_overload(self, sig: Any, data: Any) -> None:
        with suppress(Exception):
            super().save_overload(sig, data)


def cached_jit(**options: Any) -> Callable[[Function], Function]:
    """Like `njit(cache=True)`. numba notices edits to the function's own file only, not to what it calls."""

    def decorate(function: Function) -> Function:
        dispatcher: Any = njit(**options)(function)
        with suppress(RuntimeError, OSError):  # no folder is writable
            dispatcher._cache = _ForgivingCache(function)
        return cast(Function, dispatcher)

    return decorate
