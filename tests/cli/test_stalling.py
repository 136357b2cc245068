"""The notice that a gap has stalled. The watch is given its times, so nothing here is timed."""

import json
import threading
from functools import partial
from importlib import import_module

import pytest

from tiepoint.cli.main import main
from tiepoint.report import progress
from tiepoint.results.solve import Progress


def first_notice(report_at):
    """The second of the first notice in two minutes, and its text."""
    watch = progress.StallWatch(1e-4)
    for second in range(120):
        if report := report_at(second):
            watch.update(report)
        if notice := watch.notice(second):
            return second, notice
    return None


def test_a_gap_that_closes_too_slowly_or_falls_silent_has_stalled():
    second, notice = first_notice(lambda s: Progress(s, 100, 70 + 0.01 * s))
    assert second == 20
    assert "stalled at 29.80%" in notice and "Ctrl-C stops and keeps the best plan" in notice
    assert first_notice(lambda s: Progress(s, 100, 2 * s) if s <= 40 else None)[0] == 59
    assert "no plan yet" in first_notice(lambda s: Progress(s, None, 5))[1]


@pytest.mark.parametrize(
    "report_at",
    [
        lambda s: Progress(s, 100, 100 - 30 * 0.99**s),
        lambda s: Progress(s, 100, 99.999),
        lambda s: Progress(s, None, None),
        lambda s: Progress(s % 15, 100, 70),
        lambda s: None,
    ],
    ids=["closing", "proved", "infeasible", "one solve after another", "not begun"],
)
def test_what_is_no_stall(report_at):
    assert first_notice(report_at) is None


def test_compiling_is_no_stall(monkeypatch):
    monkeypatch.setattr(progress, "kernels_loaded", iter([*range(30), *[29] * 90]).__next__)
    assert first_notice(lambda s: Progress(s, 100, 70))[0] == 49


def test_it_is_said_once_through_a_pipe_and_only_without_a_time_limit(monkeypatch, capsys):
    api = import_module("tiepoint.api.solve")
    solve, callbacks = api.solve_problem, []

    def stalling(problem, settings, report):
        callbacks.append(report)
        if report is not None:
            report(Progress(0, 100, 70))
            next(t for t in threading.enumerate() if "_tell_once" in t.name).join(60)
        return solve(problem, settings, report)

    monkeypatch.setattr(api, "solve_problem", stalling)
    impatient = partial(progress.StallWatch, stall_s=0.1)
    monkeypatch.setattr("tiepoint.cli.execute.StallWatch", impatient)
    assert main(["solve", "baran33", "--keep-switches", "--json"]) == 0
    printed = capsys.readouterr()
    assert json.loads(printed.out)["status"] == "optimal"
    assert printed.err.count("The gap has stalled at 30.00%") == 1
    assert main(["solve", "baran33", "--keep-switches", "--time-limit", "100"]) == 0
    assert (capsys.readouterr().err, callbacks[1]) == ("", None)
