"""The matrix of the Newton step. Its pattern never changes, so it is analysed once."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from tiepoint.jit.compiling import kernel
from tiepoint.model.arrays import Floats, Ints, Positions

_LEAST_PIVOT = 1e-13  # of the diagonal entry: a smaller pivot is rounding


class Matrix(NamedTuple):
    """The lower triangle by columns, with room for the fill. Each column starts at the diagonal."""

    start: Positions
    row: Positions
    entry: Floats
    floor: Floats  # of each pivot


def analyse(rows: Ints, columns: Ints, size: int) -> tuple[Ints, Matrix]:
    """For a symmetric pattern: each unknown's place in an order of little fill, and the matrix."""
    from scipy.sparse import coo_array
    from scipy.sparse.linalg import splu

    # In a Laplacian nothing cancels, so the entries of its factor show the whole fill.
    each = np.arange(size)
    entries = np.concatenate([np.full(len(rows), -1.0), np.bincount(rows, minlength=size) + 1e-6])
    places = np.concatenate([rows, each]), np.concatenate([columns, each])
    laplacian = coo_array((entries, places), shape=(size, size)).tocsc()
    factors = splu(laplacian, "MMD_AT_PLUS_A", 0.0, 1, options={"SymmetricMode": True})
    lower = factors.L.sorted_indices()
    start, row = lower.indptr.astype(np.uint32), lower.indices.astype(np.uint32)
    return factors.perm_c.astype(np.int64), Matrix(start, row, np.zeros(len(row)), np.zeros(size))


def places_of(matrix: Matrix, rows: Ints, columns: Ints) -> Positions:
    """Where these entries of the lower triangle are stored."""
    size = len(matrix.floor)
    stored = np.repeat(np.arange(size), np.diff(matrix.start)) * size + matrix.row
    return np.searchsorted(stored, columns * size + rows).astype(np.uint32)


@kernel("lean")
def solve(matrix: Matrix, right: Floats) -> None:
    """By L D Lᵀ, which overwrites the matrix. The solution overwrites `right`."""
    start, row, entry, floor = matrix
    for column in range(len(floor)):
        floor[column] = _LEAST_PIVOT * entry[start[column]]
    for column in range(len(floor)):
        first, end = start[column], start[column + 1]
        entry[first] = inverse = 1 / entry[first] if entry[first] > floor[column] else 0.0
        for at in range(first + 1, end):
            other, factor = row[at], entry[at] * inverse
            if factor == 0:
                continue
            right[other] -= factor * right[column]
            place = np.int64(start[other])
            if start[other + 1] - place == end - at:  # the same rows
                for offset in range(end - at):
                    entry[np.uint64(place + offset)] -= factor * entry[np.uint64(at + offset)]
                continue
            for source in range(at, end):
                while row[np.uint64(place)] < row[np.uint64(source)]:
                    place += 1
                entry[np.uint64(place)] -= factor * entry[np.uint64(source)]
                place += 1
    for column in range(len(floor) - 1, -1, -1):
        rest = right[column]
        for at in range(start[column] + 1, start[column + 1]):
            rest -= entry[at] * right[row[at]]
        right[column] = rest * entry[start[column]]
