"""Turns list comprehensions into nested functions, as Python itself did before 3.12.

From 3.12 on, a comprehension is inlined under a hidden exception handler. If it has an `if`, numba never
leaves that handler, and so swallows every error that a later call raises.
"""

import ast
import itertools
from typing import Any

from emulator.compiler.syntax import call, variable


class Outliner(ast.NodeTransformer):
    def __init__(self) -> None:
        self._numbers = itertools.count()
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
        values, first.iter = self.visit(first.iter), variable(f"{name}_values")
        inner: ast.stmt = ast.Expr(call(f"{name}_items.append", node.elt))
        for loop in reversed(node.generators):
            for test in reversed(loop.ifs):
                inner = ast.If(test, [inner], [])
            inner = ast.For(loop.target, loop.iter, [inner], [], lineno=0)
        function: Any = ast.parse(f"def {name}({name}_values): {name}_items = []; return {name}_items").body[
            0
        ]
        function.body[1:1] = self.visit(inner)
        self._due.append(function)
        return call(name, values)
