"""Turns the hooks that run in every slot, and all that they call, into the source of one numba function."""

import ast
import inspect
from collections.abc import Callable, Collection, Iterable
from functools import partial
from typing import Any

from emulator.compiler import Uncompilable
from emulator.compiler.comprehensions import Outliner
from emulator.compiler.escapes import Unpacker
from emulator.compiler.expressions import Expressions
from emulator.compiler.kinds import Usage
from emulator.compiler.sources import definition
from emulator.compiler.statements import Body

DECIDE, PREPARE, SETTLE, ANNOUNCE, RECEIVE, ADMIT, TOTALS = range(7)
HOOKS = ("decide", "prepare", "settle", "announce", "receive", "admit", "virtual_totals")
_SINKS = {"decide": "offer", "announce": "post"}
_CALLS = {  # how the entry function calls each hook; `first` and `second` are its spare arguments
    "receive": "{}(_run, me, _checks.name(first), _rows.body_at(second, _PROGRAM))",
    "admit": "return _library.whole({}(_run, me, view, first, second))",
    "virtual_totals": "_rows.offer(_run, {}(_run, me) + (0,))",
}
# For hooks of every copy of a controller. A call costs as much as a small hook, so one serves all copies:
# `state` is then the address of (actor, state, view) rows, of which it takes those from `first` to `second`.
_IN_TURN = """for row in range(first, second):
    _stores.note_turn(_run, row)
    rows = _memory.words_at(state)
    {}(_run, _memory.object_at(rows[3 * row + 1], _STATE), _memory.object_at(rows[3 * row + 2], _VIEW))"""
_CALLS |= {"prepare": _IN_TURN, "settle": _IN_TURN}
_HARMLESS = ("staticmethod", "property", "override", "typing.override")


def _methods(kind: type) -> list[Any]:
    return [each for each in vars(kind).values() if hasattr(each, "__get__")]


def _snapshot(value: Any) -> Any:
    return tuple(map(_snapshot, value)) if type(value) in (list, tuple) else value


def _same(value: Any, snapshot: Any) -> bool:
    if type(value) in (list, tuple) and type(snapshot) is tuple:
        return len(value) == len(snapshot) and all(map(_same, value, snapshot))
    return value is snapshot


class Translation:
    """`helpers` are the classes of the objects that the algorithm holds, whose methods it may call.

    With `reuses`, local lists are those of `lists` where that is sound, and not numba's.
    """

    def __init__(
        self,
        kind: type,
        hooks: Iterable[str],
        helpers: Collection[type],
        fractional: Collection[str],
        reuses: bool,
    ) -> None:
        self.helpers, self.fractional, self.reuses = helpers, fractional, reuses
        self.places = 0  # how many lists reuse memory
        self.read: set[str] = set()
        self.written: set[str] = set()
        self.texts: set[str] = set()
        self.sites: list[tuple[str, int]] = []  # by number: a statement's file and line
        self._names: dict[tuple[Any, ...], str] = {}
        self._open: list[Any] = []
        self._sources: list[str] = []
        self._relied_on: list[tuple[Callable[[], Any], Any]] = []  # how to read a value, and what it was
        for each in {base for owner in (kind, *helpers) for base in owner.__mro__}:
            self.rely_on(partial(_methods, each))
        entry = ["me, view = _memory.object_at(state, _STATE), _memory.object_at(shown, _VIEW)"]
        for hook in hooks:
            method = inspect.getattr_static(kind, hook)
            if not inspect.isfunction(method):
                raise Uncompilable(f"its {hook} is not a plain method")
            name = self.function(method, kind, _SINKS.get(hook))
            site = self.site(method.__code__.co_filename, method.__code__.co_firstlineno)
            entry += [f"if hook == {HOOKS.index(hook)}:", f"    _stores.at(_run, {site})"]
            lines = _CALLS.get(hook, "{}(_run, me, view)").format(name).splitlines()
            entry += [f"    {line}" for line in (*lines, "return 0")]
        header = "def entry(hook, _run, state, shown, first, second):"
        self.source = "\n\n\n".join([*self._sources, "\n    ".join([header, *entry, "return 0"])]) + "\n"

    @property
    def usage(self) -> Usage:
        return Usage(self.read, self.written, self.fractional)

    def rely_on(self, read: Callable[[], Any]) -> Any:
        """Read a value from outside the method, and note it for `is_current`."""
        self._relied_on.append((read, _snapshot(value := read())))
        return value

    def is_current(self) -> bool:
        """False once a constant or a method has been replaced, as happens in a notebook."""
        return all(_same(read(), value) for read, value in self._relied_on)

    def site(self, file: str, line: int) -> int:
        self.sites.append((file, line))
        return len(self.sites) - 1

    def new_place(self) -> int:
        self.places += 1
        return self.places - 1

    def class_with(self, method: str) -> type | None:
        """The one helper class that has this method."""
        owners = [kind for kind in self.helpers if inspect.isfunction(getattr(kind, method, None))]
        return owners[0] if len(owners) == 1 else None

    def function(self, function: Any, owner: type | None, sink: str | None) -> str:
        """Translate a function, once. Gives its name in the source."""
        place = f"{function.__code__.co_filename}, line {function.__code__.co_firstlineno}"
        if function in self._open:
            raise Uncompilable(f"{place}: it calls itself")
        if (key := (function, owner, sink)) not in self._names:
            tree = definition(function)
            self.rely_on(lambda: (function.__code__, function.__defaults__))
            if hasattr(function, "__wrapped__") or any(
                ast.unparse(d) not in _HARMLESS for d in tree.decorator_list
            ):
                raise Uncompilable(f"{place}: it has a decorator")
            if tree.args.vararg or tree.args.kwarg or tree.args.posonlyargs:
                raise Uncompilable(f"{place}: it takes arguments with *, ** or /")
            self._open.append(function)
            Unpacker().unpack(tree)
            expressions = Expressions(self, function, tree, owner, sink is not None)
            body = Body(expressions, sink).block(tree.body)
            self._open.pop()
            self._names[key] = name = f"_{function.__name__}_{len(self._names)}"
            parameters = ", ".join(["_run", *(each.arg for each in [*tree.args.args, *tree.args.kwonlyargs])])
            translated: Any = ast.parse(f"@_inlined\ndef {name}({parameters}): pass").body[0]
            translated.body = body
            Outliner(expressions.comprehension_places).visit(translated)
            self._sources.append(ast.unparse(ast.fix_missing_locations(translated)))
        return self._names[key]
