"""The screening proof: best-first branch and bound over switches, then sites, then sizes.

Every plan stays in exactly one waiting node until a bound rules it out, so the least bound in
the queue holds for the whole problem at any moment. Where the screen alone leaves too much, the
compiled search of `meshes` takes over the switches and the sites, and the queue keeps the sizes.
"""

from __future__ import annotations

import heapq
import itertools
import math
from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from tiepoint.formulations.decisions.dg import rules_of
from tiepoint.formulations.tightening.ceilings import drawn_ceilings
from tiepoint.graph.topology import Tree, loop_of, trace
from tiepoint.methods.dg.boxes import Boxes, pruning_kw
from tiepoint.methods.dg.meshes import passes
from tiepoint.methods.dg.radial import Radials
from tiepoint.methods.dg.screen import Screen
from tiepoint.methods.dg.sizing import promising_sets
from tiepoint.methods.dg.variables import size_variables
from tiepoint.model.arrays import Bools, Ints
from tiepoint.model.problem import Problem
from tiepoint.search.clock import OutOfTime, load_flow_work
from tiepoint.search.incumbent import Incumbent
from tiepoint.search.scopes import site_sets

_BOXES_A_TURN = 20
# Boxes that may be split, for one tree and set of sites and in all. The rest stays as a gap.
_MOST_BOXES = 50_000
_MOST_BOXES_IN_ALL = 1_000_000
_MOST_WASTEFUL_BOXES = 5000
# The work of the screen alone, in buses sized: about two seconds.
_WORK_BEFORE_MESHES = 5e6
_SHARE_IF_MIXED = 0.2  # of that, with several kinds or with costs, where the screen is weaker
_WORK_A_NODE, _SETS_A_BUS = 500, 200


@dataclass(frozen=True, slots=True)
class _Partial:
    """The plans that open every branch outside `closed`, and otherwise only `free` ones."""

    closed: Bools
    free: Bools
    relieved: float  # the least energy of the parts that DG lowers, over all sites


_Node = _Partial | Boxes


class _Search(Protocol):
    """No plan costs less than `bound_kw`, but for the trees and sets that `step` has returned."""

    @property
    def bound_kw(self) -> float: ...
    def step(self, cutoff_kw: float, seconds_left: float) -> tuple[Bools, Ints] | None: ...


class Screening:
    """Improves the plan and the bound of a problem that has a radial plan, and can be screened."""

    def __init__(self, incumbent: Incumbent, by_dual: bool = False) -> None:
        self._by_dual, self._method = by_dual, "screening"
        self._incumbent, self._problem = incumbent, incumbent.problem
        self._screen = Screen(incumbent.problem)
        self._variables = size_variables(incumbent.problem)
        self._radials = Radials(incumbent.problem, incumbent.cost)
        self._queue: list[tuple[float, int, _Node]] = []
        self._order = itertools.count(0, -1)
        self._given_up_kw = math.inf
        self._wasteful_kw = _wasteful_kw(incumbent.problem)
        self.trees = self.pairs = self._boxes = 0
        self._work_left = _WORK_BEFORE_MESHES if passes.fits(incumbent.problem) else math.inf
        if len(self._problem.kinds) > 1 or self._variables.cost.any():
            self._work_left *= math.inf if _sizing_all_is_quick(self._problem) else _SHARE_IF_MIXED
        if by_dual:
            self._work_left = 0
        self._search: _Search | None = None
        self._sized: set[tuple[bytes, bytes]] = set()  # trees and sites that have had their boxes
        self._begun = False

    @property
    def _cutoff_kw(self) -> float:
        return pruning_kw(self._incumbent)

    @property
    def is_by_dual(self) -> bool:
        """Whether the Lagrangian solver has the switches and the sites."""
        return self._method != "screening"

    @property
    def left_to_dual(self) -> float:
        """The share of its groups of sites that the Lagrangian solver has not begun."""
        return getattr(self._search, "share_left", 0.0)

    def summary(self) -> str:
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
        self._incumbent.prove(self._screen.fixed_kw(self._incumbent.cost), "screening")

    def prove(self, pause: Callable[[], bool] = lambda: False) -> bool:
        """Work until every plan is accounted for, or time is up. False if `pause` came first."""
        incumbent, problem = self._incumbent, self._problem
        incumbent.method, reported_kw = "screening", -math.inf
        with suppress(OutOfTime):
            if not self._begun:
                self._begun = True
                self.prove_without_sites()
                self._add(problem.usable, problem.switchable, 0.0)
            while True:
                queued_kw = self._queue[0][0] if self._queue else math.inf
                searched_kw = math.inf if self._search is None else self._search.bound_kw
                bound_kw = min(queued_kw, searched_kw, self._cutoff_kw)
                if bound_kw == self._cutoff_kw or bound_kw > reported_kw + 1e-5 * abs(bound_kw):
                    incumbent.prove(min(reported_kw := bound_kw, self._given_up_kw), self._method)
                if bound_kw == self._cutoff_kw:
                    break
                incumbent.clock.check()
                if pause():
                    return False
                if self._search is None or queued_kw <= searched_kw:
                    if self._work_left >= 0:
                        self._visit(*heapq.heappop(self._queue)[::2])
                else:
                    incumbent.clock.spend(0 if self.is_by_dual else 1000)
                    if leaf := self._search.step(self._cutoff_kw, incumbent.clock.seconds_left):
                        self._site(leaf[0], [leaf[1]], -math.inf)
                if self._work_left < 0:
                    self._hand_over(bound_kw)
        return True

    def _spend(self, buses: float) -> None:
        self._work_left -= buses
        self._incumbent.clock.spend(0.4 * buses)

    def _hand_over(self, known_kw: float) -> None:
        """The switches and the sites go to the Lagrangian solver, or else to the mesh search."""
        self._queue = sorted(entry for entry in self._queue if isinstance(entry[2], Boxes))
        self._work_left = math.inf
        ranked = self._screen.ranked_sets(known_kw, self._cutoff_kw) if self._by_dual else None
        if ranked is None:
            self._search = passes.MeshSearch(self._problem, self._screen, known_kw, self._cutoff_kw)
            return
        from tiepoint.methods.lagrangian.sites import SiteSearch

        self._search = SiteSearch(self._incumbent, *ranked)
        self._method = "lagrangian" if site_sets(self._problem) == 1 else "lagrangian+screening"

    def _visit(self, bound_kw: float, node: _Node) -> None:
        if isinstance(node, Boxes):
            self._size(node, bound_kw)
        elif (tree := trace(self._problem.grid, node.closed)).radial:
            below = self._screen.energy_within(self._cutoff_kw)
            mesh = self._screen.mesh(node.closed, self._cutoff_kw)
            self._site(node.closed, self._screen.sets_below(mesh, below), bound_kw)
        else:
            self._branch(node, tree)

    def _push(self, bound_kw: float, node: _Node) -> None:
        if bound_kw < self._cutoff_kw:
            heapq.heappush(self._queue, (bound_kw, next(self._order), node))

    def _add(self, closed: Bools, free: Bools, relieved_before: float) -> None:
        """Queue a partial plan, unless the limit on operations or the screen rules it out."""
        if not self._within_operations(closed, free):
            return
        cutoff_kw = self._cutoff_kw
        self._spend(_WORK_A_NODE + (site_sets(self._problem) + 5 * len(closed) ** 2) / _SETS_A_BUS)
        mesh = self._screen.mesh(closed, cutoff_kw)
        ceiling = self._screen.energy_within(cutoff_kw)
        if mesh.fixed + relieved_before >= ceiling:
            return
        energy = self._screen.least_energy(mesh, ceiling * (1 + 1e-9), self._incumbent.clock.check)
        if energy < ceiling:
            # The cost of sizes counts as less energy once the cutoff falls, so it is not handed on.
            node = _Partial(
                closed, free, 0.0 if self._variables.cost.any() else energy - mesh.fixed
            )
            self._push(self._screen.bound_kw(energy, cutoff_kw), node)

    def _within_operations(self, closed: Bools, free: Bools) -> bool:
        problem = self._problem
        if problem.max_switching is None:
            return True
        most_opened, most_closed = problem.most_opened_and_closed
        opened = int(np.sum(problem.present & ~closed))
        shut = int(np.sum(closed & ~free & ~problem.present))
        return opened <= most_opened and shut <= most_closed

    def _branch(self, node: _Partial, tree: Tree) -> None:
        """One branch of a loop must open. Child k opens the k-th and keeps the earlier ones."""
        grid, links = self._problem.grid, node.closed.copy()
        links[tree.parent_branch[tree.parent_branch >= 0]] = False
        loops = [[link, *loop_of(grid, tree, link)] for link in np.flatnonzero(links).tolist()]
        loop = min(loops, key=lambda loop: int(node.free[loop].sum()))
        free = node.free
        for branch in loop:
            if free[branch]:
                closed, free = node.closed.copy(), free.copy()
                closed[branch] = free[branch] = False
                self._add(closed, free, node.relieved)

    def _site(self, closed: Bools, slices: Iterable[Ints], bound_kw: float) -> None:
        """Size the sets of sites that are left on one tree, unless the meshes are to take over."""
        if self._incumbent.cost < 0.9 * self._radials.loss_kw:
            self._radials = Radials(self._problem, self._incumbent.cost)
        radial, x = self._radials(closed), np.full(len(self._variables.unit), self._first_size())
        self.trees += 1
        for sets in slices:
            self._incumbent.clock.check()
            self._spend(_WORK_A_NODE + len(sets) * radial.power.size)
            if self._work_left < 0:
                return
            self.pairs += len(sets)
            for sites in promising_sets(radial, self._variables, sets, x, self._cutoff):
                if (key := (np.packbits(closed).tobytes(), sites.tobytes())) not in self._sized:
                    self._sized.add(key)
                    boxes = Boxes(self._problem, self._variables, radial, closed, sites, x.copy())
                    self._size(boxes, bound_kw, turn=1)

    def _first_size(self) -> float:
        best = self._incumbent.best
        return (
            0.0
            if best is None
            else float(abs(self._problem.units_of(best)).sum()) / len(self._variables.unit)
        )

    def _cutoff(self) -> float:
        self._incumbent.clock.check()
        return self._cutoff_kw / self._problem.grid.base_kva

    def _size(self, boxes: Boxes, bound_kw: float, turn: int = _BOXES_A_TURN) -> None:
        for _ in range(turn):
            self._incumbent.clock.check()
            if boxes.next_kw < self._cutoff_kw and (plan := boxes.visit(self._cutoff_kw)):
                self._incumbent.offer(plan)
        self._boxes += turn
        self._incumbent.clock.spend(turn * 10 * load_flow_work(self._problem))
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


def _sizing_all_is_quick(problem: Problem) -> bool:
    """On the only tree, the meshes would spend longer on sifting these few sets."""
    work = site_sets(problem) * len(problem.grids) * len(problem.no_dg)
    return not problem.switchable.any() and work < 2 * _WORK_BEFORE_MESHES


def _wasteful_kw(problem: Problem) -> float:
    """A loss beyond all draws and all demanded output; infinite if sizes are capped."""
    rules = rules_of(problem)
    if all(rules.most_kw(kind) < math.inf for kind in rules.kinds):
        return math.inf
    drawn_kw = float(drawn_ceilings(problem).max()) * problem.grid.base_kva
    return drawn_kw + max(rules.total_min_kw, sum(kind.min_kw for kind in rules.unit_kinds))
