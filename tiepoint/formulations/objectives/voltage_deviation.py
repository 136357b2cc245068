"""The least sum of |V - 1| over the buses, alone or as a weighted addition to the loss."""

from __future__ import annotations

import math
from dataclasses import replace
from functools import partial

from tiepoint.formulations.components import Expr
from tiepoint.formulations.flow_model import FlowModel
from tiepoint.formulations.objectives import loss
from tiepoint.formulations.relaxation import Relaxation
from tiepoint.model.gauges import gauge_points
from tiepoint.model.objective import Objective
from tiepoint.validation.flows import SolvedFlow
from tiepoint.validation.indices import voltage_deviation_pu


def value(flow: SolvedFlow) -> float:
    """In pu."""
    return voltage_deviation_pu(
        flow.state._replace(voltage=flow.state.voltage[~gauge_points(flow.grid)])
    )


def term(model: Relaxation) -> Expr:
    """In pu."""
    counts = ~gauge_points(model.problem.grid)
    return model.mean(lambda flow: sum(_deviation(flow, bus) for bus in flow.v if counts[bus]))


def _deviation(flow: FlowModel, bus: int) -> Expr:
    """|V - 1|. Below 1 pu it is convex in v and exact; above, a chord bounds it."""
    if flow.grid.source[bus]:
        return abs(float(flow.grid.source_voltage[bus]) - 1)
    label, (v_low, v_high) = flow.graph.buses[bus], flow.v_range(bus)
    low, high = math.sqrt(v_low), math.sqrt(max(v_low, v_high))
    deviation = flow.add.variable("deviation", label, 0, max(1.0, high))
    if low < 1:
        flow.at_most_root("deviation_below_one", bus, 1 - deviation, low, min(high, 1.0))
    if high > 1:
        start = max(low, 1.0)
        chord = start - 1 + (flow.v[bus] - start**2) / (start + high)
        flow.add.require("deviation_above_one", label, deviation >= chord)
    return deviation


def weighted_loss(weight: float) -> Objective:
    """The loss, plus `weight` kW for each pu of deviation."""
    both = partial(_weighted_value, weight), partial(_weighted_term, weight)
    return replace(loss.OBJECTIVE, deviation_weight=weight, value=both[0], term=both[1])


def _weighted_value(weight: float, flow: SolvedFlow) -> float:
    return loss.value(flow) + weight * value(flow)


def _weighted_term(weight: float, model: Relaxation) -> Expr:
    return loss.term(model) + weight * term(model)


OBJECTIVE = Objective(
    name="voltage-deviation", unit="pu", value=value, term=term, best_possible=lambda grid: 0.0
)
