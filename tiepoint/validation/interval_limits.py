"""The limits on a tree, and whether all or none of the load flows in an enclosure meet them."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from tiepoint.jit.compiling import kernel
from tiepoint.model.arrays import Bools, Complexes, Floats, Ints
from tiepoint.model.grid import Grid
from tiepoint.model.source_limits import PMIN, QMIN
from tiepoint.model.tolerances import TINY_V
from tiepoint.validation.intervals import Enclosure, rectangle, squared_size

BROKEN, UNSURE, MET = range(3)


class TreeLimits(NamedTuple):
    """By bus, and for the two ends of the branch that feeds it. All magnitudes are squared."""

    v_low: Floats
    v_high: Floats
    most_supply: Floats
    supply_range: Floats  # as in `Connection`, and not squared
    near_shunt: Complexes  # drawn for each unit of squared voltage
    far_shunt: Complexes
    most_near: Floats  # current
    most_far: Floats


@kernel
def tree_limits(
    grid: Grid, parent_branch: Ints, opened: Bools, supply_range: Floats, slack: float
) -> TreeLimits:
    """With each limit moved outward by `slack`. `opened` branches are surely open."""
    buses = len(parent_branch)
    real, shunt = np.empty((9, buses)), np.empty((2, buses), np.complex128)
    limits = TreeLimits(real[0], real[1], real[2], real[5:], shunt[0], shunt[1], real[3], real[4])
    for bus in range(buses):
        limits.v_low[bus] = max(TINY_V, max(0.0, grid.vmin[bus] - slack) ** 2)
        limits.v_high[bus] = (grid.vmax[bus] + slack) ** 2
        limits.most_supply[bus] = (grid.capacity[bus] * (1 + slack)) ** 2
        for row in (PMIN, QMIN):
            limits.supply_range[row, bus] = supply_range[row, bus] - slack
            limits.supply_range[row + 1, bus] = supply_range[row + 1, bus] + slack
    for branch in range(len(opened)):
        for side in range(2):
            bus, other = grid.to_bus[branch], grid.from_bus[branch]
            y, y_open = grid.y_to[branch], grid.y_open_to[branch]
            most = (grid.imax[branch] * (1 + slack)) ** 2
            if side == 0:
                bus, other, most = other, bus, most * grid.imax_from_ratio[branch] ** 2
                y = grid.y_from[branch] * (1 / grid.ratio[branch] ** 2)
                y_open = grid.y_open_from[branch]
            if parent_branch[bus] == branch:
                limits.far_shunt[bus], limits.most_far[bus] = y.conjugate(), most
            elif parent_branch[other] == branch:
                limits.near_shunt[other], limits.most_near[other] = y.conjugate(), most
            elif opened[branch] and y_open != 0:  # its charging current grows with the voltage
                limits.v_high[bus] = min(limits.v_high[bus], most / abs(y_open) ** 2)
    return limits


@kernel
def standing(order: Ints, parent: Ints, z: Complexes, limits: TreeLimits, box: Enclosure) -> int:
    """MET if all that is in the box meets every limit, and BROKEN if it all breaks one."""
    v_low, v_high, s_low, s_high, l_low, l_high = box
    met = True
    for bus in order:
        low, high, above = s_low[bus], s_high[bus], parent[bus]
        met &= limits.v_low[bus] <= v_low[bus] and v_high[bus] <= limits.v_high[bus]
        broken = v_high[bus] < limits.v_low[bus] or v_low[bus] > limits.v_high[bus]
        if above < 0:
            size = squared_size(low, high)
            met &= size[1] <= limits.most_supply[bus]
            broken |= size[0] > limits.most_supply[bus]
            for row, least, most in ((PMIN, low.real, high.real), (QMIN, low.imag, high.imag)):
                floor, ceiling = limits.supply_range[row, bus], limits.supply_range[row + 1, bus]
                met &= floor <= least and most <= ceiling
                broken |= most < floor or least > ceiling
        elif limits.most_far[bus] < math.inf:  # an end carries |S|² / v
            shunt = rectangle(limits.far_shunt[bus], v_low[bus], v_high[bus])
            size = squared_size(low - shunt[1], high - shunt[0])
            met &= size[1] <= limits.most_far[bus] * v_low[bus]
            broken |= size[0] > limits.most_far[bus] * v_high[bus]
            shunt = rectangle(limits.near_shunt[bus], v_low[above], v_high[above])
            loss = rectangle(z[bus], l_low[bus], l_high[bus])
            size = squared_size(low + loss[0] + shunt[0], high + loss[1] + shunt[1])
            met &= size[1] <= limits.most_near[bus] * v_low[above]
            broken |= size[0] > limits.most_near[bus] * v_high[above]
        if broken:
            return BROKEN
    return MET if met else UNSURE
