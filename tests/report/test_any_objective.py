"""Every output follows the objective, and says which method gave the bound."""

from dataclasses import replace

import pytest

import tiepoint
from tests.support.feeders import plain_feeder
from tiepoint import plots
from tiepoint.report.pages.render import render_page
from tiepoint.report.terminal import show_result
from tiepoint.studies.scenarios.jobs import run_job

BALANCE = {"objective": "load-balance", "formulation": "exhaustive"}
COMMANDS = {
    "solve": tiepoint.solve,
    "check": tiepoint.check,
    "compare": lambda case, **o: tiepoint.compare(case, methods="gssa", **o),
    "tradeoff": tiepoint.tradeoff,
}


@pytest.fixture(scope="module")
def rated():
    feeder = plain_feeder(1)
    return replace(feeder, branches=[replace(line, imax_a=900) for line in feeder.branches])


@pytest.mark.parametrize("command", COMMANDS)
def test_the_terminal_names_the_objective_and_its_value(command, rated, capsys):
    show_result(COMMANDS[command](rated, **BALANCE))
    text, best = capsys.readouterr().out, tiepoint.solve(rated, **BALANCE).value
    assert "load-balance" in text and f"{best:.7g}" in text
    assert f"{best:.7g} kW" not in text and "The bound comes from" not in text


def test_a_curve_draws_the_objective_and_not_the_loss(rated):
    curve = tiepoint.tradeoff(rated, **BALANCE)
    ax = plots.tradeoff_curve(curve).axes[0]
    assert ax.get_ylabel() == "Load balance"
    assert list(ax.lines[0].get_ydata()) == list(curve.points["value"])


@pytest.mark.parametrize("command", COMMANDS)
def test_a_bound_from_another_method_is_named(command, rated, capsys):
    show_result(COMMANDS[command](rated, objective="load-balance", formulation="chain"))
    assert "The bound comes from socp, not chain." in capsys.readouterr().out


def test_a_page_and_a_study_name_it_too(rated, tmp_path, capsys, monkeypatch):
    def in_process(jobs, workers):
        yield from ((job, run_job(job.network, job.order)) for job in jobs)

    monkeypatch.setattr("tiepoint.api.study.run_locally", in_process)
    options = {"objective": "load-balance", "formulation": "chain"}
    study = tiepoint.study({"case": rated, "options": options}, tmp_path)
    show_result(study)
    for text in (capsys.readouterr().out, render_page(study), render_page(study.solution(1))):
        assert "The bound comes from socp, not chain." in text
