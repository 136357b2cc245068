"""`compare`: its rows against fresh load flows and enumeration, and a researcher's function."""

import json
import math
import signal
from dataclasses import replace
from unittest.mock import ANY

import pandas as pd
import pytest
from pytest import approx

import tiepoint
from tests.support.feeders import plain_feeder
from tiepoint import CertificateError, InputError, Plan
from tiepoint.cli.main import main
from tiepoint.search.clock import Clock
from tiepoint.studies import compare as compare_module
from tiepoint.studies.run_statistics import rank_tests

MIXTURE = [
    {"kind": "bank", "count": 2, "type": 4, "sizes_kw": "150,900"},
    {"kind": "engine", "count": 1, "pf": "0.8:1"},
]
RUN_COLUMNS = ["method", "value", "within_limits", "complete"]
METHODS = ["gssa", "hc-aco", "loadability-exchange", "abc", "branch-exchange", "general-aco"]
SIZING = ("hc-aco", "abc", "general-aco")
FEEDER = plain_feeder(3, 12, 4)
QUICK = {"formulation": "exhaustive", "vmin": 0.8}


def compare_own(function, **options):
    return tiepoint.compare(FEEDER, methods=[], heuristics=function, **{**QUICK, **options})


@pytest.fixture(scope="module")
def baran33():
    return tiepoint.compare("baran33", runs=4)


def test_the_optimum_and_every_method_are_there(baran33):
    assert baran33.optimum.status == "optimal"
    assert baran33.optimum.value == pytest.approx(139.551, abs=1e-3)
    assert baran33.methods["method"].tolist() == METHODS
    assert baran33.methods["runs"].tolist() == [1, 4, 1, 4, 1, 4]


def test_the_spread_agrees_with_the_runs(baran33):
    for row in baran33.methods.itertuples():
        values = baran33.runs.query("method == @row.method")["value"]
        assert (row.value, row.mean, row.worst) == pytest.approx(
            (values.min(), values.mean(), values.max())
        )
        assert row.hit_rate == (values < 139.56).mean()
        assert row.gap == pytest.approx(row.value / 139.55135 - 1, abs=1e-6)


def test_each_history_leads_from_the_present_state_to_the_runs_result(baran33):
    for run in baran33.runs.itertuples():
        history = baran33.history.query("method == @run.method and run == @run.run")
        assert history["load_flows"].is_monotonic_increasing
        assert history["value"].iloc[0] == pytest.approx(202.677, abs=1e-3)
        assert tuple(history.iloc[-1][["load_flows", "value"]]) == (run.load_flows, run.value)


@pytest.mark.parametrize("case", ["baran33", "baran69", "mantovani136"])
@pytest.mark.parametrize("dg", [{}, {"dg_units": 2, "dg_max_kw": 2000}])
def test_every_plan_is_radial_and_its_value_exact(case, dg, monkeypatch):
    solve = compare_module.solve_problem  # the proof has tests of its own
    unproved = lambda *given: solve(*given[:-1], Clock(0))  # noqa: E731
    monkeypatch.setattr(compare_module, "solve_problem", unproved)
    result = tiepoint.compare(
        case, runs=1, parameters="abc.cycles=9,general-aco.iterations=9", **dg
    )
    assert result.optimum.value <= result.methods["value"].min() * (1 + 1e-9)
    for row in result.methods.itertuples():
        flow = tiepoint.flow(case, open=row.open, dg=row.dg)
        assert row.value == pytest.approx(flow.loss_kw, rel=1e-9)
        assert row.within_limits and flow.within_limits
        assert ("places no DG" in row.note) == (bool(dg) and row.method not in SIZING)
    assert bool(result.methods.set_index("method").at["hc-aco", "dg"]) == bool(dg)


def test_a_method_does_not_depend_on_the_others_but_on_the_seed():
    def history(**options):
        result = tiepoint.compare(FEEDER, runs=2, **QUICK, **options)
        return result.history.query("method == 'abc'").to_numpy().tolist()

    assert history() == history(methods="abc") != history(methods="abc", seed=1)


def test_under_a_maximised_objective_best_is_greatest_and_gaps_are_positive():
    def any_exchange(search):
        plans = search.exchanges(search.start, search.start[0])
        return plans[search.rng.integers(len(plans))]

    result = compare_own(any_exchange, objective="stability", vmin=0.5)
    row, values = result.methods.iloc[0], result.runs["value"]
    assert (row["value"], row["worst"]) == (values.max(), values.min())
    assert row["worst"] < row["value"] <= result.optimum.value
    assert row["gap"] == pytest.approx(1 - row["value"] / result.optimum.value)


def test_own_heuristic_gets_the_same_row_as_the_built_in_that_it_copies():
    def steepest(search):
        best, before = search.evaluate(search.start), None
        while best is not before:
            before = best
            for tie in best.open:
                trials = map(search.evaluate, search.exchanges(best.open, tie))
                best = min([best, *trials], key=lambda trial: trial.rank)
        return best

    result = tiepoint.compare(FEEDER, methods="branch-exchange", heuristics=steepest, **QUICK)
    built_in, own = result.methods[["value", "open", "gap", "load_flows"]].to_numpy().tolist()
    assert own == built_in
    assert result.methods["method"].tolist() == ["branch-exchange", "steepest"]


def test_a_heuristic_is_not_believed():
    def boastful(search):
        return replace(search.evaluate(search.start), value=0.001, rank=(0, 0.001))

    value = compare_own(boastful, runs=1).methods.at[0, "value"]
    assert value == pytest.approx(tiepoint.flow(FEEDER).loss_kw)


def test_without_an_answer_the_best_plan_evaluated_counts():
    seen = []

    def looks(search):
        assert not search.evaluate([]).radial
        seen.extend(search.flow(o).loss_kw for o in search.exchanges(search.start, search.start[0]))

    row = compare_own(looks, runs=1, vmin=0.5).methods.iloc[0]
    assert (row["value"], row["load_flows"]) == (pytest.approx(min(seen)), len(seen))


def test_invalid_plans_are_no_results():
    result = compare_own(
        {"meshed": lambda search: [], "with DG": lambda search: Plan(search.start, [("b5", 50)])},
        runs=2,
    )
    meshed, with_dg = result.to_dict()["methods"]
    assert (meshed["value"], meshed["open"], meshed["hit_rate"]) == (None, None, 0)
    assert "2 of 2 runs ended without a radial plan" in meshed["note"]
    assert (with_dg["within_limits"], with_dg["gap"], with_dg["mean"]) == (False, None, None)


def test_a_search_shows_the_dg_rules():
    def sites(search):
        assert (search.dg_units, search.dg_buses) == (1, ("b5", "b7"))
        assert (search.dg_range_kw, search.switches) == ((0, 300), ())
        return search.evaluate(search.start, {"b7": 300})

    rules = {"dg_units": 1, "dg_buses": "b5,b7", "dg_max_kw": 300, "keep_switches": True}
    row = compare_own(sites, runs=1, formulation=None, **rules).methods.iloc[0]
    assert row["value"] == pytest.approx(tiepoint.flow(FEEDER, dg="b7:300").loss_kw)
    assert row["within_limits"]


def test_a_budget_counts_tries_that_are_not_radial_and_ends_a_run_whole():
    def wasteful(search):
        assert search.budget == 7
        while True:
            search.evaluate(search.start if search.evaluations % 2 else [])

    runs = compare_own(wasteful, runs=2, budget=7).runs
    assert runs[["evaluations", "load_flows", "complete"]].to_numpy().tolist() == [[7, 3, True]] * 2


def test_a_search_shows_its_loops_and_a_trial_its_voltages():
    def looks(search):
        assert sorted(search.loops[1], key=int) == ["9", "10", "11", "12", "13", "14", "34"]
        assert (search.dimensions, search.dg_total_range_kw, search.budget) == (5, (0, 0), None)
        trial = search.evaluate(search.start)
        assert trial.voltages_pu["18"] == trial.vmin_pu == pytest.approx(0.91309, abs=1e-5)
        assert search.evaluate([]).vmin_pu is None and search.load_flows == 1
        for vector in ([0.5] * 4, [math.nan] * 5, "text"):
            with pytest.raises(InputError, match="5 numbers"):
                search.decode(vector)
        return trial

    result = tiepoint.compare("baran33", methods=[], heuristics=looks, runs=1, time_limit=60)
    assert result.runs["complete"].all()


@pytest.mark.parametrize(
    ("rules", "coordinates", "total_kw"),
    [
        ({"dg_units": 3, "dg_buses": "b5,b6,b7", "dg_max_kw": 400}, 6, (0, math.inf)),
        ({"dg_units": 2, "dg_pf": "0.8:1", "dg_total_kw": 500}, 6, (0, 500)),
        ({"dg_units": 2, "dg_sizes_kw": "100,300", "dg_type": 4}, 4, (0, math.inf)),
        ({"units": MIXTURE, "dg_total_kw": 500}, 3 + 4, (0, 500)),
    ],
)
def test_every_vector_decodes_to_a_radial_plan_within_the_rules(rules, coordinates, total_kw):
    def samples(search):
        assert (search.dimensions, search.dg_total_range_kw) == (4 + coordinates, total_kw)
        vectors = search.rng.uniform(-0.2, 1.2, (40, search.dimensions))
        trials = [search.evaluate(search.decode(vector)) for vector in vectors]
        assert all(trial.feasible for trial in trials)
        assert max(len(trial.dg) for trial in trials) == rules.get("dg_units", 3)
        assert len({trial.open for trial in trials}) > 10

    wide = {"vmin": 0.5, "vmax": 1.5, "formulation": None, "gap": 0.9}
    assert compare_own(samples, runs=1, **wide, **rules).runs["evaluations"].tolist() == [40]


def test_medians_mean_curves_and_rank_tests_agree_with_the_runs(baran33):
    values = baran33.runs.groupby("method")["value"]
    methods = baran33.methods.set_index("method")
    assert methods["median"].to_dict() == pytest.approx(values.median().to_dict())
    for method, curve in baran33.mean_curves.groupby("method"):
        ends = curve["mean"].iloc[[0, -1]].tolist()
        assert ends == pytest.approx([202.677, methods.at[method, "mean"]], abs=1e-3)
    assert len(baran33.rank_tests) == 3 + 3 * 3  # no test between two fixed methods


def test_rank_tests_match_their_closed_forms():
    samples = {"low": [1, 2, 3, 4], "high": [5, 6, 7, None], "fixed": [4.5], "same": [4.5] * 4}
    rows = [(name, value, value is not None, True) for name in samples for value in samples[name]]
    runs = pd.DataFrame([*rows, ("low", 99, True, False)], columns=RUN_COLUMNS)
    tests = rank_tests(runs, 1, ["fixed"]).set_index(["method", "against"])
    assert tests.loc["low", "high"].tolist() == ["rank-sum", approx(2 / 70), ANY, "low", False]
    assert tests.loc["high", "fixed"].tolist() == ["sign", approx(2 / 16), ANY, "fixed", False]
    assert tests.loc["fixed", "same"].tolist() == ["sign", 1, 1, None, False]
    assert tests["p_holm"].min() == approx(6 * tests["p_value"].min())
    assert rank_tests(runs, -1, ["fixed"]).at[1, "ahead"] == "fixed"


def test_the_latex_table_keeps_a_name_as_text(tmp_path):
    name, file = r"my_PSO & 5% \input{x}", tmp_path / "table.tex"
    result = compare_own({name: lambda search: search.start}, runs=2, budget=5, latex=file)
    text = file.read_text(encoding="utf-8")
    assert text == result.to_latex() and "at most 5 evaluations" in text
    assert r"my\_PSO \& 5\% \textbackslash{}input\{x\} & 2/2 & " in text
    assert f"The proved optimum is {result.optimum.value:.6g}" in text
    assert {line.count(" & ") for line in text.splitlines() if line.endswith(r"\\")} == {10}


def test_the_time_limit_ends_an_endless_heuristic_that_swallows_errors():
    def endless(search):
        while True:
            try:
                search.evaluate(search.start)
            except Exception:
                continue

    result = compare_own(endless, time_limit=0.2)
    assert result.runs["complete"].tolist() == [False]
    assert result.methods.at[0, "note"] == "1 of 1 runs stopped early; 9 of 10 runs never started"
    assert result.methods.at[0, "not_started"] == 9


def test_ctrl_c_keeps_the_runs_so_far():
    def interrupts(search):
        search.evaluate(search.start)
        signal.raise_signal(signal.SIGINT)
        search.evaluate(search.start)

    result = tiepoint.compare(FEEDER, methods="gssa", heuristics=interrupts, **QUICK)
    assert result.interrupted
    assert result.runs["complete"].tolist() == [True, False]
    assert result.runs["value"].notna().all()


def test_a_plan_below_the_bound_is_a_defect(monkeypatch):
    solve = compare_module.solve_problem
    monkeypatch.setattr(compare_module, "solve_problem", lambda *a: replace(solve(*a), bound=1e6))
    with pytest.raises(CertificateError):
        tiepoint.compare(FEEDER, methods="gssa", **QUICK)


def test_an_infeasible_problem_has_rows_but_no_gaps():
    result = tiepoint.compare(FEEDER, runs=1, formulation="exhaustive", vmin=0.9999)
    assert result.optimum.status == "infeasible"
    assert not result.methods["within_limits"].any()
    assert result.methods["gap"].isna().all() and result.history.empty


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"methods": "pso"}, "Give one of: gssa"),
        ({"methods": []}, "no method"),
        ({"runs": 0}, "--runs"),
        ({"seed": -1}, "--seed"),
        ({"budget": 0}, "--budget"),
        ({"latex": "table.csv"}, "ends in .tex"),
        ({"heuristics": "abc"}, "Give a function"),
        ({"heuristics": {"abc": print}}, "Two methods are called abc"),
        ({"heuristics": lambda search: 139.5, "methods": []}, "returned no plan"),
    ],
)
def test_bad_options_are_refused(options, message):
    with pytest.raises(InputError, match=message):
        tiepoint.compare(FEEDER, **options)


def test_the_command_prints_json_or_a_table(capsys):
    command = ["compare", "baran33", "--max-switching", "2", "--runs", "2"]
    assert main([*command, "--json", "--parameters", "abc.cycles=1"]) == 0
    data = json.loads(capsys.readouterr().out)
    assert data["optimum"]["value"] == pytest.approx(153.493, abs=1e-3)
    keys = {"method", "value", "open", "dg", "gap", "load_flows", "seconds"}
    assert all(keys <= set(row) for row in data["methods"])
    assert data["methods"][3]["load_flows"] == 1 + 15 + 30
    assert main(command) == 0
    text = capsys.readouterr().out
    assert all(word in text for word in [*METHODS, "153.493"])
