"""Switching together with new units: a tree for each group of neighbouring sets of sites."""

from __future__ import annotations

import math

import numpy as np

from tiepoint.graph.topology import trace
from tiepoint.methods.lagrangian.limits import PricedLimits
from tiepoint.methods.lagrangian.periods import Periods, periods_of
from tiepoint.methods.lagrangian.tree import DualTree
from tiepoint.model.arrays import Bools, Floats, Ints
from tiepoint.search.incumbent import Incumbent

_NODES_A_REFIT, _NODES_A_MODEL = 200, 30  # building a model takes as long as so many nodes


class SiteSearch:
    """No plan at these sets costs less than `bound_kw`, but for those that `step` has returned.

    `known_kw` is a bound for each set.
    """

    def __init__(self, incumbent: Incumbent, sets: Ints, known_kw: Floats) -> None:
        self._incumbent, self._periods = incumbent, periods_of(incumbent, incumbent.problem)
        self._limits, self._fitted_to = PricedLimits(self._periods), incumbent.best
        self._groups = _groups(self._periods, sets, known_kw)[::-1]
        self._count = len(self._groups)
        self._tree: DualTree | None = None
        self._known_kw, self._fitted_at = math.inf, 0
        self._suggested: set[bytes] = set()

    @property
    def bound_kw(self) -> float:
        """Infinite once the search has ended."""
        waiting_kw = self._groups[-1][0] if self._groups else math.inf
        return min(waiting_kw, max(self._known_kw, self._tree.bound_kw) if self._tree else math.inf)

    @property
    def share_left(self) -> float:
        """Of the groups. The later ones are much the quicker."""
        return len(self._groups) / max(1, self._count)

    def step(self, cutoff_kw: float) -> tuple[Bools, Ints] | None:
        """Visit one node. Returns a tree with its sets, if they are to be sized."""
        if self._tree is None or self._tree.bound_kw >= cutoff_kw:
            self._known_kw, sets = self._groups.pop()
            self._tree = DualTree(self._periods, self._limits, self._incumbent.settings.gap, sets)
            self._suggested, self._fitted_at = set(), 0
            self._incumbent.clock.spend(_NODES_A_MODEL * self._tree.node_work)
        tree = self._tree
        if (
            self._incumbent.best is not self._fitted_to
            and tree.visited > self._fitted_at + _NODES_A_REFIT
        ):
            self._refit()
        self._incumbent.clock.spend(tree.node_work)
        leaf, problem = tree.step(cutoff_kw), self._periods.problem
        if leaf is None or not trace(problem.grid, leaf.closed).radial:
            return None
        if problem.switching_excess(leaf.closed):  # the sizing knows nothing of that limit
            return None
        if not leaf.is_final and leaf.closed.tobytes() in self._suggested:
            return None
        self._suggested.add(leaf.closed.tobytes())
        if self._limits.learn(problem.with_units(leaf.closed, leaf.units)):
            self._refit()
        return leaf.closed, leaf.sets

    def _refit(self) -> None:
        self._periods = periods_of(self._incumbent, self._periods.problem, self._periods)
        self._fitted_to = self._incumbent.best
        if self._tree is not None:
            self._tree.refit(self._periods)
            self._fitted_at = self._tree.visited


def _groups(periods: Periods, sets: Ints, known_kw: Floats) -> list[tuple[float, Ints]]:
    """The sets whose units are in the same regions, each group with its bound, the least first."""
    region, size, count = np.zeros(len(periods.tree.parent), np.int64), 0, 0
    most = 2 * sets.shape[1] + 2  # the more units, the more sets a larger region gathers
    for bus in periods.tree.order.tolist():
        if size == most or region[periods.tree.parent[bus]] != count:
            size, count = 0, count + 1
        region[bus], size = count, size + 1
    kind = np.repeat(
        np.arange(len(periods.problem.kinds)), [k.count for k in periods.problem.kinds]
    )
    sets = np.take_along_axis(sets, np.argsort(kind * (count + 1) + region[sets], axis=1), axis=1)
    group = np.unique(region[sets], axis=0, return_inverse=True)[1].ravel()
    order = np.lexsort((known_kw, group))
    members = np.split(order, np.flatnonzero(np.diff(group[order])) + 1) if len(sets) else []
    members.sort(key=lambda rows: (known_kw[rows[0]], -len(rows)))
    return [(float(known_kw[rows[0]]), sets[rows]) for rows in members]
