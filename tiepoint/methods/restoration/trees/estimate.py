"""The load flow of a partly grown tree: ranges that hold, and an estimate to take cuts at."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from tiepoint.graph.arcs import Arcs, arcs_leaving
from tiepoint.graph.components import COMPONENTS, all_boundary, all_members
from tiepoint.jit.compiling import kernel
from tiepoint.methods.restoration.trees.data import Loads, PartialTree
from tiepoint.model.arrays import Bools, Complexes, Floats
from tiepoint.validation.intervals import lower, squared_size, upper
from tiepoint.validation.sweep import dot, squared

NO_LIMIT, LOW, HIGH, FAR_END, NEAR_END, CAPACITY = range(6)
_SWEEPS = 3


class Flow(NamedTuple):
    """By bus: an estimate of the load flow, and the ranges of the true one."""

    v: Floats
    received: Complexes
    v_low: Floats
    v_high: Floats
    s_low: Complexes
    s_high: Complexes
    beyond: Complexes  # the load of the components that it dominates
    current: Floats  # a workspace


def blank_flow(buses: int) -> Flow:
    """At a flat start."""
    kinds = float, complex, float, float, complex, complex, complex, float
    return Flow._make(np.ones(buses, kind) for kind in kinds)


@kernel("lean")
def set_ranges(arcs: Arcs, loads: Loads, tree: PartialTree, flow: Flow) -> None:
    """A bus without supply counts as unloaded, so it has its parent's voltage behind any tap."""
    order, components, taken = tree.order[: tree.size[0]], tree.components, flow.current
    for bus in order:
        v_low, v_high = loads.v_low[bus], loads.v_high[bus]
        low, high = loads.low[bus], loads.high[bus]
        if not tree.needed[bus]:
            gain, parent = arcs.gain[tree.parent_arc[bus]], tree.parent[bus]
            v_low = min(v_low, gain * flow.v_low[parent])
            v_high = max(v_high, gain * flow.v_high[parent])
            low, high = lower(low, 0j), upper(high, 0j)
        flow.v_low[bus], flow.v_high[bus] = v_low, v_high
        flow.s_low[bus], flow.s_high[bus] = low, high
    taken[: components.counts[COMPONENTS]] = 0.0
    for bus in all_members(components):  # one without a tap takes at most its buses' currents
        current = math.sqrt(squared_size(loads.low[bus], loads.high[bus])[1] / loads.v_low[bus])
        for arc in arcs_leaving(arcs, bus):
            current = current if arcs.gain[arc] == 1 and current >= 0 else math.inf
        taken[components.of_bus[bus]] += current
    for arc in all_boundary(components):
        current = min(taken[components.of_bus[arcs.head[arc]]], math.sqrt(loads.most_l[arc ^ 1]))
        reach = current * math.sqrt(flow.v_high[arcs.tail[arc]])
        flow.s_low[arcs.tail[arc]] -= complex(reach, reach)
        flow.s_high[arcs.tail[arc]] += complex(reach, reach)
    for bus in order[::-1]:
        arc, low, high = tree.parent_arc[bus], flow.s_low[bus], flow.s_high[bus]
        if arc >= 0:
            most, z = squared_size(low, high)[1] / flow.v_low[bus], arcs.z[arc]
            most = most if most < loads.most_l[arc] else loads.most_l[arc]
            loss = z * most if z != 0 else 0j
            flow.s_low[tree.parent[bus]] += low + lower(loss, 0j)
            flow.s_high[tree.parent[bus]] += high + upper(loss, 0j)


@kernel("lean")
def usable_v(flow: Flow, bus: int) -> float:
    """The estimate may have collapsed. Tangents are then taken near the limit."""
    return max(flow.v[bus], 0.9 * flow.v_low[bus], 0.05)


@kernel("lean")
def estimate_flow(arcs: Arcs, loads: Loads, tree: PartialTree, on: Bools, flow: Flow) -> None:
    """A few sweeps, with each component's load at its dominator. No bound needs their accuracy."""
    order, received, v, current = tree.order[: tree.size[0]], flow.received, flow.v, flow.current
    for bus in order:
        flow.beyond[bus] = 0
    for bus in all_members(tree.components):
        dominator = tree.components.dominator[tree.components.of_bus[bus]]
        if on[bus] and dominator >= 0:
            flow.beyond[dominator] += loads.power[bus] + loads.current[bus] + loads.impedance[bus]
    for _ in range(_SWEEPS):
        for bus in order:
            drawn, level, arc = flow.beyond[bus], usable_v(flow, bus), tree.parent_arc[bus]
            if on[bus]:
                drawn += loads.power[bus] + loads.impedance[bus] * level
                if loads.current[bus] != 0:
                    drawn += loads.current[bus] * math.sqrt(level)
                if arc >= 0:
                    drawn += loads.by_closing[arc ^ 1] * level
                    received[tree.parent[bus]] += loads.by_closing[arc] * level
            received[bus] = drawn
        for bus in order[::-1]:
            arc = tree.parent_arc[bus]
            if arc >= 0:
                current[bus] = min(squared(received[bus]) / usable_v(flow, bus), loads.most_l[arc])
                received[tree.parent[bus]] += received[bus] + arcs.z[arc] * current[bus]
        for bus in order:
            arc = tree.parent_arc[bus]
            if arc < 0:
                v[bus] = flow.v_low[bus]
            else:
                drop = 2 * dot(arcs.z[arc], received[bus]) + squared(arcs.z[arc]) * current[bus]
                v[bus] = arcs.gain[arc] * v[tree.parent[bus]] - drop


@kernel("lean")
def worst_limit(
    arcs: Arcs, loads: Loads, tree: PartialTree, flow: Flow, source: int
) -> tuple[int, int]:
    """The kind and the bus of the limit under one source that the estimate breaks most."""
    worst, kind, at = 0.0, NO_LIMIT, source
    beyond = squared(flow.received[source]) / loads.capacity[source] ** 2 - 1
    if beyond > worst:
        worst, kind = beyond, CAPACITY
    for bus in tree.order[tree.place[source] + 1 : tree.end[source]]:
        # A volt counts for more than an ampere, and cuts on an upper limit are the weakest.
        beyond = 10 * (flow.v_low[bus] - flow.v[bus])
        if beyond > worst:
            worst, kind, at = beyond, LOW, bus
        beyond = 1e-3 * (flow.v[bus] - flow.v_high[bus])
        if beyond > worst:
            worst, kind, at = beyond, HIGH, bus
        arc, s = tree.parent_arc[bus], flow.received[bus]
        if loads.most_i[arc ^ 1] < math.inf:
            current = squared(s) / usable_v(flow, bus)
            at_far = current - 2 * dot(arcs.shunt_closed[arc ^ 1], s)
            at_near = arcs.gain[arc] * current + 2 * dot(arcs.shunt_closed[arc], s)
            beyond = at_far / loads.most_i[arc ^ 1] - 1
            if beyond > worst:
                worst, kind, at = beyond, FAR_END, bus
            beyond = at_near / loads.most_i[arc] - 1
            if beyond > worst:
                worst, kind, at = beyond, NEAR_END, bus
    return kind, at
