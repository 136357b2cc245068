"""The least energy of a resistive network, for every set of DG sites."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from tiepoint.graph.topology import Tree
from tiepoint.jit.compiling import kernel
from tiepoint.methods.dg.quadratic import dot, least_step
from tiepoint.model.arrays import Bools, Floats, Ints
from tiepoint.model.grid import Grid

# Added to the diagonal, as a share of its largest entry, so that zero resistance needs no case.
_RIDGE = 1e-9
_TINY = 1e-300  # for a set of which no site acts


class Relief(NamedTuple):
    """The parts of the energy that DG lowers. A site is a kind with one of its candidate buses.

    With injections g at the sites, a part is `energy - 2 potential'g + g' resistance g`, the cost
    of g included. At a site that `acts` with 0 on a part, the potential and resistance are 0 too.
    """

    resistance: Floats
    potential: Floats
    energy: Floats
    acts: Floats
    dg_each: Floats  # by part and site
    dg_total: Floats
    draw_total: Floats
    first: Ints  # by unit, the first and the last site that it can have in a set
    last: Ints
    settled: Ints  # by part, the last unit that acts on it
    floor: Floats  # by part, an energy that no set is below


@kernel
def resistance_matrix(
    grid: Grid, tree: Tree, closed: Bools, resistance: Floats, grounded: Ints
) -> Floats:
    """The inverse of the Laplacian with weights 1 / r, grounded at the sources and `grounded`.

    It is built from the paths of a spanning tree, one link at a time, so r may be zero.
    """
    buses = len(grid.source)
    matrix, linked = np.zeros((buses, buses)), closed.copy()
    largest = 0.0
    for position in range(buses):
        bus = tree.order[position]
        parent = tree.parent[bus]
        if parent >= 0:
            for earlier in range(position):
                other = tree.order[earlier]
                matrix[bus, other] = matrix[parent, other]
                matrix[other, bus] = matrix[parent, other]
            matrix[bus, bus] = matrix[parent, parent] + resistance[tree.parent_branch[bus]]
            linked[tree.parent_branch[bus]] = False
            largest = max(largest, matrix[bus, bus])
    for branch in range(len(linked)):
        if linked[branch]:
            _link(matrix, grid.from_bus[branch], grid.to_bus[branch], resistance[branch], largest)
    for bus in grounded:
        _link(matrix, bus, tree.order[0], 0.0, largest)
    return matrix


@kernel
def _link(matrix: Floats, one: int, other: int, resistance: float, largest: float) -> None:
    across = np.empty(len(matrix))
    for bus in range(len(matrix)):
        across[bus] = matrix[one, bus] - matrix[other, bus]
    loop = resistance + across[one] - across[other]
    if loop > 1e-13 * largest:  # else the two ends are as good as one bus already
        for row in range(len(matrix)):
            factor = across[row] / loop
            for column in range(len(matrix)):
                matrix[row, column] -= factor * across[column]


@kernel
def least_energies(
    relief: Relief, cursor: Ints, least: float, below: float, kept: Ints, most_sets: int
) -> tuple[float, int, bool]:
    """Go through the sets of sites in lexical order from `cursor`, which is advanced.

    Returns `least` lowered to the least energy seen, how many sets that may be under `below`
    were put in `kept`, and whether the last set was reached. For sites with resistance R and
    potential p, the least over every g with sum(g) <= total is

        energy - p'R⁻¹p + max(0, 1'R⁻¹p - total)² / 1'R⁻¹1,

    and Cholesky's factor of R grows by one column a site, so a set takes constant time. Where
    the first units settle some parts, and leave no room for the other floors, the rest is skipped.
    """
    parts, count = relief.potential.shape
    last, resistance, totals = len(cursor) - 1, relief.resistance, relief.dg_total
    # By part and depth: for each later candidate the pivot, potential and one that are left,
    # and the factor's column; and the three sums above, the first with `energy` taken off.
    left, sums = np.empty((parts, last + 1, 4, count)), np.zeros((parts, last + 1, 3))
    for part in range(parts):
        ridge = 1e-30
        for site in range(count):
            ridge = max(ridge, _RIDGE * resistance[part, site, site])
        for site in range(count):
            left[part, 0, 0, site] = resistance[part, site, site] + ridge
            left[part, 0, 1, site] = relief.potential[part, site]
            left[part, 0, 2, site] = relief.acts[part, site]
        # The ridge adds at most this, since the best sizes add up to no more than the draws.
        sums[part, 0, 0] = ridge * relief.draw_total[part] ** 2 - relief.energy[part]
    energy, found, depth, soonest = np.empty(count), 0, 0, last
    for part in range(parts):
        soonest = min(soonest, relief.settled[part])
    while most_sets > 0 and found + count <= len(kept):
        while depth < last:
            for part in range(parts):
                _eliminate(resistance, left, sums, part, depth, cursor[depth])
            if depth >= soonest and _least_from(relief, sums, depth) >= max(least, below):
                cursor[last] = count
                break
            depth += 1
        first, end = np.uint64(cursor[last]), np.uint64(count)  # unsigned, so the loops vectorise
        for site in range(first, end):
            energy[site] = 0.0
        for part in range(parts):
            gain, stiffness = sums[part, last, 0], sums[part, last, 2]
            surplus = sums[part, last, 1] - totals[part]
            for site in range(first, end):
                inverse = 1 / left[part, last, 0, site]
                potential, one = left[part, last, 1, site], left[part, last, 2, site]
                over = max(0.0, surplus + potential * one * inverse)
                charge = over * over / (stiffness + one * one * inverse + _TINY)
                energy[site] += charge - gain - potential * potential * inverse
        for site in range(first, end):
            if not energy[site] >= below:  # written so that NaN rules out nothing
                for level in range(last):
                    kept[found, level] = cursor[level]
                kept[found, last] = site
                found += 1
            if not energy[site] >= least:
                cursor[last] = site
                least = min(least, _within_sizes(relief, cursor, energy[site]))
                most_sets -= 100 * len(cursor)
        most_sets -= (count - cursor[last]) * (1 + last // 4) + 20 * last
        depth = min(depth, last - 1)
        while depth >= 0 and cursor[depth] == relief.last[depth]:
            depth -= 1
        if depth < 0:
            return least, found, True
        cursor[depth] += 1
        for level in range(depth + 1, last + 1):
            cursor[level] = max(cursor[level - 1] + 1, relief.first[level])
    return least, found, False


@kernel("inlined")
def _least_from(relief: Relief, sums: Floats, level: int) -> float:
    """What no set is below that has the same sites up to this level."""
    energy = 0.0
    for part in range(len(relief.floor)):
        own = 0.0
        if relief.settled[part] <= level:
            over = max(0.0, sums[part, level + 1, 1] - relief.dg_total[part])
            own = over * over / (sums[part, level + 1, 2] + _TINY) - sums[part, level + 1, 0]
        energy += own if own > relief.floor[part] else relief.floor[part]
    return energy


@kernel
def _within_sizes(relief: Relief, sites: Ints, known: float) -> float:
    """Raise a `known` bound on one set's energy by keeping each size from 0 to `dg_each`.

    The energy is convex, so its tangent plane at any g is a lower bound.
    """
    size, energy = len(sites), 0.0
    for part in range(len(relief.energy)):
        total = min(relief.dg_total[part], relief.draw_total[part])
        hessian, slope = np.empty((size, size)), np.empty(size)
        rows, room = np.zeros((2 * size + 1, size)), np.zeros(2 * size + 1)
        for k in range(size):
            for m in range(size):
                hessian[k, m] = relief.resistance[part, sites[k], sites[m]]
            hessian[k, k] = hessian[k, k] * (1 + 1e-7) + 1e-14
            slope[k] = -relief.potential[part, sites[k]]
            rows[k, k], rows[size + k, k], rows[-1, k] = 1.0, -1.0, 1.0
            room[k] = min(relief.dg_each[part, sites[k]], total)
        room[-1], multipliers = total, np.empty(2 * size + 1)
        g = least_step(hessian, slope, rows, room, multipliers)[0]
        energy += relief.energy[part] - 2 * multipliers[-1] * total
        for k in range(size):
            for m in range(size):
                slope[m] = relief.resistance[part, sites[k], sites[m]]
            raised = dot(slope, g)
            gradient = raised - relief.potential[part, sites[k]] + multipliers[-1]
            each = min(relief.dg_each[part, sites[k]], total)
            energy += 2 * each * (0.0 if gradient > 0 else gradient) - raised * g[k]
    known = known if known > 0 else 0.0
    return energy if energy > known else known


@kernel
def _eliminate(
    resistance: Floats, left: Floats, sums: Floats, part: int, level: int, chosen: int
) -> None:
    """Take `chosen` as the site at this level, and fill in the next level."""
    scale = 1 / math.sqrt(left[part, level, 0, chosen])
    potential, one = left[part, level, 1, chosen] * scale, left[part, level, 2, chosen] * scale
    sums[part, level + 1, 0] = sums[part, level, 0] + potential * potential
    sums[part, level + 1, 1] = sums[part, level, 1] + potential * one
    sums[part, level + 1, 2] = sums[part, level, 2] + one * one
    first, end = np.uint64(chosen + 1), np.uint64(left.shape[3])
    for site in range(first, end):
        left[part, level, 3, site] = resistance[part, chosen, site] * scale
    for earlier in range(level):
        factor = left[part, earlier, 3, chosen] * scale
        for site in range(first, end):
            left[part, level, 3, site] -= factor * left[part, earlier, 3, site]
    for site in range(first, end):
        entry = left[part, level, 3, site]
        left[part, level + 1, 0, site] = left[part, level, 0, site] - entry * entry
        left[part, level + 1, 1, site] = left[part, level, 1, site] - entry * potential
        left[part, level + 1, 2, site] = left[part, level, 2, site] - entry * one
