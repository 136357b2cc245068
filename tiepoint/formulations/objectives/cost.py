"""The cost of the Pyomo model for each objective other than plain loss.

At the exact load flow of any plan that costs no more than the recipe's ceiling, the new
variables can take values at which the expression is at most the plan's cost. Nothing here
assumes a sign of any load, so all of it holds with new DG.
"""

from __future__ import annotations

import math
from collections import defaultdict
from itertools import pairwise

import numpy as np

from tiepoint.formulations.arcs import Arc
from tiepoint.formulations.bus_cuts import Magnitudes
from tiepoint.formulations.cuts import Expr
from tiepoint.formulations.objectives.margin import value_to_beat
from tiepoint.formulations.objectives.sectors import add_line_loadability
from tiepoint.formulations.objectives.stressed import add_critical_loading
from tiepoint.formulations.physics import Physics
from tiepoint.formulations.relaxation import Relaxation

_SEGMENT = 0.005  # a chord this long overstates a square by 6e-6
_MOST_SEGMENTS = 40


def build_cost(model: Relaxation) -> Expr:
    """Add what the objective needs to a bus-level model, and return the expression to minimise."""
    objective = model.layout.problem.objective
    if objective.name == "loss":
        return model.loss_kw + objective.deviation_weight * _mean_deviation(model)
    if objective.name == "voltage-deviation":
        return _mean_deviation(model)
    margins = {
        "stability": _add_stability,
        "line-loadability": add_line_loadability,
        "loadability": add_critical_loading,
    }
    return -margins[objective.name](model)


def _mean_deviation(model: Relaxation) -> Expr:
    mean: Expr = 0
    for number, period in enumerate(model.periods):
        below_one = Magnitudes()
        deviation = sum(_deviation(period, bus, below_one) for bus in period.v)
        mean += float(model.layout.problem.weights[number]) * deviation
        if below_one.buses:
            model.families.append((number, below_one))
    return mean


def _deviation(period: Physics, bus: int, below_one: Magnitudes) -> Expr:
    """|V - 1|. Below 1 pu it is convex in v and exact; above, a chord bounds it."""
    if period.grid.source[bus]:
        return abs(float(period.grid.source_voltage[bus]) - 1)
    low = math.sqrt(period.bounds.v_low[bus])
    high = math.sqrt(max(low**2, period.bounds.v_high[bus]))
    deviation = period.variable(f"deviation_{bus}", 0, max(1.0, high))
    if low < 1:
        below_one.buses.append(bus)
        below_one.starts.append((low, min(high, 1.0)))
        below_one.quantities += [1 - deviation, period.v[bus], 1]
    if high > 1:
        start = max(low, 1.0)
        chord = start - 1 + (period.v[bus] - start**2) / (start + high)
        period.require(f"above_one_{bus}", deviation - chord, low=0)
    return deviation


def _add_stability(model: Relaxation) -> Expr:
    """The index of a bus is the square of v - |z|² l, which is linear."""
    lowest, highest = math.sqrt(value_to_beat(model)), math.inf
    root = model.section.variable("stability_root", lowest)
    for period in model.periods:
        feeding: dict[int, list[Arc]] = defaultdict(list)
        for arc in period.arcs.arcs:
            feeding[arc.far].append(arc)
        for bus, arcs in feeding.items():
            negated = max(_most_negated_root(period, arc) for arc in arcs)
            highest = min(highest, max(float(period.bounds.v_high[bus]), negated))
            # A negative root has a positive square, so the row needs that to be of no use.
            if negated <= lowest:
                own_root = period.v[bus] - sum(abs(arc.z) ** 2 * arc.current for arc in arcs)
                period.require(f"stability_{bus}", own_root - root, low=0)
    return _square_from_above(model, root, lowest, max(lowest, highest))


def _most_negated_root(period: Physics, arc: Arc) -> float:
    """An upper bound on |z|² l - v, which also equals u - 2 v - 2 (r P + x Q)."""
    grid, bounds = period.grid, period.bounds
    tap = float(max(grid.ratio[arc.branch], 1 / grid.ratio[arc.branch])) ** 2
    by_current = abs(grid.z[arc.branch]) ** 2 * tap * bounds.l_high[arc.branch] if arc.z else 0.0
    flows = np.array([bounds.flow_low[:, arc.state], bounds.flow_high[:, arc.state]])
    drop = 2 * (flows * [arc.z.real, arc.z.imag]).min(axis=0).sum()
    by_voltage = tap * bounds.v_high[arc.near] - bounds.v_low[arc.far] - drop
    return float(np.fmin(by_current, by_voltage) - bounds.v_low[arc.far])


def _square_from_above(model: Relaxation, root: Expr, low: float, high: float) -> Expr:
    """At least root², by the chord of the one segment that a binary chooses."""
    section = model.section
    count = min(_MOST_SEGMENTS, 1 + int((high - low) / _SEGMENT))
    chosen, parts, chords = [], [], []
    for number, (start, end) in enumerate(pairwise(np.linspace(low, high, count + 1).tolist())):
        chosen.append(section.binary(f"segment_{number}"))
        parts.append(section.variable(f"root_{number}", 0, end))
        section.require(f"segment_{number}", parts[-1] - end * chosen[-1], high=0)
        chords.append((start + end) * parts[-1] - start * end * chosen[-1])
    section.require("one_segment", sum(chosen), 1, 1)
    section.require("root_in_segment", root - sum(parts), 0, 0)
    return sum(chords)
