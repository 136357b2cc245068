"""Loads that follow any power of the voltage: the load flow, and every method that bounds them."""

import math
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import tiepoint
from tests.dg import oracle
from tests.support.feeders import first_that, mixed_feeder, plain_feeder, seeds
from tests.support.methods import prove_by_model
from tests.support.pandapower_oracle import run_pandapower
from tiepoint import InputError
from tiepoint.formulations.statement import parse_problem
from tiepoint.methods.dg.proof import Screening
from tiepoint.methods.intervals.passes import IntervalSearch
from tiepoint.model.plan import GridPlan
from tiepoint.model.settings import Settings
from tiepoint.search.incumbent import Incumbent
from tiepoint.search.scopes import applies
from tiepoint.validation.evaluate import evaluate
from tiepoint.validation.exhaustive import radial_plans

EXPONENTS = {"residential": (0.92, 4.04), "commercial": (1.51, 3.4), "industrial": (0.18, 6.0)}
MODELS = [*EXPONENTS, "exponential:3,0.5", "exponential:0,2"]
TIES = ["33", "34", "35", "36", "37"]


@pytest.mark.parametrize(
    ("model", "opened"), [("residential", TIES), ("commercial", TIES[:2]), ("industrial", TIES)]
)
def test_pandapower_finds_the_same_voltages_with_the_loads_that_they_give(model, opened):
    network, (a, b) = tiepoint.read_case("baran33"), EXPONENTS[model]
    flow = tiepoint.flow(network, open=opened, load_model=model, meshed=True)
    v_pu = flow.buses["v_pu"].to_numpy()
    buses = [
        replace(bus, p_kw=bus.p_kw * v**a, q_kvar=bus.q_kvar * v**b)
        for bus, v in zip(network.buses, v_pu, strict=True)
    ]
    net = run_pandapower(replace(network, buses=buses), opened)
    assert net.res_bus["vm_pu"].to_numpy() == pytest.approx(v_pu, abs=1e-8)
    assert flow.buses["load_kvar"].tolist() == pytest.approx([bus.q_kvar for bus in buses])


@pytest.mark.parametrize("opened", [TIES, TIES[:2]])
def test_a_block_of_periods_has_the_load_flow_of_each(opened):
    scales, options = np.linspace(0.3, 1.5, 40), {"load_model": "industrial", "meshed": True}
    year = tiepoint.flow("baran33", open=opened, profiles=pd.DataFrame({"load": scales}), **options)
    for step in (0, 39):
        alone = tiepoint.flow("baran33", open=opened, load_scale=scales[step], **options)
        assert year.periods["loss_kw"][step] == pytest.approx(alone.loss_kw, rel=1e-9)


def test_newtons_method_follows_the_curve_to_its_nose():
    nose = tiepoint.loadability("baran33", load_model="exponential:0,0")
    assert nose.load_factor == pytest.approx(3.6222, abs=1e-4)
    curve = tiepoint.loadability("baran33", load_model="exponential:0.1,0.4")
    assert curve.has_nose and curve.load_factor > nose.load_factor
    near = curve.curve[curve.curve["upper"]].iloc[-2]
    flow = tiepoint.flow("baran33", load_model="exponential:0.1,0.4", load_scale=near.load_factor)
    assert flow.vmin_pu == pytest.approx(near.vmin_pu, abs=1e-6)


def drawn(seed, **options):
    """A problem that has a plan within the limits, and all such plans from best to worst."""

    def draw(other):
        network = mixed_feeder(other) if seed % 2 else plain_feeder(other, 10, 3)
        stated = {"load_model": MODELS[seed % 5], "load_scale": 1 + seed % 3, "vmin": 0.8}
        problem = parse_problem(network, stated | options)
        plans = (evaluate(problem, GridPlan(closed)) for closed in radial_plans(problem))
        return problem, sorted((plan for plan in plans if plan.feasible), key=lambda p: p.cost)

    return first_that(lambda one: one[1] and applies("search", one[0]), draw, seed)


@pytest.mark.parametrize("seed", seeds(10))
@pytest.mark.parametrize("method", ["chain", "socp", "search"])
def test_each_method_finds_the_optimum_from_the_worst_plan(seed, method):
    problem, plans = drawn(seed, objective="stability" if method == "search" else "loss")
    run = Incumbent(problem, Settings("auto" if method == "search" else method))
    run.offer(plans[-1])
    IntervalSearch(run).prove() if method == "search" else prove_by_model(run)
    assert run.proved
    assert run.cost == pytest.approx(plans[0].cost, rel=1e-4)
    assert run.bound <= plans[0].cost + 1e-7 * abs(plans[0].cost)


@pytest.mark.parametrize("seed", seeds(3))
def test_the_screening_sizes_units(seed):
    options = list(oracle.TYPES.values())[seed % 6] | {"load_model": MODELS[seed % 5]}
    network = oracle.awkward_feeder(seed) if seed % 2 else plain_feeder(seed, 4, 1)
    problem = oracle.limited(network, options, oracle.LIMITS[seed % 12])
    run = Incumbent(problem, Settings())
    Screening(run).prove()
    best = oracle.best_by_enumeration(problem) or oracle.best_by_enumeration(problem, starts=4)
    oracle.assert_agree([oracle.solved(problem), run], best)


def test_check_and_a_saved_network(tmp_path):
    result = tiepoint.solve("baran33", load_model="residential", save_network=tmp_path / "saved")
    assert result.status == "optimal" and result.value < 139
    checked = tiepoint.check("baran33", open=result.open, load_model="residential")
    assert (checked.loss_kw, checked.gap) == (pytest.approx(result.value), 0)
    assert "give --load-model again" in result.save_notes[-1]
    again = tiepoint.flow(tmp_path / "saved", load_model="residential")
    assert math.isclose(again.loss_kw, result.value)


def test_a_pandapower_net_keeps_the_cases_own_loads_and_warns():
    with pytest.warns(UserWarning, match="no exponential load model"):
        net = tiepoint.to_pandapower(tiepoint.flow("baran33", load_model="industrial"))
    assert tiepoint.flow(net).loss_kw == pytest.approx(202.677, abs=1e-3)


@pytest.mark.parametrize(
    ("function", "options", "told"),
    [
        (tiepoint.flow, {"load_model": "exponential:1"}, "exponents of P and Q"),
        (tiepoint.flow, {"load_model": "exponential:1,1e-9"}, "each 0 or from"),
        (tiepoint.flow, {"load_model": "exponential:-1,2"}, "load-model"),
        (tiepoint.flow, {"load_model": "0.92,4.04"}, "exponential:A,B"),
        (tiepoint.solve, {"objective": "loadability"}, "does not take exponential"),
        (tiepoint.restore, {"fault": "3"}, "does not take exponential"),
        (tiepoint.contingency, {}, "does not take exponential"),
    ],
)
def test_what_is_refused(function, options, told):
    with pytest.raises(InputError, match=told):
        function("baran33", **{"load_model": "industrial", **options})
