"""The screening proof: best-first branch and bound over switches, then sites, then sizes.

Every plan stays in exactly one waiting node until a bound rules it out, so the least bound in
the queue holds for the whole problem at any moment.
"""

from __future__ import annotations

import heapq
import itertools
import math
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from tiepoint.formulations.decisions.dg import rules_of
from tiepoint.formulations.tightening.ceilings import drawn_ceilings
from tiepoint.model.arrays import Bools
from tiepoint.model.problem import Problem
from tiepoint.model.topology import Tree, loop_of, trace
from tiepoint.search.dg_screening.boxes import Boxes, pruning_kw
from tiepoint.search.dg_screening.radial import Radials
from tiepoint.search.dg_screening.screen import Screen
from tiepoint.search.dg_screening.sizing import promising_sets
from tiepoint.search.dg_screening.variables import size_variables
from tiepoint.search.incumbent import Incumbent, OutOfTime

_BOXES_A_TURN = 20
# Boxes that may be split, for one tree and set of sites and in all. The rest stays as a gap.
_MOST_BOXES = 50_000
_MOST_BOXES_IN_ALL = 1_000_000
_MOST_WASTEFUL_BOXES = 5000


@dataclass(frozen=True, slots=True)
class _Partial:
    """The plans that open every branch outside `closed`, and otherwise only `free` ones."""

    closed: Bools
    free: Bools
    relieved: float  # the least energy of the parts that DG lowers, over all sites


class Screening:
    """Improves the plan and the bound of a problem that has a radial plan, and can be screened."""

    def __init__(self, incumbent: Incumbent) -> None:
        self._incumbent, self._problem = incumbent, incumbent.problem
        self._screen = Screen(incumbent.problem)
        self._variables = size_variables(incumbent.problem, rules_of(incumbent.problem).units)
        self._radials = Radials(incumbent.problem, incumbent.cost)
        self._queue: list[tuple[float, int, _Partial | Boxes]] = []
        self._order = itertools.count(0, -1)
        self._given_up_kw = math.inf
        self._wasteful_kw = _wasteful_kw(incumbent.problem)
        self.trees = self.pairs = self._boxes = 0

    @property
    def _cutoff_kw(self) -> float:
        return pruning_kw(self._incumbent)

    def _summary(self) -> str:
        """What was done, for the certificate."""
        done = f"Left by the screen to be sized: trees, {self.trees:,}; site sets, {self.pairs:,}."
        if self._incumbent.best is None and self._wasteful_kw < self._incumbent.bound < math.inf:
            return (
                f"{done} Any plan would lose more than the whole load, in huge units. "
                "Give --dg-max-kw to prove that there is none."
            )
        if self._given_up_kw < self._incumbent.target:
            return f"{done} For some, the sizes could not be bounded within the gap."
        return (
            done if self._incumbent.proved else f"{done} The screening was stopped before its end."
        )

    def prove_without_sites(self) -> None:
        """The quick bound: only the part of the loss that no DG can lower."""
        incumbent, usable = self._incumbent, self._problem.usable
        energy = self._screen.mesh(usable, incumbent.cost).fixed
        incumbent.prove(
            min(incumbent.cost, self._screen.bound_kw(energy, incumbent.cost)), "screening"
        )

    def prove(self) -> None:
        """Work until every plan is accounted for, or time is up."""
        incumbent, problem = self._incumbent, self._problem
        incumbent.method = "screening"
        self.prove_without_sites()
        with suppress(OutOfTime):
            self._add(problem.usable, problem.switchable, 0.0)
            while self._queue and self._queue[0][0] < self._cutoff_kw:
                bound_kw, _, node = heapq.heappop(self._queue)
                if min(bound_kw, self._given_up_kw) > incumbent.bound + 1e-5 * abs(bound_kw):
                    incumbent.prove(min(bound_kw, self._given_up_kw), "screening")
                self._incumbent.check_clock()
                if isinstance(node, Boxes):
                    self._size(node, bound_kw)
                elif (tree := trace(problem.grid, node.closed)).radial:
                    self._site(node.closed, bound_kw)
                else:
                    self._branch(node, tree)
            incumbent.prove(min(self._cutoff_kw, self._given_up_kw), "screening")
        incumbent.remark(self._summary())

    def _push(self, bound_kw: float, node: _Partial | Boxes) -> None:
        if bound_kw < self._cutoff_kw:
            heapq.heappush(self._queue, (bound_kw, next(self._order), node))

    def _add(self, closed: Bools, free: Bools, relieved_before: float) -> None:
        """Queue a partial plan, unless the limit on operations or the screen rules it out."""
        if not self._within_operations(closed, free):
            return
        cutoff_kw = self._cutoff_kw
        mesh = self._screen.mesh(closed, cutoff_kw)
        ceiling = self._screen.energy_within(cutoff_kw)
        if mesh.fixed + relieved_before >= ceiling:
            return
        energy = self._screen.least_energy(mesh, ceiling * (1 + 1e-9), self._incumbent.check_clock)
        if energy < ceiling:
            node = _Partial(closed, free, energy - mesh.fixed)
            self._push(self._screen.bound_kw(energy, cutoff_kw), node)

    def _within_operations(self, closed: Bools, free: Bools) -> bool:
        """A radial plan has a fixed number of closed branches, so openings and closings pair up."""
        problem = self._problem
        if problem.max_switching is None:
            return True
        surplus = int(np.sum(~problem.grid.source)) - int(problem.present.sum())
        opened = int(np.sum(problem.present & ~closed))
        shut = int(np.sum(closed & ~free & ~problem.present))
        return max(2 * opened + surplus, 2 * shut - surplus) <= problem.max_switching

    def _branch(self, node: _Partial, tree: Tree) -> None:
        """One branch of a loop must open. Child k opens the k-th and keeps the earlier ones."""
        grid, links = self._problem.grid, node.closed.copy()
        links[tree.feeder[tree.feeder >= 0]] = False
        loops = [[link, *loop_of(grid, tree, link)] for link in np.flatnonzero(links).tolist()]
        loop = min(loops, key=lambda loop: int(node.free[loop].sum()))
        free = node.free
        for branch in loop:
            if free[branch]:
                closed, free = node.closed.copy(), free.copy()
                closed[branch] = free[branch] = False
                self._add(closed, free, node.relieved)

    def _site(self, closed: Bools, bound_kw: float) -> None:
        """Size every set of sites that the screen leaves on one tree."""
        if self._incumbent.cost < 0.9 * self._radials.loss_kw:
            self._radials = Radials(self._problem, self._incumbent.cost)
        radial, x = self._radials(closed), np.full(len(self._variables.unit), self._first_size())
        self.trees += 1
        below = self._screen.energy_within(self._cutoff_kw)
        mesh = self._screen.mesh(closed, self._cutoff_kw)
        for site_sets in self._screen.sets_below(mesh, below):
            self._incumbent.check_clock()
            self.pairs += len(site_sets)
            for sites in promising_sets(radial, self._variables, site_sets, x, self._cutoff):
                boxes = Boxes(self._problem, self._variables, radial, closed, sites, x.copy())
                self._size(boxes, bound_kw, turn=1)

    def _first_size(self) -> float:
        best = self._incumbent.best
        return (
            0.0
            if best is None
            else float(abs(self._problem.dg_of(best)).sum()) / len(self._variables.unit)
        )

    def _cutoff(self) -> float:
        self._incumbent.check_clock()
        return self._cutoff_kw / self._problem.grid.base_kva

    def _size(self, boxes: Boxes, bound_kw: float, turn: int = _BOXES_A_TURN) -> None:
        for _ in range(turn):
            self._incumbent.check_clock()
            if boxes.next_kw < self._cutoff_kw and (plan := boxes.visit(self._cutoff_kw)):
                self._incumbent.offer(plan)
        self._boxes += turn
        if boxes.next_kw < self._cutoff_kw and self._worth_splitting(boxes):
            self._push(max(bound_kw, boxes.bound_kw), boxes)
        else:
            self._given_up_kw = min(self._given_up_kw, max(bound_kw, boxes.bound_kw))

    def _worth_splitting(self, boxes: Boxes) -> bool:
        """Wasteful sizes matter only to a proof that there is no plan, which one gap spoils."""
        wasteful = self._incumbent.best is None and boxes.next_kw > self._wasteful_kw
        if wasteful and (boxes.visited >= _MOST_WASTEFUL_BOXES or self._given_up_kw < math.inf):
            return False
        return boxes.visited < _MOST_BOXES and self._boxes < _MOST_BOXES_IN_ALL


def _wasteful_kw(problem: Problem) -> float:
    """A loss beyond all draws and all demanded output; infinite if sizes are capped."""
    rules = rules_of(problem)
    if min(rules.max_kw, rules.total_kw) < math.inf:
        return math.inf
    drawn_kw = float(drawn_ceilings(problem).max()) * problem.grid.base_kva
    return drawn_kw + max(rules.total_min_kw, rules.units * rules.min_kw)
