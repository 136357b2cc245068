"""One Newton step of the interior-point method.

Each state's share, and each end of a variable's range, has a multiplier. A step aims to make all
those products equal to the barrier. The variables and then the shares are eliminated factor by
factor, which leaves one sparse system in the prices.
"""

from __future__ import annotations

import math
from typing import NamedTuple

from tiepoint.jit.compiling import kernel
from tiepoint.methods.lagrangian.arrays import (
    CONSTANT,
    Domain,
    Estimate,
    Factors,
    P,
    Pieces,
    Point,
    Q,
    Terms,
    V,
)
from tiepoint.methods.lagrangian.cholesky import Matrix
from tiepoint.model.arrays import Floats, Positions

NARROWEST = 1e-9  # a variable with a smaller range stays where it is
BARRIER, PAIRS = range(2)  # of `Workspace.progress`: the aim of each product, and their number
LOW, HIGH = range(2)
_TO_THE_EDGE = 0.95  # of the way, that a step may go
_PRICE_GROWTH = 0.3  # of a price, that it may move beyond its radius
_LEAST_DAMPING, _DAMPING = 1e-9, 0.5


class Workspace(NamedTuple):
    """The rest of the iterate, and what one step hands from pass to pass."""

    progress: Floats
    # By price.
    step: Floats
    radius: Floats  # of one step
    best_price: Floats
    # By state.
    reduced_cost: Floats  # the multiplier of its share
    mobility: Floats  # how much of its share a unit of cost moves
    shifted_cost: Floats
    growth: Floats  # the step of its share, as a part of that share
    # By piece and variable. Along V, the flows move by `follows` times as much.
    multiplier: Floats  # and by end of the range
    multiplier_step: Floats
    inverse_pivot: Floats
    follows: Floats
    residual: Floats
    pull: Floats  # of the multipliers
    move: Floats
    # For one factor.
    column: Floats  # by state and slot
    block: Floats
    sums: Floats
    place: Positions  # in the matrix, of the lower triangles of all the blocks


@kernel("lean")
def eliminate(
    pieces: Pieces,
    factors: Factors,
    domain: Domain,
    point: Point,
    estimate: Estimate,
    work: Workspace,
) -> None:
    """Solve for each piece's variables, in terms of the steps of the prices and of the share."""
    inverse_pivot, follows, residual, pull = (
        work.inverse_pivot,
        work.follows,
        work.residual,
        work.pull,
    )
    for state in range(len(point.share)):
        if not domain.allowed[state]:
            continue
        own = work.progress[BARRIER] / point.share[state]
        cost, resistance = estimate.at_point[state] - own, 0.0
        for piece in range(factors.piece_start[state], factors.piece_start[state + 1]):
            coupled = coupled_residual = coupled_pull = 0.0
            for axis in range(Q if pieces.is_through[piece] else V, -1, -1):
                at, low, high = (
                    point.variable[piece, axis],
                    domain.low[piece, axis],
                    domain.high[piece, axis],
                )
                if high - low < NARROWEST:
                    inverse_pivot[piece, axis] = follows[piece, axis] = 0.0
                    continue
                below, above = work.multiplier[piece, axis, LOW], work.multiplier[piece, axis, HIGH]
                by_low, by_high = 1 / (at - low), 1 / (high - at)
                pivot = below * by_low + above * by_high
                rest, net = estimate.gradient[piece, axis] + own * (by_high - by_low), above - below
                if axis == V:
                    inverse, rest, net = (
                        1 / (pivot + coupled),
                        rest + coupled_residual,
                        net + coupled_pull,
                    )
                else:
                    curvature, tangent = estimate.curvature[piece], estimate.tangent[piece]
                    slope = tangent.real if axis == P else tangent.imag
                    inverse = 1 / (pivot + curvature)
                    follows[piece, axis] = along = curvature * slope * inverse
                    coupled += along * slope * pivot
                    coupled_residual += along * rest
                    coupled_pull += along * net
                inverse_pivot[piece, axis], residual[piece, axis], pull[piece, axis] = (
                    inverse,
                    rest,
                    net,
                )
                cost += net * inverse * rest - 2 * own
                resistance += below * (at - low) + above * (high - at) - net * net * inverse
        work.shifted_cost[state] = cost
        work.mobility[state] = point.share[state] / (
            work.reduced_cost[state] + max(resistance, 0.0)
        )


@kernel("lean")
def assemble(
    pieces: Pieces,
    terms: Terms,
    factors: Factors,
    domain: Domain,
    point: Point,
    work: Workspace,
    matrix: Matrix,
) -> None:
    """The matrix, and in `step` what the priced equations would miss without a step."""
    line, column, block, sums, placed = terms.line, work.column, work.block, work.sums, 0
    for at in range(len(matrix.entry)):
        matrix.entry[at] = 0.0
    for price in range(len(matrix.floor)):
        # Where the equations leave no interior, nothing else keeps a price from running away.
        reach = work.radius[price] if work.radius[price] < math.inf else 1.0
        damping = _LEAST_DAMPING + _DAMPING * work.progress[BARRIER] / reach**2
        work.step[price], matrix.entry[matrix.start[price]] = 0.0, damping
    for factor in range(len(factors.state_start) - 1):
        first_slot = factors.slot_start[factor]
        width, count, mobility, mean_cost = factors.slot_start[factor + 1] - first_slot, 0, 0.0, 0.0
        states = range(factors.state_start[factor], factors.state_start[factor + 1])
        for slot in range(width):
            sums[slot] = 0.0
            for other in range(width):
                block[slot, other] = 0.0
        for state in states:
            if not domain.allowed[state]:
                continue
            share = point.share[state]
            for slot in range(width):
                column[count, slot] = 0.0
            for piece in range(factors.piece_start[state], factors.piece_start[state + 1]):
                v, p, q = (
                    point.variable[piece, V],
                    point.variable[piece, P],
                    point.variable[piece, Q],
                )
                inverse, follows = work.inverse_pivot, work.follows
                follows_p, follows_q, first = (
                    follows[piece, P],
                    follows[piece, Q],
                    pieces.term_start[piece] + 1,
                )
                for term in range(first, pieces.term_start[piece + 1]):
                    by_p, by_q, slot = line[term, P], line[term, Q], terms.slot[term]
                    if slot >= width:
                        continue
                    value = line[term, CONSTANT] + line[term, V] * v + by_p * p + by_q * q
                    by_v = (line[term, V] + follows_p * by_p + follows_q * by_q) * inverse[piece, V]
                    by_p, by_q = by_p * inverse[piece, P], by_q * inverse[piece, Q]
                    pulled = (
                        by_v * work.pull[piece, V]
                        + by_p * work.pull[piece, P]
                        + by_q * work.pull[piece, Q]
                    )
                    column[count, slot] += value + pulled
                    value -= by_v * work.residual[piece, V] + by_p * work.residual[piece, P]
                    value -= by_q * work.residual[piece, Q]
                    work.step[terms.price[term]] += share * value
                    by_p, by_q = (
                        share * (by_p + follows_p * by_v),
                        share * (by_q + follows_q * by_v),
                    )
                    by_v *= share
                    for other in range(first, term + 1):
                        product = (
                            by_v * line[other, V] + by_p * line[other, P] + by_q * line[other, Q]
                        )
                        block[slot, terms.slot[other]] += product if other < term else 0.5 * product
            for slot in range(width):
                sums[slot] += work.mobility[state] * column[count, slot]
            mobility += work.mobility[state]
            mean_cost += work.mobility[state] * work.shifted_cost[state]
            count += 1
        row = 0
        for state in states:
            if domain.allowed[state] and count > 1:
                above = work.shifted_cost[state] - mean_cost / mobility
                for slot in range(width):
                    column[row, slot] -= sums[slot] / mobility
                    moved = work.mobility[state] * column[row, slot]
                    work.step[factors.slot_price[first_slot + slot]] -= moved * above
                    for other in range(slot):
                        block[slot, other] += moved * column[row, other]
                    block[slot, slot] += 0.5 * moved * column[row, slot]
                row += 1
        for slot in range(width):
            for other in range(slot + 1):
                matrix.entry[work.place[placed]] += block[slot, other] + block[other, slot]
                placed += 1


@kernel("lean")
def directions(
    pieces: Pieces, terms: Terms, factors: Factors, domain: Domain, point: Point, work: Workspace
) -> tuple[float, float]:
    """The steps of all but the prices. Returns the primal and the dual length that stay inside."""
    line, move, follows = terms.line, work.move, work.follows
    primal = dual = _TO_THE_EDGE  # the greatest fall, as a part of what falls
    for price in range(len(work.radius)):
        dual = max(
            dual,
            abs(work.step[price]) / (work.radius[price] + _PRICE_GROWTH * abs(point.price[price])),
        )
    for factor in range(len(factors.state_start) - 1):
        states = range(factors.state_start[factor], factors.state_start[factor + 1])
        mobility = mean_cost = 0.0
        for state in states:
            if not domain.allowed[state]:
                continue
            for piece in range(factors.piece_start[state], factors.piece_start[state + 1]):
                by_v = by_p = by_q = constant = 0.0
                for term in range(pieces.term_start[piece] + 1, pieces.term_start[piece + 1]):
                    step = work.step[terms.price[term]]
                    by_v, constant = (
                        by_v + step * line[term, V],
                        constant + step * line[term, CONSTANT],
                    )
                    by_p, by_q = by_p + step * line[term, P], by_q + step * line[term, Q]
                constant += by_v * point.variable[piece, V] + by_p * point.variable[piece, P]
                constant += by_q * point.variable[piece, Q]
                move[piece, V] = by_v + follows[piece, P] * by_p + follows[piece, Q] * by_q
                move[piece, P], move[piece, Q] = by_p, by_q
                for axis in range(3):
                    constant += (
                        work.pull[piece, axis] * work.inverse_pivot[piece, axis] * move[piece, axis]
                    )
                work.shifted_cost[state] += constant
            mobility += work.mobility[state]
            mean_cost += work.mobility[state] * work.shifted_cost[state]
        for state in states:
            if not domain.allowed[state]:
                continue
            own, saving = (
                work.progress[BARRIER] / point.share[state],
                mean_cost / mobility - work.shifted_cost[state],
            )
            work.growth[state] = growth = work.mobility[state] * saving / point.share[state]
            primal = max(primal, -growth)
            dual = max(dual, 1 + growth - own / work.reduced_cost[state])
            for piece in range(factors.piece_start[state], factors.piece_start[state + 1]):
                for axis in range(3 if pieces.is_through[piece] else 1):
                    push = (
                        growth * work.pull[piece, axis]
                        - work.residual[piece, axis]
                        - move[piece, axis]
                    )
                    step = work.inverse_pivot[piece, axis] * push
                    move[piece, axis] = step = step + (
                        follows[piece, axis] * move[piece, V] if axis != V else 0.0
                    )
                    at, low, high = (
                        point.variable[piece, axis],
                        domain.low[piece, axis],
                        domain.high[piece, axis],
                    )
                    if high - low < NARROWEST:
                        continue
                    for side in (LOW, HIGH):
                        inverse = 1 / (at - low) if side == LOW else 1 / (high - at)
                        widening = growth + (step if side == LOW else -step) * inverse
                        multiplier = work.multiplier[piece, axis, side]
                        change = own * inverse - multiplier * (1 + widening)
                        work.multiplier_step[piece, axis, side] = change
                        primal, dual = max(primal, -widening), max(dual, -change / multiplier)
    return _TO_THE_EDGE / primal, _TO_THE_EDGE / dual
