"""Proof over many periods by a model of a few representative ones.

Plans are judged in every real period, and excluded if the model misjudged them. Once those are
many, the groups of periods are split and the model is built again. How they are grouped affects
only the speed.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from tiepoint.methods.multiperiod.clustering import principal_axes
from tiepoint.methods.multiperiod.representatives import (
    Representative,
    RepresentativeProblem,
    allows_representatives,
    representatives_for,
    widest_groups,
)
from tiepoint.methods.solvers import Search, search_for
from tiepoint.model.arrays import Ints
from tiepoint.model.problem import Candidate, Problem
from tiepoint.search.clock import Clock, OutOfTime
from tiepoint.search.incumbent import Incumbent
from tiepoint.validation.flows import loss_and_excess, solved_flows
from tiepoint.validation.worst_steps import excess_by_step

_FIRST_SHORTFALL = 2e-3  # of the known plan's loss, beyond the gap
_FIRST_GROUPS = 4


def prove_by_representatives(
    incumbent: Incumbent, budget: Clock, relaxed: Problem | None = None, patience: float = 200
) -> None:
    """Return once finished, or when only the real periods would do.

    The periods of `relaxed`, themselves representative, are grouped in place of the real ones.
    A model may misjudge `patience` plans for each group, as a new search costs more than that.
    """
    problem, settings = relaxed or incumbent.problem, incumbent.settings
    known = incumbent.best or incumbent.nearest
    suits = not settings.uses_scip and settings.formulation != "lindistflow"
    if not (suits and len(problem.grids) > 1 and allows_representatives(problem)):
        return
    if incumbent.finished or known is None or known.excess == math.inf:
        return
    grouping = _Grouping(problem, known, settings.gap)

    def give_up(misjudged: int = 0) -> bool:
        return budget.stopped() or misjudged > patience * len(grouping.groups)

    with suppress(OutOfTime):
        while (held := len(grouping.groups)) < len(problem.grids) and not give_up():
            search = search_for(incumbent, grouping.problem())
            refused = _search(search, give_up)
            if not incumbent.finished and grouping.improve(refused):
                continue
            search.close_gap(give_up)
            if incumbent.finished:
                few = f"{held} representative period{'s' * (held > 1)}"
                periods = len(incumbent.problem.grids)
                incumbent.remark(f"The bound for all {periods:,} periods comes from {few}.")
            return


def _search(search: Search, give_up: Callable[[int], bool]) -> Candidate | None:
    """Returns the nearest of the plans that the model took to be within the limits, and are not."""
    incumbent = search.incumbent
    earlier, incumbent.nearest = incumbent.nearest, None
    search.solve_root()
    search.close_gap(lambda: give_up(search.exclusions))
    refused = incumbent.nearest
    if earlier is not None:
        incumbent.offer(earlier)
    return refused


class _Group(NamedTuple):
    periods: Ints
    representative: Representative
    shortfall_kw: float  # by which the representative understates the known plan's loss


class _Grouping:
    """Groups of periods, chosen so that their representatives come close for one known plan."""

    def __init__(self, problem: Problem, known: Candidate, gap: float) -> None:
        self._problem, self._closed, self._gap = problem, known.closed, gap
        losses_kw, currents = [], []
        for flow in solved_flows(problem, known):
            losses_kw.append(loss_and_excess(flow.grid, known.closed)[0])
            resistance = flow.grid.z.real[flow.tree.parent_branch] * (flow.tree.parent >= 0)
            currents.append((flow.state.current * np.sqrt(resistance)).view(np.float64))
        self._losses_kw = problem.weights * losses_kw
        self._currents = np.array(currents)  # their squares add up to the series loss
        self.groups = [self._group(periods) for periods in widest_groups(problem)]
        self._split(gap + _FIRST_SHORTFALL, _FIRST_GROUPS - 1)
        if not known.feasible:
            self._add_limits(known)

    def problem(self) -> Problem:
        """With a period for each group."""
        return RepresentativeProblem.of(
            self._problem, [group.representative for group in self.groups]
        )

    def improve(self, refused: Candidate | None) -> bool:
        """Add the limits that a refused plan breaks, or come closer. False if neither helps."""
        before = len(self.groups)
        added = refused is not None and self._add_limits(refused)
        if not added or self._shortfall > self._gap + _FIRST_SHORTFALL:
            self._split(max(self._shortfall, self._gap) / 4, before)
        return len(self.groups) > before

    @property
    def _shortfall(self) -> float:
        """As a share of the known plan's loss."""
        missed_kw = sum(group.shortfall_kw for group in self.groups)
        return missed_kw / max(abs(float(self._losses_kw.sum())), 1e-9)

    def _split(self, shortfall: float, most_splits: int) -> None:
        """Split the group that falls furthest short, again and again."""
        for _ in range(most_splits):
            if self._shortfall <= shortfall:
                return
            self.groups.sort(key=lambda group: group.shortfall_kw)
            if not (halves := self._halves(self.groups[-1].periods)):
                return
            self.groups[-1:] = halves

    def _add_limits(self, refused: Candidate) -> bool:
        """Give the period in which a plan is worst a group of its own. False if it has one."""
        period = int(excess_by_step(self._problem.grids, refused.closed).argmax())
        if any(group.periods.tolist() == [period] for group in self.groups):
            return False
        rests = (group.periods[group.periods != period] for group in self.groups)
        self.groups = [self._group(rest) for rest in (*rests, np.array([period])) if len(rest)]
        return True

    def _group(self, periods: Ints) -> _Group:
        real_kw = float(self._losses_kw[periods].sum())
        options = (
            _Group(periods, one, real_kw - one.weight * loss_and_excess(one.grid, self._closed)[0])
            for one in representatives_for(self._problem, periods)
        )
        return min(options, key=lambda group: abs(group.shortfall_kw))

    def _halves(self, periods: Ints) -> list[_Group]:
        """Cut across the widest spread of the currents, or of their pattern alone."""
        currents, weights = self._currents[periods], self._problem.weights[periods]
        squares = np.square(currents).sum(axis=1).clip(1e-30)
        patterns = currents / np.sqrt(squares)[:, np.newaxis]
        whole = np.zeros(len(periods), np.int64)
        spreads = (currents, weights), (patterns, weights * squares)
        cuts = (principal_axes(points, own, whole)[0] > 0 for points, own in spreads)
        options = (
            [self._group(periods[side]), self._group(periods[~side])]
            for side in cuts
            if side.any() and not side.all()
        )
        return min(options, key=lambda two: two[0].shortfall_kw + two[1].shortfall_kw, default=[])
