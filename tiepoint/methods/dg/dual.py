"""A lower bound on the loss of one radial plan over a box of DG sizes, by Lagrangian duality.

With S the power that bus j receives from its parent i, v squared voltage and l = |S|² / v:

    S_j = draw_j(v_j) - dg_j + sum over children k of (S_k + z_k l_k)       price: `power`
    gain² v_i = v_j + 2 Re(conj(z_j) S_j) + |z_j|² l_j                      price: `voltage`

Adding these, and the limits times non-negative multipliers, to the loss changes it for no load
flow within the limits except downward. The sum splits by bus into

    a |S|² / v + Re(conj(b) S) + c v + h sqrt(v) + constant - Re(conj(power) dg),

and each piece has a minimum in closed form. That is a valid bound for ANY prices: `set_prices`
only makes it tight, and nothing rests on its converging. An exponential load has two other powers
of v in place of h sqrt(v), and a line below each stands for it.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from tiepoint.jit.compiling import kernel
from tiepoint.methods.dg.radial import OperatingPoint, Radial
from tiepoint.methods.dg.ranges import BoxRanges
from tiepoint.model.arrays import Complexes, Floats
from tiepoint.model.conditions import CONSTANT_CURRENT
from tiepoint.model.tolerances import LIMIT_SLACK
from tiepoint.validation.sweep import by_exponent, squared

_MOST_PASSES = 60


class Prices(NamedTuple):
    """By period and bus: the prices, and the coefficients a and b that follow from them."""

    power: Complexes
    voltage: Floats
    a: Floats
    b: Complexes


@kernel
def zero_prices(radial: Radial) -> Prices:
    """Room for the prices."""
    shape = radial.power.shape
    power, b = np.zeros(shape, np.complex128), np.zeros(shape, np.complex128)
    return Prices(power, np.zeros(shape), np.zeros(shape), b)


@kernel
def priced_bound(
    radial: Radial,
    point: OperatingPoint,
    ranges: BoxRanges,
    worth: float,
    multipliers: Floats,
    prices: Prices,
) -> float:
    """Price `point`, and return the least of the Lagrangian without its DG terms.

    The loss counts `worth` times. With 0, a positive total proves that the limits cannot be met.
    """
    limits, buses, bound = radial.limits, len(radial.z), 0.0
    for period in range(len(radial.weights)):
        weight = worth * radial.weights[period]
        by_l, by_s, by_v = np.empty(buses), np.zeros(buses, np.complex128), np.empty(buses)
        for bus in range(buses):
            by_l[bus], by_v[bus] = weight * radial.z[bus].real, weight * radial.conductance[bus]
        for row in range(len(limits.bus)):
            multiplier = multipliers[period * len(limits.bus) + row]
            if multiplier > 0:
                by_l[limits.bus[row]] += multiplier * limits.by_l[row]
                by_s[limits.bus[row]] += multiplier * limits.by_s[row]
                by_v[limits.bus[row]] += multiplier * limits.by_v[row]
                bound -= multiplier * (limits.most[row] + LIMIT_SLACK)
        set_prices(radial, period, point, by_l, by_s, by_v, prices)
        for bus in range(buses):
            parent = radial.tree.parent[bus]
            if parent >= 0:
                by_v[bus] += prices.voltage[period, bus]
                by_v[parent] -= radial.gain[bus] ** 2 * prices.voltage[period, bus]
        for bus in range(buses):
            price = prices.power[period, bus].conjugate()
            load, v = radial.current[period, bus], point.v[period, bus]
            span = ranges.v_low[period, bus], ranges.v_high[period, bus]
            c, h = by_v[bus] + (price * radial.impedance[period, bus]).real, (price * load).real
            if radial.exponent != CONSTANT_CURRENT:
                by_p = _line_below(price.real * load.real, radial.exponent.real / 2, v, span)
                by_q = _line_below(-price.imag * load.imag, radial.exponent.imag / 2, v, span)
                bound, c, h = bound + by_p[0] + by_q[0], c + by_p[1] + by_q[1], 0.0
            s = ranges.s_low[period, bus], ranges.s_high[period, bus]
            bound += (price * radial.power[period, bus]).real + _least_at_bus(
                prices.a[period, bus], prices.b[period, bus], c, h, s, span
            )
    return bound


@kernel
def _line_below(h: float, k: float, v: float, span: tuple[float, float]) -> tuple[float, float]:
    """Intercept and slope of a line under h v^k: its tangent at v if convex, else its secant."""
    low, high = span
    if h * (k - 1) < 0 and high > low:
        v, slope = low, h * (high**k - low**k) / (high - low)
    else:
        v = min(max(v, low), high)
        slope = h * k * v ** (k - 1)
    return h * v**k - slope * v, slope


@kernel
def set_prices(
    radial: Radial,
    period: int,
    point: OperatingPoint,
    by_l: Floats,
    by_s: Complexes,
    by_v: Floats,
    prices: Prices,
) -> None:
    """Sweep toward the prices that make the Lagrangian stationary at `point`: its adjoint."""
    order, parents = radial.tree.order, radial.tree.parent
    s, v = point.s[period], point.v[period]
    power, voltage, a = prices.power[period], prices.voltage[period], prices.a[period]
    wanted, settled = np.empty(len(order)), False
    for passes in range(_MOST_PASSES):
        for bus in order:
            z, inverse = radial.z[bus], 1 / v[bus]
            above = power[parents[bus]] if parents[bus] >= 0 else 0j
            a[bus] = by_l[bus] + (above.conjugate() * z).real + voltage[bus] * squared(z)
            base = above + by_s[bus] + 2 * voltage[bus] * z
            power[bus] = base + 2 * a[bus] * inverse * s[bus]
            prices.b[period, bus] = base - power[bus]
            slope = radial.impedance[period, bus]
            if radial.current[period, bus] != 0:
                e = radial.exponent
                drawn = by_exponent(radial.current[period, bus], e, v[bus])
                slope += complex(e.real * drawn.real, e.imag * drawn.imag) * (0.5 * inverse)
            wanted[bus] = a[bus] * squared(s[bus]) * inverse * inverse - by_v[bus]
            wanted[bus] -= (power[bus].conjugate() * slope).real
        # Leave here, where a and b agree with the prices.
        if settled or passes == _MOST_PASSES - 1:
            break
        change = size = 0.0
        for position in range(len(order) - 1, -1, -1):
            bus = order[position]
            if parents[bus] >= 0:
                wanted[parents[bus]] += radial.gain[bus] ** 2 * wanted[bus]
                change += abs(wanted[bus] - voltage[bus])
                size += abs(wanted[bus])
                voltage[bus] = wanted[bus]
        settled = not change > 1e-7 * size


@kernel
def _least_at_bus(
    a: float, b: complex, c: float, h: float, s: tuple[complex, complex], v: tuple[float, float]
) -> float:
    """A lower bound on a |S|² / v + Re(conj(b) S) + c v + h sqrt(v) over the ranges."""
    low, high = math.sqrt(v[0]), math.sqrt(v[1])
    if a > 0:
        # Minimising over every S leaves a quadratic in sqrt(v).
        c -= squared(b) / (4 * a)
        inner = min(max(-h / (2 * c), low), high) if c > 0 else low
        return min(c * inner * inner + h * inner, c * v[1] + h * high)
    # A tangent replaces a convex h sqrt(v). The whole is then concave, and least at a corner.
    middle, least = 0.5 * (low + high), math.inf
    for end in v:
        root = math.sqrt(end) if h >= 0 else 0.5 * (middle + end / middle)
        by_p = min(
            (a * s[0].real / end + b.real) * s[0].real, (a * s[1].real / end + b.real) * s[1].real
        )
        by_q = min(
            (a * s[0].imag / end + b.imag) * s[0].imag, (a * s[1].imag / end + b.imag) * s[1].imag
        )
        corner = by_p + by_q + c * end + h * root
        if not corner >= least:  # so that NaN from diverging prices spoils the bound
            least = corner if corner == corner else -math.inf
    return least
