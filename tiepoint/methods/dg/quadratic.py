"""Small dense quadratic programmes, by the dual active-set method of Goldfarb and Idnani.

They are solved inside compiled loops, millions of times, where no library can be called. The
solver only proposes points and multipliers: no bound rests on its accuracy.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from tiepoint.jit.compiling import kernel
from tiepoint.model.arrays import Floats

_TOLERANCE = 1e-11
_RULE_SLACK = 1e-9
_RIDGE = 1e-11  # of the largest curvature, so that a variable without effect needs no case


class Region(NamedTuple):
    """Every x from `low` to `high` that meets the rules `rows @ x <= limits`."""

    low: Floats
    high: Floats
    rows: Floats
    limits: Floats


class Quadratic(NamedTuple):
    """The convex function `x' curvature x - 2 pull' x` on a region, and a workspace for it."""

    curvature: Floats  # its lower half
    pull: Floats
    region: Region
    factor: Floats
    slope: Floats
    multipliers: Floats  # as the rows of `constraints`


@kernel("inner")
def blank_quadratic(rows: Floats, limits: Floats) -> Quadratic:
    """Under these rules. The curvature, the pull and the ranges are still to be filled in."""
    size = rows.shape[1]
    square, flat = np.empty((2, size, size)), np.empty((4, size))
    region, multipliers = Region(flat[0], flat[1], rows, limits), np.zeros(len(limits) + 2 * size)
    return Quadratic(square[0], flat[2], region, square[1], flat[3], multipliers)


@kernel("lean")
def minimise_freely(problem: Quadratic, x: Floats) -> bool:
    """Put in x the least point anywhere, and say whether that is in the region."""
    factorise(problem.curvature, ridge_of(problem.curvature), problem.factor)
    for k in range(len(x)):
        x[k] = problem.pull[k]
    for row in range(len(problem.region.limits)):
        problem.multipliers[row] = 0.0
    solve_factored(problem.factor, x)
    return contains(problem.region, x)


@kernel("inner")
def minimise_in_region(problem: Quadratic, x: Floats) -> None:
    """After `minimise_freely` has failed: put in x the least point of the region."""
    rows, room = constraints(problem.region, 0)
    for k in range(len(x)):
        x[k] = -problem.pull[k]
    least_step(problem.factor, x, rows, room, problem.multipliers)
    clip(x, problem.region)


@kernel("lean")
def lower_bound(problem: Quadratic, x: Floats) -> float:
    """Over the whole region, by the tangent plane at any x."""
    curvature, bound = problem.curvature, 0.0
    for k in range(len(x)):
        raised = 0.0
        for other in range(len(x)):
            raised += curvature[max(k, other), min(k, other)] * x[other]
        problem.slope[k] = raised - problem.pull[k]
        bound -= raised * x[k]
    return bound + 2 * least_of_plane(problem.slope, problem.region, problem.multipliers)


@kernel("lean")
def least_of_plane(slope: Floats, region: Region, multipliers: Floats) -> float:
    """A lower bound on `slope @ x` in the region, for any multipliers that are not negative."""
    least = 0.0
    for row in range(len(region.limits)):
        least -= multipliers[row] * (region.limits[row] + _RULE_SLACK)
    for k in range(len(slope)):
        priced = slope[k]
        for row in range(len(region.limits)):
            priced += multipliers[row] * region.rows[row, k]
        least += priced * (region.low[k] if priced > 0 else region.high[k])
    return least


@kernel("inner")
def constraints(region: Region, spare: int) -> tuple[Floats, Floats]:
    """The region as `rows @ x <= room`: its rules, its ranges, and `spare` blank rows."""
    rules, size = region.rows.shape
    rows, room = np.zeros((rules + 2 * size + spare, size)), np.zeros(rules + 2 * size + spare)
    for k in range(size):
        for row in range(rules):
            rows[row, k], room[row] = region.rows[row, k], region.limits[row]
        rows[rules + k, k], room[rules + k] = 1.0, region.high[k]
        rows[rules + size + k, k], room[rules + size + k] = -1.0, -region.low[k]
    return rows, room


@kernel("lean")
def contains(region: Region, x: Floats) -> bool:
    """Whether x is in the region, but for rounding."""
    is_inside = True
    for k in range(len(x)):
        is_inside &= region.low[k] <= x[k] <= region.high[k]
    for row in range(len(region.limits)):
        is_inside &= inner(region.rows[row], x) <= region.limits[row] + 1e-12
    return is_inside


@kernel("lean")
def clip(x: Floats, region: Region) -> None:
    """Move x into the ranges."""
    for k in range(len(x)):
        x[k] = min(max(x[k], region.low[k]), region.high[k])


@kernel("lean")
def inner(one: Floats, other: Floats) -> float:
    """The inner product, without a call to BLAS."""
    total = 0.0
    for k in range(len(one)):
        total += one[k] * other[k]
    return total


@kernel("lean")
def ridge_of(curvature: Floats) -> float:
    """What is added to the diagonal to make it positive definite."""
    ridge = 1e-30
    for k in range(len(curvature)):
        ridge = max(ridge, _RIDGE * curvature[k, k])
    return ridge


@kernel("lean")
def factorise(matrix: Floats, ridge: float, factor: Floats) -> None:
    """Cholesky's factor, from the lower half and a ridge. It may take the matrix's place."""
    for i in range(len(matrix)):
        for j in range(i + 1):
            rest = matrix[i, j]
            for k in range(j):
                rest -= factor[i, k] * factor[j, k]
            factor[i, j] = math.sqrt(max(rest + ridge, 1e-300)) if i == j else rest / factor[j, j]


@kernel("lean")
def solve_factored(factor: Floats, vector: Floats) -> None:
    """Divide a vector by the matrix that has this factor."""
    _forward(factor, vector)
    _backward(factor, vector)


@kernel("lean")
def _forward(factor: Floats, vector: Floats) -> None:
    for i in range(len(vector)):
        for j in range(i):
            vector[i] -= factor[i, j] * vector[j]
        vector[i] /= factor[i, i]


@kernel("lean")
def _backward(factor: Floats, vector: Floats) -> None:
    for i in range(len(vector) - 1, -1, -1):
        for j in range(i + 1, len(vector)):
            vector[i] -= factor[j, i] * vector[j]
        vector[i] /= factor[i, i]


@kernel
def least_step(factor: Floats, g: Floats, rows: Floats, room: Floats, multipliers: Floats) -> bool:
    """Minimise d'Hd / 2 + g'd subject to `rows @ d <= room`, given the factor of H.

    The solution replaces g, and `rows` are overwritten. False if there is none: `multipliers` then
    weigh the rows into a contradiction.
    """
    for k in range(len(g)):
        g[k] = -g[k]
    _forward(factor, g)
    for row in range(len(room)):
        _forward(factor, rows[row])
    solvable = _project(g, rows, room, multipliers)
    _backward(factor, g)
    return solvable


@kernel("inner")
def _project(y: Floats, rows: Floats, room: Floats, multipliers: Floats) -> bool:
    """Move y to the nearest point with `rows @ y <= room`."""
    size = len(y)
    active, count, factored, entering = np.empty(size + 1, np.int64), 0, 0, -1
    basis, upper = np.empty((size + 1, size)), np.empty((size + 1, size + 1))
    shares = np.empty(size + 1)
    multipliers[:] = 0.0
    for _ in range(50 + 20 * size):
        if entering < 0:
            entering = _most_broken(y, rows, room, multipliers)
            if entering < 0:
                break
        active[count] = entering
        for k in range(factored, count + 1):
            _orthogonalise(rows[active[k]], k, basis, upper)
        # The entering row is `shares` of the active rows, plus `across` in a new direction.
        across, leaving, length = upper[count, count], -1, math.inf
        for k in range(count - 1, -1, -1):
            shares[k] = upper[k, count] - inner(upper[k, k + 1 : count], shares[k + 1 : count])
            shares[k] /= upper[k, k]
            if shares[k] > 1e-13 and multipliers[active[k]] / shares[k] < length:
                leaving, length = k, multipliers[active[k]] / shares[k]
        if count < size and across * across > 1e-18 * inner(rows[entering], rows[entering]):
            needed = (inner(rows[entering], y) - room[entering]) / (across * across)
            if needed <= length:
                leaving, length = -1, needed
            for i in range(size):
                y[i] -= length * across * basis[count, i]
        elif leaving < 0:
            multipliers[:] = 0.0
            for k in range(count + 1):
                multipliers[active[k]] = max(0.0, -shares[k]) if k < count else 1.0
            return False
        multipliers[entering] += length
        for k in range(count):
            multipliers[active[k]] = max(0.0, multipliers[active[k]] - length * shares[k])
        if leaving < 0:
            count, factored, entering = count + 1, count + 1, -1
        else:
            multipliers[active[leaving]] = 0.0
            count, factored = count - 1, leaving
            for k in range(leaving, count):
                active[k] = active[k + 1]
    return True


@kernel("lean")
def _most_broken(y: Floats, rows: Floats, room: Floats, multipliers: Floats) -> int:
    worst, distance = -1, 0.0
    for row in range(len(room)):
        beyond = inner(rows[row], y) - room[row]
        if beyond > _TOLERANCE and multipliers[row] == 0:
            beyond /= math.sqrt(inner(rows[row], rows[row]))
            if beyond > distance:
                worst, distance = row, beyond
    return worst


@kernel("lean")
def _orthogonalise(row: Floats, k: int, basis: Floats, upper: Floats) -> None:
    """Gram-Schmidt: make `row` the k-th vector of the basis."""
    for i in range(len(row)):
        basis[k, i] = row[i]
    for earlier in range(k):
        upper[earlier, k] = inner(basis[earlier], basis[k])
        for i in range(len(row)):
            basis[k, i] -= upper[earlier, k] * basis[earlier, i]
    upper[k, k] = math.sqrt(inner(basis[k], basis[k]))
    for i in range(len(row)):
        basis[k, i] /= max(upper[k, k], 1e-300)
