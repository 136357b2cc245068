"""One limit of a partly grown tree, as a linear inequality in which buses have supply.

It is the limit plus the adjoint of DistFlow, in the notation of `formulations/adjoint.py`. Any drop
weights and slopes give a valid cut; those of a nearby load flow give a tight one.
docs/methods/restoration.md has the derivation.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from tiepoint.formulations.adjoint import cone_weight_of, line_below, price_of
from tiepoint.graph.arcs import Arcs, arcs_leaving
from tiepoint.graph.components import COMPONENTS, all_boundary, all_members
from tiepoint.jit.compiling import kernel
from tiepoint.methods.restoration.trees.data import Loads, PartialTree
from tiepoint.methods.restoration.trees.estimate import CAPACITY, FAR_END, HIGH, LOW, Flow, usable_v
from tiepoint.model.arrays import Bools, Complexes, Floats
from tiepoint.validation.intervals import lower, upper
from tiepoint.validation.sweep import dot, squared

_PRICE_PASSES = 3
_ROUNDING = 1e-9
_DAMPING = 4.0


class Adjoint(NamedTuple):
    """By bus: the multipliers of the last cut, and what they leave."""

    price: Complexes
    drop_weight: Floats
    by_v: Floats
    own_by_v: Floats  # the part of that which comes with the bus's supply
    relief: Floats  # what it adds to the cut by being off
    price_low: Complexes  # by component, the range of the prices at its boundary arcs
    price_high: Complexes


def blank_adjoint(buses: int) -> Adjoint:
    """A workspace for `limit_cut`."""
    kinds = complex, float, float, float, float, complex, complex
    return Adjoint._make(np.zeros(buses, kind) for kind in kinds)


@kernel("lean")
def _limit(
    arcs: Arcs, loads: Loads, flow: Flow, kind: int, arc: int
) -> tuple[float, complex, float, float, float]:
    """As a sum that is at most zero: its coefficients of l, S, v and the parent's v; its constant.

    A terminal's squared current is l + |y|² v + 2 Re(y S), as in `distflow.terminal_current`.
    A branch without supply meets the same limit, since that allows for its own shunt.
    """
    if kind == LOW:
        return 0.0, 0j, -1.0, 0.0, flow.v_low[arcs.head[arc]]
    if kind == HIGH:
        return 0.0, 0j, 1.0, 0.0, -flow.v_high[arcs.head[arc]]
    end = arc ^ 1 if kind == FAR_END else arc
    y = arcs.shunt_closed[end]
    scale = 1 / max(loads.most_i[end], squared(y) * flow.v_high[arcs.tail[end]])
    if kind == FAR_END:
        return scale, -2 * scale * y, scale * squared(y), 0.0, -1.0
    by_l = arcs.gain[arc] + 2 * dot(y, arcs.z[arc])
    return scale * by_l, 2 * scale * y, 0.0, scale * squared(y), -1.0


@kernel("lean")
def limit_cut(
    arcs: Arcs,
    loads: Loads,
    tree: PartialTree,
    on: Bools,
    flow: Flow,
    adjoint: Adjoint,
    source: int,
    kind: int,
    at: int,
) -> float:
    """In every plan on this tree, the `relief` of the buses that are off adds up to the result.

    Or to more. `on` is the state of the estimate, at which the cut is tightest.
    """
    order = tree.order[tree.place[source] : tree.end[source]]
    price, drop_weight, by_v, own_by_v, relief, _, _ = adjoint
    for bus in tree.order[: tree.size[0]]:
        price[bus], by_v[bus], relief[bus] = 0j, 0.0, 0.0
    by_l, by_s, by_far, by_near, constant = 0.0, 0j, 0.0, 0.0, -1.0
    if kind == CAPACITY:
        supplied = flow.received[source]
        price[source] = supplied * (1 / (abs(supplied) * loads.capacity[source]))
    else:
        by_l, by_s, by_far, by_near, constant = _limit(arcs, loads, flow, kind, tree.parent_arc[at])
    by_v[at], total, damping = by_far, 0.0, 1.0
    for bus in order:  # tangents at a flow far beyond the limits would give no cut
        damping = min(damping, 1 / (1 + _DAMPING * max(0.0, flow.v_low[bus] - flow.v[bus])))
    for _ in range(_PRICE_PASSES):
        for bus in order:  # the drop weights that would leave no voltage in the sum
            drop_weight[bus] = -by_v[bus]
        for bus in order[:0:-1]:
            drop_weight[tree.parent[bus]] += arcs.gain[tree.parent_arc[bus]] * drop_weight[bus]
        total = constant
        for bus in order:  # the prices that leave no flow in it
            arc, impedance, by_v[bus] = tree.parent_arc[bus], loads.impedance[bus], 0.0
            if arc >= 0:
                z, parent = arcs.z[arc], tree.parent[bus]
                slope = flow.received[bus] * (damping / usable_v(flow, bus))
                cone_weight = cone_weight_of(by_l * (bus == at), price[parent], drop_weight[bus], z)
                if cone_weight < 0:  # more loss would help, so l is bounded from above
                    slope, at_zero = _over_cone(flow, bus, loads.most_l[arc])
                    total += cone_weight * at_zero
                else:
                    by_v[bus] = -cone_weight * squared(slope)
                price[bus] = price_of(price[parent], drop_weight[bus], z, cone_weight, slope)
                if bus == at:
                    price[bus] += by_s
                    by_v[bus] += by_far
                    by_v[parent] += by_near
                by_v[parent] += on[bus] * dot(price[parent], loads.by_closing[arc])
                impedance += loads.by_closing[arc ^ 1]
            own_by_v[bus] = dot(price[bus], impedance)
            if on[bus]:
                total += dot(price[bus], loads.power[bus])
                by_v[bus] += own_by_v[bus]
                by_root = dot(price[bus], loads.current[bus])
                if by_root != 0:
                    low, high = flow.v_low[bus], flow.v_high[bus]
                    at_zero, rise = line_below(by_root, 0.5, usable_v(flow, bus), low, high)
                    total, by_v[bus] = total + at_zero, by_v[bus] + rise
        for arc in all_boundary(tree.components):  # closed or open, whichever costs less
            tail = arcs.tail[arc]
            cheaper = dot(price[tail], loads.by_closing[arc])
            if cheaper < 0:
                own_by_v[tail] += cheaper
                by_v[tail] += on[tail] * cheaper
    for bus in order[1:]:
        by_v[bus] += drop_weight[bus]
        by_v[tree.parent[bus]] -= arcs.gain[tree.parent_arc[bus]] * drop_weight[bus]
    for bus in order:
        total += min(by_v[bus] * flow.v_low[bus], by_v[bus] * flow.v_high[bus])
        if not tree.needed[bus]:
            least, most = _supply_cost(loads, tree, flow, adjoint, bus)
            relief[bus] = most if on[bus] else least
            total += 0.0 if on[bus] else least
    return total + _component_costs(arcs, loads, tree, adjoint) - _ROUNDING


@kernel("lean")
def _over_cone(flow: Flow, bus: int, most_l: float) -> tuple[complex, float]:
    """The t and c of l <= 2 t · S + c: a secant or the ceiling, whichever is lower here."""
    low, high, share = flow.s_low[bus], flow.s_high[bus], 1 / flow.v_low[bus]
    slope, at_zero = (low + high) * (0.5 * share), -dot(low, high) * share
    if 2 * dot(slope, flow.received[bus]) + at_zero < most_l and at_zero > -math.inf:
        return slope, at_zero
    return 0j, most_l


@kernel("lean")
def _supply_cost(
    loads: Loads, tree: PartialTree, flow: Flow, adjoint: Adjoint, bus: int
) -> tuple[float, float]:
    """The range of all the terms of the sum that come with one bus's supply."""
    parent, price = tree.parent[bus], adjoint.price[bus]
    least = most = dot(price, loads.power[bus])
    at_parent = dot(adjoint.price[parent], loads.by_closing[tree.parent_arc[bus]])
    low, high = flow.v_low[bus], flow.v_high[bus]
    for factor, one, other in (
        (adjoint.own_by_v[bus], low, high),
        (dot(price, loads.current[bus]), math.sqrt(low), math.sqrt(high)),
        (at_parent, flow.v_low[parent], flow.v_high[parent]),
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
def _component_costs(arcs: Arcs, loads: Loads, tree: PartialTree, adjoint: Adjoint) -> float:
    """A bus beyond the tree pays for its draw and its parent arc's loss, at some boundary arc."""
    components, low, high, total = tree.components, adjoint.price_low, adjoint.price_high, 0.0
    low[: components.counts[COMPONENTS]] = complex(math.inf, math.inf)
    high[: components.counts[COMPONENTS]] = complex(-math.inf, -math.inf)
    for arc in all_boundary(components):
        component, price = components.of_bus[arcs.head[arc]], adjoint.price[arcs.tail[arc]]
        low[component], high[component] = (
            lower(low[component], price),
            upper(high[component], price),
        )
    for bus in all_members(components):
        least, most, cost = low[components.of_bus[bus]], high[components.of_bus[bus]], 0.0
        if least != 0 or most != 0:
            for back in arcs_leaving(arcs, bus):
                by_l = _least_dot(least, most, arcs.z[back ^ 1], arcs.z[back ^ 1])
                if by_l < 0:
                    cost = min(cost, by_l * loads.most_l[back ^ 1])
            cost += _least_dot(least, most, loads.low[bus], loads.high[bus])
        adjoint.relief[bus], total = cost, total + cost
    return total
