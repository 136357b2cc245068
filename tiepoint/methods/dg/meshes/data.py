"""What the search over meshes knows of a problem, and of one of its nodes.

Each branch keeps its own orientation, whichever way it feeds. Its flow f is the power that leaves
its series impedance at the to bus, and its loss z l is drawn at the from bus. Then, in any plan:

    flows into a bus - flows out = its draw - new DG        l = |f|² / v_to, and 0 if it is open
    v_to = gain v_from - 2 Re(conj(z) f) - |z|² l, if it is closed
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from tiepoint.formulations.decisions.dg import rules_of
from tiepoint.formulations.tightening.ceilings import current_ceilings, drawn_ceilings
from tiepoint.formulations.tightening.ranges import parts, voltage_window
from tiepoint.methods.dg.draws import is_inductive, least_draws
from tiepoint.methods.dg.screen import longest_path
from tiepoint.methods.dg.variables import size_variables
from tiepoint.model.arrays import Bools, Complexes, Floats, Ints
from tiepoint.model.grid import terminals
from tiepoint.model.problem import Problem
from tiepoint.model.tolerances import LIMIT_SLACK

FREE, CLOSED, OPEN = range(3)  # the states of a branch
_LEAST_RESISTANCE = 1e-7  # of the mean
_LEAST_V = 1e-12


class Wiring(NamedTuple):
    """The branches. Arrays with two rows have the from ends first."""

    source: Bools
    ends: Ints
    start: Ints  # the branches at bus b are `adjacent[start[b]:start[b + 1]]`
    adjacent: Ints
    z: Complexes
    gain: Floats
    resistance: Floats  # r, raised a little where it is zero
    shunt_closed: Complexes  # drawn for each unit of v
    shunt_open: Complexes
    present: Bools
    most_opened: int
    most_closed: int


class Loads(NamedTuple):
    """By period that has a duration, and by bus."""

    weight: Floats
    power: Complexes
    current: Complexes
    impedance: Complexes
    exponent: complex


class Sizes(NamedTuple):
    """As `SizeVariables`."""

    unit: Ints
    injected: Floats  # by period that has a duration, P or Q, and variable
    least: Floats
    most: Floats
    rows: Floats
    limits: Floats
    cost: Floats
    ceiling: Floats  # by variable and bus, the greatest size of its unit


class Node(NamedTuple):
    """What holds for each plan of a node that is within the limits and under the threshold."""

    state: Ints
    v_low: Floats  # by period and bus
    v_high: Floats
    l_low: Floats  # by period and branch
    l_high: Floats


def wiring_of(problem: Problem) -> Wiring:
    """The same for every node."""
    grid, ends = problem.grid, terminals(problem.grid)
    r = grid.z.real
    return Wiring(
        grid.source,
        ends.bus,
        grid.adjacent_start,
        grid.adjacent,
        grid.z,
        grid.ratio**-2,
        np.maximum(r, _LEAST_RESISTANCE * (r.mean() or 1e-6)),
        ends.y_closed.conj(),
        ends.y_open.conj(),
        problem.present,
        *problem.most_opened_and_closed,
    )


def loads_of(problem: Problem) -> Loads:
    """Periods of no duration lose nothing. Their limits are left to the exact load flow."""
    lasts = problem.weights > 0
    grids = [grid for grid, counted in zip(problem.grids, lasts, strict=True) if counted]
    return Loads(
        problem.weights[lasts].astype(np.float64),
        np.array([grid.load_power - grid.generation for grid in grids]),
        np.array([grid.load_current for grid in grids]),
        np.array([grid.load_impedance + grid.shunt for grid in grids]),
        problem.grid.exponent,
    )


def sizes_of(problem: Problem, loss_kw: float) -> Sizes:
    """For plans that lose at most `loss_kw`."""
    unit, kind, _, injected, least, most, rows, limits, cost = size_variables(problem)
    by_part = np.ascontiguousarray(parts(injected[problem.weights > 0]).swapaxes(0, 1))
    ceiling = rules_of(problem).size_ceilings(problem, loss_kw)[kind]
    return Sizes(unit, by_part, least, most, rows, limits, cost, ceiling)


def root_node(problem: Problem, sizes: Sizes, loss_kw: float) -> Node:
    """What the locks, the limits and Kirchhoff's and Ohm's laws say of every plan."""
    grid, lasts = problem.grid, problem.weights > 0
    v_low, v_high = voltage_window(grid, LIMIT_SLACK)
    v_low = v_low.clip(_LEAST_V)
    largest = np.maximum(-sizes.least, sizes.most) * sizes.ceiling.max(axis=1)
    drawn = drawn_ceilings(problem)[lasts] + abs(sizes.injected).sum(axis=1) @ largest
    taps = np.prod(np.maximum(grid.ratio, 1 / grid.ratio))
    by_kirchhoff = drawn * taps / np.sqrt(v_low.min())
    current = np.minimum(current_ceilings(problem, loss_kw)[lasts], by_kirchhoff[:, np.newaxis])
    return Node(
        np.where(problem.switchable, FREE, np.where(problem.present, CLOSED, OPEN)),
        np.tile(v_low, (len(current), 1)),
        np.tile(v_high, (len(current), 1)),
        np.zeros_like(current),
        np.where(problem.usable, current**2, 0.0),
    )


def level_voltage(problem: Problem, wiring: Wiring, root: Node, loss: float) -> float:
    """A v for which a plan that loses at most `loss` has other sizes of energy `loss` v or less.

    Where only new units inject P, the sizes of least energy raise no voltage, and other sizes pay
    for any rise. docs/methods/dg.md has the proof. Infinite where one of its conditions fails.
    """
    grid, rules, usable = problem.grid, rules_of(problem), problem.usable
    p, q = least_draws(problem)[problem.weights > 0][0]
    only_p = all(kind.kvar_per_size == (0, 0) for kind in rules.kinds)
    only_p = only_p and rules.total_min_kw == 0 and len(root.v_high) == 1
    taps_at_sources = np.all(grid.source[grid.from_bus[usable & (grid.ratio != 1)]])
    if not (only_p and taps_at_sources and is_inductive(problem) and np.all(p >= 0)):
        return math.inf
    v_high, r = root.v_high[0], wiring.resistance
    heads = usable & grid.source[grid.from_bus]
    start = np.max((wiring.gain * v_high[grid.from_bus])[heads], initial=v_high[grid.source].max())
    added_r = r - grid.z.real
    by_added_r = 2 * added_r @ np.sqrt(root.l_high[0] * v_high[grid.to_bus])
    loss += added_r @ root.l_high[0]
    rise = loss * r - 2 * q.clip(max=0).sum() * grid.z.imag
    by_path = longest_path(grid, usable, np.where(usable, rise, 0.0), q.clip(0))
    return float(start + by_path + by_added_r + loss * r[usable].max())


def most_loss(wiring: Wiring, loads: Loads, sizes: Sizes, root: Node) -> float:
    """What no plan of the root can lose more than, with the cost of its sizes."""
    conductance = np.maximum(wiring.shunt_closed.real, wiring.shunt_open.real)
    by_period = root.l_high @ wiring.z.real + (root.v_high[:, wiring.ends] * conductance).sum(
        (1, 2)
    )
    return float(loads.weight @ by_period + sizes.cost @ sizes.ceiling.max(axis=1))
