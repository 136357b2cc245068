"""One model's dual, and the work on one node of its search."""

from __future__ import annotations

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np

from tiepoint.methods.lagrangian.arrays import Domain, Estimate, Point, V
from tiepoint.methods.lagrangian.assembly import Assembly
from tiepoint.methods.lagrangian.bound import Inner, bound_states
from tiepoint.methods.lagrangian.branching import choose_split, forbid_dear_states
from tiepoint.methods.lagrangian.domains import NONE, Propagation, narrow_domain
from tiepoint.methods.lagrangian.model import Equation, Model
from tiepoint.methods.lagrangian.newton import ascend
from tiepoint.methods.lagrangian.step import BARRIER
from tiepoint.methods.lagrangian.tangents import Folds, fold
from tiepoint.model.arrays import Bools, Complexes, Ints

_ATTEMPTS = 3  # where the estimate prunes a node, and the closed form does not


class Split(NamedTuple):
    """As from `choose_split`."""

    factor: int
    last_of_first: int
    first_gain: float
    second_gain: float
    mixed: float


class Dual(Assembly):
    """Costs count in `Periods.cost_kw`. By state: the branch that it opens, and its unit's site."""

    def __init__(self, model: Model) -> None:
        super().__init__(model)
        self.opened, self.site = np.array(model.opened), np.array(model.site)
        self._folds = Folds.of(self.nodes)
        self._is_tree = self.pieces.end > self.pieces.root
        for chosen in (self._is_tree & ~self.pieces.is_through, self.pieces.is_through):
            fold(self.nodes, self.pieces, self.terms, self._folds, chosen)
        pieces, states = len(self._is_tree), len(self.opened)
        self.domain = Domain(np.ones(states, np.bool_), *np.zeros((2, pieces, 3)))
        tangent, self.flows = np.zeros((2, pieces), np.complex128)
        at_point, least = np.zeros((2, states))
        self._estimate = Estimate(
            np.zeros((pieces, 3)), np.zeros(pieces), tangent, self.flows, at_point, least
        )
        self._work, self._scratch, self._inner = (
            self.workspace(),
            Propagation.of(self.layout),
            Inner.of(self.nodes),
        )
        self.least, self._moments = np.zeros(states), np.zeros((states, 3))
        self.learnt = self.splits()
        self._shared = self.nodes, self.pieces, self.terms, self.factors

    def start(self) -> Point:
        """No prices, and the typical voltages."""
        price, variable = np.zeros(len(self.order)), np.zeros(self.domain.low.shape)
        price[-1] = 1.0
        variable[self._is_tree, V] = self.nodes.v_typical[self.pieces.root[self._is_tree]]
        return Point(price, np.zeros(len(self.least)), variable)

    def restrict(self, allowed: Bools) -> bool:
        """Take up a node, whose states this may narrow. False if it has no plan."""
        self.domain = Domain(allowed, self.domain.low, self.domain.high)
        return narrow_domain(self.layout, self.ranges, self.domain, self._scratch)

    def bound(
        self, point: Point, cutoff: float, rise: float, accuracy: float, roughness: float = 0.0
    ) -> float:
        """Improve the point as `ascend` does, and return its `closed_form`."""
        target, bound, self._work.progress[BARRIER] = cutoff + accuracy, -math.inf, 0.0
        for _ in range(_ATTEMPTS):
            estimate = ascend(
                *self._shared,
                self._folds,
                self.domain,
                point,
                self._estimate,
                self._work,
                self.matrix,
                target,
                rise,
                accuracy,
                roughness,
            )
            bound = self.closed_form(point, self.flows)
            if bound >= cutoff or estimate < target or bound == -math.inf:
                break
            target = estimate + 2 * (cutoff - bound)
        return bound

    def named_prices(self, point: Point) -> dict[Equation, float]:
        """By equation, in the words of `Model`."""
        return dict(zip(self.model.prices, point.price[self.order[:-2]].tolist(), strict=True))

    def closed_form(self, point: Point, flows: Complexes) -> float:
        """The bound on the node at these prices. `least` then has that of each state."""
        return bound_states(*self._shared, self.domain, point, flows, self._inner, self.least)

    def split(self, point: Point, room: float) -> Split:
        """After `bound`: forbid the states that would raise it by `room`, and choose a split."""
        allowed = self.domain.allowed
        forbid_dear_states(self.factors, allowed, self.least, room)
        return Split(
            *choose_split(self.factors, self.learnt, self.terms.line, allowed, point, self._moments)
        )

    def settled(self) -> Bools:
        """After `restrict`: the states that are the last of their factors."""
        return np.asarray(
            self.domain.allowed & (self._scratch.states_left[self.layout.factor] == 1)
        )

    def beyond_operations(self) -> Bools:
        """The states that open or close too many switches, given the least of all others."""
        problem, factor = self.model.periods.problem, self.layout.factor
        beyond, starts = np.zeros(len(factor), np.bool_), self.state_start[:-1]
        if problem.max_switching is None:
            return beyond
        for changed, most in zip(self._changes, problem.most_opened_and_closed, strict=True):
            least = np.minimum.reduceat(np.where(self.domain.allowed, changed, len(factor)), starts)
            beyond |= least.sum() - least[factor] + changed > most
        return beyond

    @cached_property
    def _changes(self) -> tuple[Ints, Ints]:
        """By state, the switches of its link that it opens, and those that it closes."""
        present, ties = (
            self.model.periods.problem.present,
            np.zeros(len(self.state_start), np.int64),
        )
        for at, link in enumerate(self.model.graph.links):
            ties[at] = np.count_nonzero(~present[list(link.branches)])
        is_open, was_closed = self.opened != NONE, present[self.opened]
        return 1 * (is_open & was_closed), ties[self.layout.factor] - (is_open & ~was_closed)

    def likeliest(self, point: Point) -> Bools:
        """Each factor's allowed state of greatest share."""
        order = np.lexsort((-point.share * self.domain.allowed, self.layout.factor))
        chosen = np.zeros(len(order), np.bool_)
        chosen[order[self.state_start[:-1]]] = True
        return chosen

    def units_at(self, point: Point) -> Complexes:
        """By kind and bus, the power of the new units in the mixture."""
        power = np.zeros(self.model.periods.size_high.shape, np.complex128)
        for piece, kind, bus, part in self.model.sizes:
            power[kind, bus] += (
                part * point.share[self.layout.state[piece]] * point.variable[piece, V]
            )
        return power

    def states_of_plan(self, closed: Bools, parent_branch: Ints) -> Bools:
        """Those that a radial plan takes, given the branch that feeds each bus."""
        feeds, junctions = self.layout.feeds, np.array(self.model.graph.junctions)
        is_used = (feeds == NONE) | (parent_branch[junctions[feeds]] == self.model.last_branch)
        return np.asarray(is_used & ((self.opened == NONE) | ~closed[self.opened]))

    def states_of_sites(self, sets: Ints) -> Ints:
        """For each unit of each set, the state in which it stands there."""
        states, at_site = (
            np.flatnonzero(self.site != NONE),
            np.zeros((sets.shape[1], len(self.model.periods.dead_ends)), np.int64),
        )
        at_site[self.layout.factor[states] - self.learnt.links, self.site[states]] = states
        return at_site[np.arange(sets.shape[1]), sets]
