"""Bounds and plans for a restoration from the Pyomo model, one level after another."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from tiepoint.formulations.decisions.supply import Supply
from tiepoint.methods.branch_and_cut.prove import start_model
from tiepoint.methods.restoration.ledger import LOAD, LOSS, OPERATIONS, Ledger
from tiepoint.methods.restoration.levels import level_problem
from tiepoint.search.clock import Clock
from tiepoint.search.incumbent import Incumbent
from tiepoint.search.scheduler import Run
from tiepoint.validation.evaluate import evaluate
from tiepoint.validation.restored import judge

_MOST_PERIODS = 48  # the model has a load flow for each
_WIDEST_PRIORITIES = 1e4  # beside a greater ratio, a load is lost in a solver's tolerances
_NEARLY_WHOLE = 1e-3  # a solver's bound on a count may lie so far above it


class ModelLevels:
    """Works on the first level that is not proved, until `pause`. True if it can give no more."""

    def __init__(self, ledger: Ledger) -> None:
        self._ledger = ledger
        self._level: _Level | None = None

    def __call__(self, budget: Clock) -> bool:
        ledger = self._ledger
        while not ledger.finished:
            level = next(k for k in (LOAD, OPERATIONS, LOSS) if not ledger.is_proved(k))
            if self._level is None or self._level.level != level:
                self._level = _Level(ledger, level)
            if not self._level.work(budget):
                return False
            if not ledger.is_proved(level):
                break
        return True


class _Level:
    """The plans that are as good as the best on the levels before this one."""

    def __init__(self, ledger: Ledger, level: int) -> None:
        self._ledger, self.level, outage = ledger, level, ledger.outage
        most = 2 * float(outage.weight.sum()) if level == LOAD else ledger.as_much_off
        operations = outage.most_operations if level == LOAD else int(ledger.value(OPERATIONS))
        self._rules = Supply(outage, most, operations)
        fits = len(outage.problem.grids) <= _MOST_PERIODS
        fits &= bool(np.all(outage.weight <= _WIDEST_PRIORITIES * outage.load_kw))
        # Where no load can be off, any plan will do. The loss then guides the search for one.
        self._any_plan = level == LOAD and not outage.weight[~outage.kept].any()
        self._incumbent = None
        if fits and (problem := level_problem(self._rules, LOSS if self._any_plan else level)):
            settings = replace(ledger.settings, gap=max(ledger.gaps[level], 1e-6))
            self._incumbent = incumbent = Incumbent(problem, settings, self._report, ledger.clock)
            if level == OPERATIONS:
                incumbent.absolute_gap = 1 - 10 * _NEARLY_WHOLE
        self._run: Run | None = None

    def work(self, budget: Clock) -> bool:
        """False if `pause` came before the end."""
        if (incumbent := self._incumbent) is None:
            return True
        if (best := self._ledger.best) is not None:
            incumbent.offer(evaluate(incumbent.problem, self._rules.plan(best.closed)))
        self._run = self._run or start_model(incumbent)
        ended = self._run(budget)
        self._report()
        return ended or self._ledger.is_proved(self.level)

    def _report(self, _: object = None) -> None:
        ledger, incumbent = self._ledger, self._incumbent
        assert incumbent is not None
        if incumbent.best is not None:
            ledger.offer(judge(ledger.outage, self._rules.restoration(incumbent.best.closed)))
        bound = min(incumbent.bound, incumbent.cost)
        if self._any_plan and bound < math.inf:
            return
        if self.level == OPERATIONS and math.isfinite(bound):
            bound = math.ceil(bound - _NEARLY_WHOLE)
        ledger.prove(self.level, bound, incumbent.bound_method or "socp")
