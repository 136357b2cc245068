"""What a node of the search allows: the ranges of each piece, narrowed by the states that are left.

Every rule holds for each radial plan within the limits, whatever the signs of loads and reactances.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from tiepoint.jit.compiling import kernel
from tiepoint.methods.lagrangian.arrays import Domain, P, Q, V
from tiepoint.methods.lagrangian.enclosures import FLOW_MARGIN, V_MARGIN, Enclosures
from tiepoint.model.arrays import Bools, Complexes, Floats, Ints, Positions
from tiepoint.validation.intervals import lower
from tiepoint.validation.sweep import dot

NONE = -1


class Layout(NamedTuple):
    """How the pieces meet. Junctions and link ends are numbered period after period."""

    feeds: Ints  # by state, the junction of the first period that it feeds, or NONE
    factor: Ints  # by state
    state_start: Positions  # as in `Factors`
    # By piece. That of a junction has no end.
    state: Ints
    near: Ints
    far: Ints
    near_end: Ints
    far_end: Ints
    end_junction: Ints
    # By junction.
    is_source: Bools
    own_piece: Ints
    # The most that new units inject, each in one state at one junction.
    injecting_state: Ints
    injected_at: Ints
    injected: Complexes


class Propagation(NamedTuple):
    """By junction, but for `at_end` and `states_left`."""

    drawn: Complexes
    at_end: Complexes
    highest: Floats  # v
    highest_by: Ints  # the factor that gives it
    next_highest: Floats  # by any other factor
    feeders: Ints
    sure_feeder: Ints
    states_left: Ints  # by factor

    @classmethod
    def of(cls, layout: Layout) -> Propagation:
        """Not yet filled."""
        junctions = len(layout.is_source)
        drawn, at_end = (np.zeros(n, np.complex128) for n in (junctions, len(layout.end_junction)))
        highest, next_highest = np.zeros((2, junctions))
        highest_by, feeders, sure_feeder = np.zeros((3, junctions), np.int64)
        count = np.zeros(len(layout.state_start) - 1, np.int64)
        return cls(drawn, at_end, highest, highest_by, next_highest, feeders, sure_feeder, count)


@kernel
def narrow_domain(layout: Layout, ranges: Enclosures, domain: Domain, scratch: Propagation) -> bool:
    """Fill the ranges, and forbid the states that they rule out. False if no plan is left."""
    allowed, low, high = domain
    for piece in range(len(low)):
        for axis in range(3):
            low[piece, axis], high[piece, axis] = ranges.low[piece, axis], ranges.high[piece, axis]
    is_stable = False
    while not is_stable:
        if not _one_feeder_each(layout, allowed, scratch):
            return False
        _least_flows(layout, ranges, domain, scratch)
        _highest_voltages(layout, ranges, domain, scratch)
        is_stable = True
        for piece in range(len(low)):
            if allowed[layout.state[piece]] and layout.near[piece] != NONE:
                high[piece, V] = _highest_near(layout, ranges, scratch, piece)
                is_empty = high[piece, V] < low[piece, V] - V_MARGIN
                if layout.far[piece] != NONE:
                    far_low = low[layout.own_piece[layout.far[piece]], V]
                    is_empty |= (
                        _highest_far(ranges, low, piece, high[piece, V]) < far_low - V_MARGIN
                    )
                    for axis in (P, Q):
                        is_empty |= low[piece, axis] > high[piece, axis] + FLOW_MARGIN
                if is_empty:
                    allowed[layout.state[piece]] = is_stable = False
    for piece in range(len(low)):
        if low[piece, V] > high[piece, V]:  # by less than the margin
            low[piece, V], high[piece, V] = high[piece, V], low[piece, V]
        if layout.far[piece] != NONE:
            for axis in (P, Q):
                low[piece, axis] -= FLOW_MARGIN
                high[piece, axis] += FLOW_MARGIN
    return True


@kernel("lean")
def _one_feeder_each(layout: Layout, allowed: Bools, scratch: Propagation) -> bool:
    """A junction's last feeder is its link's state, and a link's last state is the only feeder."""
    count, feeders, sure_feeder, feeds = (
        scratch.states_left,
        scratch.feeders,
        scratch.sure_feeder,
        layout.feeds,
    )
    is_stable = False
    while not is_stable:
        for factor in range(len(count)):
            count[factor] = 0
        for junction in range(len(feeders)):
            feeders[junction], sure_feeder[junction] = 0, NONE
        for state in range(len(allowed)):
            count[layout.factor[state]] += allowed[state]
        for state in range(len(allowed)):
            if allowed[state] and feeds[state] != NONE:
                feeders[feeds[state]] += 1
                if count[layout.factor[state]] == 1:
                    sure_feeder[feeds[state]] = state
        is_stable = True
        for state in range(len(allowed)):
            if count[layout.factor[state]] == 0:
                return False
            if not allowed[state] or feeds[state] == NONE:
                continue
            if sure_feeder[feeds[state]] != NONE and sure_feeder[feeds[state]] != state:
                allowed[state] = is_stable = False
            elif feeders[feeds[state]] == 1 and sure_feeder[feeds[state]] == NONE:
                factor = layout.factor[state]
                for other in range(layout.state_start[factor], layout.state_start[factor + 1]):
                    allowed[other] = other == state
                is_stable = False
    return True


@kernel("lean")
def _least_flows(layout: Layout, ranges: Enclosures, domain: Domain, scratch: Propagation) -> None:
    """A junction receives what it draws, and the least that each of its other links can take."""
    allowed, low, drawn, at_end = domain.allowed, domain.low, scratch.drawn, scratch.at_end
    for _pass in range(len(drawn)):
        for end in range(len(at_end)):
            at_end[end] = complex(math.inf, math.inf)
        for piece in range(len(low)):
            end = layout.near_end[piece]
            if allowed[layout.state[piece]] and end != NONE:
                sent = ranges.least_sent[piece] + _above_least(ranges, low, piece)
                at_end[end] = lower(at_end[end], sent)
        for junction in range(len(drawn)):
            drawn[junction] = ranges.least_sent[layout.own_piece[junction]]
        for end in range(len(at_end)):
            if at_end[end].real == math.inf:  # the junction's feeder
                at_end[end] = 0j
            drawn[layout.end_junction[end]] += at_end[end]
        for at in range(len(layout.injected)):
            if allowed[layout.injecting_state[at]]:
                drawn[layout.injected_at[at]] -= layout.injected[at]
        risen = 0.0
        for piece in range(len(low)):
            if allowed[layout.state[piece]] and layout.far[piece] != NONE:
                least = drawn[layout.far[piece]] - at_end[layout.far_end[piece]]
                risen = max(risen, least.real - low[piece, P], least.imag - low[piece, Q])
                low[piece, P] = max(low[piece, P], least.real)
                low[piece, Q] = max(low[piece, Q], least.imag)
        if risen < FLOW_MARGIN:
            break


@kernel("lean")
def _highest_voltages(
    layout: Layout, ranges: Enclosures, domain: Domain, scratch: Propagation
) -> None:
    """Bellman and Ford's longest walks from the sources, that never turn back on a link.

    No path has more links than there are junctions. A junction that none reaches gets no voltage.
    """
    highest, highest_by, next_highest = scratch.highest, scratch.highest_by, scratch.next_highest
    for junction in range(len(highest)):
        held = (
            ranges.high[layout.own_piece[junction], V] if layout.is_source[junction] else -math.inf
        )
        highest[junction], highest_by[junction], next_highest[junction] = held, NONE, held
    for _pass in range(len(highest)):
        is_stable = True
        for piece in range(len(layout.far)):
            far, state = layout.far[piece], layout.state[piece]
            if far == NONE or not domain.allowed[state] or layout.is_source[far]:
                continue
            v = _highest_far(
                ranges, domain.low, piece, _highest_near(layout, ranges, scratch, piece)
            )
            v, factor = min(v, ranges.high[layout.own_piece[far], V]), layout.factor[state]
            if v > highest[far]:
                if factor != highest_by[far]:
                    next_highest[far] = highest[far]
                highest[far], highest_by[far], is_stable = v, factor, False
            elif v > next_highest[far] and factor != highest_by[far]:
                next_highest[far], is_stable = v, False
        if is_stable:
            break


@kernel("lean")
def _above_least(ranges: Enclosures, low: Floats, piece: int) -> complex:
    return complex(low[piece, P] - ranges.low[piece, P], low[piece, Q] - ranges.low[piece, Q])


@kernel("lean")
def _highest_near(layout: Layout, ranges: Enclosures, scratch: Propagation, piece: int) -> float:
    near = layout.near[piece]
    by_own_link = scratch.highest_by[near] == layout.factor[layout.state[piece]]
    reached = scratch.next_highest[near] if by_own_link else scratch.highest[near]
    return float(min(ranges.high[piece, V], reached))


@kernel("lean")
def _highest_far(ranges: Enclosures, low: Floats, piece: int, v_near: float) -> float:
    drop = ranges.least_drop[piece] + 2 * dot(
        ranges.impedance[piece], _above_least(ranges, low, piece)
    )
    return float(ranges.gain[piece] * v_near - drop + V_MARGIN)
