"""Linear Pyomo expressions as sparse arrays, so that cuts can be made and added in bulk."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
from pyomo.repn.standard_repn import generate_standard_repn
from scipy.sparse import csr_array

from tiepoint.formulations.components import Expr
from tiepoint.model.arrays import Floats
from tiepoint.model.errors import InputError


@dataclass(frozen=True)
class Affine:
    """`matrix @ x + constant`."""

    matrix: csr_array
    constant: Floats

    def __call__(self, x: Floats) -> Floats:
        return np.asarray(self.matrix @ x + self.constant)


@dataclass(frozen=True)
class Rows:
    """`low <= matrix @ x <= high`."""

    matrix: csr_array
    low: Floats
    high: Floats

    @classmethod
    def at_least_zero(cls, body: Affine) -> Rows:
        """`body >= 0`."""
        return cls(body.matrix, -body.constant, np.full(len(body.constant), np.inf))


class Columns:
    """The variables of a model, numbered."""

    def __init__(self, variables: list[Any], check: Callable[[], None] = lambda: None) -> None:
        self.variables = variables
        self._index = {id(variable): number for number, variable in enumerate(self.variables)}
        self._check = check
        ranges = [(v.value, v.value) if v.fixed else v.bounds for v in self.variables]
        self.low = np.array([-math.inf if low is None else low for low, _ in ranges], dtype=float)
        self.high = np.array([math.inf if top is None else top for _, top in ranges], dtype=float)
        self.integer = np.array([v.is_integer() for v in self.variables], dtype=np.bool_)

    def affine(self, expressions: Iterable[Expr]) -> Affine:
        """One row for each expression."""
        starts, columns, entries, constants = [0], [], [], []
        for expression in expressions:
            self._check()
            if isinstance(expression, int | float):
                constants.append(expression)
            elif id(expression) in self._index:
                columns.append(self._index[id(expression)])
                entries.append(1.0)
                constants.append(0.0)
            else:
                terms = _linear_terms(expression)
                columns += [self._index[id(variable)] for variable in terms.linear_vars]
                entries += terms.linear_coefs
                constants.append(terms.constant)
            starts.append(len(columns))
        arrays = (np.array(entries, dtype=float), np.array(columns, dtype=np.int64), starts)
        matrix = csr_array(arrays, shape=(len(constants), len(self.variables)))
        return Affine(matrix, np.array(constants, dtype=float))

    def rows(self, constraints: Iterable[Any]) -> Rows:
        """One row for each constraint."""
        sides = [constraint.to_bounded_expression(True) for constraint in constraints]
        body = self.affine(side[1] for side in sides)
        low = np.array([-math.inf if side[0] is None else side[0] for side in sides], dtype=float)
        high = np.array([math.inf if side[2] is None else side[2] for side in sides], dtype=float)
        return Rows(body.matrix, low - body.constant, high - body.constant)

    def expression(self, matrix: csr_array, row: int) -> Expr:
        """One row of a matrix as a Pyomo expression."""
        entries = slice(matrix.indptr[row], matrix.indptr[row + 1])
        terms = zip(matrix.indices[entries].tolist(), matrix.data[entries].tolist(), strict=True)
        return sum(entry * self.variables[column] for column, entry in terms)


def _linear_terms(expression: Expr) -> Any:
    terms = generate_standard_repn(expression, quadratic=False)
    if not terms.is_linear():
        raise InputError(f"The expression {expression} is not linear", "Use linear constraints.")
    return terms
