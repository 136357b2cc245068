"""From the ranges of a node's flows to narrower ranges of its voltages and currents.

A bus that closed branches join to a source is *reached*, and its way from there is known. Any other
is fed along some walk that never turns back. Its voltage lies between the extremes over all those
walks.
"""

from __future__ import annotations

import math

import numpy as np

from tiepoint.graph.arcs import Arcs
from tiepoint.graph.components import REACHED, blank_components, find_components
from tiepoint.graph.spanning import SpanningTree
from tiepoint.graph.states import CLOSED, OPEN
from tiepoint.jit.compiling import kernel
from tiepoint.methods.dg.meshes.data import MeshNode, MeshProblem, P, Q
from tiepoint.methods.dg.meshes.flows import Flows
from tiepoint.methods.dg.meshes.ohmic import Ohmic
from tiepoint.model.arrays import Bools, Floats, Ints
from tiepoint.validation.intervals import ROUNDING, along, scaled, squared_size, upper
from tiepoint.validation.sweep import squared

_MOST_UPDATES = 6  # of one arc; a ring that keeps raising it gives way to the range it had
_FLOW_ROUNDING = 1e-9 * (1 + 1j)


@kernel
def narrow_node(
    problem: MeshProblem, tree: SpanningTree, mesh: Ohmic, slots: Ints, flows: Flows, node: MeshNode
) -> bool:
    """False if no plan is left. `slots` are the sites of the sets that `flows` covers."""
    arcs, state, components = problem.arcs, node.state, blank_components(problem.arcs)
    component = components.of_bus
    for bus in tree.order:
        arc = tree.parent_arc[bus]
        if arc >= 0 and state[arc >> 1] == CLOSED and component[tree.parent[bus]] == REACHED:
            component[bus] = REACHED
    find_components(arcs, state, components)
    back = np.empty((2, len(component)))  # by part and component, the most that it can send back
    feeds = np.empty(len(arcs.head), np.bool_)  # by arc: whether a plan may feed this way
    least_drop, most_drop = np.empty(len(feeds)), np.empty(len(feeds))
    for t in range(len(node.v_low)):
        v_low, v_high, l_low, l_high = node.v_low[t], node.v_high[t], node.l_low[t], node.l_high[t]
        draw, back[:], feeds[:] = mesh.draw[t], 0.0, False
        for part in range(2):
            for bus in range(len(component)):
                if component[bus] >= 0:
                    back[part, component[bus]] += max(0.0, -draw[part, bus])
            for slot in slots:
                if problem.sizes.may_inject[t, part] and component[mesh.site[slot]] >= 0:
                    back[part, component[mesh.site[slot]]] = math.inf
        for e in range(len(state)):
            if state[e] == OPEN:
                continue
            least = complex(flows.low[t, P, e], flows.low[t, Q, e]) - _FLOW_ROUNDING
            most = complex(flows.high[t, P, e], flows.high[t, Q, e]) + _FLOW_ROUNDING
            size, to_bus = squared_size(least, most), arcs.head[2 * e]
            l_low[e] = max(l_low[e], size[0] / v_high[to_bus])
            if l_low[e] > l_high[e] + ROUNDING:
                return False
            l_high[e] = max(l_low[e], min(l_high[e], size[1] / v_low[to_bus]))
            for arc in (2 * e, 2 * e + 1):
                fed, (low, high) = arcs.head[arc], (-most, -least) if arc & 1 else (least, most)
                feeds[arc] = tree.parent_arc[fed] == arc
                if component[fed] >= 0:
                    p = max(0.0, draw[P, fed]) - back[P, component[fed]]
                    q = max(0.0, draw[Q, fed]) - back[Q, component[fed]]
                    low = upper(low, complex(p, q) - _FLOW_ROUNDING)
                    feeds[arc] = not (low.real > high.real or low.imag > high.imag)
                # Against the branch, the flow is that at the arc's tail, so the loss counts back.
                per_l = squared(arcs.z[2 * e]) * (-arcs.gain[arc] if arc & 1 else 1.0)
                by_flow, by_l = along(arcs.z[arc], low, high), scaled(per_l, l_low[e], l_high[e])
                least_drop[arc], most_drop[arc] = 2 * by_flow[0] + by_l[0], 2 * by_flow[1] + by_l[1]
        _narrow_along_walks(arcs, feeds, least_drop, 1.0, v_high)
        _narrow_along_walks(arcs, feeds, most_drop, -1.0, v_low)
        for bus in range(len(component)):
            if v_high[bus] < v_low[bus] - ROUNDING:
                return False
            v_high[bus] = max(v_high[bus], v_low[bus])
    return True


@kernel("inner")
def _narrow_along_walks(arcs: Arcs, feeds: Bools, drop: Floats, sign: float, v: Floats) -> None:
    """Narrow one end of the voltages' ranges: the upper one for a sign of 1, the lower for -1."""
    # By arc, sign times the voltage at its tail; a bus has the greatest of those that arrive.
    count, taken, added = len(feeds), 0, 0
    at_tail, best, updates = np.empty(count), np.empty(len(v)), np.zeros(count, np.int64)
    # The queue is a ring. It is never full, since no arc feeds a source.
    queue, queued = np.empty(count, np.int64), np.zeros(count, np.bool_)
    at_tail[:], best[:] = -math.inf, -math.inf
    for arc, bus in enumerate(arcs.tail):
        if feeds[arc] and arcs.source[bus]:
            at_tail[arc], queue[added], queued[arc], added = sign * v[bus], arc, True, added + 1
    while taken != added:
        arc, taken = queue[taken], taken + 1 if taken + 1 < count else 0
        bus, updates[arc], queued[arc] = arcs.head[arc], updates[arc] + 1, False
        arrived = arcs.gain[arc] * at_tail[arc] - sign * drop[arc]
        if updates[arc] > _MOST_UPDATES or not arrived < sign * v[bus]:
            arrived = sign * v[bus]
        best[bus] = max(best[bus], arrived)
        for slot in range(arcs.start[bus], arcs.start[bus + 1]):
            onward = arcs.leaving[slot]
            if feeds[onward] and onward != arc ^ 1 and arrived > at_tail[onward]:
                at_tail[onward] = arrived
                if not queued[onward]:
                    queue[added], queued[onward] = onward, True
                    added = added + 1 if added + 1 < count else 0
    for bus in range(len(v)):
        if not arcs.source[bus]:
            v[bus] = sign * best[bus]
