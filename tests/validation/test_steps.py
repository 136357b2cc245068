"""The load flow of many steps at once, against that of each step by itself."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import tiepoint
from tests.support.feeders import mixed_feeder, plain_feeder
from tiepoint import Branch, Bus, Network
from tiepoint.api.inputs import read_problem
from tiepoint.graph.topology import spanning_tree
from tiepoint.model.plan import GridPlan, dg_plan
from tiepoint.results.flow_tables import flow_result
from tiepoint.results.periods import plan_flow
from tiepoint.search.scopes import applies
from tiepoint.solver.presolve.series_switches import reduce_series_switches
from tiepoint.validation import steps as blocks
from tiepoint.validation.evaluate import evaluate
from tiepoint.validation.flows import loss_and_excess
from tiepoint.validation.steps import step_figures


def readings(network, steps, seed=0):
    rng = np.random.default_rng(seed)
    spans = {"load": (0.1, 1.3), "load_q": (-0.3, 1.2), "generation": (0, 1.5), "dg": (0, 1)}
    spans |= {"source_voltage": (0.98, 1.04), "hours": (0.1, 2)}
    spans[f"load_kw_bus_{network.buses[-1].id}"] = -200, 400
    return pd.DataFrame({name: rng.uniform(*span, steps) for name, span in spans.items()})


def tight(network):
    """With limits of every kind that today's state breaks in some steps."""
    flow = tiepoint.flow(network, meshed=True)
    lines = zip(network.branches, flow.branches["current_a"], strict=True)
    buses = zip(network.buses, np.hypot(flow.buses.source_kw, flow.buses.source_kvar), strict=True)
    return replace(
        network,
        branches=[
            replace(line, imax_a=amperes + 0.1, imax_from_ratio=0.99) for line, amperes in lines
        ],
        buses=[replace(bus, capacity_kva=kva + 1) if bus.source else bus for bus, kva in buses],
    )


@pytest.mark.parametrize("seed", range(6))
def test_each_step_is_as_the_single_sweep_gives_it(seed):
    network = tight(mixed_feeder(seed))
    options = {"profiles": readings(network, 300, seed), "vmin": 0.98, "vmax": 1.03}
    problem = read_problem(network, options)
    plan = dg_plan(
        spanning_tree(problem.grid, np.arange(len(problem.present))),
        (0.2 + 0.05j) * (np.arange(len(network.buses)) == 4),
    )
    grids = problem.grids_of(plan)
    loss_kw, excess = np.transpose([loss_and_excess(grid, plan.closed) for grid in grids])
    figures = step_figures(grids, plan.closed)
    assert figures.loss_kw == pytest.approx(loss_kw, rel=1e-9)
    assert figures.excess.sum(axis=1) == pytest.approx(excess, abs=1e-9)
    assert figures.excess.any(axis=0).all()
    assert evaluate(problem, plan).cost == pytest.approx(problem.weights @ loss_kw, rel=1e-10)
    stacked = grids.stacked(slice(5, 9))
    assert stacked.generation[2] == pytest.approx(grids[7].generation)
    assert stacked.load_power[2] == pytest.approx(grids[7].load_power)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("state", ["radial", "meshed", "cut off"])
def test_the_summary_is_that_of_the_single_load_flows(seed, state):
    network = tight(mixed_feeder(seed))
    problem = read_problem(network, {"profiles": readings(network, 260, seed), "vmin": 0.98})
    closed = spanning_tree(problem.grid, np.arange(len(problem.present))) | (state == "meshed")
    if state == "cut off":
        closed[np.flatnonzero(closed)[-1]] = False
    whole = plan_flow(problem, GridPlan(closed), meshed=True)
    each = [flow_result(network, grid, closed, meshed=True) for grid in problem.grids]
    assert (whole.closed_loops > 0, bool(whole.unsupplied_buses)) == (
        state == "meshed",
        state == "cut off",
    )
    worst = {"v_pu": np.fmin, "stability_index": np.fmin, "max_loadability_mva": np.fmin}
    worst |= {"current_a": np.fmax, "loading": np.fmax}
    means = ["angle_deg", "load_kw", "gen_kvar", "source_kw", "p_from_kw", "q_to_kvar", "loss_kvar"]
    for name in (*worst, *means):
        table = "buses" if name in whole.buses else "branches"
        values = np.array([getattr(flow, table)[name] for flow in each])
        expected = worst[name].reduce(values) if name in worst else problem.weights @ values
        assert getattr(whole, table)[name].to_numpy() == pytest.approx(expected, 1e-6, 1e-5, True)
    for name in ("loss_kw", "vmin_pu", "vmax_pu", "within_limits"):
        assert list(whole.periods[name]) == pytest.approx([getattr(flow, name) for flow in each])
    assert whole.unsupplied_kw == pytest.approx(problem.weights @ [f.unsupplied_kw for f in each])
    outside = [not flow.within_limits for flow in each]
    assert whole.hours_outside_limits == pytest.approx(problem.profile.hours @ outside)
    every = sorted(
        (v for f in each for v in f.violations), key=lambda v: abs(v.value / v.limit - 1)
    )
    assert {(v.kind, v.at): pytest.approx((v.value, v.limit)) for v in every} == {
        (v.kind, v.at): (v.value, v.limit) for v in whole.violations
    }
    lowest = int(np.argmin([flow.vmin_pu for flow in each]))
    moment = whole.worst_moments[1]
    assert (moment.kind, moment.when, moment.where) == ("vmin", str(lowest + 1), whole.vmin_bus)


def test_a_step_near_the_nose_goes_to_newton_and_one_beyond_it_is_named(monkeypatch):
    nose = tiepoint.loadability("baran33").load_factor
    table = pd.DataFrame({"load": [1.0] * 40})
    table.loc[[7, 30], "load"] = 0.9999 * nose, 1.05 * nose
    problem = read_problem("baran33", {"profiles": table})
    single, asked = blocks.load_flow, []
    monkeypatch.setattr(blocks, "load_flow", lambda *given: asked.append(1) or single(*given))
    figures = step_figures(problem.grids, problem.present)
    assert (np.flatnonzero(~figures.solved).tolist(), len(asked)) == ([30], 2)
    assert figures.loss_kw[7] == pytest.approx(
        tiepoint.flow("baran33", load_scale=0.9999 * nose).loss_kw
    )
    assert evaluate(problem, GridPlan(problem.present)).cost == np.inf
    with pytest.raises(tiepoint.NoSolutionError, match="first such period is 31"):
        tiepoint.flow("baran33", profiles=table)


def test_a_plan_with_a_loop_has_no_step_solved():
    problem = read_problem("baran33", {"profiles": pd.DataFrame({"load": [1.0] * 40})})
    assert not step_figures(problem.grids, problem.present | True).solved.any()


def with_empty_buses(seed):
    """Two buses draw nothing in the case, and some switches are ideal."""
    feeder = plain_feeder(seed, buses=8, ties=2)
    buses = [
        replace(b, p_kw=0.0, q_kvar=0.0) if at in (3, 7) else b for at, b in enumerate(feeder.buses)
    ]
    lines = [
        replace(b, r_ohm=0.0, x_ohm=0.0) if at % 4 == 2 else b
        for at, b in enumerate(feeder.branches)
    ]
    return replace(feeder, buses=buses, branches=lines)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("formulation", ["chain", "socp"])
def test_a_proof_holds_where_the_profile_moves_the_source_and_loads_empty_buses(seed, formulation):
    feeder = with_empty_buses(seed)
    table = {"load": [0.5, 1, 0.8], "source_voltage": [1.08, 1.06, 0.99], "hours": [1, 3, 1]}
    table |= {f"load_kw_bus_{feeder.buses[at].id}": [900, 300, 600] for at in (3, 7)}
    options = {"profiles": pd.DataFrame(table), "load_model": "composite" if seed % 2 else None}
    problem, result = (
        read_problem(feeder, options),
        tiepoint.solve(feeder, formulation=formulation, **options),
    )
    plans = (~np.isin(np.arange(9), pair) for pair in np.transpose(np.triu_indices(9, 1)))
    judged = [evaluate(problem, GridPlan(closed)) for closed in plans]
    least_kw = min(plan.cost for plan in judged if plan.feasible)
    assert result.status == "optimal"
    assert result.bound <= least_kw * (1 + 1e-9) and result.value == pytest.approx(least_kw, 2e-4)


def test_new_dg_is_sized_at_each_periods_own_source_voltage():
    feeder = plain_feeder(1, buses=6, ties=1)
    table = pd.DataFrame({"load": [0.6, 1], "source_voltage": [1.09, 1.06]})
    site = feeder.buses[-1].id
    result = tiepoint.solve(feeder, profiles=table, dg_units=1, dg_buses=site, keep_switches=True)
    sizes_kw = result.dg[0].p_kw * np.linspace(0.9, 1.1, 11)
    losses_kw = [tiepoint.flow(feeder, profiles=table, dg={site: kw}).loss_kw for kw in sizes_kw]
    assert result.status == "optimal" and result.bound <= min(losses_kw)
    assert result.value == pytest.approx(min(losses_kw), rel=1e-4)


def test_a_source_beyond_its_own_limit_in_one_period_leaves_no_plan():
    table = pd.DataFrame({"source_voltage": [1.0, 1.12]})
    result = tiepoint.solve(plain_feeder(1, buses=6, ties=1), profiles=table)
    assert result.status == "infeasible" and "1.12" in result.infeasibility.message


def test_a_bus_that_only_the_profile_loads_is_not_merged_away():
    buses = [Bus("s", 11, source=True), Bus("m", 11), Bus("a", 11, 500, 100)]
    lines = [Branch("1", "s", "m", 1, 1), Branch("2", "m", "a", 0, 0)]
    ring = Network(buses, [*lines, Branch("3", "s", "a", 2, 2, closed=False)])

    def kept(column):
        reduction = reduce_series_switches(
            read_problem(ring, {"profiles": pd.DataFrame({column: [2]})})
        )
        return reduction is None or "m" in reduction.small.network.bus_index

    assert kept("load_kw_bus_m") and not kept("load")


def test_bounds_that_assume_one_source_voltage_stand_aside():
    for column, holds in (("load", True), ("source_voltage", False)):
        table = {"profiles": pd.DataFrame({column: [1.0, 1.05]})}
        with_dg = read_problem("baran33", {**table, "dg_units": 1})
        deviation = read_problem("baran33", {**table, "objective": "voltage-deviation"})
        assert applies("screening", with_dg) == applies("allocation", with_dg) == holds
        assert applies("prices", deviation) == holds
