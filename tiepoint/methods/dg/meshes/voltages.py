"""From the ranges of a node's flows to narrower ranges of its voltages and currents.

A bus that closed branches join to a source is *reached*, and its way from there is known. The
others form *areas*. Such a bus is fed along some walk from a reached bus that never turns back, so
its voltage lies between the extremes over all those walks.
"""

from __future__ import annotations

import math

import numpy as np

from tiepoint.jit.compiling import kernel
from tiepoint.methods.dg.meshes.data import CLOSED, OPEN, Loads, Node, Sizes, Wiring
from tiepoint.methods.dg.meshes.flows import Flows
from tiepoint.methods.dg.meshes.loops import Loops
from tiepoint.methods.dg.meshes.ohmic import Ohmic
from tiepoint.model.arrays import Floats, Ints
from tiepoint.validation.intervals import ROUNDING, along, squared_size
from tiepoint.validation.sweep import squared

_REACHED = -1
_MOST_UPDATES = 6  # of one arc; a ring that keeps raising it gives way to the range it had
_FLOW_ROUNDING = 1e-9


@kernel
def narrow_node(
    wiring: Wiring,
    loads: Loads,
    sizes: Sizes,
    loops: Loops,
    mesh: Ohmic,
    slots: Ints,
    flows: Flows,
    node: Node,
) -> bool:
    """False if no plan is left. The closed branches must be in the tree of `loops`."""
    ends, z, state, gain = wiring.ends, wiring.z, node.state, wiring.gain
    area = _areas(wiring, loops, state)
    buses, branches = len(area), len(z)
    back, drop = np.empty((2, buses)), np.empty((2, 2 * branches))
    for t in range(len(loads.weight)):
        v_low, v_high, l_low, l_high = node.v_low[t], node.v_high[t], node.l_low[t], node.l_high[t]
        low, high, draw = flows.low[t], flows.high[t], mesh.draw[t]
        # By area, the most that its buses can send back.
        back[:] = 0.0
        for part in range(2):
            for bus in range(buses):
                if area[bus] != _REACHED:
                    back[part, area[bus]] += max(0.0, -draw[part, bus])
            injects = False
            for k in range(len(sizes.unit)):
                share = sizes.injected[t, part, k]
                injects |= share * sizes.most[k] > 0 or share * sizes.least[k] > 0
            for slot in slots:
                if injects and area[mesh.site[slot]] != _REACHED:
                    back[part, area[mesh.site[slot]]] = math.inf
        for e in range(branches):
            drop[0, 2 * e] = drop[0, 2 * e + 1] = math.inf  # no plan feeds this way
            if state[e] == OPEN:
                continue
            least = complex(low[0, e] - _FLOW_ROUNDING, low[1, e] - _FLOW_ROUNDING)
            most = complex(high[0, e] + _FLOW_ROUNDING, high[1, e] + _FLOW_ROUNDING)
            size = squared_size(least, most)
            l_low[e] = max(l_low[e], size[0] / v_high[ends[1, e]])
            if l_low[e] > l_high[e] + ROUNDING:
                return False
            l_high[e] = max(l_low[e], min(l_high[e], size[1] / v_low[ends[1, e]]))
            for side in range(2):  # arc 2 e + side feeds that end
                fed = ends[side, e]
                if area[fed] == _REACHED and loops.feeder[fed] != e:
                    continue
                sent_low, sent_high = (least, most) if side else (-most, -least)
                if area[fed] != _REACHED:
                    p = max(0.0, draw[0, fed]) - back[0, area[fed]] - _FLOW_ROUNDING
                    q = max(0.0, draw[1, fed]) - back[1, area[fed]] - _FLOW_ROUNDING
                    if p > sent_high.real or q > sent_high.imag:
                        continue
                    sent_low = complex(max(p, sent_low.real), max(q, sent_low.imag))
                by_flow, by_l = along(z[e], sent_low, sent_high), squared(z[e])
                if side:
                    drop[0, 2 * e + 1] = 2 * by_flow[0] + by_l * l_low[e]
                    drop[1, 2 * e + 1] = 2 * by_flow[1] + by_l * l_high[e]
                else:
                    drop[0, 2 * e] = (2 * by_flow[0] - by_l * l_high[e]) / gain[e]
                    drop[1, 2 * e] = (2 * by_flow[1] - by_l * l_low[e]) / gain[e]
        for bus in loops.order:
            if area[bus] == _REACHED:
                e, above = loops.feeder[bus], loops.parent[bus]
                arc, ratio = (2 * e + 1, gain[e]) if loops.down[bus] > 0 else (2 * e, 1 / gain[e])
                v_high[bus] = min(v_high[bus], ratio * v_high[above] - drop[0, arc])
                v_low[bus] = max(v_low[bus], ratio * v_low[above] - drop[1, arc])
        _walk_areas(wiring, area, drop, 1.0, v_high)
        _walk_areas(wiring, area, drop, -1.0, v_low)
        for bus in range(buses):
            if v_high[bus] < v_low[bus] - ROUNDING:
                return False
            v_high[bus] = max(v_high[bus], v_low[bus])
    return True


@kernel("inner")
def _areas(wiring: Wiring, loops: Loops, state: Ints) -> Ints:
    """By bus, some bus of its area."""
    ends, buses = wiring.ends, len(wiring.source)
    area, waiting = np.empty(buses, np.int64), np.empty(buses, np.int64)
    area[:] = _REACHED
    for bus in loops.order:
        if area[loops.parent[bus]] != _REACHED or state[loops.feeder[bus]] != CLOSED:
            area[bus] = buses
    for first in range(buses):
        count, waiting[0] = int(area[first] == buses), first
        area[first] = first if count else area[first]
        while count:
            count -= 1
            bus = waiting[count]
            for slot in range(wiring.start[bus], wiring.start[bus + 1]):
                e = wiring.adjacent[slot]
                other = ends[0, e] + ends[1, e] - bus
                if state[e] != OPEN and area[other] == buses:
                    area[other], waiting[count], count = first, other, count + 1
    return area


@kernel("inner")
def _walk_areas(wiring: Wiring, area: Ints, drop: Floats, sign: float, v: Floats) -> None:
    """Narrow one end of the voltages' ranges: the upper one for a sign of 1, the lower for -1."""
    ends, gain, start, adjacent = wiring.ends, wiring.gain, wiring.start, wiring.adjacent
    arcs, row = drop.shape[1], int(sign < 0)
    # By arc, sign times the voltage at its near end; a bus has the greatest of those that arrive.
    near, best = np.empty(arcs), np.empty(len(v))
    updates, queue, queued = (
        np.zeros(arcs, np.int64),
        np.empty(arcs, np.int64),
        np.zeros(arcs, np.bool_),
    )
    near[:], best[:] = -math.inf, -math.inf
    head = waiting = 0
    for arc in range(arcs):
        e, side = arc >> 1, arc & 1
        if drop[0, arc] < math.inf and area[ends[side, e]] != _REACHED == area[ends[1 - side, e]]:
            near[arc], queue[waiting], queued[arc] = sign * v[ends[1 - side, e]], arc, True
            waiting += 1
    while waiting:
        arc = queue[head]
        head, waiting, queued[arc] = (head + 1 if head + 1 < arcs else 0), waiting - 1, False
        e, side = arc >> 1, arc & 1
        bus, updates[arc] = ends[side, e], updates[arc] + 1
        arrived = (gain[e] if side else 1 / gain[e]) * near[arc] - sign * drop[row, arc]
        if updates[arc] > _MOST_UPDATES or not arrived < sign * v[bus]:
            arrived = sign * v[bus]
        best[bus] = max(best[bus], arrived)
        for slot in range(start[bus], start[bus + 1]):
            out = adjacent[slot]
            onward = 2 * out + (ends[0, out] == bus)
            fed = ends[onward & 1, out]
            if (
                out != e
                and drop[0, onward] < math.inf
                and area[fed] != _REACHED
                and arrived > near[onward]
            ):
                near[onward] = arrived
                if not queued[onward]:
                    tail = head + waiting
                    queue[tail if tail < arcs else tail - arcs], queued[onward] = onward, True
                    waiting += 1
    for bus in range(len(v)):
        if area[bus] != _REACHED:
            v[bus] = sign * best[bus]
