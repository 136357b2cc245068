"""How much energy a mesh leaves to spare, for each set of sites.

Take any sizes, and the Ohmic flow f* that serves the least draws with them. A plan's flow is
f* + D. Its energy is that of f*, plus that of D, plus terms that are linear in the plan's sizes and
surplus draws. Bounding those terms leaves a *slack* for the energy of D. The sizes of least energy
make the slack least, but nothing rests on finding them. Any cost of the sizes counts as energy.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from tiepoint.jit.compiling import kernel
from tiepoint.methods.dg.meshes.data import Loads, Sizes
from tiepoint.methods.dg.meshes.ohmic import Ohmic
from tiepoint.methods.dg.quadratic import least_step
from tiepoint.model.arrays import Bools, Floats, Ints

_RIDGE = 1e-11  # of the largest curvature, so that sizes that change nothing need no case
_RULE_SLACK = 1e-9


class _Sizing(NamedTuple):
    """One set's energy is `x'curvature x - 2 pull'x` and a constant, for x from `low` to `high`."""

    curvature: Floats  # its lower half
    factor: Floats
    pull: Floats
    low: Floats
    high: Floats
    multipliers: Floats  # of the rules, then of the ranges


@kernel
def size_sets(
    loads: Loads,
    sizes: Sizes,
    mesh: Ohmic,
    most_energy: float,
    sets: Ints,
    left: Ints,
    xs: Floats,
    slacks: Floats,
) -> int:
    """Size each set for the least energy, and keep at the front of `left` those with slack."""
    size, moved = len(sizes.unit), moved_parts(loads, sizes)
    energy, injecting, injectors = _without_units(loads.weight, moved, mesh)
    halves, rows = np.empty((2, size, size)), np.empty((3, size))
    sizing = _Sizing(
        halves[0], halves[1], rows[0], rows[1], rows[2], np.zeros(len(sizes.limits) + 2 * size)
    )
    levels, kept = np.empty(mesh.potential.shape[2]), 0
    for which in left:
        slots, x = sets[which], xs[which]
        ridge = curvature_of(loads, sizes, mesh, slots, sizing.curvature)
        if not _least_energy(loads, sizes, mesh, slots, sizing, x):
            _within_rules(sizing, sizes.rows, sizes.limits, x)
        slack = most_energy - energy + _most_gain(sizes, sizing, ridge, x)
        for t in range(len(moved)):
            for part in range(2):
                if moved[t, part]:
                    buses = injecting[t, part, : injectors[t, part]]
                    doubt = _doubt(sizes, mesh, t, part, slots, x, buses, slack, levels)
                    slack += 2 * loads.weight[t] * doubt
        if not slack < 0:
            left[kept], slacks[which], kept = which, slack, kept + 1
    return kept


@kernel("inner")
def moved_parts(loads: Loads, sizes: Sizes) -> Bools:
    """By period, whether the sizes move P, and Q."""
    moved = np.zeros((len(loads.weight), 2), np.bool_)
    for t in range(len(moved)):
        for part in range(2):
            for k in range(len(sizes.unit)):
                moved[t, part] |= sizes.injected[t, part, k] != 0
    return moved


@kernel("inner")
def _without_units(weights: Floats, moved: Bools, mesh: Ohmic) -> tuple[float, Ints, Ints]:
    """The energy, less the doubt in the parts that no size moves; which buses inject; how many."""
    potential, draw, width, whole = mesh.potential, mesh.draw, mesh.width, 0.0
    injecting, injectors = np.empty(draw.shape, np.int64), np.zeros(moved.shape, np.int64)
    for t in range(len(weights)):
        for part in range(2):
            energy = lowest = by_bus = 0.0
            for bus in range(draw.shape[2]):
                level = potential[t, part, bus]
                energy += level * draw[t, part, bus]
                lowest, by_bus = min(lowest, level), by_bus - min(0.0, level) * width[t, part, bus]
                if draw[t, part, bus] < 0:
                    injecting[t, part, injectors[t, part]] = bus
                    injectors[t, part] += 1
            doubt = 0.0 if moved[t, part] else min(by_bus, -lowest * mesh.total[t, part])
            whole += weights[t] * (energy - 2 * doubt)
    return whole, injecting, injectors


@kernel("inlined")
def _least_energy(
    loads: Loads, sizes: Sizes, mesh: Ohmic, slots: Ints, sizing: _Sizing, x: Floats
) -> bool:
    """Put in x the sizes of least energy, and say whether they are within the ranges and rules."""
    curvature, factor, pull, low, high, multipliers = sizing
    for k in range(len(x)):
        bus, pull[k] = mesh.site[slots[sizes.unit[k]]], -sizes.cost[k] / 2
        ceiling = sizes.ceiling[k, bus]
        low[k], high[k] = sizes.least[k] * ceiling, sizes.most[k] * ceiling
        for t in range(len(loads.weight)):
            for part in range(2):
                share = loads.weight[t] * sizes.injected[t, part, k]
                pull[k] += share * mesh.potential[t, part, bus]
        for other in range(k + 1):
            factor[k, other] = curvature[k, other]
    factorise(factor)
    allowed = True
    for k in range(len(x)):
        x[k] = pull[k]
        for other in range(k):
            x[k] -= factor[k, other] * x[other]
        x[k] /= factor[k, k]
    for k in range(len(x) - 1, -1, -1):
        for other in range(k + 1, len(x)):
            x[k] -= factor[other, k] * x[other]
        x[k] /= factor[k, k]
        allowed &= low[k] <= x[k] <= high[k]
    for row in range(len(sizes.limits)):
        multipliers[row] = used = 0.0
        for k in range(len(x)):
            used += sizes.rows[row, k] * x[k]
        allowed &= used <= sizes.limits[row]
    return allowed


@kernel("inlined")
def _most_gain(sizes: Sizes, sizing: _Sizing, ridge: float, x: Floats) -> float:
    """The most that any allowed sizes take off the energy's tangent plane at x.

    This holds for any x and any multipliers that are not negative. It also pays for the ridge.
    """
    curvature, _, pull, low, high, multipliers = sizing
    gain = 0.0
    for row in range(len(sizes.limits)):
        gain += 2 * multipliers[row] * (sizes.limits[row] + _RULE_SLACK)
    for k in range(len(x)):
        raised = -ridge * x[k]
        for other in range(len(x)):
            raised += curvature[max(k, other), min(k, other)] * x[other]
        slope = raised - pull[k]
        for row in range(len(sizes.limits)):
            slope += multipliers[row] * sizes.rows[row, k]
        gain += raised * x[k] - 2 * min(slope * low[k], slope * high[k])
        gain += ridge * (high[k] - low[k]) ** 2
    return gain


@kernel("inlined")
def _doubt(
    sizes: Sizes,
    mesh: Ohmic,
    t: int,
    part: int,
    slots: Ints,
    x: Floats,
    injecting: Ints,
    slack: float,
    levels: Floats,
) -> float:
    """The most that the surplus draws can gain at negative potentials."""
    size, unit, lowest = len(x), sizes.unit, 0.0
    # A potential is least at a source, or at a bus that injects.
    for at in range(size + len(injecting)):
        bus = mesh.site[slots[unit[at]]] if at < size else injecting[at - size]
        level = mesh.potential[t, part, bus]
        for k in range(size):
            given = sizes.injected[t, part, k] * x[k]
            level -= given * mesh.site_potential[t, slots[unit[k]], bus]
        lowest = min(lowest, level)
    doubt = -lowest * mesh.total[t, part]
    if doubt > 1e-3 * abs(slack):  # worth a closer look
        for bus in range(len(levels)):
            levels[bus] = mesh.potential[t, part, bus]
        for k in range(size):
            given, slot = sizes.injected[t, part, k] * x[k], slots[unit[k]]
            for bus in range(len(levels)):
                levels[bus] -= given * mesh.site_potential[t, slot, bus]
        by_bus = 0.0
        for bus in range(len(levels)):
            by_bus -= min(0.0, levels[bus]) * mesh.width[t, part, bus]
        doubt = min(doubt, by_bus)
    return float(doubt)


@kernel("inlined")
def curvature_of(loads: Loads, sizes: Sizes, mesh: Ohmic, slots: Ints, matrix: Floats) -> float:
    """The lower half of the energy's matrix in the sizes, with a ridge, which is returned."""
    unit, injected, ridge = sizes.unit, sizes.injected, 1e-30
    for k in range(len(unit)):
        for other in range(k + 1):
            slot, bus, shared = slots[unit[k]], mesh.site[slots[unit[other]]], 0.0
            for t in range(len(loads.weight)):
                alike = injected[t, 0, k] * injected[t, 0, other]
                alike += injected[t, 1, k] * injected[t, 1, other]
                shared += loads.weight[t] * alike * mesh.site_potential[t, slot, bus]
            matrix[k, other] = shared
        ridge = max(ridge, _RIDGE * matrix[k, k])
    for k in range(len(unit)):
        matrix[k, k] += ridge
    return ridge


@kernel("inner")
def factorise(matrix: Floats) -> None:
    """Cholesky's factor, in place of the lower half."""
    for i in range(len(matrix)):
        for j in range(i + 1):
            rest = matrix[i, j]
            for k in range(j):
                rest -= matrix[i, k] * matrix[j, k]
            matrix[i, j] = math.sqrt(max(rest, 1e-300)) if i == j else rest / matrix[j, j]


@kernel("inner")
def _within_rules(sizing: _Sizing, rules: Floats, limits: Floats, x: Floats) -> None:
    """Put in x the sizes of least energy that are within their ranges and the rules."""
    curvature, _, pull, low, high, multipliers = sizing
    size, count = len(x), len(limits)
    rows, room = np.zeros((count + 2 * size, size)), np.empty(count + 2 * size)
    for k in range(size):
        for row in range(count):
            rows[row, k], room[row] = rules[row, k], limits[row]
        rows[count + k, k], room[count + k] = 1.0, high[k]
        rows[count + size + k, k], room[count + size + k] = -1.0, -low[k]
        x[k] = -pull[k]
    best = least_step(curvature.copy(), x, rows, room, multipliers)[0]
    for k in range(size):
        x[k] = min(max(best[k], low[k]), high[k])
