"""Solving a reduced problem in place of the whole, on which every plan is judged again."""

from __future__ import annotations

from tiepoint.search.incumbent import Incumbent
from tiepoint.search.subproblem import Subproblem
from tiepoint.solver.presolve.series_switches import reduce_series_switches
from tiepoint.validation.evaluate import evaluate


def solve_reduced(incumbent: Incumbent) -> bool:
    """Solve the problem without its interchangeable switches. False if the whole must be solved.

    That is so where it has none, or where the buses that were left out decide its value.
    """
    if (reduction := reduce_series_switches(incumbent.problem)) is None:
        return False
    whole, small = reduction.whole, reduction.small
    Subproblem(
        child := incumbent.child(small),
        project=lambda plan: evaluate(small, reduction.reduced(plan)),
        lift=lambda plan: evaluate(whole, reduction.restored(plan)),
    ).solve_for(incumbent)
    if child.proved and not incumbent.finished:
        return False
    incumbent.adopt_account(child)
    switches = [sum(branch.switchable for branch in one.network.branches) for one in (whole, small)]
    if whole.switchable.any() and (spared := switches[0] - switches[1]):
        incumbent.remark(f"Switches in series are interchangeable, so {spared} were not searched.")
    return True
