"""The indices of `flow` against their defining properties and published figures."""

import json
import math

import numpy as np
import pytest

import tiepoint
from tests.support.feeders import mixed_feeder, plain_feeder
from tiepoint import Branch, Bus, Network
from tiepoint.cli.main import main
from tiepoint.formulations.statement import parse_problem
from tiepoint.model.conditions import Period
from tiepoint.validation.evaluate import evaluate


def two_buses(ends=("a", "b"), ratio=1.0, r_ohm=3.0, x_ohm=4.0):
    buses = [Bus("a", 10, source=True), Bus("b", 10, 1200, 500)]
    return Network(buses, [Branch("1", *ends, r_ohm, x_ohm, ratio=ratio)])


@pytest.mark.parametrize("ends", [("a", "b"), ("b", "a")])
@pytest.mark.parametrize("ratio", [1.0, 1.05])
def test_index_of_a_single_line_is_its_critical_load_factor(ends, ratio):
    network = two_buses(ends, ratio)
    flow, nose = tiepoint.flow(network), tiepoint.loadability(network)
    line = flow.branches.iloc[0]
    assert flow.lli_min == pytest.approx(nose.load_factor, rel=1e-8)
    assert line["max_loadability_mva"] == pytest.approx(1.3 * nose.load_factor)
    assert line["loadability_margin_mva"] == pytest.approx(1.3 * (nose.load_factor - 1))
    assert nose.si_min == pytest.approx(0, abs=1e-8)


@pytest.mark.parametrize("seed", range(5))
def test_stability_index_is_the_squared_distance_between_the_two_roots(seed):
    network = plain_feeder(seed)
    flow = tiepoint.flow(network)
    buses = flow.buses.set_index("bus")
    for line, row in zip(network.branches, flow.branches.itertuples(), strict=True):
        if line.closed:
            far = buses.loc[line.to_bus if row.p_from_kw > 0 else line.from_bus]
            across_pu = math.sqrt(3) * row.current_a * math.hypot(line.r_ohm, line.x_ohm) / 11e3
            assert far["stability_index"] == pytest.approx((far["v_pu"] ** 2 - across_pu**2) ** 2)


def test_figures_of_nagaraju():
    built = tiepoint.flow("nagaraju33")
    assert (round(built.line_loadability_mva, 3), built.line_loadability_branch) == (16.517, "16")
    assert (
        round(tiepoint.flow("nagaraju33", open="7,14,28,33,36").line_loadability_mva, 3) == 18.233
    )
    assert built.weakest_bus == "18"
    assert built.voltage_deviation_pu == pytest.approx((1 - built.buses["v_pu"]).sum())


def test_lines_without_flow_or_impedance_have_no_loadability():
    for flow in (
        tiepoint.flow(two_buses(), load_scale=0),
        tiepoint.flow(two_buses(r_ohm=0, x_ohm=0)),
    ):
        assert (flow.lli_min, flow.weakest_line, flow.line_loadability_mva) == (None, None, None)
        assert flow.si_min == pytest.approx(1)
        json.dumps(flow.to_dict(), allow_nan=False)
    lines = tiepoint.flow("baran33").branches
    assert lines["loadability_index"].isna().tolist() == (~lines["closed"]).tolist()


@pytest.mark.parametrize("seed", range(6))
def test_objectives_over_periods_are_the_mean_or_the_worst(seed):
    network, periods = mixed_feeder(seed), [Period("a", 3, load=0.5), Period("b", 1, load=1.1)]
    opened = tiepoint.solve(network, formulation="exhaustive", vmin=0.5, vmax=1.5).open
    flows = [tiepoint.flow(network, open=opened, load_scale=scale) for scale in (0.5, 1.1)]
    noses = [tiepoint.loadability(network, open=opened, load_scale=scale) for scale in (0.5, 1.1)]
    costs = {
        "voltage-deviation": np.dot([0.75, 0.25], [flow.voltage_deviation_pu for flow in flows]),
        "stability": -min(flow.si_min for flow in flows),
        "line-loadability": -min(flow.line_loadability_mva for flow in flows),
    }
    if all(nose.has_nose for nose in noses):
        costs["loadability"] = -min(nose.load_factor for nose in noses)
    for objective, cost in costs.items():
        problem = parse_problem(network, {"objective": objective, "profiles": periods})
        assert evaluate(problem, problem.on_grid(tiepoint.Plan(opened))).cost == pytest.approx(cost)


def test_flow_prints_the_weakest_bus_and_line(capsys):
    assert main(["flow", "baran33", "--tables"]) == 0
    printed = capsys.readouterr().out
    assert "18, stability index 0.69511" in printed
    assert "16.858 MVA on branch 16" in printed
    assert "loss_sensitivity" in printed
