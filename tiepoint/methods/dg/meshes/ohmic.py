"""The flow of least energy through a mesh, and how far the doubt about the draws can move it.

The energy of a flow is the sum of weight |f|², where a branch's weight is r over the highest
voltage that the node leaves it. So no plan of the node loses less than its flow's energy.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from tiepoint.jit.compiling import kernel
from tiepoint.methods.dg.meshes.data import CLOSED, OPEN, Loads, Node, Wiring
from tiepoint.methods.dg.meshes.loops import Loops
from tiepoint.model.arrays import Floats, Ints
from tiepoint.validation.intervals import exponent_range, rectangle

_ROUNDING = 1e-6  # of the compliance, which is found by inverting a matrix


class Ohmic(NamedTuple):
    """By period; then P or Q where that applies; then bus or branch.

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


def empty_ohmic(periods: int, buses: int, branches: int, sites: Ints) -> Ohmic:
    """Room for `bound_draws` and `solve_mesh` to write in."""
    shapes = [(2, buses), (2, buses), (2,), (branches,), (branches,), (2, branches), (2, buses)]
    shapes += [(2, branches), (2, branches), (len(sites), branches), (len(sites), buses)]
    return Ohmic._make([*(np.zeros((periods, *shape)) for shape in shapes), sites])


@kernel
def bound_draws(
    wiring: Wiring, loads: Loads, node: Node, threshold: float, level: float, mesh: Ohmic
) -> float:
    """Fill in the draws and weights. Returns the most energy that a plan's flows can have.

    A `level` other than 0 stands for every voltage in the weights.
    """
    ends, z, state, resistance = wiring.ends, wiring.z, node.state, wiring.resistance
    shunt_closed, shunt_open = wiring.shunt_closed, wiring.shunt_open
    draw, width, total, weight = mesh.draw, mesh.width, mesh.total, mesh.weight
    v_low, v_high, l_low, l_high = node.v_low, node.v_high, node.l_low, node.l_high
    shunt_loss = series_loss = invented = 0.0
    for t in range(len(loads.weight)):
        total[t, 0] = total[t, 1] = 0.0
        for bus in range(v_low.shape[1]):
            least, most = rectangle(loads.impedance[t, bus], v_low[t, bus], v_high[t, bus])
            if loads.current[t, bus] != 0:
                steady = exponent_range(
                    loads.current[t, bus], loads.exponent, v_low[t, bus], v_high[t, bus]
                )
                least, most = least + steady[0], most + steady[1]
            least, most = least + loads.power[t, bus], most - least
            draw[t, 0, bus], draw[t, 1, bus] = least.real, least.imag
            width[t, 0, bus], width[t, 1, bus] = most.real, most.imag
            total[t, 0] += most.real
            total[t, 1] += most.imag
        for branch in range(len(z)):
            for side in range(2):
                one, other = shunt_closed[side, branch], shunt_open[side, branch]
                if one == 0 and other == 0:
                    continue
                bus = ends[side, branch]
                a = rectangle(
                    other if state[branch] == OPEN else one, v_low[t, bus], v_high[t, bus]
                )
                b = rectangle(
                    one if state[branch] == CLOSED else other, v_low[t, bus], v_high[t, bus]
                )
                p, q = min(a[0].real, b[0].real), min(a[0].imag, b[0].imag)
                more_p, more_q = max(a[1].real, b[1].real) - p, max(a[1].imag, b[1].imag) - q
                draw[t, 0, bus] += p
                draw[t, 1, bus] += q
                width[t, 0, bus] += more_p
                width[t, 1, bus] += more_q
                total[t, 0] += more_p
                total[t, 1] += more_q
                shunt_loss += loads.weight[t] * p
            if state[branch] == OPEN:
                l_high[t, branch] = 0.0
            bus, r, x = ends[0, branch], z[branch].real, z[branch].imag
            low, high = l_low[t, branch], l_high[t, branch]
            draw[t, 0, bus] += r * low
            draw[t, 1, bus] += min(x * low, x * high)
            width[t, 0, bus] += r * (high - low)
            width[t, 1, bus] += abs(x) * (high - low)
            weight[t, branch] = resistance[branch] / (level or v_high[t, ends[1, branch]])
            series_loss += loads.weight[t] * r * low
            invented += loads.weight[t] * (resistance[branch] - r) * high
    # What the threshold leaves bounds the sum of the further losses, however wide their ranges.
    for t in range(len(loads.weight)):
        spare = max(0.0, threshold - shunt_loss - series_loss) / loads.weight[t]
        active, reactive, up_to_1, up_to_4 = 0.0, 0.0, spare, 4 * spare
        for branch in range(len(z)):
            r, x, more = z[branch].real, z[branch].imag, l_high[t, branch] - l_low[t, branch]
            active += r * more
            reactive += abs(x) * more
            up_to_1 += (max(0.0, x - r) if x >= 0 else -x) * more
            up_to_4 += (max(0.0, x - 4 * r) if x >= 0 else -x) * more
        total[t, 0] += min(active, spare)
        total[t, 1] += min(reactive, up_to_1, up_to_4)
    for part in range(2 if level else 0):
        # Where nothing injects, more draw only adds to the least energy of a tree.
        injects = False
        for bus in range(v_low.shape[1]):
            injects |= draw[0, part, bus] < 0 and not wiring.source[bus]
        total[0, part] *= injects
    return threshold - shunt_loss + invented


@kernel
def solve_mesh(loops: Loops, weights: Floats, slots: Ints, mesh: Ohmic) -> float:
    """Fill in the rest. Returns the root of a bound on the energy of the surplus's Ohmic flow."""
    energy = 0.0
    for t in range(len(weights)):
        energy += weights[t] * _solve_period(loops, t, slots, mesh)
    return math.sqrt(energy)


@kernel("inlined")
def _solve_period(loops: Loops, t: int, slots: Ints, mesh: Ohmic) -> float:
    order, parent, feeder, down, first, members, sense, _ = loops
    weight, compliance, count = mesh.weight[t], mesh.compliance[t], len(first) - 1
    buses = len(parent)
    inverse = _inverse_loop_matrix(loops, weight)
    # `around[bus]` is the circulation that a draw of 1 there takes off its flow along the tree.
    by_branch, around = np.zeros((len(weight), count)), np.zeros((buses, count))
    for loop in range(count):
        for at in range(first[loop], first[loop + 1]):
            for other in range(count):
                by_branch[members[at], other] += sense[at] * inverse[loop, other]
    compliance[:] = 0.0
    for loop in range(count):
        for at in range(first[loop], first[loop + 1]):
            compliance[members[at]] += (1 + _ROUNDING) * sense[at] * by_branch[members[at], loop]
    way, longest = np.zeros(buses), 0.0
    for bus in order:
        branch, above = feeder[bus], parent[bus]
        way[bus] = way[above] + weight[branch]
        longest = max(longest, way[bus])
        for loop in range(count):
            around[bus, loop] = (
                around[above, loop] + down[bus] * weight[branch] * by_branch[branch, loop]
            )
    behind, room, surplus = np.empty(buses), np.empty(buses), 0.0
    for part in range(2):
        draw, width, total = mesh.draw[t, part], mesh.width[t, part], mesh.total[t, part]
        flow, fall, rise = mesh.flow[t, part], mesh.fall[t, part], mesh.rise[t, part]
        sums, along_tree = np.zeros((3, count)), 0.0
        flow[:], fall[:], rise[:] = 0.0, 0.0, 0.0
        for bus in range(buses):
            behind[bus], room[bus] = draw[bus], width[bus]
        for position in range(len(order) - 1, -1, -1):
            bus = order[position]
            branch, most = feeder[bus], min(room[bus], total)
            behind[parent[bus]] += behind[bus]
            room[parent[bus]] += room[bus]
            flow[branch] = down[bus] * behind[bus]
            fall[branch], rise[branch] = (0.0, most) if down[bus] > 0 else (most, 0.0)
            along_tree += weight[branch] * most * most
            for loop in range(count):
                sums[0, loop] += around[bus, loop] * draw[bus]
                sums[1, loop] += max(0.0, around[bus, loop]) * width[bus]
                sums[2, loop] += max(0.0, -around[bus, loop]) * width[bus]
        for loop in range(count):
            for at in range(first[loop], first[loop + 1]):
                branch, against = members[at], int(sense[at] < 0)
                flow[branch] -= sense[at] * sums[0, loop]
                fall[branch] = min(total, fall[branch] + sums[1 + against, loop])
                rise[branch] = min(total, rise[branch] + sums[2 - against, loop])
        _balance(loops, weight, inverse, flow)
        _potentials(loops, weight, flow, mesh.potential[t, part])
        surplus += min(along_tree, longest * total * total)
    for slot in slots:
        site = mesh.site[slot]
        flow, bus = mesh.site_flow[t, slot], site
        flow[:] = 0.0
        while parent[bus] >= 0:
            flow[feeder[bus]], bus = down[bus], parent[bus]
        for loop in range(count):
            for at in range(first[loop], first[loop + 1]):
                flow[members[at]] -= sense[at] * around[site, loop]
        _balance(loops, weight, inverse, flow)
        _potentials(loops, weight, flow, mesh.site_potential[t, slot])
    return surplus


@kernel("inner")
def _balance(loops: Loops, weight: Floats, inverse: Floats, flow: Floats) -> None:
    """Take off the circulation that rounding has left, where resistances lie far apart."""
    first, members, sense = loops.first, loops.branch, loops.sense
    left = np.zeros(len(inverse))
    for loop in range(len(left)):
        for at in range(first[loop], first[loop + 1]):
            left[loop] += sense[at] * weight[members[at]] * flow[members[at]]
    for loop in range(len(left)):
        circulation = 0.0
        for other in range(len(left)):
            circulation += inverse[loop, other] * left[other]
        for at in range(first[loop], first[loop + 1]):
            flow[members[at]] -= sense[at] * circulation


@kernel("inner")
def _potentials(loops: Loops, weight: Floats, flow: Floats, potential: Floats) -> None:
    parent, feeder, down = loops.parent, loops.feeder, loops.down
    for bus in loops.order:
        potential[bus] = (
            potential[parent[bus]] + down[bus] * weight[feeder[bus]] * flow[feeder[bus]]
        )


@kernel("inner")
def _inverse_loop_matrix(loops: Loops, weight: Floats) -> Floats:
    """Gauss-Jordan on the weights that each two loops share, which are positive definite."""
    first, members, sense = loops.first, loops.branch, loops.sense
    count = len(first) - 1
    matrix, marked = np.zeros((count, count)), np.zeros(len(weight))
    for loop in range(count):
        for at in range(first[loop], first[loop + 1]):
            marked[members[at]] = sense[at] * weight[members[at]]
        for other in range(loop + 1):
            shared = 0.0
            for at in range(first[other], first[other + 1]):
                shared += sense[at] * marked[members[at]]
            matrix[loop, other] = matrix[other, loop] = shared
        for at in range(first[loop], first[loop + 1]):
            marked[members[at]] = 0.0
    pivot_row = np.empty(count)
    for pivot in range(count):
        scale, matrix[pivot, pivot] = 1 / matrix[pivot, pivot], 1.0
        for column in range(count):
            pivot_row[column] = matrix[pivot, column] = matrix[pivot, column] * scale
        for row in range(count):
            factor = matrix[row, pivot]
            if row != pivot and factor != 0:
                matrix[row, pivot] = 0.0
                for column in range(count):
                    matrix[row, column] -= factor * pivot_row[column]
    return matrix
