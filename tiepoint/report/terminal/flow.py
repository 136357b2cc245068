"""A load flow on the terminal."""

from __future__ import annotations

from collections.abc import Sequence

import pandas as pd

from tiepoint.model.errors import list_labels
from tiepoint.model.flow_result import FlowResult, Violation, VoltageLimits
from tiepoint.model.plan import Generator
from tiepoint.report.terminal.console import say, show_table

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
_VIOLATION_TEXT = {
    "vmin": "bus {at} is at {value:.5f} pu, below {limit:g}",
    "vmax": "bus {at} is at {value:.5f} pu, above {limit:g}",
    "rating": "branch {at} carries {value:.1f} A, above {limit:g}",
    "capacity": "source {at} supplies {value:.1f} kVA, above {limit:g}",
}


def show_flow(result: FlowResult, tables: bool = False) -> None:
    """The summary, and on request every bus and branch."""
    say(f"{result.case}: load flow", "bold")
    show_notes(result.notes)
    say(f"Open:            {list_labels(result.open) or 'none'}")
    if result.dg:
        say(f"New DG:          {describe_dg(result.dg)}")
    if result.closed_loops:
        say(f"Closed loops:    {result.closed_loops}, so there are no radial indices")
    if dead := list_labels(result.unsupplied_buses):
        say(f"Unsupplied:      {result.unsupplied_kw:.3f} kW, at buses {dead}", "red")
    say(f"Loss:            {result.loss_kw:.3f} kW, {result.loss_kvar:.3f} kvar")
    say(f"Lowest voltage:  {result.vmin_pu:.5f} pu at bus {result.vmin_bus}")
    say(f"Highest voltage: {result.vmax_pu:.5f} pu at bus {result.vmax_bus}")
    _show_indices(result)
    say(f"Limits:          {describe_limits(result.limits)}")
    show_violations(result.violations)
    if tables:
        show_frame(result.buses[_BUS_COLUMNS])
        show_frame(result.branches[_BRANCH_COLUMNS])


def _show_indices(result: FlowResult) -> None:
    say(f"Deviation:       {result.voltage_deviation_pu:.5f} pu, summed over the buses")
    if result.si_min is not None:
        say(f"Weakest bus:     {result.weakest_bus}, stability index {result.si_min:.5f}")
    if result.lli_min is not None:
        say(f"Weakest line:    {result.weakest_line}, loadability index {result.lli_min:.3f}")
        least = f"{result.line_loadability_mva:.3f} MVA on branch {result.line_loadability_branch}"
        say(f"Line maximum:    the least is {least}")
    ranked = result.buses.dropna(subset="loss_sensitivity").nlargest(3, "loss_sensitivity")
    if not ranked.empty:
        say(f"Most sensitive:  loss to the load at buses {list_labels(ranked['bus'].tolist())}")


def show_notes(notes: Sequence[str]) -> None:
    """What the reader assumed."""
    for note in notes:
        say(f"Note: {note}", "yellow")


def show_violations(violations: Sequence[Violation]) -> None:
    """The worst few broken limits of each kind."""
    for kind in _VIOLATION_TEXT:
        broken = [violation for violation in violations if violation.kind == kind]
        for violation in broken[:_MOST_VIOLATIONS]:
            say(f"Outside limits:  {describe_violation(violation)}", "red")
        if len(broken) > _MOST_VIOLATIONS:
            say(f"                 and {len(broken) - _MOST_VIOLATIONS} more", "red")


def describe_violation(violation: Violation) -> str:
    """A broken limit as a clause."""
    return _VIOLATION_TEXT[violation.kind].format(**vars(violation))


def describe_limits(limits: VoltageLimits) -> str:
    """The voltage limits as a phrase."""
    span = f"{limits.vmin_pu:g} to {limits.vmax_pu:g} pu"
    return f"voltage by bus, within {span}" if limits.per_bus else f"voltage {span}"


def describe_dg(units: Sequence[Generator]) -> str:
    """New DG as a phrase."""
    return "; ".join(
        f"{unit.p_kw:.1f} kW{f', {unit.q_kvar:.1f} kvar' if unit.q_kvar else ''} at bus {unit.bus}"
        for unit in units
    )


def show_frame(frame: pd.DataFrame) -> None:
    """A whole table, after a blank line."""

    def cell(value: object) -> str:
        return (
            ("" if pd.isna(value) else f"{value:.5f}") if isinstance(value, float) else str(value)
        )

    say()
    show_table(frame.columns.tolist(), ([cell(value) for value in row] for row in frame.to_numpy()))
