"""Proof of the least loss over a long profile, from bounds on the means of clusters of steps.

Every plan is in one waiting set until it is judged in every step, so the least bound among the sets
holds whenever the search stops. A set passes through three stages:

1. `_Substation`: the switches at the sources and busbars are decided one by one.
2. `Combination`: the network falls into pieces. One plan is taken from the ranking of each.
3. `_WholePlan`: a whole plan goes up the aggregation levels, and then gets the exact load flow.
"""

from __future__ import annotations

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from tiepoint.graph.states import CLOSED, FREE, OPEN, States, operation_limit
from tiepoint.heuristics.descent import nearest_radial
from tiepoint.methods.multiperiod.busbar_range import busbar_ranges
from tiepoint.methods.multiperiod.clustering import Clustering
from tiepoint.methods.multiperiod.draws import clustered_by_flows
from tiepoint.methods.multiperiod.levels import Levels
from tiepoint.methods.multiperiod.limits import LimitTest
from tiepoint.methods.multiperiod.pieces import NetworkPiece
from tiepoint.methods.multiperiod.ranking import Combination, OrderedSearch, Product, Rankings
from tiepoint.methods.multiperiod.samples import Samples
from tiepoint.methods.multiperiod.substation import (
    Busbar,
    split_at_busbars,
    substation_switches,
)
from tiepoint.methods.precheck import find_obstacle
from tiepoint.model.arrays import Floats
from tiepoint.model.errors import CertificateError
from tiepoint.model.plan import GridPlan
from tiepoint.search.clock import Clock, OutOfTime
from tiepoint.search.incumbent import DEFECT, GAP_STAYS, lies_below
from tiepoint.validation.enclosure import has_no_flow_within_limits

_MOST_WAITING = 500_000
_MOST_SPLITS = 40  # later states of the substation are searched whole
_FIRST_LEVEL_OF_A_PLAN = 2
_REPAIR_GROWTH = 8
_VISIT_WORK = 45


class _Substation(NamedTuple):
    state: States


class _WholePlan(NamedTuple):
    state: bytes
    level: int


class ClusterProof(OrderedSearch[_Substation | _WholePlan]):
    """For the loss, where a plan is no more than the state of the switches.

    The pieces of the n-th split may take an n-th of `most_bytes`. A busbar's range is narrowed
    once `patience` plans have broken a limit.
    """

    def __init__(
        self, samples: Samples, most_bytes: int = 300_000_000, patience: int = 3000
    ) -> None:
        super().__init__(_MOST_WAITING)
        self._samples, self._incumbent = samples, samples.incumbent
        self._problem = problem = samples.problem
        self._most_bytes, self._patience = most_bytes, patience
        whole, self._clock = NetworkPiece.whole(problem), samples.incumbent.clock
        self._levels = Levels(whole, samples.clustering, self._clock)
        # A limit on operations ties the pieces together.
        self._limit = None if problem.max_switching is None else operation_limit(problem)
        self._whole = Rankings(
            self._levels, LimitTest(whole, samples.critical.steps), most_bytes, self._limit
        )
        self._substation = substation_switches(problem)[: 0 if self._limit else None]
        self._pieces: list[Rankings] = []
        self._clusterings: dict[bytes, Clustering] = {}
        self._busbars: dict[Product, tuple[Busbar, int]] = {}  # with when to narrow its range
        self._replaced: set[Product] = set()
        self._splits, self._refused, self._next_repair = 0, 0, _REPAIR_GROWTH
        self._most_promising_kw = math.inf
        self._add_substation(-math.inf, whole.state.copy())
        self._report()

    def prove(self, budget: Clock) -> bool:
        """True once the solve is finished, or nothing more can be proved."""
        incumbent = self._incumbent
        incumbent.method = "clusters"
        while self.can_rise and not incumbent.finished and not budget.stopped():
            bound_kw, node = self._frontier.pop()
            budget.spend(_VISIT_WORK)
            if isinstance(node, _Substation):
                self._visit_substation(bound_kw, node.state)
            elif isinstance(node, Combination):
                self._visit_combination(bound_kw, node)
            else:
                self._visit_plan(bound_kw, node)
            self._report()
        if not (self.can_rise or incumbent.finished):
            incumbent.remark(f"The clusters of periods left too many plans undecided, {GAP_STAYS}")
        return incumbent.finished or not self.can_rise

    def _report(self) -> None:
        self._incumbent.prove(min(self.open_kw, self._incumbent.cost), "clusters")

    def _add_substation(self, bound_kw: float, state: States) -> None:
        self._push(max(bound_kw, self._levels.bound_kw(state, 1)), _Substation(state))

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
            self._push(bound_kw, self._product(state).first())

    def _is_blocked(self, state: States) -> bool:
        """Whether the precheck shows that every plan of the set breaks a limit."""
        critical = self._samples.critical.alone()
        lines = tuple(
            replace(line, closed=own == CLOSED, switchable=own == FREE)
            for line, own in zip(critical.network.branches, state.tolist(), strict=True)
        )
        locked = replace(critical, network=replace(critical.network, branches=lines))
        self._clock.spend(_VISIT_WORK * len(state))
        start = nearest_radial(locked)
        return start is not None and find_obstacle(locked, start) is not None

    def _product(self, state: States) -> Product:
        problem, self._splits = self._problem, self._splits + 1
        may_split = not self._limit and self._splits <= _MOST_SPLITS
        if (split := split_at_busbars(problem, state) if may_split else None) is None:
            return Product(state, [self._whole.of(state)], [slice(None)])
        product = Product(
            state,
            [self._rankings_of(one).of(state[one.branches]) for one in split.pieces],
            [one.branches for one in split.pieces],
            split.least_loss * problem.grid.base_kva,
            split.share,
        )
        if split.busbar is not None:
            self._busbars[product] = split.busbar, self._refused + self._patience
        return product

    def _rankings_of(self, piece: NetworkPiece) -> Rankings:
        """Several states of the substation may leave the same piece, which is then ranked once."""
        for rankings in self._pieces:
            if rankings.levels.piece.covers(piece):
                return rankings
        if (key := piece.branches.tobytes()) not in self._clusterings:
            known = self._incumbent.best
            closed = self._samples.start if known is None else known.closed
            self._clusterings[key] = clustered_by_flows(self._problem, closed, piece.branches)
        levels = Levels(piece.widened(), self._clusterings[key], self._clock)
        self._pieces.append(self._new_rankings(levels))
        return self._pieces[-1]

    def _new_rankings(self, levels: Levels, ranges: dict[int, Floats] | None = None) -> Rankings:
        piece = levels.piece
        most_bytes = self._most_bytes * len(piece.branches) // (len(piece.state) * self._splits)
        return Rankings(levels, LimitTest(piece, self._samples.critical.steps, ranges), most_bytes)

    def _visit_combination(self, bound_kw: float, node: Combination) -> None:
        if node.product in self._replaced or (state := self._combine(bound_kw, node, None)) is None:
            return
        if not self._samples.breaks_a_limit(state == CLOSED):
            level = self._levels.count if len(node.ranks) == 1 else _FIRST_LEVEL_OF_A_PLAN
            self._push(bound_kw, _WholePlan(state.tobytes(), level))
            return
        self._refused += 1
        if self._refused == self._next_repair:  # a good plan may be near
            self._next_repair *= _REPAIR_GROWTH
            self._samples.improve(GridPlan(state == CLOSED))
        if self._refused >= self._busbars.get(node.product, (None, math.inf))[1]:
            self._narrow_busbar(bound_kw, node.product)

    def _narrow_busbar(self, bound_kw: float, product: Product) -> None:
        """Begin a product again, for the plans below the target, with a sharper test of limits."""
        (busbar, _), target_kw = self._busbars.pop(product), self._incumbent.target
        floors_kw = [ranking.bound_kw(0) for ranking in product.rankings]
        spare_kw = (target_kw - product.least_kw) / product.share - sum(floors_kw)
        pieces = [
            (one.shared.levels, product.state[place], floor_kw + spare_kw)
            for one, place, floor_kw in zip(
                product.rankings, product.places, floors_kw, strict=True
            )
        ]
        try:
            ranges = busbar_ranges(busbar, pieces, list(self._samples.critical.steps))
        except OutOfTime:
            return
        self._replaced.add(product)
        self._give_up(target_kw)
        if ranges is not None:
            rankings = [self._new_rankings(levels, ranges).of(state) for levels, state, _ in pieces]
            again = replace(product, rankings=rankings)
            self._busbars[again] = busbar, self._refused * _REPAIR_GROWTH
            self._push(bound_kw, again.first())

    def _visit_plan(self, bound_kw: float, plan: _WholePlan) -> None:
        state = np.frombuffer(plan.state, np.int8).copy()
        if plan.level < self._levels.count:
            own_kw = self._levels.bound_kw(state, plan.level)
            self._push(max(bound_kw, own_kw), _WholePlan(plan.state, plan.level + 1))
            if own_kw < min(self._most_promising_kw, self._incumbent.target):
                self._most_promising_kw = own_kw  # judged out of turn, as it may lower the target
                self._samples.judge(GridPlan(state == CLOSED))
        elif not self._samples.breaks_a_limit(state == CLOSED):
            judged = self._samples.judge(GridPlan(state == CLOSED))
            if judged.feasible and lies_below(judged.cost, bound_kw):
                raise CertificateError(
                    f"The clusters gave a plan the bound {bound_kw:.9g}, but it costs "
                    f"{judged.cost:.9g}. {DEFECT}"
                )
            if judged.cost == math.inf and not has_no_flow_within_limits(self._problem, judged):
                self._give_up(bound_kw)
