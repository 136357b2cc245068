"""Which solver gets the model: HiGHS through Pyomo, or the Lagrangian dual."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Protocol

import numpy as np

from tiepoint.model.problem import Problem
from tiepoint.search.incumbent import Incumbent
from tiepoint.search.scopes import applies

# A Newton step costs the cube of the periods, and is not worth its compiling on few plans.
_MOST_PERIODS, MANY_PLANS = 8, 1e6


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


def takes_dual(incumbent: Incumbent, representative: Problem | None = None) -> bool:
    """Whether the Lagrangian solver was asked for or is the quicker, and applies."""
    problem, settings = representative or incumbent.problem, incumbent.settings
    if settings.solver == "auto":
        suits = settings.is_automatic and settings.is_large and len(problem.grids) <= _MOST_PERIODS
        return suits and applies("lagrangian", problem)
    return settings.solver == "lagrangian" and applies("lagrangian", problem)


def takes_dual_with_units(incumbent: Incumbent) -> bool:
    """The same. Within a few operations, the screening's own search is the quicker."""
    problem = incumbent.problem
    choices = (int(np.sum(problem.switchable & on)) for on in (problem.present, ~problem.present))
    ways = zip(choices, problem.most_opened_and_closed, strict=True)
    plans = math.prod(math.comb(count, max(0, min(most, count // 2))) for count, most in ways)
    is_worth_it = incumbent.settings.solver == "lagrangian" or plans > MANY_PLANS
    return takes_dual(incumbent) and bool(problem.switchable.any()) and is_worth_it


def search_for(incumbent: Incumbent, representative: Problem | None = None) -> Search:
    """The search of a problem without new units. Only the libraries that it needs are loaded."""
    if takes_dual(incumbent, representative):
        from tiepoint.methods.lagrangian.prove import DualSearch

        return DualSearch(incumbent, representative)
    from tiepoint.methods.branch_and_cut.prove import model_search

    return model_search(incumbent, representative)
