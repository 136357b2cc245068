"""A linear relaxation of DistFlow within an enclosure, from both sides of l v = P² + Q².

Tangents bound l from below, as in the cone model. From above, secants bound P² and Q², and
McCormick's planes bound l v. The error of both falls with the square of the ranges. So no power
is burnt once the ranges are narrow, which is what a greatest injection needs.
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import coo_array, csr_array

from tiepoint.methods.hosting.completions import OWN, PART, Completions, CompletionWorkspace
from tiepoint.methods.hosting.links import BUS, GROUP, NONE
from tiepoint.methods.hosting.sizes import SizeBox, SizeVariables, members_of
from tiepoint.model.arrays import Complexes, Floats, Ints
from tiepoint.model.grid import Grid

_ROUNDING = 1e-12
Term = tuple[Any, Any]  # columns, and their coefficients


class FlowColumns(NamedTuple):
    """The columns of one period, by position in the tree. A source has the l of its supply."""

    v: Ints
    p: Ints
    q: Ints
    l: Ints  # noqa: E741
    z_size: Floats
    most_l: Floats


class Programme:
    """Columns with ranges, and rows. The first columns are the `SizeVariables`."""

    def __init__(self) -> None:
        self.low, self.high, self.flows = np.zeros(0), np.zeros(0), list[FlowColumns]()
        self._entries: list[tuple[Any, Any, Any]] = []
        self._sides: list[Floats] = []
        self._rows = 0

    def columns(self, low: Floats, high: Floats) -> Ints:
        """New ones."""
        self.low = np.concatenate([self.low, low - _ROUNDING * (1 + abs(low))])
        self.high = np.concatenate([self.high, high + _ROUNDING * (1 + abs(high))])
        return np.arange(len(self.low) - len(low), len(self.low))

    def require(self, count: int, low: Any, high: Any, *terms: Term) -> Ints:
        """So many new rows, each with one entry of every term."""
        rows, sides = self._rows + np.arange(count), np.empty((2, count))
        sides[0], sides[1] = low, high
        self._rows += count
        self._sides.append(sides)
        for term in terms:
            self.add(rows, *term)
        return rows

    def add(self, rows: Any, columns: Any, coefficients: Any) -> None:
        """More entries in some rows."""
        zeros = np.zeros(len(columns), np.int64)
        self._entries.append((rows + zeros, columns, coefficients + zeros))

    def take_rows(self) -> tuple[csr_array, Floats, Floats]:
        """Those that are new since the last call: the matrix, and its least and greatest values."""
        rows, columns, values = map(np.concatenate, zip(*self._entries, strict=True))
        matrix = coo_array((values, (rows, columns)), shape=(self._rows, len(self.low))).tocsr()
        low, high = np.hstack(self._sides)
        self._entries, self._sides, self._rows = [], [], 0
        return matrix, low, high


def with_rules(sizes: SizeVariables, box: SizeBox, least_total: float) -> Programme:
    """The sizes, and what ties them together."""
    lp, rules, base_kva = Programme(), sizes.rules, sizes.problem.grid.base_kva
    every = lp.columns(box.low, box.high)
    least = max(least_total, rules.total_min_kw / base_kva - 1e-10)
    lp.add(lp.require(1, least, rules.total_kw / base_kva + 1e-10), every, sizes.power.real)
    for members, kind in sizes.units:
        free = members[~box.built[members] & (box.high[members] > 1e-6)]
        if len(free) > (left := kind.count - box.built[members].sum()):
            lp.add(lp.require(1, -math.inf, left), free, 1 / box.high[free])
    for size, kvar in sizes.with_kvar:
        low, high = sizes.problem.kinds[size.kind].kvar_per_size
        lp.require(len(size.members), 0, math.inf, (kvar.members, 1), (size.members, -low))
        lp.require(len(size.members), -math.inf, 0, (kvar.members, 1), (size.members, -high))
    for variables, (low, high) in box.sums.items():
        lp.add(lp.require(1, low, high), np.array(members_of(variables)), 1.0)
    return lp


def add_period(
    lp: Programme, grid: Grid, completions: Completions, units: tuple[Ints, Complexes]
) -> bool:
    """`completions` holds the period's enclosure, and `units` each variable's bus and injection.

    False if no flow is left within the ratings.
    """
    outline, limits, work = completions.outline, completions.limits, completions.work
    order, parent = outline.tree.order, outline.tree.parent[outline.tree.order]
    fed = parent != NONE
    node = len(order) + outline.group  # of the power balance: a bus of the tree, or a group
    node[order] = np.arange(len(order))
    v_low, v_high, s_low, s_high, _, l_high = (values[order] for values in work.box)
    most_l = np.where(fed, l_high, limits.most_supply[order] / v_low)
    reach = np.sqrt(most_l * v_high) + _ROUNDING
    pmin, pmax, qmin, qmax = limits.supply_range[:, order]
    low = np.maximum(np.maximum([s_low.real, s_low.imag], [pmin, qmin]), -reach)
    high = np.minimum(np.minimum([s_high.real, s_high.imag], [pmax, qmax]), reach)
    if np.any(low > high + 1e-9):
        return False
    low, high = np.minimum(low, high), np.maximum(low, high)
    l_high = np.minimum(most_l, np.square(np.maximum(-low, high)).sum(axis=0) / v_low)
    l_low = np.minimum(l_high, np.square(np.clip(0, low, high)).sum(axis=0) / v_high)
    z = np.where(fed, work.circuit.z[order], 0)
    ranges = (v_low, v_high), (low[0], high[0]), (low[1], high[1]), (l_low, l_high)
    v, p, q, current = (lp.columns(*ends) for ends in ranges)
    flow = FlowColumns(v, p, q, current, abs(z), np.where(fed, work.circuit.most_l[order], most_l))
    lp.flows.append(flow)
    _power_balance(lp, grid, completions, node, units)
    _along_branches(lp, completions, order[fed], node)
    for l_end, v_end in ((l_low, v_low), (l_high, v_high)):  # l v >= its plane at a corner
        secants = (flow.p, -low[0] - high[0]), (flow.q, -low[1] - high[1])
        most = l_end * v_end - (low * high).sum(axis=0) + _ROUNDING * (1 + l_high)
        lp.require(len(order), -math.inf, most, (flow.l, v_end), (flow.v, l_end), *secants)
    middle, everywhere = (low + high) / 2, np.arange(len(order))
    for active in (low[0], middle[0], high[0]):
        add_tangents(lp, flow, everywhere, 2 * (active + 1j * middle[1]) / (v_low + v_high))
    return True


def add_tangents(lp: Programme, flow: FlowColumns, at: Ints, slope: Complexes) -> None:
    """l >= 2 (a P + b Q) - (a² + b²) v, which is exact where S / v is the slope a + jb."""
    by_s = (flow.p[at], -2 * slope.real), (flow.q[at], -2 * slope.imag)
    lp.require(len(at), 0, math.inf, (flow.l[at], 1.0), (flow.v[at], abs(slope) ** 2), *by_s)


def _power_balance(
    lp: Programme, grid: Grid, completions: Completions, node: Ints, units: tuple[Ints, Complexes]
) -> None:
    """What a bus or a group receives and its units give, it draws or passes on."""
    flow, outline, work = lp.flows[-1], completions.outline, completions.work
    order, boundary, groups = outline.tree.order, outline.boundary, len(outline.boundary_behind)
    fed = np.flatnonzero(outline.tree.parent[order] != NONE)
    above = node[outline.tree.parent[order[fed]]]
    for part, received in ((np.real, flow.p), (np.imag, flow.q)):
        slope, low, high = _draw_line(grid, work, order, part)
        own = part(work.draws[OWN : OWN + 2, :groups])
        rows = lp.require(len(order) + groups, np.append(low, own[0]), np.append(high, own[1]))
        lp.add(rows[: len(order)], received, 1.0)
        lp.add(rows[: len(order)], flow.v, -slope)
        lp.add(rows[above], received[fed], -1.0)
        lp.add(rows[above], flow.l[fed], -part(work.circuit.z[order[fed]]))
        lp.add(rows[node[units[0]]], np.arange(len(units[0])), part(units[1]))
        through = lp.columns(*part(work.draws[PART : PART + 2, boundary[:, GROUP]]))
        lp.add(rows[len(order) + boundary[:, GROUP]], through, 1.0)
        lp.add(rows[node[boundary[:, BUS]]], through, -1.0)


def _draw_line(grid: Grid, work: CompletionWorkspace, buses: Ints, part: Any) -> tuple[Floats, ...]:
    """A slope, and the range of a bus's own draw less that slope times v.

    A power of v leaves its chord by at most its second derivative times an eighth of the squared
    width, and only to one side.
    """
    low, high, circuit = work.box.v_low[buses], work.box.v_high[buses], work.circuit
    least, most = part(circuit.impedance_low[buses]), part(circuit.impedance_high[buses])
    slope, error = (least + most) / 2, (most - least) / 2 * high
    constant = part(grid.load_power - grid.generation)[buses]
    steady, power = part(grid.load_current[buses]), part(grid.exponent) / 2
    if not steady.any():
        return slope, constant - error, constant + error
    high = high + 1e-7  # so that the chord is no quotient of two roundings
    chord = steady * (high**power - low**power) / (high - low)
    constant = constant + steady * low**power - chord * low
    bend = steady * power * (1 - power) * np.maximum(low ** (power - 2), high ** (power - 2))
    bend *= (high - low) ** 2 / 8
    error += _ROUNDING * abs(steady)
    return slope + chord, constant - error + np.minimum(bend, 0), constant + error + bend.clip(0)


def _along_branches(lp: Programme, completions: Completions, buses: Ints, node: Ints) -> None:
    """The voltage drop, and the squared current at both ends, which are linear."""
    flow, limits, circuit = lp.flows[-1], completions.limits, completions.work.circuit
    v, p, q, current = (columns[node[buses]] for columns in flow[:4])
    above = flow.v[node[completions.outline.tree.parent[buses]]]
    z, gain = circuit.z[buses], circuit.gain[buses]
    drop = (p, 2 * z.real), (q, 2 * z.imag), (current, abs(z) ** 2)
    lp.require(len(buses), 0, 0, (v, 1.0), (above, -gain), *drop)
    near, far = limits.near_shunt[buses], -limits.far_shunt[buses]
    for most, shunt, v_end, by_l in (
        (limits.most_near[buses], near, above, gain + 2 * (z * near.conj()).real),
        (limits.most_far[buses], far, v, np.ones(len(buses))),
    ):
        rated = most < 4 * (gain * lp.high[current] + abs(shunt) ** 2 * lp.high[v_end])  # may bind
        terms = (current, by_l), (v_end, abs(shunt) ** 2), (p, 2 * shunt.real), (q, 2 * shunt.imag)
        lp.require(
            rated.sum(), -math.inf, most[rated], *((at[rated], by[rated]) for at, by in terms)
        )
