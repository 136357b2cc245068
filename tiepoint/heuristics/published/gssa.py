"""The two-stage switch-group search of Kashem, Ganapathy, Jasmon and Buhari (2000).

A group is a tie and its two neighbours. Stage one tries every combination of one open switch
from each group. Stage two moves each open switch that left its tie further the same way, for as
long as the loss falls. Plans are ranked by the simplified DistFlow.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import product

from tiepoint.heuristics.published.simplified_distflow import simplified_distflow
from tiepoint.heuristics.trials import Trials, improves
from tiepoint.model.arrays import Bools
from tiepoint.model.plan import GridPlan
from tiepoint.model.topology import trace
from tiepoint.validation.evaluate import evaluate


@dataclass(frozen=True)
class GssaParameters:
    """`block` groups are combined at a time, since 3 ** ties is soon out of reach."""

    block: int = field(default=8, metadata={"least": 1, "most": 20})


def search(trials: Trials, parameters: GssaParameters) -> None:
    """Both stages, from the starting plan."""
    groups = _Groups(trials)
    groups.consider(groups.places)
    count = len(groups.places)
    for first in range(0, count, parameters.block):
        _combine(groups, first, min(count, first + parameters.block))
    for group in range(count):
        _extend(groups, group)


class _Groups:
    """Each tie's loop as a ring with the tie at place 0, and the best place in each so far."""

    def __init__(self, trials: Trials) -> None:
        tree = trace(trials.problem.grid, trials.start)
        self.rings = [[tie, *trials.loop(tree, tie)] for tie in trials.ties]
        self.places: Sequence[int] = [0] * len(self.rings)
        self._rank: tuple[float, float] | None = None
        self._trials = trials
        self._meshed = trials.start | trials.problem.switchable

    def consider(self, places: Sequence[int]) -> bool:
        """Adopt a combination if it is radial and the best so far, and say whether it was."""
        self._trials.check_time()
        closed = self._meshed.copy()
        for ring, place in zip(self.rings, places, strict=True):
            closed[ring[place]] = False
        rank = self._estimate(closed)
        if rank is None or (self._rank is not None and not improves(rank, self._rank)):
            return False
        self.places, self._rank = places, rank
        self._trials.adopt(evaluate(self._trials.problem, GridPlan(closed)))  # not counted
        return True

    def _estimate(self, closed: Bools) -> tuple[float, float] | None:
        problem = self._trials.problem
        if not problem.objective.is_loss:  # which is all that the simplified DistFlow is for
            radial = trace(problem.grid, closed).radial
            return self._trials.measure(GridPlan(closed)).rank if radial else None
        excess = loss_kw = 0.0
        for grid, weight in zip(problem.grids, problem.weights.tolist(), strict=True):
            period_excess, period_kw = simplified_distflow(grid, closed)
            if math.isnan(period_kw):
                return None
            excess, loss_kw = max(excess, period_excess), loss_kw + weight * period_kw
        self._trials.count()
        return excess + problem.switching_excess(closed), loss_kw


def _combine(groups: _Groups, first: int, last: int) -> None:
    """Stage one, for the groups from `first` up to `last`."""
    before, after = groups.places[:first], groups.places[last:]
    choices = [(0, 1, -1)[: len(ring)] for ring in groups.rings[first:last]]
    for block in product(*choices):
        if any(block):  # with every tie open it is the plan in hand
            groups.consider([*before, *block, *after])


def _extend(groups: _Groups, group: int) -> None:
    """Stage two, for one group."""
    step = groups.places[group]
    while step and abs(groups.places[group] + step) < len(groups.rings[group]):
        places = list(groups.places)
        places[group] += step
        if not groups.consider(places):
            return
