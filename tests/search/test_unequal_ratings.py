"""Branches whose two ends are rated differently, against exhaustive search."""

import math
from dataclasses import replace

import numpy as np
import pytest

import tiepoint
from tests.dg.oracle import best_by_enumeration
from tests.support.feeders import charging, plain_feeder, transformers
from tests.support.methods import prove_by_model
from tiepoint import Branch, Bus, Network
from tiepoint.formulations.statement import parse_problem
from tiepoint.methods.dg.proof import Screening
from tiepoint.model.plan import GridPlan
from tiepoint.model.settings import Settings
from tiepoint.search.incumbent import Incumbent
from tiepoint.validation.evaluate import evaluate
from tiepoint.validation.exhaustive import radial_plans


def rated_feeder(seed, size, ties, **options):
    """The best plan's busiest branch is just too weak at one end, or just strong enough at both."""
    rng, plain = np.random.default_rng(seed), plain_feeder(seed, size, ties)
    buses, lines = list(plain.buses), list(plain.branches)
    for feature in (charging, transformers)[: seed % 3]:
        feature(rng, buses, lines)
    amperes = tiepoint.solve(Network(buses, lines), **options).flow.branches["current_a"]
    at, ratio = int(amperes.argmax()), (0.5, 2.0)[seed % 2]
    weaker_a = amperes[at] * (0.95, 1.02)[seed // 2 % 2]
    lines[at] = replace(lines[at], imax_a=weaker_a / min(1, ratio), imax_from_ratio=ratio)
    return parse_problem(Network(buses, lines), options)


@pytest.mark.parametrize(("ratio", "loading"), [(0.5, 2.0), (1.0, 1.0), (2.0, 1.0)])
def test_the_fuller_end_gives_the_loading(ratio, loading):
    line = Branch("1", "S", "A", 0, 0, imax_a=100 / math.sqrt(3), imax_from_ratio=ratio)
    flow = tiepoint.flow(Network([Bus("S", 10, source=True), Bus("A", 10, 1000)], [line]))
    assert flow.branches["loading"][0] == pytest.approx(loading)
    assert flow.within_limits == (loading == 1)


@pytest.mark.parametrize("formulation", ["chain", "socp"])
@pytest.mark.parametrize("seed", range(12))
def test_switching(seed, formulation):
    problem = rated_feeder(seed, 8, 3)
    plans = [evaluate(problem, GridPlan(closed)) for closed in radial_plans(problem)]
    optimum = min((plan.cost for plan in plans if plan.feasible), default=math.inf)
    prove_by_model(run := Incumbent(problem, Settings(formulation)))
    assert run.proved and run.cost == pytest.approx(optimum, rel=1e-4)


@pytest.mark.parametrize("seed", range(6))
def test_new_generation(seed):
    problem = rated_feeder(seed, 4, 1, dg_units=1, dg_max_kw=5000)
    best = best_by_enumeration(problem)
    Screening(run := Incumbent(problem, Settings())).prove()
    assert run.proved and run.cost == pytest.approx(best.cost, rel=1e-4)


@pytest.mark.parametrize("name", ["case", "case.m", "case.json"])
def test_each_format_keeps_both_ratings(tmp_path, name):
    if name == "case.json":
        pytest.importorskip("pandapower")
    buses = [Bus("1", 20, source=True), Bus("2", 10, 900), Bus("3", 10, 300)]
    lines = [
        Branch("1", "1", "2", 0.2, 2, imax_a=100, imax_from_ratio=1.05, ratio=0.97),
        Branch("2", "2", "3", 0.2, 0.1, imax_a=50, imax_from_ratio=0.8),
    ]
    tiepoint.convert(network := Network(buses, lines), tmp_path / name)
    ours, again = (
        tiepoint.flow(case).branches.set_index("branch")["loading"].to_dict()
        for case in (network, tmp_path / name)
    )
    assert again == pytest.approx(ours)
