"""A bound on the voltage deviation from any reward for each bus: a Lagrangian dual.

The sag of a plan is the sum of 1 - v over the buses that it feeds. It feeds each of them once, so
its sag is the sum of all rewards plus, for each feeder, that feeder's sag less its rewards. A
recursion bounds the latter for all trees at once. It needs r, x >= 0, and taps only at sources.
docs/methods/intervals.md has the derivation.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from tiepoint.formulations.tightening.ranges import Injection, derive_ranges
from tiepoint.graph.links import SwitchGraph, build_graph
from tiepoint.jit.compiling import kernel
from tiepoint.model.arrays import Bools, Complexes, Floats, Ints
from tiepoint.model.grid import seen_from_fed_bus
from tiepoint.model.problem import Problem
from tiepoint.search.clock import Clock

_SHARES = 4  # of Q in a price, evenly from 0 to 1
_WORK_AN_ENTRY = 0.03
_NOTHING = 0  # the node of no buses


class _Recursion(NamedTuple):
    """A node is an arc with all behind it, or a pair of nodes side by side. Sizes count buses."""

    # By node. A pair comes after the two that it is made of.
    first: Ints  # of an arc: the node of the arcs that go on from it
    second: Ints  # -1 for an arc
    least_size: Ints
    most_size: Ints
    # By node, for the arcs.
    bus: Ints  # that is fed
    z: Complexes
    draw: Complexes  # the least of that bus
    v_high: Floats
    source_sag: Floats  # 1 - v behind the tap, where the arc leaves a source
    # For all.
    mean_draw: complex
    injection: complex  # the least that any set of buses draws


class _Tables(NamedTuple):
    """A point of the mesh is a price: a level, the price of P plus that of Q, and a share."""

    levels: Floats
    row: Ints  # by node and size: where the others have it
    # By row and point.
    least: Floats  # F in the derivation
    has_tangent: Bools
    mass: Floats  # of the trees that gave the bound


class PricedTrees:
    """The mean of the periods stands for them. `lay_mesh` must come before `least_sag`.

    It spends its work on the clock, and raises OutOfTime once that has stopped.
    """

    def __init__(self, problem: Problem, clock: Clock) -> None:
        grid, self._clock = problem.grid, clock
        self._fed = ~grid.source
        self._at_sources = float(abs(grid.source_voltage[grid.source] - 1).sum())
        graph = build_graph(problem)
        ranges = [derive_ranges(graph, period, Injection.none(grid)) for period in problem.grids]
        self.draw = problem.weights @ [one.draw_low[0] + 1j * one.draw_low[1] for one in ranges]
        v_high = problem.weights @ [one.v_high.clip(1e-6) for one in ranges]
        self._recursion, self._heads = _recursion(graph, self.draw, v_high)
        self._largest = int(self._fed.sum())  # feeder that a plan under the ceiling can have

    def least_deviation(self, sag: float) -> float:
        """Of a plan with at least this sag, since the root is concave."""
        buses = int(self._fed.sum())
        return self._at_sources + buses - math.sqrt(buses * max(0.0, buses - sag))

    def most_sag(self, deviation: float) -> float:
        """The inverse of `least_deviation`."""
        buses = int(self._fed.sum())
        return buses - max(0.0, buses + self._at_sources - deviation) ** 2 / buses

    def entries(self, levels: int) -> int:
        """How many a mesh of so many levels takes, with its index by node and size."""
        least, most = self._recursion.least_size, self._recursion.most_size
        sizes = (np.minimum(most, self._largest) - least + 1).clip(0)
        return int(sizes.sum()) * levels * _SHARES + len(sizes) * self._largest

    def lay_mesh(self, levels: int, middle: float) -> None:
        """Half the levels lie under `middle`. The mesh affects only how good the bound is."""
        has_size, steps = self._has_size(), np.arange(levels)
        row = np.zeros(has_size.shape, np.int64)  # row 0 is for no tree
        row[has_size] = 1 + np.arange(has_size.sum())
        shape = row.max() + 1, levels * _SHARES
        least = np.zeros(shape)
        least[0] = math.inf
        mesh = middle * steps / (levels - 0.8 - steps)
        self._tables = _Tables(mesh, row, least, np.zeros(shape, np.bool_), np.zeros(shape))

    def least_sag(self, reward: Floats, ceiling: float) -> tuple[float, Floats]:
        """A bound of at most `ceiling`, which must never rise; and its slope by each reward."""
        tables, slope = self._tables, self._fed.astype(np.float64)
        for size in range(1, self._largest + 1):
            self._clock.check()
            _fill(self._recursion, tables, size, reward)
        self._clock.spend(_WORK_AN_ENTRY * self.entries(len(tables.levels)))
        rows = tables.row[self._heads, : self._largest + 1]
        by_size = tables.least[rows, 0]
        least = by_size.min(axis=1)
        bound = float(reward[self._fed].sum() + least.sum())
        if not -math.inf < bound < ceiling:
            return (ceiling if bound >= ceiling else -math.inf), 0 * slope
        tables.mass[rows[np.arange(len(rows)), by_size.argmin(axis=1)], 0] = 1.0
        _take_off_visits(self._recursion, tables, self._largest, slope)
        too_costly = bound + (by_size - least[:, np.newaxis]) >= ceiling
        self._largest = int(np.flatnonzero(~too_costly.all(axis=0))[-1])
        return bound, slope

    def _has_size(self) -> Bools:
        sizes = np.arange(self._largest + 1)
        least, most = self._recursion.least_size, self._recursion.most_size
        return np.asarray((least[:, np.newaxis] <= sizes) & (sizes <= most[:, np.newaxis]))


def _recursion(graph: SwitchGraph, draw: Complexes, v_high: Floats) -> tuple[_Recursion, Ints]:
    """The recursion, and the nodes of the arcs that leave a source."""
    grid, blocks = graph.problem.grid, graph.blocks
    behind = blocks.behind_bus(np.ones(len(draw)))
    in_block = blocks.over_members(behind)
    arcs = dict(enumerate(graph.throughs, start=1))
    leaving: list[list[int]] = [[] for _ in draw]
    # The two groups of the fields by node.
    shape, physics = [[_NOTHING, _NOTHING, 0, 0]], [(0, 0j, 0j, 1.0, 0.0)]
    for node, arc in arcs.items():
        leaving[arc.near].append(node)
        may_open = graph.states_of_link[arc.link][-1] >= len(arcs)
        least = 0 if may_open else int(behind[arc.far])
        shape.append([_NOTHING, -1, least, int(in_block[blocks.of_bus[arc.far]])])
        z, gain = seen_from_fed_bus(grid, arc.outlet.branch, arc.far)
        sag = 1 - gain * grid.source_voltage[arc.near] ** 2 if grid.source[arc.near] else 0.0
        physics.append((arc.far, z, draw[arc.far], v_high[arc.far], sag))
    pairs: dict[tuple[int, int], int] = {}
    for node, arc in arcs.items():
        onward = [other for other in leaving[arc.far] if arcs[other].link != arc.link]
        joined, *others = sorted(onward, key=lambda other: shape[other][3]) or [_NOTHING]
        for other in others:
            if (joined, other) not in pairs:
                pairs[joined, other] = len(shape)
                shape.append([joined, other, *np.add(shape[joined][2:], shape[other][2:])])
                physics.append(physics[_NOTHING])
            joined = pairs[joined, other]
        shape[node][0] = joined
    fed = np.array([draw.real, draw.imag])[:, ~grid.source]
    mean, injection = complex(*fed.clip(0).mean(axis=1)), complex(*fed.clip(max=0).sum(axis=1))
    columns = (np.array(column) for rows in (shape, physics) for column in zip(*rows, strict=True))
    heads = [node for node, arc in arcs.items() if grid.source[arc.near]]
    return _Recursion._make([*columns, mean, injection]), np.array(heads)


class _Arc(NamedTuple):
    """An arc with so many buses behind it."""

    size: int
    z: complex
    draw: complex
    v_high: float
    source_sag: float
    tangent: complex  # t in l >= (2 t.S - |t|²) / v
    injection: complex


@kernel
def _fill(recursion: _Recursion, tables: _Tables, size: int, reward: Floats) -> None:
    """F of each node and price for one size, from F of smaller sizes. With no buses it is 0."""
    levels, row, least, has_tangent, _ = tables
    for node in range(1, len(row)):
        first, second, at = recursion.first[node], recursion.second[node], row[node, size]
        if at == 0:
            continue
        own = least[at]
        own[:] = math.inf
        for part in range(size + 1 if second >= 0 else 0):
            if row[first, part] and row[second, size - part]:
                one, other = least[row[first, part]], least[row[second, size - part]]
                for point in range(len(own)):
                    total = one[point] + other[point]
                    own[point] = total if total < own[point] else own[point]
        rest = least[row[first, size - 1]]
        if second >= 0 or rest[0] == math.inf:
            continue
        for tangent in (False, True):  # each gives a bound
            arc = _arc(recursion, node, size, tangent)
            for point in range(len(own)):
                cost, corner, up, across = _cross(arc, levels, point)
                below = rest[corner] + across * (rest[corner + 1] - rest[corner])
                corner += _SHARES
                above = rest[corner] + across * (rest[corner + 1] - rest[corner])
                total = cost - reward[recursion.bus[node]] + below + up * (above - below)
                if not tangent or total > own[point]:
                    own[point], has_tangent[at, point] = total, tangent


@kernel("inner")
def _arc(recursion: _Recursion, node: int, size: int, tangent: bool) -> _Arc:
    return _Arc(
        size,
        recursion.z[node],
        recursion.draw[node],
        recursion.v_high[node],
        recursion.source_sag[node],
        size * recursion.mean_draw if tangent else 0j,
        recursion.injection,
    )


@kernel("inner")
def _cross(arc: _Arc, levels: Floats, point: int) -> tuple[float, int, float, float]:
    """The cost of an arc and its bus, and the price behind it as a place in a cell of the mesh."""
    level, share = levels[point // _SHARES], point % _SHARES / (_SHARES - 1)
    by_p, by_q = level * (1 - share), level * share
    r, x, p, q = arc.z.real, arc.z.imag, arc.tangent.real, arc.tangent.imag
    by_l = (by_p * r + by_q * x + arc.size * (r * r + x * x)) / arc.v_high
    by_p, by_q = by_p + 2 * (arc.size * r + by_l * p), by_q + 2 * (arc.size * x + by_l * q)
    cost = arc.size * arc.source_sag - by_l * (p * p + q * q)
    cost += by_p * arc.draw.real + by_q * arc.draw.imag
    level, share = by_p + by_q, by_q / max(by_p + by_q, 1e-300)
    if level > levels[-1]:
        least = (1 - share) * arc.injection.real + share * arc.injection.imag
        cost, level = cost + (level - levels[-1]) * least, levels[-1]
    step = min(point // _SHARES, len(levels) - 2)
    while levels[step + 1] < level:  # a price never falls
        step += 1
    up = (level - levels[step]) / (levels[step + 1] - levels[step])
    column = min(int(share * (_SHARES - 1)), _SHARES - 2)
    return cost, step * _SHARES + column, up, share * (_SHARES - 1) - column


@kernel
def _take_off_visits(recursion: _Recursion, tables: _Tables, largest: int, slope: Floats) -> None:
    """Pass the mass down the choices that gave the least. No bound depends on this."""
    levels, row, least, has_tangent, masses = tables
    for size in range(largest, 0, -1):
        for node in range(len(row) - 1, 0, -1):
            first, second, at = recursion.first[node], recursion.second[node], row[node, size]
            for point in range(masses.shape[1] if at else 0):
                mass = masses[at, point]
                if mass == 0:
                    continue
                masses[at, point] = 0.0
                if second < 0:
                    slope[recursion.bus[node]] -= mass
                    arc = _arc(recursion, node, size, has_tangent[at, point])
                    _, corner, up, across = _cross(arc, levels, point)
                    for start, share in ((corner, 1 - up), (corner + _SHARES, up)):
                        masses[row[first, size - 1], start] += mass * share * (1 - across)
                        masses[row[first, size - 1], start + 1] += mass * share * across
                    continue
                for part in range(size + 1):
                    one, other = row[first, part], row[second, size - part]
                    if least[one, point] + least[other, point] <= least[at, point]:
                        masses[one, point] += mass
                        masses[other, point] += mass
                        break
