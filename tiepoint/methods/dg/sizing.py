"""The best sizes for one radial plan and one set of sites, with a lower bound on their loss.

Here the loss includes the cost of the sizes, if they have one, but not the charge for each unit.
Sequential quadratic programming on the exact load flow. Each iterate is priced (see `dual`),
which gives the gradient and a bound at once, so a hopeless set is dropped after a step or two.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator

import numpy as np

from tiepoint.jit.compiling import kernel
from tiepoint.methods.dg.dual import Prices, priced_bound, zero_prices
from tiepoint.methods.dg.quadratic import dot, least_step
from tiepoint.methods.dg.radial import OperatingPoint, Radial, flat_point, solve_point
from tiepoint.methods.dg.ranges import enclose
from tiepoint.methods.dg.variables import SizeVariables
from tiepoint.model.arrays import Floats, Ints

_BUS_FLOWS_A_SLICE = 50_000
_MOST_STEPS = 30
_PROBE = 1e-6  # of a finite difference
_INSIDE = 1e-8  # how far inside a limit the sizes aim
_RULE_SLACK = 1e-9
_NO_STEP = 1e-10


def promising_sets(
    radial: Radial,
    variables: SizeVariables,
    site_sets: Ints,
    x: Floats,
    cutoff: Callable[[], float],
) -> Iterator[Ints]:
    """The sets of sites that may lose less than `cutoff()`, each with its best sizes left in x.

    `cutoff` is called between short slices of work, so it can also watch the clock.
    """
    step = max(1, _BUS_FLOWS_A_SLICE // (radial.power.size * len(x)))
    while len(batch := site_sets[:step]):
        position = _first_promising(radial, variables, batch, x, cutoff())
        if position < len(batch):
            yield batch[position].copy()
        site_sets = site_sets[min(position + 1, len(batch)) :]


@kernel
def _first_promising(
    radial: Radial, variables: SizeVariables, site_sets: Ints, x: Floats, cutoff: float
) -> int:
    """The first set of sites that may lose less than `cutoff`, or else the number of sets."""
    low, high = np.empty(len(x)), np.empty(len(x))
    for position in range(len(site_sets)):
        for k in range(len(x)):
            size = radial.size_high[variables.kind[k], site_sets[position, variables.unit[k]]]
            low[k], high[k] = variables.least[k] * size, variables.most[k] * size
        if not size_units(radial, variables, site_sets[position], low, high, x, cutoff) >= cutoff:
            return position
    return len(site_sets)


@kernel
def size_units(
    radial: Radial,
    variables: SizeVariables,
    sites: Ints,
    low: Floats,
    high: Floats,
    x: Floats,
    cutoff: float,
) -> float:
    """Improve x within the box, and return a lower bound on the loss anywhere in it; per unit.

    The work ends early once the bound reaches `cutoff`. Infinity says that no x meets the limits.
    """
    buses, solved_at = np.empty(len(x), np.int64), np.empty(0)
    for k in range(len(x)):
        buses[k] = sites[variables.unit[k]]
    _clip(x, low, high)
    ranges = enclose(radial, buses, variables.injected, low, high)
    bound = ranges.loss + dot(variables.cost, low)
    point, prices = flat_point(radial), zero_prices(radial)
    # For the rows of `_step`: the box, the rules, then the limits.
    first_limit = 2 * len(x) + len(variables.limits)
    multipliers, solvable = np.zeros(first_limit + point.beyond.size), True
    failures = 0
    for _ in range(_MOST_STEPS):
        if bound >= cutoff or failures > 5:
            break
        loss = solve_point(radial, buses, variables.injected, x, point) + dot(variables.cost, x)
        if loss == math.inf:
            failures += 1
            _retreat(radial, x, solved_at, failures)
            _clip(x, low, high)
            continue
        if not solvable:
            failures += 1
            ray = zero_prices(radial)
            excess = priced_bound(radial, point, ranges, 0.0, multipliers[first_limit:], ray)
            slope = _gradient(variables, buses, 0.0, ray)
            if (
                excess + _least_in_box(variables, slope, multipliers, low, high)
                > 1e-11 * multipliers.sum()
            ):
                return math.inf
            multipliers[:] = 0.0
        dual = priced_bound(radial, point, ranges, 1.0, multipliers[first_limit:], prices)
        gradient = _gradient(variables, buses, 1.0, prices)
        dual += _least_in_box(variables, gradient, multipliers, low, high)
        if bound < dual < math.inf:
            bound = dual
        if bound >= cutoff or (bound > loss * (1 - 1e-9) and _within(variables, x, point)):
            break
        hessian = _hessian(radial, variables, buses, point, prices)
        step, solvable = _step(
            radial, variables, buses, (low, high), x, point, hessian, gradient, multipliers
        )
        if not dot(step, step) < math.inf:
            break
        solved_at = x.copy()
        for k in range(len(x)):
            x[k] += step[k]
        _clip(x, low, high)
        if solvable and dot(step, step) < _NO_STEP**2:
            failures += 3  # price once more, with the new multipliers
    return bound


@kernel
def _clip(x: Floats, low: Floats, high: Floats) -> None:
    for k in range(len(x)):
        x[k] = min(max(x[k], low[k]), high[k])


@kernel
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


@kernel
def _within(variables: SizeVariables, x: Floats, point: OperatingPoint) -> bool:
    for row in range(len(variables.limits)):
        if dot(variables.rows[row], x) > variables.limits[row] + 1e-12:
            return False
    return _worst(point) <= 0


@kernel
def _worst(point: OperatingPoint) -> float:
    worst = -math.inf
    for beyond in point.beyond.ravel():
        worst = max(worst, beyond)
    return worst


@kernel
def _gradient(variables: SizeVariables, buses: Ints, worth: float, prices: Prices) -> Floats:
    """The Lagrangian's coefficient of each variable, before the rules. See `priced_bound`."""
    gradient = np.empty(len(buses))
    for k in range(len(buses)):
        gradient[k] = worth * variables.cost[k]
        for period in range(len(variables.injected)):
            price = prices.power[period, buses[k]].conjugate()
            gradient[k] -= (price * variables.injected[period, k]).real
    return gradient


@kernel
def _least_in_box(
    variables: SizeVariables, gradient: Floats, multipliers: Floats, low: Floats, high: Floats
) -> float:
    """The least of the Lagrangian's DG terms, which are linear, with the rules priced in."""
    by_rule, least = multipliers[2 * len(low) :], 0.0
    for row in range(len(variables.limits)):
        least -= by_rule[row] * (variables.limits[row] + _RULE_SLACK)
    for k in range(len(low)):
        slope = gradient[k]
        for row in range(len(variables.limits)):
            slope += by_rule[row] * variables.rows[row, k]
        least += slope * (low[k] if slope > 0 else high[k])
    return least


@kernel
def _hessian(
    radial: Radial, variables: SizeVariables, buses: Ints, point: OperatingPoint, prices: Prices
) -> Floats:
    """The curvature of the terms a |S|² / v on the path that two sites share, made positive."""
    size, parents, injected = len(buses), radial.tree.parent, variables.injected
    hessian, path, largest = np.zeros((size, size)), np.full(len(parents), -1), 1e-6
    for k in range(size):
        bus = buses[k]
        while bus >= 0:
            path[bus], bus = k, parents[bus]
        for m in range(k + 1):
            shared = buses[m]
            while shared >= 0 and path[shared] != k:
                shared = parents[shared]
            for period in range(len(injected)):
                alike = (injected[period, k].conjugate() * injected[period, m]).real
                bus = shared if alike else -1
                while bus >= 0:
                    hessian[k, m] += 2 * alike * abs(prices.a[period, bus]) / point.v[period, bus]
                    bus = parents[bus]
        largest = max(largest, hessian[k, k])
    for k in range(size):
        hessian[k, k] += 1e-6 * largest
    return hessian


@kernel
def _step(
    radial: Radial,
    variables: SizeVariables,
    buses: Ints,
    box: tuple[Floats, Floats],
    x: Floats,
    point: OperatingPoint,
    hessian: Floats,
    gradient: Floats,
    multipliers: Floats,
) -> tuple[Floats, bool]:
    """The next step and its multipliers. The limits are linearised only once they matter."""
    size, first_limit = len(x), 2 * len(x) + len(variables.limits)
    limited = _worst(point) > 0 or multipliers[first_limit:].sum() > 0
    count = len(multipliers) if limited else first_limit
    rows, room, margin = np.zeros((count, size)), np.empty(count), np.zeros(count)
    for k in range(size):
        rows[2 * k, k], room[2 * k] = 1.0, box[1][k] - x[k]
        rows[2 * k + 1, k], room[2 * k + 1] = -1.0, x[k] - box[0][k]
        for row in range(len(variables.limits)):
            rows[2 * size + row, k] = variables.rows[row, k]
    for row in range(len(variables.limits)):
        room[2 * size + row] = variables.limits[row] - dot(variables.rows[row], x)
    if limited:
        probe = OperatingPoint(
            point.voltage.copy(), point.s.copy(), point.v.copy(), point.beyond.copy()
        )
        before, after, moved = point.beyond.ravel(), probe.beyond.ravel(), x.copy()
        for row in range(len(before)):
            room[first_limit + row] = -before[row]
        for k in range(size):
            moved[k] += _PROBE
            solve_point(radial, buses, variables.injected, moved, probe)
            moved[k] = x[k]
            for row in range(len(before)):
                slope = (after[row] - before[row]) / _PROBE
                slope = slope if abs(slope) > 1e-5 else 0.0  # the load flow's own noise
                rows[first_limit + row, k] = slope
                margin[first_limit + row] += _INSIDE * abs(slope)
                gradient[k] -= multipliers[first_limit + row] * slope
    return _step_inside(hessian, gradient, rows, room, margin, multipliers[:count])


@kernel
def _step_inside(
    hessian: Floats,
    gradient: Floats,
    rows: Floats,
    room: Floats,
    margin: Floats,
    multipliers: Floats,
) -> tuple[Floats, bool]:
    """Keep a margin from the limits, unless they can be met only on their very edge."""
    inside = room.copy()
    for row in range(len(room)):
        inside[row] -= margin[row]
    step, solvable = least_step(hessian.copy(), gradient.copy(), rows.copy(), inside, multipliers)
    if solvable or dot(multipliers, room) < -dot(multipliers, margin):
        return step, solvable
    return least_step(hessian, gradient, rows, room, multipliers)
