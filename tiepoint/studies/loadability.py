"""The critical loading of one plan, in the user's labels and units."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from tiepoint.graph.topology import Tree, radial_tree
from tiepoint.model.arrays import Bools
from tiepoint.model.conditions import Period
from tiepoint.model.errors import InputError, NoSolutionError
from tiepoint.model.grid import Grid, drawn_load, nominal_load
from tiepoint.model.network import Network
from tiepoint.model.plan import Generator, GridPlan
from tiepoint.model.problem import Problem
from tiepoint.results.flow import VoltageLimits
from tiepoint.results.flow_tables import voltage_limits
from tiepoint.results.json_data import JsonResult
from tiepoint.validation.continuation import LOST, NOSE, LoadPoint
from tiepoint.validation.flows import branch_flows
from tiepoint.validation.indices import feeds, least, place_of_least, stability_index
from tiepoint.validation.load_curve import Crossing, LoadCurve
from tiepoint.validation.sweep import load_flow

_LOWEST_SHOWN_PU = 0.3  # of a curve without a nose, whose tail would dwarf the rest


@dataclass(frozen=True)
class LimitReached:
    """The first limit that growing load breaks. `kind` is as in `Violation`."""

    kind: str
    at: str  # a branch for a rating, else a bus
    load_factor: float


@dataclass(frozen=True, eq=False, kw_only=True)
class LoadabilityResult(JsonResult):
    """The critical point and the curve that leads to it.

    `limited_by` is "nose", or without a nose the kind of `first_limit`. Where there is neither,
    it and the figures of the critical point are None. `p_mw` and `q_mvar` are what the loads
    draw there, and `nominal_p_mw` and `nominal_q_mvar` what they would draw at 1 pu. `curve` has
    load_factor, p_mw, q_mvar, vmin_pu, si_min and loss_kw, in order along the curve, and `upper`,
    which is false past the nose.
    """

    case: str
    open: tuple[str, ...]
    dg: tuple[Generator, ...]
    has_nose: bool
    limited_by: str | None
    load_factor: float | None = None
    p_mw: float | None = None
    q_mvar: float | None = None
    nominal_p_mw: float | None = None
    nominal_q_mvar: float | None = None
    vmin_pu: float | None = None
    si_min: float | None = None
    loss_kw: float | None = None
    vmin_bus: str | None = None
    weakest_bus: str | None = None
    first_limit: LimitReached | None
    limits: VoltageLimits = field(repr=False)
    notes: tuple[str, ...] = field(repr=False)
    curve: pd.DataFrame = field(repr=False)
    network: Network | None = field(default=None, repr=False)

    _NOT_IN_JSON = ("network",)


def critical_loading(problem: Problem, stated: GridPlan, frozen: bool = False) -> LoadabilityResult:
    """Follow a plan from no load to its nose, and a little beyond."""
    network, closed = problem.network, stated.closed
    grid = stated.applied(problem.grid, Period())
    tree, nominal_mva = (
        radial_tree(network, grid, closed),
        nominal_load(grid).sum() * grid.base_kva / 1000,
    )
    curve = LoadCurve(
        _frozen(grid, closed, tree) if frozen else grid, closed, tree, problem.supply_limits
    )
    if not (grid.load_power.any() or grid.load_current.any() or grid.load_impedance.any()):
        raise InputError("The case has no load to increase", "Check the loads and --load-scale.")
    start = curve.start(0.0, 1.0)
    end, ending = curve.end(start)
    if ending == LOST:
        raise NoSolutionError(
            f"The load flow could not be followed beyond a load factor of {end.factor:.6g}. "
            "The critical factor is at least that."
        )
    rising = curve.rising(start, end)
    crossing = curve.first_crossing(rising)
    critical, limited_by = (crossing.point, crossing.kind) if crossing else (None, None)
    if ending == NOSE:
        critical, limited_by, falling = end, "nose", curve.falling(end)
    else:
        rising, falling = _without_tail(rising, critical), []
    table = pd.DataFrame([_figures(network, curve, point) for point in (*rising, *falling)])
    table["upper"] = table.index < len(rising)
    plan = problem.labelled(stated)
    return LoadabilityResult(
        case=network.name,
        open=plan.open,
        dg=plan.dg,
        has_nose=ending == NOSE,
        limited_by=limited_by,
        **({} if critical is None else _figures(network, curve, critical)),
        nominal_p_mw=None if critical is None else float(critical.factor * nominal_mva.real),
        nominal_q_mvar=None if critical is None else float(critical.factor * nominal_mva.imag),
        first_limit=None if crossing is None else _limit_reached(network, crossing),
        limits=voltage_limits(grid),
        notes=network.notes,
        network=network,
        curve=table.drop(columns=["vmin_bus", "weakest_bus"]),
    )


def _frozen(grid: Grid, closed: Bools, tree: Tree) -> Grid:
    """Each load as a constant power: what it draws at a load factor of 1."""
    if not (state := load_flow(grid, closed, tree)).solved:
        raise NoSolutionError(
            "--freeze-loads needs the load flow at the stated load, and none was found. "
            "Give a smaller --load-scale."
        )
    drawn = drawn_load(grid, np.abs(state.voltage))
    return grid._replace(load_power=drawn, load_current=0 * drawn, load_impedance=0 * drawn)


def _without_tail(rising: list[LoadPoint], critical: LoadPoint | None) -> list[LoadPoint]:
    needed = [rising[0]] if critical is None else [rising[0], critical]
    shown = [
        point
        for point in rising[1:]
        if point.factor < needed[-1].factor or abs(point.voltage).min() >= _LOWEST_SHOWN_PU
    ]
    return sorted([*needed, *shown], key=lambda point: point.factor)


def _figures(network: Network, curve: LoadCurve, point: LoadPoint) -> dict[str, Any]:
    grid, state, magnitude = curve.grid, curve.state(point), np.abs(point.voltage)
    load = drawn_load(grid, magnitude)
    drawn_mva = complex(load.sum()) * point.factor * grid.base_kva / 1000
    stability = stability_index(feeds(grid, curve.tree, state))
    weakest = place_of_least(stability)
    loss = branch_flows(grid, curve.closed, curve.tree, state).loss
    return {
        "load_factor": point.factor,
        "p_mw": drawn_mva.real,
        "q_mvar": drawn_mva.imag,
        "vmin_pu": float(magnitude.min()),
        "si_min": least(stability),
        "loss_kw": float(loss.real.sum()) * grid.base_kva,
        "vmin_bus": network.buses[magnitude.argmin()].id,
        "weakest_bus": None if weakest is None else network.buses[weakest].id,
    }


def _limit_reached(network: Network, crossing: Crossing) -> LimitReached:
    rows = network.branches if crossing.kind == "rating" else network.buses
    return LimitReached(crossing.kind, rows[crossing.position].id, crossing.point.factor)
