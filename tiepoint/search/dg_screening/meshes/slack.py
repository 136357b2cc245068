"""How much energy a mesh leaves to spare, for each set of sites.

Take any sizes, and the Ohmic flow f* that serves the least draws with them. A plan's flow is
f* + D. Its energy is that of f*, plus that of D, plus terms that are linear in the plan's sizes and
surplus draws. Bounding those terms leaves a *slack* for the energy of D. The sizes of least energy
make the slack least, but nothing rests on finding them.
"""

from __future__ import annotations

import math

import numpy as np

from tiepoint.model.arrays import Floats, Ints
from tiepoint.model.compiling import compiled, inner
from tiepoint.search.dg_screening.meshes.data import Loads, Sizes
from tiepoint.search.dg_screening.meshes.ohmic import Ohmic
from tiepoint.search.dg_screening.quadratic import least_step

_RIDGE = 1e-11  # of the largest curvature, so that sizes that change nothing need no case
_RULE_SLACK = 1e-9


@compiled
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
    weights, output = loads.weight, loads.output
    unit, direction, least, most, rules, limits, ceiling = sizes
    potential, site_potential, site, width = (
        mesh.potential,
        mesh.site_potential,
        mesh.site,
        mesh.width,
    )
    periods, buses, size, total = len(weights), potential.shape[2], len(unit), mesh.total
    moved = np.zeros((periods, 2), np.bool_)
    # A potential is least at a source, or at a bus that injects.
    injecting, injectors = np.empty((periods, 2, buses), np.int64), np.zeros((periods, 2), np.int64)
    for t in range(periods):
        for part in range(2):
            for k in range(size):
                moved[t, part] |= output[t] * direction[part, k] != 0
            energy = lowest = by_bus = 0.0
            for bus in range(buses):
                level = potential[t, part, bus]
                energy += level * mesh.draw[t, part, bus]
                lowest, by_bus = min(lowest, level), by_bus + min(0.0, level) * width[t, part, bus]
                if mesh.draw[t, part, bus] < 0:
                    injecting[t, part, injectors[t, part]] = bus
                    injectors[t, part] += 1
            doubt = 0.0 if moved[t, part] else max(by_bus, lowest * total[t, part])
            most_energy -= weights[t] * (energy + 2 * doubt)
    curvature, factor = np.empty((size, size)), np.empty((size, size))
    pull, x, low, high = np.empty(size), np.empty(size), np.empty(size), np.empty(size)
    multipliers, levels, kept = np.zeros(len(limits) + 2 * size), np.empty(buses), 0
    for which in left:
        ridge = curvature_of(
            weights, output, unit, direction, site_potential, site, sets, which, curvature
        )
        for k in range(size):
            bus, pull[k] = site[sets[which, unit[k]]], 0.0
            low[k], high[k] = least[k] * ceiling[bus], most[k] * ceiling[bus]
            for t in range(periods):
                pull[k] += (
                    weights[t]
                    * output[t]
                    * (
                        direction[0, k] * potential[t, 0, bus]
                        + direction[1, k] * potential[t, 1, bus]
                    )
                )
            for other in range(k + 1):
                factor[k, other] = curvature[k, other]
        factorise(factor)
        allowed = True
        for k in range(size):
            x[k] = pull[k]
            for other in range(k):
                x[k] -= factor[k, other] * x[other]
            x[k] /= factor[k, k]
        for k in range(size - 1, -1, -1):
            for other in range(k + 1, size):
                x[k] -= factor[other, k] * x[other]
            x[k] /= factor[k, k]
            allowed &= low[k] <= x[k] <= high[k]
        for row in range(len(limits)):
            multipliers[row] = used = 0.0
            for k in range(size):
                used += rules[row, k] * x[k]
            allowed &= used <= limits[row]
        if not allowed:
            _within_rules(curvature, pull, rules, limits, low, high, x, multipliers)
        # The energy is convex in the sizes, so this holds for any x and any multipliers >= 0.
        slack = most_energy
        for row in range(len(limits)):
            slack += 2 * multipliers[row] * (limits[row] + _RULE_SLACK)
        for k in range(size):
            raised = -ridge * x[k]
            for other in range(size):
                raised += curvature[max(k, other), min(k, other)] * x[other]
            slope = raised - pull[k]
            for row in range(len(limits)):
                slope += multipliers[row] * rules[row, k]
            slack += raised * x[k] - 2 * min(slope * low[k], slope * high[k])
            slack += ridge * (high[k] - low[k]) ** 2
            xs[which, k] = x[k]
        for t in range(periods):
            for part in range(2):
                if not moved[t, part]:
                    continue
                lowest = 0.0
                for at in range(size + injectors[t, part]):
                    bus = (
                        site[sets[which, unit[at]]] if at < size else injecting[t, part, at - size]
                    )
                    level = potential[t, part, bus]
                    for k in range(size):
                        level -= (
                            output[t]
                            * direction[part, k]
                            * x[k]
                            * site_potential[t, sets[which, unit[k]], bus]
                        )
                    lowest = min(lowest, level)
                doubt = lowest * total[t, part]
                if -doubt > 1e-3 * abs(slack):
                    for bus in range(buses):
                        levels[bus] = potential[t, part, bus]
                    for k in range(size):
                        given, slot = output[t] * direction[part, k] * x[k], sets[which, unit[k]]
                        for bus in range(buses):
                            levels[bus] -= given * site_potential[t, slot, bus]
                    by_bus = 0.0
                    for bus in range(buses):
                        by_bus += min(0.0, levels[bus]) * width[t, part, bus]
                    doubt = max(doubt, by_bus)
                slack -= 2 * weights[t] * doubt
        if not slack < 0:
            left[kept], slacks[which], kept = which, slack, kept + 1
    return kept


@inner
def curvature_of(
    weights: Floats,
    output: Floats,
    unit: Ints,
    direction: Floats,
    site_potential: Floats,
    site: Ints,
    sets: Ints,
    which: int,
    matrix: Floats,
) -> float:
    """The lower half of the energy's matrix in the sizes, with a ridge, which is returned."""
    ridge = 1e-30
    for k in range(len(unit)):
        for other in range(k + 1):
            slot, bus, shared = sets[which, unit[k]], site[sets[which, unit[other]]], 0.0
            for t in range(len(weights)):
                shared += weights[t] * output[t] * output[t] * site_potential[t, slot, bus]
            matrix[k, other] = shared * (
                direction[0, k] * direction[0, other] + direction[1, k] * direction[1, other]
            )
        ridge = max(ridge, _RIDGE * matrix[k, k])
    for k in range(len(unit)):
        matrix[k, k] += ridge
    return ridge


@inner
def factorise(matrix: Floats) -> None:
    """Cholesky's factor, in place of the lower half."""
    for i in range(len(matrix)):
        for j in range(i + 1):
            rest = matrix[i, j]
            for k in range(j):
                rest -= matrix[i, k] * matrix[j, k]
            matrix[i, j] = math.sqrt(max(rest, 1e-300)) if i == j else rest / matrix[j, j]


@inner
def _within_rules(
    curvature: Floats,
    pull: Floats,
    rules: Floats,
    limits: Floats,
    low: Floats,
    high: Floats,
    x: Floats,
    multipliers: Floats,
) -> None:
    """Put in x the sizes of least energy that are within their ranges and the rules."""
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
