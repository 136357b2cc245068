"""Representative periods against the real ones, and their proof against enumeration."""

import math
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
import pytest

import tiepoint
from tests.support.feeders import first_that, mixed_feeder, plain_feeder, seeds
from tiepoint import Network
from tiepoint.formulations.statement import parse_problem, restated
from tiepoint.methods.multiperiod import entry, representative_rounds
from tiepoint.methods.multiperiod.representatives import (
    RepresentativeProblem,
    representatives_for,
    widest_groups,
)
from tiepoint.model.conditions import Period
from tiepoint.model.plan import GridPlan
from tiepoint.model.settings import Settings
from tiepoint.search.incumbent import Incumbent
from tiepoint.validation.evaluate import evaluate
from tiepoint.validation.exhaustive import radial_plans
from tiepoint.validation.flows import solved_flows

SPREADS = (0, 0.02, 0.15, 1)  # of each bus's factor about the general one


def drawn(seed, count=8):
    """Loads that move together or apart, and some generation that is less than its bus's load."""
    rng, plain = np.random.default_rng(seed), plain_feeder(seed, 10, 3, 1 + seed % 2)
    spread, periods = SPREADS[seed % 4], []
    buses = [replace(bus, gen_kw=0.1 * spread**2 * bus.p_kw) for bus in plain.buses]
    for number, load in enumerate(rng.uniform(0.2, 2, count)):
        factors = {bus.id: load * (1 + spread * rng.uniform(-0.5, 1)) for bus in buses}
        periods.append(Period(str(number), rng.uniform(0.1, 5), load, rng.random(), 1, factors))
    return parse_problem(Network(buses, plain.branches), {"profiles": periods, "vmin": 0.5})


def judged(problem):
    return [evaluate(problem, GridPlan(closed)) for closed in radial_plans(problem)]


def extremes(problem, plan):
    """By bus, the lowest voltage and the highest current of any period."""
    states = [flow.state for flow in solved_flows(problem, plan)]
    voltages, currents = zip(*((abs(s.voltage), abs(s.current)) for s in states), strict=True)
    return np.min(voltages, axis=0), np.max(currents, axis=0)


@pytest.mark.parametrize("seed", seeds(16))
def test_a_representative_never_loses_more_or_comes_nearer_to_a_limit(seed):
    problem = drawn(seed, count=2 + seed % 5)
    (group,) = widest_groups(problem)
    representatives = representatives_for(problem, group)
    assert len(representatives) == 2 or SPREADS[seed % 4] == 1
    plans = [plan for plan in judged(problem) if plan.feasible]
    assert plans
    for relaxed in (RepresentativeProblem.of(problem, [one]) for one in representatives):
        for plan in plans:
            assert evaluate(relaxed, plan).cost <= plan.cost * (1 + 1e-10)
            (v, current), (v_real, current_real) = (extremes(p, plan) for p in (relaxed, problem))
            assert np.all(v >= v_real - 1e-10) and np.all(current <= current_real + 1e-10)


def test_periods_in_which_power_can_flow_back_have_no_representative_but_their_equals():
    plain = plain_feeder(0)
    network = Network([*plain.buses[:-1], replace(plain.buses[-1], gen_kw=3000)], plain.branches)
    rows = [(1, 0.5, 0), (1, 0.7, 1), (1, 0.9, 0), (2, 0.7, 1), (1, 0.8, 1), (0, 1.2, 0)]
    problem = parse_problem(network, {"profiles": [Period("", *row) for row in rows]})
    assert [group.tolist() for group in widest_groups(problem)] == [[0, 2], [1, 3], [4]]
    assert representatives_for(problem, np.array([0, 1])) == []
    assert [one.weight for one in representatives_for(problem, np.array([1, 3]))] == [0.5]


def with_a_binding_limit(seed):
    """The best plan without limits breaks one. Every third feeder has awkward features instead."""
    if seed % 3 == 2:
        rows = [(8, 0.3, 0), (12, 0.8, 1.2), (0, 1.05, 0.2), (2, 0.3, 0), (1, 0.6, 0), (1, 0.3, 0)]
        return parse_problem(mixed_feeder(seed), {"profiles": [Period("", *row) for row in rows]})
    problem = drawn(seed, count=12)
    best = min(judged(problem), key=lambda plan: plan.rank)
    return restated(problem, vmin=extremes(problem, best)[0].min() + 1e-4 * (seed % 3))


@pytest.mark.parametrize("formulation", ["chain", "socp"])
@pytest.mark.parametrize("seed", seeds(12))
def test_the_representatives_find_and_prove_the_optimum_from_the_worst_plan(seed, formulation):
    problem = first_that(
        lambda p: any(p.excess < math.inf for p in judged(p)), with_a_binding_limit, seed
    )
    plans = sorted((p for p in judged(problem) if p.excess < math.inf), key=lambda p: p.rank)
    run = Incumbent(problem, Settings(formulation))
    run.offer(plans[-1])
    representative_rounds.prove_by_representatives(run, run.clock)
    least = plans[0].cost if plans[0].feasible else math.inf
    assert run.proved
    assert run.cost == pytest.approx(least, rel=1e-4)
    assert run.bound <= least * (1 + 1e-7)


def models_built(monkeypatch, **options):
    """The result on baran33, and how many periods each model on the way to it has held."""
    held, build = [], representative_rounds.search_for

    def counting(incumbent, representative):
        held.append(len(representative.grids))
        return build(incumbent, representative)

    monkeypatch.setattr(representative_rounds, "search_for", counting)
    day = pd.DataFrame({"load": np.linspace(0.3, 1, 24)})
    return tiepoint.solve("baran33", profiles=day, **options), held


def test_one_representative_proves_a_day_of_loads_that_move_together(monkeypatch):
    result, held = models_built(monkeypatch)
    assert (result.status, result.open, held) == ("optimal", ("7", "9", "14", "32", "37"), [1])
    assert 0 < result.certificate.cone_gap < 1e-3
    assert result.certificate.remarks == (
        "The bound for all 24 periods comes from 1 representative period.",
    )


@pytest.mark.parametrize("vmin", [0.9, 0.941])
def test_the_model_grows_once_plans_are_misjudged(monkeypatch, vmin):
    impatient = partial(representative_rounds.prove_by_representatives, patience=0.4)
    monkeypatch.setattr(entry, "prove_by_representatives", impatient)
    result, held = models_built(monkeypatch, vmin=vmin)
    assert (result.status, result.flow.within_limits) == ("optimal", True)
    assert held[:2] == [1, 2]
