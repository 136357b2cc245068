"""Splitting a set of plans: at a loop while it has one, and then at a window.

Child k of a loop opens its k-th window, and closes those before it. Whether a run of light loads is
open decides far more than where, so that is left for later.
"""

from __future__ import annotations

import math
from itertools import pairwise

import numpy as np

from tiepoint.graph.arcs import Arcs
from tiepoint.graph.components import blank_components, find_components
from tiepoint.graph.states import CLOSED, FREE, GAP, OPEN, WINDOW, States
from tiepoint.jit.compiling import kernel
from tiepoint.methods.multiperiod.draws import BY_V, CONSTANT_POWER
from tiepoint.methods.multiperiod.plan_sets import Subnetwork, settle, window_of
from tiepoint.methods.multiperiod.prices import FLOW, PRICE, ClusterBlock, pair, priced_loss
from tiepoint.model.arrays import Floats, Ints
from tiepoint.validation.sweep import squared

WIDEST_WINDOW = 0.08  # of the loss: what moving all its load may cost
_LONGEST_WINDOW = 6  # branches
_NEAR = 0.05  # of the loss: a child that adds about so much must itself be split


def children(
    net: Subnetwork, state: States, block: ClusterBlock, work: Floats, widest: float
) -> list[States]:
    """The sets that a settled set of several plans falls into. They are not settled."""
    rest, found = state.copy(), []
    if FREE in state.tobytes():
        priced_loss(net, state, block, work)
        branches, starts = _loop_to_split(net, state, block, work, widest)
    else:
        branches = _window_to_split(net, state)
        starts, rest[branches] = np.arange(len(branches)), CLOSED
    for first, end in pairwise([*starts.tolist(), len(branches)]):
        child = rest.copy()
        child[branches[first:end]], rest[branches[first:end]] = WINDOW, CLOSED
        child[branches[(first + end) // 2]] = GAP if end - first > 1 else OPEN
        found.append(child)
    return found


@kernel
def _loop_to_split(
    net: Subnetwork, state: States, block: ClusterBlock, work: Floats, widest: float
) -> tuple[Ints, Ints]:
    """The free branches of the loop that has the fewest cheap places to open, and its windows.

    `work` is as `priced_loss` left it. A window is given by the position of its first branch.
    """
    arcs, tree = net.arcs, settle(net, state)
    flow, loss = np.zeros(len(tree.parent)), 1e-300  # squared
    for bus in tree.order:
        for c in range(len(block.weights)):
            flow[bus] += block.weights[c] * squared(pair(work, FLOW, bus, c))
        loss += tree.z[bus].real * flow[bus]
    fewest, chosen, stiffness = math.inf, 0, 0.0
    for loop in range(len(tree.chords)):
        chord, in_chord = 2 * tree.chords[loop], 0.0
        around = arcs.z[chord].real
        for c in range(len(block.weights)):
            rise = pair(work, PRICE, arcs.head[chord], c) - pair(work, PRICE, arcs.tail[chord], c)
            in_chord += block.weights[c] * squared(rise) / (2 * max(around, 1e-12)) ** 2
        for bus in tree.order:
            around += abs(tree.side[loop, bus]) * tree.z[bus].real
        scale = around / (_NEAR * loss)
        cheap = 1 / (1 + scale * in_chord)
        for bus in tree.order:
            if tree.side[loop, bus] and tree.state[bus] == FREE:
                cheap += 1 / (1 + scale * flow[bus])
        if cheap < fewest:
            fewest, chosen, stiffness = cheap, loop, around / loss
    branches, count = np.empty(len(tree.order) + 1, np.int64), 0
    for sign in (1, -1):  # down to the chord, and up again
        for bus in tree.order[::sign]:
            if tree.side[chosen, bus] == sign and tree.state[bus] == FREE:
                branches[count], count = tree.parent_arc[bus] >> 1, count + 1
        if sign == 1:
            branches[count], count = tree.chords[chosen], count + 1
    starts, windows, moved = np.zeros(count, np.int64), 1, 0.0
    for at in range(1, count):
        moved += _load_between(arcs, state, block, branches[at - 1], branches[at])
        if not stiffness * moved**2 < widest or at - starts[windows - 1] == _LONGEST_WINDOW:
            starts[windows], windows, moved = at, windows + 1, 0.0
    return branches[:count], starts[:windows]


@kernel("lean")
def _load_between(arcs: Arcs, state: States, block: ClusterBlock, one: int, other: int) -> float:
    """The typical draw of a bus that has just these two branches. Infinite if there is none."""
    for bus in arcs.tail[2 * one : 2 * one + 2]:
        others, joins = 0, False
        for arc in arcs.leaving[arcs.start[bus] : arcs.start[bus + 1]]:
            joins |= arc >> 1 == other
            others += arc >> 1 != one and arc >> 1 != other and state[arc >> 1] > OPEN
        if joins and others == 0 and not arcs.source[bus]:
            total = 0.0
            for c in range(len(block.weights)):
                drawn = pair(block.draws, CONSTANT_POWER, bus, c) + pair(block.draws, BY_V, bus, c)
                total += block.weights[c] * squared(drawn)
            return math.sqrt(total)
    return math.inf


@kernel
def _window_to_split(net: Subnetwork, state: States) -> Ints:
    """The branches of the window that leaves the least work: that of groups only adds up."""
    arcs, least, chosen, rest = net.arcs, math.inf, 0, state.copy()
    groups = blank_components(arcs)
    for gap in range(len(state)):
        if state[gap] == GAP:
            rest[gap], work = OPEN, np.ones(len(arcs.source))
            find_components(arcs, rest, groups)
            rest[gap] = GAP
            for other in range(len(state)):
                if state[other] == GAP and other != gap:
                    one, two = arcs.tail[2 * other], arcs.head[2 * other]
                    work[max(groups.of_bus[one], groups.of_bus[two])] *= 2
            if work.sum() < least:
                least, chosen = work.sum(), gap
    return window_of(arcs, settle(net, state), chosen)[1]
