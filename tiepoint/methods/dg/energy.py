"""The least energy of a resistive network, for every set of DG sites."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from tiepoint.graph.topology import Tree
from tiepoint.jit.compiling import kernel
from tiepoint.methods.dg.quadratic import (
    blank_quadratic,
    lower_bound,
    minimise_freely,
    minimise_in_region,
)
from tiepoint.model.arrays import Bools, Floats, Ints
from tiepoint.model.grid import Grid

# Added to the diagonal, as a share of its largest entry, so that zero resistance needs no case.
_RIDGE = 1e-9
_TINY = 1e-300  # for a set of which no site acts
# By part and depth, for each later site: what is left of R's diagonal, of p and of the vector of
# ones, and the factor's column.
_PIVOT, _POTENTIAL, _ONE, _COLUMN = range(4)
_GAIN, _INJECTED, _STIFFNESS = range(3)  # by part and depth: p'R⁻¹p - energy, 1'R⁻¹p and 1'R⁻¹1


class QuadraticForm(NamedTuple):
    """A mesh's energy, by part. A site is a kind of unit with one of its candidate buses.

    With injections g at the sites, a part is `energy - 2 potential'g + g' resistance g`, the cost
    of g included. At a site that `acts` with 0 on a part, the potential and resistance are 0 too.
    """

    fixed: float  # the least energy of the other parts, which no unit lowers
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


@kernel("inner")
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
    form: QuadraticForm, cursor: Ints, least: float, below: float, kept: Ints, most_steps: int
) -> tuple[float, int, int, bool]:
    """Go through the sets of sites in lexical order from `cursor`, which is advanced.

    Returns `least` lowered to the least energy seen, how many sets that may be under `below`
    were put in `kept`, the steps taken, and whether the last set was reached. `fixed` is left out.
    For sites with resistance R and potential p, the least over every g with sum(g) <= total is

        energy - p'R⁻¹p + max(0, 1'R⁻¹p - total)² / 1'R⁻¹1,

    and Cholesky's factor of R grows by one column a site, so a set takes constant time. Where
    the first units settle some parts, and leave no room for the other floors, the rest is skipped.
    """
    parts, count = form.potential.shape
    last, resistance = len(cursor) - 1, form.resistance
    left, sums = np.empty((parts, last + 1, 4, count)), np.zeros((parts, last + 1, 3))
    for part in range(parts):
        ridge = 1e-30
        for site in range(count):
            ridge = max(ridge, _RIDGE * resistance[part, site, site])
        for site in range(count):
            left[part, 0, _PIVOT, site] = resistance[part, site, site] + ridge
            left[part, 0, _POTENTIAL, site] = form.potential[part, site]
            left[part, 0, _ONE, site] = form.acts[part, site]
        # The ridge adds at most this, since the best sizes add up to no more than the draws.
        sums[part, 0, _GAIN] = ridge * form.draw_total[part] ** 2 - form.energy[part]
    energy, found, steps, depth, soonest = np.empty(count), 0, 0, 0, last
    for part in range(parts):
        soonest = min(soonest, form.settled[part])
    while steps < most_steps and found + count <= len(kept):
        while depth < last:
            for part in range(parts):
                _eliminate(resistance, left, sums, part, depth, cursor[depth])
            if depth >= soonest and _least_from(form, sums, depth) >= max(least, below):
                cursor[last] = count
                break
            depth += 1
        first, end = np.uint64(cursor[last]), np.uint64(count)  # unsigned, so the loops vectorise
        for site in range(first, end):
            energy[site] = 0.0
        for part in range(parts):
            gain, stiffness = sums[part, last, _GAIN], sums[part, last, _STIFFNESS]
            surplus = sums[part, last, _INJECTED] - form.dg_total[part]
            for site in range(first, end):
                inverse = 1 / left[part, last, _PIVOT, site]
                potential, one = left[part, last, _POTENTIAL, site], left[part, last, _ONE, site]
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
                least = min(least, _within_sizes(form, cursor, energy[site]))
                steps += 100 * len(cursor)
        steps += (count - cursor[last]) * (1 + last // 4) + 20 * last
        depth = min(depth, last - 1)
        while depth >= 0 and cursor[depth] == form.last[depth]:
            depth -= 1
        if depth < 0:
            return least, found, steps, True
        cursor[depth] += 1
        for level in range(depth + 1, last + 1):
            cursor[level] = max(cursor[level - 1] + 1, form.first[level])
    return least, found, steps, False


@kernel("inlined")
def _least_from(form: QuadraticForm, sums: Floats, level: int) -> float:
    """What no set is below that has the same sites up to this level."""
    energy = 0.0
    for part in range(len(form.floor)):
        own = 0.0
        if form.settled[part] <= level:
            over = max(0.0, sums[part, level + 1, _INJECTED] - form.dg_total[part])
            own = over * over / (sums[part, level + 1, _STIFFNESS] + _TINY)
            own -= sums[part, level + 1, _GAIN]
        energy += own if own > form.floor[part] else form.floor[part]
    return energy


@kernel("inner")
def _within_sizes(form: QuadraticForm, sites: Ints, known: float) -> float:
    """Raise a `known` bound on one set's energy by keeping each size from 0 to `dg_each`."""
    g, total, energy = np.empty(len(sites)), np.empty(1), 0.0
    sizing = blank_quadratic(np.ones((1, len(sites))), total)
    for part in range(len(form.energy)):
        total[0] = min(form.dg_total[part], form.draw_total[part])
        for k, site in enumerate(sites):
            for other in range(k + 1):
                sizing.curvature[k, other] = form.resistance[part, site, sites[other]]
            sizing.pull[k], sizing.region.low[k] = form.potential[part, site], 0.0
            sizing.region.high[k] = min(form.dg_each[part, site], total[0])
        if not minimise_freely(sizing, g):
            minimise_in_region(sizing, g)
        energy += form.energy[part] + lower_bound(sizing, g)
    known = known if known > 0 else 0.0
    return energy if energy > known else known


@kernel("lean")
def _eliminate(
    resistance: Floats, left: Floats, sums: Floats, part: int, level: int, chosen: int
) -> None:
    """Take `chosen` as the site at this level, and fill in the next level."""
    scale = 1 / math.sqrt(left[part, level, _PIVOT, chosen])
    potential = left[part, level, _POTENTIAL, chosen] * scale
    one = left[part, level, _ONE, chosen] * scale
    sums[part, level + 1, _GAIN] = sums[part, level, _GAIN] + potential * potential
    sums[part, level + 1, _INJECTED] = sums[part, level, _INJECTED] + potential * one
    sums[part, level + 1, _STIFFNESS] = sums[part, level, _STIFFNESS] + one * one
    first, end = np.uint64(chosen + 1), np.uint64(left.shape[3])
    for site in range(first, end):
        left[part, level, _COLUMN, site] = resistance[part, chosen, site] * scale
    for earlier in range(level):
        factor = left[part, earlier, _COLUMN, chosen] * scale
        for site in range(first, end):
            left[part, level, _COLUMN, site] -= factor * left[part, earlier, _COLUMN, site]
    for site in range(first, end):
        entry = left[part, level, _COLUMN, site]
        left[part, level + 1, _PIVOT, site] = left[part, level, _PIVOT, site] - entry * entry
        left[part, level + 1, _POTENTIAL, site] = (
            left[part, level, _POTENTIAL, site] - entry * potential
        )
        left[part, level + 1, _ONE, site] = left[part, level, _ONE, site] - entry * one
