"""The benchmark compares like with like, and goes on after an interruption. Nothing is timed."""

import sys

import pytest

import tiepoint
from benchmarks import __main__ as benchmark
from benchmarks.problems import reach_tasks
from tests.support.feeders import plain_feeder
from tiepoint.api.inputs import read_problem
from tiepoint.model.conditions import Period

pytestmark = pytest.mark.slow


@pytest.mark.parametrize(
    "options",
    [
        {"load_model": "impedance"},
        {"profiles": [Period("a", 3, 0.5, dg=0.4), Period("b", 1)], "dg_units": 1},
        {"dg_units": 1, "dg_pf": "0.8:1", "keep_switches": True},
    ],
)
def test_the_textbook_model_states_the_same_problem(options):
    pytest.importorskip("pyscipopt")
    from benchmarks.textbook import in_scip, solve_textbook

    network = plain_feeder(1, 5, 1)
    peer = solve_textbook(read_problem(network, options), in_scip, 1e-4, 600)
    least_kw = tiepoint.solve(network, **options).value
    assert peer["proved"]
    assert [peer["value"], peer["bound"]] == pytest.approx([least_kw] * 2, rel=2e-3)


def test_each_reach_problem_can_be_stated():
    for task in reach_tasks():
        if not task.case.startswith(("mv_", "lv_", "1-MV-")):  # these need their packages
            assert read_problem(task.case, task.options).usable.any()


def test_it_resumes_and_gives_each_peer_as_long_as_tiepoint_took(tmp_path, monkeypatch):
    asked = []

    def measure(contender, case, options):
        asked.append((contender, options["time_limit"]))
        if len(asked) == 2:
            raise KeyboardInterrupt
        return {"proved": True, "value": 9, "bound": 9, "seconds": 70.2, "buses": 33, "peak_mb": 1}

    words = ["--out", str(tmp_path), "--only", "dg", "--match", "1 at 61"]
    monkeypatch.setattr(sys, "argv", ["benchmarks", *words])
    monkeypatch.setattr(benchmark, "measure", measure)
    monkeypatch.setattr(benchmark, "_machine", lambda: "a machine")
    monkeypatch.setattr(benchmark, "_CPLEX", ())
    with pytest.raises(KeyboardInterrupt):
        benchmark.main()
    benchmark.main()
    assert asked == [("tiepoint", 300), ("cones", 71), ("cones", 71), ("textbook", 71)]
    sys.argv.append("--afresh")
    benchmark.main()
    assert len(asked) == 7
