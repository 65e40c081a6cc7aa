"""Rewrites calls of Python's, math's and NumPy's functions: those known to behave alike once compiled."""

import ast
import math
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np

from emulator.compiler.syntax import call, variable
from protocols.contract import Offer

if TYPE_CHECKING:
    from emulator.compiler.expressions import Expressions

_AS_THEY_ARE = (abs, bool, divmod, enumerate, float, len, list, max, min, range, zip)
_AS_THEY_ARE_IN_MATH = (math.copysign, math.fabs, math.isfinite, math.isinf, math.isnan)
_TO_INTEGER = (int, round, math.floor, math.ceil, math.trunc)
_REAL = [math.atan, math.cos, math.exp, math.expm1, math.log, math.log2, math.log10, math.log1p, math.pow]
_REAL += [math.sin, math.sqrt, math.tanh]
_OWN = {reversed: "_library.backwards", tuple: "_builtins.list"}
_NUMPY = """abs all any arange argmax argmin array asarray ceil clip copy count_nonzero cumsum exp flatnonzero
floor full full_like isfinite log log1p log2 max maximum mean min minimum nonzero ones ones_like rint
searchsorted sign sort sqrt square sum tanh where zeros zeros_like"""
_METHODS = """all any append argmax argmin astype clear copy count cumsum extend fill index insert max mean
min nonzero pop remove reverse sum
exponential geometric integers normal poisson random standard_normal uniform"""


class Calls:
    """For one call."""

    def __init__(self, expressions: "Expressions", node: ast.Call) -> None:
        self.expressions, self.visit, self.node = expressions, expressions.visit, node
        self.arguments, self.keywords = node.args, {each.arg: each.value for each in node.keywords}

    def translated(self) -> ast.expr:
        called = self.node.func
        function = self.expressions.outside(called)
        if function is None and isinstance(called, ast.Attribute):
            found = self._method(self.visit(called.value), called.attr)
        else:
            found = self._selection(function) or self._built_in(function) or self._numpy(function)
        if found is None:
            raise self.expressions.refusal(
                f"{ast.unparse(called)}(){' with these options' * bool(self.keywords)}"
            )
        return found

    def _takes(self, count: int, *keywords: str) -> bool:
        return len(self.arguments) == count and self.keywords.keys() <= set(keywords)

    def _selection(self, function: Any) -> ast.expr | None:
        if function is sorted and self._takes(1, "key", "reverse"):
            reverse = self.visit(self.keywords.get("reverse", ast.Constant(False)))
            return call("_library.in_order", self._keyed(), reverse)
        if function in (min, max) and self._takes(1, "key", "default"):
            name = "_library.least" if function is min else "_library.greatest"
            pairs = self.expressions.passing(self._keyed())
            if "default" in self.keywords:
                return call(f"{name}_or", pairs, self.visit(self.keywords["default"]))
            return call(name, pairs)
        if function is next and self.arguments and isinstance(self.arguments[0], ast.GeneratorExp):
            values, *default = (self.visit(self._eager(each, next)) for each in self.arguments)
            return call("_library.first_or", values, *default) if default else call("_checks.get", values, 0)
        return None

    def _built_in(self, function: Any) -> ast.expr | None:
        if function is Offer and {*Offer._fields[len(self.arguments) :]} == self.keywords.keys():
            named = (self.keywords[name] for name in Offer._fields[len(self.arguments) :])
            return ast.Tuple([self.visit(each) for each in (*self.arguments, *named)], ast.Load())
        match self.arguments:
            case [ast.Constant(value=str() as text)] if function is float and text.lstrip("+-") == "inf":
                return ast.Constant(float(text))
        if self.keywords.keys() <= ({"strict"} if function is zip else set()) and (
            build := self._builder(function)
        ):
            return build(*(self.visit(self._eager(each, function)) for each in self.arguments))
        return None

    def _builder(self, function: Any) -> Callable[..., ast.expr] | None:
        name, count = getattr(function, "__name__", ""), len(self.arguments)
        name = f"_math.{name}" if getattr(math, name, None) is function else f"_builtins.{name}"
        if function in _AS_THEY_ARE + _AS_THEY_ARE_IN_MATH:
            return lambda *values: call(name, *values)
        if function in _TO_INTEGER and count == 1:
            return lambda value: call(name, call("_library.within_64_bits", value))
        if function in _REAL:
            return lambda *values: call("_library.real", call(name, *values))
        if function is sum and count in (1, 2):
            return lambda values, start=0: call("_library.total", self.expressions.passing(values), start)
        if function is pow and count == 2:
            return lambda base, exponent: call("_library.power", base, exponent)
        if function in (any, all) and count == 1:
            return lambda values: call(f"_library.{function.__name__}_of", self.expressions.passing(values))
        if function in list(_OWN) and count == 1:
            return lambda values: call(_OWN[function], values)
        return None

    def _numpy(self, function: Any) -> ast.expr | None:
        name = next((each for each in [*_NUMPY.split(), "argsort"] if getattr(np, each) is function), None)
        if name is None:
            return None
        arguments = [call("_library.as_array", self.visit(each)) for each in self.arguments]
        if name == "argsort":
            if not self._takes(1, "kind") or getattr(self.keywords.get("kind"), "value", None) != "stable":
                raise self.expressions.refusal('argsort() without kind="stable", so ties fall by chance')
            return call("_library.stable_order", *arguments)
        if name == "array" and self._takes(1, "dtype"):
            dtype = [self.visit(each) for each in self.keywords.values()]
            copied = ast.Attribute(call("_np.asarray", *arguments), "astype" if dtype else "copy", ast.Load())
            return ast.Call(copied, dtype, [])
        return ast.Call(
            call(f"_np.{name}").func, list(arguments), [self.visit(k) for k in self.node.keywords]
        )

    def _method(self, owner: ast.expr, method: str) -> ast.expr | None:
        arguments = [self.visit(self._eager(each, list)) for each in self.arguments]
        if method in ("keys", "values", "items"):
            parts = {part: ast.Attribute(owner, part, ast.Load()) for part in ("keys", "values")}
            return parts.get(method) or call("_builtins.zip", *parts.values())
        if method == "choice" and self._takes(1, "p"):
            chances = [call("_library.as_array", self.visit(each)) for each in self.keywords.values()]
            name = "_library.weighted_choice" if chances else "_library.choice"
            return call(name, owner, call("_library.population", *arguments), *chances)
        if method == "permutation" and self._takes(1):
            values = call("_library.as_array", call("_library.population", *arguments))
            return call("_library.permutation", owner, values)
        if method == "shuffle" and self._takes(1):
            return call("_library.shuffle", owner, *arguments)
        if method == "sort" and self._takes(0, "key", "reverse"):
            self.arguments = [self.node.func.value]  # type: ignore[attr-defined]
            return call("_library.refill", owner, self._selection(sorted))
        if method not in _METHODS.split():
            return None
        if method == "integers" and len(arguments) == 1 and "high" not in self.keywords:
            arguments.insert(0, ast.Constant(0))
        keywords = [self.visit(each) for each in self.node.keywords]
        return ast.Call(ast.Attribute(owner, method, ast.Load()), arguments, keywords)

    def _eager(self, node: ast.expr, function: Any) -> ast.expr:
        if not isinstance(node, ast.GeneratorExp):
            return node
        lazy = [node.elt, *(test for loop in node.generators for test in loop.ifs)]
        if function in (any, all, next, zip, enumerate) and any(
            isinstance(each, ast.Call) and self.expressions.outside(each.func) not in _AS_THEY_ARE
            for part in lazy
            for each in ast.walk(part)
        ):
            raise self.expressions.refusal(
                "a call in a generator expression that may stop early; write a loop"
            )
        return ast.ListComp(node.elt, node.generators)

    def _keyed(self) -> ast.expr:
        """[(key(item), item) for item in values]"""
        key = self.keywords.get("key")
        name = key.args.args[0].arg if isinstance(key, ast.Lambda) and len(key.args.args) == 1 else "_item"
        self.expressions.locals.add(name)
        if isinstance(key, ast.Lambda):
            score = key.body
        elif isinstance(key, ast.Attribute) and key.attr == "__getitem__":
            score = ast.Subscript(key.value, variable(name), ast.Load())
        else:
            score = ast.Call(key, [variable(name)], []) if key else variable(name)
        loop = ast.comprehension(ast.Name(name, ast.Store()), self._eager(self.arguments[0], min), [], 0)
        pairs: ast.expr = self.visit(ast.ListComp(ast.Tuple([score, variable(name)], ast.Load()), [loop]))
        return pairs
