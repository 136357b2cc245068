"""How many new units of each kind does each part of the network get?

Parts that meet only at sources have losses that add up. So a bound for each part with each number
of units, plus the charge for those units, gives a bound for the whole: that of the cheapest
allocation, found as in a knapsack problem. Only the entries of that allocation are worked out
further, and only as far as it takes to rule it out. Their own problems have no charges. A part with
a unit at every site, of any size up to the greatest, bounds all its entries. Added to their
charges, that rules out the large numbers, which would be the hardest.

Rules that tie the parts together are relaxed, which keeps the bound valid. Each part has the whole
of the greatest total size and of the operations; a source's capacity, the export ban and the least
total size are dropped. Plans are judged under all the rules. Where the whole network is the only
part, nothing is relaxed, and all that is decided here is how many units to pay for.
"""

from __future__ import annotations

import math
import operator
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from itertools import product

import numpy as np

from tiepoint.formulations.decisions.dg import rules_of, with_cells
from tiepoint.formulations.statement import restated
from tiepoint.methods.dg.screen import Screen
from tiepoint.methods.dg.variables import unit_charges
from tiepoint.methods.parts import Part, part_of
from tiepoint.model.arrays import Ints
from tiepoint.model.plan import Generator, Plan
from tiepoint.model.problem import Candidate, Problem
from tiepoint.search.clock import SECOND
from tiepoint.search.incumbent import Incumbent
from tiepoint.search.scopes import applies, site_sets
from tiepoint.validation.evaluate import evaluate

_GAP_SHARE = 0.9  # leaves room for rounding when the parts are added up
_FIRST_TRY, _LONGER = 4 * SECOND, 10  # each try of an entry starts afresh, so there must be few
_MOST_SITES = 400  # for a unit at every site
_ROUGH_GAP, _ROUNDING = 1e-3, 1e-9
_Counts = tuple[int, ...]  # by kind


def has_charges(problem: Problem) -> bool:
    """Whether the objective counts something for each unit that is built."""
    return bool(unit_charges(problem).any())


@dataclass(eq=False)
class _Entry:
    """One part with at most so many units. It pays `charge_kw` for them all, built or not."""

    part: int
    counts: _Counts
    charge_kw: float
    bound_kw: float = 0.0  # no part of a passive network has a negative loss
    sub: Part | None = None
    best: Candidate | None = None
    try_work: float = _FIRST_TRY
    settled: bool = False  # more work would not raise its bound


class Allocation:
    """`parts` are the branches of each part, or none for the whole.

    A part first gets a unit at every site, once an entry of it has more than `many_sets` of sites.
    """

    def __init__(self, incumbent: Incumbent, parts: list[Ints], many_sets: float = 1e4) -> None:
        self._incumbent, self._parts, self._many_sets = incumbent, parts, many_sets
        grid, kinds = incumbent.problem.grid, incumbent.problem.kinds
        charges_kw = unit_charges(incumbent.problem)
        members = [np.append(grid.from_bus[p], grid.to_bus[p]) for p in parts]
        members = members or [np.arange(len(grid.source))]
        self._sites = [[np.intersect1d(kind.candidates, at) for kind in kinds] for at in members]
        self._table: list[list[_Entry]] = []
        self._filled: set[int] = set()  # the parts that were bounded with a unit at every site
        for part, sites in enumerate(self._sites):
            choices = (
                range(0 if parts or charge_kw else kind.count, min(kind.count, len(own)) + 1)
                for kind, own, charge_kw in zip(kinds, sites, charges_kw, strict=True)
            )
            self._table.append(
                [_Entry(part, counts, float(charges_kw @ counts)) for counts in product(*choices)]
            )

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
            entry = min(waiting, key=lambda e: (e.sub is not None, e.try_work, sum(e.counts)))
            if entry.sub is None:
                self._begin(entry)
            elif self._is_worth_filling(entry.part, entry.sub.problem):
                self._fill(entry.part)
            else:
                self._solve(entry)
            for fewer in self._within(entry):
                fewer.bound_kw = max(fewer.bound_kw, entry.bound_kw)
        if incumbent.bound_method == "allocation":
            shared = f"The units were shared out among {len(self._parts)} independent parts."
            incumbent.remark(
                shared if self._parts else "Each number of units was bounded on its own."
            )

    def _within(self, entry: _Entry) -> list[_Entry]:
        """Those of its part that have no more of any kind, itself among them."""
        row = self._table[entry.part]
        return [one for one in row if all(map(operator.le, one.counts, entry.counts))]

    def _cheapest(self, cost: Callable[[_Entry], float]) -> tuple[float, list[_Entry]]:
        """The least sum of one entry of each part, charges included, within the allowed counts."""
        shape = tuple(kind.count + 1 for kind in self._incumbent.problem.kinds)
        least, choices = np.zeros(shape), []  # by the most units of each kind, for the parts so far
        for row in self._table:
            before, least = least, np.full(shape, math.inf)
            choices.append(np.zeros(shape, np.int64))
            for at, entry in enumerate(row):
                within = tuple(slice(count, None) for count in entry.counts)
                rest = tuple(slice(left) for left in map(operator.sub, shape, entry.counts))
                sums = before[rest] + (cost(entry) + entry.charge_kw)
                choices[-1][within][sums < least[within]] = at
                least[within] = np.minimum(least[within], sums)
        left, chosen = tuple(size - 1 for size in shape), list[_Entry]()
        for row, choice in zip(self._table[::-1], choices[::-1], strict=True):
            chosen.insert(0, row[choice[left]])
            left = tuple(map(operator.sub, left, chosen[0].counts))
        return float(least.flat[-1]), chosen

    def _part(self, part: int, **cells: Sequence[object]) -> Part:
        """Without charges, and with these cells in its table of units."""
        problem = self._incumbent.problem
        cells["cost_per_unit"] = [0] * len(problem.kinds)
        if not self._parts:
            everything = np.arange(len(problem.no_dg)), np.arange(len(problem.present))
            return Part(restated(problem, **with_cells(problem, **cells)), *everything)
        buses = [[problem.network.buses[at].id for at in own] or None for own in self._sites[part]]
        relaxed = {"dg_total_min_kw": None, "dg_no_export": None}
        table = with_cells(problem, buses=buses, **cells)
        return part_of(problem, self._parts[part], **table, **relaxed)

    def _child(self, problem: Problem, gap: float, work: float) -> Incumbent:
        incumbent = self._incumbent
        settings = replace(incumbent.settings, gap=gap)
        child = incumbent.child(problem, settings, incumbent.clock.budget(work))
        child.absolute_gap = (1 - _GAP_SHARE) * incumbent.absolute_gap / len(self._table)
        return child

    def _is_worth_filling(self, part: int, next_up: Problem) -> bool:
        if part in self._filled or sum(map(len, self._sites[part])) > _MOST_SITES:
            return False
        return has_charges(self._incumbent.problem) and site_sets(next_up) > self._many_sets

    def _fill(self, part: int) -> None:
        """Bound every entry of a part by its relaxation with a unit at every site."""
        kinds, unstated = self._incumbent.problem.kinds, [None] * len(self._sites[part])
        filled = self._part(
            part,
            count=list(map(len, self._sites[part])),
            min_kw=unstated,
            sizes_kw=unstated,
            max_kw=[None if kind.max_kw == math.inf else kind.max_kw for kind in kinds],
        )
        (child := self._child(filled.problem, _ROUGH_GAP, _FIRST_TRY)).optimise()
        self._filled.add(part)
        for entry in self._table[part]:
            entry.bound_kw = max(entry.bound_kw, child.proved_cost)

    def _begin(self, entry: _Entry) -> None:
        """State the entry's problem, and take the bound that costs next to nothing."""
        entry.sub = self._part(entry.part, count=entry.counts)
        demanded = rules_of(self._incumbent.problem).total_min_kw > 0 and not self._parts
        if demanded and not any(entry.counts):  # a problem without units has no rules on them
            entry.bound_kw = math.inf
        if applies("screening", entry.sub.problem):
            screen = Screen(entry.sub.problem, self._incumbent.clock)
            entry.bound_kw = max(entry.bound_kw, screen.fixed_kw(math.inf))

    def _solve(self, entry: _Entry) -> None:
        """Solve an entry, or prove that no allocation with it beats the best plan."""
        incumbent, sub = self._incumbent, entry.sub
        assert sub is not None
        others_kw = self._cheapest(
            lambda one: (
                0.0 if one is entry else math.inf if one.part == entry.part else one.bound_kw
            )
        )[0]
        child = self._child(sub.problem, _GAP_SHARE * incumbent.settings.gap, entry.try_work)
        cutoff_kw = incumbent.cutoff + _ROUNDING * abs(incumbent.cutoff)
        child.cutoff = min(incumbent.target, cutoff_kw) - others_kw
        for known in self._within(entry):
            if known.best is not None:
                child.offer(evaluate(sub.problem, known.best))
        child.optimise()
        entry.best, entry.try_work = child.best, _LONGER * entry.try_work
        entry.bound_kw = max(entry.bound_kw, child.proved_cost)
        entry.settled = child.proved or child.bound >= child.cutoff or not child.clock.stopped()
        self._offer_best()

    def _offer_best(self) -> None:
        """Join the best plans of the parts."""
        cost_kw, chosen = self._cheapest(
            lambda entry: math.inf if entry.best is None else entry.best.cost
        )
        problem: Problem = self._incumbent.problem
        if cost_kw >= self._incumbent.cost:
            return
        closed, units = problem.present.copy(), list[Generator]()
        for entry in chosen:
            assert entry.sub is not None and entry.best is not None
            closed[entry.sub.branches] = entry.best.closed
            units.extend(entry.sub.problem.labelled(entry.best).dg)
        joined = problem.on_grid(Plan((), tuple(units))).switched(closed)
        self._incumbent.offer(evaluate(problem, joined))
