"""Cuts for a folded piece of the network: a small tree with constant-power loads.

A piece hangs from a junction at squared voltage u, and may deliver P and Q at an outlet, its
last node. Given its squared currents l, its flows P_b, Q_b and voltages v_b are linear in
(y, u, P, Q), where y is 1 if the piece exists and scales the loads. Every load flow meets,
for any slopes a and c,

    l_b - 2 a P_b - 2 c Q_b + (a² + c²) v_b >= 0.

Weighting these by multipliers m_b >= 0 bounds any linear function F of the l_b and v_b:

    F + K (active loss) >= c_y y + c_u u + c_P P + c_Q Q.

The multipliers solve the adjoint of the load flow, which makes the cut exact at that flow.
What is left on each l_b is computed and must not be negative. K, zero unless flows reverse or
F is concave, is raised until that is so. No sign of any load is assumed.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from tiepoint.model.arrays import Bools, Floats, Ints, compiled

# The functions F: the three totals, two of them negated, and the piece's worst limits.
LOSS_P, LOSS_Q, SAG, LESS_LOSS_Q, LESS_SAG, V_LOW, V_HIGH, RATING = range(8)
KINDS = 8
_LOWEST_V = 0.2  # keeps the slopes finite where the flow has no solution
_STEEPEST = 300.0  # a steeper cut would only hurt the solver's accuracy
_MOST_PASSES = 25
_ROUNDING = 1e-13


class Pieces(NamedTuple):
    """Piece k is the nodes from `first[k]` up to `last[k]`. Parents come first, by offset."""

    first: Ints
    last: Ints
    has_outlet: Bools
    parent: Ints  # -1 for the junction
    r: Floats
    x: Floats
    sag: Floats  # what a unit of l takes from the outlet's squared voltage
    p: Floats
    q: Floats
    v_low: Floats
    v_high: Floats
    l_high: Floats


@compiled
def piece_cuts(
    pieces: Pieces, points: Floats, wanted: Bools, kinds: Bools, margin: float
) -> tuple[Floats, Floats]:
    """(c_y, c_u, c_P, c_Q, K) by piece and kind, at each wanted piece's (u, P, Q); and totals.

    NaN marks no cut. A limit gets one where it is within `margin` of binding; the limit is
    then part of c_y, and F is zero.
    """
    cuts = np.full((len(wanted), KINDS, 5), np.nan)
    totals = np.zeros((len(wanted), 3))
    work = np.empty((12, len(pieces.parent)))
    current, voltage, on_current, on_voltage = work[0], work[1], work[4], work[5]
    for piece in range(len(wanted)):
        if not wanted[piece]:
            continue
        first, size = pieces.first[piece], pieces.last[piece] - pieces.first[piece]
        _solve_flow(pieces, piece, points[piece], work)
        for node in range(size):
            totals[piece, 0] += pieces.r[first + node] * current[node]
            totals[piece, 1] += pieces.x[first + node] * current[node]
            totals[piece, 2] += pieces.sag[first + node] * current[node]
        for kind in range(KINDS):
            if not kinds[kind] or (kind in (SAG, LESS_SAG) and not pieces.has_outlet[piece]):
                continue
            worst, excess = -1, -margin
            for node in range(size):
                at, here = first + node, -math.inf
                on_current[node] = on_voltage[node] = 0.0
                if kind == LOSS_P:
                    on_current[node] = pieces.r[at]
                elif kind in (LOSS_Q, LESS_LOSS_Q):
                    on_current[node] = pieces.x[at] if kind == LOSS_Q else -pieces.x[at]
                elif kind in (SAG, LESS_SAG):
                    on_current[node] = pieces.sag[at] if kind == SAG else -pieces.sag[at]
                elif kind == V_LOW:
                    here = pieces.v_low[at] - voltage[node]
                elif kind == V_HIGH:
                    here = voltage[node] - pieces.v_high[at]
                else:
                    here = (
                        current[node] / pieces.l_high[at] - 1 if pieces.l_high[at] < 1e99 else here
                    )
                if here > excess:
                    worst, excess = node, here
            limit = 0.0
            if kind >= V_LOW and worst < 0:
                continue
            if kind == V_LOW:
                on_voltage[worst], limit = 1.0, pieces.v_low[first + worst]
            elif kind == V_HIGH:
                on_voltage[worst], limit = -1.0, -pieces.v_high[first + worst]
            elif kind == RATING:
                on_current[worst], limit = 1 / pieces.l_high[first + worst], -1.0
            _find_cut(pieces, piece, work, cuts[piece, kind])
            cuts[piece, kind, 0] += limit
    return cuts, totals


@compiled
def _solve_flow(pieces: Pieces, piece: int, point: Floats, work: Floats) -> None:
    """DistFlow by fixed point. Leaves l, v and the slopes P/v and Q/v in the first four rows."""
    first, size = pieces.first[piece], pieces.last[piece] - pieces.first[piece]
    current, voltage, flow_p, flow_q = work[0], work[1], work[2], work[3]
    for node in range(size):
        current[node] = 0.0
    for _ in range(_MOST_PASSES):
        for node in range(size):
            flow_p[node], flow_q[node] = pieces.p[first + node], pieces.q[first + node]
        if pieces.has_outlet[piece]:
            flow_p[size - 1] += point[1]
            flow_q[size - 1] += point[2]
        for node in range(size - 1, -1, -1):
            parent = pieces.parent[first + node]
            if parent >= 0:
                flow_p[parent] += flow_p[node] + pieces.r[first + node] * current[node]
                flow_q[parent] += flow_q[node] + pieces.x[first + node] * current[node]
        change, collapsed = 0.0, False
        for node in range(size):
            parent, r, x = (
                pieces.parent[first + node],
                pieces.r[first + node],
                pieces.x[first + node],
            )
            drop = 2 * (r * flow_p[node] + x * flow_q[node]) + (r * r + x * x) * current[node]
            voltage[node] = (point[0] if parent < 0 else voltage[parent]) - drop
            collapsed = collapsed or voltage[node] < _LOWEST_V
            new = (flow_p[node] ** 2 + flow_q[node] ** 2) / max(voltage[node], _LOWEST_V)
            change = max(change, abs(new - current[node]) / (new + 1e-300))
            current[node] = new
        if change < 1e-10 or collapsed:
            break
    for node in range(size):
        flow_p[node] /= max(voltage[node], _LOWEST_V)
        flow_q[node] /= max(voltage[node], _LOWEST_V)


@compiled
def _find_cut(pieces: Pieces, piece: int, work: Floats, cut: Floats) -> None:
    """The cut for F = on_current . l - on_voltage . v, or NaN where none can be proved."""
    first, size = pieces.first[piece], pieces.last[piece] - pieces.first[piece]
    multiplier, by_p, by_q = work[6], work[8], work[9]
    for node in range(size):
        multiplier[node] = 0.0
    extra, short, by_u = 0.0, 0.0, 0.0
    for attempt in range(_MOST_PASSES):
        short, change, by_u = _adjoint_pass(pieces, piece, work, extra)
        if (change < 1e-10 and short < 1e-9) or attempt == _MOST_PASSES - 1:
            break
        for node in range(size):
            multiplier[node] = max(0.0, work[10, node])
            if work[10, node] < 0 and pieces.r[first + node] > 0:
                extra = max(extra, work[11, node])
    if not extra + short < 1e4:
        return
    cut[0], cut[1], cut[2], cut[3], cut[4] = 0.0, -by_u, 0.0, 0.0, extra + short
    for node in range(size):
        cut[0] += by_p[node] * pieces.p[first + node] + by_q[node] * pieces.q[first + node]
    if pieces.has_outlet[piece]:
        cut[2], cut[3] = by_p[size - 1], by_q[size - 1]
    if not abs(cut[0]) + abs(cut[1]) + abs(cut[2]) + abs(cut[3]) < _STEEPEST:
        cut[0] = math.nan


@compiled
def _adjoint_pass(
    pieces: Pieces, piece: int, work: Floats, extra: float
) -> tuple[float, float, float]:
    """Carry the multipliers through the linear equations.

    Returns the further K that they need, their relative change, and the weight on u. Row 10
    gets the multipliers that would leave nothing on l, and row 11 a K to try next.
    """
    first, size = pieces.first[piece], pieces.last[piece] - pieces.first[piece]
    slope_p, slope_q, on_current, on_voltage = work[2], work[3], work[4], work[5]
    multiplier, by_v, by_p, by_q, wanted = work[6], work[7], work[8], work[9], work[10]
    by_u = 0.0
    for node in range(size):
        by_v[node] = on_voltage[node] + multiplier[node] * (slope_p[node] ** 2 + slope_q[node] ** 2)
    for node in range(size - 1, -1, -1):
        parent = pieces.parent[first + node]
        if parent >= 0:
            by_v[parent] += by_v[node]
        else:
            by_u += by_v[node]
    short, change, largest = 0.0, 0.0, 1e-300
    for node in range(size):
        parent, r, x = pieces.parent[first + node], pieces.r[first + node], pieces.x[first + node]
        above_p, above_q = (by_p[parent], by_q[parent]) if parent >= 0 else (0.0, 0.0)
        by_p[node] = above_p + 2 * (multiplier[node] * slope_p[node] + by_v[node] * r)
        by_q[node] = above_q + 2 * (multiplier[node] * slope_q[node] + by_v[node] * x)
        wanted[node] = on_current[node] + r * (extra + above_p) + x * above_q
        wanted[node] += by_v[node] * (r * r + x * x)
        left = wanted[node] - multiplier[node]
        if not left >= -_ROUNDING * multiplier[node]:
            short = max(short, -left / r) if r > 0 and left < 0 else math.inf
        work[11, node] = extra - 2 * wanted[node] / r
        change = max(change, abs(max(0.0, wanted[node]) - multiplier[node]))
        largest = max(largest, multiplier[node])
    return short, change / largest, by_u
