"""The equations of `distflow.py`, applied to each bus and each single branch of one period."""

from __future__ import annotations

import math

import numpy as np

from tiepoint.formulations import distflow
from tiepoint.formulations.components import Expr, Index, Power
from tiepoint.formulations.distflow import Arc
from tiepoint.formulations.flow_model import FlowModel
from tiepoint.formulations.tightening.tangents import STEEPEST
from tiepoint.model.arrays import Floats
from tiepoint.model.grid import Grid, seen_from_fed_bus
from tiepoint.model.source_limits import OUTWARD, SOURCE_LIMITS
from tiepoint.model.tolerances import LIMIT_TOLERANCE


def add_bus(flow: FlowModel, bus: int, injected: Power) -> None:
    """A junction's voltage within its limits, its load, and what decisions inject there."""
    grid, label, (low, high) = flow.grid, flow.graph.buses[bus], flow.v_range(bus)
    v = flow.v[bus] = (
        high if grid.source[bus] else flow.add.variable("v", label, low, max(low, high))
    )
    if high < low:
        flow.add.require("v_high", label, v <= high)
    load, exponent = complex(grid.load_current[bus]), grid.exponent
    magnitudes = (
        flow.magnitude(bus, exponent.real) if load.real else 0,
        flow.magnitude(bus, exponent.imag) if load.imag else 0,
    )
    flow.load[bus], flow.injected[bus] = distflow.net_load(grid, bus, magnitudes, v), injected


def add_branch(flow: FlowModel, link: int) -> None:
    """A link of one branch: an arc for each direction that a plan can use, and its open state."""
    graph = flow.graph
    for state in graph.states_of_link[link]:
        if state < len(graph.throughs):
            _add_arc(flow, state)
            continue
        for end in graph.ends[link]:
            v = flow.near_voltage(state, end, graph.label(end.branch, end.bus))
            _add_dead_end(flow, end.branch, end.bus, v, flow.y[state])


def add_locked_open_branches(flow: FlowModel) -> None:
    """A branch that no plan can close may still hang from one bus."""
    grid, unusable = flow.grid, ~flow.graph.problem.usable
    for buses, dead_end in ((grid.from_bus, grid.y_open_from), (grid.to_bus, grid.y_open_to)):
        for branch in np.flatnonzero(unusable & (dead_end != 0)).tolist():
            _add_dead_end(flow, branch, int(buses[branch]), flow.v[buses[branch]], 1)


def add_voltage_sums(flow: FlowModel) -> None:
    """v is the sum of v y over the states that feed its bus, and over the states of each link."""
    graph = flow.graph
    for bus, products in flow.v_arriving.items():
        flow.add.require("v_as_fed", graph.buses[bus], flow.v[bus] == sum(products))
    for end, products in flow.v_at_end.items():
        label = graph.label(end.branch, end.bus)
        flow.add.require("v_at_branch", label, flow.v[end.bus] == sum(products))


def add_power_balances(flow: FlowModel) -> None:
    """Power balances at each junction. A source supplies what is drawn there."""
    for bus, load in flow.load.items():
        supply = []
        for part, name in enumerate(("power_balance_p", "power_balance_q")):
            arriving, sent = (
                [s[part] for s in powers[bus]] for powers in (flow.arriving, flow.sent)
            )
            injected = flow.injected[bus][part]
            if flow.grid.source[bus]:
                supply.append(sum(sent, load[part]) - injected)
            else:
                balance = distflow.power_balance(arriving, injected, load[part], sent)
                flow.add.require(name, flow.graph.buses[bus], balance)
        if supply:
            _add_source(flow, bus, *supply)


def _add_arc(flow: FlowModel, state: int) -> None:
    through, label = flow.graph.throughs[state], flow.graph.labels[state]
    branch, near, far = through.outlet.branch, through.near, through.far
    z, gain = seen_from_fed_bus(flow.grid, branch, far)
    p, q = flow.delivery(state)
    v_near = gain * flow.near_voltage(state, through.inlet, label)
    scale, halves, current = _add_current(flow, state, z)
    arc = Arc(state, label, branch, near, far, z.real, z.imag, flow.y[state], p, q, current, v_near)

    felt = distflow.lindistflow(arc) if flow.lossless else arc
    arc = arc._replace(v_far=flow.far_voltage(state, distflow.voltage_drop(felt)))
    flow.sent[near].append(sent := distflow.sent_power(felt))
    flow.losses.append(arc.r / flow.loss_unit * current)

    flow.arcs.append(arc)
    flow.enter(branch, near, sent)
    flow.enter(branch, far, (-p, -q))
    _add_shunts_and_rating(flow, arc, gain)
    if halves:
        _add_cone(flow, arc, scale, halves)


def _add_current(flow: FlowModel, state: int, z: complex) -> tuple[float, list[Expr], Expr]:
    """l = l_p + l_q, whose variables count in a scale that makes them as large as their losses."""
    add, grid, label = flow.add, flow.grid, flow.graph.labels[state]
    outlet = flow.graph.throughs[state].outlet
    branch, imax = outlet.branch, float(grid.imax[outlet.branch])
    if z == 0 and imax == math.inf:
        return 0.0, [], 0
    scale = min(flow.loss_unit / abs(z) if z else math.inf, 0.01, 0.01 * imax**2)
    referred = 1 if grid.to_bus[branch] == outlet.bus else grid.ratio[branch] ** -2
    most = float(flow.ranges.l_high[branch] * referred) / scale
    halves = [add.variable(name, label, 0, most) for name in ("l_p", "l_q")]
    if not flow.more_loss_never_helps and most < math.inf:
        add.require("l_high", label, sum(halves) - most * flow.y[state] <= 0)
    add.show("l_scale", label, scale)
    return scale, halves, scale * add.define("l", "l_in_halves", label, sum(halves), 0, most)


def _add_cone(flow: FlowModel, arc: Arc, scale: float, halves: list[Expr]) -> None:
    """The cone from below. Where more loss could help a solution, also a secant from above."""
    if flow.cones:
        flow.add.require_conic("cone", arc.label, distflow.cone(arc, scale))
    rated = math.isfinite(flow.grid.imax[arc.branch])
    weight = max((arc.r + 0.1 * abs(arc.x)) * scale / flow.loss_unit, 1e-3 * rated)
    lows, highs = flow.ranges.flow_low[:, arc.state], flow.ranges.flow_high[:, arc.state]
    for part, (low, high) in enumerate(zip(lows.tolist(), highs.tolist(), strict=True)):
        flow.half_cones.add(arc, part, halves[part], scale, weight, low, high)
        if not flow.more_loss_never_helps and max(-low, high) < STEEPEST and low <= high:
            secant = (low + high) * (arc.p, arc.q)[part] - low * high * arc.y
            least = flow.v_range(arc.far)[0] * (halves[part] * scale)
            flow.add.require(f"l_{'pq'[part]}_secant", arc.label, least - secant <= 0)


def _add_shunts_and_rating(flow: FlowModel, arc: Arc, gain: float) -> None:
    grid, branch = flow.grid, arc.branch
    forward = grid.to_bus[branch] == arc.far
    y_from, y_to = complex(grid.y_from[branch]), complex(grid.y_to[branch])
    y_near, y_far = (y_from, y_to) if forward else (y_to / gain, y_from / gain)
    flow.add_shunt(branch, arc.near, y_near, arc.v_near)
    flow.add_shunt(branch, arc.far, y_far, arc.v_far)
    if grid.imax[branch] == math.inf:
        return
    most_near, most_far = (_most_squared_current(grid, branch, bus) for bus in (arc.near, arc.far))
    at_far = distflow.terminal_current(arc.current, -y_far, arc.v_far, (arc.p, arc.q))
    loadings = {"rating_far": 1 / most_far * at_far}
    if y_near or y_far or gain != 1 or most_near != most_far:
        sent = distflow.sent_power(arc)
        at_near = distflow.terminal_current(arc.current, y_near, arc.v_near, sent)
        loadings["rating_near"] = gain / most_near * at_near
    _add_ratings(flow, arc.label, (*arc.label, "fed"), loadings, arc.y)


def _add_dead_end(flow: FlowModel, branch: int, bus: int, v: Expr, y: Expr) -> None:
    """Open at one end only, a branch still draws its shunt current from the other."""
    grid, label = flow.grid, flow.graph.label(branch, bus)
    shunt = complex((grid.y_open_from if grid.from_bus[branch] == bus else grid.y_open_to)[branch])
    flow.add_shunt(branch, bus, shunt, v)
    if per_v := abs(shunt) ** 2 / _most_squared_current(grid, branch, bus):
        _add_ratings(flow, label, (*label, "open"), {"rating_open": per_v * v}, y)


def _most_squared_current(grid: Grid, branch: int, bus: int) -> float:
    share = grid.imax_from_ratio[branch] if grid.from_bus[branch] == bus else 1.0
    return float(share * grid.imax[branch] * (1 + LIMIT_TOLERANCE)) ** 2


def _add_ratings(
    flow: FlowModel, label: Index, state: tuple[str, ...], loadings: dict[str, Expr], y: Expr
) -> None:
    flow.squared_loadings[state] = list(loadings.values())
    for name, squared_loading in loadings.items():
        flow.add.require(name, label, distflow.rating(squared_loading, y))


def add_supply_limits(flow: FlowModel, limits: Floats) -> None:
    """Each source gives P and Q within its limits."""
    for bus, (p, q) in flow.supply.items():
        rows = zip(SOURCE_LIMITS, OUTWARD, limits[:, bus].tolist(), (p, p, q, q), strict=True)
        for kind, way, limit, power in rows:
            if math.isfinite(limit):
                rule = way * (power - limit) <= LIMIT_TOLERANCE
                flow.add.require(f"source_{kind}", flow.graph.buses[bus], rule)


def _add_source(flow: FlowModel, bus: int, p: Expr, q: Expr) -> None:
    flow.supply[bus], label = (p, q), flow.graph.buses[bus]
    capacity = float(flow.grid.capacity[bus]) * (1 + LIMIT_TOLERANCE)
    if capacity < math.inf:
        p_share = flow.add.define("source_p_share", "source_p", label, p / capacity, -1, 1)
        q_share = flow.add.define("source_q_share", "source_q", label, q / capacity, -1, 1)
        flow.capacities.quantities += [p_share, q_share, 1]
        if flow.cones:
            flow.add.require_conic(
                "source_capacity", label, distflow.source_capacity(p_share, q_share)
            )
