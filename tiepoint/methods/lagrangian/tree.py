"""Branch and bound on one model's dual: from the node of least bound, a dive."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from tiepoint.graph.links import folded_graph
from tiepoint.graph.topology import trace
from tiepoint.methods.lagrangian.arrays import Point
from tiepoint.methods.lagrangian.domains import NONE
from tiepoint.methods.lagrangian.dual import Dual, Split
from tiepoint.methods.lagrangian.limits import PricedLimits
from tiepoint.methods.lagrangian.model import Equation, Model
from tiepoint.methods.lagrangian.periods import Periods
from tiepoint.model.arrays import Bools, Complexes, Ints
from tiepoint.search.frontier import Frontier

NO_SITES = np.zeros((1, 0), np.int64)
_MOST_RISE = 0.3  # of the cost, that a node's bound is expected to rise by
_ACCURACY = 0.02  # of the gap
_ROUGHNESS = 0.05  # of the cost: enough to split a node that is far from being pruned
_UNMIXED = 2e-5  # of the cost: a solution whose mixtures gain less is as good as a plan
_MOST_GAIN = 5.0  # times its estimate, that one split teaches
_MOST_BYTES = 300e6  # of the waiting nodes. Beyond that they are taken depth first


class Leaf(NamedTuple):
    """A plan's switches, and its sets of sites. If it `is_final`, the search has let go of it."""

    closed: Bools
    sets: Ints
    units: Complexes  # as the relaxation sizes them
    bound_kw: float
    is_final: bool


class Visit(NamedTuple):
    """What a node's bound rests on. The states are those before `domains.py` narrowed them."""

    allowed: Bools
    prices: dict[Equation, float]
    point: Point  # its mixture and the flows only suggest the prices inside each piece
    flows: Complexes
    bound_kw: float


class _Node(NamedTuple):
    allowed: Bools
    start: Point | None = None  # the parent's
    edition: int = 0  # of the prices in `start`
    origin: tuple[int, int, float] | None = None  # the factor that was split, side, expected gain


class DualTree:
    """No plan costs less than `bound_kw` or the least cutoff, but for the final leaves.

    Each row of `sets` has a bus for each new unit. The plans are those with their units at one row.
    """

    def __init__(
        self, periods: Periods, limits: PricedLimits, gap: float, sets: Ints = NO_SITES
    ) -> None:
        self._limits, self._accuracy, self._sets = limits, _ACCURACY * gap, sets
        self._regions = [periods.along_feeders(np.unique(sites)) for sites in sets.T]
        foldable = periods.foldable.copy()
        foldable[sets] = False
        self._graph = folded_graph(periods.problem, periods.blocks, foldable)
        self._edition, self._prices = 0, (periods.cost_kw, limits.count)
        self.dual = Dual(Model(periods, self._graph, limits, self._regions))
        self._set_states = self.dual.states_of_sites(sets)
        most = _MOST_BYTES / sum(array.nbytes for array in self.dual.start())
        self._frontier = Frontier[_Node](most)  # in kW
        self._frontier.push(-math.inf, _Node(np.ones(len(self.dual.opened), np.bool_)))
        self._no_goods = np.zeros((0, len(self.dual.opened)), np.bool_)
        self.visited = 0
        self.on_visit: Callable[[Visit], None] | None = None

    @property
    def periods(self) -> Periods:
        """Those of the present model."""
        return self.dual.model.periods

    @property
    def bound_kw(self) -> float:
        """Infinite once the search has ended."""
        return self._frontier.bound

    @property
    def node_work(self) -> float:
        """About what a step takes."""
        return 100.0 + len(self.dual.opened) * len(self.periods.problem.grids) ** 2

    def refit(self, periods: Periods) -> None:
        """Go on with other tangents and ranges, and with the limits that have got a price since."""
        learnt = self.dual.learnt
        self.dual = Dual(Model(periods, self._graph, self._limits, self._regions))
        self.dual.learnt.gains[:], self.dual.learnt.trials[:] = learnt.gains, learnt.trials
        self._edition += self._prices != (prices := (periods.cost_kw, self._limits.count))
        self._prices = prices

    def exclude(self, opened: Bools) -> None:
        """Take out every plan that opens all these branches."""
        states = (self.dual.opened != NONE) & opened[self.dual.opened]
        self._no_goods = np.vstack([self._no_goods, states])

    def bound_of_kw(self, closed: Bools) -> float:
        """The dual's own value of one radial plan, with the sizes of any new units left free."""
        allowed = self.dual.states_of_plan(
            closed, trace(self.periods.problem.grid, closed).parent_branch
        )
        if not self.dual.restrict(allowed):
            return math.inf
        bound = self.dual.bound(self.dual.start(), math.inf, _MOST_RISE, 0.1 * self._accuracy)
        return bound * self.periods.cost_kw

    def step(self, cutoff_kw: float) -> Leaf | None:
        """Visit one node."""
        dual, cutoff = self.dual, min(cutoff_kw / self.periods.cost_kw, self.periods.most_cost)
        inherited_kw, node = self._frontier.pop()
        inherited, allowed = inherited_kw / self.periods.cost_kw, node.allowed.copy()
        if inherited >= cutoff or not self._restrict(allowed):
            return None
        self.visited += 1
        if node.start is None or node.edition != self._edition:
            point, rise = dual.start(), 1.0
        else:
            point = Point(*map(np.copy, node.start))
            rise = min(max(cutoff - inherited, self._accuracy), _MOST_RISE)
        own = dual.bound(point, cutoff, rise, self._accuracy, _ROUGHNESS)
        bound = max(own, inherited)
        if self.on_visit is not None:
            prices, own_kw = dual.named_prices(point), own * self.periods.cost_kw
            self.on_visit(Visit(node.allowed, prices, point, dual.flows.copy(), own_kw))
        if node.origin and inherited > -math.inf:
            factor, side, expected = node.origin
            gain = (min(bound, cutoff) - inherited) / expected
            dual.learnt.gains[factor, side] += min(gain, _MOST_GAIN)
            dual.learnt.trials[factor, side] += 1
        if bound >= cutoff:
            return None
        split = dual.split(point, cutoff - own)
        if split.factor == NONE:
            return self._leaf(allowed, point, bound, True)
        start = point if own >= bound - _MOST_RISE else None  # else the steps went astray
        self._branch(bound * self.periods.cost_kw, _Node(allowed, start, self._edition), split)
        if split.mixed < _UNMIXED:
            return self._leaf(dual.likeliest(point), point, bound, False)
        return None

    def _restrict(self, allowed: Bools) -> bool:
        """Forbid what no set of sites has, what a no-good leaves, and surplus operations."""
        if len(self._sets) > 1:
            is_left = np.zeros(len(allowed), np.bool_)
            is_left[self._set_states[allowed[self._set_states].all(axis=1)]] = True
            allowed &= is_left | (self.dual.site == NONE)
        while self.dual.restrict(allowed):
            if not len(self._no_goods) and self.periods.problem.max_switching is None:
                return True
            missing = self._no_goods & ~self.dual.settled()
            if not (count := missing.sum(axis=1)).all():
                break
            forbidden = missing[count == 1].any(axis=0) | self.dual.beyond_operations()
            if not (forbidden & allowed).any():
                return True
            allowed &= ~forbidden
        return False

    def _branch(self, bound_kw: float, node: _Node, split: Split) -> None:
        start, end = self.dual.state_start[split.factor : split.factor + 2].tolist()
        first, second = node.allowed.copy(), node.allowed.copy()
        first[split.last_of_first + 1 : end] = second[start : split.last_of_first + 1] = False
        children = [
            node._replace(allowed=first, origin=(split.factor, 0, split.first_gain)),
            node._replace(allowed=second, origin=(split.factor, 1, split.second_gain)),
        ]
        likelier, other = children if split.first_gain <= split.second_gain else children[::-1]
        self._frontier.push(bound_kw, other, dive=self._frontier.is_diving)
        self._frontier.push(bound_kw, likelier, dive=True)

    def _leaf(self, chosen: Bools, point: Point, bound: float, is_final: bool) -> Leaf:
        closed, opened = self.periods.problem.usable.copy(), self.dual.opened[chosen]
        closed[opened[opened != NONE]] = False
        sets = self._sets[self.dual.domain.allowed[self._set_states].all(axis=1)]
        return Leaf(closed, sets, self.dual.units_at(point), bound * self.periods.cost_kw, is_final)
