"""A network, or a piece of it, with the means of clusters of steps as `prices.py` takes them."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from tiepoint.formulations.tightening.ceilings import series_ceiling
from tiepoint.graph.arcs import arcs_of, by_arc, subgraph
from tiepoint.graph.states import CLOSED, OPEN, States, allowed_states
from tiepoint.methods.multiperiod.clustering import cluster_means
from tiepoint.methods.multiperiod.draws import (
    Draws,
    held_voltages,
    limit_window,
    shunt_range,
    whole_range,
)
from tiepoint.methods.multiperiod.plan_sets import Subnetwork
from tiepoint.methods.multiperiod.prices import ClusterBlock
from tiepoint.model.arrays import Bools, Complexes, Floats, Ints
from tiepoint.model.grid import Grid, terminals
from tiepoint.model.problem import Problem

_BLOCK_WIDTH = 128
_ROUNDING, _ALIKE = 1e-10, 1e-7  # of a squared voltage


@dataclass(frozen=True, eq=False)
class NetworkPiece:
    """All is in the positions of the whole network. Only the `roots` join it to the rest.

    Its loss is that of its branches, and of any other open branch that hangs from its other buses.
    """

    problem: Problem
    state: States  # of every branch
    roots: Ints
    branches: Ints
    low: Floats  # by step and root: the range of v
    high: Floats

    @classmethod
    def whole(cls, problem: Problem) -> NetworkPiece:
        """Every branch, with the sources for roots."""
        sources = np.flatnonzero(problem.grid.source)
        held, state = held_voltages(problem, sources), allowed_states(problem)
        return cls(problem, state, sources, np.arange(len(state)), held, held)

    @cached_property
    def buses(self) -> Ints:
        """The roots first."""
        grid = self.problem.grid
        touched = np.append(grid.from_bus[self.branches], grid.to_bus[self.branches])
        return np.append(self.roots, np.setdiff1d(touched, self.roots))

    @cached_property
    def net(self) -> Subnetwork:
        """For compiled code."""
        grid, branches, buses = self.problem.grid, self.branches, self.buses
        arcs = subgraph(arcs_of(grid), buses, branches, np.arange(len(buses)) < len(self.roots))
        outside = self.state == OPEN
        outside[branches] = False
        hanging = end_shunts(grid, self.state, outside)
        hanging[self.roots] = 0
        rated_l = series_ceiling(grid, np.sqrt(limit_window(grid)[1]), np.inf)[branches] ** 2
        return Subnetwork(
            arcs,
            len(self.roots),
            (grid.shunt + hanging)[buses],
            hanging.real[buses],
            self._most_l(),
            by_arc(rated_l, rated_l / grid.ratio[branches] ** 2),
            np.argsort(grid.z.real[branches], kind="stable"),
        )

    @cached_property
    def losses_only_add(self) -> bool:
        """Whether no branch that can be closed has a negative r or x."""
        return bool(np.all(self._z.real >= 0) and np.all(self._z.imag >= 0))

    def widened(self) -> NetworkPiece:
        """With a margin at the roots for what rounding makes of the same voltages."""
        return replace(self, low=self.low - _ROUNDING, high=self.high + _ROUNDING)

    def covers(self, other: NetworkPiece) -> bool:
        """Whether its bounds hold for the other piece of the problem too, and are as tight."""
        if not (
            np.array_equal(self.roots, other.roots)
            and np.array_equal(self.branches, other.branches)
            and np.array_equal(self.state[self.branches], other.state[other.branches])
            and np.array_equal(self.net.bus_shunt, other.net.bus_shunt)
        ):
            return False
        margins = (other.low - self.low, self.high - other.high)
        return all(0 <= margin.min() <= margin.max() < _ALIKE for margin in margins)

    def blocks(self, labels: Ints) -> Iterator[ClusterBlock]:
        """`labels` gives each step's cluster. Any labels give a valid bound."""
        series, draws = self.problem.profile.series, self._draws
        weights, averaging = cluster_means(labels, self.problem.weights)
        means, low, high = (averaging @ values for values in (series, self.low, self.high))
        spreads = averaging @ abs(series - means[labels]) if draws.has_error else 0 * means
        lasting = np.flatnonzero(weights)
        for first in range(0, len(lasting), _BLOCK_WIDTH):
            some = lasting[first : first + _BLOCK_WIDTH]
            yield self._block(*(values[some] for values in (weights, means, spreads, low, high)))

    def steps(self, steps: Ints, low: Floats, high: Floats) -> ClusterBlock:
        """Each of these steps as a cluster, with these ranges of v at the roots."""
        rows = self.problem.profile.series[steps]
        return self._block(np.ones(len(steps)), rows, 0 * rows, low, high)

    def _block(
        self, weights: Floats, means: Floats, spreads: Floats, low: Floats, high: Floats
    ) -> ClusterBlock:
        planes, error = self._draws.planes(means), self._draws.error(means, spreads)
        floors = np.repeat(self._window[0, :, np.newaxis], len(weights), axis=1)
        ceilings = np.minimum.outer(self._window[1], self._top(planes, error, high))
        floors[: len(self.roots)], ceilings[: len(self.roots)] = low.T, high.T
        return ClusterBlock(
            weights, planes, error, floors, ceilings, ceilings @ weights / weights.sum()
        )

    def _top(self, planes: Floats, error: Floats, at_roots: Floats) -> Floats:
        """By cluster, a ceiling on every mean v: as if all that is fed in passed every branch."""
        if not self.losses_only_add:
            return np.full(len(at_roots), np.inf)
        least = whole_range(planes, error, self._shunts, self._window)[0, :, len(self.roots) :]
        fed_in = np.maximum(-least, 0).sum(axis=1)
        rise = 2 * (self._z.real.sum() * fed_in[0] + self._z.imag.sum() * fed_in[1])
        return np.asarray(self._taps * (at_roots.max(axis=1) + self._taps * rise))

    def _most_l(self) -> float:
        """Kirchhoff's current law, with every bus at its peak and at its lowest voltage."""
        series, draws, fed = self.problem.profile.series, self._draws, slice(len(self.roots), None)
        peaks = np.maximum(series.max(axis=0), -series.min(axis=0))
        s, y = (abs(draws.linear) @ peaks).reshape(2, 2, -1)
        error = (draws.by_size @ peaks).reshape(2, -1)
        most = np.hypot(*(s + y * self._window[1] + error + abs(self._shunts).max(axis=0)))[fed]
        if not self._window[0, fed].all():
            return np.inf
        return self._taps * float(np.sum(most / np.sqrt(self._window[0, fed]))) ** 2

    @cached_property
    def _z(self) -> Complexes:
        return np.asarray(self.problem.grid.z[self.branches[self.state[self.branches] != OPEN]])

    @cached_property
    def _taps(self) -> float:
        """The most by which taps can multiply a squared voltage or current."""
        tap = self.problem.grid.ratio[self.branches] ** 2
        return float(np.prod(np.maximum(tap, 1 / tap)))

    @cached_property
    def _draws(self) -> Draws:
        return Draws.of(self.problem).at(self.buses)

    @cached_property
    def _window(self) -> Floats:
        return limit_window(self.problem.grid)[:, self.buses]

    @cached_property
    def _shunts(self) -> Floats:
        drawn = shunt_range(self.problem.grid, self.state == CLOSED, self.state != OPEN)
        return drawn[..., self.buses]


def end_shunts(grid: Grid, state: States, chosen: Bools) -> Complexes:
    """By bus, what the shunts of the chosen branches draw at 1 pu. None of them may be free."""
    ends, drawn = terminals(grid), np.zeros_like(grid.shunt)
    y = np.where(state == CLOSED, ends.y_closed, ends.y_open)
    np.add.at(drawn, ends.bus[:, chosen], y[:, chosen].conj())
    return drawn
