"""A load flow and a critical loading on the terminal."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence

import pandas as pd

from tiepoint.model.errors import list_labels
from tiepoint.model.names import Names
from tiepoint.model.plan import Generator
from tiepoint.model.source_limits import SOURCE_LIMITS
from tiepoint.report.outage_wording import LIMIT_NAMES
from tiepoint.report.terminal.console import say, show_headline, show_table
from tiepoint.report.wording import (
    MOMENTS,
    VIOLATIONS,
    count,
    describe_dg,
    describe_limits,
    describe_moment,
    describe_violation,
    distinct_violations,
    moments_apart,
    open_labels,
    units_title,
)
from tiepoint.results.flow import FlowResult
from tiepoint.studies.loadability import LimitReached, LoadabilityResult

_BUS_COLUMNS = [
    "bus",
    "name",
    "v_pu",
    "angle_deg",
    "load_kw",
    "load_kvar",
    "stability_index",
    "loss_sensitivity",
]
_BRANCH_COLUMNS = [
    *("branch", "name", "from_bus", "to_bus", "p_from_kw", "current_a", "loading", "loss_kw"),
    *("loadability_index", "max_loadability_mva", "loadability_margin_mva"),
]
_MOST_VIOLATIONS = 5
_LIMIT_TEXT = {
    "vmin": "the lower voltage limit at",
    "vmax": "the upper voltage limit at",
    "rating": "the rating of",
    **{kind: f"the {LIMIT_NAMES[kind]}" for kind in ("capacity", *SOURCE_LIMITS)},
}


def show_flow(result: FlowResult, tables: bool = False) -> None:
    """The summary, and on request every bus and branch."""
    show_headline(result, "load flow")
    names = Names(result.network)
    show_plan(names, result.open, result.dg)
    if result.closed_loops:
        say(f"Closed loops:    {result.closed_loops}, so there are no radial indices")
    if dead := names.bus.listed(result.unsupplied_buses):
        say(f"Unsupplied:      {result.unsupplied_kw:.3f} kW, at buses {dead}", "red")
    show_figures(result, _indices(names, result))
    if tables:
        show_frame(result.buses.filter(_BUS_COLUMNS))
        show_frame(result.branches.filter(_BRANCH_COLUMNS))


def show_plan(names: Names, opened: Sequence[str], units: Sequence[Generator]) -> None:
    """The open branches and any new DG."""
    say(f"Open:            {open_labels(names, opened)}")
    if units:
        say(f"{units_title(units) + ':':17}{describe_dg(names, units)}")


def show_figures(flow: FlowResult, further: Iterable[str]) -> None:
    """Loss and voltages, `further` lines, and the worst few broken limits of each kind."""
    names = Names(flow.network)
    if (energy := flow.energy) is not None:
        worth = "" if energy.cost is None else f", worth {energy.cost:,.2f}"
        say(f"Energy lost:     {energy.loss_mwh:,.3f} MWh in {energy.hours:g} h{worth}")
    title = "Loss:     " if energy is None else "Mean loss:"
    say(f"{title}       {flow.loss_kw:.3f} kW, {flow.loss_kvar:.3f} kvar")
    for place, (title, moments) in enumerate(moments_apart(flow).items()):
        if place:
            say(f"{title}:")
        for moment in moments:
            hours = moment.hours_outside
            outside = f"; outside the limit for {hours:,g} h" if hours else ""
            name = f"{'  ' * place}{MOMENTS[moment.kind][0] + ':':17}"
            say(f"{name}{describe_moment(names, moment)}{outside}")
    if not flow.worst_moments:
        say(f"Lowest voltage:  {flow.vmin_pu:.5f} pu at {names.bus.phrase(flow.vmin_bus)}")
        say(f"Highest voltage: {flow.vmax_pu:.5f} pu at {names.bus.phrase(flow.vmax_bus)}")
    for line in further:
        say(line)
    say(f"Limits:          {describe_limits(flow.limits)}")
    if flow.periods is not None:
        _show_time_outside(flow, flow.periods)
    for kind in VIOLATIONS:
        broken = [
            violation
            for violation in distinct_violations(names, flow.violations)
            if violation.kind == kind
        ]
        for violation in broken[:_MOST_VIOLATIONS]:
            say(f"Outside limits:  {describe_violation(names, violation)}", "red")
        if len(broken) > _MOST_VIOLATIONS:
            say(f"                 and {len(broken) - _MOST_VIOLATIONS} more", "red")


def _show_time_outside(flow: FlowResult, periods: pd.DataFrame) -> None:
    names, every = (
        periods["period"][~periods["within_limits"]].tolist(),
        count(len(periods), "period"),
    )
    if names:
        which = f"{len(names):,} of {every}: {list_labels(names, 3)}"
        say(f"Time outside:    {flow.hours_outside_limits:,g} h, in {which}", "red")
    else:
        say(f"Time outside:    none, in {every}")


def _indices(names: Names, result: FlowResult) -> Iterator[str]:
    yield f"Deviation:       {result.voltage_deviation_pu:.5f} pu, summed over the buses"
    if result.si_min is not None:
        bus = names.bus.in_full(result.weakest_bus or "")
        yield f"Weakest bus:     {bus}, stability index {result.si_min:.5f}"
    if result.lli_min is not None:
        line = names.branch.in_full(result.weakest_line or "")
        yield f"Weakest line:    {line}, loadability index {result.lli_min:.3f}"
        line = names.branch.phrase(result.line_loadability_branch or "")
        yield f"Line maximum:    the least is {result.line_loadability_mva:.3f} MVA on {line}"
    ranked = result.buses.dropna(subset="loss_sensitivity").nlargest(3, "loss_sensitivity")
    if not ranked.empty:
        yield f"Most sensitive:  loss to the load at buses {names.bus.listed(ranked['bus'])}"


def show_frame(frame: pd.DataFrame) -> None:
    """A whole table, after a blank line."""
    say()
    rows = frame.map(lambda x: f"{x:.5f}" if isinstance(x, float) else str(x), na_action="ignore")
    show_table(frame.columns.tolist(), rows.fillna("").to_numpy())


def show_loadability(result: LoadabilityResult, whole_curve: bool = False) -> None:
    """The critical point, the first limit, and on request the curve."""
    show_headline(result, _verdict(result))
    names = Names(result.network)
    show_plan(names, result.open, result.dg)
    if result.load_factor is not None:
        say(f"Load there:      {result.p_mw:.3f} MW, {result.q_mvar:.3f} Mvar")
        nominal = f"{result.nominal_p_mw:.3f} MW, {result.nominal_q_mvar:.3f} Mvar"
        if nominal != f"{result.p_mw:.3f} MW, {result.q_mvar:.3f} Mvar":
            say(f"At 1 pu:         {nominal}")
        bus = names.bus.phrase
        say(f"Lowest voltage:  {result.vmin_pu:.4f} pu at {bus(result.vmin_bus or '')}")
        say(f"Stability index: {result.si_min:.5f} at {bus(result.weakest_bus or '')}")
    say(f"Limits:          {describe_limits(result.limits)}")
    if result.has_nose and result.first_limit is not None:
        say(f"First limit:     {_describe(result, result.first_limit)}")
    if result.has_nose and (result.load_factor or 0) < 1:
        say("The stated load is beyond the nose.", "red")
    if whole_curve:
        show_frame(result.curve)


def _verdict(result: LoadabilityResult) -> str:
    if result.has_nose:
        return f"the voltage collapses at {result.load_factor:.5g} times the load"
    if result.first_limit is None:
        return "these loads have no nose, and more load breaks no limit that is met"
    return f"these loads have no nose; what binds is {_describe(result, result.first_limit)}"


def _describe(result: LoadabilityResult, limit: LimitReached) -> str:
    at = Names(result.network).place(limit.kind, limit.at)
    return f"{_LIMIT_TEXT[limit.kind]} {at}, at {limit.load_factor:.5g} times the load"
