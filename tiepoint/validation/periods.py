"""One plan over every period of a load profile."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from operator import attrgetter
from typing import Any

import numpy as np
import pandas as pd

from tiepoint.model.arrays import Floats
from tiepoint.model.errors import NoSolutionError
from tiepoint.model.flow_result import FlowResult, Violation
from tiepoint.model.plan import GridPlan
from tiepoint.model.problem import Problem
from tiepoint.model.topology import trace
from tiepoint.validation.flow_tables import flow_result

# Columns that are held against a limit, for which a mean would hide the worst period.
_LOWEST = (
    "v_pu",
    "stability_index",
    "loadability_index",
    "max_loadability_mva",
    "loadability_margin_mva",
)
_HIGHEST = ("current_a", "loading")
# Each figure that is a least value, with the field that says where it occurs.
_LEAST_AT = {
    "vmin_pu": "vmin_bus",
    "si_min": "weakest_bus",
    "lli_min": "weakest_line",
    "line_loadability_mva": "line_loadability_branch",
}


def plan_flow(problem: Problem, plan: GridPlan, meshed: bool = False) -> FlowResult:
    """The load flow of a plan; with a profile, as `over_periods` sums it up."""
    return over_periods(problem, plan, period_flows(problem, plan, meshed))


def period_flows(problem: Problem, plan: GridPlan, meshed: bool = False) -> list[FlowResult]:
    """The load flow in each period. Raises as `flow_result` does if any period has none."""
    return [
        flow_result(problem.network, grid, plan.closed, meshed) for grid in problem.grids_of(plan)
    ]


def present_flows(problem: Problem) -> list[FlowResult] | None:
    """Today's state in each period, loops or not. None without a load flow of every bus.

    With buses cut off, its loss would be no measure for a plan that supplies them.
    """
    if len(trace(problem.grid, problem.present).order) < len(problem.network.buses):
        return None
    try:
        return period_flows(problem, GridPlan(problem.present), meshed=True)
    except NoSolutionError:
        return None


def present_flow(problem: Problem) -> FlowResult | None:
    """`present_flows`, summed up."""
    flows = present_flows(problem)
    return over_periods(problem, GridPlan(problem.present), flows) if flows else None


def over_periods(problem: Problem, plan: GridPlan, flows: Sequence[FlowResult]) -> FlowResult:
    """Powers and losses as hours-weighted means; whatever has a limit, at its worst.

    So the tables agree with the figures above them: branch losses add up to `loss_kw`, and the
    least `v_pu` is `vmin_pu`. `dg` holds the units' sizes, not their output in some period.
    """
    if not problem.periods:
        return replace(flows[0], dg=problem.labelled(plan).dg)
    highest = max(flows, key=lambda flow: flow.vmax_pu)
    buses = _merge([flow.buses for flow in flows], problem.weights)
    buses.insert(2, "v_highest_pu", np.max([flow.buses["v_pu"] for flow in flows], axis=0))
    violations = _worst_violations(flows)
    return replace(
        flows[0],
        **_least_figures(flows),
        voltage_deviation_pu=float(problem.weights @ [flow.voltage_deviation_pu for flow in flows]),
        dg=problem.labelled(plan).dg,
        loss_kw=float(problem.weights @ [flow.loss_kw for flow in flows]),
        loss_kvar=float(problem.weights @ [flow.loss_kvar for flow in flows]),
        unsupplied_kw=float(problem.weights @ [flow.unsupplied_kw for flow in flows]),
        vmax_pu=highest.vmax_pu,
        vmax_bus=highest.vmax_bus,
        within_limits=not violations,
        violations=violations,
        buses=buses,
        branches=_merge([flow.branches for flow in flows], problem.weights),
    )


def period_table(
    problem: Problem, after: Sequence[FlowResult] | None, before: Sequence[FlowResult] | None
) -> pd.DataFrame:
    """A row for each period. The columns of a state without a load flow are blank."""
    hours = np.array([period.hours for period in problem.periods], dtype=np.float64)
    table = pd.DataFrame({"period": [period.name for period in problem.periods], "hours": hours})
    for prefix, flows in (("", after), ("before_", before)):
        figures = pd.DataFrame(
            [
                (flow.loss_kw, flow.vmin_pu, flow.vmax_pu, flow.branches["loading"].max())
                for flow in flows or ()
            ],
            columns=["loss_kw", "vmin_pu", "vmax_pu", "max_loading"],
            dtype=float,
        ).reindex(table.index)
        figures.insert(1, "loss_mwh", figures["loss_kw"] * hours / 1000)
        figures["within_limits"] = [flow.within_limits for flow in flows] if flows else None
        table = table.join(figures.add_prefix(prefix))
    return table


def _least_figures(flows: Sequence[FlowResult]) -> dict[str, Any]:
    figures: dict[str, Any] = {}
    for name, place in _LEAST_AT.items():
        if known := [flow for flow in flows if getattr(flow, name) is not None]:
            worst = min(known, key=attrgetter(name))
            figures |= {name: getattr(worst, name), place: getattr(worst, place)}
    return figures


def _merge(tables: Sequence[pd.DataFrame], weights: Floats) -> pd.DataFrame:
    merged = tables[0].copy()
    for name in merged.select_dtypes("float").columns:
        by_period = np.array([table[name].to_numpy() for table in tables])
        if name in _LOWEST:
            merged[name] = np.fmin.reduce(by_period)
        elif name in _HIGHEST:
            merged[name] = np.fmax.reduce(by_period)
        elif np.any(by_period != by_period[0]):  # a limit must not pick up rounding noise
            merged[name] = weights @ by_period
    return merged


def _worst_violations(flows: Sequence[FlowResult]) -> tuple[Violation, ...]:
    """Each broken limit once, at its worst, and the worst first."""
    every = [violation for flow in flows for violation in flow.violations]
    worst: dict[tuple[str, str], Violation] = {}
    for violation in sorted(every, key=lambda one: -abs(one.value / one.limit - 1)):
        worst.setdefault((violation.kind, violation.at), violation)
    return tuple(worst.values())
