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
from tiepoint.graph.arcs import Arcs, arcs_of
from tiepoint.graph.states import OperationLimit, States, allowed_states, operation_limit
from tiepoint.methods.dg.draws import is_inductive, least_draws
from tiepoint.methods.dg.screen import longest_path
from tiepoint.methods.dg.variables import size_variables
from tiepoint.model.arrays import Bools, Complexes, Floats, Ints
from tiepoint.model.problem import Problem
from tiepoint.model.tolerances import LIMIT_SLACK, TINY_V

P, Q = range(2)  # the parts of a power
_LEAST_RESISTANCE = 1e-7  # of the mean


class Sizes(NamedTuple):
    """As `SizeVariables`, over the periods that have a duration."""

    duration: Floats  # by period, its share of the time
    unit: Ints
    injected: Floats  # by period, part and variable
    moved: Bools  # by period and part: whether any size changes it
    may_inject: Bools
    low: Floats  # by variable and bus
    high: Floats
    rows: Floats
    limits: Floats
    cost: Floats


class MeshProblem(NamedTuple):
    """Periods of no duration lose nothing. Their limits are left to the exact load flow."""

    arcs: Arcs
    resistance: Floats  # by branch: r, raised a little where it is zero
    operations: OperationLimit
    power: Complexes  # the loads, by period and bus
    current: Complexes
    impedance: Complexes
    exponent: complex
    sizes: Sizes
    most_loss: float  # of any plan that is sought, with the cost of its sizes
    level: float  # see `_level_voltage`


class MeshNode(NamedTuple):
    """What holds for each plan of a node that is within the limits and under the threshold."""

    state: States
    v_low: Floats  # by period and bus
    v_high: Floats
    l_low: Floats  # by period and branch
    l_high: Floats


def mesh_problem(problem: Problem, loss_kw: float) -> tuple[MeshProblem, MeshNode]:
    """For plans that lose at most `loss_kw`; and the node that has them all."""
    grid, arcs, sizes = problem.grid, arcs_of(problem.grid), _sizes(problem, loss_kw)
    periods = [problem.grids[at] for at in np.flatnonzero(problem.weights > 0).tolist()]
    root, r = _root(problem, sizes, loss_kw), grid.z.real
    resistance = np.maximum(r, _LEAST_RESISTANCE * (r.mean() or 1e-6))
    conductance = np.maximum(arcs.shunt_closed.real, arcs.shunt_open.real)
    most = sizes.duration @ (root.l_high @ r + root.v_high[:, arcs.tail] @ conductance)
    loss = min(float(most + sizes.cost @ sizes.high.max(axis=1)), loss_kw / grid.base_kva)
    return MeshProblem(
        arcs,
        resistance,
        operation_limit(problem),
        np.array([period.load_power - period.generation for period in periods]),
        np.array([period.load_current for period in periods]),
        np.array([period.load_impedance + period.shunt for period in periods]),
        grid.exponent,
        sizes,
        loss,
        _level_voltage(problem, resistance, root, loss),
    ), root


def _sizes(problem: Problem, loss_kw: float) -> Sizes:
    variables, lasts = size_variables(problem), problem.weights > 0
    injected = np.ascontiguousarray(parts(variables.injected[lasts]).swapaxes(0, 1))
    ceiling = rules_of(problem).size_ceilings(problem, loss_kw)[variables.kind]
    return Sizes(
        problem.weights[lasts].astype(np.float64),
        variables.unit,
        injected,
        np.asarray(injected.any(axis=2)),
        np.maximum(injected * variables.least, injected * variables.most).max(axis=2) > 0,
        variables.least[:, np.newaxis] * ceiling,
        variables.most[:, np.newaxis] * ceiling,
        variables.rows,
        variables.limits,
        variables.cost,
    )


def _root(problem: Problem, sizes: Sizes, loss_kw: float) -> MeshNode:
    """What the locks, the limits and Kirchhoff's and Ohm's laws say of every plan."""
    grid, lasts = problem.grid, problem.weights > 0
    v_low, v_high = voltage_window(grid, LIMIT_SLACK)
    v_low = v_low.clip(TINY_V)
    largest = np.maximum(-sizes.low, sizes.high).max(axis=1)
    drawn = drawn_ceilings(problem)[lasts] + abs(sizes.injected).sum(axis=1) @ largest
    taps = np.prod(np.maximum(grid.ratio, 1 / grid.ratio))
    by_kirchhoff = drawn * taps / np.sqrt(v_low.min())
    current = np.minimum(current_ceilings(problem, loss_kw)[lasts], by_kirchhoff[:, np.newaxis])
    return MeshNode(
        allowed_states(problem),
        np.tile(v_low, (len(current), 1)),
        np.tile(v_high, (len(current), 1)),
        np.zeros_like(current),
        np.where(problem.usable, current**2, 0.0),
    )


def _level_voltage(problem: Problem, r: Floats, root: MeshNode, loss: float) -> float:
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
    v_high, heads = root.v_high[0], usable & grid.source[grid.from_bus]
    start = np.max(
        (v_high[grid.from_bus] / grid.ratio**2)[heads], initial=v_high[grid.source].max()
    )
    added_r = r - grid.z.real
    by_added_r = 2 * added_r @ np.sqrt(root.l_high[0] * v_high[grid.to_bus])
    loss += added_r @ root.l_high[0]
    rise = loss * r - 2 * q.clip(max=0).sum() * grid.z.imag
    by_path = longest_path(grid, usable, np.where(usable, rise, 0.0), q.clip(0))
    return float(start + by_path + by_added_r + loss * r[usable].max())
