"""One limit of a partly grown tree, as a linear inequality in which buses have supply.

Take the limit, add DistFlow's power balances times prices and its voltage drops times weights,
and replace each squared current by a tangent of its cone. With the right prices no flow is left
in the sum, and what is left of the voltages is bounded by their limits. Any prices and tangents
give a valid cut; those of a nearby load flow give a tight one. docs/methods/restoration.md has the
derivation.
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from tiepoint.formulations.tightening.ceilings import series_ceiling
from tiepoint.formulations.tightening.ranges import draw_range, voltage_window
from tiepoint.jit.compiling import kernel
from tiepoint.model.arrays import Bools, Complexes, Floats, Ints
from tiepoint.model.grid import Grid, terminals
from tiepoint.model.tolerances import LIMIT_SLACK

NO_LIMIT, LOW, HIGH, FAR_END, NEAR_END, CAPACITY = range(6)
_SWEEPS = 3
_PRICE_PASSES = 3
_ROUNDING = 1e-9
_DAMPING = 4.0


class Arcs(NamedTuple):
    """Arc 2e is branch e as it feeds its to bus, and arc 2e + 1 the reverse. All is at the head.

    The arcs into bus b are `into[start[b]:start[b + 1]]`.
    """

    head: Ints
    start: Ints
    into: Ints
    z: Complexes
    gain: Floats  # of the squared voltage
    charging: Complexes  # what the closed branch's shunt draws, for each unit of squared voltage
    by_closing: Complexes  # that, less what the open branch draws
    most_i: Floats  # squared, at the terminal
    most_l: Floats  # squared, in the series impedance


class Draws(NamedTuple):
    """By bus. `impedance` has its branches open; `low` and `high` hold in any plan."""

    power: Complexes
    current: Complexes
    impedance: Complexes
    low: Complexes
    high: Complexes
    v_low: Floats
    v_high: Floats
    capacity: Floats


class Grown(NamedTuple):
    """The buses whose feeding arc is settled, should they have supply, and the areas beyond.

    A bus of an area is fed through one of that area's `doors`, which are arcs out of the tree.
    Only the first `sizes` entries of `order`, `doors` and `outside` count, and the fourth size
    is the number of areas.
    """

    sizes: Ints
    order: Ints  # a source, then its subtree depth first
    doors: Ints
    outside: Ints  # the buses of the areas
    place: Ints  # in `order`; -1 for a bus that is not on the tree
    end: Ints  # the place after a bus's subtree
    parent: Ints
    parent_branch: Ints
    area: Ints
    anchor: Ints  # by area: the last bus that lies above all its doors, or -1
    needed: Bools  # has supply in every plan that is looked for


class Point(NamedTuple):
    """By bus: an estimate of the load flow, the ranges of the true one, and room to work."""

    v: Floats
    received: Complexes
    v_low: Floats
    v_high: Floats
    s_low: Complexes
    s_high: Complexes
    price: Complexes
    weight: Floats  # of the voltage drop
    by_v: Floats  # the coefficient of v
    own: Floats  # the part of that which comes with the bus's supply
    area_low: Complexes  # by area, the range of the prices at its doors
    area_high: Complexes


def arcs_and_draws(grid: Grid, usable: Bools) -> tuple[Arcs, Draws]:
    """The data of one period."""
    ends, (v_low, v_high) = terminals(grid), voltage_window(grid, LIMIT_SLACK)
    by_arc: list[Any] = [one[::-1].T.ravel() for one in ends]
    head, closed, opened, imax = by_arc
    referred = np.column_stack([np.ones(len(grid.z)), grid.ratio**2]).ravel()
    by_bus = np.argsort(head, kind="stable")
    arcs = Arcs(
        head,
        np.searchsorted(head[by_bus], np.arange(len(v_low) + 1)),
        by_bus,
        grid.z.repeat(2) * referred,
        np.column_stack([grid.ratio**-2, grid.ratio**2]).ravel(),
        closed.conj(),
        (closed - opened).conj(),
        (imax * (1 + LIMIT_SLACK)) ** 2,
        series_ceiling(grid, np.sqrt(v_high), math.inf).repeat(2) ** 2 / referred,
    )
    impedance = grid.load_impedance + grid.shunt
    np.add.at(impedance, head, opened.conj())
    low, high = (p + 1j * q for p, q in draw_range(grid, usable, v_low, v_high)[:2])
    power, capacity = grid.load_power - grid.generation, grid.capacity * (1 + LIMIT_SLACK)
    return arcs, Draws(power, grid.load_current, impedance, low, high, v_low, v_high, capacity)


def blank_point(buses: int) -> Point:
    """At a flat start."""
    kinds = [float, complex, float, float, *[complex] * 3, *[float] * 3, complex, complex]
    return Point._make(np.ones(buses, kind) for kind in kinds)


@kernel("lean")
def _dot(a: complex, b: complex) -> float:
    return a.real * b.real + a.imag * b.imag


@kernel("lean")
def set_ranges(arcs: Arcs, draws: Draws, tree: Grown, point: Point) -> None:
    """A bus without supply counts as unloaded, so it has its parent's voltage behind any tap."""
    for bus in tree.order[: tree.sizes[0]]:
        low, high = draws.v_low[bus], draws.v_high[bus]
        if not tree.needed[bus]:
            gain, parent = arcs.gain[tree.parent_branch[bus]], tree.parent[bus]
            low, high = min(low, gain * point.v_low[parent]), max(high, gain * point.v_high[parent])
        point.v_low[bus], point.v_high[bus] = low, high
    _set_power_ranges(arcs, draws, tree, point)


@kernel("lean")
def _size(low: complex, high: complex) -> float:
    """The greatest squared magnitude in a rectangle."""
    return max(low.real**2, high.real**2) + max(low.imag**2, high.imag**2)


@kernel("lean")
def _widened(low: complex, high: complex, by: complex) -> tuple[complex, complex]:
    """A rectangle plus anything between zero and `by`."""
    return (
        low + complex(min(by.real, 0.0), min(by.imag, 0.0)),
        high + complex(max(by.real, 0.0), max(by.imag, 0.0)),
    )


@kernel("lean")
def _set_power_ranges(arcs: Arcs, draws: Draws, tree: Grown, point: Point) -> None:
    """Of what each bus receives. An area without a tap takes at most its buses' currents."""
    order, low, high, taken = tree.order[: tree.sizes[0]], point.s_low, point.s_high, point.own
    taken[: tree.sizes[3]] = 0.0
    for bus in tree.outside[: tree.sizes[2]]:
        current = math.sqrt(_size(draws.low[bus], draws.high[bus]) / draws.v_low[bus])
        for arc in arcs.into[arcs.start[bus] : arcs.start[bus + 1]]:
            current = current if arcs.gain[arc] == 1 and current >= 0 else math.inf
        taken[tree.area[bus]] += current
    for bus in order:
        low[bus], high[bus] = draws.low[bus], draws.high[bus]
        if not tree.needed[bus]:
            low[bus] = _widened(0j, 0j, low[bus])[0]
            high[bus] = _widened(0j, 0j, high[bus])[1]
    for door in tree.doors[: tree.sizes[1]]:
        tail = arcs.head[door ^ 1]
        current = min(taken[tree.area[arcs.head[door]]], math.sqrt(arcs.most_l[door ^ 1]))
        reach = current * math.sqrt(point.v_high[tail])
        low[tail] -= complex(reach, reach)
        high[tail] += complex(reach, reach)
    for bus in order[::-1]:
        arc, parent = tree.parent_branch[bus], tree.parent[bus]
        if arc >= 0:
            most, z = _size(low[bus], high[bus]) / point.v_low[bus], arcs.z[arc]
            most = most if most < arcs.most_l[arc] else arcs.most_l[arc]
            least_sent, most_sent = _widened(low[bus], high[bus], z * most if z != 0 else 0j)
            low[parent] += least_sent
            high[parent] += most_sent


@kernel("lean")
def _usable_v(point: Point, bus: int) -> float:
    """The estimate may have collapsed. Tangents are then taken near the limit."""
    return max(point.v[bus], 0.9 * point.v_low[bus], 0.05)


@kernel("lean")
def estimate_flow(arcs: Arcs, draws: Draws, tree: Grown, on: Bools, point: Point) -> None:
    """A few sweeps, with each area's load at its anchor. No bound depends on their accuracy."""
    order, received, v, extra = tree.order[: tree.sizes[0]], point.received, point.v, point.price
    for bus in order:
        extra[bus] = 0
    for bus in tree.outside[: tree.sizes[2]]:
        anchor = tree.anchor[tree.area[bus]]
        if on[bus] and anchor >= 0:
            extra[anchor] += draws.power[bus] + draws.current[bus] + draws.impedance[bus]
    current = point.own
    for _ in range(_SWEEPS):
        for bus in order:
            drawn, level, arc = extra[bus], _usable_v(point, bus), tree.parent_branch[bus]
            if on[bus]:
                drawn += draws.power[bus] + draws.impedance[bus] * level
                if draws.current[bus] != 0:
                    drawn += draws.current[bus] * math.sqrt(level)
                if arc >= 0:
                    drawn += arcs.by_closing[arc] * level
                    received[tree.parent[bus]] += arcs.by_closing[arc ^ 1] * level
            received[bus] = drawn
        for bus in order[::-1]:
            arc = tree.parent_branch[bus]
            if arc >= 0:
                squared = _dot(received[bus], received[bus]) / _usable_v(point, bus)
                current[bus] = min(squared, arcs.most_l[arc])
                received[tree.parent[bus]] += received[bus] + arcs.z[arc] * current[bus]
        for bus in order:
            arc = tree.parent_branch[bus]
            if arc < 0:
                v[bus] = point.v_low[bus]
            else:
                z = arcs.z[arc]
                drop = 2 * _dot(z, received[bus]) + _dot(z, z) * current[bus]
                v[bus] = arcs.gain[arc] * v[tree.parent[bus]] - drop


@kernel("lean")
def worst_limit(
    arcs: Arcs, draws: Draws, tree: Grown, point: Point, source: int
) -> tuple[int, int]:
    """The kind and the bus of the limit under one source that the estimate breaks most."""
    kind, at = NO_LIMIT, source
    worst = _dot(point.received[source], point.received[source]) / draws.capacity[source] ** 2 - 1
    if worst > 0:
        kind = CAPACITY
    worst = max(worst, 0.0)
    for bus in tree.order[tree.place[source] + 1 : tree.end[source]]:
        # A volt counts for more than an ampere, and cuts on an upper limit are the weakest.
        beyond = 10 * (point.v_low[bus] - point.v[bus])
        if beyond > worst:
            worst, kind, at = beyond, LOW, bus
        beyond = 1e-3 * (point.v[bus] - point.v_high[bus])
        if beyond > worst:
            worst, kind, at = beyond, HIGH, bus
        arc, s, level = tree.parent_branch[bus], point.received[bus], _usable_v(point, bus)
        if arcs.most_i[arc] < math.inf:
            current = _dot(s, s) / level
            at_far = current - 2 * _dot(arcs.charging[arc], s)
            at_near = arcs.gain[arc] * current + 2 * _dot(arcs.charging[arc ^ 1], s)
            beyond = at_far / arcs.most_i[arc] - 1
            if beyond > worst:
                worst, kind, at = beyond, FAR_END, bus
            beyond = at_near / arcs.most_i[arc ^ 1] - 1
            if beyond > worst:
                worst, kind, at = beyond, NEAR_END, bus
    return kind, at


@kernel("lean")
def _limit(
    arcs: Arcs, tree: Grown, point: Point, kind: int, bus: int
) -> tuple[float, complex, float, float, float]:
    """As a sum that is at most zero: its coefficients of l, S, v and the parent's v; its constant.

    A terminal's squared current is l + |y|² v + 2 Re(y S), as in `distflow.terminal_current`.
    A branch without supply meets the same limit, since that allows for its own shunt.
    """
    if kind == LOW:
        return 0.0, 0j, -1.0, 0.0, point.v_low[bus]
    if kind == HIGH:
        return 0.0, 0j, 1.0, 0.0, -point.v_high[bus]
    arc = tree.parent_branch[bus]
    end, terminal = (arc, bus) if kind == FAR_END else (arc ^ 1, tree.parent[bus])
    y = arcs.charging[end]
    scale = 1 / max(arcs.most_i[end], _dot(y, y) * point.v_high[terminal])
    if kind == FAR_END:
        return scale, -2 * scale * y, scale * _dot(y, y), 0.0, -1.0
    by_l = arcs.gain[arc] + 2 * _dot(y, arcs.z[arc])
    return scale * by_l, 2 * scale * y, 0.0, scale * _dot(y, y), -1.0


@kernel("lean")
def limit_cut(
    arcs: Arcs,
    draws: Draws,
    tree: Grown,
    on: Bools,
    point: Point,
    source: int,
    kind: int,
    at: int,
    relief: Floats,
) -> float:
    """In every plan on this tree, the `relief` of the buses that are off adds up to the result.

    Or to more. `on` is the state of the estimate, at which the cut is tightest.
    """
    order = tree.order[tree.place[source] : tree.end[source]]
    price, weight, by_v, own = point.price, point.weight, point.by_v, point.own
    for bus in tree.order[: tree.sizes[0]]:
        price[bus], by_v[bus], relief[bus] = 0j, 0.0, 0.0
    by_l, by_s, by_far, by_near, constant = 0.0, 0j, 0.0, 0.0, -1.0
    if kind == CAPACITY:
        supplied = point.received[source]
        price[source] = supplied * (1 / (abs(supplied) * draws.capacity[source]))
    else:
        by_l, by_s, by_far, by_near, constant = _limit(arcs, tree, point, kind, at)
    by_v[at], total, damping = by_far, 0.0, 1.0
    for bus in order:  # tangents at a flow far beyond the limits would give no cut
        damping = min(damping, 1 / (1 + _DAMPING * max(0.0, point.v_low[bus] - point.v[bus])))
    for _ in range(_PRICE_PASSES):
        for bus in order:  # the weights that would leave no voltage in the sum
            weight[bus] = -by_v[bus]
        for bus in order[:0:-1]:
            weight[tree.parent[bus]] += arcs.gain[tree.parent_branch[bus]] * weight[bus]
        total = constant
        for bus in order:  # the prices that leave no flow in it
            arc, impedance, by_v[bus] = tree.parent_branch[bus], draws.impedance[bus], 0.0
            if arc >= 0:
                z, parent = arcs.z[arc], tree.parent[bus]
                slope = point.received[bus] * (damping / _usable_v(point, bus))
                cone = _dot(price[parent], z) + weight[bus] * _dot(z, z) + by_l * (bus == at)
                if cone < 0:  # more loss would help, so l is bounded from above
                    slope, at_zero = _over_cone(arcs, point, bus, arc)
                    total += cone * at_zero
                else:
                    by_v[bus] = -cone * _dot(slope, slope)
                price[bus] = price[parent] + 2 * weight[bus] * z + 2 * cone * slope
                if bus == at:
                    price[bus] += by_s
                    by_v[bus] += by_far
                    by_v[parent] += by_near
                by_v[parent] += on[bus] * _dot(price[parent], arcs.by_closing[arc ^ 1])
                impedance += arcs.by_closing[arc]
            own[bus] = _dot(price[bus], impedance)
            if on[bus]:
                fixed, by_root = _dot(price[bus], draws.power[bus]), 0.0
                steady = _dot(price[bus], draws.current[bus])
                if steady != 0:
                    at_zero, by_root = _under_root(steady, point, bus)
                    fixed += at_zero
                total += fixed
                by_v[bus] += own[bus] + by_root
        for door in tree.doors[: tree.sizes[1]]:  # closed or open, whichever costs less
            tail = arcs.head[door ^ 1]
            cheaper = _dot(price[tail], arcs.by_closing[door ^ 1])
            if cheaper < 0:
                own[tail] += cheaper
                by_v[tail] += on[tail] * cheaper
    for bus in order[1:]:
        by_v[bus] += weight[bus]
        by_v[tree.parent[bus]] -= arcs.gain[tree.parent_branch[bus]] * weight[bus]
    for bus in order:
        total += min(by_v[bus] * point.v_low[bus], by_v[bus] * point.v_high[bus])
        if not tree.needed[bus]:
            least, most = _supply_cost(arcs, draws, tree, point, bus)
            relief[bus] = most if on[bus] else least
            total += 0.0 if on[bus] else least
    return total + _area_costs(arcs, draws, tree, point, relief) - _ROUNDING


@kernel("lean")
def _over_cone(arcs: Arcs, point: Point, bus: int, arc: int) -> tuple[complex, float]:
    """The t and c of l <= 2 t · S + c: a secant or the ceiling, whichever is lower here."""
    low, high, share = point.s_low[bus], point.s_high[bus], 1 / point.v_low[bus]
    slope, at_zero = (low + high) * (0.5 * share), -_dot(low, high) * share
    if 2 * _dot(slope, point.received[bus]) + at_zero < arcs.most_l[arc] and at_zero > -math.inf:
        return slope, at_zero
    return 0j, arcs.most_l[arc]


@kernel("lean")
def _under_root(factor: float, point: Point, bus: int) -> tuple[float, float]:
    """A line in v that lies under `factor` times √v: a secant or a tangent."""
    low, high = math.sqrt(point.v_low[bus]), math.sqrt(point.v_high[bus])
    if factor < 0:
        low = high = math.sqrt(_usable_v(point, bus))
    return factor * low * high / (low + high), factor / (low + high)


@kernel("lean")
def _supply_cost(
    arcs: Arcs, draws: Draws, tree: Grown, point: Point, bus: int
) -> tuple[float, float]:
    """The range of all the terms of the sum that come with one bus's supply."""
    parent, price = tree.parent[bus], point.price[bus]
    least = most = _dot(price, draws.power[bus])
    at_parent = _dot(point.price[parent], arcs.by_closing[tree.parent_branch[bus] ^ 1])
    low, high = point.v_low[bus], point.v_high[bus]
    for factor, one, other in (
        (point.own[bus], low, high),
        (_dot(price, draws.current[bus]), math.sqrt(low), math.sqrt(high)),
        (at_parent, point.v_low[parent], point.v_high[parent]),
    ):
        least += min(factor * one, factor * other)
        most += max(factor * one, factor * other)
    return least, most


@kernel("lean")
def _least_dot(low: complex, high: complex, other_low: complex, other_high: complex) -> float:
    """Of a point of one rectangle with a point of another."""
    a, b, c, d = low.real, high.real, other_low.real, other_high.real
    e, f, g, h = low.imag, high.imag, other_low.imag, other_high.imag
    return min(a * c, a * d, b * c, b * d) + min(e * g, e * h, f * g, f * h)


@kernel("lean")
def _area_costs(arcs: Arcs, draws: Draws, tree: Grown, point: Point, relief: Floats) -> float:
    """A bus beyond the tree pays for what it draws, and for its feeder's loss, at some door."""
    low, high, total = point.area_low, point.area_high, 0.0
    for area in range(tree.sizes[3]):
        low[area], high[area] = complex(math.inf, math.inf), complex(-math.inf, -math.inf)
    for door in tree.doors[: tree.sizes[1]]:
        area, price = tree.area[arcs.head[door]], point.price[arcs.head[door ^ 1]]
        low[area] = complex(min(low[area].real, price.real), min(low[area].imag, price.imag))
        high[area] = complex(max(high[area].real, price.real), max(high[area].imag, price.imag))
    for bus in tree.outside[: tree.sizes[2]]:
        least, most, by_loss = low[tree.area[bus]], high[tree.area[bus]], 0.0
        relief[bus] = 0.0
        if least != 0 or most != 0:
            for arc in arcs.into[arcs.start[bus] : arcs.start[bus + 1]]:
                by_l = _least_dot(least, most, arcs.z[arc], arcs.z[arc])
                if by_l < 0:
                    by_loss = min(by_loss, by_l * arcs.most_l[arc])
            relief[bus] = by_loss + _least_dot(least, most, draws.low[bus], draws.high[bus])
            total += relief[bus]
    return total
