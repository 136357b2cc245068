"""A Pyomo block that is filled one equation at a time, by name and by the user's labels."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any, TypeAlias

Expr: TypeAlias = Any  # a Pyomo expression, variable or relation, or a number
Power: TypeAlias = tuple[Expr, Expr]  # P and Q
Index: TypeAlias = str | tuple[str | float, ...] | None  # None for a component without an index


class Components:
    """Each name becomes a component of `block` when it is first used.

    A model that is `written_out` has a variable and a row for each equation, to be read or
    exported. Otherwise equations are substituted, which leaves a solver far fewer rows. `check`
    is called before each row, and may raise to abandon a long build.
    """

    def __init__(self, block: Any, written_out: bool, check: Callable[[], None]) -> None:
        import pyomo.core

        self.block, self.written_out, self.check = block, written_out, check
        self._pyomo = pyomo.core
        self.cones: list[Any] = []  # of the whole model
        self._named: dict[str, Any] = {}
        self._parts: list[Components] = []
        # In the order of the network, which keeps a solver's matrix close to banded.
        self._variables: list[Any] = []
        self._rows: list[Any] = []

    def part(self, name: str, index: Index = None) -> Components:
        """A block within this one."""
        block = self._component(name, index, self._pyomo.Block)[_plain(index)]
        self._parts.append(Components(block, self.written_out, self.check))
        self._parts[-1].cones = self.cones
        return self._parts[-1]

    def variable(self, name: str, index: Index, low: float = 0.0, high: float = math.inf) -> Expr:
        """A continuous variable."""
        variable = self._component(name, index, self._pyomo.Var)[_plain(index)]
        variable.bounds = (None if low == -math.inf else low, None if high == math.inf else high)
        self._variables.append(variable)
        return variable

    def binary(self, name: str, index: Index) -> Expr:
        """A variable that is 0 or 1."""
        variable = self.variable(name, index, 0, 1)
        variable.domain = self._pyomo.Binary
        return variable

    def require(self, name: str, index: Index, relation: Expr) -> None:
        """A linear constraint. One between plain numbers is dropped, or leaves no solution."""
        self.check()
        if relation is False:
            relation = self.variable(f"{name}_fails", index, 0, 0) >= 1
        if relation is not True:
            self._rows.append(self._constraint(name, index, relation))

    def require_conic(self, name: str, index: Index, relation: Expr) -> None:
        """A second-order-cone constraint."""
        self.cones.append(self._constraint(name, index, relation))

    def define(
        self, name: str, equation: str, index: Index, value: Expr, low: float, high: float
    ) -> Expr:
        """What an equation gives, known to lie in a range: a variable only if written out."""
        if not self.written_out:
            return value
        variable = self.variable(name, index, low, high)
        self.require(equation, index, variable == value)
        return variable

    def show(self, name: str, index: Index, value: float) -> None:
        """A parameter that is there only to be read."""
        if self.written_out:
            self._component(name, index, self._pyomo.Param)[_plain(index)] = value

    def variables(self) -> list[Any]:
        """Those of this block, then those of the blocks within it."""
        return self._variables + [one for part in self._parts for one in part.variables()]

    def rows(self) -> list[Any]:
        """The linear constraints, in the same order."""
        return self._rows + [one for part in self._parts for one in part.rows()]

    def _constraint(self, name: str, index: Index, relation: Expr) -> Any:
        constraints = self._component(name, index, self._pyomo.Constraint)
        constraints[_plain(index)] = relation
        return constraints[_plain(index)]

    def _component(self, name: str, index: Index, kind: Any) -> Any:
        if name not in self._named:
            anything, pyomo = [] if index is None else [self._pyomo.Any], self._pyomo
            settings = {pyomo.Var: {"dense": index is None}, pyomo.Param: {"mutable": True}}.get(
                kind, {}
            )
            self._named[name] = kind(*anything, **settings)
            self.block.add_component(name, self._named[name])
        return self._named[name]


def _plain(index: Index) -> object:
    """Pyomo would keep ("7",) apart from "7"."""
    return index[0] if type(index) is tuple and len(index) == 1 else index
