"""One plan over every period of a load profile."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import pandas as pd

from tiepoint.graph.topology import trace
from tiepoint.model.arrays import Bools, Floats
from tiepoint.model.errors import NoSolutionError
from tiepoint.model.plan import GridPlan
from tiepoint.model.problem import Problem
from tiepoint.model.source_limits import beyond_supply
from tiepoint.results.flow import Energy, FlowResult, Moment
from tiepoint.results.flow_tables import Columns, SwitchState, flow_result
from tiepoint.validation.block_sweep import FIGURES, FULLEST
from tiepoint.validation.steps import MOST_ONE_BY_ONE, StepFigures, recent, solved_blocks

# Columns that are held against a limit, for which a mean would hide the worst period.
_LOWEST = (
    "v_pu",
    "stability_index",
    "loadability_index",
    "max_loadability_mva",
    "loadability_margin_mva",
    "vmin_limit_pu",
    "vmax_limit_pu",
    "pmin",
    "qmin",
)
_HIGHEST = ("current_a", "loading", "v_highest_pu", "source_kva", "pmax", "qmax")


def plan_flow(problem: Problem, plan: GridPlan, meshed: bool = False) -> FlowResult:
    """The load flow of a plan. Raises as `flow_result` does if any period has none.

    Over a profile, powers and losses are hours-weighted means, and whatever has a limit is at its
    worst. So the tables agree with the figures above them: branch losses add up to `loss_kw`, and
    the least `v_pu` is `vmin_pu`. `dg` holds the units' sizes, not their output in some period.
    """
    if not problem.periods:
        (grid,) = problem.grids_of(plan)
        flow = flow_result(problem.network, grid, plan.closed, meshed, problem.supply_limits)
        return replace(flow, dg=problem.labelled(plan).dg)
    if len(problem.periods) <= MOST_ONE_BY_ONE or plan.settings:
        return _over_periods(problem, plan, meshed)
    meshed = meshed and not trace(problem.grid, plan.closed).radial
    key = plan.closed.tobytes(), meshed
    return recent(problem, key, lambda: _over_periods(problem, plan, meshed))


def _over_periods(problem: Problem, plan: GridPlan, meshed: bool) -> FlowResult:
    grids = problem.grids_of(plan)
    switches = SwitchState(problem.network, problem.grid, plan.closed, meshed)
    rows = np.empty((FIGURES, len(grids)))
    buses, branches, unsupplied_kw = _Merged(), _Merged(), 0.0
    for block in solved_blocks(grids, plan.closed, switches.tree, switches.phases, False):
        if not block.solved.all():
            name = problem.profile.names[block.steps.start + int(np.argmin(block.solved))]
            raise NoSolutionError(f"{switches.why_no_flow} The first such period is {name}.")
        rows[:, block.steps], weights = block.figures, problem.weights[block.steps]
        grid, state, flows = block.stacked(switches.live)
        by_bus, by_branch = switches.columns(grid, state, flows)
        if problem.supply_limits is not None:  # counted with a source's capacity
            beyond = beyond_supply(problem.supply_limits, by_bus["pmin"], by_bus["qmin"])
            rows[-1, block.steps] = np.fmax(rows[-1, block.steps], np.nanmax(beyond, (0, 2)))
        buses.add({"v_pu": by_bus["v_pu"], "v_highest_pu": by_bus["v_pu"], **by_bus}, weights)
        branches.add(by_branch, weights)
        if problem.eased_limits and not np.isnan(loading := by_branch["loading"]).all():
            fullest = np.nanmax(loading, axis=1), np.nanargmax(loading, axis=1)
            rows[FULLEST : FULLEST + 2, block.steps] = fullest  # against the branches' own ratings
        unsupplied_kw += float(weights @ switches.unsupplied_kw(grid))
    steps, lasts = StepFigures.of(rows), problem.profile.hours > 0
    flow = switches.result(buses.columns, branches.columns, unsupplied_kw, problem.supply_limits)
    periods = _period_figures(problem, steps)
    return replace(
        flow,
        dg=problem.labelled(plan).dg,
        periods=periods,
        energy=Energy.of(periods),
        violations=tuple(
            sorted(flow.violations, key=lambda one: -abs(one.value / (one.limit or 1e-9) - 1))
        ),
        hours_outside_limits=float(problem.profile.hours[~steps.within_limits].sum()),
        worst_moments=_worst_moments(problem, steps, np.ones_like(lasts)),
        worst_timed_moments=None if lasts.all() else _worst_moments(problem, steps, lasts),
        worst_load_cases=None if lasts.all() else _worst_moments(problem, steps, ~lasts),
    )


def present_flow(problem: Problem) -> FlowResult | None:
    """Today's state, loops or not. None without a load flow of every bus in every period.

    With buses cut off, its loss would be no measure for a plan that supplies them.
    """
    if len(trace(problem.grid, problem.present).order) < len(problem.network.buses):
        return None
    try:
        return plan_flow(problem, GridPlan(problem.present), meshed=True)
    except NoSolutionError:
        return None


def period_table(
    problem: Problem, after: FlowResult | None, before: FlowResult | None
) -> pd.DataFrame:
    """A row for each period. The columns of a state without a load flow are blank."""
    own, earlier = (
        _period_figures(problem, None) if flow is None or flow.periods is None else flow.periods
        for flow in (after, before)
    )
    return own.join(earlier.drop(columns=["period", "hours"]).add_prefix("before_"))


def _period_figures(problem: Problem, steps: StepFigures | None) -> pd.DataFrame:
    hours = problem.profile.hours
    blank = np.full(len(hours), np.nan)
    loss_kw = steps.loss_kw if steps else blank
    return pd.DataFrame(
        {
            "period": list(problem.profile.names),
            "hours": hours,
            "loss_kw": loss_kw,
            "loss_mwh": loss_kw * hours / 1000,
            "vmin_pu": steps.vmin_pu if steps else blank,
            "vmax_pu": steps.vmax_pu if steps else blank,
            "max_loading": steps.loading if steps else blank,
            "within_limits": steps.within_limits if steps else None,
        }
    )


def _worst_moments(problem: Problem, steps: StepFigures, among: Bools) -> tuple[Moment, ...]:
    def greatest(values: Floats) -> int:
        return int(np.argmax(np.where(among, values, -np.inf)))

    network, names, hours = problem.network, problem.profile.names, problem.profile.hours
    beyond_h = (hours * among) @ (steps.excess > 0)
    peak = greatest(steps.loss_kw)
    moments = [Moment("loss", float(steps.loss_kw[peak]), names[peak], None, None)]
    for limit, (kind, sign, values, places, elements) in enumerate(
        (
            ("vmin", -1, steps.vmin_pu, steps.vmin_bus, network.buses),
            ("vmax", 1, steps.vmax_pu, steps.vmax_bus, network.buses),
            ("loading", 1, steps.loading, steps.loading_branch, network.branches),
        )
    ):
        if np.isfinite(value := values[step := greatest(sign * values)]) and value:
            where = elements[places[step]].id
            moments.append(Moment(kind, float(value), names[step], where, float(beyond_h[limit])))
    return tuple(moments)


class _Merged:
    """Columns by step and element, merged over the steps as they come."""

    def __init__(self) -> None:
        self.columns: Columns = {}

    def add(self, block: Columns, weights: Floats) -> None:
        old, new = self.columns, {}
        for name, values in block.items():
            if name in _LOWEST or name in _HIGHEST:
                worst = np.fmin if name in _LOWEST else np.fmax
                here = worst.reduce(np.atleast_2d(values))
                new[name] = worst(old[name], here) if old else here
            elif name == "limiting_a":  # goes with the highest loading
                new[name] = old[name].copy() if old else np.full(values.shape[1], np.nan)
                for at in np.flatnonzero(new["loading"] > np.fmax(1, old.get("loading", 1))):
                    new[name][at] = values[np.argmax(block["loading"][:, at]), at]
            else:
                new[name] = weights @ values + (old[name] if old else 0)
        self.columns = new
