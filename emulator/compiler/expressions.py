"""Rewrites a method's expressions for numba. Only what is known to behave as in Python gets through."""

import ast
import builtins
import inspect
import types
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from emulator.compiler import Uncompilable
from emulator.compiler.bindings import Bindings, flag
from emulator.compiler.calls import Calls
from emulator.compiler.escapes import Escapes
from emulator.compiler.kinds import name_number
from emulator.compiler.syntax import call, stored_names, variable

if TYPE_CHECKING:
    from emulator.compiler.translate import Translation

OPERATORS = {ast.Add: "_checks.add", ast.Sub: "_checks.sub", ast.Mult: "_checks.mul"}
OPERATORS |= {
    ast.Pow: "_library.power",
    ast.LShift: "_library.shift_left",
    ast.RShift: "_library.shift_right",
}
_UNSUPPORTED = {ast.Dict: "a new dict", ast.DictComp: "a new dict", ast.Set: "a set", ast.SetComp: "a set"}
_UNSUPPORTED |= {ast.JoinedStr: "an f-string", ast.Lambda: "a lambda", ast.Starred: "unpacking with *"}
_UNSUPPORTED |= {ast.NamedExpr: "`:=` other than at the start of an `if`"}


def local_list(name: str) -> str:
    """How messages, and the set of what holds fractions, name one."""
    return f"the local list {name}"


class Expressions(ast.NodeTransformer):
    """For one function. `owner` is the class of its `self`, if it has one.

    With `gives`, what it yields or returns goes straight to the engine.
    """

    def __init__(
        self,
        translation: "Translation",
        function: Any,
        tree: ast.FunctionDef,
        owner: type | None,
        gives: bool,
    ) -> None:
        self.translation, self.function, self.owner = translation, function, owner
        self.me = tree.args.args[0].arg if owner else None
        self.line = tree.lineno
        self.doubtful = Bindings(tree).doubtful
        self.flagged = {each.id for each in self.doubtful}
        self.locals = {node.arg for node in ast.walk(tree) if isinstance(node, ast.arg)}
        self.locals |= stored_names([tree])
        self.nested = {n.name for n in ast.walk(tree) if isinstance(n, ast.FunctionDef) and n is not tree}
        self.locals.add("_item")
        # Two suspended calls of one generator would share their lists' memory.
        self.reuses = translation.reuses and (gives or not inspect.isgeneratorfunction(function))
        names = Escapes(tree, self.outside, gives).private_lists() if self.reuses else []
        names = [name for name in names if name not in self.flagged]
        self.private_lists = {
            name: translation.new_place() for name in names if local_list(name) not in translation.fractional
        }
        self.comprehension_places: dict[ast.expr, int] = {}

    def passing(self, values: ast.expr) -> ast.expr:
        """Note that a translated expression is read at once, and not kept."""
        if self.reuses and isinstance(values, ast.ListComp):
            self.comprehension_places[values] = self.translation.new_place()
        return values

    def refusal(self, what: str) -> Uncompilable:
        return Uncompilable(f"{self.function.__code__.co_filename}, line {self.line}: it uses {what}")

    def generic_visit(self, node: ast.AST) -> Any:
        if type(node) in _UNSUPPORTED or isinstance(node, ast.Yield | ast.YieldFrom | ast.Await):
            raise self.refusal(_UNSUPPORTED.get(type(node), "the value of a yield"))
        return super().generic_visit(node)

    def outside(self, node: ast.expr) -> Any:
        """What a global name, or an attribute of a module or a class, stands for. Else None."""
        if isinstance(node, ast.Attribute) and isinstance(
            base := self.outside(node.value), types.ModuleType | type
        ):
            return self.translation.rely_on(partial(getattr, base, node.attr, None))
        if not isinstance(node, ast.Name) or node.id in self.locals | self.nested:
            return None
        code = self.function.__code__
        if node.id in code.co_freevars:
            cell = self.function.__closure__[code.co_freevars.index(node.id)]
            return self.translation.rely_on(lambda: cell.cell_contents)
        built_in = getattr(builtins, node.id, None)
        return self.translation.rely_on(partial(self.function.__globals__.get, node.id, built_in))

    def constant(self, value: Any, shown: str) -> ast.expr:
        """Values from outside are written into the source, so the cache notices when they change."""
        value = value.item() if isinstance(value, np.generic) else value
        if isinstance(value, str):
            self.translation.texts.add(value)
            return call("_checks.name", name_number(value))
        if type(value) in (list, tuple) and len(value) <= 64:
            return ast.Tuple([self.constant(item, shown) for item in value], ast.Load())
        if isinstance(value, int) and not abs(value) < 2**63:
            raise self.refusal("an integer of more than 64 bits")
        if value is None or type(value) in (bool, int, float):
            return ast.Constant(value)
        if value is float or value is np.float64 or value is int or value is np.int64:  # as a dtype
            return ast.parse(f"_np.{np.dtype(value).name}", mode="eval").body
        raise self.refusal(f"{shown}, which is not a number or a short tuple; keep it in self")

    def visit_Constant(self, node: ast.Constant) -> ast.expr:
        return self.constant(node.value, ast.unparse(node))

    def visit_Name(self, node: ast.Name) -> ast.expr:
        if node in self.doubtful:
            return call("_checks.bound", variable(flag(node.id)), variable(node.id), node.id)
        if node.id in self.private_lists:
            return call("_lists.filled", node)
        if node.id in self.locals:
            return node
        if (value := self.outside(node)) is None:
            raise self.refusal(f"{node.id}, which has no value")
        return self.constant(value, node.id)

    def visit_Attribute(self, node: ast.Attribute) -> ast.expr:
        if (value := self.outside(node)) is not None:
            if isinstance(value, list) or isinstance(self.outside(node.value), type):
                raise self.refusal(f"{ast.unparse(node)}, which all nodes share; read it from self")
            return self.constant(value, ast.unparse(node))
        if self.is_me(node.value) and isinstance(found := getattr(self.owner, node.attr, None), property):
            return self.invoke((found.fget, self.owner, node.value), ast.Call(node, [], []), None)
        self.translation.read.add(node.attr)
        return ast.Attribute(self.visit(node.value), node.attr, ast.Load())

    def visit_BinOp(self, node: ast.BinOp) -> ast.expr:
        left, right = self.visit(node.left), self.visit(node.right)
        if isinstance(node.op, ast.RShift) and isinstance(right, ast.Constant) and right.value in range(64):
            return ast.BinOp(left, node.op, right)
        checked = OPERATORS.get(type(node.op))
        return call(checked, left, right) if checked else ast.BinOp(left, node.op, right)

    def visit_Subscript(self, node: ast.Subscript) -> ast.expr:
        container, index = self.visit(node.value), self.visit(node.slice)
        if any(isinstance(each, ast.Slice) for each in ast.walk(index)):
            return ast.Subscript(call("_library.as_list", container), index, ast.Load())
        return call("_checks.get", container, index)

    def visit_GeneratorExp(self, node: ast.GeneratorExp) -> ast.expr:
        raise self.refusal("a generator expression that is not passed straight to sum, min, max or the like")

    def is_me(self, node: ast.expr) -> bool:
        return isinstance(node, ast.Name) and node.id == self.me

    def callee(self, node: ast.expr) -> tuple[Any, type | None, ast.expr | None] | None:
        """For a call of code that can be translated too: the function, its object's class, and the object."""
        if not isinstance(node, ast.Call):
            return None
        if inspect.isfunction(found := self.outside(node.func)) and not found.__module__.startswith("numpy"):
            explicit = isinstance(node.func, ast.Attribute) and node.args and self.is_me(node.args[0])
            return found, self.owner if explicit else None, None
        if found is not None or not isinstance(node.func, ast.Attribute):
            return None
        receiver, method = node.func.value, node.func.attr
        if self.owner and self.me and isinstance(receiver, ast.Call) and self.outside(receiver.func) is super:
            defined_in = self.outside(variable("__class__"))
            order, receiver = (
                self.owner.__mro__[self.owner.__mro__.index(defined_in) + 1 :],
                variable(self.me),
            )
            owner = self.owner
        elif owner := self.owner if self.is_me(receiver) else self.translation.class_with(method):  # type: ignore[assignment]
            order = owner.__mro__
        else:
            return None
        found = next((vars(kind)[method] for kind in order if method in vars(kind)), None)
        if isinstance(found, staticmethod):
            return found.__func__, None, None
        return (found, owner, receiver) if inspect.isfunction(found) else None

    def invoke(self, callee: tuple[Any, Any, Any], node: ast.Call, sink: str | None) -> ast.expr:
        function, owner, receiver = callee
        try:
            keywords = {str(each.arg): each.value for each in node.keywords}
            bound = inspect.signature(function).bind(*filter(None, [receiver]), *node.args, **keywords)
        except TypeError as error:
            raise self.refusal(f"{function.__name__} with the wrong arguments: {error}") from None
        name = self.translation.function(function, owner, sink)
        bound.apply_defaults()
        values = [
            self.visit(value)
            if isinstance(value, ast.expr)
            else self.constant(value, f"the default of {key}")
            for key, value in bound.arguments.items()
        ]
        return call(name, variable("_run"), *values)

    def visit_Call(self, node: ast.Call) -> ast.expr:
        if callee := self.callee(node):
            return self.invoke(callee, node, None)
        if isinstance(node.func, ast.Name) and node.func.id in self.nested and not node.keywords:
            return ast.Call(node.func, [self.visit(each) for each in node.args], [])
        return Calls(self, node).translated()
