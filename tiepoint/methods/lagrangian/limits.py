"""Limits on the path of a through state. One gets a price only once a plan has broken it.

All other limits narrow the ranges in `domains.py`.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from tiepoint.graph.topology import Tree, trace
from tiepoint.methods.lagrangian.forest import LinkTrees, Run
from tiepoint.methods.lagrangian.periods import Periods
from tiepoint.model.arrays import Bools, Floats
from tiepoint.model.plan import GridPlan
from tiepoint.model.tolerances import LIMIT_SLACK
from tiepoint.validation.flows import beyond_limits, branch_flows
from tiepoint.validation.sweep import load_flow

VMIN, VMAX, RATING_FAR, RATING_NEAR = range(4)


class Limit(NamedTuple):
    """`by_l l + by_s · S + by_v v` at a node is at most 1, and falls short by at most `most_slack`.

    A limit on v alone has the end of that node's range in place of the 1.
    """

    node: int
    kind: int
    by_l: float = 0.0
    by_s: complex = 0j
    by_v: float = 0.0
    most_slack: float = 1.5


def supply_limit(node: int, v: float, capacity: float) -> Limit:
    """A source's capacity, on the ideal branch that supplies it."""
    return Limit(node, RATING_FAR, v / (capacity + 1e-9) ** 2)


class PricedLimits:
    """By period, the buses and branches whose limits have been broken."""

    def __init__(self, periods: Periods) -> None:
        self._periods, grid, count = periods, periods.problem.grid, len(periods.weight)
        self._low, self._high = np.zeros((2, count, len(grid.source)), np.bool_)
        self._rating = np.zeros((count, len(grid.z)), np.bool_)
        self.count = 0

    def learn(self, plan: GridPlan) -> bool:
        """Add the limits that a radial plan breaks. False if none is new."""
        problem, before = self._periods.problem, self.count
        tree = trace(problem.grid, plan.closed)
        for period, grid in enumerate(problem.grids_of(plan)):
            if (state := load_flow(grid, plan.closed, tree)).solved:
                beyond = beyond_limits(grid, state, branch_flows(grid, plan.closed, tree, state))
                for broken, excess in zip((self._low, self._high), beyond, strict=False):
                    broken[period] |= _peaks(tree, excess)
                overload = np.where(tree.parent_branch >= 0, beyond[2][tree.parent_branch], -1)
                self._rating[period, tree.parent_branch[_peaks(tree, overload)]] = True
        self.count = int(self._low.sum() + self._high.sum() + self._rating.sum())
        return self.count > before

    def price_all(self) -> None:
        """Every limit that there is."""
        self._low[:] = self._high[:] = True
        self._rating[:] = np.isfinite(self._periods.problem.grid.imax)
        self.count = self._low.size + self._high.size + int(self._rating.sum())

    def on(self, period: int, forest: LinkTrees, run: Run) -> list[Limit]:
        """Those of one through state. The limits in a dead end become one on its bus's v."""
        if not self.count:
            return []
        periods, limits, ends = self._periods, [], [*run.path[2:], run.path[-1] + 1]
        for node, end, branch in zip(run.path[1:], ends, run.branches, strict=True):
            buses, dead_ends = forest.bus[node:end], forest.branch[node + 1 : end]
            width = periods.v_high[period, buses[0]] - periods.v_low[period, buses[0]] + 0.01
            if self._rating[period, branch]:
                limits += self._ratings(node, branch, buses[0])
            if self._low[period, buses].any() or self._rating[period, dead_ends].any():
                limits.append(Limit(node, VMIN, by_v=-1.0, most_slack=width))
            if self._high[period, buses].any():
                limits.append(Limit(node, VMAX, by_v=1.0, most_slack=width))
        return limits

    def _ratings(self, node: int, branch: int, bus: int) -> list[Limit]:
        """The squared current at each terminal, from the series current and that end's shunt."""
        grid, ends = self._periods.problem.grid, self._periods.ends
        side = int(grid.to_bus[branch] == bus)
        tap = float(grid.ratio[branch]) ** 2
        z, gain = (
            (complex(grid.z[branch]), 1 / tap) if side else (complex(grid.z[branch]) * tap, tap)
        )
        far, near = (
            complex(ends.y_closed[side, branch]),
            complex(ends.y_closed[1 - side, branch]) / gain,
        )
        most_far, most_near = (ends.imax[[side, 1 - side], branch] * (1 + LIMIT_SLACK)) ** 2
        limits = [
            Limit(
                node,
                RATING_FAR,
                1 / most_far,
                -2 * far.conjugate() / most_far,
                abs(far) ** 2 / most_far,
            )
        ]
        if far or near or most_near != gain * most_far:
            # The near current is (1 + near z) I + near V, referred to the far bus.
            of_i, scale = 1 + near * z, gain / most_near
            by_s = 2 * of_i * near.conjugate()
            limits.append(
                Limit(
                    node, RATING_NEAR, scale * abs(of_i) ** 2, scale * by_s, scale * abs(near) ** 2
                )
            )
        return limits


def _peaks(tree: Tree, excess: Floats) -> Bools:
    """The buses beyond a limit, where no neighbour is further beyond it."""
    fed, around = np.flatnonzero(tree.parent >= 0), np.zeros(len(excess))
    around[fed] = excess[tree.parent[fed]].clip(0)
    np.maximum.at(around, tree.parent[fed], excess[fed])
    return np.asarray((excess > 0) & (excess >= around))
