"""The best sizes for one radial plan and one set of sites, with a lower bound on their loss.

Here the loss includes the cost of the sizes, if they have one, but not the charge for each unit.
Sequential quadratic programming on the exact load flow. Each iterate is priced (see `dual`),
which gives the gradient and a bound at once, so a hopeless set is dropped after a step or two.
"""

from __future__ import annotations

import math

import numpy as np

from tiepoint.jit.compiling import kernel
from tiepoint.methods.dg.dual import Prices, enclose, priced_bound, zero_prices
from tiepoint.methods.dg.quadratic import (
    Region,
    clip,
    constraints,
    contains,
    factorise,
    inner,
    least_of_plane,
    least_step,
)
from tiepoint.methods.dg.radial import (
    OperatingPoint,
    Radial,
    allowed_sizes,
    flat_point,
    solve_point,
)
from tiepoint.methods.dg.variables import SizeVariables
from tiepoint.model.arrays import Floats, Ints
from tiepoint.validation.sweep import dot

_MOST_STEPS = 30
_PROBE = 1e-6  # of a finite difference
_INSIDE = 1e-8  # how far inside a limit the sizes aim
_NO_STEP = 1e-10


@kernel
def first_promising(radial: Radial, site_sets: Ints, x: Floats, cutoff: float) -> int:
    """The first set of sites that may lose less than `cutoff`, or else the number of sets."""
    for position in range(len(site_sets)):
        sites = site_sets[position]
        if not size_units(radial, sites, allowed_sizes(radial, sites), x, cutoff) >= cutoff:
            return position
    return len(site_sets)


@kernel
def size_units(radial: Radial, sites: Ints, region: Region, x: Floats, cutoff: float) -> float:
    """Improve x within the region, and return a lower bound on the loss anywhere in it; per unit.

    The work ends early once the bound reaches `cutoff`. Infinity says that no x meets the limits.
    """
    variables, solved_at = radial.variables, np.empty(0)
    clip(x, region)
    ranges = enclose(radial, sites, region)
    bound = ranges.loss + inner(variables.cost, region.low)
    point, prices = flat_point(radial), zero_prices(radial)
    first_limit = len(region.limits) + 2 * len(x)  # the region's own rows come first
    multipliers, solvable, failures = np.zeros(first_limit + point.beyond.size), True, 0
    for _ in range(_MOST_STEPS):
        if bound >= cutoff or failures > 5:
            break
        loss = solve_point(radial, sites, x, point) + inner(variables.cost, x)
        if loss == math.inf:
            failures += 1
            _retreat(radial, x, solved_at, failures)
            clip(x, region)
            continue
        if not solvable:
            failures += 1
            ray = zero_prices(radial)
            excess = priced_bound(radial, point, ranges, 0.0, multipliers[first_limit:], ray)
            excess += least_of_plane(_gradient(variables, sites, 0.0, ray), region, multipliers)
            if excess > 1e-11 * multipliers.sum():
                return math.inf
            multipliers[:] = 0.0
        dual = priced_bound(radial, point, ranges, 1.0, multipliers[first_limit:], prices)
        gradient = _gradient(variables, sites, 1.0, prices)
        dual += least_of_plane(gradient, region, multipliers)
        if bound < dual < math.inf:
            bound = dual
        is_optimal = bound > loss * (1 - 1e-9) and contains(region, x) and _worst(point) <= 0
        if bound >= cutoff or is_optimal:
            break
        factor = _factored_hessian(radial, sites, point, prices)
        step, solvable = _step(radial, sites, region, x, point, factor, gradient, multipliers)
        if not inner(step, step) < math.inf:
            break
        solved_at = x.copy()
        for k in range(len(x)):
            x[k] += step[k]
        clip(x, region)
        if solvable and inner(step, step) < _NO_STEP**2:
            failures += 3  # price once more, with the new multipliers
    return bound


@kernel("inner")
def _retreat(radial: Radial, x: Floats, solved_at: Floats, failures: int) -> None:
    """Where the load flow fails, go back toward the last solved sizes, or try shares of load."""
    load = 0.0
    for power in radial.power[0]:
        load += abs(power.real)
    for k in range(len(x)):
        if len(solved_at):
            x[k] = 0.25 * x[k] + 0.75 * solved_at[k]
        else:
            x[k] = load / len(x) * (0.0 if failures == 2 else 2.0 / (1 + failures))


@kernel("inner")
def _worst(point: OperatingPoint) -> float:
    worst = -math.inf
    for beyond in point.beyond.ravel():
        worst = max(worst, beyond)
    return worst


@kernel("inner")
def _gradient(variables: SizeVariables, sites: Ints, worth: float, prices: Prices) -> Floats:
    """The Lagrangian's coefficient of each variable, before the rules. See `priced_bound`."""
    gradient = np.empty(len(variables.unit))
    for k, unit in enumerate(variables.unit):
        gradient[k] = worth * variables.cost[k]
        for period in range(len(variables.injected)):
            gradient[k] -= dot(prices.price[period, sites[unit]], variables.injected[period, k])
    return gradient


@kernel("inner")
def _factored_hessian(radial: Radial, sites: Ints, point: OperatingPoint, prices: Prices) -> Floats:
    """The curvature of the terms D |S|² / v on the path that two sites share, made positive."""
    unit, injected, parents = radial.variables.unit, radial.variables.injected, radial.tree.parent
    hessian, path, largest = np.zeros((len(unit), len(unit))), np.full(len(parents), -1), 1e-6
    for k in range(len(unit)):
        bus = sites[unit[k]]
        while bus >= 0:
            path[bus], bus = k, parents[bus]
        for m in range(k + 1):
            shared = sites[unit[m]]
            while shared >= 0 and path[shared] != k:
                shared = parents[shared]
            for t in range(len(injected)):
                alike = dot(injected[t, k], injected[t, m])
                bus = shared if alike else -1
                while bus >= 0:
                    hessian[k, m] += 2 * alike * abs(prices.cone_weight[t, bus]) / point.v[t, bus]
                    bus = parents[bus]
        largest = max(largest, hessian[k, k])
    factorise(hessian, 1e-6 * largest, hessian)
    return hessian


@kernel("inner")
def _step(
    radial: Radial,
    sites: Ints,
    region: Region,
    x: Floats,
    point: OperatingPoint,
    factor: Floats,
    gradient: Floats,
    multipliers: Floats,
) -> tuple[Floats, bool]:
    """The next step and its multipliers. The limits are linearised only once they matter."""
    first_limit = len(multipliers) - point.beyond.size
    limited = _worst(point) > 0 or multipliers[first_limit:].sum() > 0
    rows, room = constraints(region, point.beyond.size if limited else 0)
    for row in range(first_limit):
        room[row] -= inner(rows[row], x)
    inside, multipliers = room.copy(), multipliers[: len(room)]
    if limited:
        probe = OperatingPoint(
            point.voltage.copy(), point.s.copy(), point.v.copy(), point.beyond.copy()
        )
        before, after, moved = point.beyond.ravel(), probe.beyond.ravel(), x.copy()
        for row in range(len(before)):
            room[first_limit + row] = inside[first_limit + row] = -before[row]
        for k in range(len(x)):
            moved[k] += _PROBE
            solve_point(radial, sites, moved, probe)
            moved[k] = x[k]
            for row in range(len(before)):
                slope = (after[row] - before[row]) / _PROBE
                slope = slope if abs(slope) > 1e-5 else 0.0  # the load flow's own noise
                rows[first_limit + row, k] = slope
                inside[first_limit + row] -= _INSIDE * abs(slope)
                gradient[k] -= multipliers[first_limit + row] * slope
    # Keep a margin from the limits, unless they can be met only on their very edge.
    step = gradient.copy()
    solvable = least_step(factor, step, rows.copy(), inside, multipliers)
    if solvable or 2 * inner(multipliers, room) < inner(multipliers, inside):
        return step, solvable
    return gradient, least_step(factor, gradient, rows, room, multipliers)
