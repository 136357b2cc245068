"""When the Lagrangian solver gets the model, in place of HiGHS."""

from __future__ import annotations

import math

import numpy as np

from tiepoint.model.problem import Problem
from tiepoint.search.incumbent import Incumbent
from tiepoint.search.scopes import applies

# A Newton step costs the cube of the periods, and is not worth its compiling on few plans.
_MOST_PERIODS, MANY_PLANS = 8, 1e6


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
