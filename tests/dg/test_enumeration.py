"""Whole solves on small feeders, against enumeration with an independent optimiser."""

import itertools
import math
from dataclasses import replace

import numpy as np
import pytest

from tests.dg.oracle import (
    LIMITS,
    PERIODS,
    TYPES,
    assert_agree,
    awkward_feeder,
    best_by_enumeration,
    limited,
    solved,
)
from tests.support.feeders import plain_feeder
from tests.support.methods import prove_by_model
from tiepoint import Network
from tiepoint.formulations.statement import parse_problem
from tiepoint.methods.dg.proof import Screening
from tiepoint.model.settings import Settings
from tiepoint.search.incumbent import Incumbent

pytestmark = pytest.mark.slow


def proved_unaided(problem):
    """Without the search, so that a bound that cuts off the optimum cannot go unseen."""
    run = Incumbent(problem, Settings())
    Screening(run).prove()
    return run


@pytest.mark.parametrize(("kind", "limit"), list(itertools.product(TYPES, LIMITS)))
def test_each_type_under_each_binding_limit(kind, limit):
    seed = list(TYPES).index(kind) * len(LIMITS) + LIMITS.index(limit)
    problem = limited(plain_feeder(seed, buses=4, ties=1), TYPES[kind], limit)
    assert_agree([solved(problem), proved_unaided(problem)], best_by_enumeration(problem))


@pytest.mark.parametrize("seed", range(24))
def test_awkward_feeders_with_periods_and_limited_switching(seed):
    options = list(TYPES.values())[seed % 6] | {"dg_units": 1 + (seed % 4 == 1)}
    options |= ({}, {"max_switching": 2}, {"profiles": PERIODS}, {"load_scale": 3})[seed % 4]
    problem = limited(awkward_feeder(seed), options, LIMITS[seed // 2])
    best = best_by_enumeration(problem) or best_by_enumeration(problem, starts=4)
    assert_agree([solved(problem), proved_unaided(problem)], best)


@pytest.mark.parametrize("seed", range(len(LIMITS)))
def test_the_general_model_agrees_with_the_screening(seed):
    problem = limited(
        plain_feeder(seed, buses=5, ties=1), list(TYPES.values())[seed % 5], LIMITS[seed]
    )
    run = Incumbent(problem, Settings(formulation="socp"))
    prove_by_model(run)
    assert run.method == "socp"
    assert_agree([run], solved(problem).best)


def test_a_negative_conductance_falls_back_on_the_general_model():
    plain = plain_feeder(2, buses=5, ties=1)
    lines = [replace(plain.branches[0], g_us=-5.0), *plain.branches[1:]]
    problem = parse_problem(Network(plain.buses, lines), {"dg_units": 1, "dg_max_kw": 2000})
    run = solved(problem)
    assert run.method != "screening"
    assert "negative shunt conductance" in run.remarks[0]
    assert_agree([run], best_by_enumeration(problem))


@pytest.mark.parametrize(
    "options",
    [
        {"objective": "voltage-deviation"},
        {"objective": "voltage-deviation", "dg_sizes_kw": "300,900"},
        {"objective": "stability", "dg_max_kw": 500},
        {"deviation_weight": 200},
    ],
)
def test_other_objectives_reach_the_optimum_with_a_valid_bound(options):
    problem = parse_problem(plain_feeder(4, 5, 1), {"dg_units": 1, "dg_max_kw": 2000, **options})
    run, optimum = solved(problem), best_by_enumeration(problem, starts=2).cost
    assert -math.inf < run.bound <= optimum + 1e-6
    assert run.cost <= optimum + 1e-4 * abs(optimum)


def test_a_proof_that_is_stopped_at_any_point_leaves_a_valid_bound():
    problem = parse_problem(plain_feeder(7, buses=9, ties=3), {"dg_units": 2, "dg_min_kw": 900})
    optimum, bounds = solved(problem).cost, []
    for polls in (0, 3, 10, 30, 100, 300):
        run, count = Incumbent(problem, Settings()), itertools.count()
        run.clock.stopped = lambda count=count, polls=polls: next(count) >= polls
        Screening(run).prove()
        bounds.append(run.bound)
    assert np.all(np.diff(bounds) >= 0)
    assert 0 < bounds[0] < bounds[-1] <= optimum
