from itertools import combinations

import numpy as np
import pytest

import tiepoint
from tests.support.feeders import mixed_feeder
from tiepoint.formulations.statement import parse_problem
from tiepoint.graph.topology import trace
from tiepoint.model.plan import GridPlan
from tiepoint.validation.enclosure import has_no_flow_within_limits
from tiepoint.validation.evaluate import evaluate
from tiepoint.validation.exhaustive import count_radial_plans, exhaustive_search, radial_plans


def plans_by_trying_every_subset(problem):
    branches = len(problem.present)
    for opened in combinations(range(branches), branches - int(np.sum(~problem.grid.source))):
        closed = np.ones(branches, dtype=bool)
        closed[list(opened)] = False
        if problem.switching_excess(closed) == 0 and trace(problem.grid, closed).radial:
            yield closed.tobytes()


@pytest.mark.parametrize("max_switching", [None, 1, 3])
@pytest.mark.parametrize("seed", range(15))
def test_plans_are_those_found_by_trying_every_subset(seed, max_switching):
    problem = parse_problem(mixed_feeder(seed), {"max_switching": max_switching})
    expected = sorted(plans_by_trying_every_subset(problem))
    assert sorted(closed.tobytes() for closed in radial_plans(problem)) == expected
    if max_switching is None:
        assert count_radial_plans(problem) == len(expected)


def test_every_plan_of_baran33_is_decided():
    seen = exhaustive_search(parse_problem(tiepoint.read_case("baran33"), {}))
    assert (seen.plans, seen.undecided, seen.complete) == (50_751, 0, True)
    assert seen.best.cost == pytest.approx(139.551, abs=5e-4)


@pytest.mark.parametrize("load_scale", [1, 6])
def test_the_enclosure_never_rules_out_a_plan_within_limits(load_scale):
    ruled_out = kept = 0
    for seed in range(25):
        problem = parse_problem(mixed_feeder(seed), {"load_scale": load_scale, "vmin": 0.7})
        for closed in radial_plans(problem):
            empty, feasible = (
                has_no_flow_within_limits(problem, GridPlan(closed)),
                evaluate(problem, GridPlan(closed)).feasible,
            )
            assert not (empty and feasible)
            ruled_out, kept = ruled_out + empty, kept + feasible
    assert kept > 100
    assert ruled_out > 0


def test_a_stopped_search_is_no_proof():
    problem = parse_problem(tiepoint.read_case("baran33"), {})
    assert not exhaustive_search(problem, stop=lambda: True).complete
