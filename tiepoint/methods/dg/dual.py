"""A lower bound on the loss of one radial plan over a box of sizes, by Lagrangian relaxation.

The DistFlow equations are priced as in `formulations/adjoint.py`, and each limit gets a multiplier
that is not negative. The sum is linear in the sizes, and splits by bus into

    D (|S|² / v - 2 t·S) + c v + h sqrt(v) + constant.

Each piece has a lower bound in closed form over the ranges of its S and v. That is valid for any
prices: `_set_prices` only makes it tight, and nothing rests on its converging. An exponential load
has two other powers of v in place of h sqrt(v), and a line below each stands for it.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from tiepoint.formulations.adjoint import cone_weight_of, line_below, price_of
from tiepoint.jit.compiling import kernel
from tiepoint.methods.dg.quadratic import Region
from tiepoint.methods.dg.radial import Limits, OperatingPoint, Radial
from tiepoint.model.arrays import Complexes, Floats, Ints
from tiepoint.model.conditions import CONSTANT_CURRENT
from tiepoint.model.tolerances import LIMIT_SLACK
from tiepoint.validation.intervals import (
    Enclosure,
    IntervalCircuit,
    along,
    converge,
    rectangle,
    scaled,
    squared_size,
)
from tiepoint.validation.sweep import by_exponent, dot, squared

_MOST_PASSES = 60
_WORTHWHILE = 0.01  # of the widest range of a voltage: what a pass must take off one


class BoxRanges(NamedTuple):
    """By period and bus: the corners of the received power's rectangle, and the squared voltage.

    `loss` is a lower bound on the mean loss, and infinite if some interval is empty.
    """

    s_low: Complexes
    s_high: Complexes
    v_low: Floats
    v_high: Floats
    loss: float


@kernel
def enclose(radial: Radial, sites: Ints, region: Region) -> BoxRanges:
    """Intervals that hold every load flow within the limits, for a whole box of sizes."""
    (periods, count), variables = radial.power.shape, radial.variables
    s_low, s_high = np.empty_like(radial.power), np.empty_like(radial.power)
    v_low, v_high = radial.v_low.copy(), radial.v_high.copy()
    l_low, l_high, loss = np.empty(count), np.empty(count), 0.0
    for period in range(periods):
        least, most = radial.power[period].copy(), radial.power[period].copy()
        for k, unit in enumerate(variables.unit):
            drawn = rectangle(-variables.injected[period, k], region.low[k], region.high[k])
            least[sites[unit]] += drawn[0]
            most[sites[unit]] += drawn[1]
        box = Enclosure(v_low[period], v_high[period], s_low[period], s_high[period], l_low, l_high)
        most_l, current, y = radial.l_high[period], radial.current[period], radial.impedance[period]
        circuit = IntervalCircuit(
            radial.gain, radial.z, most_l, least, most, current, y, y, radial.exponent
        )
        is_left = converge(radial.tree.order, radial.tree.parent, circuit, box, 0.0, _WORTHWHILE)
        if not is_left or _breaks_a_limit(radial.limits, box):
            return BoxRanges(s_low, s_high, v_low, v_high, math.inf)
        for bus in range(count):
            series = radial.z[bus].real * l_low[bus] if radial.tree.parent[bus] >= 0 else 0.0
            shunt = scaled(radial.conductance[bus], box.v_low[bus], box.v_high[bus])[0]
            loss += radial.weights[period] * (series + shunt)
    return BoxRanges(s_low, s_high, v_low, v_high, loss)


@kernel("inner")
def _breaks_a_limit(limits: Limits, box: Enclosure) -> bool:
    """Whether some row is beyond its limit everywhere in the ranges."""
    for row in range(len(limits.bus)):
        bus, by_l, by_s = limits.bus[row], limits.by_l[row], limits.by_s[row]
        if by_l == 0 and by_s == 0:
            continue  # a voltage limit, which the ranges start from
        low, high = box.s_low[bus], box.s_high[bus]
        value = (
            by_l * squared_size(low, high)[0] / box.v_high[bus]
            + along(by_s, low, high)[0]
            + scaled(limits.by_v[row], box.v_low[bus], box.v_high[bus])[0]
        )
        if value > limits.most[row] + LIMIT_SLACK:
            return True
    return False


class Prices(NamedTuple):
    """By period and bus."""

    price: Complexes
    drop_weight: Floats
    cone_weight: Floats


@kernel("inner")
def zero_prices(radial: Radial) -> Prices:
    """A workspace."""
    shape = radial.power.shape
    return Prices(np.zeros(shape, np.complex128), np.zeros(shape), np.zeros(shape))


@kernel
def priced_bound(
    radial: Radial,
    point: OperatingPoint,
    ranges: BoxRanges,
    worth: float,
    multipliers: Floats,
    prices: Prices,
) -> float:
    """Price `point`, and return the least of the Lagrangian without its terms in the sizes.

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
        _set_prices(radial, period, point, by_l, by_s, by_v, prices)
        for bus in range(buses):
            parent = radial.tree.parent[bus]
            if parent >= 0:
                by_v[bus] += prices.drop_weight[period, bus]
                by_v[parent] -= radial.gain[bus] * prices.drop_weight[period, bus]
        for bus in range(buses):
            price, load = prices.price[period, bus], radial.current[period, bus]
            v = point.v[period, bus]
            low = ranges.v_low[period, bus]
            high = ranges.v_high[period, bus]
            c, h = by_v[bus] + dot(price, radial.impedance[period, bus]), dot(price, load)
            if radial.exponent != CONSTANT_CURRENT:
                by_p = line_below(price.real * load.real, radial.exponent.real / 2, v, low, high)
                by_q = line_below(price.imag * load.imag, radial.exponent.imag / 2, v, low, high)
                bound, c, h = bound + by_p[0] + by_q[0], c + by_p[1] + by_q[1], 0.0
            s = ranges.s_low[period, bus], ranges.s_high[period, bus]
            cone_weight, slope = prices.cone_weight[period, bus], point.s[period, bus] * (1 / v)
            bound += dot(price, radial.power[period, bus])
            bound += _least_at_bus(cone_weight, slope, c, h, s, (low, high))
    return bound


@kernel("inner")
def _set_prices(
    radial: Radial,
    period: int,
    point: OperatingPoint,
    by_l: Floats,
    by_s: Complexes,
    by_v: Floats,
    prices: Prices,
) -> None:
    """Sweep toward the prices that make the Lagrangian stationary at `point`: its adjoint."""
    order, parents, exponent = radial.tree.order, radial.tree.parent, radial.exponent
    s, v, price = point.s[period], point.v[period], prices.price[period]
    drop_weight, cone_weight = prices.drop_weight[period], prices.cone_weight[period]
    wanted, settled = np.empty(len(order)), False
    for passes in range(_MOST_PASSES):
        for bus in order:
            z, inverse = radial.z[bus], 1 / v[bus]
            above, slope = price[parents[bus]] if parents[bus] >= 0 else 0j, s[bus] * inverse
            cone_weight[bus] = cone_weight_of(by_l[bus], above, drop_weight[bus], z)
            price[bus] = price_of(above, drop_weight[bus], z, cone_weight[bus], slope) + by_s[bus]
            rise = radial.impedance[period, bus]  # of the draw, with v
            if radial.current[period, bus] != 0:
                drawn = by_exponent(radial.current[period, bus], exponent, v[bus]) * (0.5 * inverse)
                rise += complex(exponent.real * drawn.real, exponent.imag * drawn.imag)
            wanted[bus] = cone_weight[bus] * squared(slope) - by_v[bus] - dot(price[bus], rise)
        # Leave here, where the prices and the cone weights agree with the drop weights.
        if settled or passes == _MOST_PASSES - 1:
            break
        change = size = 0.0
        for position in range(len(order) - 1, -1, -1):
            bus = order[position]
            if parents[bus] >= 0:
                wanted[parents[bus]] += radial.gain[bus] * wanted[bus]
                change += abs(wanted[bus] - drop_weight[bus])
                size += abs(wanted[bus])
                drop_weight[bus] = wanted[bus]
        settled = not change > 1e-7 * size


@kernel("lean")
def _least_at_bus(
    d: float, t: complex, c: float, h: float, s: tuple[complex, complex], v: tuple[float, float]
) -> float:
    """A lower bound on d (|S|² / v - 2 t·S) + c v + h sqrt(v) over the ranges."""
    low, high = math.sqrt(v[0]), math.sqrt(v[1])
    if d > 0:
        # Minimising over every S leaves a quadratic in sqrt(v).
        c -= d * squared(t)
        inner = min(max(-h / (2 * c), low), high) if c > 0 else low
        return min(c * inner * inner + h * inner, c * v[1] + h * high)
    # A tangent replaces a convex h sqrt(v). The whole is then concave, and least at a corner.
    middle, least = 0.5 * (low + high), math.inf
    for end in v:
        root = math.sqrt(end) if h >= 0 else 0.5 * (middle + end / middle)
        for power in (s[0], s[1], complex(s[0].real, s[1].imag), complex(s[1].real, s[0].imag)):
            corner = d * (squared(power) / end - 2 * dot(t, power)) + c * end + h * root
            if not corner >= least:  # so that NaN from diverging prices spoils the bound
                least = corner if corner == corner else -math.inf
    return least
