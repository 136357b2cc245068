"""What the slack leaves open of each branch's flow, and so which branches can still open.

The slack holds a plan's flows within an ellipsoid around the Ohmic flow f*. A branch can open only
if a flow of zero lies inside, and a set of sites is left only if each loop has such a branch.
The letters are those of docs/methods/dg.md.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from tiepoint.graph.spanning import Loops
from tiepoint.graph.states import FREE, States
from tiepoint.jit.compiling import kernel
from tiepoint.methods.dg.meshes.data import Sizes
from tiepoint.methods.dg.meshes.ohmic import Ohmic
from tiepoint.methods.dg.meshes.slack import SiteSets, fill_curvature
from tiepoint.methods.dg.quadratic import factorise, ridge_of
from tiepoint.model.arrays import Bools, Floats, Ints

_MOST_LOOPS = 62  # that are checked, each as a bit of an integer


class Flows(NamedTuple):
    """Over all the sets that are left. The first four are by period, part and branch."""

    low: Floats
    high: Floats
    least_best: Floats  # the range of f*
    most_best: Floats
    score: Floats  # by branch: roughly the work left if it opens; 0 if it cannot


class _Workspace(NamedTuple):
    """One set's figures. The first three are by period, part and branch; the rest by branch."""

    best: Floats  # f*
    low: Floats
    high: Floats
    distance: Floats  # the sum of y² / M over the parts that the sizes move
    freedom: Floats  # 1 + the sum of m / M over those
    by_size: Floats  # m
    column: Floats
    across: Floats  # by variable too: h, divided by the factor of the curvature


@kernel
def sift(
    sizes: Sizes,
    state: States,
    loops: Loops,
    mesh: Ohmic,
    surplus: float,
    sets: SiteSets,
    left: Ints,
    flows: Flows,
) -> int:
    """Move to the front of `left` the sets that may have a plan, and return how many there are.

    They must have been sized. `surplus` is η, the root of the energy that `solve_mesh` returns.
    """
    periods, branches, size = len(sizes.duration), len(state), len(sizes.unit)
    moved, score, mask, every_loop = sizes.moved, flows.score, np.zeros(branches, np.int64), 0
    for loop in range(min(len(loops.first) - 1, _MOST_LOOPS)):
        every_loop |= 1 << loop
        for arc in loops.arcs[loops.first[loop] : loops.first[loop + 1]]:
            mask[arc >> 1] |= 1 << loop
    give, stiff, fixed_cost = _begin(sizes.duration, state, moved, mesh, flows)
    ranges, rows = np.empty((3, periods, 2, branches)), np.empty((4 + size, branches))
    own = _Workspace(ranges[0], ranges[1], ranges[2], rows[0], rows[1], rows[2], rows[3], rows[4:])
    factor, spare = np.empty((size, size)), np.empty(branches)
    kept, widest = 0, 0.0
    for which in left:
        slack, slots, x = sets.slack[which], sets.slots[which], sets.x[which]
        fill_curvature(sizes, mesh, slots, factor)
        factorise(factor, ridge_of(factor), factor)
        own.distance[:], own.freedom[:] = 0.0, 1.0
        for t in range(periods):
            for part in range(2):
                if moved[t, part]:
                    _follow_sizes(sizes, mesh, t, part, slots, x, factor, own)
                    _bound_part(mesh, t, part, slack, surplus, give, stiff, own)
        openable = 0
        for e in range(branches):
            spare[e] = room = slack - fixed_cost[e] - own.distance[e] / own.freedom[e]
            openable |= 0 if room < 0 else mask[e]
        if openable == every_loop:
            left[kept], kept, widest = which, kept + 1, max(widest, slack)
            for e in range(branches):
                score[e] += 0.0 if spare[e] < 0 else spare[e] * spare[e] + 1e-300
            _unite(moved, own, flows)
    _bound_fixed_parts(moved, mesh, widest, give, flows)
    return kept


@kernel("inner")
def _begin(
    duration: Floats, state: States, moved: Bools, mesh: Ohmic, flows: Flows
) -> tuple[Floats, Floats, Floats]:
    """Empty `flows`. Returns M and 1 / M by period, and what opening costs in the fixed parts."""
    flow, fall, rise, compliance = mesh.flow, mesh.fall, mesh.rise, mesh.compliance
    give, stiff, cost = np.empty_like(compliance), np.empty_like(compliance), np.empty(len(state))
    for e in range(len(state)):
        flows.score[e] = 0.0
        cost[e] = 0.0 if state[e] == FREE and compliance[0, e] != 0 else math.inf
    for t in range(len(duration)):
        for e in range(len(state)):
            give[t, e] = abs(compliance[t, e]) / duration[t]
            stiff[t, e] = 1 / give[t, e] if give[t, e] > 0 else 0.0
        for part in range(2):
            for e in range(len(state)):
                flows.low[t, part, e] = flows.least_best[t, part, e] = math.inf
                flows.high[t, part, e] = flows.most_best[t, part, e] = -math.inf
            for e in range(0 if moved[t, part] else len(state)):
                best = flow[t, part, e]
                off = max(0.0, best - fall[t, part, e], -best - rise[t, part, e])
                cost[e] += off * off * stiff[t, e]
    return give, stiff, cost


@kernel("inlined")
def _follow_sizes(
    sizes: Sizes,
    mesh: Ohmic,
    t: int,
    part: int,
    slots: Ints,
    x: Floats,
    factor: Floats,
    own: _Workspace,
) -> None:
    """f* and m. Each loop does one thing, so that it vectorises."""
    branches = len(own.column)
    for e in range(branches):
        own.best[t, part, e], own.by_size[e] = mesh.flow[t, part, e], 0.0
    for k in range(len(x)):
        share, slot = sizes.injected[t, part, k], slots[k]
        given, pivot = share * x[k], 1 / factor[k, k]
        for e in range(branches):
            own.best[t, part, e] -= given * mesh.site_flow[t, slot, e]
        for e in range(branches):
            own.column[e] = share * mesh.site_flow[t, slot, e]
        for earlier in range(k):
            entry = factor[k, earlier]
            for e in range(branches):
                own.column[e] -= entry * own.across[earlier, e]
        for e in range(branches):
            own.across[k, e] = value = own.column[e] * pivot
            own.by_size[e] += value * value


@kernel("inlined")
def _bound_part(
    mesh: Ohmic,
    t: int,
    part: int,
    slack: float,
    surplus: float,
    give: Floats,
    stiff: Floats,
    own: _Workspace,
) -> None:
    """The range of each flow, and its share in the cost of opening."""
    for e in range(len(own.column)):
        by_size = own.by_size[e]
        shift = surplus * math.sqrt(by_size)
        least = own.best[t, part, e] - mesh.fall[t, part, e] - shift
        most = own.best[t, part, e] + mesh.rise[t, part, e] + shift
        off, radius = max(0.0, least, -most), math.sqrt(slack * (give[t, e] + by_size))
        own.distance[e] += off * off * stiff[t, e]
        own.freedom[e] += by_size * stiff[t, e]
        own.low[t, part, e], own.high[t, part, e] = least - radius, most + radius


@kernel("inlined")
def _unite(moved: Bools, own: _Workspace, flows: Flows) -> None:
    low, high, least_best, most_best = flows.low, flows.high, flows.least_best, flows.most_best
    for t in range(len(moved)):
        for part in range(2):
            branches = len(own.column) if moved[t, part] else 0
            for e in range(branches):
                least_best[t, part, e] = min(least_best[t, part, e], own.best[t, part, e])
                most_best[t, part, e] = max(most_best[t, part, e], own.best[t, part, e])
            for e in range(branches):
                low[t, part, e] = min(low[t, part, e], own.low[t, part, e])
                high[t, part, e] = max(high[t, part, e], own.high[t, part, e])


@kernel("lean")
def _bound_fixed_parts(moved: Bools, mesh: Ohmic, slack: float, give: Floats, flows: Flows) -> None:
    """The ranges of what no size moves are the same for every set, but for its slack."""
    for t in range(len(moved)):
        for part in range(2):
            for e in range(0 if moved[t, part] else give.shape[1]):
                best, radius = mesh.flow[t, part, e], math.sqrt(slack * give[t, e])
                flows.least_best[t, part, e] = flows.most_best[t, part, e] = best
                flows.low[t, part, e] = best - mesh.fall[t, part, e] - radius
                flows.high[t, part, e] = best + mesh.rise[t, part, e] + radius
