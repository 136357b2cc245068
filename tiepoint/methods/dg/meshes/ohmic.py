"""The flow of least energy through a mesh, and how far the unknown part of the draws can move it.

The energy of a flow is the sum of weight |f|², where a branch's weight is r over the highest
voltage that the node leaves it. So no plan of the node loses less than its flow's energy.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from tiepoint.graph.spanning import Loops, SpanningTree
from tiepoint.graph.states import CLOSED, OPEN
from tiepoint.jit.compiling import kernel
from tiepoint.methods.dg.meshes.data import MeshNode, MeshProblem, P, Q
from tiepoint.methods.dg.quadratic import factorise, inner, solve_factored
from tiepoint.model.arrays import Floats, Ints
from tiepoint.validation.intervals import exponent_range, lower, rectangle, upper

_ROUNDING = 1e-6  # of the compliance, which is found by inverting a matrix


class Ohmic(NamedTuple):
    """By period; then part where that applies; then bus or branch.

    A plan's draws are `draw` and a surplus, which lies from 0 to `width` at each bus, and adds up
    to at most `total`. The surplus's own Ohmic flow lies from `-fall` to `rise`.
    """

    draw: Floats
    width: Floats
    total: Floats
    weight: Floats
    compliance: Floats  # a circulation of energy 1 carries at most the root of this
    flow: Floats
    potential: Floats
    fall: Floats
    rise: Floats
    site_flow: Floats  # by period and site, for a draw of 1 there
    site_potential: Floats
    site: Ints  # the bus of each


def blank_ohmic(periods: int, buses: int, branches: int, sites: Ints) -> Ohmic:
    """A workspace for `bound_draws` and `solve_mesh`."""
    shapes = [(2, buses), (2, buses), (2,), (branches,), (branches,), (2, branches), (2, buses)]
    shapes += [(2, branches), (2, branches), (len(sites), branches), (len(sites), buses)]
    return Ohmic._make([*(np.zeros((periods, *shape)) for shape in shapes), sites])


@kernel
def bound_draws(
    problem: MeshProblem, node: MeshNode, threshold: float, level: float, mesh: Ohmic
) -> float:
    """Fill in the draws and weights. Returns the most energy that a plan's flows can have.

    A `level` other than 0 stands for every voltage in the weights.
    """
    arcs, state, duration = problem.arcs, node.state, problem.sizes.duration
    shunt_loss = series_loss = invented = 0.0
    mesh.draw[:], mesh.width[:], mesh.total[:] = 0.0, 0.0, 0.0
    for t in range(len(duration)):
        v_low, v_high, l_low, l_high = node.v_low[t], node.v_high[t], node.l_low[t], node.l_high[t]
        for bus in range(len(v_low)):
            least, most = rectangle(problem.impedance[t, bus], v_low[bus], v_high[bus])
            load = problem.current[t, bus]
            if load != 0:
                steady = exponent_range(load, problem.exponent, v_low[bus], v_high[bus])
                least, most = least + steady[0], most + steady[1]
            _add_draw(mesh, t, bus, least + problem.power[t, bus], most - least)
        for arc, bus in enumerate(arcs.tail):
            closed, opened = arcs.shunt_closed[arc], arcs.shunt_open[arc]
            if closed != 0 or opened != 0:
                one = rectangle(
                    opened if state[arc >> 1] == OPEN else closed, v_low[bus], v_high[bus]
                )
                other = rectangle(
                    closed if state[arc >> 1] == CLOSED else opened, v_low[bus], v_high[bus]
                )
                least = lower(one[0], other[0])
                _add_draw(mesh, t, bus, least, upper(one[1], other[1]) - least)
                shunt_loss += duration[t] * least.real
        mesh.total[t, P], mesh.total[t, Q] = mesh.width[t, P].sum(), mesh.width[t, Q].sum()
        for branch in range(len(state)):
            if state[branch] == OPEN:
                l_high[branch] = 0.0
            z, r = arcs.z[2 * branch], problem.resistance[branch]
            least, most = rectangle(z, l_low[branch], l_high[branch])
            _add_draw(mesh, t, arcs.tail[2 * branch], least, most - least)
            mesh.weight[t, branch] = r / (level or v_high[arcs.head[2 * branch]])
            series_loss += duration[t] * least.real
            invented += duration[t] * (r - z.real) * l_high[branch]
    # What the threshold leaves bounds the sum of the further losses, however wide their ranges.
    for t in range(len(duration)):
        spare = max(0.0, threshold - shunt_loss - series_loss) / duration[t]
        active, reactive, up_to_1, up_to_4 = 0.0, 0.0, spare, 4 * spare
        for branch in range(len(state)):
            r, x = arcs.z[2 * branch].real, arcs.z[2 * branch].imag
            more = node.l_high[t, branch] - node.l_low[t, branch]
            active += r * more
            reactive += abs(x) * more
            up_to_1 += (max(0.0, x - r) if x >= 0 else -x) * more
            up_to_4 += (max(0.0, x - 4 * r) if x >= 0 else -x) * more
        mesh.total[t, P] += min(active, spare)
        mesh.total[t, Q] += min(reactive, up_to_1, up_to_4)
    for part in range(2 if level else 0):
        # Where nothing injects, more draw only adds to the least energy of a tree.
        injects = False
        for bus in range(len(arcs.source)):
            injects |= mesh.draw[0, part, bus] < 0 and not arcs.source[bus]
        mesh.total[0, part] *= injects
    return threshold - shunt_loss + invented


@kernel("lean")
def _add_draw(mesh: Ohmic, t: int, bus: int, least: complex, width: complex) -> None:
    mesh.draw[t, P, bus] += least.real
    mesh.draw[t, Q, bus] += least.imag
    mesh.width[t, P, bus] += width.real
    mesh.width[t, Q, bus] += width.imag


@kernel
def solve_mesh(tree: SpanningTree, loops: Loops, t: int, slots: Ints, mesh: Ohmic) -> float:
    """Fill in the rest of a period. Returns a bound on the energy of the surplus's Ohmic flow."""
    order, parent, parent_arc = tree.order, tree.parent, tree.parent_arc
    first, members = loops
    weight = mesh.weight[t]
    compliance = mesh.compliance[t]
    count = len(first) - 1
    buses = len(order)
    inverse = _inverse_loop_matrix(loops, weight)
    # `around[bus]` is the circulation that a draw of 1 there takes off its flow along the tree.
    by_branch, around = np.zeros((len(weight), count)), np.zeros((buses, count))
    for loop in range(count):
        for arc in members[first[loop] : first[loop + 1]]:
            for other in range(count):
                by_branch[arc >> 1, other] += _sense(arc) * inverse[loop, other]
    compliance[:] = 0.0
    for loop in range(count):
        for arc in members[first[loop] : first[loop + 1]]:
            compliance[arc >> 1] += (1 + _ROUNDING) * _sense(arc) * by_branch[arc >> 1, loop]
    way, longest = np.zeros(buses), 0.0
    for bus in order:
        arc, above = parent_arc[bus], parent[bus]
        if above >= 0:
            way[bus] = way[above] + weight[arc >> 1]
            longest, drop = max(longest, way[bus]), _sense(arc) * weight[arc >> 1]
            for loop in range(count):
                around[bus, loop] = around[above, loop] + drop * by_branch[arc >> 1, loop]
    surplus, drops = 0.0, np.empty(count)
    for part in range(2):
        draw, width, total = mesh.draw[t, part], mesh.width[t, part], mesh.total[t, part]
        flow, fall, rise = mesh.flow[t, part], mesh.fall[t, part], mesh.rise[t, part]
        behind, width_behind, along_tree = draw.copy(), width.copy(), 0.0
        by_draw, more, less = np.zeros(count), np.zeros(count), np.zeros(count)  # circulations
        flow[:], fall[:], rise[:] = 0.0, 0.0, 0.0
        for position in range(buses - 1, -1, -1):
            bus = order[position]
            if parent[bus] < 0:
                break
            arc, most = parent_arc[bus], min(width_behind[bus], total)
            behind[parent[bus]] += behind[bus]
            width_behind[parent[bus]] += width_behind[bus]
            flow[arc >> 1] = _sense(arc) * behind[bus]
            fall[arc >> 1], rise[arc >> 1] = (most, 0.0) if arc & 1 else (0.0, most)
            along_tree += weight[arc >> 1] * most * most
            for loop in range(count):
                by_draw[loop] += around[bus, loop] * draw[bus]
                more[loop] += max(0.0, around[bus, loop]) * width[bus]
                less[loop] += max(0.0, -around[bus, loop]) * width[bus]
        for loop in range(count):
            for arc in members[first[loop] : first[loop + 1]]:
                fall[arc >> 1] = min(
                    total, fall[arc >> 1] + (less[loop] if arc & 1 else more[loop])
                )
                rise[arc >> 1] = min(
                    total, rise[arc >> 1] + (more[loop] if arc & 1 else less[loop])
                )
        _make_ohmic(loops, weight, inverse, by_draw, drops, flow)
        _fill_potentials(tree, weight, flow, mesh.potential[t, part])
        surplus += min(along_tree, longest * total * total)
    for slot in slots:
        flow, bus = mesh.site_flow[t, slot], mesh.site[slot]
        flow[:] = 0.0
        while parent[bus] >= 0:
            flow[parent_arc[bus] >> 1], bus = _sense(parent_arc[bus]), parent[bus]
        _make_ohmic(loops, weight, inverse, around[mesh.site[slot]], drops, flow)
        _fill_potentials(tree, weight, flow, mesh.site_potential[t, slot])
    return surplus


@kernel("lean")
def _sense(arc: int) -> float:
    """1 along the branch, and -1 against it."""
    return -1.0 if arc & 1 else 1.0


@kernel("lean")
def _make_ohmic(
    loops: Loops, weight: Floats, inverse: Floats, circulation: Floats, drops: Floats, flow: Floats
) -> None:
    """Take off a circulation, and then what rounding has left where resistances lie far apart."""
    for loop in range(len(drops)):
        _circulate(loops, loop, -circulation[loop], flow)
    for loop in range(len(drops)):
        drops[loop] = _drop_round(loops, loop, weight, flow)
    for loop in range(len(drops)):
        _circulate(loops, loop, -inner(inverse[loop], drops), flow)


@kernel("lean")
def _circulate(loops: Loops, loop: int, amount: float, flow: Floats) -> None:
    for arc in loops.arcs[loops.first[loop] : loops.first[loop + 1]]:
        flow[arc >> 1] += _sense(arc) * amount


@kernel("lean")
def _drop_round(loops: Loops, loop: int, weight: Floats, flow: Floats) -> float:
    drop = 0.0
    for arc in loops.arcs[loops.first[loop] : loops.first[loop + 1]]:
        drop += _sense(arc) * weight[arc >> 1] * flow[arc >> 1]
    return drop


@kernel("lean")
def _fill_potentials(tree: SpanningTree, weight: Floats, flow: Floats, potential: Floats) -> None:
    for bus in tree.order:
        arc = tree.parent_arc[bus]
        if arc >= 0:
            drop = _sense(arc) * weight[arc >> 1] * flow[arc >> 1]
            potential[bus] = potential[tree.parent[bus]] + drop


@kernel("inner")
def _inverse_loop_matrix(loops: Loops, weight: Floats) -> Floats:
    """Of the weights that each two loops share, which are positive definite."""
    count = len(loops.first) - 1
    matrix = np.zeros((count, count))
    inverse = np.zeros((count, count))
    flow = np.zeros(len(weight))
    for loop in range(count):
        _circulate(loops, loop, 1.0, flow)
        for other in range(loop + 1):
            matrix[loop, other] = _drop_round(loops, other, weight, flow)
        _circulate(loops, loop, -1.0, flow)
    factorise(matrix, 0.0, matrix)
    for loop in range(count):
        inverse[loop, loop] = 1.0
        solve_factored(matrix, inverse[loop])
    return inverse
