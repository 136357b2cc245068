"""`compare`: its rows against fresh load flows and enumeration, and a researcher's function."""

import json
import signal
from dataclasses import replace

import pytest

import tiepoint
from tests.support.feeders import plain_feeder
from tiepoint import CertificateError, InputError, Plan
from tiepoint.cli.main import main
from tiepoint.studies import compare as compare_module

METHODS = ["gssa", "hc-aco", "loadability-exchange", "abc", "branch-exchange"]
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
    assert baran33.methods["runs"].tolist() == [1, 4, 1, 4, 1]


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
    unproved = lambda p, settings, *rest: solve(p, replace(settings, deadline=0), *rest)  # noqa: E731
    monkeypatch.setattr(compare_module, "solve_problem", unproved)
    result = tiepoint.compare(case, runs=1, **dg)
    assert result.optimum.value <= result.methods["value"].min() * (1 + 1e-9)
    for row in result.methods.itertuples():
        flow = tiepoint.flow(case, open=row.open, dg=row.dg)
        assert row.value == pytest.approx(flow.loss_kw, rel=1e-9)
        assert row.within_limits and flow.within_limits
        assert ("places no DG" in row.note) == (bool(dg) and row.method not in ("hc-aco", "abc"))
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


def test_the_time_limit_ends_an_endless_heuristic_that_swallows_errors():
    def endless(search):
        while True:
            try:
                search.evaluate(search.start)
            except Exception:
                continue

    result = compare_own(endless, time_limit=0.2)
    assert result.runs["complete"].tolist() == [False]
    assert "stopped early" in result.methods.at[0, "note"]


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
