"""The objective `load-balance`, against the loadings that `flow` gives for every radial plan."""

from dataclasses import replace

import numpy as np
import pytest

import tiepoint
from tests.support.feeders import mixed_feeder, plain_feeder
from tests.support.methods import prove_by_model
from tiepoint.formulations.statement import parse_problem
from tiepoint.model.plan import GridPlan
from tiepoint.model.settings import Settings
from tiepoint.search.incumbent import Incumbent
from tiepoint.validation.evaluate import evaluate
from tiepoint.validation.exhaustive import radial_plans

OBJECTIVE = {"objective": "load-balance", "vmin": 0.8, "vmax": 1.2}
PERIODS = [{"hours": 3, "load": 0.4}, {"hours": 1, "load": 1.1}]


def rated(network, seed):
    """Most branches get a rating, some of them another at each end."""
    rng = np.random.default_rng(seed)
    lines = [
        replace(line, imax_a=rng.uniform(150, 600), imax_from_ratio=rng.choice([1, 0.9, 1.1]))
        if rng.random() < 0.8
        else replace(line, imax_a=None)
        for line in network.branches
    ]
    buses = [replace(bus, capacity_kva=None) for bus in network.buses]
    return tiepoint.Network(buses, [replace(line, switchable=True) for line in lines])


def test_the_value_is_the_sum_of_the_squared_loadings():
    result = tiepoint.solve(rated(mixed_feeder(3), 3), **OBJECTIVE)
    assert result.value == pytest.approx((result.branches["loading"] ** 2).sum(), rel=1e-12)
    assert result.branches["loading"].isna().any()


@pytest.mark.parametrize("seed", range(12))
def test_the_model_alone_proves_what_exhaustive_search_finds(seed):
    further = [{}, {"profiles": PERIODS}, {"load_model": "composite"}][seed % 3]
    problem = parse_problem(rated(mixed_feeder(seed), seed), OBJECTIVE | further)
    plans = [evaluate(problem, GridPlan(closed)) for closed in radial_plans(problem)]
    least = min(plan.cost for plan in plans if plan.feasible)
    prove_by_model(incumbent := Incumbent(problem, Settings("socp")))
    assert (incumbent.proved, incumbent.bound_method) == (True, "socp")
    assert incumbent.bound <= least * (1 + 1e-9) <= incumbent.cost * (1 + 2e-9)


def test_the_plan_differs_from_that_of_least_loss():
    network = rated(plain_feeder(1, 14, 5), 1)
    balanced = tiepoint.solve(network, formulation="socp", **OBJECTIVE)
    by_trying = tiepoint.solve(network, formulation="exhaustive", **OBJECTIVE)
    assert (balanced.status, balanced.certificate.formulation) == ("optimal", "socp")
    assert balanced.bound <= by_trying.value == pytest.approx(balanced.value, rel=1e-4)
    assert balanced.loss_kw > 1.001 * tiepoint.solve(network, vmin=0.8).loss_kw


def test_with_new_dg():
    network = rated(plain_feeder(2, 5, 1), 2)
    result = tiepoint.solve(network, dg_units=1, dg_sizes_kw="400,900", **OBJECTIVE)
    problem = parse_problem(network, OBJECTIVE)
    sums = [
        (tiepoint.flow(network, open=opened, dg={bus.id: kw}).branches["loading"] ** 2).sum()
        for opened in (problem.labelled(GridPlan(closed)).open for closed in radial_plans(problem))
        for bus in network.buses[1:]
        for kw in (400, 900)
    ]
    assert result.status == "optimal"
    assert result.bound <= min(sums) * (1 + 1e-9) == pytest.approx(result.value, rel=1e-4)


def test_a_case_without_ratings_is_refused():
    with pytest.raises(tiepoint.InputError, match="no branch has one"):
        tiepoint.solve("baran33", objective="load-balance")
