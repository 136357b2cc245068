"""A proof that every injection up to some size has a load flow within the limits.

Write the load flow at the size s as that at zero plus s times a slope: v + s dv, and so on. With
a prime for the state at s, the equations of `intervals.py` become, without any approximation:

    dS_j = (current / (√v'_j + √v_j) + impedance) dv_j - unit_j + Σ (dS_k + z_k dl_k)
    dl_j = (dP_j (P_j + P'_j) + dQ_j (Q_j + Q'_j) - l_j dv_j) / v'_j
    dv_j = gain dv_i - 2 Re(conj(z_j) dS_j) - |z_j|² dl_j

An exponential load has the chord of its own power of v in place of that of √v.
If one pass takes a box of dv into itself, for a range of s and of states at zero, then by
Brouwer's theorem each of those has a load flow in the box.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from tiepoint.jit.compiling import kernel
from tiepoint.model.arrays import Complexes, Floats, Ints
from tiepoint.validation.interval_limits import MET, TreeLimits, standing
from tiepoint.validation.intervals import (
    Enclosure,
    along,
    blank_enclosure,
    rectangle,
    scaled,
    squared_size,
)
from tiepoint.validation.sweep import squared

# The rows of a state at zero. The last four are the bus's draw for each unit of √v, and of v.
V, P, Q, CURRENT_P, CURRENT_Q, IMPEDANCE_P, IMPEDANCE_Q, ROWS = range(8)
LOW, HIGH = range(2)
_COLLAPSED = 1e-4  # a squared voltage
_MOST_PASSES, _MOST_STEPS = 300, 3000
_FINEST_SHARE, _FINEST_STEP = 2e-8, 1e-13
_OUTSIDE, _INSIDE, _DIVERGED = range(3)

Range = tuple[float, float]


class SiteCircuit(NamedTuple):
    """The buses that an injection at `site` affects: a source, and one feeder in tree order."""

    order: Ints
    parent: Ints
    gain: Floats  # of the squared voltage
    z: Complexes
    exponent: complex  # as in `Grid`
    site: int
    power: complex  # injected for each unit of size
    most_rise: float
    most_fall: float


@kernel
def reach(
    feeder: SiteCircuit, limits: TreeLimits, base: Floats, start: float, goal: float, coarse: float
) -> float:
    """The size, from `start` toward `goal`, up to which the limits are proved to hold.

    `base` has the LOW and the HIGH end of each of ROWS by bus. The steps adapt, and end once
    they are shorter than the share `coarse` of what is left.
    """
    slope, box = blank_enclosure(len(feeder.z)), blank_enclosure(len(feeder.z))
    guess, image = np.zeros(len(feeder.z)), np.zeros((2, len(feeder.z)))
    step = min(goal - start, 16.0)
    for _ in range(_MOST_STEPS):
        sizes, found = (start, goal if step >= goal - start else start + step), _OUTSIDE
        for bus in feeder.order:
            slope.v_low[bus] = slope.v_high[bus] = guess[bus]
        for passes in range(_MOST_PASSES):
            found = _one_pass(feeder, base, sizes, slope, box, image)
            if found != _OUTSIDE:
                break
            for bus in feeder.order[1:]:
                low, high = image[LOW, bus], image[HIGH, bus]
                margin = 0.3 / (1 + passes) * (high - low) + 1e-13 * abs(high) + 1e-20
                slope.v_low[bus], slope.v_high[bus] = low - margin, high + margin
        if (
            found == _INSIDE
            and standing(feeder.order, feeder.parent, feeder.z, limits, box) == MET
            and _changes_little(feeder, base, sizes, slope, box)
        ):
            start, step = sizes[1], 1.6 * step
            for bus in feeder.order:
                guess[bus] = 0.5 * (image[LOW, bus] + image[HIGH, bus])
        else:
            step = 0.3 * (sizes[1] - start)
        if start >= goal or step < coarse * (goal - start) + _FINEST_SHARE * start + _FINEST_STEP:
            break
    return start


@kernel("lean")
def _at_zero(base: Floats, row: int, bus: int) -> Range:
    return base[LOW, row, bus], base[HIGH, row, bus]


@kernel("lean")
def _times(one: Range, other: Range) -> Range:
    a, b, c, d = one[0] * other[0], one[0] * other[1], one[1] * other[0], one[1] * other[1]
    return min(min(a, b), min(c, d)), max(max(a, b), max(c, d))


@kernel("lean")
def _plus(one: Range, other: Range) -> Range:
    return one[0] + other[0], one[1] + other[1]


@kernel("lean")
def _chord(power: float, one: Range, other: Range) -> Range:
    """The slope of a chord of v to a power. That is convex or concave, so the ends bound it."""
    low, high = _one_chord(power, one[0], other[0]), _one_chord(power, one[1], other[1])
    return min(low, high), max(low, high)


@kernel("lean")
def _one_chord(power: float, one: float, other: float) -> float:
    if power == 0.5:
        return 1 / (math.sqrt(one) + math.sqrt(other))
    share = (other - one) / one
    mean = power if share == 0 else math.expm1(power * math.log1p(share)) / share
    return float(one ** (power - 1) * mean)


@kernel("lean")
def _one_pass(
    feeder: SiteCircuit, base: Floats, sizes: Range, slope: Enclosure, box: Enclosure, image: Floats
) -> int:
    """From the slopes of v: the other slopes, the states in `box`, and the `image` of the first."""
    order, parent, gain, z = feeder.order, feeder.parent, feeder.gain, feeder.z
    for bus in order:
        dv = slope.v_low[bus], slope.v_high[bus]
        v = _plus(_at_zero(base, V, bus), _times(sizes, dv))
        if not (v[0] > _COLLAPSED and v[1] < 1 / _COLLAPSED):
            return _DIVERGED
        box.v_low[bus], box.v_high[bus] = v
        dp = _times(_at_zero(base, IMPEDANCE_P, bus), dv)
        dq = _times(_at_zero(base, IMPEDANCE_Q, bus), dv)
        by_p = _at_zero(base, CURRENT_P, bus)
        by_q = _at_zero(base, CURRENT_Q, bus)
        if by_p[0] != 0 or by_p[1] != 0 or by_q[0] != 0 or by_q[1] != 0:
            v_base = _at_zero(base, V, bus)
            by_p = _times(by_p, _chord(feeder.exponent.real / 2, v_base, v))
            by_q = _times(by_q, _chord(feeder.exponent.imag / 2, v_base, v))
            dp, dq = _plus(dp, _times(by_p, dv)), _plus(dq, _times(by_q, dv))
        unit = feeder.power if bus == feeder.site else 0j
        slope.s_low[bus] = complex(dp[0], dq[0]) - unit
        slope.s_high[bus] = complex(dp[1], dq[1]) - unit
    for position in range(len(order) - 1, -1, -1):
        bus = order[position]
        low, high = slope.s_low[bus], slope.s_high[bus]
        p, q = _at_zero(base, P, bus), _at_zero(base, Q, bus)
        dp, dq = (low.real, high.real), (low.imag, high.imag)
        new_p, new_q = _plus(p, _times(sizes, dp)), _plus(q, _times(sizes, dq))
        box.s_low[bus], box.s_high[bus] = complex(new_p[0], new_q[0]), complex(new_p[1], new_q[1])
        if position > 0:
            inverse = 1 / box.v_high[bus], 1 / box.v_low[bus]
            size = squared_size(box.s_low[bus], box.s_high[bus])
            box.l_low[bus], box.l_high[bus] = size[0] * inverse[0], size[1] * inverse[1]
            size = squared_size(complex(p[0], q[0]), complex(p[1], q[1]))
            less_l = -size[1] / base[LOW, V, bus], -size[0] / base[HIGH, V, bus]
            by_s = _plus(_times(dp, _plus(p, new_p)), _times(dq, _plus(q, new_q)))
            dl = _times(_plus(by_s, _times(less_l, (slope.v_low[bus], slope.v_high[bus]))), inverse)
            slope.l_low[bus], slope.l_high[bus] = dl
            loss = rectangle(z[bus], dl[0], dl[1])
            slope.s_low[parent[bus]] += low + loss[0]
            slope.s_high[parent[bus]] += high + loss[1]
    inside = True
    for position in range(1, len(order)):
        bus = order[position]
        by_s = along(z[bus], slope.s_low[bus], slope.s_high[bus])
        by_l = scaled(squared(z[bus]), slope.l_low[bus], slope.l_high[bus])
        image[LOW, bus] = gain[bus] * image[LOW, parent[bus]] - (2 * by_s[1] + by_l[1])
        image[HIGH, bus] = gain[bus] * image[HIGH, parent[bus]] - (2 * by_s[0] + by_l[0])
        inside &= slope.v_low[bus] <= image[LOW, bus] and image[HIGH, bus] <= slope.v_high[bus]
    return _INSIDE if inside else _OUTSIDE


@kernel("lean")
def _changes_little(
    feeder: SiteCircuit, base: Floats, sizes: Range, slope: Enclosure, box: Enclosure
) -> bool:
    for bus in feeder.order:
        root = _chord(0.5, _at_zero(base, V, bus), (box.v_low[bus], box.v_high[bus]))
        change = _times(sizes, _times(root, (slope.v_low[bus], slope.v_high[bus])))
        if not (-feeder.most_fall <= change[0] and change[1] <= feeder.most_rise):
            return False
    return True
