"""Problems on the edge of having a plan, and runs that end early."""

import math

import pytest

from tests.dg.oracle import TYPES
from tests.support.feeders import plain_feeder
from tiepoint import Branch, Bus, Network
from tiepoint.formulations.statement import parse_problem
from tiepoint.jit.compiling import CompilingStopped
from tiepoint.methods.dg.local_search import LocalSearch
from tiepoint.methods.dg.proof import Screening
from tiepoint.model.conditions import Period
from tiepoint.model.plan import GridPlan
from tiepoint.model.settings import Settings
from tiepoint.search.incumbent import Incumbent
from tiepoint.solver.optimise import optimise
from tiepoint.validation.evaluate import evaluate


def two_feeders():
    buses = [Bus("s", 11, source=True), Bus("t", 11, source=True)]
    buses += [Bus("a", 11, 500, 200), Bus("b", 11, 400, 100)]
    return Network(buses, [Branch("1", "s", "a", 1, 0.5), Branch("2", "t", "b", 0.7, 0.6)])


@pytest.mark.parametrize("limit", [{"dg_no_export": True}, {"vmax": 1.0}])
def test_a_limit_that_leaves_one_site_no_size_but_zero(limit):
    """Bus a is idle in one period, so any unit there exports and raises the voltage."""
    periods = [Period("work", 8), Period("idle", 0, bus_load={"a": 0})]
    options = {"dg_max_kw": 900, "profiles": periods, **limit}
    run = Incumbent(parse_problem(two_feeders(), {"dg_units": 2, **options}), Settings())
    Screening(run).prove()
    alone = Incumbent(parse_problem(two_feeders(), {"dg_buses": "b", **options}), Settings())
    Screening(alone).prove()
    assert run.proved
    assert run.problem.dg_of(run.best)[2] == 0
    assert run.cost == pytest.approx(alone.cost, rel=1e-4)


def test_a_problem_that_only_huge_units_could_solve_ends_with_advice():
    """The equations let a unit of hundreds of MW burn its surplus in the line."""
    network = Network([Bus("s", 11, source=True), Bus("a", 11, 500)], [Branch("1", "s", "a", 1, 1)])
    options = {"dg_units": 1, "dg_total_min_kw": 900, "dg_no_export": True}
    run = Incumbent(parse_problem(network, options), Settings())
    optimise(run)
    assert run.best is None
    assert 1400 < run.bound < math.inf
    assert "--dg-max-kw" in " ".join(run.remarks)
    capped = Incumbent(parse_problem(network, {**options, "dg_max_kw": 5000}), Settings())
    optimise(capped)
    assert capped.bound == math.inf


@pytest.mark.parametrize("kind", TYPES)
def test_time_that_runs_out_while_compiling_skips_the_rest_and_leaves_a_plan(kind, monkeypatch):
    problem = parse_problem(plain_feeder(3), {"dg_units": 2, "dg_max_kw": 600, **TYPES[kind]})
    run = Incumbent(problem, Settings())

    def stop_compiling(*_):
        run.clock.interrupt.set()
        raise CompilingStopped

    monkeypatch.setattr(LocalSearch, "improve", stop_compiling)
    optimise(run)
    assert run.problem.dg_of(run.best).any()
    assert run.bound < run.cost < evaluate(problem, GridPlan(problem.present)).cost
    assert "compile" in run.remarks[0]
