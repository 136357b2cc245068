"""A small dense quadratic programme, by the dual active-set method of Goldfarb and Idnani.

It runs inside compiled loops, millions of times, where no library solver can be called.
It only proposes steps and multipliers: no bound rests on its accuracy.
"""

from __future__ import annotations

import math

import numpy as np

from tiepoint.jit.compiling import kernel
from tiepoint.model.arrays import Floats

_TOLERANCE = 1e-11


@kernel
def dot(one: Floats, other: Floats) -> float:
    """The inner product, without a call to BLAS."""
    total = 0.0
    for k in range(len(one)):
        total += one[k] * other[k]
    return total


@kernel
def least_step(
    hessian: Floats, gradient: Floats, rows: Floats, room: Floats, multipliers: Floats
) -> tuple[Floats, bool]:
    """Minimise d'Hd / 2 + g'd subject to `rows @ d <= room`, and say whether that has a solution.

    Without one, `multipliers` weigh the rows into a contradiction. The inputs are overwritten.
    """
    size = len(gradient)
    for i in range(size):  # Cholesky's factor L, in place
        for j in range(i + 1):
            rest = hessian[i, j] - dot(hessian[i, :j], hessian[j, :j])
            hessian[i, j] = math.sqrt(max(rest, 1e-300)) if i == j else rest / hessian[j, j]
    _divide(hessian, gradient)
    for row in range(len(room)):
        _divide(hessian, rows[row])
    step = np.empty(size)
    for i in range(size):
        step[i] = -gradient[i]
    solvable = _project(step, rows, room, multipliers)
    for i in range(size - 1, -1, -1):
        for j in range(i + 1, size):
            step[i] -= hessian[j, i] * step[j]
        step[i] /= hessian[i, i]
    return step, solvable


@kernel
def _divide(lower: Floats, vector: Floats) -> None:
    for i in range(len(vector)):
        for j in range(i):
            vector[i] -= lower[i, j] * vector[j]
        vector[i] /= lower[i, i]


@kernel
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
            shares[k] = upper[k, count] - dot(upper[k, k + 1 : count], shares[k + 1 : count])
            shares[k] /= upper[k, k]
            if shares[k] > 1e-13 and multipliers[active[k]] / shares[k] < length:
                leaving, length = k, multipliers[active[k]] / shares[k]
        if count < size and across * across > 1e-18 * dot(rows[entering], rows[entering]):
            needed = (dot(rows[entering], y) - room[entering]) / (across * across)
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


@kernel
def _most_broken(y: Floats, rows: Floats, room: Floats, multipliers: Floats) -> int:
    worst, distance = -1, 0.0
    for row in range(len(room)):
        beyond = dot(rows[row], y) - room[row]
        if beyond > _TOLERANCE and multipliers[row] == 0:
            beyond /= math.sqrt(dot(rows[row], rows[row]))
            if beyond > distance:
                worst, distance = row, beyond
    return worst


@kernel
def _orthogonalise(row: Floats, k: int, basis: Floats, upper: Floats) -> None:
    """Gram-Schmidt: make `row` the k-th vector of the basis."""
    for i in range(len(row)):
        basis[k, i] = row[i]
    for earlier in range(k):
        upper[earlier, k] = dot(basis[earlier], basis[k])
        for i in range(len(row)):
            basis[k, i] -= upper[earlier, k] * basis[earlier, i]
    upper[k, k] = math.sqrt(dot(basis[k], basis[k]))
    for i in range(len(row)):
        basis[k, i] /= max(upper[k, k], 1e-300)
