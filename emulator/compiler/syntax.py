"""Builds small syntax trees."""

import ast
from typing import Any


def call(function: str, *arguments: Any) -> ast.Call:
    """An argument that is no syntax tree is a constant."""
    values = [each if isinstance(each, ast.expr) else ast.Constant(each) for each in arguments]
    return ast.Call(ast.parse(function, mode="eval").body, values, [])


def variable(name: str) -> ast.expr:
    return ast.Name(name, ast.Load())


def assign(name: str, value: ast.expr) -> ast.stmt:
    return ast.Assign([ast.Name(name, ast.Store())], value, lineno=0)
