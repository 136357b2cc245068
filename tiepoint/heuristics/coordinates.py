"""How the numbers that a heuristic searches become a plan: switches, sites and sizes."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from tiepoint.formulations.decisions.dg import dg_rules, rules_of
from tiepoint.graph.topology import spanning_tree, trace
from tiepoint.heuristics.trials import Trials
from tiepoint.model.arrays import Bools, Floats
from tiepoint.model.grid import nominal_load
from tiepoint.model.plan import GridPlan, dg_plan
from tiepoint.model.problem import Candidate, Problem
from tiepoint.validation.indices import feeds, loss_sensitivity


class LoopCoordinates:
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
            units.append(_Wish(at, bus, size_kw, next(coordinates) if kind.ranged else 0.0))
    return _within_the_rules(problem, closed, units)


@dataclass(frozen=True, eq=False)
class RankedSites:
    """The buses that a published method gives a unit, and the range of the sizes that it searches.

    Those methods know one kind of unit. Of several, they place the first.
    """

    problem: Problem
    buses: tuple[int, ...]
    min_kw: float
    max_kw: float

    @classmethod
    def ranked(cls, trials: Trials, closed: Bools, by_own_load: bool = False) -> RankedSites:
        """The allowed buses with the highest factors in the load flow of a plan without DG.

        The factor counts all that a bus receives, or `by_own_load` only what it draws itself.
        """
        problem, rules = trials.problem, dg_rules(trials.problem)
        if rules is None:
            return cls(problem, (), 0.0, 0.0)
        kind = rules.kinds[0]
        tree, state = trials.recall(Candidate(closed))
        lines = feeds(problem.grid, tree, state)
        if by_own_load:
            peak = trials.peak_grid
            lines = lines._replace(received=nominal_load(peak) - peak.generation)
        factor = loss_sensitivity(tree, state, lines)
        merit = np.nan_to_num(factor.real if kind.kw_per_size else factor.imag)
        ranked = sorted(kind.candidates, key=lambda bus: -merit[bus])
        return cls(problem, tuple(ranked[: kind.count]), *size_range_kw(problem))

    def plan(self, closed: Bools, sizes_kw: Floats) -> GridPlan:
        """Units of about these sizes."""
        if (rules := dg_rules(self.problem)) is None:
            return GridPlan(closed)
        # Neither paper searches the power factor: take the end of its range that is nearer to 1.
        least, most = rules.kinds[0].kvar_per_size
        sized, end = zip(self.buses, sizes_kw.tolist(), strict=True), float(abs(most) < abs(least))
        return _within_the_rules(self.problem, closed, [_Wish(0, *unit, end) for unit in sized])


class _Wish(NamedTuple):
    """A unit that a method asks for. `reactive` places it in its range of power factors."""

    kind: int
    bus: int
    size_kw: float
    reactive: float


def _within_the_rules(problem: Problem, closed: Bools, units: Sequence[_Wish]) -> GridPlan:
    """The sizes are scaled into the allowed total, and then rounded down to allowed ones."""
    rules = rules_of(problem)
    total_kw = sum(unit.size_kw for unit in units if rules.kinds[unit.kind].in_total)
    allowed_kw = min(max(total_kw, rules.total_min_kw), rules.total_kw)
    scale = allowed_kw / total_kw if total_kw else 0.0
    power_kva = np.zeros((len(rules.kinds), len(problem.no_dg)), np.complex128)
    for at, bus, size_kw, reactive in units:
        kind = rules.kinds[at]
        below_kw, _ = kind.sizes_around(size_kw * scale if kind.in_total else size_kw)
        power_kva[at, bus] = kind.injection(below_kw, reactive)
    return dg_plan(closed, power_kva / problem.grid.base_kva, rules.kinds)


def total_load_kw(problem: Problem) -> float:
    """The positive loads together, at 1 pu and in the heaviest period."""
    loads = (nominal_load(grid).real for grid in problem.grids)
    return float(max(load.clip(0).sum() for load in loads) * problem.grid.base_kva)


def size_range_kw(problem: Problem, kind: int = 0) -> tuple[float, float]:
    """The least and greatest size of a unit. The total load stands in for a missing limit."""
    rules = dg_rules(problem)
    if rules is None:
        return 0.0, 0.0
    least_kw, most_kw = rules.kinds[kind].min_kw, rules.most_kw(rules.kinds[kind])
    if most_kw == np.inf:
        most_kw = max(total_load_kw(problem), rules.total_min_kw)
    return least_kw, max(least_kw, most_kw)
