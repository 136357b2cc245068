"""The Lagrangian dual of DistFlow for a set of plans, on the means of clusters of steps.

The means of a plan's load flows meet the linear equations, and l v >= |S|². In the notation of
`formulations/adjoint.py`, each bus's power balance has a price π, and each closed branch's voltage
drop a weight μ. `_dual` is the least that the loss plus those terms can be, so it is a bound **for
any π**. The other functions only choose a good π. docs/methods/multiperiod.md has the derivation.

Every inner loop runs along the clusters.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from tiepoint.formulations.adjoint import cone_weight_of, price_of
from tiepoint.graph.arcs import Arcs
from tiepoint.graph.states import CLOSED, FREE, GAP, WINDOW, States
from tiepoint.jit.compiling import kernel
from tiepoint.methods.multiperiod.draws import BY_V, CONSTANT_POWER
from tiepoint.methods.multiperiod.plan_sets import SetTree, Subnetwork, settle, window_of
from tiepoint.model.arrays import Complexes, Floats, Ints
from tiepoint.validation.sweep import dot, squared

# The planes of the workspace, by bus and cluster: S and π, which take two each; then v and μ.
FLOW, PRICE, V, DROP_WEIGHT, WORK_PLANES = 0, 2, 4, 5, 6
_TINY = 1e-12


class ClusterBlock(NamedTuple):
    """Some clusters, which are the last axis. See `Draws` for `draws` and `error`."""

    weights: Floats
    draws: Floats
    error: Floats
    low: Floats  # by bus: the range of the mean of v
    high: Floats
    typical_high: Floats  # by bus alone


@kernel("lean")
def pair(planes: Floats, first: int, bus: int, cluster: int) -> complex:
    """The complex number that two planes hold."""
    return complex(planes[first, bus, cluster], planes[first + 1, bus, cluster])


@kernel
def priced_loss(net: Subnetwork, state: States, block: ClusterBlock, work: Floats) -> float:
    """In per unit: no plan of the set that is within the voltage limits loses less.

    It settles `state`, and is infinite if the set is empty.
    """
    tree = settle(net, state)
    if not tree.exists:
        return math.inf
    for root in range(net.roots):
        for c in range(len(block.weights)):
            work[V, root, c] = block.high[root, c]
            work[PRICE, root, c] = work[PRICE + 1, root, c] = 0.0
    for bus in tree.order:
        parent, gain = tree.parent[bus], tree.gain[bus]
        for c in range(len(block.weights)):
            work[V, bus, c] = gain * work[V, parent, c]
    if len(tree.chords):
        _add_up_flows(tree, block, work, 0.0)
        _ohmic_prices(net.arcs, tree, block, work)
    else:
        for _ in range(2):
            _add_up_flows(tree, block, work, 1.0)
            _drop_voltages(tree, work)
        _marginal_prices(tree, work)
    bound = _dual(net, state, tree, block, work)
    return bound if bound < math.inf else -math.inf  # also for NaN


@kernel("inner")
def _dual(
    net: Subnetwork, state: States, tree: SetTree, block: ClusterBlock, work: Floats
) -> float:
    """DROP_WEIGHT begins as m, what a bus's v takes off the sum. A closed arc passes it on as μ."""
    total, draws, error = np.zeros(len(block.weights)), block.draws, block.error
    for bus in tree.reached:
        if tree.state[bus] == WINDOW:
            continue
        y, g = tree.sure_shunt[bus], tree.sure_conductance[bus]
        for c in range(len(total)):
            by_v = dot(pair(work, PRICE, bus, c), pair(draws, BY_V, bus, c) + y)
            work[DROP_WEIGHT, bus, c] = -g - by_v
        for c in range(len(total)):
            total[c] += dot(pair(work, PRICE, bus, c), pair(draws, CONSTANT_POWER, bus, c))
        for c in range(len(total) if error.shape[1] else 0):
            total[c] -= _priced_error(pair(work, PRICE, bus, c), pair(error, 0, bus, c))

    for bus in tree.order[::-1]:
        if tree.state[bus] != CLOSED:
            continue
        parent, z, gain = tree.parent[bus], tree.z[bus], tree.gain[bus]
        floor = _least_cone_weight(z)
        for c in range(len(total) if z != 0 else 0):  # an ideal switch has one π at both ends
            m, price = work[DROP_WEIGHT, bus, c], pair(work, PRICE, bus, c)
            cone_weight = z.real + dot(price, z) - m * squared(z)
            total[c] -= (floor - cone_weight) * net.most_l if cone_weight < floor else 0.0
            by_s = price - pair(work, PRICE, parent, c) - complex(2 * m * z.real, 2 * m * z.imag)
            work[DROP_WEIGHT, bus, c] = m + squared(by_s) / (4 * max(cone_weight, floor))
        for c in range(len(total)):
            work[DROP_WEIGHT, parent, c] += gain * work[DROP_WEIGHT, bus, c]

    for bus in tree.reached:
        for c in range(len(total) if tree.state[bus] == FREE else 0):
            m = work[DROP_WEIGHT, bus, c]
            total[c] -= max(m * block.low[bus, c], m * block.high[bus, c])
    bound = 0.0
    for c in range(len(total)):
        bound += block.weights[c] * total[c]
    for branch in range(len(state)):
        if state[branch] == FREE:
            closed = _closed_term(net, branch, block, work)
            opened = _shunt_term(net.arcs.tail, net.arcs.shunt_open, branch, block, work)
            bound += opened if opened < closed else closed
        elif state[branch] == GAP:
            bound += _window_term(net, tree, branch, block, work)
    return bound


@kernel("inner")
def _window_term(
    net: Subnetwork, tree: SetTree, gap: int, block: ClusterBlock, work: Floats
) -> float:
    """The least over the places to open. Each inner bus has the π of the end that feeds it."""
    (buses, branches), least = window_of(net.arcs, tree, gap), math.inf
    for opened in range(len(branches)):
        term = 0.0
        for at in range(1, len(branches)):
            term += _bus_term(tree, buses[at], buses[0 if at <= opened else -1], block, work)
        for at in range(len(branches)):
            if at == opened:
                term += _shunt_term(net.arcs.tail, net.arcs.shunt_open, branches[at], block, work)
            else:
                term += _closed_term(net, branches[at], block, work)
        least = min(least, term) if term == term else -math.inf
    return least


@kernel("lean")
def _bus_term(tree: SetTree, bus: int, end: int, block: ClusterBlock, work: Floats) -> float:
    """Give a bus the π of `end`. Returns the least price of its draw, and its shunts' loss."""
    term, y, g = 0.0, tree.sure_shunt[bus], tree.sure_conductance[bus]
    for c in range(len(block.weights)):
        price = pair(work, PRICE, end, c)
        work[PRICE, bus, c], work[PRICE + 1, bus, c] = price.real, price.imag
        own = dot(price, pair(block.draws, CONSTANT_POWER, bus, c))
        if block.error.shape[1]:
            own -= _priced_error(price, pair(block.error, 0, bus, c))
        by_v = g + dot(price, pair(block.draws, BY_V, bus, c) + y)
        term += block.weights[c] * (own + min(by_v * block.low[bus, c], by_v * block.high[bus, c]))
    return term


@kernel("lean")
def _closed_term(net: Subnetwork, branch: int, block: ClusterBlock, work: Floats) -> float:
    """Its shunts, and the least of D l - Δπ·S where its voltage drop has no weight."""
    tail, head, z = net.arcs.tail[2 * branch], net.arcs.head[2 * branch], net.arcs.z[2 * branch]
    term = _shunt_term(net.arcs.tail, net.arcs.shunt_closed, branch, block, work)
    floor = _least_cone_weight(z)
    for c in range(len(block.weights)):
        price = pair(work, PRICE, tail, c)
        rise, cone_weight = squared(pair(work, PRICE, head, c) - price), z.real + dot(price, z)
        if rise != 0 or cone_weight < 0:
            paid = (floor - cone_weight) * net.most_l if cone_weight < floor else 0.0
            gained = rise * block.high[head, c] / (4 * max(cone_weight, floor))
            term -= block.weights[c] * (gained + paid)
    return term


@kernel("lean")
def _shunt_term(
    tail: Ints, shunts: Complexes, branch: int, block: ClusterBlock, work: Floats
) -> float:
    """The least that the loss in a branch's shunts and the price of their draw can be."""
    term = 0.0
    for arc in range(2 * branch, 2 * branch + 2):
        bus, y = tail[arc], shunts[arc]
        for c in range(len(block.weights) if y != 0 else 0):
            by_v = y.real + dot(pair(work, PRICE, bus, c), y)
            term += block.weights[c] * min(by_v * block.low[bus, c], by_v * block.high[bus, c])
    return term


@kernel("lean")
def _priced_error(price: complex, error: complex) -> float:
    return abs(price.real) * error.real + abs(price.imag) * error.imag


@kernel("lean")
def _least_cone_weight(z: complex) -> float:
    """A smaller D is raised to this, and the rise is paid for at the greatest l."""
    return 0.1 * abs(z.real) + 1e-3 * abs(z.imag) + _TINY


@kernel("lean")
def _add_up_flows(tree: SetTree, block: ClusterBlock, work: Floats, of_losses: float) -> None:
    """The flows along the tree at the voltages in `work`, with this share of the losses."""
    for bus in tree.reached:
        for part in range(2):
            y = tree.usual_shunt[bus].imag if part else tree.usual_shunt[bus].real
            for c in range(len(block.weights)):
                by_v = (block.draws[BY_V + part, bus, c] + y) * work[V, bus, c]
                work[FLOW + part, bus, c] = block.draws[CONSTANT_POWER + part, bus, c] + by_v
    for bus in tree.order[::-1]:
        parent, z = tree.parent[bus], of_losses * tree.z[bus]
        for c in range(len(block.weights)):
            s = pair(work, FLOW, bus, c)
            current = squared(s) / work[V, bus, c]
            work[FLOW, parent, c] += s.real + z.real * current
            work[FLOW + 1, parent, c] += s.imag + z.imag * current


@kernel("lean")
def _drop_voltages(tree: SetTree, work: Floats) -> None:
    for bus in tree.order:
        parent, z, gain = tree.parent[bus], tree.z[bus], tree.gain[bus]
        for c in range(work.shape[2]):
            s = pair(work, FLOW, bus, c)
            drop = 2 * dot(z, s) + squared(z) * squared(s) / work[V, bus, c]
            work[V, bus, c] = max(gain * work[V, parent, c] - drop, 0.1)


@kernel("lean")
def _marginal_prices(tree: SetTree, work: Floats) -> None:
    """On a tree, π is the marginal loss. μ is about the loss behind a bus, over its v."""
    for bus in tree.reached:
        r, g = tree.z[bus].real, tree.sure_conductance[bus]
        for c in range(work.shape[2]):
            lost = r * squared(pair(work, FLOW, bus, c))
            work[DROP_WEIGHT, bus, c] = lost / work[V, bus, c] ** 2 - g
    for bus in tree.order[::-1]:
        parent, gain = tree.parent[bus], tree.gain[bus]
        for c in range(work.shape[2]):
            work[DROP_WEIGHT, parent, c] += gain * work[DROP_WEIGHT, bus, c]
    for bus in tree.order:
        parent, z = tree.parent[bus], tree.z[bus]
        for c in range(work.shape[2]):
            above, drop_weight = pair(work, PRICE, parent, c), work[DROP_WEIGHT, bus, c]
            by_flow = cone_weight_of(z.real, above, drop_weight, z) / work[V, bus, c]  # t = S / v
            price = price_of(above, drop_weight, z, by_flow, pair(work, FLOW, bus, c))
            work[PRICE, bus, c], work[PRICE + 1, bus, c] = price.real, price.imag


@kernel("inner")
def _ohmic_prices(arcs: Arcs, tree: SetTree, block: ClusterBlock, work: Floats) -> None:
    """With loops, π is twice the potential of the lossless flow with the least Σ r |S|² / v."""
    loops, clusters = len(tree.chords), len(block.weights)
    v, resistance = block.typical_high.copy(), np.zeros(len(tree.z))
    for bus in tree.order:
        if not tree.loose[bus]:
            v[bus] = tree.gain[bus] * v[tree.parent[bus]]
        resistance[bus] = tree.z[bus].real / v[bus]
    matrix, circulation = np.zeros((loops, loops)), np.zeros((loops, 2 * clusters))
    for loop in range(loops):
        chord = 2 * tree.chords[loop]
        matrix[loop, loop] = arcs.z[chord].real / block.typical_high[arcs.head[chord]] + _TINY
        for bus in tree.order:
            if tree.side[loop, bus]:
                signed = tree.side[loop, bus] * resistance[bus]
                for other in range(loops):
                    matrix[loop, other] += signed * tree.side[other, bus]
                for part in range(2):
                    for c in range(clusters):
                        circulation[loop, part * clusters + c] -= signed * work[FLOW + part, bus, c]
    _solve(matrix, circulation)
    for bus in tree.order:
        parent = tree.parent[bus]
        for loop in range(loops):
            sign = tree.side[loop, bus]
            for part in range(2 if sign else 0):
                for c in range(clusters):
                    work[FLOW + part, bus, c] += sign * circulation[loop, part * clusters + c]
        for part in range(2):
            for c in range(clusters):
                rise = 2 * resistance[bus] * work[FLOW + part, bus, c]
                work[PRICE + part, bus, c] = work[PRICE + part, parent, c] + rise


@kernel("lean")
def _solve(matrix: Floats, sides: Floats) -> None:
    """Gauss-Jordan elimination of a positive definite matrix. `sides` become the solutions."""
    for pivot in range(len(matrix)):
        for row in range(len(matrix)):
            factor = matrix[row, pivot] / matrix[pivot, pivot]
            if row != pivot and factor != 0:
                for column in range(pivot, len(matrix)):
                    matrix[row, column] -= factor * matrix[pivot, column]
                for column in range(sides.shape[1]):
                    sides[row, column] -= factor * sides[pivot, column]
    for row in range(len(matrix)):
        for column in range(sides.shape[1]):
            sides[row, column] /= matrix[row, row]
