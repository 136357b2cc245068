"""A load flow on the terminal."""

from __future__ import annotations

from collections.abc import Sequence

import pandas as pd

from tiepoint.model.errors import list_labels
from tiepoint.model.flow_result import FlowResult, Violation, VoltageLimits
from tiepoint.model.plan import Generator
from tiepoint.report.terminal import say, show_table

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
    say(f"Loss:            {result.loss_kw:.3f} kW, {result.loss_kvar:.3f} kvar")
    say(f"Lowest voltage:  {result.vmin_pu:.5f} pu at bus {result.vmin_bus}")
    say(f"Highest voltage: {result.vmax_pu:.5f} pu at bus {result.vmax_bus}")
    say(f"Limits:          {describe_limits(result.limits)}")
    show_violations(result.violations)
    if tables:
        _show_frame(result.buses[["bus", "v_pu", "angle_deg", "load_kw", "load_kvar"]])
        columns = ["branch", "from_bus", "to_bus", "p_from_kw", "current_a", "loading", "loss_kw"]
        _show_frame(result.branches[columns])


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


def _show_frame(frame: pd.DataFrame) -> None:
    def cell(value: object) -> str:
        return (
            ("" if pd.isna(value) else f"{value:.5f}") if isinstance(value, float) else str(value)
        )

    say()
    show_table(frame.columns.tolist(), ([cell(value) for value in row] for row in frame.to_numpy()))
