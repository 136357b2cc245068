"""Lower bounds on the cost of every plan that completes a partial one, from its enclosure."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from tiepoint.jit.compiling import kernel
from tiepoint.methods.intervals.partial_flow import PartialFlow, times
from tiepoint.methods.intervals.partial_plan import (
    AREAS,
    BUSES,
    REACHED,
    UNDECIDED,
    PartialPlan,
)
from tiepoint.methods.intervals.wiring import Scenarios, Wiring
from tiepoint.model.arrays import Bools, Complexes, Floats, Ints
from tiepoint.validation.indices import NO_FLOW_PU
from tiepoint.validation.intervals import Enclosure, lower, upper
from tiepoint.validation.sweep import dot, squared


class Ways(NamedTuple):
    """By bus, the best that any way from a source to it can be."""

    z: Complexes  # the least r and x; within an area, counted from its gate
    v_high: Floats  # from the flows alone: one held down by a limit need not fall with more load
    door: Ints  # of the way with the highest voltage
    queued: Bools
    weight: Floats  # by how much the cost rises as the squared voltage falls
    price: Complexes  # by how much it rises for each unit of P and of Q drawn


def empty_ways(buses: int) -> Ways:
    """Room for `reach_areas` to write in."""
    kinds = complex, float, np.int64, bool, float, complex
    return Ways(*(np.zeros(buses, dtype=kind) for kind in kinds))


@kernel
def reach_areas(
    wiring: Wiring, plan: PartialPlan, loads: Scenarios, row: int, flow: PartialFlow, ways: Ways
) -> bool:
    """Lower `box.v_high` in the passive areas. False if some bus is then below its limit.

    A bus is fed along some way from a door, and that way carries at least the loads on it.
    """
    box, buses, head, waiting = flow.box, len(plan.area), 0, 0
    for bus in range(buses):
        ways.z[bus], ways.v_high[bus], ways.door[bus] = complex(math.inf, math.inf), -math.inf, -1
    for position in range(plan.size[BUSES]):
        bus = plan.order[position]
        slot, parent = plan.feeder[bus], plan.parent[bus]
        ways.z[bus], ways.v_high[bus] = 0j, box.v_high[bus]
        if parent >= 0:
            z, gain = wiring.z[slot], wiring.gain[slot]
            drop = 2 * dot(z, box.s_low[bus]) + squared(z) * box.l_low[bus]
            ways.z[bus] = times(gain, ways.z[parent]) + z
            ways.v_high[bus] = gain * ways.v_high[parent] - drop
    for area in range(plan.size[AREAS]):
        for position in range(plan.first_door[area], plan.first_door[area + 1]):
            bus = wiring.bus[plan.doors[position]]
            if flow.passive[area] and not ways.queued[bus]:
                plan.queue[waiting], ways.queued[bus] = bus, True
                waiting += 1
    while waiting:
        bus = plan.queue[head]
        head, waiting, ways.queued[bus] = (head + 1 if head + 1 < buses else 0), waiting - 1, False
        for slot in range(wiring.start[bus], wiring.start[bus + 1]):
            other = wiring.other[slot]
            area = plan.area[other]
            if area == REACHED or plan.state[wiring.branch[slot]] != UNDECIDED:
                continue
            z, door = ways.z[bus] + wiring.z[slot], ways.door[bus]
            if plan.area[bus] == REACHED:
                z, door = _beyond_gate(wiring, plan, ways, slot), slot
            carrying = wiring.z[slot] if wiring.lateral[slot] else z
            v = ways.v_high[bus] - 2 * dot(carrying, loads.with_laterals[row, other])
            z = lower(z, ways.z[other])
            if flow.passive[area] and (v > ways.v_high[other] or z != ways.z[other]):
                ways.z[other] = z
                if v > ways.v_high[other]:
                    ways.v_high[other], ways.door[other] = v, door
                if not ways.queued[other]:
                    plan.queue[(head + waiting) % buses], ways.queued[other] = other, True
                    waiting += 1
    for bus in range(buses):
        if ways.door[bus] >= 0:
            box.v_high[bus] = min(box.v_high[bus], ways.v_high[bus])
            if box.v_high[bus] < box.v_low[bus]:
                return False
    return True


@kernel
def _beyond_gate(wiring: Wiring, plan: PartialPlan, ways: Ways, door: int) -> complex:
    """The impedance to the far side of a door that does not yet carry the area's load."""
    bus, gate = wiring.bus[door], plan.gate[plan.area[wiring.other[door]]]
    if gate < 0:
        return complex(ways.z[bus] + wiring.z[door])
    z, gain = wiring.z[door], 1.0
    while bus != gate:
        z += times(gain, wiring.z[plan.feeder[bus]])
        gain, bus = gain * wiring.gain[plan.feeder[bus]], plan.parent[bus]
    return complex(z)


@kernel
def least_sum(
    wiring: Wiring,
    plan: PartialPlan,
    loads: Scenarios,
    row: int,
    flow: PartialFlow,
    ways: Ways,
    per_loss: float,
    per_deviation: float,
) -> float:
    """A bound on `per_loss` times the loss plus `per_deviation` times the voltage deviation.

    Both are convex in the load added to the tree, so each load of a passive area adds at least
    its marginal cost between the gate and the cheapest door.
    """
    box, cost = flow.box, 0.0
    for bus in range(len(plan.area)):
        highest = math.sqrt(box.v_high[bus])
        cost += per_deviation * max(0.0, 1 - highest, math.sqrt(box.v_low[bus]) - 1)
        shunt = flow.least_shunt[bus]
        cost += per_loss * min(shunt * box.v_low[bus], shunt * box.v_high[bus])
        moves = highest <= 1 and ways.v_high[bus] <= box.v_high[bus] + 1e-14
        ways.weight[bus] = per_deviation / (2 * highest) if moves else 0.0
    for position in range(plan.size[BUSES] - 1, -1, -1):
        bus = plan.order[position]
        if plan.parent[bus] >= 0:
            cost += per_loss * wiring.z[plan.feeder[bus]].real * box.l_low[bus]
            ways.weight[plan.parent[bus]] += wiring.gain[plan.feeder[bus]] * ways.weight[bus]
    for position in range(plan.size[BUSES]):
        bus = plan.order[position]
        ways.price[bus] = 0j
        if plan.parent[bus] >= 0:
            z, carried = wiring.z[plan.feeder[bus]], upper(box.s_low[bus], 0j)
            by_loss = times(2 * per_loss * z.real / box.v_high[bus], carried)
            ways.price[bus] = (
                ways.price[plan.parent[bus]] + times(2 * ways.weight[bus], z) + by_loss
            )
    for area in range(plan.size[AREAS]):
        price = complex(math.inf, math.inf)
        for position in range(plan.first_door[area], plan.first_door[area + 1]):
            price = lower(price, ways.price[wiring.bus[plan.doors[position]]])
        if flow.passive[area]:
            paid = ways.price[plan.gate[area]] if plan.gate[area] >= 0 else 0j
            cost += dot(price - paid, flow.demand[area])
    return cost


@kernel
def most_stability(wiring: Wiring, plan: PartialPlan, box: Enclosure, ways: Ways) -> float:
    """A bound on the least stability index, which is (v - |z|² l)²."""
    least = math.inf
    top = 0.0
    for position in range(plan.size[BUSES]):
        bus = plan.order[position]
        top = max(top, box.v_high[bus])
        if plan.parent[bus] >= 0:
            slot = plan.feeder[bus]
            z, sending = wiring.z[slot], wiring.gain[slot] * box.v_high[plan.parent[bus]]
            least = min(least, stability(z, sending, box, bus))
    for bus in range(len(plan.area)):
        if ways.door[bus] >= 0:
            least = min(least, max(box.v_high[bus], top - 2 * box.v_low[bus]) ** 2)
    return least


@kernel
def most_line_loadability(
    wiring: Wiring, plan: PartialPlan, loads: Scenarios, row: int, box: Enclosure, ways: Ways
) -> float:
    """A bound on the least u / 2 (r cos + x sin + |z|) of a line with flow."""
    least = math.inf
    for bus in range(len(plan.area)):
        most = math.inf
        if plan.area[bus] == REACHED and plan.parent[bus] >= 0:
            slot = plan.feeder[bus]
            z, sending = wiring.z[slot], wiring.gain[slot] * box.v_high[plan.parent[bus]]
            most = line_loadability(z, sending, box, bus, loads.least_drop[row, slot])
        elif ways.door[bus] >= 0 and squared(loads.with_laterals[row, bus]) > 2 * NO_FLOW_PU**2:
            most = 0.0
            for slot in range(wiring.start[bus], wiring.start[bus + 1]):
                if plan.state[wiring.branch[slot]] == UNDECIDED and not wiring.lateral[slot]:
                    drop = math.sqrt(squared(wiring.z[slot])) + loads.least_drop[row, slot]
                    most = max(most, box.v_high[wiring.other[slot]] / (2 * drop))
        least = min(least, most)
    return least


@kernel
def stability(z: complex, sending: float, box: Enclosure, bus: int) -> float:
    """A bound on the index of a bus, given the most that its line can send at."""
    root = box.v_high[bus] - squared(z) * box.l_low[bus]
    negated_root = sending - 2 * box.v_low[bus] - 2 * dot(z, box.s_low[bus])
    return float(max(root, negated_root) ** 2)


@kernel
def line_loadability(
    z: complex, sending: float, box: Enclosure, bus: int, if_forward: float
) -> float:
    """The same for the loadability of that line."""
    return sending / (2 * _least_drop(z, box.s_low[bus], box.s_high[bus], if_forward))


@kernel
def _least_drop(z: complex, low: complex, high: complex, if_forward: float) -> float:
    """The least r cos + x sin + |z| over a box of flows; 0 if the flow may vanish or reverse."""
    size = math.sqrt(squared(z))
    forward = low.real >= 0 and low.imag >= 0
    if max(low.real, low.imag) <= 2 * NO_FLOW_PU:
        return 0.0
    if not squared(high) < math.inf:
        return size + if_forward if forward else 0.0
    # The box lies in a half plane without the direction of -z, so a corner is the extreme.
    least = math.inf
    for corner in (low, high, complex(low.real, high.imag), complex(high.real, low.imag)):
        least = min(least, dot(z, corner) / math.sqrt(squared(corner)))
    return max(0.0, size + (max(least, if_forward) if forward else least))
