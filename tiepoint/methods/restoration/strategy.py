"""In which order the methods work on a restoration. Nothing here affects what a bound means."""

from __future__ import annotations

import math
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from itertools import count

from tiepoint.graph.outage import Outage, Restoration
from tiepoint.jit.compiling import CompilingStopped, stoppable
from tiepoint.methods.restoration.counting import Counting
from tiepoint.methods.restoration.first_plans import offer_first_plan
from tiepoint.methods.restoration.ledger import LOAD, LOSS, OPERATIONS, Ledger
from tiepoint.model.arrays import Bools
from tiepoint.model.tolerances import LIMIT_TOLERANCE
from tiepoint.search.clock import load_flow_work
from tiepoint.search.incumbent import first_plans_allowed
from tiepoint.search.scheduler import HEAD_START, SHORT_TURN, Method, Run, schedule
from tiepoint.validation.restored import judge
from tiepoint.validation.steps import MOST_ONE_BY_ONE

_STATES_AT_ONCE = 30  # are counted before a first plan is made
_STATES_FIRST = 300  # for each tie: so many are counted before anything else is loaded


def best_restoration(ledger: Ledger, start: Bools | None = None) -> tuple[Ledger, bool]:
    """The ledger that has the answer, and whether it is settled that its plan may shed.

    Buses that have supply may lose it only if no plan keeps them all. Until that is proved, a plan
    that sheds is better than none, and its bound holds for every plan.
    """
    outage = ledger.outage
    if start is not None and first_plans_allowed():
        ledger.offer(judge(outage, start))
    counting = _begin(ledger)
    shedding = ledger.beside(replace(outage, sheds=True))
    if ledger.best is not None or not (outage.kept > shedding.outage.kept).any():
        _finish(ledger, counting)
        return ledger, True
    counting_with_shedding = _begin(shedding)
    ledger.first_plan_by = time.monotonic() + ledger.clock.seconds_left / 2
    _finish(ledger, counting, shedding.best)
    gave_up, ledger.first_plan_by = ledger.stopped(), math.inf
    if ledger.best is None:
        _finish(shedding, counting_with_shedding)
        if gave_up:
            _finish(ledger, counting, shedding.best)
    return (shedding, ledger.is_proved(LOAD)) if ledger.best is None else (ledger, True)


def full_restoration(ledger: Ledger, most_operations: int) -> bool:
    """Whether so few operations restore all that can be reached. The ledger then has the best."""
    counted = _count(Counting(ledger, most_operations), _STATES_FIRST)
    if ledger.value(LOAD) > 0 and first_plans_allowed():  # for a wider search too
        offer_first_plan(ledger)
    if not (counted or ledger.finished):
        from tiepoint.methods.restoration.trees.passes import TreeSearch

        with suppress(CompilingStopped), stoppable(ledger.stopped):
            TreeSearch(ledger).in_full(most_operations)
    ledger.allow_for_undecided()
    is_full = ledger.value(LOAD) == 0 and ledger.value(OPERATIONS) <= most_operations
    return is_full and ledger.is_proved(LOSS)


def _begin(ledger: Ledger) -> Counting:
    """What takes no time, and a first plan even if there is no time."""
    counting = Counting(ledger)
    if _source_breaks_its_limits(ledger.outage):
        ledger.prove(LOAD, math.inf, "precheck")
    elif not ledger.outage.sheds and len(ledger.outage.problem.grids) <= MOST_ONE_BY_ONE:
        _count(counting, _STATES_AT_ONCE)
    if first_plans_allowed() and not ledger.is_proved(LOAD):
        offer_first_plan(ledger)
    return counting


def _finish(ledger: Ledger, counting: Counting, known: Restoration | None = None) -> None:
    if known is not None:
        ledger.offer(judge(ledger.outage, known.closed))
    if not ledger.finished:
        _count(counting, _STATES_FIRST * (1 + _ties(ledger)))
    if not ledger.finished:
        cannot_wait = ledger.stopped if ledger.best or known else ledger.clock.interrupt.is_set
        with suppress(CompilingStopped), stoppable(cannot_wait):
            _in_turns(ledger, counting)
    ledger.aim = LOSS
    ledger.allow_for_undecided()


def _count(counting: Counting, most_states: int) -> bool:
    states = count()
    return counting(lambda: next(states) > most_states)


def _ties(ledger: Ledger) -> int:
    return int((ledger.outage.problem.usable & ~ledger.outage.problem.present).sum())


def _in_turns(ledger: Ledger, counting: Counting) -> None:
    from tiepoint.methods.restoration.trees.passes import TreeSearch

    trees, outage = TreeSearch(ledger), ledger.outage

    def row(
        name: str, priority: int, start: str | Callable[[Ledger], Run], work: float
    ) -> Method[Ledger]:
        return Method(name, priority, lambda _: True, lambda _: True, start, lambda _: work)

    def metered(
        search: Callable[[Callable[[], bool]], bool], work: float
    ) -> Callable[[Ledger], Run]:
        return lambda _: lambda budget: search(budget.metered(work))

    counts = row("counting", 2, metered(counting, 5 * load_flow_work(outage.problem)), SHORT_TURN)
    model = "tiepoint.methods.restoration.by_model:ModelLevels"
    ledger.aim, asks_for_any = LOAD, not outage.weight[~outage.kept].any()
    lead = SHORT_TURN if outage.sheds or asks_for_any else HEAD_START
    by_model = row(
        "model", 1 if asks_for_any else 3, model, HEAD_START if asks_for_any else SHORT_TURN
    )
    schedule(ledger, [row("trees", 0, metered(trees.load, 5000), lead), counts, by_model])
    ledger.aim = LOSS
    if ledger.best is not None and ledger.is_proved(LOAD):
        # A plan with less load off and more operations would undo a proof of the later levels.
        rows = [
            row("trees", 0, metered(trees.ties, 5000), HEAD_START),
            row("model", 3, model, SHORT_TURN),
        ]
        schedule(ledger, rows + [counts] * (ledger.value(LOAD) == 0))


def _source_breaks_its_limits(outage: Outage) -> bool:
    grid, (lowest, highest) = outage.problem.grid, outage.problem.source_range
    beyond = grid.vmin - lowest, highest - grid.vmax
    return any((one[grid.source] > LIMIT_TOLERANCE).any() for one in beyond)
