"""A first search without the sources' limits on P and Q, which seldom bind and slow every proof."""

from __future__ import annotations

import math
from dataclasses import replace
from functools import partial

from tiepoint.model.problem import Candidate, Problem
from tiepoint.model.source_limits import without_source_limits
from tiepoint.search.incumbent import Incumbent
from tiepoint.search.subproblem import Subproblem
from tiepoint.validation.evaluate import evaluate


def without_limits(problem: Problem) -> Problem:
    """The same problem, with no limit on a source's P or Q."""
    return replace(problem, network=without_source_limits(problem.network))


def solve_without_source_limits(incumbent: Incumbent) -> bool:
    """That bound holds with the limits too. False if they leave more to do."""
    if incumbent.problem.supply_limits is None:
        return False
    child = incumbent.child(without_limits(incumbent.problem))
    halfway = incumbent.clock.share(2).deadline

    def lift(plan: Candidate) -> Candidate:
        """While its best plan breaks a limit, half the time is kept for the second search."""
        judged = evaluate(incumbent.problem, plan)
        if plan is child.best:
            child.clock.deadline = math.inf if judged.feasible else halfway
        return judged

    Subproblem(child, partial(evaluate, child.problem), lift).solve_for(incumbent)
    if not incumbent.finished and child.best is not None and incumbent.cost > child.cost:
        return False
    incumbent.adopt_account(child)
    return True
