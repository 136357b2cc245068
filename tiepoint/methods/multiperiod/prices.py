"""The Lagrangian dual of DistFlow for a set of plans, on the means of clusters of steps.

The means of a plan's load flows meet the linear equations, and l v >= |S|². Give each bus's power
balance a price 2 φ, and each closed branch's voltage drop a multiplier μ. `_dual` is the least
that the loss plus those terms can be, so it is a bound **for any φ**. The other functions only
choose a good φ. docs/methods/multiperiod.md has the derivation.

Every inner loop runs along the clusters.
"""

from __future__ import annotations

import math
from typing import NamedTuple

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
    window_of,
)
from tiepoint.model.arrays import Complexes, Floats, Ints

# The planes of the array `work`, by bus and cluster: a feeder's flow, v, φ, and μ.
P, Q, V, PRICE_P, PRICE_Q, MU, WORK_PLANES = 0, 1, 2, 3, 4, 5, 6
_TINY = 1e-12


class Block(NamedTuple):
    """Some clusters, which are the last axis. See `Draws` for `planes` and `slop`."""

    weights: Floats
    planes: Floats
    slop: Floats
    low: Floats  # by bus: the range of the mean of v
    high: Floats
    level: Floats  # by bus alone: a typical `high`


class Feeders(NamedTuple):
    """By bus: its feeder as the bus sees it, and its shunts."""

    z: Complexes
    gain: Floats  # of v
    sure_shunt: Complexes  # without those of the undecided branches
    sure_conductance: Floats
    usual_shunt: Complexes  # with the free branches closed


@kernel
def priced_loss(wiring: Wiring, state: States, frame: Frame, block: Block, work: Floats) -> float:
    """In per unit: no plan of the set that is within the voltage limits loses less."""
    feeders = feeders_of(wiring, state, frame)
    for root in range(wiring.roots):
        for c in range(len(block.weights)):
            work[V, root, c] = block.high[root, c]
            work[PRICE_P, root, c] = work[PRICE_Q, root, c] = 0.0
    for bus in frame.order:
        for c in range(len(block.weights)):
            work[V, bus, c] = feeders.gain[bus] * work[V, frame.parent[bus], c]
    meshed = len(frame.chords) > 0
    for _ in range(1 if meshed else 2):
        _add_up_flows(frame, feeders, block, work, 0.0 if meshed else 1.0)
        if not meshed:
            _drop_voltages(frame, feeders, len(block.weights), work)
    if meshed:
        _ohmic_prices(wiring, frame, feeders, block, work)
    else:
        _marginal_prices(frame, feeders, len(block.weights), work)
    bound = _dual(wiring, state, frame, feeders, block, work)
    return bound if bound < math.inf else -math.inf  # also for NaN


@kernel("inner")
def _dual(
    wiring: Wiring, state: States, frame: Frame, feeders: Feeders, block: Block, work: Floats
) -> float:
    """MU begins as m, what a bus's v takes off the sum. A closed feeder passes it on as μ."""
    total, planes = np.zeros(len(block.weights)), block.planes
    for bus in frame.reached:
        if bus >= wiring.roots and state[frame.feeder[bus]] == WINDOW:
            continue
        y, g = feeders.sure_shunt[bus], feeders.sure_conductance[bus]
        for c in range(len(total)):
            p, q = work[PRICE_P, bus, c], work[PRICE_Q, bus, c]
            by_v = p * (planes[2, bus, c] + y.real) + q * (planes[3, bus, c] + y.imag)
            work[MU, bus, c] = -g - 2 * by_v
        for c in range(len(total)):
            p, q = work[PRICE_P, bus, c], work[PRICE_Q, bus, c]
            total[c] += 2 * (p * planes[0, bus, c] + q * planes[1, bus, c])
        for c in range(len(total) if block.slop.shape[1] else 0):
            p, q = abs(work[PRICE_P, bus, c]), abs(work[PRICE_Q, bus, c])
            total[c] -= 2 * (p * block.slop[0, bus, c] + q * block.slop[1, bus, c])

    for position in range(len(frame.order) - 1, -1, -1):
        bus = frame.order[position]
        if state[frame.feeder[bus]] != CLOSED:
            continue
        parent, r, x = frame.parent[bus], feeders.z[bus].real, feeders.z[bus].imag
        floor = _least_weight(feeders.z[bus])
        for c in range(len(total) if r or x else 0):  # an ideal switch has one φ at both ends
            m, p, q = work[MU, bus, c], work[PRICE_P, parent, c], work[PRICE_Q, parent, c]
            dp, dq = work[PRICE_P, bus, c] - p, work[PRICE_Q, bus, c] - q
            weight = r + 2 * ((p + dp) * r + (q + dq) * x) - m * (r * r + x * x)
            total[c] -= (floor - weight) * wiring.most_l if weight < floor else 0.0
            work[MU, bus, c] = m + ((dp - m * r) ** 2 + (dq - m * x) ** 2) / max(weight, floor)
        for c in range(len(total)):
            work[MU, parent, c] += feeders.gain[bus] * work[MU, bus, c]

    for bus in frame.reached:
        if bus < wiring.roots or state[frame.feeder[bus]] == FREE:
            for c in range(len(total)):
                m = work[MU, bus, c]
                total[c] -= max(m * block.low[bus, c], m * block.high[bus, c])
    bound = 0.0
    for c in range(len(total)):
        bound += block.weights[c] * total[c]
    for branch in range(len(state)):
        if state[branch] == FREE:
            closed = _shunt_term(wiring, branch, wiring.end_shunt[CLOSED], block, work)
            closed += _series_term(wiring, branch, block, work)
            opened = _shunt_term(wiring, branch, wiring.end_shunt[OPEN], block, work)
            bound += opened if opened < closed else closed
        elif state[branch] == GAP:
            buses, branches = window_of(wiring, state, frame, branch)
            bound += _window_term(wiring, buses, branches, feeders, block, work)
    return bound


@kernel("inner")
def _window_term(
    wiring: Wiring, buses: Ints, branches: Ints, feeders: Feeders, block: Block, work: Floats
) -> float:
    """The least over the places to open. Each inner bus has the φ of the end that feeds it."""
    least = math.inf
    for opened in range(len(branches)):
        term = 0.0
        for at in range(1, len(branches)):
            end = buses[0] if at <= opened else buses[len(branches)]
            term += _bus_term(buses[at], end, feeders, block, work)
        for at in range(len(branches)):
            shunts = wiring.end_shunt[OPEN if at == opened else CLOSED]
            term += _shunt_term(wiring, branches[at], shunts, block, work)
            term += 0.0 if at == opened else _series_term(wiring, branches[at], block, work)
        least = min(least, term) if term == term else -math.inf
    return least


@kernel("inner")
def _bus_term(bus: int, end: int, feeders: Feeders, block: Block, work: Floats) -> float:
    """Give a bus the φ of `end`. Returns the least price of its draw, and its shunts' loss."""
    term, y, g = 0.0, feeders.sure_shunt[bus], feeders.sure_conductance[bus]
    for c in range(len(block.weights)):
        p, q = work[PRICE_P, end, c], work[PRICE_Q, end, c]
        work[PRICE_P, bus, c], work[PRICE_Q, bus, c] = p, q
        own = 2 * (p * block.planes[0, bus, c] + q * block.planes[1, bus, c])
        if block.slop.shape[1]:
            own -= 2 * (abs(p) * block.slop[0, bus, c] + abs(q) * block.slop[1, bus, c])
        by_v = p * (block.planes[2, bus, c] + y.real) + q * (block.planes[3, bus, c] + y.imag)
        own += min((g + 2 * by_v) * block.low[bus, c], (g + 2 * by_v) * block.high[bus, c])
        term += block.weights[c] * own
    return term


@kernel("inner")
def _series_term(wiring: Wiring, branch: int, block: Block, work: Floats) -> float:
    """The least of (r + 2 φ·z) l - 2 Δφ·S on a branch whose voltage drop has no multiplier."""
    start, end, z = wiring.ends[0, branch], wiring.ends[1, branch], wiring.z[branch]
    term, floor = 0.0, _least_weight(z)
    for c in range(len(block.weights)):
        p, q = work[PRICE_P, start, c], work[PRICE_Q, start, c]
        squared = (work[PRICE_P, end, c] - p) ** 2 + (work[PRICE_Q, end, c] - q) ** 2
        weight = z.real + 2 * (p * z.real + q * z.imag)
        if squared != 0 or weight < 0:
            paid = (floor - weight) * wiring.most_l if weight < floor else 0.0
            term -= block.weights[c] * (squared * block.high[end, c] / max(weight, floor) + paid)
    return term


@kernel("inner")
def _shunt_term(
    wiring: Wiring, branch: int, shunts: Complexes, block: Block, work: Floats
) -> float:
    """The least that the loss in a branch's shunts and the price of their draw can be."""
    term = 0.0
    for end in range(2):
        bus, y = wiring.ends[end, branch], shunts[end, branch]
        for c in range(len(block.weights) if y != 0 else 0):
            by_v = y.real + 2 * (work[PRICE_P, bus, c] * y.real + work[PRICE_Q, bus, c] * y.imag)
            term += block.weights[c] * min(by_v * block.low[bus, c], by_v * block.high[bus, c])
    return term


@kernel("inner")
def _least_weight(z: complex) -> float:
    """A smaller weight on l is raised to this, and the rise is paid for at the greatest l."""
    return 0.1 * abs(z.real) + 1e-3 * abs(z.imag) + _TINY


@kernel("inner")
def feeders_of(wiring: Wiring, state: States, frame: Frame) -> Feeders:
    """What depends on the set, and not on the clusters."""
    z, gain = np.zeros(len(wiring.bus_shunt), np.complex128), np.ones(len(wiring.bus_shunt))
    for bus in frame.order:
        branch = frame.feeder[bus]
        forward, tap = wiring.ends[1, branch] == bus, wiring.tap[branch]
        z[bus], gain[bus] = (
            wiring.z[branch] * (1.0 if forward else tap),
            1 / tap if forward else tap,
        )
    sure, usual = wiring.bus_shunt.copy(), wiring.bus_shunt.copy()
    conductance = wiring.bus_conductance.copy()
    for branch in range(len(state)):
        for end in range(0 if state[branch] == ABSENT else 2):
            bus = wiring.ends[end, branch]
            y = wiring.end_shunt[
                OPEN if state[branch] == OPEN or state[branch] == GAP else CLOSED, end, branch
            ]
            usual[bus] += y
            if state[branch] <= CLOSED:
                sure[bus] += y
                conductance[bus] += y.real
    return Feeders(z, gain, sure, conductance, usual)


@kernel("inner")
def _add_up_flows(
    frame: Frame, feeders: Feeders, block: Block, work: Floats, of_losses: float
) -> None:
    """The flows along the tree at the voltages in `work`, with this share of the losses."""
    for bus in frame.reached:
        for part in range(2):
            y = feeders.usual_shunt[bus].imag if part else feeders.usual_shunt[bus].real
            for c in range(len(block.weights)):
                by_v = (block.planes[2 + part, bus, c] + y) * work[V, bus, c]
                work[P + part, bus, c] = block.planes[part, bus, c] + by_v
    for position in range(len(frame.order) - 1, -1, -1):
        bus = frame.order[position]
        parent, z = frame.parent[bus], of_losses * feeders.z[bus]
        for c in range(len(block.weights)):
            p, q = work[P, bus, c], work[Q, bus, c]
            current = (p * p + q * q) / work[V, bus, c]
            work[P, parent, c] += p + z.real * current
            work[Q, parent, c] += q + z.imag * current


@kernel("inner")
def _drop_voltages(frame: Frame, feeders: Feeders, clusters: int, work: Floats) -> None:
    for bus in frame.order:
        parent, r, x = frame.parent[bus], feeders.z[bus].real, feeders.z[bus].imag
        for c in range(clusters):
            p, q = work[P, bus, c], work[Q, bus, c]
            drop = 2 * (r * p + x * q) + (r * r + x * x) * (p * p + q * q) / work[V, bus, c]
            work[V, bus, c] = max(feeders.gain[bus] * work[V, parent, c] - drop, 0.1)


@kernel("inner")
def _marginal_prices(frame: Frame, feeders: Feeders, clusters: int, work: Floats) -> None:
    """On a tree, φ is half the marginal loss. μ is about the loss behind a bus, over its v."""
    for bus in frame.reached:
        r, g = feeders.z[bus].real, feeders.sure_conductance[bus]
        for c in range(clusters):
            squared = work[P, bus, c] ** 2 + work[Q, bus, c] ** 2
            work[MU, bus, c] = r * squared / work[V, bus, c] ** 2 - g
    for position in range(len(frame.order) - 1, -1, -1):
        bus = frame.order[position]
        for c in range(clusters):
            work[MU, frame.parent[bus], c] += feeders.gain[bus] * work[MU, bus, c]
    for bus in frame.order:
        parent, r, x = frame.parent[bus], feeders.z[bus].real, feeders.z[bus].imag
        for c in range(clusters):
            mu, p, q = work[MU, bus, c], work[PRICE_P, parent, c], work[PRICE_Q, parent, c]
            slope = (r + 2 * (p * r + q * x) + mu * (r * r + x * x)) / work[V, bus, c]
            work[PRICE_P, bus, c] = p + slope * work[P, bus, c] + mu * r
            work[PRICE_Q, bus, c] = q + slope * work[Q, bus, c] + mu * x


@kernel("inner")
def _ohmic_prices(
    wiring: Wiring, frame: Frame, feeders: Feeders, block: Block, work: Floats
) -> None:
    """With loops, φ is the potential of the lossless flow that has the least Σ r |S|² / v."""
    loops, clusters = len(frame.chords), len(block.weights)
    level, resistance = block.level.copy(), np.zeros(len(feeders.z))
    for bus in frame.order:
        if not frame.loose[bus]:
            level[bus] = feeders.gain[bus] * level[frame.parent[bus]]
        resistance[bus] = feeders.z[bus].real / level[bus]
    matrix, circulation = np.zeros((loops, loops)), np.zeros((loops, 2 * clusters))
    for loop in range(loops):
        chord = frame.chords[loop]
        matrix[loop, loop] = wiring.z[chord].real / block.level[wiring.ends[1, chord]] + _TINY
        for bus in frame.order:
            if frame.side[loop, bus]:
                signed = frame.side[loop, bus] * resistance[bus]
                for other in range(loops):
                    matrix[loop, other] += signed * frame.side[other, bus]
                for part in range(2):
                    for c in range(clusters):
                        circulation[loop, part * clusters + c] -= signed * work[P + part, bus, c]
    _solve(matrix, circulation)
    for bus in frame.order:
        for loop in range(loops):
            sign = frame.side[loop, bus]
            for part in range(2 if sign else 0):
                for c in range(clusters):
                    work[P + part, bus, c] += sign * circulation[loop, part * clusters + c]
        for part in range(2):
            for c in range(clusters):
                rise = resistance[bus] * work[P + part, bus, c]
                work[PRICE_P + part, bus, c] = work[PRICE_P + part, frame.parent[bus], c] + rise


@kernel("inner")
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
