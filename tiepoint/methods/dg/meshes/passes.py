"""Passes through the meshes. One that ends has handed on every tree that may beat its threshold.

The pass at the cutoff ends the proof. Passes at lower thresholds share the work with it, to give
a bound if time runs out.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from functools import partial

import numpy as np

from tiepoint.methods.dg.meshes import data, depth_first
from tiepoint.methods.dg.meshes.depth_first import EXHAUSTED, FOUND, WORK
from tiepoint.methods.dg.screen import Screen
from tiepoint.model.arrays import Bools, Ints
from tiepoint.model.problem import Problem

Leaf = tuple[Bools, Ints]  # a tree's closed branches, and its sets of sites

_MOST_ENTRIES = 5e7  # of the flows and potentials of all the sites
_SETS_A_WALK = 100_000
_WORK_A_STEP = 5_000_000  # in branches visited: about a fortieth of a second
_WORK_A_LEAF = 100_000
_GROWTH = 3  # of the work, from one lower pass to the next
_WITHIN_REACH = 15  # times the work so far
_WORK_A_SECOND = 2e8
_SHARES = (0.1, 0.7)  # of the work, for the pass at the cutoff: out of reach, and within it


def fits(problem: Problem) -> bool:
    """Whether a walk's arrays stay within some hundred megabytes."""
    buses = len(problem.no_dg)
    return len(problem.grids) * buses * (buses + len(problem.present)) <= _MOST_ENTRIES


class _Pass:
    """`steps` yields each leaf, and None between short stretches of work."""

    def __init__(self, problem: Problem, screen: Screen, loss_kw: float) -> None:
        self.first_kw = self.threshold_kw = loss_kw  # which may be lowered on the way
        self.work = 0
        self._problem, self._screen = problem, screen
        self.steps = self._steps()

    def _steps(self) -> Iterator[Leaf | None]:
        problem, screen, loss_kw = self._problem, self._screen, self.first_kw
        wiring, loads = data.wiring_of(problem), data.loads_of(problem)
        sizes = data.sizes_of(problem, loss_kw)
        root = data.root_node(problem, sizes, loss_kw)
        most_loss = data.most_loss(wiring, loads, sizes, root)
        level = data.level_voltage(
            problem, wiring, root, min(most_loss, loss_kw / problem.grid.base_kva)
        )
        mesh = screen.mesh(problem.usable, loss_kw)
        slices = _gathered(screen.sets_below(mesh, screen.energy_within(loss_kw)))
        for site_sets in slices:
            self.work += _WORK_A_LEAF
            yield None
            if not len(site_sets):
                continue
            walk, outcome = depth_first.start_walk(wiring, root, sizes, site_sets, level), None
            while outcome != EXHAUSTED:
                threshold = min(most_loss, self.threshold_kw / problem.grid.base_kva)
                outcome = depth_first.explore(wiring, loads, sizes, walk, threshold, _WORK_A_STEP)
                self.work += int(walk.cursor[WORK]) + _WORK_A_LEAF
                walk.cursor[WORK] = 0
                yield depth_first.leaf_of(walk) if outcome == FOUND else None


def _gathered(slices: Iterator[Ints]) -> Iterator[Ints]:
    """The slices joined into few large ones, with empty ones in between to keep the pauses."""
    waiting: list[Ints] = []
    for part in slices:
        waiting.append(part)
        if sum(map(len, waiting)) >= _SETS_A_WALK:
            part, waiting = np.concatenate(waiting), []
        else:
            part = part[:0]
        yield part
    if waiting:
        yield np.concatenate(waiting)


class MeshSearch:
    """No plan loses less than `bound_kw`, but for those in the leaves that `step` has returned."""

    def __init__(self, problem: Problem, screen: Screen, known_kw: float, cutoff_kw: float) -> None:
        self.bound_kw = known_kw
        self._begin = partial(_Pass, problem, screen)
        self._main = self._begin(cutoff_kw)
        load_kw = float(abs(problem.grid.load_power).sum()) * problem.grid.base_kva
        room_kw = cutoff_kw - known_kw if cutoff_kw < math.inf else known_kw + 0.01 * load_kw
        self._rise_kw = max(room_kw / 8, 1e-9)
        self._lower = self._begin(known_kw + 2 * self._rise_kw)
        self._lower_work, self._last_work = 0, _WORK_A_STEP

    def step(self, cutoff_kw: float, seconds_left: float) -> Leaf | None:
        """A little more work. The cutoff must never rise."""
        if cutoff_kw < 0.9 * self._main.first_kw:
            self._main = self._begin(cutoff_kw)  # with narrower ranges
        main, lower = self._main, self._lower
        main.threshold_kw = cutoff_kw
        passes_left = (cutoff_kw - lower.threshold_kw) / self._rise_kw
        spent = main.work + self._lower_work + lower.work + _WORK_A_STEP
        needed = max(lower.work, self._last_work * _GROWTH) * _GROWTH ** min(passes_left, 50)
        reach = min(_WITHIN_REACH * spent, main.work + _WORK_A_SECOND * seconds_left)
        share = 1 if passes_left < 1 else _SHARES[needed < reach]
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
            self._lower = self._begin(lower.threshold_kw + self._rise_kw)
        return None
