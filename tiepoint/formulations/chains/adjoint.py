"""Cuts for a folded piece of the network: a small tree with constant powers and admittances.

A piece hangs from a junction at squared voltage u, and may deliver P and Q at an outlet, its
last node. Its flows P_b, Q_b, voltages v_b and squared currents l_b obey linear equations in
(y, u, P, Q), where y is 1 if the piece exists and scales the constant loads. And every load
flow meets, for any slopes a and c,

    l_b - 2 a P_b - 2 c Q_b + (a² + c²) v_b >= 0.

Weighting these by D_b >= 0, as in `formulations/adjoint.py`, bounds any linear function F
of the l_b and v_b:

    F + K (active loss) >= c_y y + c_u u + c_P P + c_Q Q.

The weights solve the adjoint of the load flow, which makes the cut exact at that flow.
They are then checked: what they leave on each l_b must not be negative, and K, zero unless
flows reverse or F is concave, is raised until that is so. What they leave on each v_b is taken
off c_y at that voltage's limit. So no sign of any load is assumed, nor any convergence.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from tiepoint.jit.compiling import kernel
from tiepoint.model.arrays import Bools, Floats, Ints

# A kind of cut is a total, a total negated (TOTALS + total), or the piece's worst limit.
LOSS_P, LOSS_Q, SAG, DRAW_P = range(4)
TOTALS = 4
V_LOW, V_HIGH, RATING = range(2 * TOTALS, 2 * TOTALS + 3)
KINDS = 2 * TOTALS + 3

BY_Y, BY_U, BY_P, BY_Q, BY_LOSS = range(5)  # a cut's c_y, c_u, c_P, c_Q and K
_U, _P, _Q = range(3)  # of the point at which it is exact

_LOWEST_V = 0.2  # keeps the slopes finite where the flow has no solution
_STEEPEST = 300.0  # a steeper cut would only hurt the solver's accuracy
_MOST_PASSES = 25
_SETTLED = 1e-10
_ROUNDING = 1e-13


class Pieces(NamedTuple):
    """Piece k is the nodes from `first[k]` up to `last[k]`. Parents come first, by offset."""

    first: Ints
    last: Ints
    has_outlet: Bools
    tail: Ints  # the node at a stub's open switch, or -1
    tail_change: Floats  # in that node's LOSS_P and LOSS_Q per v, as two rows
    parent: Ints  # -1 for the junction
    per_l: Floats  # each total, per unit of each node's l; so the first two rows are r and x
    per_v: Floats  # likewise, of its v
    p: Floats
    q: Floats
    v_low: Floats
    v_high: Floats
    l_high: Floats


class _Workspace(NamedTuple):
    """For one piece, by node."""

    per_v: Floats
    current: Floats
    voltage: Floats
    slope_p: Floats
    slope_q: Floats
    on_l: Floats  # F
    on_v: Floats
    cone_weight: Floats
    wanted: Floats  # the cone weight that would leave nothing on l
    own_drop_weight: Floats  # the weight given to the node's voltage equation
    drop_weight: Floats  # that, summed over the subtree
    price_p: Floats  # the weight on the node's load
    price_q: Floats


@kernel
def piece_cuts(
    pieces: Pieces, points: Floats, wanted: Bools, kinds: Bools, margin: float
) -> tuple[Floats, Floats]:
    """(c_y, c_u, c_P, c_Q, K) by piece and kind, at each wanted piece's (u, P, Q); and totals.

    NaN marks no cut. A limit gets one where it is within `margin` of binding; the limit is
    then part of c_y, and F is zero.
    """
    cuts = np.full((len(wanted), KINDS, 5), np.nan)
    totals = np.zeros((len(wanted), TOTALS))
    m = np.empty((12 + TOTALS, len(pieces.parent)))
    work = _Workspace(
        m[12:], m[0], m[1], m[2], m[3], m[4], m[5], m[6], m[7], m[8], m[9], m[10], m[11]
    )
    for piece in range(len(wanted)):
        if not wanted[piece]:
            continue
        first, size = pieces.first[piece], pieces.last[piece] - pieces.first[piece]
        for total in range(TOTALS):
            for node in range(size):
                work.per_v[total, node] = pieces.per_v[total, first + node]
            if total <= LOSS_Q and pieces.tail[piece] >= 0:
                work.per_v[total, pieces.tail[piece]] += pieces.tail_change[total, piece]
        _solve_flow(pieces, piece, points[piece], work)
        for total in range(TOTALS):
            for node in range(size):
                totals[piece, total] += pieces.per_l[total, first + node] * work.current[node]
                totals[piece, total] += work.per_v[total, node] * work.voltage[node]
        for kind in range(KINDS):
            if not kinds[kind] or (
                kind % TOTALS == SAG and kind < V_LOW and not pieces.has_outlet[piece]
            ):
                continue
            limit = _choose_function(pieces, piece, kind, margin, work)
            if limit == limit:
                _find_cut(pieces, piece, work, cuts[piece, kind])
                cuts[piece, kind, BY_Y] -= limit
    return cuts, totals


@kernel
def _choose_function(
    pieces: Pieces, piece: int, kind: int, margin: float, work: _Workspace
) -> float:
    """Put F in the work. Returns the limit on F, zero for a total, or NaN if none is near."""
    first, size = pieces.first[piece], pieces.last[piece] - pieces.first[piece]
    sign = 1.0 if kind < TOTALS else -1.0 if kind < V_LOW else 0.0
    worst, excess = -1, -margin
    for node in range(size):
        at, here = first + node, -math.inf
        work.on_l[node] = sign * pieces.per_l[kind % TOTALS, at]
        work.on_v[node] = sign * work.per_v[kind % TOTALS, node]
        if kind == V_LOW:
            here = pieces.v_low[at] - work.voltage[node]
        elif kind == V_HIGH:
            here = work.voltage[node] - pieces.v_high[at]
        elif kind == RATING:
            here = work.current[node] / pieces.l_high[at] - 1
        if here > excess:
            worst, excess = node, here
    if kind < V_LOW or worst < 0:
        return 0.0 if kind < V_LOW else math.nan
    if kind == RATING:
        work.on_l[worst] = 1 / pieces.l_high[first + worst]
        return 1.0
    work.on_v[worst] = 1.0 if kind == V_HIGH else -1.0
    return float(pieces.v_high[first + worst] if kind == V_HIGH else -pieces.v_low[first + worst])


@kernel
def _solve_flow(pieces: Pieces, piece: int, exact: Floats, work: _Workspace) -> None:
    """DistFlow by fixed point, for l, v and the slopes P/v and Q/v."""
    first, size = pieces.first[piece], pieces.last[piece] - pieces.first[piece]
    current, voltage, flow_p, flow_q = work.current, work.voltage, work.slope_p, work.slope_q
    for node in range(size):
        current[node], voltage[node] = 0.0, exact[_U]
    for _ in range(_MOST_PASSES):
        for node in range(size):
            conductance = work.per_v[LOSS_P, node] + work.per_v[DRAW_P, node]
            flow_p[node] = pieces.p[first + node] + conductance * voltage[node]
            flow_q[node] = pieces.q[first + node] + work.per_v[LOSS_Q, node] * voltage[node]
        if pieces.has_outlet[piece]:
            flow_p[size - 1] += exact[_P]
            flow_q[size - 1] += exact[_Q]
        for node in range(size - 1, -1, -1):
            parent = pieces.parent[first + node]
            if parent >= 0:
                flow_p[parent] += flow_p[node] + pieces.per_l[LOSS_P, first + node] * current[node]
                flow_q[parent] += flow_q[node] + pieces.per_l[LOSS_Q, first + node] * current[node]
        change, collapsed = 0.0, False
        for node in range(size):
            parent = pieces.parent[first + node]
            r, x = pieces.per_l[LOSS_P, first + node], pieces.per_l[LOSS_Q, first + node]
            drop = 2 * (r * flow_p[node] + x * flow_q[node]) + (r * r + x * x) * current[node]
            voltage[node] = (exact[_U] if parent < 0 else voltage[parent]) - drop
            collapsed = collapsed or voltage[node] < _LOWEST_V
            new = (flow_p[node] ** 2 + flow_q[node] ** 2) / max(voltage[node], _LOWEST_V)
            change = max(change, abs(new - current[node]) / (new + 1e-300))
            current[node] = new
        if change < _SETTLED or collapsed:
            break
    for node in range(size):
        flow_p[node] /= max(voltage[node], _LOWEST_V)
        flow_q[node] /= max(voltage[node], _LOWEST_V)


@kernel
def _find_cut(pieces: Pieces, piece: int, work: _Workspace, cut: Floats) -> None:
    """The cut for F = on_l . l + on_v . v. It stays NaN where none can be proved."""
    first, size = pieces.first[piece], pieces.last[piece] - pieces.first[piece]
    for node in range(size):
        work.cone_weight[node] = work.price_p[node] = work.price_q[node] = 0.0
    extra = 0.0
    for attempt in range(_MOST_PASSES):
        by_u, short, left_on_v, change = _adjoint_pass(pieces, piece, work, extra)
        settled = change < _SETTLED and short < 1e-9 and left_on_v < 1e-12
        if settled or attempt == _MOST_PASSES - 1:
            break
        tried = extra
        for node in range(size):
            work.cone_weight[node] = max(0.0, work.wanted[node])
            r = pieces.per_l[LOSS_P, first + node]
            if work.wanted[node] < 0 and r > 0:
                extra = max(extra, tried - 2 * work.wanted[node] / r)
    by_y, price_p, price_q = -left_on_v, 0.0, 0.0
    for node in range(size):
        by_y += (
            work.price_p[node] * pieces.p[first + node]
            + work.price_q[node] * pieces.q[first + node]
        )
    if pieces.has_outlet[piece]:
        price_p, price_q = work.price_p[size - 1], work.price_q[size - 1]
    if extra + short < 1e4 and abs(by_y) + abs(by_u) + abs(price_p) + abs(price_q) < _STEEPEST:
        cut[BY_Y], cut[BY_U], cut[BY_P], cut[BY_Q] = by_y, -by_u, price_p, price_q
        cut[BY_LOSS] = extra + short


@kernel
def _voltage_weight(work: _Workspace, node: int, extra: float) -> float:
    """The weight on a node's voltage equation that would leave nothing on its v."""
    by_cone = work.cone_weight[node] * (work.slope_p[node] ** 2 + work.slope_q[node] ** 2)
    by_load = work.price_p[node] * (work.per_v[LOSS_P, node] + work.per_v[DRAW_P, node])
    by_load += work.price_q[node] * work.per_v[LOSS_Q, node]
    return float(by_cone - by_load - work.on_v[node] - extra * work.per_v[LOSS_P, node])


@kernel
def _adjoint_pass(
    pieces: Pieces, piece: int, work: _Workspace, extra: float
) -> tuple[float, float, float, float]:
    """Carry the cone weights through the linear equations, with K = `extra`.

    Returns the weight on u, the further K that the l_b need, the most that the v_b can take
    off, and the relative change that the cone weights still want.
    """
    first, size = pieces.first[piece], pieces.last[piece] - pieces.first[piece]
    drop_weight, price_p, price_q = work.drop_weight, work.price_p, work.price_q
    by_u = 0.0
    for node in range(size):
        drop_weight[node] = work.own_drop_weight[node] = _voltage_weight(work, node, extra)
    for node in range(size - 1, -1, -1):
        parent = pieces.parent[first + node]
        if parent >= 0:
            drop_weight[parent] += drop_weight[node]
        else:
            by_u += drop_weight[node]
    short, left_on_v, change, largest = 0.0, 0.0, 0.0, 1e-300
    for node in range(size):
        parent, cone_weight = pieces.parent[first + node], work.cone_weight[node]
        r, x = pieces.per_l[LOSS_P, first + node], pieces.per_l[LOSS_Q, first + node]
        parent_p, parent_q = (price_p[parent], price_q[parent]) if parent >= 0 else (0.0, 0.0)
        price_p[node] = parent_p + 2 * (cone_weight * work.slope_p[node] + drop_weight[node] * r)
        price_q[node] = parent_q + 2 * (cone_weight * work.slope_q[node] + drop_weight[node] * x)
        wanted = (
            work.on_l[node]
            + r * (extra + parent_p)
            + x * parent_q
            + drop_weight[node] * (r * r + x * x)
        )
        if not wanted - cone_weight >= -_ROUNDING * cone_weight:
            short = (
                max(short, (cone_weight - wanted) / r)
                if r > 0 and wanted < cone_weight
                else math.inf
            )
        left = work.own_drop_weight[node] - _voltage_weight(work, node, extra)
        if left != 0:
            left_on_v += abs(left) * pieces.v_high[first + node]
        work.wanted[node] = wanted
        change, largest = (
            max(change, abs(max(0.0, wanted) - cone_weight)),
            max(largest, cone_weight),
        )
    return by_u, short, left_on_v, change / largest
