"""A restoration and an N-1 table on the terminal."""

from __future__ import annotations

from collections.abc import Iterable

from tiepoint.model.errors import list_labels
from tiepoint.report import outage_wording as wording
from tiepoint.report.tables import TableColumn, filled
from tiepoint.report.terminal.console import COLOURS, say, show_headline, show_records
from tiepoint.report.terminal.solve import show_schedule
from tiepoint.report.wording import describe_limits, eased_facts, highest_loading
from tiepoint.results.restore import RestoreResult
from tiepoint.studies.contingency import ContingencyResult

_MOST_ROWS = 25
_MOST_FAILURES = 10
_COLUMNS = (
    TableColumn("outage", "Outage"),
    TableColumn("status", "Status"),
    TableColumn("unsupplied_kw", "Off, kW", ",.1f"),
    TableColumn("peak_unsupplied_kw", "at peak", ",.1f"),
    TableColumn("unreachable_kw", "out of reach", ",.1f"),
    TableColumn("limited_kw", "kept off", ",.1f"),
    TableColumn("operations", "Operations", "d"),
    TableColumn("loss_kw", "Loss kW", ".3f"),
    TableColumn("limit", "Limit"),
)


def show_restore(result: RestoreResult) -> None:
    """The verdict, who is off, the schedule, and the proof."""
    verdict, tone = wording.restoration_verdict(result)
    show_headline(result, verdict, COLOURS[tone])
    say()
    isolation = list_labels(result.isolation) or "no switch needs to open"
    cause = "Work on" if result.zone.planned else "Fault"
    _show([(cause, wording.describe_fault(result)), ("Isolation", isolation)])
    _show(wording.load_facts(result))
    if result.message:
        say(result.message, "red")
    if result.schedule is not None and not result.schedule.empty:
        say()
        show_schedule(result.schedule)
    say()
    if (flow := result.flow) is not None and flow.vmin_bus:
        state = f"loss {flow.loss_kw:.3f} kW, lowest voltage {flow.vmin_pu:.5f} pu"
        if flow.branches["loading"].notna().any():
            state += f", highest loading {highest_loading(flow)}"
        _show([("Afterwards", state)])
    _show(wording.proof_facts(result))
    method = f"{result.certificate.method}, {result.seconds:.2f} s"
    _show([("Limits", describe_limits(result.limits)), ("Method", method)])


def _show(facts: Iterable[tuple[str, str]]) -> None:
    for name, text in facts:
        say(f"{name + ':':<14}{text}")


def show_contingency(result: ContingencyResult) -> None:
    """The tally, and the worst outages."""
    verdict, tone = wording.contingency_verdict(result)
    show_headline(result, verdict, COLOURS[tone])
    say(
        f"{result.restored} fully restored; {result.unreachable} with load that no switching can "
        f"reach; {result.limited} with load that a limit keeps off"
        + (f"; {result.undecided} with load off as time ran out" if result.undecided else "")
    )
    _show(eased_facts(result.network, result.eased_limits))
    reused = f", {result.reused} reused from an earlier run" if result.reused else ""
    say(f"{result.proved} of {len(result.outages)} proved, in {result.seconds:.1f} s{reused}")
    say()
    rows = wording.outage_rows(result, _MOST_ROWS)
    for row in rows:
        if row["status"] == "feasible" and row["gap"]:
            row["status"] = f"gap {row['gap']:.2%}"
    show_records(rows, filled(rows, _COLUMNS))
    if len(result.outages) > _MOST_ROWS:
        say(f"and {len(result.outages) - _MOST_ROWS} more: see --report, --out or --json")
    for row in [row for row in rows if row["status"] == "error"][:_MOST_FAILURES]:
        say(f"Outage {row['fault']} failed: {row['message']}", "red")
    if result.interrupted:
        say("Interrupted. With --out, the same command resumes.", "yellow")
