"""A solve on the terminal: what a planner wants to read."""

from __future__ import annotations

import pandas as pd

from tiepoint.model.errors import list_labels
from tiepoint.model.flow_result import FlowResult
from tiepoint.model.json_data import json_data
from tiepoint.model.solve_result import SolveResult
from tiepoint.report.tables import TableColumn
from tiepoint.report.terminal.console import say, show_records, show_table
from tiepoint.report.terminal.flow import show_headline
from tiepoint.report.terminal.schedule import show_schedule
from tiepoint.report.wording import (
    NO_PRESENT_FLOW,
    VERDICTS,
    before_and_after,
    describe_dg,
    describe_limits,
    objective_name,
    saving,
    with_unit,
)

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


def show_solve(result: SolveResult) -> None:
    """The verdict, the plan beside the present state, and the certificate."""
    show_headline(result, VERDICTS[result.status], _COLOURS.get(result.status, "red"))
    say()
    if result.flow is not None:
        _show_plan(result, result.flow)
        say()
        if result.schedule is not None and not result.schedule.empty:
            show_schedule(result.schedule)
            say()
        if result.periods is not None:
            _show_periods(result.periods)
            say()
    if result.infeasibility is not None:
        say(result.infeasibility.message)
        say()
    _show_certificate(result)


def _show_plan(result: SolveResult, after: FlowResult) -> None:
    show_table(["", "Before", "After"], before_and_after(result), "lll")
    say()
    if result.before is None:
        say(NO_PRESENT_FLOW)
    elif saved := saving(result):
        say(f"Saves:  {saved}")
    if result.to_close or result.to_open:
        say(f"Close:  {list_labels(result.to_close) or 'none'}")
        say(f"Open:   {list_labels(result.to_open) or 'none'}")
        say(f"Open in the plan: {list_labels(after.open) or 'none'}")
    else:
        say("No switch changes." if after.open else "There is nothing to switch: no ties.")
    if after.dg:
        say(f"New DG: {describe_dg(after.dg)}")


def _show_periods(periods: pd.DataFrame) -> None:
    show_records(json_data(periods.head(_MOST_PERIODS)), _PERIOD_COLUMNS, "-")
    if len(periods) > _MOST_PERIODS:
        say(f"and {len(periods) - _MOST_PERIODS} more periods, which --out and --json give")


def _show_certificate(result: SolveResult) -> None:
    if result.value is not None:
        value = with_unit(result, result.value)
        say(f"Value:  {value} ({objective_name(result)}, by exact load flow)")
    if result.bound is not None:
        gap = "" if result.gap is None else f"; gap {result.gap:.4%}"
        say(f"Bound:  no plan beats {with_unit(result, result.bound)}{gap}")
    say(f"Limits: {describe_limits(result.limits)}")
    proof = result.certificate
    say(f"Method: {proof.method}, {result.seconds:.2f} s")
    for remark in proof.remarks:
        say(f"        {remark}")
