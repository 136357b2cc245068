"""A load flow on the terminal."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import pandas as pd

from tiepoint.model.errors import list_labels
from tiepoint.model.flow_result import FlowResult
from tiepoint.model.plan import Generator
from tiepoint.report.terminal.console import say, show_table
from tiepoint.report.wording import VIOLATIONS, describe_dg, describe_limits, describe_violation

_BUS_COLUMNS = [
    "bus",
    "v_pu",
    "angle_deg",
    "load_kw",
    "load_kvar",
    "stability_index",
    "loss_sensitivity",
]
_BRANCH_COLUMNS = [
    *("branch", "from_bus", "to_bus", "p_from_kw", "current_a", "loading", "loss_kw"),
    *("loadability_index", "max_loadability_mva", "loadability_margin_mva"),
]
_MOST_VIOLATIONS = 5


def show_flow(result: FlowResult, tables: bool = False) -> None:
    """The summary, and on request every bus and branch."""
    show_headline(result, "load flow")
    show_plan(result.open, result.dg)
    if result.closed_loops:
        say(f"Closed loops:    {result.closed_loops}, so there are no radial indices")
    if dead := list_labels(result.unsupplied_buses):
        say(f"Unsupplied:      {result.unsupplied_kw:.3f} kW, at buses {dead}", "red")
    show_figures(result, _indices(result))
    if tables:
        show_frame(result.buses[_BUS_COLUMNS])
        show_frame(result.branches[_BRANCH_COLUMNS])


def show_plan(opened: Sequence[str], units: Sequence[Generator]) -> None:
    """The open branches and any new DG."""
    say(f"Open:            {list_labels(opened) or 'none'}")
    if units:
        say(f"New DG:          {describe_dg(units)}")


def show_figures(flow: FlowResult, further: Iterable[str]) -> None:
    """Loss and voltages, `further` lines, and the worst few broken limits of each kind."""
    say(f"Loss:            {flow.loss_kw:.3f} kW, {flow.loss_kvar:.3f} kvar")
    say(f"Lowest voltage:  {flow.vmin_pu:.5f} pu at bus {flow.vmin_bus}")
    say(f"Highest voltage: {flow.vmax_pu:.5f} pu at bus {flow.vmax_bus}")
    for line in further:
        say(line)
    say(f"Limits:          {describe_limits(flow.limits)}")
    for kind in VIOLATIONS:
        broken = [violation for violation in flow.violations if violation.kind == kind]
        for violation in broken[:_MOST_VIOLATIONS]:
            say(f"Outside limits:  {describe_violation(violation)}", "red")
        if len(broken) > _MOST_VIOLATIONS:
            say(f"                 and {len(broken) - _MOST_VIOLATIONS} more", "red")


def _indices(result: FlowResult) -> Iterator[str]:
    yield f"Deviation:       {result.voltage_deviation_pu:.5f} pu, summed over the buses"
    if result.si_min is not None:
        yield f"Weakest bus:     {result.weakest_bus}, stability index {result.si_min:.5f}"
    if result.lli_min is not None:
        yield f"Weakest line:    {result.weakest_line}, loadability index {result.lli_min:.3f}"
        least = f"{result.line_loadability_mva:.3f} MVA on branch {result.line_loadability_branch}"
        yield f"Line maximum:    the least is {least}"
    ranked = result.buses.dropna(subset="loss_sensitivity").nlargest(3, "loss_sensitivity")
    if not ranked.empty:
        yield f"Most sensitive:  loss to the load at buses {list_labels(ranked['bus'].tolist())}"


def show_notes(notes: Sequence[str]) -> None:
    """What the reader assumed."""
    for note in notes:
        say(f"Note: {note}", "yellow")


def show_frame(frame: pd.DataFrame) -> None:
    """A whole table, after a blank line."""
    say()
    rows = frame.map(lambda x: f"{x:.5f}" if isinstance(x, float) else str(x), na_action="ignore")
    show_table(frame.columns.tolist(), rows.fillna("").to_numpy())


def show_headline(result: Any, verdict: str, colour: str = "") -> None:
    """The first line of a result, and what the reader assumed."""
    subject = result.case if hasattr(result, "case") else result.name
    stopped = " (interrupted)" if getattr(result, "interrupted", False) else ""
    say(f"{subject}: {verdict}{stopped}", f"bold {colour}")
    show_notes(result.notes if hasattr(result, "notes") else result.network.notes)
