"""What the slack leaves open of each branch's flow, and so which branches can still open.

The slack holds a plan's flows within an ellipsoid around the Ohmic flow f*. A branch can open only
if a flow of zero lies inside, and a set of sites is left only if each loop has such a branch.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from tiepoint.model.arrays import Floats, Ints
from tiepoint.model.compiling import compiled
from tiepoint.search.dg_screening.meshes.data import FREE, Loads, Sizes
from tiepoint.search.dg_screening.meshes.loops import MASKED_LOOPS, Loops
from tiepoint.search.dg_screening.meshes.ohmic import Ohmic
from tiepoint.search.dg_screening.meshes.slack import curvature_of, factorise


class Flows(NamedTuple):
    """Over all the sets that are left. The first four are by period, P or Q, and branch."""

    low: Floats
    high: Floats
    least_best: Floats  # the range of f*
    most_best: Floats
    score: Floats  # by branch: roughly the work left if it opens; 0 if it cannot
    x: Floats  # by set, the sizes of f*
    slack: Floats  # by set


def empty_flows(periods: int, branches: int, sets: int, variables: int) -> Flows:
    """Room for `sift` to write in."""
    ranges = np.zeros((4, periods, 2, branches))
    return Flows._make([*ranges, np.zeros(branches), np.zeros((sets, variables)), np.zeros(sets)])


@compiled
def sift(
    loads: Loads,
    sizes: Sizes,
    state: Ints,
    loops: Loops,
    mesh: Ohmic,
    surplus: float,
    sets: Ints,
    left: Ints,
    flows: Flows,
) -> int:
    """Move to the front of `left` the sets that may have a plan, and return how many there are.

    `sets` holds slots of `mesh`. They must have been sized. `surplus` is from `solve_mesh`.
    """
    periods, branches, size = len(loads.weight), len(state), len(sizes.unit)
    base, fall, rise, site_flow = mesh.flow, mesh.fall, mesh.rise, mesh.site_flow
    low, high, least_best, most_best, score, xs, slacks = flows
    direction, unit, output, mask = sizes.direction, sizes.unit, loads.output, loops.mask
    moved, give = np.zeros((periods, 2), np.bool_), np.empty((periods, branches))
    stiff, fixed_cost = np.empty((periods, branches)), np.empty(branches)
    for e in range(branches):
        score[e], fixed_cost[e] = (
            0.0,
            0.0 if state[e] == FREE and mesh.compliance[0, e] != 0 else math.inf,
        )
    for t in range(periods):
        for e in range(branches):
            give[t, e] = abs(mesh.compliance[t, e]) / loads.weight[t]
            stiff[t, e] = 1 / give[t, e] if give[t, e] > 0 else 0.0
        for part in range(2):
            for k in range(size):
                moved[t, part] |= output[t] * direction[part, k] != 0
            for e in range(branches):
                low[t, part, e] = least_best[t, part, e] = math.inf
                high[t, part, e] = most_best[t, part, e] = -math.inf
            for e in range(0 if moved[t, part] else branches):
                off = max(
                    0.0, base[t, part, e] - fall[t, part, e], -base[t, part, e] - rise[t, part, e]
                )
                fixed_cost[e] += off * off * stiff[t, e]
    every_loop = (1 << min(len(loops.first) - 1, MASKED_LOOPS)) - 1
    factor, across = np.empty((size, size)), np.empty((size, branches))
    own, work = np.empty((periods, 2, 3, branches)), np.empty((4, branches))
    site_potential, site, weights = mesh.site_potential, mesh.site, loads.weight
    kept, widest = 0, 0.0
    for which in left:
        slack = slacks[which]
        curvature_of(weights, output, unit, direction, site_potential, site, sets, which, factor)
        factorise(factor)
        for e in range(branches):
            work[0, e], work[1, e] = 0.0, 1.0
        for t in range(periods):
            for part in range(2):
                if not moved[t, part]:
                    continue
                for e in range(branches):
                    own[t, part, 0, e], work[2, e] = base[t, part, e], 0.0
                for k in range(size):
                    share, slot, pivot = (
                        output[t] * direction[part, k],
                        sets[which, unit[k]],
                        1 / factor[k, k],
                    )
                    given = share * xs[which, k]
                    for e in range(branches):
                        own[t, part, 0, e] -= given * site_flow[t, slot, e]
                    for e in range(branches):
                        work[3, e] = share * site_flow[t, slot, e]
                    for earlier in range(k):
                        entry = factor[k, earlier]
                        for e in range(branches):
                            work[3, e] -= entry * across[earlier, e]
                    for e in range(branches):
                        across[k, e] = value = work[3, e] * pivot
                        work[2, e] += value * value
                for e in range(branches):
                    by_size = work[2, e]
                    shift, radius = (
                        surplus * math.sqrt(by_size),
                        math.sqrt(slack * (give[t, e] + by_size)),
                    )
                    least = own[t, part, 0, e] - fall[t, part, e] - shift
                    most = own[t, part, 0, e] + rise[t, part, e] + shift
                    off = max(0.0, least, -most)
                    work[0, e] += off * off * stiff[t, e]
                    work[1, e] += by_size * stiff[t, e]
                    own[t, part, 1, e], own[t, part, 2, e] = least - radius, most + radius
        openable = 0
        for e in range(branches):
            work[0, e] = room = slack - fixed_cost[e] - work[0, e] / work[1, e]
            openable |= 0 if room < 0 else mask[e]
        if openable != every_loop:
            continue
        left[kept], kept, widest = which, kept + 1, max(widest, slack)
        for e in range(branches):
            room = work[0, e]
            score[e] += 0.0 if room < 0 else room * room + 1e-300
        for t in range(periods):
            for part in range(2):
                for e in range(branches if moved[t, part] else 0):
                    least_best[t, part, e] = min(least_best[t, part, e], own[t, part, 0, e])
                    most_best[t, part, e] = max(most_best[t, part, e], own[t, part, 0, e])
                for e in range(branches if moved[t, part] else 0):
                    low[t, part, e] = min(low[t, part, e], own[t, part, 1, e])
                    high[t, part, e] = max(high[t, part, e], own[t, part, 2, e])
    for t in range(periods):
        for part in range(2):
            for e in range(0 if moved[t, part] else branches):
                best, radius = base[t, part, e], math.sqrt(widest * give[t, e])
                least_best[t, part, e] = most_best[t, part, e] = best
                low[t, part, e], high[t, part, e] = (
                    best - fall[t, part, e] - radius,
                    best + rise[t, part, e] + radius,
                )
    return kept
