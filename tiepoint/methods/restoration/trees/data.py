"""What the tree search knows of an outage, and of one of its nodes."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from tiepoint.formulations.tightening.ceilings import series_ceiling
from tiepoint.formulations.tightening.ranges import draw_range, voltage_window
from tiepoint.graph.arcs import Arcs, by_arc
from tiepoint.graph.blocks import find_blocks
from tiepoint.graph.components import Components
from tiepoint.graph.outage import Outage
from tiepoint.model.arrays import Bools, Complexes, Floats, Ints
from tiepoint.model.conditions import CONSTANT_CURRENT
from tiepoint.model.grid import Grid, nominal_load, terminals
from tiepoint.model.tolerances import LIMIT_SLACK


class Rules(NamedTuple):
    """What holds at every node."""

    kept: Bools  # by bus
    weight: Floats
    stake: Floats  # the size of a bus's load, and of all that only it can feed
    usable: Bools  # by branch
    present: Bools
    locked: Bools  # closed, and no switch can open it
    preferred: Bools  # closed in the plan near which the search begins


class Loads(NamedTuple):
    """The loads and limits of one period."""

    # By bus. `impedance` has its branches open; `low` and `high` hold in any plan.
    power: Complexes
    current: Complexes
    impedance: Complexes
    low: Complexes
    high: Complexes
    v_low: Floats
    v_high: Floats
    capacity: Floats
    # By arc.
    by_closing: Complexes  # how much more its shunt at the tail draws when it is closed
    most_i: Floats  # the squared current at the tail
    most_l: Floats  # and in the series impedance


class PartialTree(NamedTuple):
    """The buses whose parent arc is settled, should they have supply, and the components beyond."""

    size: Ints  # its one slot counts the buses
    order: Ints  # a source, then its subtree depth first
    # By bus.
    place: Ints  # in `order`; -1 for a bus that is not on the tree
    end: Ints  # the place after its subtree
    parent: Ints
    parent_arc: Ints
    needed: Bools  # has supply in every plan that is looked for
    components: Components


def rules_of(outage: Outage, grid: Grid) -> Rules:
    """With the stakes of one period."""
    problem = outage.problem
    size = abs(nominal_load(grid) - grid.generation).astype(np.float64)
    size += 0.01 * (float(size.mean()) or 1.0)  # an empty bus takes room on a run too
    stake = find_blocks(grid, problem.usable).behind_bus(size)
    locked, present = problem.present & ~problem.switchable, problem.present
    return Rules(outage.kept, outage.weight, stake, problem.usable, present, locked, present)


def loads_of(grid: Grid, arcs: Arcs, usable: Bools) -> Loads:
    """The cuts know ZIP loads, and no exponential ones."""
    assert grid.exponent == CONSTANT_CURRENT
    v_low, v_high = voltage_window(grid, LIMIT_SLACK)
    impedance = grid.load_impedance + grid.shunt
    np.add.at(impedance, arcs.tail, arcs.shunt_open)
    low, high = (p + 1j * q for p, q in draw_range(grid, usable, v_low, v_high)[:2])
    most_l = series_ceiling(grid, np.sqrt(v_high), math.inf) ** 2
    return Loads(
        grid.load_power - grid.generation,
        grid.load_current,
        impedance,
        low,
        high,
        v_low,
        v_high,
        capacity=grid.capacity * (1 + LIMIT_SLACK),
        by_closing=arcs.shunt_closed - arcs.shunt_open,
        most_i=(by_arc(*terminals(grid).imax) * (1 + LIMIT_SLACK)) ** 2,
        most_l=by_arc(most_l, most_l / grid.ratio**2),
    )
