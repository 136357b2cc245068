"""The passes of the tree search: near the best plan, for a bound, and for the proof."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from itertools import islice, takewhile

import numpy as np

from tiepoint.graph.arcs import arcs_of
from tiepoint.graph.outage import Outage
from tiepoint.graph.topology import islands
from tiepoint.methods.restoration.ledger import LOAD, OPERATIONS, Ledger
from tiepoint.methods.restoration.trees.data import loads_of, rules_of
from tiepoint.methods.restoration.trees.depth_first import (
    VISITS,
    Budget,
    blank_search,
    explore,
    plan_found,
)
from tiepoint.model.arrays import Bools
from tiepoint.search.frontier import EXHAUSTED, FOUND
from tiepoint.search.incumbent import first_plans_allowed
from tiepoint.search.scheduler import Steps
from tiepoint.validation.restored import binding_period, judge

_METHOD = "trees"
_WORK_A_VISIT = 0.08
_VISITS_A_STEP = 100_000
_VISITS_A_PLAN = 2000  # that take as long as an exact load flow
_NEARBY_STEPS = 4
_FIRST_SHARE = 1 / 32
_STEPS_FOR_PROOF = 4  # for each that goes into a bound

_Aim = Callable[[], tuple[float, int]]  # the most weight off and operations, which may fall


class TreeSearch:
    """A pass lists every plan within its aim. One pass proves each level."""

    def __init__(self, ledger: Ledger) -> None:
        outage, grid = ledger.outage, binding_period(ledger.outage)  # any period's cuts are valid
        self._ledger, self._outage, self._arcs = ledger, outage, arcs_of(grid)
        self._loads = loads_of(grid, self._arcs, outage.problem.usable)
        self._rules, self._surplus = rules_of(outage, grid), _loops_less_islands(outage)
        self._activity = np.where(outage.supplied, 0.0, 1.0)

    def all_levels(self) -> Steps:
        """Prove the least unsupplied load, then the fewest operations, then the least loss."""
        ledger = self._ledger
        yield from self._until_proved(LOAD, self._least_load())
        if ledger.best is not None and ledger.is_proved(LOAD):
            yield from self._until_proved(OPERATIONS, self._fewest_operations())
            yield from self.offer_all(partial(self._as_good, fewer_operations=0))
            ledger.prove_ties(_METHOD)

    def in_full(self, most_operations: int) -> Steps:
        """Offer every plan that leaves no weight off, up to so many operations or the best's."""
        ledger = self._ledger

        def aim() -> tuple[float, int]:
            fewest = ledger.value(OPERATIONS) if ledger.value(LOAD) == 0 else most_operations
            return 0.0, int(min(fewest, most_operations, self._outage.most_operations))

        yield from self.offer_all(aim)
        if ledger.value(LOAD) == 0 and ledger.value(OPERATIONS) <= most_operations:
            ledger.prove_ties(_METHOD)

    def offer_all(self, aim: _Aim, usable: Bools | None = None) -> Steps:
        """One pass, over all the branches or the `usable` ones."""
        ledger, outage = self._ledger, self._outage
        usable = outage.problem.usable if usable is None else usable
        rules = self._rules._replace(usable=usable, preferred=self._preferred())
        search = blank_search(self._arcs, self._activity)
        cursor, step = search.cursor, max(_VISITS_A_STEP, 50 * len(self._activity))
        while True:
            # A part that must stay off is one more island.
            budget = Budget(*aim(), self._surplus + int(ledger.bounds[LOAD] > 0))
            before = int(cursor[VISITS])
            outcome = explore(self._arcs, self._loads, rules, budget, search, step)
            if outcome == FOUND:
                # The search may count too few operations. A plan with more, and less load
                # off, would raise the budget under which nodes were already dropped.
                plan = judge(outage, plan_found(rules, search))
                if plan.operations <= budget.most_operations:
                    ledger.offer(plan)
                cursor[VISITS] += _VISITS_A_PLAN * (1 + len(outage.problem.grids) // 10)
            ledger.clock.spend(_WORK_A_VISIT * (int(cursor[VISITS]) - before))
            if outcome == EXHAUSTED:
                return
            if outcome != FOUND:
                cursor[VISITS] = 0
                yield

    def _until_proved(self, level: int, steps: Steps) -> Steps:
        if not self._ledger.is_proved(level):
            yield from takewhile(lambda _: not self._ledger.is_proved(level), steps)

    def _least_load(self) -> Steps:
        ledger, bounding = self._ledger, self._rising_bound()
        for count, _ in enumerate(self._nearby_then_all(self._less_off), 1):
            yield
            if count % _STEPS_FOR_PROOF == 0 and ledger.best is not None:
                yield next(bounding)
        ledger.prove(LOAD, ledger.value(LOAD) - max(0.0, ledger.margin), _METHOD)

    def _rising_bound(self) -> Steps:
        """Passes that each take a share of the gap. Small budgets also lead to good plans."""
        ledger, share = self._ledger, _FIRST_SHARE

        def aim() -> tuple[float, int]:
            return min(goal, ledger.value(LOAD) - abs(ledger.margin)), self._outage.most_operations

        while True:
            goal = ledger.bounds[LOAD] + share * (ledger.value(LOAD) - ledger.bounds[LOAD])
            yield from self.offer_all(aim)
            ledger.prove(LOAD, aim()[0], _METHOD)
            share = min(2 * share, 0.5)
            yield

    def _fewest_operations(self) -> Steps:
        yield from self._nearby_then_all(partial(self._as_good, fewer_operations=1))
        self._ledger.prove(OPERATIONS, self._ledger.value(OPERATIONS), _METHOD)

    def _less_off(self) -> tuple[float, int]:
        ledger, outage = self._ledger, self._outage
        most = min(ledger.value(LOAD) - ledger.margin, 2 * float(outage.weight.sum()))
        return most, outage.most_operations

    def _as_good(self, fewer_operations: int) -> tuple[float, int]:
        return self._ledger.as_much_off, int(self._ledger.value(OPERATIONS)) - fewer_operations

    def _nearby_then_all(self, aim: _Aim) -> Steps:
        """First come short passes that may close only one more tie than the best plan does.

        Only ties between buses that have supply count.
        """
        ledger, problem, supplied = self._ledger, self._outage.problem, self._outage.supplied
        ties = problem.switchable & ~problem.present
        ties &= supplied[problem.grid.from_bus] & supplied[problem.grid.to_bus]
        while first_plans_allowed():
            before = ledger.best
            for tie in (-1, *np.flatnonzero(ties)):  # the first pass adds none
                if tie < 0 or not self._preferred()[tie]:
                    allowed = ~ties | self._preferred() | (np.arange(len(ties)) == tie)
                    list(islice(self.offer_all(aim, problem.usable & allowed), _NEARBY_STEPS))
                    yield
            if ledger.best is before:
                break
        yield from self.offer_all(aim)

    def _preferred(self) -> Bools:
        best = self._ledger.best
        return self._outage.problem.present if best is None else best.closed


def _loops_less_islands(outage: Outage) -> int:
    """Today's loops among the buses that keep their supply, less the dead parts in reach."""
    grid, present, kept = outage.problem.grid, outage.problem.present, outage.kept
    dead = np.unique(islands(grid, present)[outage.reachable & ~outage.supplied])
    inside = present & kept[grid.from_bus] & kept[grid.to_bus]
    return int(inside.sum()) - int(np.sum(kept & ~grid.source)) - len(dead)
