"""The walk through the nodes. A node is split at a loop, or by halving its sets of sites."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from tiepoint.jit.compiling import kernel
from tiepoint.methods.dg.meshes.data import CLOSED, FREE, OPEN, Loads, Node, Sizes, Wiring
from tiepoint.methods.dg.meshes.flows import Flows, empty_flows, sift
from tiepoint.methods.dg.meshes.loops import find_loops, span
from tiepoint.methods.dg.meshes.ohmic import Ohmic, bound_draws, empty_ohmic, solve_mesh
from tiepoint.methods.dg.meshes.slack import size_sets
from tiepoint.methods.dg.meshes.voltages import narrow_node
from tiepoint.model.arrays import Bools, Floats, Ints

FOUND, PAUSED, EXHAUSTED = range(3)  # why `explore` returned
DEPTH, WORK = range(2)  # positions in `cursor`
_SETS, _CHOICES, _TAKEN, _HALF = range(4)  # positions in a row of `frames`
# These affect only the speed.
_MOST_ROUNDS, _PAYS = 6, 0.8  # a round pays if it leaves less than this share of the slack
_WIDE, _FEW_LOOPS = 0.05, 3  # with more slack, as a share, and more loops, no range would narrow
_FEW_SETS, _FEW_SETS_ON_A_TREE = 30, 16  # more are halved, on a mesh only if their flows differ
_SPREAD = 10  # by so many times the slack
_MOST_HALVINGS = 40
_ROUNDING = 1e-8


class Walk(NamedTuple):
    """Where a search stands, so that it can be paused. The first five have a row for each depth."""

    nodes: Node
    score: Floats
    left: Ints  # the node's sets of sites
    choices: Ints  # the branches of the loop that it is split at
    frames: Ints
    cursor: Ints
    sets: Ints  # as slots of `mesh`
    mesh: Ohmic
    flows: Flows
    level: float  # see `level_voltage`


def start_walk(wiring: Wiring, root: Node, sizes: Sizes, site_sets: Ints, level: float) -> Walk:
    """A search that has its root still to visit."""
    (periods, buses), branches = root.v_low.shape, len(root.state)
    loops = max(0, int(np.sum(root.state != OPEN) - np.sum(~wiring.source)))
    sites, slots = np.unique(site_sets, return_inverse=True)
    depths = 3 + _MOST_HALVINGS + loops
    nodes = Node._make(np.zeros((depths, *field.shape), field.dtype) for field in root)
    for stack, field in zip(nodes, root, strict=True):
        stack[0] = field
    left, frames = np.zeros((depths, len(site_sets)), np.int64), np.zeros((depths, 4), np.int64)
    left[0], frames[0] = np.arange(len(site_sets)), (len(site_sets), 1, 0, len(site_sets))
    return Walk(
        nodes,
        np.zeros((depths, branches)),
        left,
        np.zeros((depths, branches), np.int64),
        frames,
        np.zeros(2, np.int64),
        slots.reshape(site_sets.shape).astype(np.int64),
        empty_ohmic(periods, buses, branches, sites.astype(np.int64)),
        empty_flows(periods, branches, len(site_sets), len(sizes.unit)),
        level,
    )


def leaf_of(walk: Walk) -> tuple[Bools, Ints]:
    """The closed branches and the sets of sites that `explore` has just found."""
    below = walk.cursor[DEPTH] + 1
    left = walk.left[below, : walk.frames[below, _SETS]]
    return walk.nodes.state[below] != OPEN, walk.mesh.site[walk.sets[left]]


@kernel
def explore(
    wiring: Wiring, loads: Loads, sizes: Sizes, walk: Walk, threshold: float, until: int
) -> int:
    """Go on to the next tree that may lose less than `threshold`, or until this much `WORK`."""
    nodes, frames, cursor, left = walk.nodes, walk.frames, walk.cursor, walk.left
    while cursor[WORK] < until:
        depth = cursor[DEPTH]
        if frames[depth, _TAKEN] == frames[depth, _CHOICES]:
            if depth == 0:
                return EXHAUSTED
            cursor[DEPTH] -= 1
            continue
        below, taken, half = depth + 1, frames[depth, _TAKEN], frames[depth, _HALF]
        frames[depth, _TAKEN] += 1
        node = Node(
            nodes.state[below],
            nodes.v_low[below],
            nodes.v_high[below],
            nodes.l_low[below],
            nodes.l_high[below],
        )
        _inherit(nodes, depth, node)
        first, last = 0, frames[depth, _SETS]
        if half:
            first, last = (half, last) if taken else (0, half)
        else:  # child k opens the loop's k-th branch, and keeps the earlier ones closed
            for k in range(taken + 1):
                node.state[walk.choices[depth, k]] = CLOSED if k < taken else OPEN
        for position in range(first, last):
            left[below, position - first] = left[depth, position]
        count = _tighten(
            wiring,
            loads,
            sizes,
            walk,
            node,
            left[below, : last - first],
            threshold * (1 + _ROUNDING),
        )
        frames[below, _SETS] = count
        if count and _choose_split(wiring, loads, sizes, walk, node):
            return FOUND
    return PAUSED


@kernel("inner")
def _inherit(nodes: Node, depth: int, node: Node) -> None:
    for t in range(len(node.v_low)):
        for bus in range(node.v_low.shape[1]):
            node.v_low[t, bus] = nodes.v_low[depth, t, bus]
            node.v_high[t, bus] = nodes.v_high[depth, t, bus]
        for e in range(len(node.state)):
            node.l_low[t, e] = nodes.l_low[depth, t, e]
            node.l_high[t, e] = nodes.l_high[depth, t, e]
            node.state[e] = nodes.state[depth, e]


@kernel("inlined")
def _tighten(
    wiring: Wiring, loads: Loads, sizes: Sizes, walk: Walk, node: Node, left: Ints, threshold: float
) -> int:
    """Sift the sets and narrow the ranges in turn, while that pays. Returns how many are left.

    While the voltages' ranges are wide, a sifting at the `level` voltage comes first. Its flows
    are those of other sizes, so they narrow no range.
    """
    mesh, flows, state, count = walk.mesh, walk.flows, node.state, len(left)
    depth, before = walk.cursor[DEPTH], math.inf
    score, best = walk.score[depth], math.inf
    levelled = _mean_top(wiring, node) > walk.level
    for _ in range(_MOST_ROUNDS):
        in_tree, exists = span(wiring, state, score)
        if not (exists and _within_operations(wiring, state)):
            return 0
        loops = find_loops(wiring, state, in_tree)
        slots = _slots(walk.sets, left[:count], len(mesh.site))
        energy = bound_draws(wiring, loads, node, threshold, walk.level if levelled else 0.0, mesh)
        surplus = solve_mesh(loops, loads.weight, slots, mesh)
        walk.cursor[WORK] += (
            len(loads.weight) * len(state) * (30 + len(loops.first) + len(slots) + count)
        )
        count = size_sets(loads, sizes, mesh, energy, walk.sets, left[:count], flows.x, flows.slack)
        count = sift(loads, sizes, state, loops, mesh, surplus, walk.sets, left[:count], flows)
        if count == 0:
            return 0
        now = widest = 0.0
        for which in left[:count]:
            now, widest = now + flows.slack[which], max(widest, flows.slack[which])
        if not now > best:
            score, best = walk.score[depth + 1], now
            for e in range(len(state)):
                score[e] = flows.score[e]
        for e in range(len(state)):
            if state[e] == FREE and flows.score[e] == 0:
                state[e] = CLOSED
        if levelled:
            levelled = False
            if widest > _WIDE * threshold and len(loops.first) - 1 > _FEW_LOOPS:
                break
            continue
        if not now < math.inf:  # an overflow leaves a set out of the flows' ranges
            break
        if not narrow_node(wiring, loads, sizes, loops, mesh, slots, flows, node):
            return 0
        if not now < _PAYS * before:
            break
        before = now
    return count


@kernel("inner")
def _mean_top(wiring: Wiring, node: Node) -> float:
    """The mean of the highest voltages, by the loss that each branch can have."""
    weighted = total = 0.0
    for e in range(len(node.state)):
        loss = wiring.resistance[e] * node.l_high[0, e]
        weighted, total = weighted + loss * node.v_high[0, wiring.ends[1, e]], total + loss
    return weighted / total


@kernel("inner")
def _within_operations(wiring: Wiring, state: Ints) -> bool:
    opened = closed = 0
    for e in range(len(state)):
        opened += wiring.present[e] and state[e] == OPEN
        closed += not wiring.present[e] and state[e] == CLOSED
    for e in range(len(state) if opened == wiring.most_opened else 0):
        if state[e] == FREE and wiring.present[e]:
            state[e] = CLOSED
    return opened <= wiring.most_opened and closed <= wiring.most_closed


@kernel("inner")
def _slots(sets: Ints, left: Ints, sites: int) -> Ints:
    """The sites that these sets have."""
    used, count = np.zeros(sites, np.int64), 0
    for which in left:
        for unit in range(sets.shape[1]):
            used[sets[which, unit]] = 1
    for slot in range(len(used)):
        if used[slot]:
            used[count], count = slot, count + 1
    return used[:count]


@kernel("inlined")
def _choose_split(wiring: Wiring, loads: Loads, sizes: Sizes, walk: Walk, node: Node) -> bool:
    """Step down to the node just visited, ready for its children. True instead if it is a leaf."""
    depth, state = walk.cursor[DEPTH] + 1, node.state
    frame, score, choices = walk.frames[depth], walk.score[depth], walk.choices[depth]
    in_tree, exists = span(wiring, state, score)
    if not exists:
        return False
    loops = find_loops(wiring, state, in_tree)
    count = len(loops.first) - 1
    frame[_TAKEN], frame[_CHOICES], frame[_HALF] = 0, 2, 0
    if frame[_SETS] > (_FEW_SETS if count else _FEW_SETS_ON_A_TREE) and depth + count + 2 < len(
        walk.frames
    ):
        frame[_HALF] = _halve(
            loads,
            sizes,
            walk.mesh,
            walk.flows,
            walk.sets,
            walk.left[depth, : frame[_SETS]],
            _SPREAD if count else 0.0,
        )
    if not (count or frame[_HALF]):
        return True
    walk.cursor[DEPTH] = depth
    if frame[_HALF]:
        return False
    least, chosen = math.inf, 0
    for loop in range(count):
        work = 0.0
        for e in loops.branch[loops.first[loop] : loops.first[loop + 1]]:
            work += score[e] if state[e] == FREE else 0.0
        if not work >= least:
            least, chosen = work, loop
    frame[_CHOICES] = 0
    for e in loops.branch[loops.first[chosen] : loops.first[chosen + 1]]:
        if state[e] == FREE:
            position = frame[_CHOICES]
            frame[_CHOICES] += 1
            while position and score[choices[position - 1]] < score[e]:
                choices[position], position = choices[position - 1], position - 1
            choices[position] = e
    return False


@kernel("inner")
def _halve(
    loads: Loads, sizes: Sizes, mesh: Ohmic, flows: Flows, sets: Ints, left: Ints, share: float
) -> int:
    """Sort the sets by the flow that they differ most in; the size of the first half, or 0."""
    spread, widest, slack, where = 0.0, 0.0, 0.0, (0, 0, 0)
    for t in range(len(loads.weight)):
        for part in range(2):
            for e in range(len(flows.score)):
                apart = flows.most_best[t, part, e] - flows.least_best[t, part, e]
                energy = loads.weight[t] * mesh.weight[t, e] * apart * apart
                spread += energy
                if energy > widest:
                    widest, where = energy, (t, part, e)
    for which in left:
        slack = max(slack, flows.slack[which])
    if not spread > share * slack:
        return 0
    (t, part, e), half = where, 0
    middle = (flows.most_best[t, part, e] + flows.least_best[t, part, e]) / 2
    for position in range(len(left)):
        which, flow = left[position], mesh.flow[t, part, e]
        for k in range(len(sizes.unit)):
            given = sizes.injected[t, part, k] * flows.x[which, k]
            flow -= given * mesh.site_flow[t, sets[which, sizes.unit[k]], e]
        if flow < middle:
            left[position], left[half] = left[half], which
            half += 1
    return half if half < len(left) else 0
