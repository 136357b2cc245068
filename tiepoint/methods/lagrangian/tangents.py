"""Each tree's terms as lines, from tangents of its cones. They guide the search, and prove nothing.

The tangent at t is l = 2 t·S - |t|² v, where a·b is Re(conj(a) b).
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from tiepoint.jit.compiling import kernel
from tiepoint.methods.lagrangian.arrays import (
    CONSTANT,
    COST,
    FAR_P,
    FAR_Q,
    FAR_V,
    FIRST_LIMIT,
    NEAR_P,
    NEAR_Q,
    NEAR_V,
    Domain,
    Estimate,
    Factors,
    Nodes,
    P,
    Pieces,
    Point,
    Q,
    Terms,
    V,
)
from tiepoint.model.arrays import Bools, Complexes, Floats
from tiepoint.validation.sweep import dot, squared

LEAST_V, MOST_V = 0.2, 3.0  # keep a trial flow away from collapse
_NEWTON_STEPS = 3
_LEAST_CURVATURE = 0.2  # of that of the loss alone


class Folds(NamedTuple):
    """By node, about `v`: it and its dead ends draw `draw + draw_by_v v`, and lose likewise.

    Its v is `v_offset + v_by_parent` times its parent's.
    """

    v: Floats
    draw: Complexes
    draw_by_v: Complexes
    loss: Floats
    loss_by_v: Floats
    v_offset: Floats
    v_by_parent: Floats
    tangent: Complexes

    @classmethod
    def of(cls, nodes: Nodes) -> Folds:
        """Not yet filled."""
        draw, draw_by_v, tangent = np.zeros((3, len(nodes.z)), np.complex128)
        v, loss, loss_by_v, v_offset, v_by_parent = np.zeros((5, len(nodes.z)))
        return cls(v, draw, draw_by_v, loss, loss_by_v, v_offset, v_by_parent, tangent)


@kernel
def fold(nodes: Nodes, pieces: Pieces, terms: Terms, folds: Folds, chosen: Bools) -> None:
    """Fold each chosen tree into its root, or that of a through state into its path.

    Trees share nodes, so the through states must be folded last.
    """
    v, draw, draw_by_v, loss, loss_by_v, v_offset, v_by_parent, _ = folds
    for piece in range(len(chosen)):
        root, end, is_through = pieces.root[piece], pieces.end[piece], pieces.is_through[piece]
        for step in range(_NEWTON_STEPS if chosen[piece] else 0):
            for node in range(root, end):
                if step == 0:
                    v[node] = nodes.v_typical[node]
                elif node > root and not (is_through and nodes.on_path[node]):
                    moved = v_offset[node] + v_by_parent[node] * v[nodes.parent[node]]
                    v[node] = min(max(moved, LEAST_V), MOST_V)
                draw[node], draw_by_v[node] = nodes.power[node], nodes.shunt[node]
                loss[node], loss_by_v[node] = 0.0, nodes.conductance[node]
            draw_by_v[pieces.tail[piece]] += pieces.tail_shunt[piece]
            loss_by_v[pieces.tail[piece]] += pieces.tail_shunt[piece].real
            for node in range(end - 1, root, -1):
                if is_through and nodes.on_path[node]:
                    continue
                z, parent, s, s_by_v = (
                    nodes.z[node],
                    nodes.parent[node],
                    draw[node],
                    draw_by_v[node],
                )
                t = s * (1 / v[node]) + s_by_v
                current, current_by_v = 2 * dot(t, s), 2 * dot(t, s_by_v) - squared(t)
                slope = max(1 + 2 * dot(z, s_by_v) + squared(z) * current_by_v, LEAST_V)
                v_offset[node] = offset = -(2 * dot(z, s) + squared(z) * current) / slope
                v_by_parent[node] = by_parent = nodes.gain[node] / slope
                sent_by_v, lost_by_v = (
                    s_by_v + z * current_by_v,
                    loss_by_v[node] + z.real * current_by_v,
                )
                draw[parent] += s + z * current + sent_by_v * offset
                draw_by_v[parent] += sent_by_v * by_parent
                loss[parent] += loss[node] + z.real * current + lost_by_v * offset
                loss_by_v[parent] += lost_by_v * by_parent
        if chosen[piece]:
            first, weight = pieces.term_start[piece], pieces.weight[piece]
            _set_near(terms.line, first, CONSTANT, weight * loss[root], draw[root])
            _set_near(terms.line, first, V, weight * loss_by_v[root], draw_by_v[root])


@kernel("lean")
def _set_near(line: Floats, first: int, column: int, cost: float, sent: complex) -> None:
    line[first + COST, column] = cost
    line[first + NEAR_P, column], line[first + NEAR_Q, column] = sent.real, sent.imag


@kernel("lean")
def load_line(
    load: complex, exponent: complex, price: complex, low: float, high: float, at: float
) -> tuple[complex, complex]:
    """Constant and slope of a line in v that costs no more than the load, within this range."""
    at = at if low <= at <= high else high
    p = _power_line(exponent.real / 2, price.real * load.real, low, high, at)
    q = _power_line(exponent.imag / 2, price.imag * load.imag, low, high, at)
    return complex(load.real * p[0], load.imag * q[0]), complex(load.real * p[1], load.imag * q[1])


@kernel("lean")
def _power_line(
    power: float, sign: float, low: float, high: float, at: float
) -> tuple[float, float]:
    """Below v to a power if `sign` is positive, and else above: a tangent or the secant."""
    is_tangent = sign * power * (power - 1) > 0 or high - low < 1e-7
    start = at if is_tangent else low
    value = math.sqrt(start) if power == 0.5 else start**power
    if is_tangent:
        slope = power * value / at
    else:
        slope = ((math.sqrt(high) if power == 0.5 else high**power) - value) / (high - low)
    return value - slope * start, slope


@kernel("lean")
def linearise(
    nodes: Nodes,
    pieces: Pieces,
    terms: Terms,
    factors: Factors,
    folds: Folds,
    domain: Domain,
    point: Point,
    estimate: Estimate,
) -> None:
    """Move the lines that are not fixed: of through states, and of loads of constant current."""
    line, price = terms.line, point.price
    for state in range(len(domain.allowed)):
        if not domain.allowed[state]:
            continue
        for piece in range(factors.piece_start[state], factors.piece_start[state + 1]):
            root, first, weight = pieces.root[piece], pieces.term_start[piece], pieces.weight[piece]
            if pieces.end[piece] > root and nodes.current[root] != 0:
                low, high = domain.low[piece, V], domain.high[piece, V]
                priced = complex(
                    price[terms.price[first + NEAR_P]], price[terms.price[first + NEAR_Q]]
                )
                load, at = nodes.current[root], point.variable[piece, V]
                constant, slope = load_line(load, nodes.exponent, priced, low, high, at)
                _set_near(line, first, V, line[first, V], folds.draw_by_v[root] + slope)
                _set_near(line, first, CONSTANT, line[first, CONSTANT], folds.draw[root] + constant)
            if not pieces.is_through[piece]:
                continue
            outlet, last = pieces.end[piece] - 1, pieces.term_start[piece + 1]
            v_near, p, q = (
                point.variable[piece, V],
                point.variable[piece, P],
                point.variable[piece, Q],
            )
            far = first + FAR_V
            v_far = (
                line[far, CONSTANT] + line[far, V] * v_near + line[far, P] * p + line[far, Q] * q
            )
            v_far = min(max(v_far, LEAST_V), MOST_V)
            mean_price = 0.5 * complex(
                price[terms.price[first + NEAR_P]] + price[terms.price[first + FAR_P]],
                price[terms.price[first + NEAR_Q]] + price[terms.price[first + FAR_Q]],
            )
            curvature, tangent = 0.0, 0j
            # From the far end DistFlow is explicit: first its value, then its slope in each input.
            for column in (CONSTANT, V, P, Q):
                one = 1.0 if column == CONSTANT else 0.0
                v = one * v_far + (column == V)
                s = complex(one * p + (column == P), one * q + (column == Q))
                line[far, column], loss, node = v, 0.0, outlet
                while True:
                    s += folds.draw[node] * one + folds.draw_by_v[node] * v
                    loss += folds.loss[node] * one + folds.loss_by_v[node] * v
                    if node == root:
                        break
                    z = nodes.z[node]
                    if one:
                        folds.tangent[node] = s * (1 / v)
                    t = folds.tangent[node]
                    current, by_l = (
                        2 * dot(t, s) - squared(t) * v,
                        weight * z.real + dot(mean_price, z),
                    )
                    for term in range(first + FIRST_LIMIT, last):
                        if terms.node[term] == node:
                            by_s_and_v = dot(terms.by_s[term], s) + terms.by_v[term] * v
                            line[term, column] = (
                                terms.by_l[term] * current + by_s_and_v - one * terms.most[term]
                            )
                            by_l += max(0.0, price[terms.price[term]]) * terms.by_l[term]
                    if one:
                        own = 2 * max(by_l, _LEAST_CURVATURE * weight * z.real) / v
                        curvature, tangent = curvature + own, tangent + t * own
                    v = (v + 2 * dot(z, s) + squared(z) * current) / nodes.gain[node]
                    s, loss, node = s + z * current, loss + z.real * current, nodes.parent[node]
                _set_near(line, first, column, weight * loss, s)
                line[first + NEAR_V, column] = v
            estimate.curvature[piece] = curvature
            estimate.tangent[piece] = tangent * (1 / (curvature + 1e-300))
            # Take the near v for the variable, in place of the far one.
            near = first + NEAR_V
            reached, by_p, by_q = line[near, CONSTANT], line[near, P], line[near, Q]
            by_near = 1 / max(line[near, V], LEAST_V)
            for term in range(first, last):
                if term != first + FAR_P and term != first + FAR_Q:
                    line[term, V] = slope = line[term, V] * by_near
                    line[term, P] -= slope * by_p
                    line[term, Q] -= slope * by_q
                    line[term, CONSTANT] -= slope * reached + line[term, P] * p + line[term, Q] * q


@kernel("lean")
def estimate_dual(
    pieces: Pieces, terms: Terms, factors: Factors, domain: Domain, point: Point, estimate: Estimate
) -> float:
    """The sum over the factors of the least that a state can cost at these prices."""
    line, low, high, variable, total = terms.line, domain.low, domain.high, point.variable, 0.0
    for factor in range(len(factors.state_start) - 1):
        cheapest = math.inf
        for state in range(factors.state_start[factor], factors.state_start[factor + 1]):
            if not domain.allowed[state]:
                continue
            at_point = saved = 0.0
            for piece in range(factors.piece_start[state], factors.piece_start[state + 1]):
                by_v = by_p = by_q = constant = 0.0
                for term in range(pieces.term_start[piece], pieces.term_start[piece + 1]):
                    price = point.price[terms.price[term]]
                    by_v, constant = (
                        by_v + price * line[term, V],
                        constant + price * line[term, CONSTANT],
                    )
                    by_p, by_q = by_p + price * line[term, P], by_q + price * line[term, Q]
                v, p, q = variable[piece, V], variable[piece, P], variable[piece, Q]
                at_point += constant + by_v * v + by_p * p + by_q * q
                estimate.gradient[piece, V] = by_v
                if pieces.is_through[piece]:
                    estimate.gradient[piece, P], estimate.gradient[piece, Q] = by_p, by_q
                    curvature = estimate.curvature[piece] + 1e-30
                    best = estimate.best_flow[piece] = complex(
                        min(max(p - by_p / curvature, low[piece, P]), high[piece, P]),
                        min(max(q - by_q / curvature, low[piece, Q]), high[piece, Q]),
                    )
                    step = best - complex(p, q)
                    saved -= dot(complex(by_p, by_q), step) + 0.5 * curvature * squared(step)
                    by_v -= curvature * dot(estimate.tangent[piece], step)
                saved += max(by_v * (v - low[piece, V]), by_v * (v - high[piece, V]))
            estimate.at_point[state], estimate.least[state] = at_point, at_point - saved
            cheapest = min(cheapest, at_point - saved)
        total += cheapest
    return total
