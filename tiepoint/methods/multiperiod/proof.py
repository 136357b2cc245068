"""Proof of the least loss over a long profile, from bounds on the means of clusters of steps.

Every plan is in one waiting set until it is judged in every step, so the least bound among the sets
holds whenever the search stops. A set passes through three stages:

1. `_Substation`: the switches at the sources and busbars are decided one by one.
2. `Choice`: the network falls into pieces, whose plans `Trees` lists. One of each is chosen.
3. `_Plan`: a whole plan climbs the ladder of clusters, and at its top gets the exact load flow.
"""

from __future__ import annotations

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from tiepoint.graph.topology import islands
from tiepoint.heuristics.descent import nearest_radial
from tiepoint.methods.multiperiod.busbar_range import busbar_ranges
from tiepoint.methods.multiperiod.clustering import Clustering
from tiepoint.methods.multiperiod.frame import CLOSED, FREE, OPEN, States
from tiepoint.methods.multiperiod.ladder import Ladder
from tiepoint.methods.multiperiod.limit_test import LimitTest
from tiepoint.methods.multiperiod.pieces import Piece
from tiepoint.methods.multiperiod.samples import Samples
from tiepoint.methods.multiperiod.substation import (
    Busbar,
    is_ideal,
    is_transformer,
    split_at_busbars,
)
from tiepoint.methods.multiperiod.trees import Choice, Lists, Product
from tiepoint.methods.multiperiod.waiting import Waiting
from tiepoint.methods.precheck import find_obstacle
from tiepoint.model.arrays import Bools, Ints
from tiepoint.model.errors import CertificateError
from tiepoint.model.plan import GridPlan
from tiepoint.search.clock import Clock, OutOfTime
from tiepoint.search.incumbent import DEFECT, GAP_STAYS, lies_below
from tiepoint.validation.enclosure import has_no_flow_within_limits

_MOST_WAITING = 500_000
_MOST_BYTES = 300_000_000  # for the pieces of the first split; the n-th gets an n-th of it
_MOST_SPLITS = 40  # later states of the substation are searched whole
_FIRST_RUNG_OF_A_PLAN = 2
_REPAIR_GROWTH, _REFUSALS_FOR_A_RANGE = 8, 3000
_VISIT_WORK = 3000  # as `Ladder.work` counts


class _Substation(NamedTuple):
    state: States


class _Plan(NamedTuple):
    state: bytes
    rung: int


class ClusterProof:
    """For the loss, where a plan is no more than the state of the switches."""

    def __init__(self, samples: Samples) -> None:
        self._samples, self._incumbent = samples, samples.incumbent
        self._problem = problem = samples.problem
        self._whole = Ladder(Piece.whole(problem), samples.clustering)
        allows = None if problem.max_switching is None else self._has_operations_left
        self._whole_lists = Lists(
            self._whole, LimitTest(self._whole.piece, samples.steps), _MOST_BYTES, allows
        )
        self._ideal = is_ideal(problem.grid)
        self._substation = self._substation_switches()
        self._piece_lists: list[Lists] = []
        self._clusterings: dict[bytes, Clustering] = {}
        self._busbars: dict[Product, tuple[Busbar, int]] = {}  # with when to narrow its range
        self._replaced: set[Product] = set()
        self._twins: dict[bytes, tuple[float, int]] = {}
        self._splits = self._work = self._refused = 0
        self._next_repair = _REPAIR_GROWTH
        self._waiting = Waiting[_Substation | Choice | _Plan](_MOST_WAITING)
        self._add_substation(-math.inf, self._whole.piece.state.copy())
        self._report()

    def prove(self, budget: Clock) -> bool:
        """True once the solve is finished, or nothing more can be proved."""
        incumbent, waiting = self._incumbent, self._waiting
        incumbent.method = "clusters"
        while waiting and not incumbent.finished and not budget.stopped():
            before = self._all_work()
            bound_kw, item = waiting.take()
            self._work += _VISIT_WORK
            if isinstance(item, _Substation):
                self._visit_substation(bound_kw, item.state)
            elif isinstance(item, Choice):
                self._visit_choice(bound_kw, item)
            else:
                self._visit_plan(bound_kw, item)
            self._report()
            budget.spend(0.02 * (self._all_work() - before))
        if not (waiting or incumbent.finished):
            incumbent.remark(f"The clusters of periods left too many plans undecided, {GAP_STAYS}")
        return incumbent.finished or not waiting

    def _all_work(self) -> int:
        return self._work + self._whole.work + sum(one.ladder.work for one in self._piece_lists)

    def _report(self) -> None:
        self._incumbent.prove(min(self._waiting.bound, self._incumbent.cost), "clusters")

    def _substation_switches(self) -> Ints:
        """Ideal switches and transformers that such branches join to a source, the latter first."""
        problem, grid = self._problem, self._problem.grid
        if problem.max_switching is not None:  # which ties the pieces together
            return np.zeros(0, np.int64)
        kinds = (self._ideal | is_transformer(problem)) & problem.usable
        label = islands(grid, kinds)
        found = np.flatnonzero(kinds & np.isin(label[grid.from_bus], label[grid.source]))
        return found[np.argsort(self._ideal[found], kind="stable")]

    def _add_substation(self, bound_kw: float, state: States) -> None:
        own_kw = self._whole.bound_kw(state, min(1, self._whole.rungs - 1))
        self._waiting.add(max(bound_kw, own_kw), _Substation(state))

    def _visit_substation(self, bound_kw: float, state: States) -> None:
        free = self._substation[state[self._substation] == FREE]
        if len(self._substation) and self._is_blocked(state):
            return
        if len(free):
            for decided in (OPEN, CLOSED):
                child = state.copy()
                child[free[0]] = decided
                self._add_substation(bound_kw, child)
        else:
            self._waiting.add(bound_kw, self._product(state).first())

    def _is_blocked(self, state: States) -> bool:
        """Whether the precheck shows that every plan of the set breaks a limit."""
        critical = self._samples.critical()
        lines = tuple(
            replace(line, closed=own == CLOSED, switchable=own == FREE)
            for line, own in zip(critical.network.branches, state.tolist(), strict=True)
        )
        locked = replace(critical, network=replace(critical.network, branches=lines))
        self._work += _VISIT_WORK * len(state)
        start = nearest_radial(locked)
        return start is not None and find_obstacle(locked, start) is not None

    def _product(self, state: States) -> Product:
        problem, self._splits = self._problem, self._splits + 1
        may_split = problem.max_switching is None and self._splits <= _MOST_SPLITS
        if (split := split_at_busbars(problem, state) if may_split else None) is None:
            return Product(state, [self._whole_lists.of(state)], [slice(None)])
        lists = [self._lists(one).of(state[one.branches]) for one in split.pieces]
        least_kw = split.least_loss * problem.grid.base_kva
        product = Product(
            state, lists, [one.branches for one in split.pieces], least_kw, split.share
        )
        if split.busbar is not None:
            self._busbars[product] = split.busbar, self._refused + _REFUSALS_FOR_A_RANGE
        return product

    def _lists(self, piece: Piece) -> Lists:
        """Several states of the substation may leave the same piece, which is then listed once."""
        for lists in self._piece_lists:
            if lists.ladder.piece.stands_for(piece):
                return lists
        if (key := piece.branches.tobytes()) not in self._clusterings:
            known = self._incumbent.best
            closed = self._samples.start if known is None else known.closed
            self._clusterings[key] = Clustering(self._problem, closed, piece.branches)
        ladder = Ladder(piece.widened(), self._clusterings[key])
        self._piece_lists.append(
            Lists(ladder, LimitTest(ladder.piece, self._samples.steps), self._room(piece))
        )
        return self._piece_lists[-1]

    def _room(self, piece: Piece) -> int:
        return _MOST_BYTES * len(piece.branches) // (len(piece.state) * self._splits)

    def _has_operations_left(self, state: States) -> bool:
        problem = self._problem
        opened = np.count_nonzero((state == OPEN) & problem.present)
        closed = np.count_nonzero((state == CLOSED) > problem.present)
        most_opened, most_closed = problem.most_opened_and_closed
        return bool(opened <= most_opened and closed <= most_closed)

    def _visit_choice(self, bound_kw: float, choice: Choice) -> None:
        if choice.product in self._replaced:
            return
        state = choice.visit(bound_kw, self._waiting, None)
        if state is None:
            return
        if self._samples.breaks_a_limit(state == CLOSED):
            self._refused += 1
            if self._refused == self._next_repair:  # a good plan may be near
                self._next_repair *= _REPAIR_GROWTH
                self._samples.improve(GridPlan(state == CLOSED))
            if self._refused >= self._busbars.get(choice.product, (None, math.inf))[1]:
                self._narrow_busbar(bound_kw, choice.product)
        else:
            has_climbed = len(choice.ranks) == 1
            rung = self._whole.rungs if has_climbed else _FIRST_RUNG_OF_A_PLAN
            self._waiting.add(bound_kw, _Plan(state.tobytes(), rung))

    def _narrow_busbar(self, bound_kw: float, product: Product) -> None:
        """Begin a product again, for the plans below the target, with a sharper test of limits."""
        (busbar, _), incumbent = self._busbars.pop(product), self._incumbent
        target_kw, floors_kw = incumbent.target, [trees.bound_kw(0) for trees in product.lists]
        spare_kw = (target_kw - product.least_kw) / product.share - sum(floors_kw)
        pieces = [
            (trees.lists.ladder, product.state[place], floor_kw + spare_kw)
            for trees, place, floor_kw in zip(product.lists, product.places, floors_kw, strict=True)
        ]
        try:
            ranges = busbar_ranges(
                busbar, pieces, list(self._samples.steps), incumbent.clock.stopped
            )
        except OutOfTime:
            return
        self._replaced.add(product)
        self._waiting.give_up(target_kw)
        if ranges is not None:
            lists = [
                Lists(
                    ladder,
                    LimitTest(ladder.piece, self._samples.steps, ranges),
                    self._room(ladder.piece),
                ).of(state)
                for ladder, state, _ in pieces
            ]
            again = replace(product, lists=lists)
            self._busbars[again] = busbar, self._refused * _REPAIR_GROWTH
            self._waiting.add(bound_kw, again.first())

    def _visit_plan(self, bound_kw: float, plan: _Plan) -> None:
        state = np.frombuffer(plan.state, np.int8).copy()
        key = self._circuit(closed := state == CLOSED)
        known_kw, rung = self._twins.get(key, (-math.inf, plan.rung))
        if known_kw > bound_kw:
            self._waiting.add(known_kw, plan)
        elif rung < self._whole.rungs:
            self._twins[key] = max(known_kw, self._whole.bound_kw(state, rung)), rung + 1
            self._waiting.add(max(bound_kw, self._twins[key][0]), plan)
        elif not self._samples.breaks_a_limit(closed):
            judged = self._samples.judge(GridPlan(closed))
            self._work += len(self._problem.weights) * len(closed)
            if judged.feasible and lies_below(judged.cost, bound_kw):
                raise CertificateError(
                    f"The clusters gave a plan the bound {bound_kw:.9g}, but it costs "
                    f"{judged.cost:.9g}. {DEFECT}"
                )
            if judged.cost < math.inf:
                self._twins[key] = judged.cost, rung
            elif not has_no_flow_within_limits(self._problem, judged):
                self._waiting.give_up(bound_kw)

    def _circuit(self, closed: Bools) -> bytes:
        """Equal for twins: plans that join the same buses by other ideal switches."""
        key = np.packbits(closed & ~self._ideal).tobytes()
        if not self._ideal.any():
            return key
        return key + islands(self._problem.grid, closed & self._ideal).astype(np.int32).tobytes()
