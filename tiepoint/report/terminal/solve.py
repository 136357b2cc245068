"""A solve on the terminal: what a planner wants to read."""

from __future__ import annotations

import pandas as pd

from tiepoint.model.errors import list_labels
from tiepoint.model.flow_result import FlowResult
from tiepoint.model.json_data import json_data
from tiepoint.model.solve_result import SolveResult
from tiepoint.report.terminal.console import say, show_table
from tiepoint.report.terminal.flow import describe_dg, describe_limits, show_notes
from tiepoint.report.terminal.schedule import show_schedule
from tiepoint.report.wording import VERDICTS, before_and_after, objective_name, saving, with_unit

_STYLES = {"optimal": "bold green", "feasible": "bold yellow"}
_MOST_PERIODS = 24
_PERIOD_COLUMNS = {
    "period": ("Period", "{}"),
    "hours": ("Hours", "{:g}"),
    "before_loss_kw": ("Loss before, kW", "{:.3f}"),
    "loss_kw": ("after", "{:.3f}"),
    "before_vmin_pu": ("Lowest before, pu", "{:.5f}"),
    "vmin_pu": ("after", "{:.5f}"),
}


def show_solve(result: SolveResult) -> None:
    """The verdict, the plan beside the present state, and the certificate."""
    verdict = f"{VERDICTS[result.status]}{' (interrupted)' if result.interrupted else ''}"
    say(f"{result.case}: {verdict}", _STYLES.get(result.status, "bold red"))
    show_notes(result.network.notes)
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
        say("The present state leaves buses without supply, or has no load flow.")
    elif saved := saving(result):
        say(f"Saves:  {saved}")
    if result.to_close or result.to_open:
        say(f"Close:  {list_labels(result.to_close) or 'none'}")
        say(f"Open:   {list_labels(result.to_open) or 'none'}")
        say(f"Then open in all: {list_labels(after.open) or 'none'}")
    else:
        say("No switch changes." if after.open else "There is nothing to switch: no ties.")
    if after.dg:
        say(f"New DG: {describe_dg(after.dg)}")


def _show_periods(periods: pd.DataFrame) -> None:
    rows = (
        [
            "-" if period[name] is None else pattern.format(period[name])
            for name, (_, pattern) in _PERIOD_COLUMNS.items()
        ]
        for period in json_data(periods.head(_MOST_PERIODS))
    )
    show_table([title for title, _ in _PERIOD_COLUMNS.values()], rows)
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
