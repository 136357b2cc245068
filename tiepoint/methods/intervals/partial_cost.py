"""Lower bounds on the cost of every plan that completes a partial one, from its enclosure."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from tiepoint.graph.arcs import Arcs, arcs_leaving
from tiepoint.graph.components import COMPONENTS, REACHED, all_boundary, boundary_of
from tiepoint.graph.states import FREE
from tiepoint.jit.compiling import kernel
from tiepoint.methods.intervals.data import Scenarios, SearchGraph
from tiepoint.methods.intervals.partial_flow import UNBOUNDED, PartialFlow
from tiepoint.methods.intervals.partial_plan import BUSES, PartialPlan
from tiepoint.model.arrays import Bools, Complexes, Floats, Ints
from tiepoint.validation.indices import NO_FLOW_PU
from tiepoint.validation.intervals import Enclosure, lower, upper
from tiepoint.validation.sweep import dot, squared


class Paths(NamedTuple):
    """By bus, the best that any path from a source to it can be."""

    z: Complexes  # the least r and x; within a component, counted from its dominator
    v_high: Floats  # from the flows alone: one held down by a limit need not fall with more load
    entry: Ints  # the boundary arc of the path with the highest voltage, or -1
    queue: Ints
    queued: Bools
    drop_weight: Floats  # by how much the cost rises as the squared voltage falls
    price: Complexes  # by how much it rises for each unit of P and of Q drawn


def blank_paths(buses: int) -> Paths:
    """A workspace for `find_paths`."""
    kinds = complex, float, np.int64, np.int64, bool, float, complex
    return Paths._make(np.zeros(buses, kind) for kind in kinds)


@kernel("lean")
def _times(factor: float, value: complex) -> complex:
    """A product that keeps P and Q apart, even where one is infinite."""
    return complex(factor * value.real, factor * value.imag)


@kernel("lean")
def find_paths(
    graph: SearchGraph, plan: PartialPlan, with_laterals: Complexes, flow: PartialFlow, paths: Paths
) -> bool:
    """Lower `box.v_high` in the passive components. False if some bus is then below its limit.

    A bus is fed along some path from a boundary arc, which carries at least the loads on it.
    The best paths are found by Bellman and Ford's method.
    """
    arcs, components, box = graph.arcs, plan.components, flow.box
    buses, front, waiting = len(arcs.source), 0, 0
    for bus in range(buses):
        paths.z[bus], paths.v_high[bus], paths.entry[bus] = UNBOUNDED, -math.inf, -1
    for bus in plan.order[: plan.counts[BUSES]]:
        arc, parent = plan.parent_arc[bus], plan.parent[bus]
        paths.z[bus], paths.v_high[bus] = 0j, box.v_high[bus]
        if parent >= 0:
            z, gain = arcs.z[arc], arcs.gain[arc]
            drop = 2 * dot(z, box.s_low[bus]) + squared(z) * box.l_low[bus]
            paths.z[bus] = _times(gain, paths.z[parent]) + z
            paths.v_high[bus] = gain * paths.v_high[parent] - drop
    for arc in all_boundary(components):
        bus = arcs.tail[arc]
        if flow.passive[components.of_bus[arcs.head[arc]]] and not paths.queued[bus]:
            paths.queue[waiting], paths.queued[bus] = bus, True
            waiting += 1
    while waiting:
        bus = paths.queue[front]
        front, waiting = (front + 1 if front + 1 < buses else 0), waiting - 1
        paths.queued[bus] = False
        for arc in arcs_leaving(arcs, bus):
            other = arcs.head[arc]
            component = components.of_bus[other]
            if component == REACHED or plan.state[arc >> 1] != FREE or not flow.passive[component]:
                continue
            z, entry = paths.z[bus] + arcs.z[arc], paths.entry[bus]
            if components.of_bus[bus] == REACHED:
                z, entry = _from_dominator(arcs, plan, paths, arc), arc
            carrying = arcs.z[arc] if graph.lateral[arc] else z
            v = paths.v_high[bus] - 2 * dot(carrying, with_laterals[other])
            z = lower(z, paths.z[other])
            if v > paths.v_high[other] or z != paths.z[other]:
                paths.z[other] = z
                if v > paths.v_high[other]:
                    paths.v_high[other], paths.entry[other] = v, entry
                if not paths.queued[other]:
                    paths.queue[(front + waiting) % buses], paths.queued[other] = other, True
                    waiting += 1
    for bus in range(buses):
        if paths.entry[bus] >= 0:
            box.v_high[bus] = min(box.v_high[bus], paths.v_high[bus])
            if box.v_high[bus] < box.v_low[bus]:
                return False
    return True


@kernel("lean")
def _from_dominator(arcs: Arcs, plan: PartialPlan, paths: Paths, arc: int) -> complex:
    """The impedance to the head of a boundary arc that does not yet carry the component's load."""
    bus = arcs.tail[arc]
    dominator = plan.components.dominator[plan.components.of_bus[arcs.head[arc]]]
    if dominator < 0:
        return complex(paths.z[bus] + arcs.z[arc])
    z, gain = arcs.z[arc], 1.0
    while bus != dominator:
        z += _times(gain, arcs.z[plan.parent_arc[bus]])
        gain, bus = gain * arcs.gain[plan.parent_arc[bus]], plan.parent[bus]
    return complex(z)


@kernel("lean")
def least_sum(
    arcs: Arcs,
    plan: PartialPlan,
    flow: PartialFlow,
    paths: Paths,
    per_loss: float,
    per_deviation: float,
) -> float:
    """A bound on `per_loss` times the loss plus `per_deviation` times the voltage deviation.

    Both are convex in the load added to the tree, so each load of a passive component adds at least
    its marginal cost between the dominator and the cheapest boundary arc.
    """
    box, components, order = flow.box, plan.components, plan.order[: plan.counts[BUSES]]
    cost, drop_weight, price = 0.0, paths.drop_weight, paths.price
    for bus in range(len(arcs.source)):
        highest = math.sqrt(box.v_high[bus])
        cost += per_deviation * max(0.0, 1 - highest, math.sqrt(box.v_low[bus]) - 1)
        shunt = flow.least_shunt[bus]
        cost += per_loss * min(shunt * box.v_low[bus], shunt * box.v_high[bus])
        moves = highest <= 1 and paths.v_high[bus] <= box.v_high[bus] + 1e-14
        drop_weight[bus] = per_deviation / (2 * highest) if moves else 0.0
    for bus in order[::-1]:
        arc = plan.parent_arc[bus]
        if arc >= 0:
            cost += per_loss * arcs.z[arc].real * box.l_low[bus]
            drop_weight[plan.parent[bus]] += arcs.gain[arc] * drop_weight[bus]
    for bus in order:
        price[bus] = 0j
        if plan.parent[bus] >= 0:
            z, carried = arcs.z[plan.parent_arc[bus]], upper(box.s_low[bus], 0j)
            by_loss = _times(2 * per_loss * z.real / box.v_high[bus], carried)
            price[bus] = price[plan.parent[bus]] + _times(2 * drop_weight[bus], z) + by_loss
    for component in range(components.counts[COMPONENTS]):
        if flow.passive[component]:
            cheapest, dominator = UNBOUNDED, components.dominator[component]
            for arc in boundary_of(components, component):
                cheapest = lower(cheapest, price[arcs.tail[arc]])
            paid = price[dominator] if dominator >= 0 else 0j
            cost += dot(cheapest - paid, flow.demand[component])
    return cost


@kernel("lean")
def most_stability(arcs: Arcs, plan: PartialPlan, box: Enclosure, paths: Paths) -> float:
    """A bound on the least stability index, which is (v - |z|² l)²."""
    least, top = math.inf, 0.0
    for bus in plan.order[: plan.counts[BUSES]]:
        top, arc = max(top, box.v_high[bus]), plan.parent_arc[bus]
        if arc >= 0:
            sending = arcs.gain[arc] * box.v_high[plan.parent[bus]]
            least = min(least, stability(arcs.z[arc], sending, box, bus))
    for bus in range(len(arcs.source)):
        if paths.entry[bus] >= 0:
            least = min(least, max(box.v_high[bus], top - 2 * box.v_low[bus]) ** 2)
    return least


@kernel("lean")
def most_line_loadability(
    graph: SearchGraph, plan: PartialPlan, loads: Scenarios, row: int, box: Enclosure, paths: Paths
) -> float:
    """A bound on the least u / 2 (r cos + x sin + |z|) of a line with flow."""
    arcs, least = graph.arcs, math.inf
    for bus in range(len(arcs.source)):
        most = math.inf
        if plan.components.of_bus[bus] == REACHED and plan.parent[bus] >= 0:
            arc = plan.parent_arc[bus]
            sending = arcs.gain[arc] * box.v_high[plan.parent[bus]]
            most = line_loadability(arcs.z[arc], sending, box, bus, loads.least_drop[row, arc])
        elif paths.entry[bus] >= 0 and squared(loads.with_laterals[row, bus]) > 2 * NO_FLOW_PU**2:
            most = 0.0
            for arc in arcs_leaving(arcs, bus):
                if plan.state[arc >> 1] == FREE and not graph.lateral[arc]:
                    drop = math.sqrt(squared(arcs.z[arc])) + loads.least_drop[row, arc]
                    most = max(most, box.v_high[arcs.head[arc]] / (2 * drop))
        least = min(least, most)
    return least


@kernel("lean")
def stability(z: complex, sending: float, box: Enclosure, bus: int) -> float:
    """A bound on the index of a bus, given the most that its line can send at."""
    root = box.v_high[bus] - squared(z) * box.l_low[bus]
    negated_root = sending - 2 * box.v_low[bus] - 2 * dot(z, box.s_low[bus])
    return float(max(root, negated_root) ** 2)


@kernel("lean")
def line_loadability(
    z: complex, sending: float, box: Enclosure, bus: int, drop_if_forward: float
) -> float:
    """The same for the loadability of that line. Infinite if its flow may vanish or reverse."""
    low, high, size = box.s_low[bus], box.s_high[bus], math.sqrt(squared(z))
    if max(low.real, low.imag) <= 2 * NO_FLOW_PU:
        return math.inf
    drop = drop_if_forward if low.real >= 0 and low.imag >= 0 else -size  # r cos + x sin
    if squared(high) < math.inf:
        # The box lies in a half plane without the direction of -z, so a corner is the extreme.
        at_corners = math.inf
        for corner in (low, high, complex(low.real, high.imag), complex(high.real, low.imag)):
            at_corners = min(at_corners, dot(z, corner) / math.sqrt(squared(corner)))
        drop = max(drop, at_corners)
    return sending / (2 * (size + drop))
