"""Passes through the meshes. One that ends has handed on every tree that may beat its threshold.

The pass at the cutoff ends the proof. Passes at lower thresholds share the work with it, to give
a bound if time runs out.
"""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from tiepoint.methods.dg.meshes.data import mesh_problem
from tiepoint.methods.dg.meshes.depth_first import VISITS, explore, leaf_of, start_stack
from tiepoint.methods.dg.screen import screen_of
from tiepoint.model.arrays import Bools, Ints
from tiepoint.model.problem import Problem
from tiepoint.search.clock import SECOND
from tiepoint.search.frontier import EXHAUSTED, FOUND
from tiepoint.search.incumbent import Incumbent

Leaf = tuple[Bools, Ints]  # a tree's closed branches, and its sets of sites

_MOST_ENTRIES = 5e7  # of the flows and potentials of all the sites
_SETS_A_STACK = 100_000
_WORK_A_VISIT, _WORK_A_STEP, _WORK_A_LEAF = 0.005, SECOND / 40, 500
_GROWTH = 3  # of the work, from one lower pass to the next
_WITHIN_REACH = 15  # times the work so far


def fits(problem: Problem) -> bool:
    """Whether the search's arrays stay within some hundred megabytes."""
    buses = len(problem.no_dg)
    return len(problem.grids) * buses * (buses + len(problem.present)) <= _MOST_ENTRIES


class _Pass:
    """`steps` yields each leaf, and None between short stretches of work."""

    def __init__(self, incumbent: Incumbent, loss_kw: float) -> None:
        self.first_kw = self.threshold_kw = loss_kw  # which may be lowered on the way
        self.work, self._incumbent = 0.0, incumbent
        self.steps = self._steps()

    def _steps(self) -> Iterator[Leaf | None]:
        screen, loss_kw, waiting = self._incumbent.once(screen_of), self.first_kw, list[Ints]()
        mesh = screen.mesh(self._incumbent.problem.usable, loss_kw)
        for sets in screen.sets_below(mesh, screen.energy_within(loss_kw)):
            waiting.append(sets)
            self.work += _WORK_A_LEAF
            yield None
            if sum(map(len, waiting)) >= _SETS_A_STACK:
                yield from self._search(np.concatenate(waiting))
                waiting.clear()
        if any(map(len, waiting)):
            yield from self._search(np.concatenate(waiting))

    def _search(self, site_sets: Ints) -> Iterator[Leaf | None]:
        problem, root = mesh_problem(self._incumbent.problem, self.first_kw)
        stack, outcome = start_stack(problem, root, site_sets), None
        while outcome != EXHAUSTED:
            threshold = self.threshold_kw / self._incumbent.problem.grid.base_kva
            outcome = explore(problem, stack, threshold, int(_WORK_A_STEP / _WORK_A_VISIT))
            self._incumbent.clock.spend(work := _WORK_A_VISIT * int(stack.cursor[VISITS]))
            self.work += work + _WORK_A_LEAF
            closed, left = leaf_of(stack)
            yield (closed, site_sets[left]) if outcome == FOUND else None


class MeshSearch:
    """No plan loses less than `bound_kw`, but for those in the leaves that `step` has returned.

    The pass at the cutoff gets one of the `shares` of the work: the second, if the lower passes
    show that it is within reach.
    """

    def __init__(
        self,
        incumbent: Incumbent,
        known_kw: float,
        cutoff_kw: float,
        shares: tuple[float, float] = (0.1, 0.7),
    ) -> None:
        self.bound_kw, self._incumbent, self._shares = known_kw, incumbent, shares
        grid = incumbent.problem.grid
        load_kw = float(abs(grid.load_power).sum()) * grid.base_kva
        room_kw = cutoff_kw - known_kw if cutoff_kw < math.inf else known_kw + 0.01 * load_kw
        self._rise_kw = max(room_kw / 8, 1e-9)
        self._main = _Pass(incumbent, cutoff_kw)
        self._lower = _Pass(incumbent, known_kw + 2 * self._rise_kw)
        self._lower_work, self._last_work = 0.0, _WORK_A_STEP

    def step(self, cutoff_kw: float) -> Leaf | None:
        """A little more work. The cutoff must never rise."""
        if cutoff_kw < 0.9 * self._main.first_kw:
            self._main = _Pass(self._incumbent, cutoff_kw)  # with narrower ranges
        main, lower = self._main, self._lower
        main.threshold_kw = cutoff_kw
        passes_left = (cutoff_kw - lower.threshold_kw) / self._rise_kw
        spent = main.work + self._lower_work + lower.work + _WORK_A_STEP
        needed = max(lower.work, self._last_work * _GROWTH) * _GROWTH ** min(passes_left, 50)
        reach = min(_WITHIN_REACH * spent, main.work + SECOND * self._incumbent.clock.seconds_left)
        share = 1 if passes_left < 1 else self._shares[needed < reach]
        current = main if main.work <= share * spent else lower
        try:
            return next(current.steps)
        except StopIteration:
            self.bound_kw = max(self.bound_kw, current.threshold_kw)
        if current is lower:
            work = max(lower.work, _WORK_A_STEP)
            grown = math.log(max(work / self._last_work, 1.01), _GROWTH)
            self._rise_kw *= min(max(1 / grown, 0.5), 1.5)
            self._lower_work, self._last_work = self._lower_work + lower.work, work
            self._lower = _Pass(self._incumbent, lower.threshold_kw + self._rise_kw)
        return None
