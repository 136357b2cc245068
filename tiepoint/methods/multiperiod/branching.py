"""Splitting a set of plans: at a loop while it has one, and then at a window.

Child k of a loop opens its k-th window, and closes those before it. Whether a run of light loads is
open decides far more than where, so that is left for later.
"""

from __future__ import annotations

import math
from itertools import pairwise

import numpy as np

from tiepoint.jit.compiling import kernel
from tiepoint.methods.multiperiod.frame import (
    ABSENT,
    CLOSED,
    FREE,
    GAP,
    OPEN,
    WINDOW,
    Frame,
    States,
    Wiring,
    group_labels,
    span,
    window_of,
)
from tiepoint.methods.multiperiod.prices import PRICE_P, Block, P, priced_loss
from tiepoint.model.arrays import Floats, Ints

_NEAR = 0.05  # of the loss: a child that adds about so much must itself be split
_WIDEST, _MOST_IN_A_WINDOW = 0.08, 6  # of the loss: what moving all its load may cost; branches


def children(
    wiring: Wiring, state: States, block: Block, work: Floats, windows: bool
) -> list[States]:
    """The sets that a set of several plans falls into. They are not settled."""
    frame, rest, found = span(wiring, state), state.copy(), []
    if len(frame.chords):
        priced_loss(wiring, state, frame, block, work)
        branches, starts = loop_to_split(wiring, frame, state, block, work, _WIDEST * windows)
    else:
        branches = window_to_split(wiring, frame, state)
        starts, rest[branches] = np.arange(len(branches)), CLOSED
    for first, end in pairwise([*starts.tolist(), len(branches)]):
        child = rest.copy()
        child[branches[first:end]], rest[branches[first:end]] = WINDOW, CLOSED
        child[branches[(first + end) // 2]] = GAP if end - first > 1 else OPEN
        found.append(child)
    return found


@kernel
def loop_to_split(
    wiring: Wiring, frame: Frame, state: States, block: Block, work: Floats, widest: float
) -> tuple[Ints, Ints]:
    """The free branches of the loop that has the fewest cheap places to open, and its windows.

    `work` is as `priced_loss` left it. A window is given by the position of its first branch.
    """
    squared, resistance = np.zeros(len(frame.parent)), np.zeros(len(frame.parent))
    loss = 1e-300
    for bus in frame.order:
        for part in range(2):
            for c in range(len(block.weights)):
                squared[bus] += block.weights[c] * work[P + part, bus, c] ** 2
        resistance[bus] = wiring.z[frame.feeder[bus]].real
        loss += resistance[bus] * squared[bus]
    fewest, chosen, stiffness = math.inf, 0, 0.0
    for loop in range(len(frame.chords)):
        around = wiring.z[frame.chords[loop]].real
        for bus in frame.order:
            around += abs(frame.side[loop, bus]) * resistance[bus]
        scale = around / (_NEAR * loss)
        cheap = 1 / (1 + scale * _squared_flow(wiring, frame.chords[loop], block, work))
        for bus in frame.order:
            if frame.side[loop, bus] and state[frame.feeder[bus]] == FREE:
                cheap += 1 / (1 + scale * squared[bus])
        if cheap < fewest:
            fewest, chosen, stiffness = cheap, loop, around / loss
    branches, count = np.empty(len(frame.order) + 1, np.int64), 0
    for sign in (1, -1):  # down to the chord, and up again
        for bus in frame.order[::sign]:
            if frame.side[chosen, bus] == sign and state[frame.feeder[bus]] == FREE:
                branches[count], count = frame.feeder[bus], count + 1
        if sign == 1:
            branches[count], count = frame.chords[chosen], count + 1
    starts, windows, moved = np.zeros(count, np.int64), 1, 0.0
    for at in range(1, count):
        moved += _load_between(wiring, state, block, branches[at - 1], branches[at])
        if not stiffness * moved**2 < widest or at - starts[windows - 1] == _MOST_IN_A_WINDOW:
            starts[windows], windows, moved = at, windows + 1, 0.0
    return branches[:count], starts[:windows]


@kernel("inner")
def _squared_flow(wiring: Wiring, chord: int, block: Block, work: Floats) -> float:
    start, end, total = wiring.ends[0, chord], wiring.ends[1, chord], 0.0
    for part in range(2):
        for c in range(len(block.weights)):
            rise = work[PRICE_P + part, end, c] - work[PRICE_P + part, start, c]
            total += block.weights[c] * rise * rise
    return total / max(wiring.z[chord].real, 1e-12) ** 2


@kernel("inner")
def _load_between(wiring: Wiring, state: States, block: Block, one: int, other: int) -> float:
    """The typical draw of a bus that has just these two branches. Infinite if there is none."""
    for end in range(2):
        bus, others, joins = wiring.ends[end, one], 0, False
        for slot in range(wiring.adjacent_start[bus], wiring.adjacent_start[bus + 1]):
            branch = wiring.adjacent[slot]
            joins |= branch == other
            others += branch != one and branch != other and OPEN < state[branch] < ABSENT
        if joins and others == 0 and bus >= wiring.roots:
            total = 0.0
            for part in range(2):
                for c in range(len(block.weights)):
                    drawn = block.planes[part, bus, c] + block.planes[2 + part, bus, c]
                    total += block.weights[c] * drawn * drawn
            return math.sqrt(total)
    return math.inf


@kernel
def window_to_split(wiring: Wiring, frame: Frame, state: States) -> Ints:
    """The branches of the window that leaves the least work: that of groups only adds up."""
    least, chosen, rest = math.inf, 0, state.copy()
    for gap in range(len(state)):
        if state[gap] == GAP:
            rest[gap] = OPEN
            label, work = group_labels(wiring, rest), np.ones(len(frame.parent))
            rest[gap] = GAP
            for other in range(len(state)):
                if state[other] == GAP and other != gap:
                    work[max(label[wiring.ends[0, other]], label[wiring.ends[1, other]])] *= 2
            if work.sum() < least:
                least, chosen = work.sum(), gap
    return window_of(wiring, state, frame, chosen)[1]
