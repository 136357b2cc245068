"""The value of a MATLAB expression: arithmetic on matrices, and nothing with an effect."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import Any, TypeAlias

import numpy as np

from tiepoint.formats.matpower.tokens import Token, UnreadableError
from tiepoint.model.arrays import Floats, Ints

# A matrix, a text, a cell array as rows, a struct, or why the value is not known.
Value: TypeAlias = "Floats | str | list[list[Value]] | dict[str, Value] | UnreadableError"

MAX_ELEMENTS = 60_000_000
_MOST_WORK = 10 * MAX_ELEMENTS  # elements computed in all
_CONSTANTS = {"pi": math.pi, "true": 1.0, "false": 0.0, "eps": 2.0**-52}
_CONSTANTS |= {"Inf": math.inf, "inf": math.inf, "NaN": math.nan, "nan": math.nan}
_FUNCTIONS: dict[str, Callable[[Floats], Floats]] = {
    **{name: getattr(np, name) for name in ("sqrt", "abs", "exp", "log", "sin", "cos", "tan")},
    **{f"a{name}": getattr(np, f"arc{name}") for name in ("sin", "cos", "tan")},
}
KNOWN_NAMES = (*_CONSTANTS, *_FUNCTIONS)
_OPERATORS: dict[str, Callable[[Floats, Floats], Floats]] = {
    "+": np.add,
    "-": np.subtract,
    "*": np.multiply,
    "/": np.divide,
    "^": np.power,
}


class TooLargeError(UnreadableError):
    """A statement that is refused whether or not its value is used."""


def unknown_in(value: Value) -> UnreadableError | None:
    """Why the value, or some part of it, is not known."""
    if isinstance(value, dict):
        value = [list(value.values())]
    if isinstance(value, list):
        return next(filter(None, (unknown_in(cell) for row in value for cell in row)), None)
    return value if isinstance(value, UnreadableError) else None


def scalar(number: float) -> Floats:
    """A number as MATLAB holds it."""
    return np.array([[number]], dtype=np.float64)


class Evaluator:
    """Recursive descent over one statement's `tokens`, computing as it goes."""

    def __init__(self, variables: dict[str, Value]) -> None:
        self.variables = variables
        self._work = 0
        self.start([])

    def start(self, tokens: list[Token]) -> None:
        """Turn to another statement."""
        self.tokens, self.at = tokens, 0
        self.literal_lines: Sequence[int] = ()  # of the rows of its latest matrix
        self._extents: list[int] = []  # what `end` means

    @property
    def next(self) -> Token:
        """The token about to be read."""
        return self.tokens[self.at]

    def take(self, *symbols: str) -> str:
        """Read the next token if it is one of these symbols."""
        token = self.next
        if token.kind != "symbol" or token.text not in symbols:
            return ""
        self.at += 1
        return token.text

    def need(self, symbol: str) -> None:
        """Read this symbol."""
        if not self.take(symbol):
            raise self.surprise()

    def name(self) -> str:
        """Read a name."""
        if self.next.kind != "name":
            raise self.surprise()
        self.at += 1
        return self.tokens[self.at - 1].text

    def surprise(self) -> UnreadableError:
        """The error for an unexpected next token."""
        text = self.next.text.strip("'") or self.next.text
        return UnreadableError(f"{text[:40]!r} is not understood here", self.next.line)

    def spend(self, elements: float) -> None:
        """Account for a result before it is made."""
        self._work += int(min(elements, _MOST_WORK))
        if elements > MAX_ELEMENTS or self._work > _MOST_WORK:
            raise TooLargeError(f"it is beyond the limit of {MAX_ELEMENTS:,} numbers")

    def expression(self) -> Value:
        """A sum, or a range of whole numbers."""
        first = self._sum()
        if not self.take(":"):
            return first
        start, stop = (numeric(end) for end in (first, self._sum()))
        if start.size != 1 or stop.size != 1 or not math.isfinite(stop.item() - start.item()):
            raise UnreadableError("a range needs two finite numbers")
        count = max(0, math.floor(stop.item() - start.item()) + 1)
        self.spend(count)
        return np.asarray(start + np.arange(count))

    def _sum(self) -> Value:
        value = self._product()
        while operator := self.take("+", "-"):
            value = self._apply(operator, value, self._product())
        return value

    def _product(self) -> Value:
        value = self._signed(self._power)
        while operator := self.take("*", "/", ".*", "./"):
            value = self._apply(operator, value, self._signed(self._power))
        return value

    def _signed(self, operand: Callable[[], Value]) -> Value:
        if sign := self.take("+", "-"):
            return self._apply(sign, scalar(0), self._signed(operand))
        return operand()

    def _power(self) -> Value:
        value = self._primary()
        while operator := self.take("^", ".^", "'", ".'"):
            if operator.endswith("'"):
                value = numeric(value).T
            else:
                value = self._apply(operator, value, self._signed(self._primary))
        return value

    def _apply(self, operator: str, one: Value, other: Value) -> Floats:
        left, right = numeric(one), numeric(other)
        algebra = {"*": min(left.size, right.size), "/": right.size, "^": left.size * right.size}
        if algebra.get(operator, 1) > 1:
            raise UnreadableError(f"{operator} between matrices is not understood")
        self.spend(math.prod(np.broadcast_shapes(left.shape, right.shape)))
        return _OPERATORS[operator[-1]](left, right)

    def _primary(self) -> Value:
        token = self.next
        if token.kind == "name":
            return self._named()
        if token.kind == "literal":
            self.at += 1
            self.literal_lines = token.row_lines or self.literal_lines
            return token.value
        if self.take("["):
            return self._matrix()
        if self.take("{"):
            return self._rows("}")[0]
        self.need("(")
        value = self.expression()
        self.need(")")
        return value

    def _named(self) -> Value:
        name = self.name()
        if name == "end" and self._extents:
            return scalar(self._extents[-1])
        if name not in self.variables:
            if name in _CONSTANTS:
                return scalar(_CONSTANTS[name])
            if name == "struct" and self.take("("):
                self.need(")")
                return {}
            if name not in _FUNCTIONS or self.next.text != "(":
                raise UnreadableError(f"{name} is not defined, or is a function that is not run")
            argument = numeric(self._primary())
            self.spend(argument.size)
            return _FUNCTIONS[name](argument)
        value = self.variables[name]
        while not isinstance(value, UnreadableError) and self.take("."):
            name = self.name()
            if not isinstance(value, dict) or name not in value:
                raise UnreadableError(f"there is no field {name}")
            value = value[name]
        if isinstance(value, UnreadableError):
            raise value
        if self.take("("):
            return np.asarray(numeric(value)[self.subscripts(numeric(value))])
        return value

    def subscripts(self, matrix: Floats) -> tuple[Any, ...]:
        """The rows and columns between brackets, of which the opening one has been read."""
        rows = self._subscript(matrix.shape[0])
        self.need(",")
        columns = self._subscript(matrix.shape[1])
        self.need(")")
        self.spend(len(rows) * len(columns))
        return np.ix_(rows, columns)

    def _subscript(self, extent: int) -> Ints:
        if self.take(":"):
            return np.arange(extent)
        self._extents.append(extent)
        places = numeric(self.expression()).ravel("F")
        self._extents.pop()
        if not np.all((places >= 1) & (places <= extent) & (places % 1 == 0)):
            raise UnreadableError("an index is outside the matrix")
        return places.astype(np.int64) - 1

    def _rows(self, closer: str) -> tuple[list[list[Value]], list[int]]:
        rows: list[list[Value]] = [[]]
        lines = []
        while not self.take(closer):
            if self.take(";", "\n"):
                rows.append([])
            elif not self.take(","):
                if not rows[-1]:
                    lines.append(self.next.line)
                elif self.tokens[self.at - 1].text != ",":
                    raise self.surprise()
                rows[-1].append(self.expression())
        return [row for row in rows if row], lines

    def _matrix(self) -> Floats:
        cells, lines = self._rows("]")
        self.spend(sum(numeric(cell).size for row in cells for cell in row))
        parts = [[part for part in map(numeric, row) if part.size] for row in cells]
        rows = [(np.hstack(row), line) for row, line in zip(parts, lines, strict=True) if row]
        for row, line in rows:
            if row.shape[1] != (width := rows[0][0].shape[1]):
                raise UnreadableError(f"the row has {row.shape[1]} columns, not {width}", line)
        self.literal_lines = [line for row, line in rows for _ in row]
        return np.vstack([row for row, _ in rows]) if rows else np.zeros((0, 0))


def numeric(value: Value) -> Floats:
    """The value, which must be a matrix."""
    if not isinstance(value, np.ndarray):
        raise unknown_in(value) or UnreadableError("a number is needed here")
    return value
