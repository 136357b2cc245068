"""The first plans of a solve, by branch exchange and annealing."""

from __future__ import annotations

from itertools import count

from tiepoint.heuristics.descent import nearest_radial
from tiepoint.heuristics.first_plans import first_plans, quick_plan
from tiepoint.model.arrays import Bools
from tiepoint.model.plan import GridPlan
from tiepoint.model.problem import Candidate
from tiepoint.search.clock import load_flow_work
from tiepoint.search.incumbent import Incumbent, first_plans_allowed
from tiepoint.search.scopes import FEW_PERIODS
from tiepoint.validation.evaluate import evaluate

_MANY_BRANCHES = 5000
_LATE_SLICES = 40  # of a quick plan past the limit: each is annealing or a load flow, of some ms


def radial_start(incumbent: Incumbent) -> Bools | None:
    """The radial plan that is nearest to today's state, if there is any. For `Incumbent.once`."""
    return nearest_radial(incumbent.problem)


def offer_start(incumbent: Incumbent) -> None:
    """Ahead of every step that takes seconds, and even if the time is up."""
    if (start := incumbent.once(radial_start)) is not None:
        today = evaluate(incumbent.problem, GridPlan(start))
        for plan in (today, *_quick_plans(incumbent, today)):  # compiling goes on until one is in
            if first_plans_allowed() or not plan.feasible:
                incumbent.offer(plan)


def offer_first_plans(incumbent: Incumbent, searches: bool, quick: bool) -> None:
    """The objective's obvious bound, then the search. A `quick` one leaves more to the proof."""
    incumbent.prove_the_obvious()
    problem, start = incumbent.problem, incumbent.once(radial_start)
    if searches and start is not None and first_plans_allowed():
        stop = incumbent.clock.metered(load_flow_work(problem))
        for plan in first_plans(problem, start, stop, quick, incumbent.offer):
            incumbent.offer(plan)


def _quick_plans(incumbent: Incumbent, today: Candidate) -> list[Candidate]:
    problem, clock, slices = incumbent.problem, incumbent.clock, count(1)
    is_large = len(today.closed) > _MANY_BRANCHES and len(problem.grids) <= FEW_PERIODS
    if not (is_large and problem.switchable.any()) or incumbent.best or incumbent.nearest:
        return []

    def stop() -> bool:
        return clock.interrupt.is_set() or (clock.stopped() and next(slices) > _LATE_SLICES)

    return [quick_plan(problem, today, stop)]
