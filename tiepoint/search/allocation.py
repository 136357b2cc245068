"""New units on a network whose parts meet only at sources: how many does each part get?

The parts' losses add up, so a bound for each part with each number of units gives a bound for the
whole: that of the cheapest allocation, found as in a knapsack problem. Only the entries of that
allocation are worked out further, and only as far as it takes to rule it out.

Rules that tie the parts together are relaxed, which keeps the bound valid. Each part has the whole
of the greatest total size and of the operations; a source's capacity, the export ban and the least
total size are dropped. Plans are judged under all the rules.
"""

from __future__ import annotations

import math
import time
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from tiepoint.formulations.decisions.dg import rules_of
from tiepoint.model.arrays import Ints
from tiepoint.model.plan import dg_plan
from tiepoint.model.problem import Candidate, Problem
from tiepoint.search.decomposition import Subproblem, subproblem
from tiepoint.search.dg_screening.screen import Screen
from tiepoint.search.incumbent import Incumbent
from tiepoint.search.methods import applies
from tiepoint.validation.evaluate import evaluate

_GAP_SHARE = 0.9  # leaves room for rounding when the parts are added up
_FIRST_TRY_S, _LONGER = 4.0, 10  # each try of an entry starts afresh, so there must be few


@dataclass(eq=False)
class _Entry:
    """One part with at most so many units."""

    part: int
    units: int
    bound_kw: float = 0.0  # no part of a passive network has a negative loss
    sub: Subproblem | None = None
    best: Candidate | None = None
    try_s: float = _FIRST_TRY_S
    settled: bool = False  # more work would not raise its bound


class Allocation:
    """`parts` are the branches of each part. `optimise` solves a subproblem."""

    def __init__(
        self, incumbent: Incumbent, parts: list[Ints], optimise: Callable[[Incumbent], None]
    ) -> None:
        self._incumbent, self._parts, self._optimise = incumbent, parts, optimise
        grid, rules = incumbent.problem.grid, rules_of(incumbent.problem)
        self._sites = [
            np.intersect1d(rules.candidates, [grid.from_bus[p], grid.to_bus[p]]) for p in parts
        ]
        self._table = [
            [_Entry(part, units) for units in range(min(rules.units, len(sites)) + 1)]
            for part, sites in enumerate(self._sites)
        ]

    def prove(self) -> None:
        """Work until the solve is finished, or the cheapest allocation is settled."""
        incumbent = self._incumbent
        incumbent.method = "allocation"
        while True:
            bound_kw, chosen = self._cheapest(lambda entry: entry.bound_kw)
            incumbent.prove(bound_kw, "allocation")
            waiting = [entry for entry in chosen if not entry.settled]
            if incumbent.finished or not waiting:
                break
            entry = min(
                waiting, key=lambda entry: (entry.sub is not None, entry.try_s, entry.units)
            )
            (self._begin if entry.sub is None else self._solve)(entry)
            for fewer in self._table[entry.part][: entry.units]:
                fewer.bound_kw = max(fewer.bound_kw, entry.bound_kw)
        if incumbent.bound_method == "allocation":
            incumbent.remark(
                f"The units were shared out among {len(self._parts)} independent parts."
            )

    def _cheapest(self, cost: Callable[[_Entry], float]) -> tuple[float, list[_Entry]]:
        """The least sum of one entry of each part, with no more units in all than allowed."""
        units = rules_of(self._incumbent.problem).units
        within: list[tuple[float, list[_Entry]]] = [(0.0, [])] * (units + 1)
        for row in self._table:
            within = [
                min(
                    (
                        (within[most - e.units][0] + cost(e), [*within[most - e.units][1], e])
                        for e in row[: most + 1]
                    ),
                    key=lambda option: option[0],
                )
                for most in range(units + 1)
            ]
        return within[-1]

    def _begin(self, entry: _Entry) -> None:
        """State the entry's problem, and take the bound that costs next to nothing."""
        problem = self._incumbent.problem
        sites = [problem.network.buses[bus].id for bus in self._sites[entry.part]]
        relaxed = {"dg_total_min_kw": None, "dg_no_export": None, "dg_buses": sites or None}
        entry.sub = subproblem(problem, self._parts[entry.part], dg_units=entry.units, **relaxed)
        if applies("screening", entry.sub.problem):
            entry.bound_kw = max(entry.bound_kw, Screen(entry.sub.problem).fixed_kw(math.inf))

    def _solve(self, entry: _Entry) -> None:
        """Solve an entry, or prove that no allocation with it beats the best plan."""
        incumbent, sub = self._incumbent, entry.sub
        assert sub is not None
        others_kw = self._cheapest(
            lambda one: (
                0.0 if one is entry else math.inf if one.part == entry.part else one.bound_kw
            )
        )[0]
        deadline = min(incumbent.settings.deadline, time.monotonic() + entry.try_s)
        settings = replace(
            incumbent.settings, gap=_GAP_SHARE * incumbent.settings.gap, deadline=deadline
        )
        child = Incumbent(sub.problem, settings, parent=incumbent)
        child.absolute_gap = (1 - _GAP_SHARE) * incumbent.absolute_gap / len(self._parts)
        child.cutoff = incumbent.target - others_kw
        for known in self._table[entry.part][: entry.units + 1]:
            if known.best is not None:
                child.offer(evaluate(sub.problem, known.best))
        self._optimise(child)
        entry.best, entry.try_s = child.best, _LONGER * entry.try_s
        entry.bound_kw = max(entry.bound_kw, min(child.bound, child.cost))
        entry.settled = child.proved or child.bound >= child.cutoff or not child.stopped()
        self._offer_best()

    def _offer_best(self) -> None:
        """Join the best plans of the parts."""
        loss_kw, chosen = self._cheapest(
            lambda entry: math.inf if entry.best is None else entry.best.cost
        )
        problem: Problem = self._incumbent.problem
        if loss_kw >= self._incumbent.cost:
            return
        closed, dg = problem.present.copy(), problem.no_dg.copy()
        for entry in chosen:
            assert entry.sub is not None and entry.best is not None
            part = entry.sub.problem
            closed[entry.sub.branches] = entry.best.closed
            dg[entry.sub.buses] += part.dg_of(entry.best) * (
                part.grid.base_kva / problem.grid.base_kva
            )
        self._incumbent.offer(evaluate(problem, dg_plan(closed, dg)))
