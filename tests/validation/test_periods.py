"""A result over a profile, against separate load flows of networks scaled in the test."""

import itertools
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import tiepoint
from tests.support.feeders import plain_feeder
from tiepoint.api.inputs import read_problem
from tiepoint.cli.main import main
from tiepoint.model.plan import parse_plan
from tiepoint.results.periods import plan_flow

YEAR = pd.DataFrame(
    {
        "period": ["night", "noon", "evening", "storm"],
        "hours": [4000, 3000, 1760, 0],
        "load": [0.3, 0.6, 1.0, 1.4],
        "generation": [0, 1, 0.1, 0],
        "load_bus_b3": [2.0, 0.1, 0.5, 1.0],
    }
)


def solar_feeder(seed):
    feeder = plain_feeder(seed, buses=7, ties=2)
    buses = list(feeder.buses)
    buses[5] = replace(buses[5], p_kw=-1500.0, q_kvar=0.0)
    return replace(feeder, buses=buses)


def in_period(feeder, row):
    def scaled(bus):
        factor = row.load_bus_b3 if bus.id == "b3" else row.generation if bus.p_kw < 0 else row.load
        return replace(bus, p_kw=bus.p_kw * factor, q_kvar=bus.q_kvar * factor)

    return replace(feeder, buses=[scaled(bus) for bus in feeder.buses])


def flows(feeder, opened=None, **options):
    cases = (in_period(feeder, row) for row in YEAR.itertuples())
    return [tiepoint.flow(case, open=opened, **options) for case in cases]


def mwh(by_period):
    return YEAR["hours"] @ [flow.loss_kw for flow in by_period] / 1000


@pytest.mark.parametrize("seed", range(3))
def test_the_plan_loses_the_least_energy_of_all_plans_within_limits(seed):
    feeder, plans = solar_feeder(seed), []
    for opened in itertools.combinations(feeder.branch_index, 2):
        try:
            by_period = flows(feeder, opened)
        except tiepoint.NotRadialError:
            continue
        plans.append((mwh(by_period), min(flow.vmin_pu for flow in by_period)))
    # The highest floor that some plan keeps. It binds in the period without hours.
    vmin = max(lowest for _, lowest in plans) - 1e-4
    for limit in (0.8, vmin):
        result = tiepoint.solve(feeder, profiles=YEAR, vmin=limit, gap=1e-6)
        assert result.status == "optimal"
        least = min(energy for energy, lowest in plans if lowest >= limit)
        assert result.energy.loss_mwh == pytest.approx(least, rel=2e-6)


def test_every_figure_covers_all_periods():
    feeder = solar_feeder(1)
    result = tiepoint.solve(feeder, profiles=YEAR, price=80, formulation="exhaustive")
    after, before = flows(feeder, result.open), flows(feeder)
    assert result.to_open
    assert result.value == pytest.approx(result.loss_kw) == pytest.approx(mwh(after) / 8.76)
    assert result.before.loss_kw == pytest.approx(mwh(before) / 8.76)
    assert result.branches["loss_kw"].sum() == pytest.approx(result.loss_kw)
    assert result.vmin_pu == pytest.approx(after[3].vmin_pu) == result.buses["v_pu"].min()
    assert result.vmax_pu == pytest.approx(after[1].vmax_pu) and result.vmax_pu > 1
    assert result.flow.si_min == pytest.approx(min(flow.si_min for flow in after))
    currents = np.max([flow.branches["current_a"] for flow in after], axis=0)
    assert result.branches["current_a"].to_numpy() == pytest.approx(currents)
    assert list(result.periods["loss_kw"]) == pytest.approx([flow.loss_kw for flow in after])
    assert result.energy.hours == 8760
    assert result.energy.saved_cost == pytest.approx(80 * (mwh(before) - mwh(after)))
    assert result.to_dict()["loss_kw"] == result.loss_kw


def test_one_bad_period_puts_the_present_state_outside_the_limits():
    feeder = solar_feeder(1)
    before = flows(feeder)
    vmin = before[3].vmin_pu + 1e-4
    result = tiepoint.solve(feeder, profiles=YEAR, vmin=vmin, formulation="exhaustive")
    assert list(result.periods["before_within_limits"]) == [True, True, True, False]
    assert not result.before.within_limits
    assert result.before.violations[0].value == pytest.approx(before[3].vmin_pu)


def test_dg_is_shown_at_its_size_and_runs_at_each_periods_output():
    day = pd.DataFrame({"dg": [0, 0.5]})
    problem = read_problem("baran33", {"profiles": day})
    flow = plan_flow(problem, problem.on_grid(parse_plan(problem.network, None, "18:800")))
    assert flow.dg[0].p_kw == pytest.approx(800)
    losses = [tiepoint.flow("baran33", dg=dg).loss_kw for dg in (None, "18:400")]
    assert flow.loss_kw == pytest.approx(np.mean(losses))


def test_a_results_options_state_the_same_problem_again():
    first = tiepoint.solve(solar_feeder(0), profiles=YEAR, formulation="exhaustive")
    again = tiepoint.solve(first.network, formulation="exhaustive", **first.options)
    assert again.certificate.input_sha256 == first.certificate.input_sha256


def test_a_price_without_hours_is_refused():
    with pytest.raises(tiepoint.InputError, match="--price needs --profiles"):
        tiepoint.solve("baran33", price=80)


def test_the_terminal_says_what_is_a_mean_and_what_a_worst_case(tmp_path, capsys):
    (tmp_path / "year.csv").write_text("hours,load\n8760,1\n")
    options = ["--profiles", str(tmp_path / "year.csv"), "--price", "100", "--max-switching", "2"]
    assert main(["solve", "baran33", *options, "--formulation", "exhaustive"]) == 0
    shown = " ".join(capsys.readouterr().out.split())
    assert "Energy lost in 8760 h 1,775.452 MWh 1,344.601 MWh" in shown
    assert "Mean loss 202.677 kW 153.493 kW" in shown
    assert "Lowest voltage, any period" in shown and "worth 43,085.02" in shown
