"""A solve and a trade-off curve on the terminal: what a planner wants to read."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import pandas as pd

from tiepoint.model.names import Names
from tiepoint.model.plan import Generator
from tiepoint.report.groups import CHANGE_COLUMNS, PLAN_COLUMNS, change_rows, worth_of_groups
from tiepoint.report.tables import TableColumn, filled, with_names
from tiepoint.report.terminal.console import say, show_headline, show_records, show_table
from tiepoint.report.wording import (
    NO_PRESENT_FLOW,
    VERDICTS,
    before_and_after,
    cost_rows,
    cost_saving,
    describe_dg,
    describe_limits,
    describe_switches,
    eased_facts,
    moment_tables,
    objective_name,
    open_labels,
    parallel_advice,
    saving,
    unchecked_advice,
    units_title,
    with_unit,
)
from tiepoint.results.flow import FlowResult
from tiepoint.results.json_data import json_data
from tiepoint.results.solve import GroupPlans, SolveResult, YearlyCosts
from tiepoint.studies.results import TradeoffResult

_COLOURS = {"optimal": "green", "feasible": "yellow"}
_MOST_PERIODS = 24
_PERIOD_COLUMNS = (
    TableColumn("period", "Period"),
    TableColumn("hours", "Hours", "g"),
    TableColumn("before_loss_kw", "Loss before, kW", ".3f"),
    TableColumn("loss_kw", "after", ".3f"),
    TableColumn("before_vmin_pu", "Lowest before, pu", ".5f"),
    TableColumn("vmin_pu", "after", ".5f"),
)
_MOST_STEPS = 30
_CURVE_TITLES = {"switching": "switching effort", "deviation": "voltage deviation"}
_POINT_COLUMNS = (
    TableColumn("max_switching", "At most", "d"),
    TableColumn("deviation_weight", "kW per pu", ".5g"),
    TableColumn("value", "Value", ".7g"),
    TableColumn("loss_kw", "Loss kW", ".3f"),
    TableColumn("voltage_deviation_pu", "Deviation pu", ".5f"),
    TableColumn("vmin_pu", "Lowest pu", ".5f"),
    TableColumn("operations", "Operations", "d"),
    TableColumn("status", "Status"),
    TableColumn("open", "Open"),
)


def show_solve(result: SolveResult) -> None:
    """The verdict, the plan beside the present state, and the certificate."""
    show_headline(result, VERDICTS[result.status], _COLOURS.get(result.status, "red"))
    say()
    names = Names(result.network)
    if result.flow is not None:
        _show_plan(names, result, result.flow)
        say()
        if result.schedule is not None and not result.schedule.empty:
            show_schedule(result.schedule)
            say()
        if result.periods is not None:
            _show_periods(result, result.periods)
            say()
    if result.infeasibility is not None:
        say(result.infeasibility.message)
        if result.infeasibility.periods is not None:
            say(f"Open in that plan: {open_labels(names, result.infeasibility.nearest_open or ())}")
        say()
    if result.groups is not None:
        _show_groups(names, result.groups)
        say()
    _show_certificate(result)


def _show_plan(names: Names, result: SolveResult, after: FlowResult) -> None:
    show_table(["", "Before", "After"], before_and_after(result), "lll")
    say()
    if result.costs is not None:
        show_costs(result.costs, after.dg)
        say()
    if result.before is None:
        say(NO_PRESENT_FLOW)
    elif result.costs is not None:
        say(f"The plan {cost_saving(result.costs)}.")
    elif saved := saving(result):
        say(f"Saves:  {saved}")
    if result.to_close or result.to_open:
        say(f"Close:  {describe_switches(names, result.to_close) or 'none'}")
        say(f"Open:   {describe_switches(names, result.to_open) or 'none'}")
        say(f"Open in the plan: {open_labels(names, after.open)}")
    else:
        say("No switch changes." if after.open else "There is nothing to switch: no ties.")
    if after.dg:
        say(f"{units_title(after.dg)}: {describe_dg(names, after.dg)}")


def show_costs(costs: YearlyCosts, units: Sequence[Generator]) -> None:
    """The yearly cost, split up and beside today's."""
    show_table(["Cost a year", "Before", "After"], cost_rows(costs, units), "lrr")


def _show_periods(result: SolveResult, periods: pd.DataFrame) -> None:
    if len(periods) <= _MOST_PERIODS:
        show_records(json_data(periods), _PERIOD_COLUMNS, "-")
        return
    for header, rows in moment_tables(result):
        show_table(header, rows, "lll")
        say()
    say(f"--out and --json give all {len(periods):,} periods.")


def _show_groups(names: Names, groups: GroupPlans) -> None:
    say(worth_of_groups(groups))
    show_records(with_names(json_data(groups.plans), names), PLAN_COLUMNS, "-")
    if groups.operations:
        say()
        changes = groups.changes[groups.changes["operations"] > 0]
        show_records(change_rows(names, changes.head(_MOST_STEPS)), CHANGE_COLUMNS)
        if len(changes) > _MOST_STEPS:
            say(f"and {len(changes) - _MOST_STEPS} more changes: see --json or --out")


def _show_certificate(result: SolveResult) -> None:
    if result.value is not None:
        value = with_unit(result, result.value)
        say(f"Value:  {value} ({objective_name(result)}, by exact load flow)")
    if result.bound is not None:
        gap = "" if result.gap is None else f"; gap {result.gap:.4%}"
        say(f"Bound:  no plan beats {with_unit(result, result.bound)}{gap}")
    say(f"Limits: {describe_limits(result.limits)}")
    for title, text in eased_facts(result.network, result.eased_limits):
        say(f"{title}:  {text}")
    proof = result.certificate
    say(f"Method: {proof.method}, {result.seconds:.2f} s")
    for remark in proof.remarks:
        say(f"        {remark}")


def show_schedule(schedule: pd.DataFrame) -> None:
    """The first steps, and a warning if any step is outside the limits."""
    shown = schedule.head(_MOST_STEPS).to_dict("records")
    header = ["Step", "Operation", "Loss kW", "Lowest pu", ""]
    show_table(header, map(_cells, shown), "rlrrl")
    if len(schedule) > _MOST_STEPS:
        say(f"and {len(schedule) - _MOST_STEPS} more steps: see --json or --out")
    flagged = int(schedule["within_limits"].eq(False).sum())
    if flagged:
        certain = schedule.attrs.get("fewest_flagged")
        others = "No other order does better" if certain else "No better order was found"
        say(f"Outside the limits after {flagged} of {len(schedule)} steps. {others}.", "red")
    for advice in filter(None, (unchecked_advice(schedule), parallel_advice(schedule))):
        say(advice, "yellow")


def _cells(step: Mapping[Hashable, Any]) -> list[str]:
    remarks = [step["remark"]] if step["remark"] else []
    if (step["unsupplied_kw"] or 0) > 0:
        remarks.append(f"{step['unsupplied_kw']:.1f} kW without supply")
    return [
        str(step["step"]),
        step["instruction"],
        "" if pd.isna(step["loss_kw"]) else f"{step['loss_kw']:.3f}",
        "" if pd.isna(step["vmin_pu"]) else f"{step['vmin_pu']:.5f}",
        "; ".join(remarks),
    ]


def show_tradeoff(result: TradeoffResult) -> None:
    """A line for each point, and what is proved about the curve."""
    verdict = "every point proved" if result.proved else "not every point proved"
    title = f"{result.objective} against {_CURVE_TITLES[result.against]}"
    if without := int(result.points["value"].isna().sum()):
        verdict += f", {without} without a plan"
    good = result.proved and not without
    show_headline(result, f"{title}, {verdict}", "green" if good else "yellow")
    say()
    _show_points(result)
    say()
    if result.before_loss_kw is not None:
        say(
            f"Today:  {result.before_loss_kw:.3f} kW, deviation {result.before_deviation_pu:.5f} pu"
        )
    say(f"Limits: {describe_limits(result.limits)}")
    if not result.complete:
        say("The curve may have more points than these.")


def _show_points(result: TradeoffResult) -> None:
    is_loss = not ((result.points["value"] - result.points["loss_kw"]).abs() > 1e-6).any()
    rows = json_data(result.points.drop(columns=["value"] if is_loss else []))
    names = Names(result.network)
    for row, units in zip(rows, result.points["dg"], strict=True):
        if row["status"] == "feasible" and row["gap"] is not None:
            row["status"] = f"gap {row['gap']:.2%}"
        row["open"] = names.branch.listed(row["open"] or (), 12)
        row["open"] += f"; DG {describe_dg(names, units)}" if units else ""
    show_records(rows, filled(rows, _POINT_COLUMNS))
