"""Intervals that hold every load flow within the limits, for a whole box of DG sizes.

The DistFlow equations are applied to intervals, from the leaves inward for the flows and from
the sources outward for the voltages. No sign of a load, a flow or a reactance is assumed.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from tiepoint.formulations.tightening.ceilings import LIMIT_SLACK
from tiepoint.model.arrays import Complexes, Floats, Ints
from tiepoint.model.compiling import compiled
from tiepoint.search.dg_screening.radial import Limits, Radial
from tiepoint.validation.sweep import squared

_MOST_PASSES = 200
_ROUNDING = 1e-11


class Ranges(NamedTuple):
    """By period and bus: the corners of the received power's rectangle, and the squared voltage.

    `loss` is a lower bound on the mean loss, and infinite if some interval is empty.
    """

    s_low: Complexes
    s_high: Complexes
    v_low: Floats
    v_high: Floats
    loss: float


@compiled
def enclose(radial: Radial, buses: Ints, direction: Complexes, low: Floats, high: Floats) -> Ranges:
    """The ranges where `buses` inject `direction * x`, for any x from `low` to `high`."""
    periods, count = radial.power.shape
    s_low, s_high = np.empty_like(radial.power), np.empty_like(radial.power)
    v_low, v_high = np.empty((periods, count)), np.empty((periods, count))
    loss = 0.0
    for period in range(periods):
        least, most = radial.power[period].copy(), radial.power[period].copy()
        for k in range(len(low)):
            drawn = _times(-radial.output[period] * direction[k], low[k], high[k])
            least[buses[k]] += drawn[0]
            most[buses[k]] += drawn[1]
        for bus in range(count):
            v_low[period, bus], v_high[period, bus] = radial.v_low[bus], radial.v_high[bus]
        flows, voltages = (s_low[period], s_high[period]), (v_low[period], v_high[period])
        period_loss = _tighten(radial, period, (least, most), flows, voltages)
        if period_loss == math.inf or _breaks_a_limit(radial.limits, flows, voltages):
            return Ranges(s_low, s_high, v_low, v_high, math.inf)
        loss += radial.weights[period] * period_loss
    return Ranges(s_low, s_high, v_low, v_high, loss)


@compiled
def _breaks_a_limit(
    limits: Limits, flows: tuple[Complexes, Complexes], voltages: tuple[Floats, Floats]
) -> bool:
    """Whether some row is beyond its limit everywhere in the ranges."""
    (s_low, s_high), (v_low, v_high) = flows, voltages
    for row in range(len(limits.bus)):
        bus, by_s, by_v = limits.bus[row], limits.by_s[row], limits.by_v[row]
        if limits.by_l[row] == 0 and by_s == 0:
            continue  # a voltage limit, which the ranges start from
        least, most = s_low[bus], s_high[bus]
        value = (
            limits.by_l[row] * squared(_nearest_zero(least, most)) / v_high[bus]
            + min(by_s.real * least.real, by_s.real * most.real)
            + min(by_s.imag * least.imag, by_s.imag * most.imag)
            + min(by_v * v_low[bus], by_v * v_high[bus])
        )
        if value > limits.most[row] + LIMIT_SLACK:
            return True
    return False


@compiled
def _nearest_zero(least: complex, most: complex) -> complex:
    return complex(max(least.real, -most.real, 0.0), max(least.imag, -most.imag, 0.0))


@compiled
def _times(factor: complex, low: float, high: float) -> tuple[complex, complex]:
    """The corners of the rectangle that holds `factor` times an interval."""
    p_one, p_other = factor.real * low, factor.real * high
    q_one, q_other = factor.imag * low, factor.imag * high
    return (
        complex(min(p_one, p_other), min(q_one, q_other)),
        complex(max(p_one, p_other), max(q_one, q_other)),
    )


@compiled
def _tighten(
    radial: Radial,
    period: int,
    constant: tuple[Complexes, Complexes],
    flows: tuple[Complexes, Complexes],
    voltages: tuple[Floats, Floats],
) -> float:
    """Narrow one period's ranges while that pays, and return a lower bound on its loss."""
    (s_low, s_high), (v_low, v_high) = flows, voltages
    order, parents = radial.tree.order, radial.tree.parent
    drop = np.zeros((len(order), 2))
    loss, last_width = 0.0, math.inf
    for _ in range(_MOST_PASSES):
        loss = width = 0.0
        for bus in range(len(order)):
            least, most = _times(radial.impedance[period, bus], v_low[bus], v_high[bus])
            current = radial.current[period, bus]
            if current != 0:
                steady = _times(current, math.sqrt(v_low[bus]), math.sqrt(v_high[bus]))
                least, most = least + steady[0], most + steady[1]
            s_low[bus], s_high[bus] = constant[0][bus] + least, constant[1][bus] + most
            loss += min(radial.conductance[bus] * v_low[bus], radial.conductance[bus] * v_high[bus])
        for position in range(len(order) - 1, -1, -1):
            bus = order[position]
            if parents[bus] < 0:
                continue
            least, most, z = s_low[bus], s_high[bus], radial.z[bus]
            far = complex(max(-least.real, most.real), max(-least.imag, most.imag))
            l_low = squared(_nearest_zero(least, most)) / v_high[bus]
            if l_low > radial.l_high[period, bus] + _ROUNDING:
                return math.inf
            l_high = max(l_low, min(squared(far) / v_low[bus], radial.l_high[period, bus]))
            spent = _times(z, l_low, l_high)
            s_low[parents[bus]] += least + spent[0]
            s_high[parents[bus]] += most + spent[1]
            loss += spent[0].real
            by_q = z.imag * least.imag, z.imag * most.imag
            drop[bus, 0] = 2 * (z.real * least.real + min(by_q[0], by_q[1])) + squared(z) * l_low
            drop[bus, 1] = 2 * (z.real * most.real + max(by_q[0], by_q[1])) + squared(z) * l_high
        for bus in order:
            if parents[bus] >= 0:
                gain = radial.gain[bus] ** 2
                v_low[bus] = max(v_low[bus], gain * v_low[parents[bus]] - drop[bus, 1])
                v_high[bus] = min(v_high[bus], gain * v_high[parents[bus]] - drop[bus, 0])
            if v_high[bus] < v_low[bus] - _ROUNDING:
                return math.inf
            v_high[bus] = max(v_high[bus], v_low[bus])
            width += v_high[bus] - v_low[bus]
        if not _ROUNDING < width < 0.98 * last_width:
            break
        last_width = width
    return loss
