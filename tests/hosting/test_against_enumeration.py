"""`hosting` beside a load flow of its own at many sizes, under every plan."""

import numpy as np
import pytest

import tiepoint
from tests.hosting.oracle import Oracle, drawn_feeder
from tests.support.feeders import seeds
from tiepoint.methods.hosting.ratings import rated_injection
from tiepoint.model.conditions import Period


def drawn_question(seed, **shape):
    network, options = drawn_feeder(seed, **shape)
    rng = np.random.default_rng([seed, 16])
    if rng.random() < 0.25:
        options = {**options, "new_load": True, "dg_type": None}
    if rng.random() < 0.25:
        options["max_rise"] = rng.uniform(0.003, 0.02)
    return network, options


def assert_agrees(result, oracle, plans):
    by_plan = {closed.tobytes(): oracle.capacities(closed) for closed in plans}
    best = np.max(list(by_plan.values()), axis=0)
    labels = [branch.id for branch in result.network.branches]
    for row in result.buses.itertuples():
        site = result.network.bus_index[row.bus]
        if best[site] < 0:
            assert row.status == "infeasible"
            continue
        assert row.status == "optimal"
        assert row.bound_kw >= best[site]
        for grid, output in zip(oracle.problem.grids, oracle.problem.dg_output, strict=True):
            most_kva = rated_injection(grid, oracle.problem.usable, site) * grid.base_kva
            assert best[site] * output * abs(oracle.power) <= most_kva < np.inf
        assert row.hosting_kw == pytest.approx(best[site], rel=1e-4, abs=0.01)
        own = by_plan[(~np.isin(labels, row.open)).tobytes()][site]
        assert row.hosting_kw == pytest.approx(own, rel=1e-5, abs=0.01)


@pytest.mark.parametrize("seed", seeds(10))
def test_with_the_switches_kept_and_free(seed, monkeypatch):
    monkeypatch.setenv("TIEPOINT_FIRST_PLANS", "0")  # so the bounds must find
    network, options = drawn_question(seed)
    oracle = Oracle(network, options)
    kept = tiepoint.hosting(network, **{**options, "max_switching": None})
    assert_agrees(kept, oracle, [oracle.problem.present])
    assert_agrees(tiepoint.hosting(network, switching=True, **options), oracle, oracle.plans())


@pytest.mark.parametrize("seed", seeds(1))
@pytest.mark.slow
def test_with_long_links_and_many_junctions(seed, monkeypatch):
    monkeypatch.setenv("TIEPOINT_FIRST_PLANS", "0")
    network, options = drawn_question(1000 + seed, buses=(10, 12), ties=(3, 4))
    oracle = Oracle(network, options)
    assert_agrees(tiepoint.hosting(network, switching=True, **options), oracle, oracle.plans())


@pytest.mark.parametrize("seed", seeds(3))
@pytest.mark.slow
def test_over_many_periods(seed):
    network, options = drawn_question(2000 + seed, buses=(5, 7), ties=(1, 2))
    rng = np.random.default_rng(seed)
    factors = rng.uniform([0.5, 0.3, -0.2], [1, 1, 1], (40, 3)).clip(0)
    own = {bus.id: rng.uniform(0.3, 1, len(factors)) for bus in network.buses[-2:]}
    options["profiles"] = [
        Period(f"t{at}", 1, *row, {bus: loads[at] for bus, loads in own.items()})
        for at, row in enumerate(factors)
    ]
    oracle = Oracle(network, options)
    assert_agrees(tiepoint.hosting(network, switching=True, **options), oracle, oracle.plans())
