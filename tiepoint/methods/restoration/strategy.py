"""The table of methods for a restoration. Nothing here affects what a bound means."""

from __future__ import annotations

import math
from contextlib import suppress
from dataclasses import replace

from tiepoint.graph.outage import Restoration
from tiepoint.jit.compiling import CompilingStopped, stoppable
from tiepoint.methods.restoration.counting import Counting, state_work
from tiepoint.methods.restoration.first_plans import offer_first_plan
from tiepoint.methods.restoration.ledger import LOAD, LOSS, OPERATIONS, Ledger
from tiepoint.model.arrays import Bools
from tiepoint.model.tolerances import LIMIT_TOLERANCE
from tiepoint.search.incumbent import first_plans_allowed
from tiepoint.search.scheduler import (
    HEAD_START,
    SHORT_TURN,
    Method,
    Run,
    always,
    resumable,
    schedule,
)
from tiepoint.validation.restored import judge
from tiepoint.validation.steps import MOST_ONE_BY_ONE

_STATES_AT_ONCE = 30  # are counted before a first plan is made
_STATES_A_TIE = 300  # are counted before the tree search is loaded
_MOST_MODEL_PERIODS = 48  # it has a load flow for each
_WIDEST_PRIORITIES = 1e4  # beside a greater ratio, a load is lost in a solver's tolerances


def best_restoration(ledger: Ledger, start: Bools | None = None) -> tuple[Ledger, bool]:
    """The ledger that has the answer, and whether it is settled that its plan may shed.

    Buses that have supply may lose it only if no plan keeps them all. Until that is proved, a plan
    that sheds is better than none, and its bound holds for every plan.
    """
    outage, clock = ledger.outage, ledger.clock
    if start is not None and first_plans_allowed():
        ledger.offer(judge(outage, start))
    schedule(ledger, _OPENING)
    shedding = ledger.beside(replace(outage, sheds=True))
    if ledger.best is not None or not (outage.kept > shedding.outage.kept).any():
        _prove(ledger)
        return ledger, True
    schedule(shedding, _OPENING)
    ledger.clock = clock.share(2, clock.most_work / 2)  # to find a plan that keeps them all
    _prove(ledger, shedding.best)
    was_cut_short, ledger.clock = ledger.clock.stopped(), clock
    if ledger.best is None:
        _prove(shedding)
    if was_cut_short:
        _prove(ledger, shedding.best)
    return (shedding, ledger.is_proved(LOAD)) if ledger.best is None else (ledger, True)


def full_restoration(ledger: Ledger, most_operations: int) -> bool:
    """Whether so few operations restore all that can be reached. The ledger then has the best."""
    counting = resumable(Counting(ledger, most_operations).steps(), ledger)
    counted = counting(ledger.clock.budget(_STATES_A_TIE * state_work(ledger.outage)))
    if ledger.value(LOAD) > 0 and first_plans_allowed():  # for a wider search too
        offer_first_plan(ledger)
    if not (counted or ledger.finished):
        from tiepoint.methods.restoration.trees.passes import TreeSearch

        with suppress(CompilingStopped), stoppable(ledger.clock.stopped):
            resumable(TreeSearch(ledger).in_full(most_operations), ledger)(ledger.clock)
    ledger.allow_for_undecided()
    is_full = ledger.value(LOAD) == 0 and ledger.value(OPERATIONS) <= most_operations
    return is_full and ledger.is_proved(LOSS)


def _prove(ledger: Ledger, known: Restoration | None = None) -> None:
    """Go on from where the last call ended. Only for a first plan does compiling run late."""
    if known is not None:
        ledger.offer(judge(ledger.outage, known.closed))

    def cannot_wait() -> bool:
        clock = ledger.clock.root
        return clock.stopped() if ledger.best or known else clock.interrupt.is_set()

    with suppress(CompilingStopped), stoppable(cannot_wait):
        schedule(ledger, _PROOFS)
    ledger.allow_for_undecided()


def _check_sources(ledger: Ledger) -> None:
    grid, (lowest, highest) = ledger.outage.problem.grid, ledger.outage.problem.source_range
    beyond = grid.vmin - lowest, highest - grid.vmax
    if any((one[grid.source] > LIMIT_TOLERANCE).any() for one in beyond):
        ledger.prove(LOAD, math.inf, "precheck")


def _counting(ledger: Ledger) -> Run:
    return resumable(Counting(ledger).steps(), ledger)


def _counting_turn(ledger: Ledger) -> float:
    ties = int((ledger.outage.problem.usable & ~ledger.outage.problem.present).sum())
    return min(_STATES_A_TIE * (1 + ties) * state_work(ledger.outage), HEAD_START / 2)


def _trees(ledger: Ledger) -> Run:
    from tiepoint.methods.restoration.trees.passes import TreeSearch

    return resumable(TreeSearch(ledger).all_levels(), ledger)


def _count_a_few(ledger: Ledger) -> None:
    ledger.once(_counting)(ledger.clock.budget(_STATES_AT_ONCE * state_work(ledger.outage)))


def _is_open(ledger: Ledger) -> bool:
    return not ledger.is_proved(LOAD)


def _is_quick_to_count(ledger: Ledger) -> bool:
    has_few_periods = len(ledger.outage.problem.grids) <= MOST_ONE_BY_ONE
    return _is_open(ledger) and has_few_periods and not ledger.outage.sheds


def _seeks_any_plan(ledger: Ledger) -> bool:
    """No load can be off. The model is the best at proving that there is then no plan."""
    return ledger.best is None and not ledger.outage.weight[~ledger.outage.kept].any()


def _fits_model(ledger: Ledger) -> bool:
    outage = ledger.outage
    is_scaled = bool((outage.weight <= _WIDEST_PRIORITIES * outage.load_kw).all())
    return is_scaled and len(outage.problem.grids) <= _MOST_MODEL_PERIODS


_Row = Method[Ledger]
# What takes no time, and a first plan even if there is no time.
_OPENING = (
    _Row("precheck", 10, always, always, _check_sources, is_basic=True),
    _Row("counting", 20, always, _is_quick_to_count, _count_a_few, even_if_late=True),
    _Row(
        "first-plans",
        priority=30,
        applies=lambda _: first_plans_allowed(),
        suits=_is_open,
        start=offer_first_plan,
        is_basic=True,
    ),
)
_PROOFS = (
    _Row("counting", 40, always, always, lambda ledger: ledger.once(_counting), _counting_turn),
    _Row(
        "trees",
        priority=50,
        applies=always,
        suits=always,
        start=lambda ledger: ledger.once(_trees),
        first_turn=lambda ledger: SHORT_TURN if _seeks_any_plan(ledger) else HEAD_START,
    ),
    _Row(
        "model",
        priority=60,
        applies=_fits_model,
        suits=_is_open,
        start="tiepoint.methods.restoration.by_model:start_load_model",
        first_turn=lambda ledger: HEAD_START if _seeks_any_plan(ledger) else SHORT_TURN,
    ),
)
