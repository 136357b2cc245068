"""The sweep and the branch flows of `sweep.py` and `flows.py`, for a block of steps at once.

Every array has the steps on its last axis and complex numbers as two planes, and every inner
loop runs along the steps without a jump. So the compiler turns it into vector instructions.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from tiepoint.graph.topology import Tree
from tiepoint.jit.compiling import kernel
from tiepoint.model.arrays import Bools, Complexes, Floats, Ints
from tiepoint.model.conditions import CONSTANT_CURRENT
from tiepoint.model.grid import Grid
from tiepoint.model.step_grids import CURRENT, GENERATION, HELD, IMPEDANCE, POWER, Entries
from tiepoint.validation.flows import CAPACITY, RATING, VMAX, VMIN
from tiepoint.validation.sweep import MOST_SWEEPS, TOLERANCE_SQUARED, Circuit, by_exponent

# The planes of `block_flows`. Current and loading are squared.
S_FROM, S_TO, LOSS, CURRENT_SQUARED, LOADING_SQUARED, FLOW_PLANES = 0, 2, 4, 6, 7, 8
# The rows of `block_figures`. A figure's place follows it, and EXCESS has one for each limit.
STEP_LOSS, LOWEST, HIGHEST, FULLEST, EXCESS, FIGURES = 0, 1, 3, 5, 7, 11


class Carriers(NamedTuple):
    """By branch: its series current is `factor` times the row `row` of the currents."""

    row: Ints
    factor: Floats
    turn: Complexes  # what brings the from bus's voltage behind the branch's phase shift


@kernel
def fill_planes(entries: Entries, series: Floats, planes: Floats) -> None:
    """`series` is by series and step. Rows of `planes` that have no entry are left alone."""
    for at in range(len(entries.place)):
        place, column, size = entries.place[at], entries.series[at], entries.size[at]
        if at == 0 or entries.place[at - 1] != place:
            for step in range(planes.shape[1]):
                planes[place, step] = size * series[column, step]
        else:
            for step in range(planes.shape[1]):
                planes[place, step] += size * series[column, step]


@kernel
def sweep_block(
    circuit: Circuit, tree: Tree, dependent: Bools, planes: Floats, voltage: Floats, current: Floats
) -> Bools:
    """Solve each step from its no-load voltages, by the rules of `sweep`. Returns which did.

    `circuit.impedance` has the shunts alone. At `dependent` buses, load follows the voltage.
    """
    steps = voltage.shape[2]
    power = np.empty((2, len(dependent), steps))
    for bus in tree.order:
        parent, ratio = tree.parent[bus], circuit.ratio[bus]
        for part in range(2):
            for step in range(steps):
                drawn, given = planes[POWER + part, bus, step], planes[GENERATION + part, bus, step]
                power[part, bus, step] = drawn - given
        for step in range(steps):
            voltage[1, bus, step] = 0.0
        if parent < 0:
            for step in range(steps):
                voltage[0, bus, step] = planes[HELD, bus, step]
        else:
            for step in range(steps):
                voltage[0, bus, step] = ratio * voltage[0, parent, step]
    change, last_change = np.empty(steps), np.empty(steps)
    solved = np.empty(steps, np.bool_)
    for step in range(steps):
        last_change[step] = math.inf
    for _ in range(MOST_SWEEPS):
        _backward(circuit, tree, dependent, planes, power, voltage, current)
        _forward(circuit, tree, voltage, current, change)
        waiting = 0
        for step in range(steps):
            solved[step] = change[step] < TOLERANCE_SQUARED and last_change[step] >= 0
            if not solved[step]:
                # A step that has once failed to shrink is given up, and marked so.
                last_change[step] = change[step] if change[step] < last_change[step] else -1.0
                waiting += last_change[step] >= 0
        if waiting == 0:
            break
    return solved


@kernel("inner")
def _backward(
    circuit: Circuit,
    tree: Tree,
    dependent: Bools,
    planes: Floats,
    power: Floats,
    voltage: Floats,
    current: Floats,
) -> None:
    steps = voltage.shape[2]
    for bus in range(len(dependent)):
        g, b = circuit.impedance[bus].real, circuit.impedance[bus].imag
        for step in range(steps):
            e, f = voltage[0, bus, step], voltage[1, bus, step]
            inverse = 1 / (e * e + f * f)
            p, q = power[0, bus, step] * inverse + g, power[1, bus, step] * inverse + b
            current[0, bus, step], current[1, bus, step] = p * e + q * f, p * f - q * e
        if dependent[bus] and circuit.exponent != CONSTANT_CURRENT:  # it has no other part
            for step in range(steps):
                e, f = voltage[0, bus, step], voltage[1, bus, step]
                load = complex(planes[CURRENT, bus, step], planes[CURRENT + 1, bus, step])
                y = by_exponent(load, circuit.exponent, e * e + f * f) * (1 / (e * e + f * f))
                current[0, bus, step] += y.real * e + y.imag * f
                current[1, bus, step] += y.real * f - y.imag * e
        elif dependent[bus]:
            for step in range(steps):
                e, f = voltage[0, bus, step], voltage[1, bus, step]
                inverse = 1 / math.sqrt(e * e + f * f)
                p = planes[CURRENT, bus, step] * inverse + planes[IMPEDANCE, bus, step]
                q = planes[CURRENT + 1, bus, step] * inverse + planes[IMPEDANCE + 1, bus, step]
                current[0, bus, step] += p * e + q * f
                current[1, bus, step] += p * f - q * e
    for position in range(len(tree.order) - 1, -1, -1):
        bus = tree.order[position]
        parent, ratio = tree.parent[bus], circuit.ratio[bus]
        if parent >= 0:
            for part in range(2):
                for step in range(steps):
                    current[part, parent, step] += ratio * current[part, bus, step]


@kernel("inner")
def _forward(
    circuit: Circuit, tree: Tree, voltage: Floats, current: Floats, change: Floats
) -> None:
    """`change` becomes each step's greatest squared change of a voltage, or NaN."""
    for step in range(len(change)):
        change[step] = 0.0
    for bus in tree.order:
        parent, ratio = tree.parent[bus], circuit.ratio[bus]
        r, x = circuit.z[bus].real, circuit.z[bus].imag
        if parent >= 0:
            for step in range(len(change)):
                a, b, most = current[0, bus, step], current[1, bus, step], change[step]
                e = ratio * voltage[0, parent, step] - (r * a - x * b)
                f = ratio * voltage[1, parent, step] - (r * b + x * a)
                de, df = e - voltage[0, bus, step], f - voltage[1, bus, step]
                moved = de * de + df * df
                voltage[0, bus, step], voltage[1, bus, step] = e, f
                change[step] = moved if (moved > most) | (moved != moved) else most


@kernel
def block_flows(
    grid: Grid, closed: Bools, carriers: Carriers, voltage: Floats, current: Floats, flows: Floats
) -> None:
    """Fill the planes of `flows`, by branch and step."""
    for branch in range(len(closed)):
        start, end, row = grid.from_bus[branch], grid.to_bus[branch], carriers.row[branch]
        factor, turn, z = carriers.factor[branch], carriers.turn[branch], grid.z[branch]
        through = 1 / grid.ratio[branch]
        y_from, y_to = grid.y_open_from[branch], grid.y_open_to[branch]
        if closed[branch]:
            y_from, y_to = grid.y_from[branch] * (through * through), grid.y_to[branch]
        share = grid.imax_from_ratio[branch] ** 2
        by_to = 1 / grid.imax[branch] ** 2
        by_from = by_to / share
        for step in range(voltage.shape[2]):
            v_from = complex(voltage[0, start, step], voltage[1, start, step]) * turn
            v_to = complex(voltage[0, end, step], voltage[1, end, step])
            a, b = factor * current[0, row, step], factor * current[1, row, step]
            i_from = complex(through * a, through * b) + y_from * v_from
            i_to = y_to * v_to - complex(a, b)
            s_from, s_to = v_from * i_from.conjugate(), v_to * i_to.conjugate()
            series = a * a + b * b
            u_from = v_from.real * v_from.real + v_from.imag * v_from.imag
            u_to = v_to.real * v_to.real + v_to.imag * v_to.imag
            l_from = i_from.real * i_from.real + i_from.imag * i_from.imag
            l_to = i_to.real * i_to.real + i_to.imag * i_to.imag
            lost = z.real * series + y_from.real * u_from + y_to.real * u_to
            absorbed = z.imag * series - y_from.imag * u_from - y_to.imag * u_to
            at_from = l_from > share * l_to
            fuller = l_from if at_from else l_to
            loading = l_from * by_from if at_from else l_to * by_to
            flows[S_FROM, branch, step], flows[S_FROM + 1, branch, step] = s_from.real, s_from.imag
            flows[S_TO, branch, step], flows[S_TO + 1, branch, step] = s_to.real, s_to.imag
            flows[LOSS, branch, step], flows[LOSS + 1, branch, step] = lost, absorbed
            flows[CURRENT_SQUARED, branch, step] = fuller
            flows[LOADING_SQUARED, branch, step] = loading


@kernel
def block_figures(
    grid: Grid, live: Bools, voltage: Floats, current: Floats, flows: Floats, figures: Floats
) -> None:
    """Fill the rows of `figures`. An excess is that of `limit_excess`, before its tolerance."""
    steps = voltage.shape[2]
    magnitude = np.empty(steps)
    for row in range(FIGURES):
        for step in range(steps):
            figures[row, step] = 0.0
    for step in range(steps):
        figures[LOWEST, step], figures[FULLEST, step] = -math.inf, -1.0
    for bus in range(len(live)):
        if not live[bus]:
            continue
        vmin, vmax = grid.vmin[bus], grid.vmax[bus]
        for step in range(steps):
            e, f = voltage[0, bus, step], voltage[1, bus, step]
            magnitude[step] = v = math.sqrt(e * e + f * f)
            figures[EXCESS + VMIN, step] = max(figures[EXCESS + VMIN, step], vmin - v)
            figures[EXCESS + VMAX, step] = max(figures[EXCESS + VMAX, step], v - vmax)
        if grid.source[bus] or not grid.inner_point[bus]:
            _keep_greatest(figures[LOWEST], figures[LOWEST + 1], magnitude, -1.0, bus)
            _keep_greatest(figures[HIGHEST], figures[HIGHEST + 1], magnitude, 1.0, bus)
        if grid.source[bus]:
            for step in range(steps):
                a, b = current[0, bus, step], current[1, bus, step]
                used = magnitude[step] * math.sqrt(a * a + b * b) / grid.capacity[bus]
                figures[EXCESS + CAPACITY, step] = max(figures[EXCESS + CAPACITY, step], used - 1)
    for branch in range(flows.shape[1]):
        for step in range(steps):
            figures[STEP_LOSS, step] += flows[LOSS, branch, step]
        if grid.imax[branch] < math.inf:
            loading = flows[LOADING_SQUARED, branch]
            _keep_greatest(figures[FULLEST], figures[FULLEST + 1], loading, 1.0, branch)
    for step in range(steps):
        figures[STEP_LOSS, step] *= grid.base_kva
        figures[LOWEST, step] = -figures[LOWEST, step]
        if figures[FULLEST, step] < 0:
            figures[FULLEST, step] = math.nan
        else:
            figures[FULLEST, step] = math.sqrt(figures[FULLEST, step])
            figures[EXCESS + RATING, step] = max(0.0, figures[FULLEST, step] - 1)


@kernel("inner")
def _keep_greatest(best: Floats, place: Floats, values: Floats, sign: float, at: int) -> None:
    here = float(at)
    for step in range(len(best)):
        new, old, where = sign * values[step], best[step], place[step]
        better = new > old
        best[step], place[step] = (new if better else old), (here if better else where)
