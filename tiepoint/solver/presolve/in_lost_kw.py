"""The yearly cost, solved in the currency in which a kW of loss costs 1.

That changes no plan's rank. The cost is then the loss in kW plus that of the units, to which the
methods for the loss extend; or, where no unit costs anything, the loss itself.
"""

from __future__ import annotations

from dataclasses import replace

from tiepoint.formulations.decisions.dg import with_cells
from tiepoint.formulations.statement import restated
from tiepoint.model.objective import PRICE_OF_ONE
from tiepoint.model.problem import Problem
from tiepoint.search.incumbent import Incumbent
from tiepoint.search.subproblem import Subproblem


def solve_in_lost_kw(incumbent: Incumbent) -> bool:
    """False if the problem needs no such change."""
    objective = incumbent.problem.objective
    if not objective.price or (in_kw := _in_lost_kw(incumbent.problem)) is None:
        return False
    rate = objective.cost_of_lost_kw
    Subproblem(
        child := incumbent.child(in_kw),
        project=lambda plan: replace(plan, cost=plan.cost / rate),
        lift=lambda plan: replace(plan, cost=plan.cost * rate),
        rate=rate,
    ).solve_for(incumbent)
    incumbent.adopt_account(child)
    return True


def _in_lost_kw(problem: Problem) -> Problem | None:
    rate, kinds = problem.objective.cost_of_lost_kw, problem.kinds
    if problem.decisions.keys() - {"switching", "dg"}:
        return None
    if not any(kind.cost_per_kw or kind.cost_per_unit for kind in kinds):
        changed = restated(problem, objective="loss")
    elif rate != 1:
        per_kw, per_unit = (
            [k.cost_per_kw / rate for k in kinds],
            [k.cost_per_unit / rate for k in kinds],
        )
        table = with_cells(problem, cost_per_kw=per_kw, cost_per_unit=per_unit)
        changed = restated(problem, price=PRICE_OF_ONE, **table)
    else:
        return None
    return replace(changed, stated_kva=problem.stated_kva)  # the same base, so plans carry over
