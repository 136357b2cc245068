"""In which order the methods work on a restoration. Nothing here affects what a bound means."""

from __future__ import annotations

import math
import time
from contextlib import suppress
from dataclasses import replace
from itertools import count

from tiepoint.graph.outage import Outage, Restoration
from tiepoint.jit.compiling import CompilingStopped, stoppable
from tiepoint.methods.restoration.counting import Counting
from tiepoint.methods.restoration.first_plans import offer_first_plan
from tiepoint.methods.restoration.ledger import LOAD, LOSS, OPERATIONS, Ledger
from tiepoint.model.arrays import Bools
from tiepoint.model.problem import LIMIT_TOLERANCE
from tiepoint.search.incumbent import first_plans_allowed
from tiepoint.search.turns import Method, take_turns, when_needed
from tiepoint.validation.restored import judge
from tiepoint.validation.steps import MOST_ONE_BY_ONE

_STATES_AT_ONCE = 30  # are counted before a first plan is made
_STATES_FIRST = 300  # for each tie: so many are counted before anything else is loaded
_HEAD_START_S = 8.0
_TREES_ALONE_S = 0.5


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
    ledger.first_plan_by = time.monotonic() + ledger.seconds_left / 2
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
        cannot_wait = ledger.stopped if ledger.best or known else ledger.interrupt.is_set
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

    trees, model = TreeSearch(ledger), when_needed(lambda: _model_levels(ledger))
    ledger.aim = LOAD
    outage = ledger.outage
    methods: list[Method] = [trees.load, counting, model]
    if not outage.weight[~outage.kept].any():  # is there any plan? The model is best at saying no
        until = time.monotonic() + _TREES_ALONE_S
        trees.load(lambda: time.monotonic() > until)
        methods = [model, trees.load, counting]
    # Where any bus may be off, the trees' bound is weak until nearly all is settled.
    take_turns(ledger, methods, _TREES_ALONE_S if outage.sheds else _HEAD_START_S)
    ledger.aim = LOSS
    if ledger.best is not None and ledger.is_proved(LOAD):
        # A plan with less load off and more operations would undo a proof of the later levels.
        whole = ledger.value(LOAD) == 0
        take_turns(ledger, [trees.ties, *([counting] if whole else []), model], _HEAD_START_S)


def _model_levels(ledger: Ledger) -> Method:
    from tiepoint.methods.restoration.by_model import ModelLevels

    return ModelLevels(ledger)


def _source_breaks_its_limits(outage: Outage) -> bool:
    grid, (lowest, highest) = outage.problem.grid, outage.problem.source_range
    beyond = grid.vmin - lowest, highest - grid.vmax
    return any((one[grid.source] > LIMIT_TOLERANCE).any() for one in beyond)
