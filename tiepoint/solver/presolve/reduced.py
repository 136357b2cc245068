"""Solving a reduced problem in place of the whole, on which every plan is judged again."""

from __future__ import annotations

from collections.abc import Callable

from tiepoint.heuristics.descent import is_better
from tiepoint.model.plan import GridPlan
from tiepoint.model.problem import Candidate
from tiepoint.results.solve import UNCHECKED_BOUND
from tiepoint.search.incumbent import Incumbent
from tiepoint.solver.presolve.series_switches import reduce_series_switches
from tiepoint.validation.evaluate import evaluate


def solve_through(
    incumbent: Incumbent,
    child: Incumbent,
    optimise: Callable[[Incumbent], None],
    project: Callable[[GridPlan], GridPlan] = lambda plan: plan,
    lift: Callable[[GridPlan], GridPlan] = lambda plan: plan,
    watch: Callable[[Candidate], None] = lambda plan: None,
) -> None:
    """Solve a problem whose bound holds for the whole. `watch` sees its best plans there."""
    whole, judged, restored = incumbent.problem, None, None

    def report(_: object = None) -> None:
        nonlocal judged, restored
        if child.best is not None and child.best is not judged:
            judged, restored = child.best, evaluate(whole, lift(child.best))
            incumbent.offer(restored)
            watch(restored)
        if child.bound_method is not None:
            incumbent.prove(min(child.bound, child.cost), child.bound_method, child.bounded)

    child.absolute_gap, child.on_progress = incumbent.absolute_gap, report
    child.cutoff = incumbent.cutoff
    if incumbent.best is not None:
        child.offer(evaluate(child.problem, project(incumbent.best)))
    optimise(child)
    report()
    if child.nearest is not None:
        incumbent.offer(evaluate(whole, lift(child.nearest)))
    if restored and restored.feasible and not is_better(incumbent.best or restored, restored):
        incumbent.best = restored  # of equal plans, the last has the fewest operations
    if UNCHECKED_BOUND in child.remarks:  # its bound stays, whatever follows
        incumbent.remark(UNCHECKED_BOUND)


def solve_reduced(incumbent: Incumbent, optimise: Callable[[Incumbent], None]) -> bool:
    """Solve the problem without its interchangeable switches. False if the whole must be solved.

    That is so where it has none, or where the buses that were left out decide its value.
    """
    if (reduction := reduce_series_switches(incumbent.problem)) is None:
        return False
    whole, small = reduction.whole, reduction.small
    child = Incumbent(small, incumbent.settings, parent=incumbent)
    solve_through(incumbent, child, optimise, reduction.reduced, reduction.restored)
    if child.proved and not incumbent.finished:
        return False
    incumbent.adopt_account(child)
    switches = [sum(branch.switchable for branch in one.network.branches) for one in (whole, small)]
    if whole.switchable.any() and (spared := switches[0] - switches[1]):
        incumbent.remark(f"Switches in series are interchangeable, so {spared} were not searched.")
    return True
