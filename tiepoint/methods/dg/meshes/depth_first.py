"""The search through the nodes. A node is split at a loop, or by halving its sets of sites."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from tiepoint.graph.spanning import SpanningTree, find_loops, span
from tiepoint.graph.states import CLOSED, FREE, OPEN, States, operations_left
from tiepoint.jit.compiling import kernel
from tiepoint.methods.dg.meshes.data import MeshNode, MeshProblem, Sizes
from tiepoint.methods.dg.meshes.flows import Flows, sift
from tiepoint.methods.dg.meshes.ohmic import Ohmic, blank_ohmic, bound_draws, solve_mesh
from tiepoint.methods.dg.meshes.slack import SiteSets, size_sets
from tiepoint.methods.dg.meshes.voltages import narrow_node
from tiepoint.model.arrays import Bools, Floats, Ints
from tiepoint.search.frontier import EXHAUSTED, FOUND, PAUSED

DEPTH, VISITS = range(2)  # the slots of `cursor`. A visit is to one branch, for one set or loop
_SETS, _CHILDREN, _TAKEN, _HALF = range(4)  # the slots of a row of `frames`
# These affect only the speed.
_MOST_ROUNDS, _PAYS = 6, 0.8  # a round pays if it leaves less than this share of the slack
_WIDE, _FEW_LOOPS = 0.05, 3  # with more slack, as a share, and more loops, no range would narrow
_FEW_SETS, _FEW_SETS_ON_A_TREE = 30, 16  # more are halved, on a mesh only if their flows differ
_SPREAD = 10  # by so many times the slack
_MOST_HALVINGS = 40
_ROUNDING = 1e-8


class MeshStack(NamedTuple):
    """Where a search stands, so that it can be paused. The first five have a row for each depth."""

    nodes: MeshNode
    score: Floats
    left: Ints  # the node's sets of sites
    choices: Ints  # the branches of the loop that it is split at
    frames: Ints
    cursor: Ints
    sets: SiteSets
    mesh: Ohmic
    flows: Flows


def start_stack(problem: MeshProblem, root: MeshNode, site_sets: Ints) -> MeshStack:
    """A search that has its root still to visit."""
    (periods, buses), branches, count = root.v_low.shape, len(root.state), len(site_sets)
    loops = max(0, int(np.sum(root.state != OPEN) - np.sum(~problem.arcs.source)))
    sites, depths = np.unique(site_sets), 3 + _MOST_HALVINGS + loops
    slots = np.searchsorted(sites, site_sets.take(problem.sizes.unit, 1))
    left, frames = np.zeros((depths, count), np.int64), np.zeros((depths, 4), np.int64)
    left[0], frames[0, [_SETS, _CHILDREN, _HALF]] = np.arange(count), (count, 1, count)
    return MeshStack(
        MeshNode._make(np.stack([field] * depths) for field in root),
        np.zeros((depths, branches)),
        left,
        np.zeros((depths, branches), np.int64),
        frames,
        np.zeros(2, np.int64),
        SiteSets(slots, np.zeros(slots.shape), np.zeros(count)),
        blank_ohmic(periods, buses, branches, sites),
        Flows._make([*np.zeros((4, periods, 2, branches)), np.zeros(branches)]),
    )


def leaf_of(stack: MeshStack) -> tuple[Bools, Ints]:
    """The closed branches that `explore` has just found, and the positions of their sets."""
    below = stack.cursor[DEPTH] + 1
    return stack.nodes.state[below] != OPEN, stack.left[below, : stack.frames[below, _SETS]]


@kernel
def explore(problem: MeshProblem, stack: MeshStack, threshold: float, most_visits: int) -> int:
    """Go on to the next tree that may lose less than `threshold`, or until so many `VISITS`."""
    frames, cursor, left = stack.frames, stack.cursor, stack.left
    threshold, cursor[VISITS] = min(threshold, problem.most_loss) * (1 + _ROUNDING), 0
    while cursor[VISITS] < most_visits:
        depth = cursor[DEPTH]
        if frames[depth, _TAKEN] == frames[depth, _CHILDREN]:
            if depth == 0:
                return EXHAUSTED
            cursor[DEPTH] -= 1
            continue
        below, taken, half = depth + 1, frames[depth, _TAKEN], frames[depth, _HALF]
        frames[depth, _TAKEN] += 1
        node, first, last = _child(stack.nodes, depth), 0, frames[depth, _SETS]
        if half:
            first, last = (half, last) if taken else (0, half)
        else:  # child k opens the loop's k-th branch, and keeps the earlier ones closed
            for k in range(taken + 1):
                node.state[stack.choices[depth, k]] = CLOSED if k < taken else OPEN
        for position in range(first, last):
            left[below, position - first] = left[depth, position]
        frames[below, _SETS] = _tighten(
            problem, stack, node, left[below, : last - first], threshold
        )
        if frames[below, _SETS] and _choose_split(problem, stack, node.state):
            return FOUND
    return PAUSED


@kernel("inner")
def _child(nodes: MeshNode, depth: int) -> MeshNode:
    """A copy of a node, in the row below it."""
    state, v_low, v_high, l_low, l_high = nodes
    below = depth + 1
    for t in range(v_low.shape[1]):
        for bus in range(v_low.shape[2]):
            v_low[below, t, bus] = v_low[depth, t, bus]
            v_high[below, t, bus] = v_high[depth, t, bus]
        for e in range(state.shape[1]):
            l_low[below, t, e], l_high[below, t, e] = l_low[depth, t, e], l_high[depth, t, e]
            state[below, e] = state[depth, e]
    return MeshNode(state[below], v_low[below], v_high[below], l_low[below], l_high[below])


@kernel("inlined")
def _tighten(
    problem: MeshProblem, stack: MeshStack, node: MeshNode, left: Ints, threshold: float
) -> int:
    """Sift the sets and narrow the ranges in turn, while that pays. Returns how many are left.

    While some voltage may be above the `level`, a sifting at that voltage comes first. Its flows
    are those of other sizes, so they narrow no range.
    """
    sizes, sets, mesh, flows, state = problem.sizes, stack.sets, stack.mesh, stack.flows, node.state
    depth, count, before, best = stack.cursor[DEPTH], len(left), math.inf, math.inf
    score, level = stack.score[depth], problem.level if problem.level < node.v_high.max() else 0.0
    for _ in range(_MOST_ROUNDS):
        tree, exists = _span(problem, state, _by_score(state, score))
        if not (exists and _within_operations(problem, state)):
            return 0
        loops, slots = find_loops(problem.arcs, tree), _slots(sets, left[:count], len(mesh.site))
        energy, surplus = bound_draws(problem, node, threshold, level, mesh), 0.0
        for t in range(len(sizes.duration)):
            surplus += sizes.duration[t] * solve_mesh(tree, loops, t, slots, mesh)
            sized = count if sizes.moved[t].any() else 0
            stack.cursor[VISITS] += len(state) * (30 + len(loops.first) + len(slots) + sized)
        stack.cursor[VISITS] += count * 4 * len(sizes.unit) ** 2
        count = size_sets(sizes, mesh, energy, sets, left[:count])
        count = sift(sizes, state, loops, mesh, math.sqrt(surplus), sets, left[:count], flows)
        if count == 0:
            return 0
        now = widest = 0.0
        for which in left[:count]:
            now, widest = now + sets.slack[which], max(widest, sets.slack[which])
        if not now > best:
            score, best = stack.score[depth + 1], now
            for e in range(len(state)):
                score[e] = flows.score[e]
        for e in range(len(state)):
            if state[e] == FREE and flows.score[e] == 0:
                state[e] = CLOSED
        if level:
            level = 0.0
            if widest > _WIDE * threshold and len(tree.chords) > _FEW_LOOPS:
                break
            continue
        if not now < math.inf:  # an overflow leaves a set out of the flows' ranges
            break
        if not narrow_node(problem, tree, mesh, slots, flows, node):
            return 0
        if not now < _PAYS * before:
            break
        before = now
    return count


@kernel("inner")
def _by_score(state: States, score: Floats) -> Ints:
    """The free branches, the least score first."""
    free, count = np.empty(len(state), np.int64), 0
    for branch in range(len(state)):
        if state[branch] == FREE:
            position, count = count, count + 1
            while position and score[free[position - 1]] > score[branch]:
                free[position], position = free[position - 1], position - 1
            free[position] = branch
    return free[:count]


@kernel("inner")
def _span(problem: MeshProblem, state: States, preference: Ints) -> tuple[SpanningTree, bool]:
    """A spanning tree, and whether it supplies every bus."""
    tree = span(problem.arcs, state, preference, False)
    return tree, tree.exists and len(tree.order) == len(tree.parent)


@kernel("inner")
def _within_operations(problem: MeshProblem, state: States) -> bool:
    """With no opening left, this also closes the free branches that are closed today."""
    openings, closings = operations_left(problem.operations, state)
    for e in range(len(state) if openings == 0 else 0):
        if state[e] == FREE and problem.operations.present[e]:
            state[e] = CLOSED
    return min(openings, closings) >= 0


@kernel("inner")
def _slots(sets: SiteSets, left: Ints, sites: int) -> Ints:
    """The sites that these sets have."""
    used, count = np.zeros(sites, np.int64), 0
    for which in left:
        for k in range(sets.slots.shape[1]):
            used[sets.slots[which, k]] = 1
    for slot in range(len(used)):
        if used[slot]:
            used[count], count = slot, count + 1
    return used[:count]


@kernel("inlined")
def _choose_split(problem: MeshProblem, stack: MeshStack, state: States) -> bool:
    """Step down to the node just visited, ready for its children. True instead if it is a leaf."""
    depth = stack.cursor[DEPTH] + 1
    frame, score = stack.frames[depth], stack.score[depth]
    tree, exists = _span(problem, state, _by_score(state, score))
    if not exists:
        return False
    count, left = len(tree.chords), stack.left[depth, : frame[_SETS]]
    frame[_TAKEN], frame[_CHILDREN], frame[_HALF] = 0, 2, 0
    has_many_sets = len(left) > (_FEW_SETS if count else _FEW_SETS_ON_A_TREE)
    if has_many_sets and depth + count + 2 < len(stack.frames):
        frame[_HALF] = _halve(problem.sizes, stack, left, _SPREAD if count else 0.0)
    if not (count or frame[_HALF]):
        return True
    stack.cursor[DEPTH] = depth
    if frame[_HALF]:
        return False
    (first, members), least, chosen = find_loops(problem.arcs, tree), math.inf, 0
    for loop in range(count):
        work = 0.0
        for arc in members[first[loop] : first[loop + 1]]:
            work += score[arc >> 1] if state[arc >> 1] == FREE else 0.0
        if not work >= least:
            least, chosen = work, loop
    on_loop = np.zeros(len(state), np.int8)
    for arc in members[first[chosen] : first[chosen + 1]]:
        on_loop[arc >> 1] = state[arc >> 1]
    free = _by_score(on_loop, score)
    frame[_CHILDREN] = len(free)
    for k in range(len(free)):
        stack.choices[depth, k] = free[-1 - k]
    return False


@kernel("lean")
def _halve(sizes: Sizes, stack: MeshStack, left: Ints, share: float) -> int:
    """Sort the sets by the flow that they differ most in; the size of the first half, or 0."""
    sets, mesh, flows = stack.sets, stack.mesh, stack.flows
    spread, widest, slack, where = 0.0, 0.0, 0.0, (0, 0, 0)
    for t in range(len(sizes.duration)):
        for part in range(2):
            for e in range(len(flows.score)):
                apart = flows.most_best[t, part, e] - flows.least_best[t, part, e]
                energy = sizes.duration[t] * mesh.weight[t, e] * apart * apart
                spread += energy
                if energy > widest:
                    widest, where = energy, (t, part, e)
    for which in left:
        slack = max(slack, sets.slack[which])
    if not spread > share * slack:
        return 0
    (t, part, e), half = where, 0
    middle = (flows.most_best[t, part, e] + flows.least_best[t, part, e]) / 2
    for position in range(len(left)):
        which, flow = left[position], mesh.flow[t, part, e]
        for k in range(len(sizes.unit)):
            given = sizes.injected[t, part, k] * sets.x[which, k]
            flow -= given * mesh.site_flow[t, sets.slots[which, k], e]
        if flow < middle:
            left[position], left[half] = left[half], which
            half += 1
    return half if half < len(left) else 0
