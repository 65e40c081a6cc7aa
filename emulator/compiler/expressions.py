"""Rewrites a method's expressions for numba. Only what is known to behave as in Python gets through."""

import ast
import builtins
import inspect
import math
import types
from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from emulator.compiler import Uncompilable
from emulator.compiler.kinds import name_number
from protocols.contract import Offer

if TYPE_CHECKING:
    from emulator.compiler.translate import Translation

OPERATORS = {ast.Add: "_checks.add", ast.Sub: "_checks.sub", ast.Mult: "_checks.mul"}
OPERATORS |= {
    ast.Pow: "_library.power",
    ast.LShift: "_library.shift_left",
    ast.RShift: "_library.shift_right",
}
_AS_THEY_ARE = (abs, bool, divmod, enumerate, float, len, list, range, zip)
_TO_INTEGER = (int, round, math.floor, math.ceil, math.trunc)
_REAL = (math.exp, math.log, math.log2, math.log10, math.log1p, math.sqrt, math.tanh, math.pow, math.fabs)
_TESTS = (math.isfinite, math.isinf, math.isnan)
_NUMPY = """abs all any arange argmax argmin array asarray ceil clip copy count_nonzero cumsum exp flatnonzero
floor full log max maximum mean min minimum ones searchsorted sort sqrt sum where zeros zeros_like"""
_METHODS = """all any append argmax argmin astype clear copy count cumsum extend fill index insert items keys
max mean min pop remove reverse sort sum values choice exponential integers normal poisson random uniform"""
_UNSUPPORTED = {ast.Dict: "a new dict", ast.DictComp: "a new dict", ast.Set: "a set", ast.SetComp: "a set"}
_UNSUPPORTED |= {ast.JoinedStr: "an f-string", ast.Lambda: "a lambda", ast.Starred: "unpacking with *"}
_UNSUPPORTED |= {ast.NamedExpr: "`:=` other than at the start of an `if`"}


def call(function: str, *arguments: Any) -> ast.expr:
    """An argument that is no syntax tree is a constant."""
    values = [each if isinstance(each, ast.expr) else ast.Constant(each) for each in arguments]
    return ast.Call(ast.parse(function, mode="eval").body, values, [])


def variable(name: str) -> ast.expr:
    return ast.Name(name, ast.Load())


class Expressions(ast.NodeTransformer):
    """For one function. `owner` is the class of its `self`, if it has one."""

    def __init__(
        self, translation: "Translation", function: Any, tree: ast.FunctionDef, owner: type | None
    ) -> None:
        self.translation, self.function, self.owner = translation, function, owner
        self.me = tree.args.args[0].arg if owner else None
        self.line = tree.lineno
        self.locals = {node.arg for node in ast.walk(tree) if isinstance(node, ast.arg)}
        self.locals |= {
            n.id for n in ast.walk(tree) if isinstance(n, ast.Name) and isinstance(n.ctx, ast.Store)
        }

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
        if not isinstance(node, ast.Name) or node.id in self.locals:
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
        function = self.outside(node.func)
        if function is None and isinstance(node.func, ast.Attribute):
            return self._method(node, node.func.value, node.func.attr)
        keywords = {each.arg: each.value for each in node.keywords}
        if function in (min, max, sorted) and len(node.args) == 1 and keywords.keys() <= {"key", "reverse"}:
            pairs = self.visit(self._keyed(node.args[0], keywords.get("key")))
            if function is sorted:
                return call(
                    "_library.in_order", pairs, self.visit(keywords.get("reverse", ast.Constant(False)))
                )
            return call("_library.least" if function is min else "_library.greatest", pairs)
        if function is Offer and not keywords:
            return ast.Tuple([self.visit(each) for each in node.args], ast.Load())
        if build := self._built_in(function, node):
            return build(*(self.visit(self._eager(each, function)) for each in node.args))
        if (name := next((each for each in _NUMPY.split() if getattr(np, each) is function), None)) is None:
            raise self.refusal(f"{ast.unparse(node.func)}()")
        arguments = [call("_library.as_array", self.visit(each)) for each in node.args]
        target = ast.parse(f"_np.{'copy' if name == 'array' and not keywords else name}", mode="eval").body
        return ast.Call(target, arguments, [self.visit(each) for each in node.keywords])

    def _built_in(self, function: Any, node: ast.Call) -> Callable[..., ast.expr] | None:
        if any(function is not zip or each.arg != "strict" for each in node.keywords):
            return None
        name, count = getattr(function, "__name__", ""), len(node.args)
        module = "_math" if getattr(math, name, None) is function else "_builtins"
        if function in _AS_THEY_ARE + _TESTS or function in (min, max):
            return lambda *values: call(f"{module}.{name}", *values)
        if function in _TO_INTEGER and count == 1:
            return lambda value: call(f"{module}.{name}", call("_library.within_64_bits", value))
        if function in _REAL:
            return lambda *values: call("_library.real", call(f"_math.{name}", *values))
        if function is sum and count in (1, 2):
            return lambda values, start=0: call("_library.total", values, start)
        own = {"any": "_library.any_of", "all": "_library.all_of", "reversed": "_library.backwards"}
        if function in (any, all, reversed, tuple) and count == 1:
            return lambda values: call(own.get(name, "_builtins.list"), values)
        return None

    def _eager(self, node: ast.expr, function: Any) -> ast.expr:
        if not isinstance(node, ast.GeneratorExp):
            return node
        stops_early = function in (any, all, zip, enumerate)
        if stops_early and any(isinstance(each, ast.Call) for each in ast.walk(node.elt)):
            raise self.refusal("a call in a generator expression that may stop early; write a loop")
        return ast.ListComp(node.elt, node.generators)

    def _keyed(self, values: ast.expr, key: ast.expr | None) -> ast.expr:
        """[(key(item), item) for item in values]"""
        name = key.args.args[0].arg if isinstance(key, ast.Lambda) and len(key.args.args) == 1 else "_item"
        self.locals.add(name)
        if isinstance(key, ast.Lambda):
            score = key.body
        elif isinstance(key, ast.Attribute) and key.attr == "__getitem__":
            score = ast.Subscript(key.value, variable(name), ast.Load())
        else:
            score = ast.Call(key, [variable(name)], []) if key else variable(name)
        loop = ast.comprehension(ast.Name(name, ast.Store()), self._eager(values, min), [], 0)
        return ast.ListComp(ast.Tuple([score, variable(name)], ast.Load()), [loop])

    def _method(self, node: ast.Call, receiver: ast.expr, method: str) -> ast.expr:
        if method not in _METHODS.split():
            raise self.refusal(f"{ast.unparse(node.func)}()")
        owner, arguments = self.visit(receiver), [self.visit(self._eager(each, list)) for each in node.args]
        if method in ("keys", "values", "items"):
            keys, values = (ast.Attribute(owner, part, ast.Load()) for part in ("keys", "values"))
            return {"keys": keys, "values": values, "items": call("_builtins.zip", keys, values)}[method]
        if method in ("choice", "sort") and (node.keywords or len(arguments) != (method == "choice")):
            raise self.refusal(f"{method}() with options")
        if method == "choice":
            return call("_library.choice", owner, arguments[0])
        if method == "integers" and len(arguments) == 1:
            arguments.insert(0, ast.Constant(0))
        return ast.Call(
            ast.Attribute(owner, method, ast.Load()), arguments, [self.visit(k) for k in node.keywords]
        )
