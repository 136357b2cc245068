"""A study on the terminal."""

from __future__ import annotations

import sys
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial

from tiepoint.report.study_wording import named_plans
from tiepoint.report.terminal.console import COLOURS, say, show_notes, show_table
from tiepoint.report.wording import count, tone_of
from tiepoint.results.json_data import json_data
from tiepoint.studies.scenarios.result import STUDY_FILE, TABLE_FILE, StudyResult

_MOST_ROWS = 60
_MOST_FAILURES = 10
_MOST_NOTES = 20
_LINES_IN_A_LOG = 50


def show_study(result: StudyResult) -> None:
    """The tally, the table if it is short, and the failures."""
    counts = result.results["status"].value_counts()
    tally = [count(len(result.results), "scenario"), *(f"{n} {word}" for word, n in counts.items())]
    say(f"{result.name}: {', '.join(tally)}", f"bold {COLOURS[tone_of(counts.index)]}")
    say(f"{result.computed} computed, {result.reused} reused from an earlier run")
    show_notes(result.notes[:_MOST_NOTES])
    if len(result.notes) > _MOST_NOTES:
        say(f"and {len(result.notes) - _MOST_NOTES} more notes in {STUDY_FILE}")
    say()
    rows = result.to_dict()["results"]
    shown = json_data(named_plans(replace(result, results=result.results.head(_MOST_ROWS))))
    columns = ["scenario", *result.axes, "status", "value", "bound", "open"]
    columns += ["dg"] if any(row["dg"] for row in rows) else []
    align = "".join("r" if name in ("value", "bound") else "l" for name in columns)
    show_table(columns, ([_cell(row[name]) for name in columns] for row in shown), align)
    if len(rows) > _MOST_ROWS:
        say(f"and {len(rows) - _MOST_ROWS} more in {TABLE_FILE}")
    for row in [row for row in rows if row["status"] == "error"][:_MOST_FAILURES]:
        say(f"Scenario {row['scenario']} failed: {row['message']}", "red")
    cautions = Counter(row["message"] for row in rows if row["bound"] is not None)
    for caution in filter(None, cautions):
        say(f"In {cautions[caution]} of {len(rows)}: {caution}", "yellow")
    if result.interrupted:
        say("Interrupted. Run the same command again to resume.", "yellow")


@contextmanager
def study_progress(what: str) -> Iterator[Callable[[int, int], None]]:
    """A bar on a terminal; elsewhere, a few lines that suit a log."""
    if not sys.stderr.isatty():
        yield partial(_log_progress, what)
        return
    from rich.console import Console
    from rich.progress import BarColumn, MofNCompleteColumn, Progress, TimeElapsedColumn

    columns = what, BarColumn(), MofNCompleteColumn(), TimeElapsedColumn()
    console = Console(stderr=True)
    with Progress(*columns, console=console, transient=True, redirect_stdout=False) as bar:
        task = bar.add_task("", total=None)
        yield lambda done, total: bar.update(task, completed=done, total=total)


def _log_progress(what: str, done: int, total: int) -> None:
    if done == total or done % max(1, total // _LINES_IN_A_LOG) == 0:
        print(f"{done} of {total} {what} done", file=sys.stderr, flush=True)


def _cell(value: object) -> str:
    text = "" if value is None else f"{value:.6g}" if isinstance(value, float) else str(value)
    return text if len(text) <= 48 else text[:45] + "..."
