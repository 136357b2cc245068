"""A large network as a map, where distances on the page follow those along branches and ties.

Stress majorisation from a classical scaling. Beyond some hundred buses, a few spread-out pivots
stand in for all the distant buses, which keeps the work linear. The map is then evened out, as
its middle is crowded while its edges are nearly empty.
"""

from __future__ import annotations

from itertools import pairwise
from typing import Any

import numpy as np
from scipy.ndimage import gaussian_filter, map_coordinates
from scipy.sparse import coo_array, eye_array
from scipy.sparse.csgraph import connected_components, dijkstra
from scipy.spatial import KDTree

from tiepoint.model.arrays import Complexes, Floats, Ints

_MOST_EXACT_BUSES = 700
_PIVOT_TERMS = 600_000
_STEPS = 120
_CELLS = 72
_BACKGROUND = 0.25  # of the mean density; it keeps some air between the feeders


def map_positions(buses: int, from_bus: Ints, to_bus: Ints) -> Complexes:
    """Positions with the long side level, crowded parts enlarged and no bus on top of another."""
    if buses < 3:
        return np.arange(buses).astype(np.complex128)
    graph = _connected_graph(buses, from_bus, to_bus)
    exact = buses <= _MOST_EXACT_BUSES
    pivots, distance = _pivots(graph, buses if exact else max(8, min(200, _PIVOT_TERMS // buses)))
    # A pivot pulls for all the buses that are nearest to it.
    stands_for = np.bincount(distance.argmin(axis=0), minlength=len(pivots))[:, None]
    weight = np.where(distance > 0, stands_for / np.maximum(distance, 1) ** 2, 0)
    weight = weight if exact else np.where(distance > 0, np.minimum(weight, 0.05), 0)
    near, other, hops = _neighbours(graph, reach=0 if exact else 3)
    total = weight.sum(axis=0) + np.bincount(near, hops**-2.0, buses)
    pull = (weight * distance).astype(np.float32)

    positions = previous = _classical_scaling(distance)
    positions *= np.mean(distance) / np.mean(abs(positions - positions[pivots, None]))
    for _ in range(_STEPS):
        ahead = positions + 0.8 * (positions - previous)  # momentum
        coarse = ahead.astype(np.complex64)
        strength = pull / np.maximum(abs(coarse - coarse[pivots, None]), np.float32(1e-3))
        wanted = ahead * strength.sum(axis=0) + _mix(weight - strength, ahead[pivots])
        apart = ahead[near] - ahead[other]
        local = (ahead[other] + hops * apart / np.maximum(abs(apart), 1e-6)) / hops**2
        wanted += np.bincount(near, local.real, buses) + 1j * np.bincount(near, local.imag, buses)
        previous, positions = positions, wanted / total
    positions -= positions.mean()
    level = positions * np.exp(-0.5j * np.angle(np.sum(positions**2)))
    return _relax(_equalise(level), from_bus, to_bus)


def _mix(weights: Floats, points: Complexes) -> Complexes:
    return np.asarray(points.real @ weights + 1j * (points.imag @ weights))


def _connected_graph(buses: int, from_bus: Ints, to_bus: Ints) -> Any:
    """The branches, and a link from the first part of the network to each separate one."""

    def graph(one: Ints, other: Ints) -> Any:
        ends = np.concatenate([one, other]), np.concatenate([other, one])
        ends32 = tuple(end.astype(np.int32) for end in ends)
        return coo_array((np.ones(len(ends[0])), ends32), shape=(buses, buses)).tocsr().sign()

    firsts = np.unique(connected_components(graph(from_bus, to_bus))[1], return_index=True)[1]
    links = np.full(len(firsts) - 1, firsts[0]), firsts[1:]
    return graph(np.concatenate([from_bus, links[0]]), np.concatenate([to_bus, links[1]]))


def _pivots(graph: Any, count: int) -> tuple[Ints, Floats]:
    """Each pivot is the bus farthest from the earlier ones. Returns their distances to all."""
    if count >= graph.shape[0]:
        return np.arange(graph.shape[0]), dijkstra(graph)
    pivots, rows = [0], [dijkstra(graph, indices=0)]
    nearest = rows[0]
    while len(pivots) < count:
        pivots.append(int(nearest.argmax()))
        rows.append(dijkstra(graph, indices=pivots[-1]))
        nearest = np.minimum(nearest, rows[-1])
    return np.array(pivots), np.array(rows)


def _neighbours(graph: Any, reach: int) -> tuple[Ints, Ints, Floats]:
    """The pairs of buses at most `reach` branches apart, and how many that is."""
    within = eye_array(graph.shape[0], format="csr")
    hops = 0 * within
    fan_out = np.diff(graph.indptr)
    for step in range(1, reach + 1):
        if step > 1 and (within @ fan_out).sum() > 100 * graph.shape[0]:
            break  # a bus with thousands of branches would join every pair
        wider = (within + within @ graph).sign()
        hops, within = hops + step * (wider - within), wider
    hops.eliminate_zeros()
    pairs = hops.tocoo()
    return pairs.row, pairs.col, pairs.data


def _classical_scaling(distance: Floats) -> Complexes:
    centred = distance**2
    centred = centred - centred.mean(axis=0) - centred.mean(axis=1)[:, None] + centred.mean()
    x, y = np.linalg.eigh(centred @ centred.T)[1][:, :-3:-1].T @ centred
    # Twin leaves start at one point, and need a nudge to part.
    nudge = np.random.default_rng(0).normal(size=(2, len(x))) * 1e-3 * (x.std() or 1)
    return np.asarray(x + nudge[0] + 1j * (y + nudge[1]))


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
