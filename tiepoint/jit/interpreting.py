"""An inner loop run by Python itself, for work that is over before a compiler would be.

Each turn of a loop burns one unit of fuel. A call that runs out of it, or that fails in any way,
is undone, so that machine code can make it again. Fuel is counted and not timed, so the same
input takes the same way on every machine.

Two sums differ from machine code, and an inner loop must avoid them: that of two of numpy's
booleans, which is their `or`, and that of a signed and an unsigned integer. Tests compare the two
ways call by call.
"""

from __future__ import annotations

import ast
import inspect
import math
import os
import sys
from collections.abc import Callable, Iterator
from functools import cache
from types import CodeType
from typing import Any

import numpy as np

_FUEL_A_CALL = 20
_MOST_BYTES = 10_000_000  # of the arguments, which are copied first

NEVER_COMPILES = os.environ.get("NUMBA_DISABLE_JIT", "0") not in ("", "0")

fuel = bytearray()  # its length is what is left


class NotInterpreted(Exception):
    """The call has had no effect, and needs machine code."""


def _conjugate(value: Any) -> Any:
    """numpy's own method takes fifteen times as long as a product."""
    return complex.conjugate(value) if isinstance(value, complex) else value.conjugate()


def _divide(above: Any, below: Any) -> Any:
    """Like machine code, and unlike Python's own numbers, it gives inf or NaN for a zero."""
    try:
        return above / below
    except ZeroDivisionError:
        return np.divide(above, below)


def _sqrt(value: float) -> float:
    return math.sqrt(value) if value >= 0.0 else math.nan


# What `metered` code uses, under names that no source file can have.
NAMES = {
    "<burn>": int if NEVER_COMPILES else fuel.pop,
    "<conjugate>": _conjugate,
    "<divide>": _divide,
    "<sqrt>": _sqrt,
}


def _call(name: str, *arguments: ast.expr) -> ast.Call:
    return ast.Call(ast.Name(name, ast.Load()), list(arguments), [])


class _Meter(ast.NodeTransformer):
    def visit(self, node: ast.AST) -> ast.AST:
        match self.generic_visit(node):
            case ast.For(body=body) | ast.While(body=body):
                body.insert(0, ast.Expr(_call("<burn>")))
            case ast.Call(func=ast.Attribute(value=value, attr="conjugate")):
                return _call("<conjugate>", value)
            case ast.Call(func=ast.Attribute(value=ast.Name(id="math"), attr="sqrt"), args=[value]):
                return _call("<sqrt>", value)
            case ast.BinOp(left=above, op=ast.Div(), right=below):
                return _call("<divide>", above, below)
        return node


def metered(function: Callable[..., object]) -> CodeType:
    """The code of a module's function, with its loops burning fuel."""
    first = function.__code__.co_firstlineno
    last = max(line or first for _, line, _, _ in function.__code__.co_positions())
    source = "\n" * (first - 1) + "".join(_lines(function.__module__)[first - 1 : last])
    _Meter().visit(module := ast.parse(source))
    ast.fix_missing_locations(module)
    constants = compile(module, function.__code__.co_filename, "exec").co_consts
    return next(c for c in constants if isinstance(c, CodeType) and c.co_name == function.__name__)


@cache
def _lines(module: str) -> list[str]:
    return inspect.getsource(sys.modules[module]).splitlines(keepends=True)


def evaluate(function: Callable[..., object], arguments: tuple[Any, ...]) -> Any:
    """The result of a `metered` function, with the types that machine code would give it."""
    with np.errstate(all="ignore", over="raise"):  # a short integer would wrap round
        return _plain(function(*arguments))


def interpret(function: Callable[..., object], arguments: tuple[Any, ...]) -> Any:
    """As `evaluate`, within the fuel, and undone if it fails."""
    if bytes_of(arguments) > _MOST_BYTES:
        raise NotInterpreted
    kept = [(array, array.copy()) for array in _arrays(arguments) if array.flags.writeable]
    del fuel[-_FUEL_A_CALL:]
    try:
        return evaluate(function, arguments)
    except Exception as error:  # such as an overflow, which machine code passes over
        for array, content in kept:
            array[...] = content
        raise NotInterpreted from error


def bytes_of(arguments: tuple[Any, ...]) -> int:
    """The size of the arrays among them."""
    return sum(bytes_of(a) if isinstance(a, tuple) else getattr(a, "nbytes", 0) for a in arguments)


def _arrays(values: tuple[Any, ...]) -> Iterator[Any]:
    for value in values:
        if isinstance(value, np.ndarray):
            yield value
        elif isinstance(value, tuple):
            yield from _arrays(value)
        elif not (value is None or isinstance(value, int | float | complex | np.generic)):
            raise NotInterpreted  # a change to it could not be undone


def _plain(value: Any) -> Any:
    if isinstance(value, tuple):
        return getattr(value, "_make", tuple)(map(_plain, value))
    return value.item() if isinstance(value, np.generic) else value
