"""Evening out a map, whose middle is crowded while its edges are nearly empty."""

from __future__ import annotations

from itertools import pairwise

import numpy as np
from scipy.ndimage import gaussian_filter, map_coordinates
from scipy.spatial import KDTree

from tiepoint.model.arrays import Complexes, Ints

_CELLS = 72
_BACKGROUND = 0.25  # of the mean density; it keeps some air between the feeders


def spread(positions: Complexes, from_bus: Ints, to_bus: Ints) -> Complexes:
    """The same map, with crowded parts enlarged and no bus on top of another."""
    return _relax(_equalise(positions), from_bus, to_bus)


def _equalise(positions: Complexes) -> Complexes:
    """Let the density of buses diffuse, and carry them along, as a cartogram does."""
    points = np.array([positions.real, positions.imag])
    extent = np.maximum(np.ptp(points, axis=1), 1e-9)[:, None]
    cells = np.maximum(8, np.round(_CELLS * (extent / extent.max()) ** 0.7))
    points = 2 + (points - points.min(axis=1)[:, None]) / extent * (cells - 5)
    edges = [np.arange(count + 1) - 0.5 for count in cells.ravel()]
    density = np.histogram2d(points[0], points[1], edges)[0]
    density += _BACKGROUND * density.mean()
    for narrow, wide in pairwise(np.geomspace(2, _CELLS / 2, 50)):
        slopes = np.gradient(np.log(gaussian_filter(density, narrow)))
        drift = np.array([map_coordinates(one, points, order=1, mode="nearest") for one in slopes])
        points -= drift * (wide**2 - narrow**2) / 2
    return np.asarray(points[0] + 1j * points[1])


def _relax(positions: Complexes, from_bus: Ints, to_bus: Ints) -> Complexes:
    """Near buses repel each other, and branches pull straight."""
    buses = len(positions)
    positions = positions / np.sqrt(np.ptp(positions.real) * np.ptp(positions.imag) / buses + 1e-9)
    branches = np.maximum(1, np.bincount(np.concatenate([from_bus, to_bus]), minlength=buses))

    def summed(one: Ints, other: Ints, force: Complexes) -> Complexes:
        total = np.zeros(buses, dtype=np.complex128)
        np.add.at(total, one, force)
        np.add.at(total, other, -force)
        return total

    for _ in range(60 if buses < 2000 else 15):
        tree = KDTree(np.column_stack([positions.real, positions.imag]))
        one, other = tree.query_pairs(0.8, output_type="ndarray").T
        apart = positions[one] - positions[other]
        push = summed(one, other, apart * (0.8 / np.maximum(abs(apart), 1e-6) - 1))
        span = positions[to_bus] - positions[from_bus]
        pull = summed(from_bus, to_bus, span / np.maximum(1, abs(span) / 1.5)) / branches
        step = 0.25 * push + 0.05 * pull
        positions = positions + step / np.maximum(1, abs(step) / 0.2)
    return np.asarray(positions)
