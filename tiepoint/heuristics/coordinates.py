"""Plans as points in the unit cube, for methods that search a continuous space."""

from __future__ import annotations

import numpy as np

from tiepoint.formulations.decisions.dg import dg_rules
from tiepoint.graph.topology import spanning_tree, trace
from tiepoint.heuristics.ranked_sites import Wish, size_range_kw, within_the_rules
from tiepoint.heuristics.trials import Trials
from tiepoint.model.arrays import Bools, Floats
from tiepoint.model.plan import GridPlan
from tiepoint.model.problem import Problem


class Loops:
    """The loop of each tie of the starting plan. A coordinate is a position along one."""

    def __init__(self, trials: Trials) -> None:
        self._grid, tree = trials.problem.grid, trace(trials.problem.grid, trials.start)
        # With the tie in the middle, near coordinates pick switches that are near in the feeder.
        rings = [(tie, trials.loop(tree, tie)) for tie in trials.ties]
        self.switches = [[*r[len(r) // 2 :], tie, *r[: len(r) // 2]] for tie, r in rings]
        self._lengths = np.array([len(loop) for loop in self.switches], dtype=np.int64)
        self._branch = np.array([one for loop in self.switches for one in loop], dtype=np.int64)
        self._loop = np.repeat(np.arange(len(self)), self._lengths)
        self._place = np.array([place for loop in self.switches for place in range(len(loop))])
        self._usable = np.flatnonzero(trials.start | trials.problem.switchable)

    def __len__(self) -> int:
        return len(self.switches)

    def closed(self, point: Floats) -> Bools:
        """Open the picked switches; if that is not radial, the nearest ones that make it so."""
        picked = np.minimum(point * self._lengths, self._lengths - 1).astype(np.int64)
        distance = np.full(len(self._grid.z), np.inf)
        np.minimum.at(distance, self._branch, abs(self._place - picked[self._loop]))
        farthest_first = np.argsort(-distance[self._usable], kind="stable")
        return spanning_tree(self._grid, self._usable[farthest_first])


def unit_coordinates(problem: Problem) -> int:
    """For each unit, its bus and its size, and its power factor if that has a range."""
    rules = dg_rules(problem)
    return sum(2 + kind.ranged for kind in rules.unit_kinds) if rules else 0


def with_units(problem: Problem, closed: Bools, point: Floats) -> GridPlan:
    """`point` has the coordinates of one unit after another. A bus that is taken is passed over."""
    if (rules := dg_rules(problem)) is None:
        return GridPlan(closed)
    coordinates, units = iter(point.tolist()), []
    for at, kind in enumerate(rules.kinds):
        free, (least_kw, most_kw) = list(range(len(kind.candidates))), size_range_kw(problem, at)
        for _ in range(kind.count):
            wanted = next(coordinates) * len(kind.candidates) - 0.5
            bus = kind.candidates[free.pop(int(np.argmin(abs(np.array(free) - wanted))))]
            size_kw = least_kw + next(coordinates) * (most_kw - least_kw)
            units.append(Wish(at, bus, size_kw, next(coordinates) if kind.ranged else 0.0))
    return within_the_rules(problem, closed, units)
