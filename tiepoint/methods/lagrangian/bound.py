"""The dual's value in closed form. It is a bound for any prices, and the only thing that prunes.

A tree's own balances get prices too. Its load flow suggests them, and the bound does not rest on
that. From the leaves inward, with m the coefficient of v, a branch from i to j then gives

    D = weight r + price_j·z + m_j |z|²
    m_i += gain (m_j - |price_i - price_j - 2 m_j z|² / 4 D).
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from tiepoint.jit.compiling import kernel
from tiepoint.methods.lagrangian.arrays import (
    CONSTANT,
    FAR_P,
    FAR_Q,
    FAR_V,
    FIRST_LIMIT,
    NEAR_P,
    NEAR_Q,
    NEAR_V,
    Domain,
    Factors,
    Nodes,
    P,
    Pieces,
    Point,
    Q,
    Terms,
    V,
)
from tiepoint.methods.lagrangian.tangents import LEAST_V, MOST_V, load_line
from tiepoint.model.arrays import Complexes, Floats
from tiepoint.validation.sweep import dot, squared

# Of the sum of the sizes of all that is added up: some thousand times the rounding of one step.
_ROUNDING = 1e-12
_MOST_SWEEPS = 8
# Sweeps end at this change of v. Only the states that have a share need close prices.
_SETTLED_V, _NEARLY_SETTLED_V, _SOME_SHARE = 2e-5, 5e-3, 0.01


class Inner(NamedTuple):
    """By node of the tree in hand: a load flow, its prices, and the coefficients of v, l and S."""

    v: Floats
    sent: Complexes
    price: Complexes
    by_v: Floats
    by_l: Floats  # D
    limit_by_v: Floats
    limit_by_l: Floats
    limit_by_s: Complexes

    @classmethod
    def of(cls, nodes: Nodes) -> Inner:
        """Not yet filled."""
        v, by_v, by_l, limit_by_v, limit_by_l = np.zeros((5, len(nodes.z)))
        sent, price, limit_by_s = np.zeros((3, len(nodes.z)), np.complex128)
        return cls(v, sent, price, by_v, by_l, limit_by_v, limit_by_l, limit_by_s)


@kernel
def bound_states(
    nodes: Nodes,
    pieces: Pieces,
    terms: Terms,
    factors: Factors,
    domain: Domain,
    point: Point,
    flows: Complexes,
    inner: Inner,
    least: Floats,
) -> float:
    """The bound. `least` gets the least priced cost of each state that is allowed.

    The point's shares and voltages, and the through states' `flows` only suggest the inner prices.
    """
    total = 0.0
    for factor in range(len(factors.state_start) - 1):
        cheapest = math.inf
        for state in range(factors.state_start[factor], factors.state_start[factor + 1]):
            if domain.allowed[state]:
                cost = 0.0
                settled = _SETTLED_V if point.share[state] > _SOME_SHARE else _NEARLY_SETTLED_V
                for piece in range(factors.piece_start[state], factors.piece_start[state + 1]):
                    if pieces.end[piece] > pieces.root[piece]:
                        _price_limits(pieces, terms, point.price, inner, piece)
                        _suggest_prices(
                            nodes, pieces, terms, domain, point, flows, inner, piece, settled
                        )
                        cost += _least_of_tree(nodes, pieces, terms, domain, point, inner, piece)
                    else:
                        cost += _least_of_line(pieces, terms, domain, point.price, piece)
                least[state] = cost if abs(cost) < math.inf else -math.inf  # NaN too
                cheapest = min(cheapest, least[state])
        total += cheapest
    return total


@kernel("lean")
def _least_of_line(
    pieces: Pieces, terms: Terms, domain: Domain, price: Floats, piece: int
) -> float:
    low, high, constant, slope, size = domain.low[piece, V], domain.high[piece, V], 0.0, 0.0, 0.0
    for term in range(pieces.term_start[piece], pieces.term_start[piece + 1]):
        fixed = price[terms.price[term]] * terms.line[term, CONSTANT]
        by_variable = price[terms.price[term]] * terms.line[term, V]
        constant, slope = constant + fixed, slope + by_variable
        size += abs(fixed) + abs(by_variable) * max(-low, high)
    return float(constant + min(slope * low, slope * high) - _ROUNDING * size)


@kernel("lean")
def _price_limits(pieces: Pieces, terms: Terms, price: Floats, inner: Inner, piece: int) -> None:
    """What the priced limits, and the copies of the junctions' v, add to each coefficient."""
    root, end = pieces.root[piece], pieces.end[piece]
    first, last = pieces.term_start[piece], pieces.term_start[piece + 1]
    for node in range(root, end):
        inner.limit_by_v[node], inner.limit_by_l[node], inner.limit_by_s[node] = 0.0, 0.0, 0j
    if not pieces.is_through[piece]:
        for term in range(first + NEAR_V, last):
            inner.limit_by_v[root] += price[terms.price[term]] * terms.line[term, V]
        return
    inner.limit_by_v[root] = price[terms.price[first + NEAR_V]]
    inner.limit_by_v[end - 1] = price[terms.price[first + FAR_V]]
    for term in range(first + FIRST_LIMIT, last):
        node, multiplier = terms.node[term], price[terms.price[term]]
        inner.limit_by_v[node] += multiplier * terms.by_v[term]
        inner.limit_by_l[node] += multiplier * terms.by_l[term]
        inner.limit_by_s[node] += multiplier * terms.by_s[term]


@kernel("lean")
def _suggest_prices(
    nodes: Nodes,
    pieces: Pieces,
    terms: Terms,
    domain: Domain,
    point: Point,
    flows: Complexes,
    inner: Inner,
    piece: int,
    settled: float,
) -> None:
    """The marginal costs at the tree's best load flow, by sweeps of it and of its adjoint."""
    v, sent, price, by_v, by_l, limit_by_v, limit_by_l, limit_by_s = inner
    root, end, first = pieces.root[piece], pieces.end[piece], pieces.term_start[piece]
    weight, outer, is_through = pieces.weight[piece], point.price, pieces.is_through[piece]
    for node in range(root, end):
        v[node] = point.variable[piece, V] if is_through else nodes.v_typical[root]
        price[node] = complex(
            outer[terms.price[first + NEAR_P]], outer[terms.price[first + NEAR_Q]]
        )
    flow = flows[piece]
    for _ in range(_MOST_SWEEPS):
        for node in range(root, end):
            shunt, conductance = nodes.shunt[node], nodes.conductance[node]
            sent[node] = nodes.power[node] + shunt * v[node]
            by_v[node] = limit_by_v[node] + weight * conductance + dot(price[node], shunt)
        sent[pieces.tail[piece]] += pieces.tail_shunt[piece] * v[pieces.tail[piece]]
        sent[end - 1] += flow
        for node in range(end - 1, root, -1):
            z, parent, gain = nodes.z[node], nodes.parent[node], nodes.gain[node]
            current = squared(sent[node]) / v[node]
            sent[node] += z * current
            sent[parent] += sent[node]
            own = weight * z.real + dot(price[node] - limit_by_s[node], z) + limit_by_l[node]
            by_l[node] = max(0.0, own + by_v[node] * squared(z))
            by_v[parent] += gain * by_v[node] - by_l[node] * current / v[parent]
        moved = 0.0
        for node in range(root + 1, end):
            z, parent = nodes.z[node], nodes.parent[node]
            before = nodes.gain[node] * v[parent]
            t = sent[node] * (1 / before)
            after = min(max(before * squared(1 - z * t.conjugate()), LEAST_V), MOST_V)
            moved, v[node] = max(moved, abs(after - v[node])), after
            price[node] = (
                price[parent] + limit_by_s[node] + t * (2 * by_l[node]) - z * (2 * by_v[node])
            )
        if moved < settled:
            break
    if not is_through:
        return
    # Meet the far junction's price, unless the flow is at the end of its range that this asks for.
    miss_p = outer[terms.price[first + FAR_P]] - price[end - 1].real
    miss_q = outer[terms.price[first + FAR_Q]] - price[end - 1].imag
    if flow.real == (domain.high[piece, P] if miss_p > 0 else domain.low[piece, P]):
        miss_p = 0.0
    if flow.imag == (domain.high[piece, Q] if miss_q > 0 else domain.low[piece, Q]):
        miss_q = 0.0
    whole, sent[root] = 1e-300, 0j  # `sent` now holds each price's shift
    for node in range(root + 1, end):
        whole += by_l[node] * nodes.on_path[node]
    for node in range(root + 1, end):
        share = by_l[node] * nodes.on_path[node] / whole
        sent[node] = sent[nodes.parent[node]] + complex(miss_p * share, miss_q * share)
        price[node] += sent[node]


@kernel("lean")
def _least_of_tree(
    nodes: Nodes,
    pieces: Pieces,
    terms: Terms,
    domain: Domain,
    point: Point,
    inner: Inner,
    piece: int,
) -> float:
    """The closed form, less the allowance for rounding. The root's price must be its junction's."""
    price, by_v, weight = inner.price, inner.by_v, pieces.weight[piece]
    outer, v_root = point.price, point.variable[piece, V]
    root, end, first = pieces.root[piece], pieces.end[piece], pieces.term_start[piece]
    low, high, cost, size = domain.low[piece, V], domain.high[piece, V], 0.0, 0.0
    for node in range(root, end):
        shunt, conductance = nodes.shunt[node], nodes.conductance[node]
        if node == pieces.tail[piece]:
            shunt += pieces.tail_shunt[piece]
            conductance += pieces.tail_shunt[piece].real
        cost += dot(price[node], nodes.power[node])
        by_v[node] = inner.limit_by_v[node] + weight * conductance + dot(price[node], shunt)
        drawn = _size(nodes.power[node]) + _size(nodes.current[node]) + _size(shunt)
        size += _size(price[node]) * drawn + weight * abs(conductance) + abs(inner.limit_by_v[node])
    if nodes.current[root] != 0:  # only a junction has such a load
        constant, slope = load_line(
            nodes.current[root], nodes.exponent, price[root], low, high, v_root
        )
        cost, by_v[root] = cost + dot(price[root], constant), by_v[root] + dot(price[root], slope)
    for node in range(end - 1, root, -1):
        z, parent, m, l_high = nodes.z[node], nodes.parent[node], by_v[node], nodes.l_high[node]
        own_price, v_high = (
            price[node] - inner.limit_by_s[node],
            nodes.gain[node] * nodes.v_high[parent],
        )
        by_l = weight * z.real + dot(own_price, z) + m * squared(z) + inner.limit_by_l[node]
        by_s = squared(price[parent] - own_price - z * (2 * m))
        # Where D is too small or negative, raise it, and pay for that at the greatest current.
        v = nodes.gain[node] * inner.v[parent]
        if not (by_l > 0 and 4 * by_l * by_l * l_high > by_s * v):
            raised = max(by_l, 0.5 * math.sqrt(by_s * v / l_high), 1e-150)
            cost, by_l = cost - (raised - by_l) * l_high, raised
        by_v[parent] += nodes.gain[node] * (m - by_s / (4 * by_l))
        prices = _size(price[parent]) + _size(price[node]) + _size(own_price) + abs(m) * _size(z)
        per_l = (weight + prices) * _size(z) + abs(inner.limit_by_l[node])
        size += prices * (l_high + v_high) + per_l * l_high + abs(m) * v_high
    if pieces.is_through[piece]:
        for column in (P, Q):
            far = outer[terms.price[first + FAR_P + column - P]]
            lift = (price[end - 1].real if column == P else price[end - 1].imag) - far
            least, most = domain.low[piece, column], domain.high[piece, column]
            cost += min(lift * least, lift * most)
            size += (abs(lift) + abs(far)) * max(-least, most)
        for term in range(first + FIRST_LIMIT, pieces.term_start[piece + 1]):
            priced = outer[terms.price[term]] * terms.most[term]
            cost, size = cost - priced, size + abs(priced)
    size += abs(cost) + abs(by_v[root]) * high
    return float(cost + min(by_v[root] * low, by_v[root] * high) - _ROUNDING * size)


@kernel("lean")
def _size(value: complex) -> float:
    return abs(value.real) + abs(value.imag)
