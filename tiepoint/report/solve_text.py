"""A solve on the terminal: what a planner wants to read."""

from __future__ import annotations

from collections.abc import Callable

from tiepoint.model.errors import list_labels
from tiepoint.model.flow_result import FlowResult
from tiepoint.model.objective import Objective
from tiepoint.model.solve_result import SolveResult
from tiepoint.report.flow_text import describe_dg, describe_limits, show_notes
from tiepoint.report.terminal import say, show_table

_VERDICTS = {
    "optimal": ("optimal plan, proved", "bold green"),
    "feasible": ("verified plan, not proved optimal", "bold yellow"),
    "infeasible": ("no plan exists, proved", "bold red"),
    "unknown": ("no plan found, and none ruled out", "bold red"),
}
_ROWS: dict[str, Callable[[FlowResult], str]] = {
    "Loss": lambda flow: f"{flow.loss_kw:.3f} kW",
    "Lowest voltage": lambda flow: f"{flow.vmin_pu:.5f} pu at bus {flow.vmin_bus}",
    "Highest voltage": lambda flow: f"{flow.vmax_pu:.5f} pu at bus {flow.vmax_bus}",
    "Within limits": lambda flow: "yes" if flow.within_limits else "no",
}


def show_solve(result: SolveResult) -> None:
    """The verdict, the plan beside the present state, and the certificate."""
    verdict, style = _VERDICTS[result.status]
    say(f"{result.case}: {verdict}{' (interrupted)' if result.interrupted else ''}", style)
    show_notes(result.network.notes)
    say()
    if result.flow is not None:
        _show_plan(result, result.flow)
        say()
    if result.infeasibility is not None:
        say(result.infeasibility.message)
        say()
    _show_certificate(result)


def _show_plan(result: SolveResult, after: FlowResult) -> None:
    before = result.before
    rows = ([name, cell(before) if before else "-", cell(after)] for name, cell in _ROWS.items())
    show_table(["", "Before", "After"], rows, "lll")
    say()
    if before is None:
        say("The present state is not radial or has no load flow.")
    elif after.loss_kw < before.loss_kw:
        saved_kw = before.loss_kw - after.loss_kw
        say(f"Saves:  {saved_kw:.3f} kW ({saved_kw / before.loss_kw:.1%})")
    if result.to_close or result.to_open:
        say(f"Close:  {list_labels(result.to_close) or 'none'}")
        say(f"Open:   {list_labels(result.to_open) or 'none'}")
        say(f"Then open in all: {list_labels(after.open) or 'none'}")
    else:
        say("No switch changes." if after.open else "There is nothing to switch: no ties.")
    if after.dg:
        say(f"New DG: {describe_dg(after.dg)}")


def _show_certificate(result: SolveResult) -> None:
    unit = f" {Objective(result.objective).unit}".rstrip()
    if result.value is not None:
        say(f"Value:  {result.value:.7g}{unit} ({result.objective}, by exact load flow)")
    if result.bound is not None:
        gap = "" if result.gap is None else f"; gap {result.gap:.4%}"
        say(f"Bound:  no plan beats {result.bound:.7g}{unit}{gap}")
    say(f"Limits: {describe_limits(result.limits)}")
    proof = result.certificate
    say(f"Method: {proof.formulation} ({proof.solver}), {result.seconds:.2f} s")
    for remark in proof.remarks:
        say(f"        {remark}")
