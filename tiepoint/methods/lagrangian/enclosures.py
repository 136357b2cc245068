"""Interval DistFlow on each tree by itself: what its limits ask of its root, and what it takes.

Nothing is assumed of the signs of loads and reactances. The rectangles are as in `intervals.py`.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from tiepoint.jit.compiling import kernel
from tiepoint.methods.lagrangian.arrays import FIRST_LIMIT, Nodes, P, Pieces, Q, Terms, V
from tiepoint.model.arrays import Complexes, Floats
from tiepoint.validation.intervals import along, exponent_range, rectangle, squared_size, upper
from tiepoint.validation.sweep import squared

# Ranges are widened by this much. That covers rounding, and leaves the Newton steps an interior.
FLOW_MARGIN, V_MARGIN = 1e-5, 1e-7
_SECOND_LOOK = 0.005  # of v, above what the first says that a root needs


class Enclosures(NamedTuple):
    """By piece, whatever the other states are.

    If a through state delivers d more than its least, it takes at least `least_sent + d`, and its
    far v is at most `gain` times its near v, less `least_drop + 2 impedance · d`.
    """

    low: Floats
    high: Floats
    least_sent: Complexes
    gain: Floats
    least_drop: Floats
    impedance: Complexes


class Intervals(NamedTuple):
    """By node, for the tree in hand."""

    s_low: Complexes
    s_high: Complexes
    v_low: Floats
    v_high: Floats
    top: Floats  # the highest v that is assumed
    least_drop: Floats

    @classmethod
    def of(cls, nodes: Nodes) -> Intervals:
        """Not yet filled."""
        return cls(*np.zeros((2, len(nodes.z)), np.complex128), *np.zeros((4, len(nodes.z))))


@kernel
def enclose(nodes: Nodes, pieces: Pieces, terms: Terms, ranges: Enclosures, box: Intervals) -> None:
    """Fill `ranges`, which must have those of P and Q, and the ends of the limits on v."""
    for piece in range(len(pieces.root)):
        root, end = pieces.root[piece], pieces.end[piece]
        if end == root:
            continue
        for node in range(root, end):
            box.top[node] = nodes.v_high[node]
        is_empty = _inward(nodes, pieces, ranges, box, piece)
        needed, ranges.high[piece, V] = box.v_low[root], 0.0 if is_empty else box.v_high[root]
        ranges.low[piece, V], ranges.least_sent[piece] = needed, box.s_low[root]
        if pieces.is_through[piece]:
            gain, drop, impedance = 1.0, 0.0, 0j
            for node in range(end - 1, root, -1):
                if nodes.on_path[node]:
                    drop += gain * box.least_drop[node]
                    impedance += upper(nodes.z[node], 0j) * gain
                    gain *= nodes.gain[node]
            ranges.gain[piece], ranges.least_drop[piece] = gain, drop
            ranges.impedance[piece] = impedance
            for term in range(pieces.term_start[piece] + FIRST_LIMIT, pieces.term_start[piece + 1]):
                if terms.by_l[term] == 0:
                    ends = box.v_high if terms.by_v[term] > 0 else box.v_low
                    terms.most[term] = terms.by_v[term] * ends[terms.node[term]] + V_MARGIN
        # A root near its least v has greater losses than the first look could count on.
        box.top[root] = assumed = needed + _SECOND_LOOK
        for node in range(root + 1, end):
            reached = nodes.gain[node] * box.top[nodes.parent[node]] - box.least_drop[node]
            box.top[node] = max(nodes.v_low[node], min(box.top[node], reached))
        is_empty = _inward(nodes, pieces, ranges, box, piece)
        ranges.low[piece, V] = max(needed, assumed if is_empty else min(assumed, box.v_low[root]))


@kernel("lean")
def _inward(nodes: Nodes, pieces: Pieces, ranges: Enclosures, box: Intervals, piece: int) -> bool:
    """From the leaves to the root, for voltages up to `box.top`. True if no load flow is left."""
    root, end, is_empty = pieces.root[piece], pieces.end[piece], False
    s_low, s_high, v_low, v_high, top, least_drop = box
    for node in range(root, end):
        low, high = v_low[node], v_high[node] = nodes.v_low[node], top[node]
        shunt = nodes.shunt[node] + pieces.tail_shunt[piece] * (node == pieces.tail[piece])
        least, most = rectangle(shunt, low, high)
        steady = exponent_range(nodes.current[node], nodes.exponent, low, high)
        s_low[node] = nodes.power[node] + least + steady[0]
        s_high[node] = nodes.power[node] + most + steady[1]
    s_low[end - 1] += complex(ranges.low[piece, P], ranges.low[piece, Q])
    s_high[end - 1] += complex(ranges.high[piece, P], ranges.high[piece, Q])
    for node in range(end - 1, root, -1):
        z, parent, size = nodes.z[node], nodes.parent[node], squared_size(s_low[node], s_high[node])
        v_low[node] = low = max(v_low[node], size[0] / nodes.l_high[node])
        is_empty |= low > v_high[node] + V_MARGIN
        l_low, l_high = size[0] / top[node], min(size[1] / low, nodes.l_high[node])
        by_s, loss = along(z, s_low[node], s_high[node]), rectangle(z, l_low, l_high)
        least_drop[node], most_drop = (
            2 * by_s[0] + squared(z) * l_low,
            2 * by_s[1] + squared(z) * l_high,
        )
        s_low[parent] += s_low[node] + loss[0]
        s_high[parent] += s_high[node] + loss[1]
        v_low[parent] = max(v_low[parent], (low + least_drop[node]) / nodes.gain[node])
        v_high[parent] = min(v_high[parent], (v_high[node] + most_drop) / nodes.gain[node])
    return is_empty
