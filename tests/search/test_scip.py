"""SCIP is a second opinion: its word is marked as such, and its faults cost only time."""

import sys

import pyomo.environ as pyo
import pytest

import tiepoint
from tests.support.feeders import FAULTS, plain_feeder
from tiepoint.cli.main import main
from tiepoint.methods.branch_and_cut import scip as conic

pytestmark = pytest.mark.slow

NETWORK = plain_feeder(3, 6, 1)
CAVEAT = "word alone"
SCIP = {"solver": "scip", "formulation": "socp"}


@pytest.fixture
def fake_solver(monkeypatch):
    """Run these lines of Python in the place of SCIP."""
    prelude = "import json, os, sys, time\n"
    prelude += "def answer(status, bound):\n"
    prelude += " json.dump(dict(status=status, bound=bound, values=None), open(sys.argv[2], 'w'))\n"
    return lambda code: monkeypatch.setattr(
        conic, "_COMMAND", [sys.executable, "-S", "-c", prelude + code]
    )


@pytest.mark.parametrize(
    ("case", "options", "loss_kw"),
    [
        ("scip_false_infeasible", {}, 0.00110786),
        ("scip_bound_too_high", {}, 2.072446),
        ("scip_lp_crash", {"gap": 1e-6}, 66.20785),
    ],
)
def test_cases_on_which_scip_has_erred(case, options, loss_kw):
    result = tiepoint.solve(FAULTS / case, solver="scip", **options)
    assert (result.status, result.value) == ("optimal", pytest.approx(loss_kw, rel=2e-6))


def test_a_case_on_which_scip_floods_its_output():
    model = tiepoint.formulate(FAULTS / "scip_hang", solver="scip")
    model.pyomo.keep = pyo.Constraint(expr=model.pyomo.closed["2"] == 1)
    result = model.solve()
    assert (result.status, result.value) == ("optimal", pytest.approx(1.6478, rel=1e-4))


@pytest.mark.parametrize(
    ("code", "said"),
    [
        ("answer('infeasible', 1e20)", "called the model infeasible"),
        ("answer('optimal', 1e3)", "a verified plan contradicts"),
        ("answer('optimal', 1.0)", "left a gap open"),
        ("answer('totalnodelimit', 1.0)", "stalled"),
        ("raise Exception('SCIP: error in LP solver!')", "failed"),
        ("print('x' * 10**6); os._exit(139)", "failed"),
    ],
)
def test_the_checked_method_takes_over(fake_solver, code, said):
    fake_solver(code)
    optimum = tiepoint.solve(NETWORK, formulation="exhaustive").value
    for result in tiepoint.solve(NETWORK, **SCIP), tiepoint.formulate(NETWORK, **SCIP).solve():
        assert (result.status, result.value) == ("optimal", pytest.approx(optimum))
        remarks = " ".join(result.certificate.remarks)
        assert (result.certificate.solver, said in remarks) == ("highs", True)
        assert CAVEAT not in remarks
        assert result.history["bound"].max() <= optimum


def test_a_solver_that_hangs_is_ended_with_or_without_a_time_limit(fake_solver, monkeypatch):
    fake_solver("time.sleep(1e6)")
    monkeypatch.setattr(conic, "_GRACE_S", 0)
    assert tiepoint.solve(NETWORK, time_limit=0.3, **SCIP).value is not None
    monkeypatch.setattr(conic, "_SECONDS_A_CHOICE_AND_VARIABLE", 1e-6)
    result = tiepoint.solve(NETWORK, **SCIP)
    assert (result.status, "stalled" in result.certificate.remarks[0]) == ("optimal", True)


def test_infeasible_is_said_only_by_the_checked_method():
    model = tiepoint.formulate(NETWORK, **SCIP)
    model.pyomo.none = pyo.Constraint(expr=model.pyomo.loss_kw <= 1e-3)
    result = model.solve()
    assert (result.status, result.certificate.solver) == ("infeasible", "highs")


def test_a_bound_on_its_word_says_so_everywhere(fake_solver, tmp_path, capsys):
    optimum = tiepoint.solve(NETWORK, save_network=tmp_path / "case", out=tmp_path / "out")
    assert optimum.certificate.caveat == ""
    fake_solver(f"answer('optimal', {optimum.value})")
    flags = [str(tmp_path / "case"), "--solver", "scip", "--formulation", "socp"]
    page = tmp_path / "page.html"
    for command, *more in (
        ("solve", "--report", str(page)),
        ("solve", "--json"),
        ("check", "--open", ",".join(optimum.open)),
        ("tradeoff",),
    ):
        assert main([command, *flags, *more]) == 0
        assert CAVEAT in " ".join(capsys.readouterr().out.split()), command
    assert page.read_text(encoding="utf-8").count(CAVEAT) >= 2  # the lead, and the certificate
