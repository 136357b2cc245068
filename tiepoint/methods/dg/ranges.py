"""Intervals that hold every load flow within the limits, for a whole box of DG sizes."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from tiepoint.jit.compiling import kernel
from tiepoint.methods.dg.radial import Limits, Radial
from tiepoint.model.arrays import Complexes, Floats, Ints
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
def enclose(
    radial: Radial, buses: Ints, injected: Complexes, low: Floats, high: Floats
) -> BoxRanges:
    """The ranges where `buses` inject `injected[period] * x`, for any x from `low` to `high`."""
    periods, count = radial.power.shape
    s_low, s_high = np.empty_like(radial.power), np.empty_like(radial.power)
    v_low, v_high = np.empty((periods, count)), np.empty((periods, count))
    gain, l_low, l_high, loss = np.empty(count), np.empty(count), np.empty(count), 0.0
    for period in range(periods):
        least, most = radial.power[period].copy(), radial.power[period].copy()
        for k in range(len(low)):
            drawn = rectangle(-injected[period, k], low[k], high[k])
            least[buses[k]] += drawn[0]
            most[buses[k]] += drawn[1]
        box = Enclosure(v_low[period], v_high[period], s_low[period], s_high[period], l_low, l_high)
        for bus in range(count):
            box.v_low[bus], box.v_high[bus] = radial.v_low[period, bus], radial.v_high[period, bus]
            gain[bus] = radial.gain[bus] ** 2
        most_l, current, y = radial.l_high[period], radial.current[period], radial.impedance[period]
        circuit = IntervalCircuit(
            gain, radial.z, most_l, least, most, current, y, y, radial.exponent
        )
        is_left = converge(radial.tree.order, radial.tree.parent, circuit, box, 0.0, _WORTHWHILE)
        if not is_left or _breaks_a_limit(radial.limits, box):
            return BoxRanges(s_low, s_high, v_low, v_high, math.inf)
        for bus in range(count):
            series = radial.z[bus].real * l_low[bus] if radial.tree.parent[bus] >= 0 else 0.0
            shunt = scaled(radial.conductance[bus], box.v_low[bus], box.v_high[bus])[0]
            loss += radial.weights[period] * (series + shunt)
    return BoxRanges(s_low, s_high, v_low, v_high, loss)


@kernel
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
