"""Turns list comprehensions into nested functions, which numba inlines.

That lets one fill a list that reuses its memory. It also avoids the hidden exception handler that Python
puts around a comprehension from 3.12 on: after an `if`, numba never leaves it, and swallows later errors.
"""

import ast
import itertools
from collections.abc import Mapping
from typing import Any

from emulator.compiler.syntax import assign, call, variable


class Outliner(ast.NodeTransformer):
    def __init__(self, places: Mapping[ast.expr, int]) -> None:
        """`places` has the comprehensions that reuse memory."""
        self._places, self._numbers = places, itertools.count()
        self._due: list[ast.stmt] = []  # the definitions that the current statement needs

    def visit(self, node: ast.AST) -> Any:
        if not isinstance(node, ast.stmt):
            return super().visit(node)
        outer, self._due = self._due, []
        self.generic_visit(node)
        due, self._due = self._due, outer
        return [*due, node]

    def visit_ListComp(self, node: ast.ListComp) -> ast.expr:
        name, first = f"_list{next(self._numbers)}", node.generators[0]
        items, place = f"{name}_items", self._places.get(node)
        values, first.iter = self.visit(first.iter), variable(f"{name}_values")
        inner: ast.stmt
        if place is None:
            start, result, inner = "[]", items, ast.Expr(call(f"{items}.append", node.elt))
        else:
            start, result = f"_lists.empty(_run, {place})", f"_lists.filled({items})"
            inner = assign(items, call("_lists.appended", variable("_run"), place, variable(items), node.elt))
        for loop in reversed(node.generators):
            for test in reversed(loop.ifs):
                inner = ast.If(test, [inner], [])
            inner = ast.For(loop.target, loop.iter, [inner], [], lineno=0)
        function: Any = ast.parse(f"def {name}({name}_values): {items} = {start}; return {result}").body[0]
        function.body[1:1] = self.visit(inner)
        self._due.append(function)
        return call(name, values)
