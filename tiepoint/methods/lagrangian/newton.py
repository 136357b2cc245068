"""Better prices, by primal-dual interior-point steps. Nothing here needs to converge."""

from __future__ import annotations

import math

from tiepoint.jit.compiling import kernel
from tiepoint.methods.lagrangian.arrays import (
    Domain,
    Estimate,
    Factors,
    Nodes,
    P,
    Pieces,
    Point,
    Terms,
    V,
)
from tiepoint.methods.lagrangian.cholesky import Matrix, solve
from tiepoint.methods.lagrangian.step import (
    BARRIER,
    HIGH,
    LOW,
    NARROWEST,
    PAIRS,
    Workspace,
    assemble,
    directions,
    eliminate,
)
from tiepoint.methods.lagrangian.tangents import Folds, estimate_dual, linearise

_FEWEST_STEPS, _MOST_STEPS = 2, 30
_SHORT_STEP, _LONG_STEP = 0.3, 0.6
_AFTER_LONG, _AFTER_SHORT = 0.15, 0.6  # the barrier, as a share of the mean product
_HOPELESS = 1.5  # the products overstate what can still be gained by more than this factor
_FIRST_GAP = 1.5  # times the expected rise
_MOST_PUSH = 0.1  # of a range, that a warm start is moved inward


@kernel
def ascend(
    nodes: Nodes,
    pieces: Pieces,
    terms: Terms,
    factors: Factors,
    folds: Folds,
    domain: Domain,
    point: Point,
    estimate: Estimate,
    work: Workspace,
    matrix: Matrix,
    target: float,
    rise: float,
    accuracy: float,
    roughness: float,
) -> float:
    """Raise the dual's estimate until it reaches `target`, or is within `accuracy` of its best.

    Once it clearly will not reach the target, within `roughness` is enough. `rise` is about how
    far it may go. Where `work` has a barrier, the steps go on from where they stopped.
    """
    best = value = -math.inf
    gap, length = math.inf, 0.0
    for piece in range(len(point.variable)):
        for axis in range(3):
            highest = min(point.variable[piece, axis], domain.high[piece, axis])
            point.variable[piece, axis] = max(highest, domain.low[piece, axis])
    for step in range(_MOST_STEPS + 1):
        linearise(nodes, pieces, terms, factors, folds, domain, point, estimate)
        value = estimate_dual(pieces, terms, factors, domain, point, estimate)
        if value > best:
            best = value
            for price in range(len(point.price)):
                work.best_price[price] = point.price[price]
        is_hopeless = step >= _FEWEST_STEPS and gap < _HOPELESS * min(target - best, roughness)
        if best >= target or (is_hopeless and length > _SHORT_STEP):
            break
        if step == _MOST_STEPS or not gap > accuracy:
            break
        if work.progress[BARRIER] == 0:
            _centre(pieces, factors, domain, point, estimate, work, rise)
            estimate_dual(pieces, terms, factors, domain, point, estimate)
        eliminate(pieces, factors, domain, point, estimate, work)
        assemble(pieces, terms, factors, domain, point, work, matrix)
        solve(matrix, work.step)
        primal, dual = directions(pieces, terms, factors, domain, point, work)
        gap, length = _advance(factors, domain, point, work, primal, dual), min(primal, dual)
        share = _AFTER_LONG if length > _LONG_STEP else _AFTER_SHORT
        work.progress[BARRIER] = share * gap / work.progress[PAIRS]
    if value != best and best > -math.inf:
        for price in range(len(point.price)):
            point.price[price] = work.best_price[price]
        estimate_dual(pieces, terms, factors, domain, point, estimate)
    return best


@kernel("lean")
def _centre(
    pieces: Pieces,
    factors: Factors,
    domain: Domain,
    point: Point,
    estimate: Estimate,
    work: Workspace,
    rise: float,
) -> None:
    """Push a warm start far enough inside, and give it multipliers."""
    share, pairs = point.share, 1.0
    for state in range(len(share)):
        share[state] *= domain.allowed[state]
        pieces_of_state = factors.piece_start[state + 1] - factors.piece_start[state]
        pairs += domain.allowed[state] * (1 + 2.0 * pieces_of_state)
    work.progress[BARRIER] = barrier = _FIRST_GAP * rise / pairs
    for factor in range(len(factors.state_start) - 1):
        states = range(factors.state_start[factor], factors.state_start[factor + 1])
        cheapest, total = math.inf, 0.0
        for state in states:
            if domain.allowed[state]:
                cheapest = min(cheapest, estimate.least[state])
        for state in states:
            if domain.allowed[state]:
                above = work.reduced_cost[state] = estimate.least[state] - cheapest
                share[state] += 1 / (above / barrier + 1 / _MOST_PUSH)
                total += share[state]
        for state in states:
            if not domain.allowed[state]:
                continue
            share[state] /= total
            own = barrier / share[state]
            work.reduced_cost[state] = max(0.5 * work.reduced_cost[state], own)
            for piece in range(factors.piece_start[state], factors.piece_start[state + 1]):
                for axis in range(3 if pieces.is_through[piece] else 1):
                    low, high = domain.low[piece, axis], domain.high[piece, axis]
                    if high - low < NARROWEST:
                        continue
                    at, slope = point.variable[piece, axis], estimate.gradient[piece, axis]
                    stiffness = own / (_MOST_PUSH * (high - low))
                    if axis != V:  # only what the curvature leaves of the slope presses on an end
                        best, curvature = estimate.best_flow[piece], estimate.curvature[piece]
                        slope += curvature * ((best.real if axis == P else best.imag) - at)
                        stiffness += math.sqrt(own * curvature)
                    at = max(at, low + own / (max(slope, 0.0) + stiffness))
                    at = min(at, high - own / (max(-slope, 0.0) + stiffness))
                    point.variable[piece, axis] = at
                    work.multiplier[piece, axis, LOW] = max(slope, own / (at - low))
                    work.multiplier[piece, axis, HIGH] = max(-slope, own / (high - at))


@kernel("lean")
def _advance(
    factors: Factors, domain: Domain, point: Point, work: Workspace, primal: float, dual: float
) -> float:
    """Take the step. Returns the sum of the products that should vanish."""
    gap = pairs = 0.0
    for price in range(len(work.radius)):
        point.price[price] += dual * work.step[price]
    for state in range(len(point.share)):
        if not domain.allowed[state]:
            continue
        own, growth = work.progress[BARRIER] / point.share[state], work.growth[state]
        work.reduced_cost[state] += dual * (own - work.reduced_cost[state] * (1 + growth))
        point.share[state] *= 1 + primal * growth
        products, pairs, length = (
            work.reduced_cost[state],
            pairs + 1,
            primal / (1 + primal * growth),
        )
        for piece in range(factors.piece_start[state], factors.piece_start[state + 1]):
            for axis in range(3):
                low, high = domain.low[piece, axis], domain.high[piece, axis]
                if high - low >= NARROWEST:
                    at = point.variable[piece, axis] + length * work.move[piece, axis]
                    point.variable[piece, axis], pairs = at, pairs + 2
                    for side in (LOW, HIGH):
                        work.multiplier[piece, axis, side] += (
                            dual * work.multiplier_step[piece, axis, side]
                        )
                        products += work.multiplier[piece, axis, side] * (
                            at - low if side == LOW else high - at
                        )
        gap += point.share[state] * products
    work.progress[PAIRS] = pairs
    return gap
