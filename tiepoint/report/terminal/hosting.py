"""Hosting capacities on the terminal."""

from __future__ import annotations

from tiepoint.report import hosting_wording as wording
from tiepoint.report.tables import filled
from tiepoint.report.terminal.console import COLOURS, say, show_headline, show_records
from tiepoint.results.hosting import HostingResult

_MOST_ROWS = 40


def show_hosting(result: HostingResult, every_bus: bool = False) -> None:
    """The verdict, the buses, and the conditions."""
    verdict, tone = wording.verdict(result)
    show_headline(result, verdict, COLOURS[tone])
    say()
    if result.status != "infeasible":
        rows = wording.rows(result, len(result.buses) if every_bus else _MOST_ROWS)
        show_records(rows, filled(rows, wording.COLUMNS))
        if more := len(result.buses) - len(rows):
            say(f"and {more} buses with more capacity: see --tables, --report or --json")
        if len(rows) > 1:
            say("Each figure is for that bus alone. They do not add up.")
        say()
    for name, text in (*wording.facts(result), ("Time", f"{result.seconds:.2f} s")):
        say(f"{name + ':':<14}{text}")
    if result.message:
        say(result.message, "yellow")
