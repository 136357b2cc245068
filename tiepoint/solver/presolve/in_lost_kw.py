"""The yearly cost, solved in the currency in which a kW of loss costs 1.

That changes no plan's rank. The cost is then the loss in kW plus that of the units, to which the
methods for the loss extend; or, where no unit costs anything, the loss itself.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

from tiepoint.formulations.decisions.dg import with_cells
from tiepoint.formulations.statement import restated
from tiepoint.model.objective import PRICE_OF_ONE
from tiepoint.model.problem import Candidate, Problem
from tiepoint.search.incumbent import Incumbent


def solve_in_lost_kw(incumbent: Incumbent, optimise: Callable[[Incumbent], None]) -> bool:
    """False if the problem needs no such change."""
    objective = incumbent.problem.objective
    if not objective.price or (in_kw := _in_lost_kw(incumbent.problem)) is None:
        return False
    child, rate = Incumbent(in_kw, incumbent.settings, parent=incumbent), objective.cost_of_lost_kw

    def converted(plan: Candidate, factor: float) -> Candidate:
        return replace(plan, cost=plan.cost * factor)

    def report(_: object = None) -> None:
        if child.best is not None:
            incumbent.offer(converted(child.best, rate))
        if child.bound_method is not None:
            bound = rate * min(child.bound, child.cost)
            incumbent.prove(bound, child.bound_method, child.bounded)

    if incumbent.best is not None:
        child.offer(converted(incumbent.best, 1 / rate))
    child.absolute_gap, child.cutoff = incumbent.absolute_gap / rate, incumbent.cutoff / rate
    child.on_progress = report
    optimise(child)
    report()
    if child.nearest is not None:
        incumbent.offer(converted(child.nearest, rate))
    if child.best is not None:  # of equal plans, the last has the fewest operations
        incumbent.best = converted(child.best, rate)
    incumbent.method, incumbent.cone_gap = child.method, child.cone_gap
    for remark in child.remarks:
        incumbent.remark(remark)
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
