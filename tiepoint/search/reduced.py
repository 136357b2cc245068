"""Solving a reduced problem in place of the whole, on which every plan is judged again."""

from __future__ import annotations

from collections.abc import Callable

from tiepoint.formulations.series_switches import reduce_series_switches
from tiepoint.heuristics.descent import is_better
from tiepoint.model.solve_result import UNCHECKED_BOUND
from tiepoint.search.incumbent import Incumbent
from tiepoint.validation.evaluate import evaluate


def solve_reduced(incumbent: Incumbent, optimise: Callable[[Incumbent], None]) -> bool:
    """Solve the problem without its interchangeable switches. False if the whole must be solved.

    That is so where it has none, or where the buses that were left out decide its value.
    """
    if (reduction := reduce_series_switches(incumbent.problem)) is None:
        return False
    whole, small = reduction.whole, reduction.small
    child, judged, restored = Incumbent(small, incumbent.settings, parent=incumbent), None, None

    def report(_: object = None) -> None:
        nonlocal judged, restored
        if child.best is not None and child.best is not judged:
            judged, restored = child.best, evaluate(whole, reduction.restored(child.best))
            incumbent.offer(restored)
        if child.bound_method is not None:
            incumbent.prove(min(child.bound, child.cost), child.bound_method, small)

    child.absolute_gap, child.on_progress = incumbent.absolute_gap, report
    child.cutoff = incumbent.cutoff
    if incumbent.best is not None:
        child.offer(evaluate(small, reduction.reduced(incumbent.best)))
    optimise(child)
    report()
    if child.nearest is not None:
        incumbent.offer(evaluate(whole, reduction.restored(child.nearest)))
    if restored and restored.feasible and not is_better(incumbent.best or restored, restored):
        incumbent.best = restored  # of equal plans, the last has the fewest operations
    if UNCHECKED_BOUND in child.remarks:  # its bound stays, whatever follows
        incumbent.remark(UNCHECKED_BOUND)
    if child.proved and not incumbent.finished:
        return False
    incumbent.method, incumbent.cone_gap = child.method, child.cone_gap
    for remark in child.remarks:
        incumbent.remark(remark)
    switches = [sum(branch.switchable for branch in one.network.branches) for one in (whole, small)]
    if whole.switchable.any() and (spared := switches[0] - switches[1]):
        incumbent.remark(f"Switches in series are interchangeable, so {spared} were not searched.")
    return True
