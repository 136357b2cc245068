"""The screening proof: a search hands on trees with sets of sites, whose sizes are then bounded.

Every plan is with the search, or in a waiting set of boxes, until a bound rules it out. So the
least of their bounds holds for the whole problem at any moment. The first search uses the screen
alone. If that takes long, the search of `meshes` or the Lagrangian solver takes over.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from contextlib import suppress
from typing import Protocol

import numpy as np

from tiepoint.formulations.decisions.dg import rules_of
from tiepoint.formulations.tightening.ceilings import drawn_ceilings
from tiepoint.graph.states import (
    CLOSED,
    FREE,
    OPEN,
    States,
    allowed_states,
    operation_limit,
    operations_left,
)
from tiepoint.graph.topology import Tree, loop_of, trace
from tiepoint.methods.dg.boxes import Boxes, promising_boxes, pruning_kw, sifting_work
from tiepoint.methods.dg.meshes.passes import Leaf, MeshSearch, fits
from tiepoint.methods.dg.radial import Radials
from tiepoint.methods.dg.screen import screen_of
from tiepoint.methods.dg.variables import size_costs
from tiepoint.model.arrays import Bools, Ints
from tiepoint.model.problem import Problem
from tiepoint.search.clock import SECOND, OutOfTime
from tiepoint.search.frontier import Frontier
from tiepoint.search.incumbent import Incumbent
from tiepoint.search.scopes import site_sets

_BOXES_A_TURN = 20
# Boxes that may be split, for one tree and set of sites and in all. The rest stays as a gap.
_MOST_BOXES, _MOST_BOXES_IN_ALL, _MOST_WASTEFUL_BOXES = 50_000, 1_000_000, 5000
# The other searches are quicker, but a problem that takes less is not worth their compiling.
_SCREEN_WORK = 0.5 * SECOND


class _Search(Protocol):
    """No plan costs less than `bound_kw`, but for the trees and sets that `step` has returned."""

    @property
    def bound_kw(self) -> float: ...
    def step(self, cutoff_kw: float) -> Leaf | None: ...


def prove_without_sites(incumbent: Incumbent) -> None:
    """The quick bound: only the part of the loss that no new unit can lower."""
    incumbent.prove(incumbent.once(screen_of).fixed_kw(incumbent.cost), "screening")


class Screening:
    """Improves the plan and the bound of a problem that has a radial plan, and can be screened.

    The screen alone has `screen_work`, or none if the search is `by_dual`. The dual's bound rises
    only at its very end, so it leaves the meshes up to `last_s` of a time limit.
    """

    def __init__(
        self,
        incumbent: Incumbent,
        by_dual: bool = False,
        screen_work: float = _SCREEN_WORK,
        last_s: float = 0.0,
    ) -> None:
        self._incumbent, self._problem = incumbent, (problem := incumbent.problem)
        self._by_dual, self._method, self._last_s = by_dual, "screening", last_s
        self._work_left = 0.0 if by_dual else screen_work if fits(problem) else math.inf
        self._radials, self._wasteful_kw = Radials(problem, incumbent.cost), _wasteful_kw(problem)
        self._search: _Search | None = None
        self._waiting, self._given_up_kw = Frontier[Boxes](), math.inf
        self._sized: set[tuple[bytes, bytes]] = set()  # trees and sites that have had their boxes
        self._last_tree = b""
        self.trees = self._pairs = self._boxes = 0

    def summary(self) -> str:
        """What was done, for the certificate."""
        incumbent = self._incumbent
        done = f"Units were sized for {self._pairs:,} of the combinations of switches and sites."
        if incumbent.best is None and self._wasteful_kw < incumbent.bound < math.inf:
            return (
                f"{done} Any plan would lose more than the whole load, in huge units. "
                "Give --dg-max-kw to prove that there is none."
            )
        if self._given_up_kw < incumbent.target:
            return f"{done} For some, the sizes could not be bounded within the gap."
        return done if incumbent.proved else f"{done} The screening was stopped before its end."

    def prove(self, pause: Callable[[], bool] = lambda: False) -> bool:
        """Work until every plan is accounted for, or time is up. False if `pause` came first."""
        incumbent = self._incumbent
        incumbent.method, reported_kw = "screening", -math.inf
        with suppress(OutOfTime):
            if self._search is None:
                prove_without_sites(incumbent)
                self._search = _ScreenSearch(incumbent)
            while True:
                searched_kw, cutoff_kw = self._search.bound_kw, pruning_kw(incumbent)
                bound_kw = min(self._waiting.bound, searched_kw, cutoff_kw)
                if bound_kw == cutoff_kw or bound_kw > reported_kw + 1e-5 * abs(bound_kw):
                    incumbent.prove(min(reported_kw := bound_kw, self._given_up_kw), self._method)
                if bound_kw == cutoff_kw:
                    break
                incumbent.clock.check()
                if pause():
                    return False
                if self._waiting.bound <= searched_kw:
                    self._size(*self._waiting.pop(), _BOXES_A_TURN)
                elif self._work_left <= 0 or self._dual_is_too_late():
                    self._search = self._next_search(searched_kw, cutoff_kw)
                else:
                    work_before = incumbent.clock.work
                    if leaf := self._search.step(cutoff_kw):
                        self._site(searched_kw, *leaf)
                    self._work_left -= incumbent.clock.work - work_before
        return True

    def _dual_is_too_late(self) -> bool:
        share_left = getattr(self._search, "share_left", 0.0)
        is_late = self._incumbent.clock.seconds_left < self._last_s * share_left**2
        return is_late and fits(self._problem)

    def _next_search(self, known_kw: float, cutoff_kw: float) -> _Search:
        """The Lagrangian solver if it is wanted and the sets are few enough, or else the meshes."""
        incumbent, by_dual = self._incumbent, self._by_dual
        self._work_left, self._by_dual, self._method = math.inf, False, "screening"
        if not (by_dual and (ranked := incumbent.once(screen_of).ranked_sets(known_kw, cutoff_kw))):
            return MeshSearch(incumbent, known_kw, cutoff_kw)
        from tiepoint.methods.lagrangian.sites import SiteSearch

        self._method = "lagrangian" if site_sets(self._problem) == 1 else "lagrangian+screening"
        return SiteSearch(incumbent, *ranked)

    def _site(self, bound_kw: float, closed: Bools, sets: Ints) -> None:
        """A first box for each set of sites on a tree, unless the meshes are to take over."""
        incumbent, problem, tree = self._incumbent, self._problem, np.packbits(closed).tobytes()
        if incumbent.cost < 0.9 * self._radials.loss_kw:
            self._radials = Radials(problem, incumbent.cost)
        radial = self._radials(closed)
        incumbent.clock.spend(self._radials.work)
        if sifting_work(radial, len(sets)) > self._work_left:
            self._work_left = 0  # the screen's search still has this tree's bound
            return
        self.trees += tree != self._last_tree
        self._last_tree, self._pairs = tree, self._pairs + len(sets)
        total = abs(problem.units_of(incumbent.best)).sum() if incumbent.best else 0.0
        x = np.full(len(radial.variables.unit), total / len(radial.variables.unit))
        for boxes in promising_boxes(incumbent, radial, sets, x, self._checked_cutoff_kw):
            if (key := (tree, boxes.sites.tobytes())) not in self._sized:
                self._sized.add(key)
                self._size(bound_kw, boxes, 1)

    def _checked_cutoff_kw(self) -> float:
        self._incumbent.clock.check()
        return pruning_kw(self._incumbent)

    def _size(self, bound_kw: float, boxes: Boxes, most_boxes: int) -> None:
        boxes.search(most_boxes)
        self._boxes, bound_kw = self._boxes + most_boxes, max(bound_kw, boxes.bound_kw)
        if boxes.next_kw < pruning_kw(self._incumbent) and self._worth_splitting(boxes):
            self._waiting.push(bound_kw, boxes)
        else:
            self._given_up_kw = min(self._given_up_kw, bound_kw)

    def _worth_splitting(self, boxes: Boxes) -> bool:
        """Wasteful sizes matter only to a proof that there is no plan, which one gap spoils."""
        wasteful = self._incumbent.best is None and boxes.next_kw > self._wasteful_kw
        if wasteful and (boxes.visited >= _MOST_WASTEFUL_BOXES or self._given_up_kw < math.inf):
            return False
        return boxes.visited < _MOST_BOXES and self._boxes < _MOST_BOXES_IN_ALL


class _ScreenSearch:
    """Best first over the switches, by the screen alone.

    A node is a state for each branch, and the least energy of the parts that the units lower.
    """

    def __init__(self, incumbent: Incumbent) -> None:
        self._problem, self._screen = incumbent.problem, incumbent.once(screen_of)
        self._limit = operation_limit(self._problem)
        self._has_costs = size_costs(self._problem).any()
        self._waiting, self._tree_kw = Frontier[tuple[States, float]](), math.inf
        self._leaves: Iterator[Leaf] = iter(())  # of the tree in hand, which has the bound above
        self._add(allowed_states(self._problem), 0.0, pruning_kw(incumbent))

    @property
    def bound_kw(self) -> float:
        """It covers a leaf until the step after the one that has returned it."""
        return min(self._tree_kw, self._waiting.bound)

    def step(self, cutoff_kw: float) -> Leaf | None:
        """The next sets of the tree in hand, or else the next node."""
        if self._tree_kw < math.inf:
            if (leaf := next(self._leaves, None)) is None:
                self._tree_kw = math.inf
            return leaf if leaf and len(leaf[1]) else None
        screen, (bound_kw, (state, lowered)) = self._screen, self._waiting.pop()
        if (tree := trace(self._problem.grid, closed := state != OPEN)).radial:
            slices = screen.sets_below(
                screen.mesh(closed, cutoff_kw), screen.energy_within(cutoff_kw)
            )
            self._tree_kw, self._leaves = bound_kw, ((closed, sets) for sets in slices)
            return None
        # One branch of a loop must open. Child k opens the k-th and keeps the earlier ones.
        for branch in self._shortest_loop(state, tree):
            state[branch] = OPEN
            self._add(state.copy(), lowered, cutoff_kw)
            state[branch] = CLOSED
        return None

    def _shortest_loop(self, state: States, tree: Tree) -> list[int]:
        """Its free branches."""
        chords = np.setdiff1d(np.flatnonzero(state != OPEN), tree.parent_branch).tolist()
        loops = ([chord, *loop_of(self._problem.grid, tree, chord)] for chord in chords)
        is_free = (state == FREE).tolist()
        return min(([branch for branch in loop if is_free[branch]] for loop in loops), key=len)

    def _add(self, state: States, lowered: float, cutoff_kw: float) -> None:
        """Queue a node, unless the limit on operations or the screen rules it out."""
        if min(operations_left(self._limit, state)) < 0:
            return
        screen = self._screen
        mesh, ceiling = screen.mesh(state != OPEN, cutoff_kw), screen.energy_within(cutoff_kw)
        if mesh.fixed + lowered >= ceiling:
            return
        if (energy := screen.least_energy(mesh, ceiling * (1 + 1e-9))) < ceiling:
            # The cost of sizes counts as less energy once the cutoff falls, so it is not handed on.
            lowered = 0.0 if self._has_costs else energy - mesh.fixed
            self._waiting.push(screen.bound_kw(energy, cutoff_kw), (state, lowered))


def _wasteful_kw(problem: Problem) -> float:
    """A loss beyond all draws and all demanded output; infinite if sizes are capped."""
    rules = rules_of(problem)
    if all(rules.most_kw(kind) < math.inf for kind in rules.kinds):
        return math.inf
    drawn_kw = float(drawn_ceilings(problem).max()) * problem.grid.base_kva
    return drawn_kw + max(rules.total_min_kw, sum(kind.min_kw for kind in rules.unit_kinds))
