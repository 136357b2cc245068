"""A part of a Pyomo model whose variables and constraints are added one by one, by name."""

from __future__ import annotations

import math
from collections.abc import Callable

import pyomo.core as pyo

from tiepoint.formulations.cuts import Expr

_ROUNDING = 1e-9


class Section:
    """Fills `block.variables[name]` and `block.constraints[name]`.

    `check` is called before each constraint, and may raise to abandon a long build.
    """

    def __init__(self, block: pyo.Block, check: Callable[[], None] = lambda: None) -> None:
        self.block, self.check = block, check
        block.variables = pyo.Var(pyo.Any, dense=False)
        block.constraints = pyo.Constraint(pyo.Any)

    def variable(self, name: str, low: float = 0.0, high: float = math.inf) -> Expr:
        """A continuous variable."""
        variable = self.block.variables[name]
        variable.bounds = (None if low == -math.inf else low, None if high == math.inf else high)
        return variable

    def binary(self, name: str) -> Expr:
        """A variable that is 0 or 1."""
        variable = self.block.variables[name]
        variable.domain = pyo.Binary
        return variable

    def require(
        self, name: str, body: Expr, low: float | None = None, high: float | None = None
    ) -> None:
        """low <= body <= high. A body without variables may make the model infeasible."""
        self.check()
        if isinstance(body, int | float):
            if (low is None or body >= low - _ROUNDING) and (
                high is None or body <= high + _ROUNDING
            ):
                return
            body = body + self.variable(f"zero_{name}", 0, 0)
        self.block.constraints[name] = body == low if low == high else (low, body, high)
