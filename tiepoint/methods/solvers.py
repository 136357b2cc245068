"""One model's search by either solver: HiGHS through Pyomo, or the Lagrangian dual."""

from __future__ import annotations

from collections.abc import Callable
from typing import Protocol

from tiepoint.methods.lagrangian.choice import takes_dual
from tiepoint.model.problem import Problem
from tiepoint.search.incumbent import Incumbent


class Search(Protocol):
    """One model's part in a solve, by either solver."""

    incumbent: Incumbent

    @property
    def exclusions(self) -> int:
        """How many plans the relaxation has been wrong about."""

    def solve_root(self) -> object:
        """A first bound."""

    def close_gap(self, give_up: Callable[[], bool] = ...) -> None:
        """Search until the solve is finished, or nothing more can be proved."""


def search_for(incumbent: Incumbent, representative: Problem | None = None) -> Search:
    """The search of a problem without new units. Only the libraries that it needs are loaded."""
    if takes_dual(incumbent, representative):
        from tiepoint.methods.lagrangian.prove import DualSearch

        return DualSearch(incumbent, representative)
    from tiepoint.methods.branch_and_cut.prove import model_search

    return model_search(incumbent, representative)
