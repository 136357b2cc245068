"""A first search without the sources' limits on P and Q, which seldom bind and slow every proof."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial

from tiepoint.model.names import Names
from tiepoint.model.problem import Candidate, Problem
from tiepoint.model.source_limits import SOURCE_LIMITS, without_source_limits
from tiepoint.results.periods import plan_flow
from tiepoint.results.solve import Infeasibility
from tiepoint.search.incumbent import Incumbent
from tiepoint.search.subproblem import Subproblem
from tiepoint.validation.evaluate import evaluate


def _unlimited(problem: Problem) -> Problem:
    return replace(problem, network=without_source_limits(problem.network))


def solve_without_source_limits(incumbent: Incumbent) -> bool:
    """That bound holds with the limits too. False if they leave more to do."""
    if incumbent.problem.supply_limits is None:
        return False
    child = incumbent.child(_unlimited(incumbent.problem))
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


def blame_source_limits(
    incumbent: Incumbent,
    optimise: Callable[[Incumbent], None],
    added: str | None,
    explain: Callable[[Incumbent, Callable[[Incumbent], None]], Infeasibility],
) -> Infeasibility:
    """Why a problem with such limits has no plan. `explain` says why one without them has none."""
    problem, settings = (
        incumbent.problem,
        replace(incumbent.settings, gap=max(incumbent.settings.gap, 0.01)),
    )
    free = incumbent.child(_unlimited(problem), settings)
    optimise(free)
    if free.bound == math.inf:
        return explain(free, optimise)
    flow = None if free.best is None else plan_flow(problem, free.best)
    if flow is None or added or not flow.violations:
        message = f"No plan meets the limits{f' together with {added}' if added else ''}."
        return Infeasibility(kind="rules" if added and flow else "unknown", message=message)
    broken = flow.violations[0]
    at = Names(problem.network).place(broken.kind, broken.at)
    unit = SOURCE_LIMITS[broken.kind].partition("_")[2].replace("kw", "kW")
    message = (
        f"No plan meets the sources' limits on P and Q. In one that meets all else, {at} gives "
        f"{broken.value:.1f} {unit}, against {broken.limit:g}. If those limits do not apply, add "
        "--ignore-source-limits"
    )
    return Infeasibility(kind=broken.kind, message=message, nearest_open=flow.open)
