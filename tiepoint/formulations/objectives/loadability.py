"""The greatest critical load factor: the model has a second load flow at a variable factor.

It shares the plan with the first, and has none of its limits: they hold at the stated load, not
at the nose. The factor multiplies constant-power loads linearly. For the other loads its product
with the voltage is relaxed by McCormick's inequalities.
"""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from tiepoint.formulations.build import add_power_flow
from tiepoint.formulations.components import Expr
from tiepoint.formulations.flow_model import FlowModel
from tiepoint.formulations.objectives.margin import (
    UNLIMITED,
    margin_objective,
    value_to_beat,
    with_overflow,
)
from tiepoint.formulations.relaxation import Relaxation
from tiepoint.formulations.tightening.ranges import Injection, derive_ranges
from tiepoint.model.conditions import Period
from tiepoint.model.grid import Grid
from tiepoint.validation.continuation import HIGHEST_PU, LOST, LOWEST_PU, NO_NOSE
from tiepoint.validation.flows import SolvedFlow
from tiepoint.validation.load_curve import end_of_curve

_HEADROOM = 1.5  # times the best known value
_WITHOUT_A_PLAN = 50.0
_LOSS_UNIT = 1e-2  # losses at the nose are of the order of the load


def value(flow: SolvedFlow) -> float:
    """The load factor at the nose. Where the curve is lost before it ends, that is not known."""
    factor, ending = end_of_curve(flow)
    return math.nan if ending == LOST else factor


def remark(flows: Iterable[SolvedFlow]) -> str | None:
    """Where the curve of the worst period ends without having turned."""
    if min(map(end_of_curve, flows))[1] != NO_NOSE:
        return None
    return "This plan has no nose: at its value, a voltage leaves the range 0.1 to 3 pu."


def term(model: Relaxation) -> Expr:
    """An upper bound on the load factor up to which every period has a load flow."""
    known = value_to_beat(model)
    low, high = max(1.0, known), min(UNLIMITED, _HEADROOM * known or _WITHOUT_A_PLAN)
    growth = model.plan.variable("load_growth", None, 0, high / low - 1)
    for period, flow in zip(model.problem.all_periods, model.flows, strict=True):
        _add_stressed(model, period, flow, growth, low)
    return with_overflow(model, low + low * growth, low, high)


def _add_stressed(
    model: Relaxation, period: Period, nominal: FlowModel, growth: Expr, low: float
) -> None:
    """The loads at the factor `low` are fixed; a further share `growth` is drawn at each bus."""
    add, graph, span = nominal.add.part("at_the_nose"), model.graph, growth.ub
    grid = _without_limits(_on_larger_base(nominal.grid, low))
    decided, reach = model.injected(period)
    ranges = derive_ranges(graph, grid, reach.scaled(1 / low).plus(_growth_range(grid, span)))
    flow = FlowModel(add, graph, model.y, grid, ranges, _LOSS_UNIT, cones=nominal.cones)
    flow.half_cones.direction *= 2  # the first tangents follow this, and v is far below 1
    injected, products = {}, []
    for bus in np.flatnonzero(~grid.source).tolist():
        terms = [(complex(grid.load_power[bus]), growth)]
        for exponent, load in ((1, grid.load_current[bus]), (2, grid.load_impedance[bus])):
            if load:
                most = span * float(grid.vmax[bus]) ** exponent
                product = add.variable("growth_by_voltage", (graph.buses[bus], exponent), 0, most)
                terms.append((complex(load), product))
                products.append((product, bus, exponent))
        p, q = decided.get(bus, (0, 0))
        injected[bus] = (
            p / low - sum(load.real * factor for load, factor in terms),
            q / low - sum(load.imag * factor for load, factor in terms),
        )
    add_power_flow(flow, injected)
    for product in products:
        _relax_product(flow, growth, *product)
    model.further_flows.append(flow)


def _on_larger_base(grid: Grid, factor: float) -> Grid:
    """Loads and base power both multiplied, so that flows stay near 1 pu for the solver."""
    divided = ("generation", "shunt", "y_from", "y_to", "y_open_from", "y_open_to")
    changes = {name: getattr(grid, name) / factor for name in divided}
    return grid._replace(base_kva=grid.base_kva * factor, z=grid.z * factor, **changes)


def _without_limits(grid: Grid) -> Grid:
    return grid._replace(
        vmin=np.minimum(grid.vmin, LOWEST_PU),
        vmax=np.maximum(grid.vmax, HIGHEST_PU),
        imax=np.full_like(grid.imax, math.inf),
        capacity=np.full_like(grid.capacity, math.inf),
    )


def _growth_range(grid: Grid, span: float) -> Injection:
    """What up to `span` more times the load injects."""
    parts = grid.load_power, grid.load_current * grid.vmax, grid.load_impedance * grid.vmax**2
    injected = -span * np.array(parts) * ~grid.source
    low = (injected.real.clip(max=0) + 1j * injected.imag.clip(max=0)).sum(axis=0)
    high = injected.sum(axis=0) - low
    return Injection(low, high, complex(low.sum()), complex(high.sum()))


def _relax_product(flow: FlowModel, growth: Expr, product: Expr, bus: int, exponent: int) -> None:
    """`product` is `growth` times the bus's voltage magnitude to the power `exponent`."""
    v_low, v_high = flow.v_range(bus)
    low, high = (v ** (exponent / 2) for v in (v_low, max(v_low, v_high)))
    rest = growth.ub * (flow.v[bus] if exponent == 2 else flow.magnitude(bus)) - product
    for side, (part, factor) in enumerate(((product, growth), (rest, growth.ub - growth))):
        flow.add.require("mccormick_low", (*product.index(), side), low * factor <= part)
        flow.add.require("mccormick_high", (*product.index(), side), part <= high * factor)


OBJECTIVE = replace(margin_objective("loadability", "", value, term), remark=remark)
