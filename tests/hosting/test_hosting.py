"""`hosting` as a user meets it."""

import json
import math
import signal
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import tiepoint
from tests.support.feeders import KV, plain_feeder
from tiepoint import Branch, Bus, InputError, Network, NotRadialError
from tiepoint.cli.main import main


@pytest.mark.parametrize(
    ("bus", "load_scale", "capacities_kw", "opened"),
    [
        ("18", 1, (2085.55, 3396.63, 4057.99), "5 8 14 33 34"),
        ("33", 1, (3377.91, 3727.43, 4368.30), "5 8 14 33 34"),
        ("33", 0.3, (1891.32, 2498.33, 2928.04), "3 8 14 18 28"),
    ],
)
def test_the_capacities_found_by_bisection_on_every_plan(bus, load_scale, capacities_kw, opened):
    freedoms = {}, {"switching": True, "max_switching": 2}, {"switching": True}
    for freedom, kw in zip(freedoms, capacities_kw, strict=True):
        result = tiepoint.hosting(
            "baran33", dg_buses=bus, vmax=1.05, load_scale=load_scale, **freedom
        )
        (row,) = result.to_dict()["buses"]
        assert (result.status, row["limit"], row["at"]) == ("optimal", "vmax", bus)
        assert row["hosting_kw"] == pytest.approx(kw, abs=0.011)
        assert kw - 0.005 <= row["bound_kw"] <= 1.0001 * kw
    assert row["open"] == opened.split()


def line(r_ohm, x_ohm, **more):
    buses = [Bus("s", KV, source=True), Bus("b", KV)]
    return Network(buses, [Branch("L", "s", "b", r_ohm, x_ohm, **more)])


def test_a_narrow_hump_in_the_voltage_ends_the_capacity():
    """V peaks at |z| / x, so much larger sizes are within the limit again."""
    network, vmax = line(1, 4), math.sqrt(17) / 4 - 1e-6
    (row,) = tiepoint.hosting(network, vmax=vmax).buses.itertuples()
    v = vmax**2  # solves v² - v - 2 r P v + |z|² P² = 0
    first_kw = 1000 * KV**2 * (v - math.sqrt(v * v - 17 * (v * v - v))) / 17
    assert (row.status, row.limit) == ("optimal", "vmax")
    assert row.hosting_kw <= first_kw <= row.bound_kw
    assert tiepoint.flow(network, dg={"b": 1.05 * first_kw}, vmax=vmax).within_limits


def test_the_nose_can_bind():
    (row,) = tiepoint.hosting(line(1, 4), vmin=0.3, new_load=True).buses.itertuples()
    nose_kw = 1000 * KV**2 / (2 * (1 + math.sqrt(17)))
    assert (row.limit, row.at) == ("load-flow", None)
    assert 0.999 * nose_kw < row.hosting_kw <= nose_kw <= row.bound_kw < 1.001 * nose_kw


def test_a_bus_without_any_limit_and_a_greatest_size():
    result = tiepoint.hosting(line(0, 0))
    assert result.buses[["hosting_kw", "status", "limit"]].to_numpy().tolist() == [
        [math.inf, "optimal", "none"]
    ]
    assert result.to_dict()["buses"][0]["hosting_kw"] is None
    capped = tiepoint.hosting("baran33", dg_buses="2,18", dg_max_kw=5000, max_switching=2).buses
    assert capped["limit"].tolist() == ["size", "vmax"]
    assert capped.loc[0, ["hosting_kw", "bound_kw", "operations"]].tolist() == pytest.approx(
        [5000, 5000, 0]
    )


@pytest.mark.parametrize("output", [1, 1e-7])
def test_a_network_without_load_is_not_taken_for_unlimited(output):
    """All that is left to set the per-unit base is 0.05 var of charging."""
    buses = [Bus("s", 0.4, source=True), Bus("b", 0.4, 5, 1)]
    network = Network(buses, [Branch("L", "s", "b", 0.02, 0.03, b_us=0.3, imax_a=270)])
    asked = {"load_scale": 0, "profiles": pd.DataFrame({"dg": [output, 0]})}
    (row,) = tiepoint.hosting(network, **asked).buses.itertuples()
    assert (row.status, row.limit) == ("optimal", "rating")
    flow = tiepoint.flow(network, dg={"b": output * row.hosting_kw}, load_scale=0)
    assert flow.branches["current_a"][0] == pytest.approx(270, rel=1e-5)
    capped = tiepoint.hosting(network, dg_max_kw=100, **asked).buses
    assert (capped["hosting_kw"][0], capped["limit"][0]) == (pytest.approx(100), "size")


def test_a_greatest_size_that_the_proof_does_not_reach_is_not_named():
    """Behind this series capacitor, the boxes stop mapping into themselves at about 7 MW."""
    buses = [Bus("s", KV, source=True), Bus("a", KV), Bus("b", KV)]
    network = Network(buses, [Branch("A", "s", "a", 1, 9), Branch("B", "a", "b", 0, -5)])
    result = tiepoint.hosting(network, vmin=0.5, dg_buses="b", new_load=True, dg_max_kw=9000)
    (row,) = result.to_dict()["buses"]
    assert (row["status"], row["limit"], row["bound_kw"]) == ("feasible", None, pytest.approx(9000))


def test_a_limit_that_is_broken_already():
    broken = tiepoint.hosting("baran33", vmin=0.93, dg_buses="18,22")
    assert broken.status == "infeasible"
    assert (
        broken.buses[["hosting_kw", "limit", "at"]].to_numpy().tolist() == [[0, "vmin", "18"]] * 2
    )
    assert broken.violations == tiepoint.flow("baran33", vmin=0.93).violations
    assert "--no-worse" in broken.message
    mended = tiepoint.hosting("baran33", vmin=0.93, dg_buses="18", max_switching=2).buses.iloc[0]
    assert mended["status"] == "optimal"
    assert tiepoint.flow("baran33", vmin=0.93, open=mended["open"]).within_limits
    assert (
        tiepoint.hosting("baran33", vmin=0.95, dg_buses="18", switching=True).status == "infeasible"
    )


def test_no_worse_than_today():
    """Generation lifts the low voltages, and any load lowers them."""
    asked = {"vmin": 0.93, "dg_buses": "18,22", "no_worse": True}
    usual = tiepoint.hosting("baran33", dg_buses="18,22").buses["hosting_kw"]
    result = tiepoint.hosting("baran33", **asked)
    assert result.status == "optimal"
    assert result.buses["hosting_kw"].tolist() == pytest.approx(usual.tolist(), rel=1e-6)
    load = tiepoint.hosting("baran33", new_load=True, **asked)
    assert (load.status, load.kind) == ("optimal", "load")
    assert load.buses["bound_kw"].max() < 0.02


def test_no_worse_with_an_overload_and_with_export():
    network = line(1, 1, imax_a=20)
    loaded = replace(network, buses=[network.buses[0], Bus("b", KV, 1000)])
    (row,) = tiepoint.hosting(loaded, no_worse=True).buses.itertuples()
    assert (row.status, row.limit) == ("optimal", "rating")
    today, then = (tiepoint.flow(loaded, dg={"b": kw}).branches for kw in (0, row.hosting_kw))
    assert row.hosting_kw > 2000
    assert then["current_a"][0] == pytest.approx(today["current_a"][0], rel=1e-5)
    exporting = replace(line(1, 1), buses=[network.buses[0], Bus("b", KV, -500)])
    assert tiepoint.hosting(exporting, dg_no_export=True).violations[0].kind == "export"
    allowed = tiepoint.hosting(exporting, dg_no_export=True, no_worse=True).buses
    assert (allowed["limit"][0], allowed["bound_kw"][0] < 0.01) == ("export", True)


def test_a_voltage_rise_of_three_percent():
    (row,) = tiepoint.hosting("baran33", dg_buses="18", max_rise="3%").buses.itertuples()
    before, after = (tiepoint.flow("baran33", dg={"18": kw}).buses for kw in (0, row.hosting_kw))
    assert (row.status, row.limit, row.at) == ("optimal", "rise", "18")
    assert (after["v_pu"] - before["v_pu"]).max() == pytest.approx(0.03, abs=1e-7)


def test_a_long_profile_with_a_plants_shape():
    rng, steps = np.random.default_rng(0), 3000
    times = pd.date_range("2016-01-01", periods=steps, freq="15min")
    sun = np.clip(np.sin(np.arange(steps) * np.pi / 48), 0, 1) * rng.random(steps)
    table = pd.DataFrame({"load": rng.uniform(0.3, 1, steps), "dg": sun}, index=times)
    table["load_bus_17"] = rng.uniform(0, 2, steps)
    asked = {"profiles": table, "vmax": 1.05}
    for row in tiepoint.hosting("baran33", dg_buses="18,25", **asked).buses.itertuples():
        assert row.status == "optimal"
        assert tiepoint.flow("baran33", dg={row.bus: row.hosting_kw}, **asked).within_limits
        beyond = tiepoint.flow("baran33", dg={row.bus: row.bound_kw}, **asked).periods
        assert beyond["period"][~beyond["within_limits"]].tolist() == [row.period]
    table.iloc[1234, 0] = 1.3
    broken = tiepoint.hosting("baran33", dg_buses="18", **asked).buses
    assert broken[["status", "period"]].to_numpy().tolist() == [["infeasible", "2016-01-13 20:30"]]


def test_pandapower_confirms_the_capacities_of_a_real_grid():
    pandapower = pytest.importorskip("pandapower")
    from pandapower.networks import mv_oberrhein

    from benchmarks.hosting import within_limits

    net = mv_oberrhein()
    result = tiepoint.hosting(net)
    assert (result.status, result.proved) == ("optimal", 177)
    unit = pandapower.create_sgen(net, 0, 0.0)
    for row in result.buses.sort_values("hosting_kw")[::44].itertuples():
        assert within_limits(net, unit, int(row.bus), row.hosting_kw / 1000)
        assert not within_limits(net, unit, int(row.bus), 1.01 * row.hosting_kw / 1000)


def test_a_time_limit_and_ctrl_c_keep_what_is_proved():
    assert tiepoint.hosting("baran33", time_limit=0, switching=True).status == "unknown"

    def press(done, total):
        if done == 3:
            signal.raise_signal(signal.SIGINT)

    result = tiepoint.hosting("baran33", progress=press)
    assert (result.interrupted, result.status, result.proved) == (True, "feasible", 3)
    assert result.buses["status"].tolist() == ["optimal"] * 3 + ["unknown"] * 29


def test_a_search_that_is_cut_short_has_a_valid_bound(monkeypatch):
    from tiepoint.methods.hosting.switching import SwitchingSearch

    def one_turn(search, work, advance=SwitchingSearch.advance):
        advance(search, 50_000)
        signal.raise_signal(signal.SIGINT)

    monkeypatch.setattr(SwitchingSearch, "advance", one_turn)
    monkeypatch.setenv("TIEPOINT_FIRST_PLANS", "0")
    case = tiepoint.read_case("baran33")
    rated = replace(case, branches=[replace(one, imax_a=400) for one in case.branches])
    result = tiepoint.hosting(rated, dg_buses="18,33", vmax=1.05, switching=True)
    assert result.buses["status"].tolist() == ["feasible", "feasible"]
    assert 2085 < result.buses["hosting_kw"][0] < 4057.99 < result.buses["bound_kw"][0] < 20_000
    assert 4368.3 < result.buses["bound_kw"][1] < 15_000  # the ratings alone show that


def test_a_state_with_a_loop_needs_switching():
    network = plain_feeder(3)
    meshed = replace(network, branches=[replace(one, closed=True) for one in network.branches])
    with pytest.raises(NotRadialError, match="--switching"):
        tiepoint.hosting(meshed)
    free = [tiepoint.hosting(one, switching=True).buses["hosting_kw"] for one in (network, meshed)]
    assert free[0].tolist() == pytest.approx(free[1].tolist(), rel=1e-4)
    assert tiepoint.hosting(meshed, max_switching=1).status == "infeasible"


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"max_rise": 3}, "or 3%"),
        ({"max_rise": "much"}, "--max-rise"),
        ({"dg_pf": "0.8:1"}, "one power factor"),
        ({"dg_type": 4}, "one power factor"),
        ({"new_load": True, "dg_type": 3, "dg_pf": 0.9}, "for generation"),
        ({"dg_buses": "1"}, "is a source"),
        ({"dg_max_kw": 0}, "--dg-max-kw"),
        ({"switching": "no"}, "true or false"),
        ({"profiles": pd.DataFrame({"dg": [0, 0]})}, "off in every period"),
    ],
)
def test_bad_options(options, words):
    with pytest.raises(InputError, match=words):
        tiepoint.hosting("baran33", **options)


def test_the_command_and_its_page(capsys, tmp_path):
    page = tmp_path / "hosting.html"
    assert main(["hosting", "baran33", "--new-load", "--report", str(page)]) == 0
    text = capsys.readouterr().out
    assert "proved at 32 buses" in text
    assert "low voltage at bus 18 stops" in text
    assert all(
        words in page.read_text() for words in ("Capacity, MW", "low voltage at bus 33", "Median")
    )
    assert main(["hosting", "baran33", "--dg-buses", "18", "--max-switching", "2"]) == 0
    assert "close 36; open" in capsys.readouterr().out
    assert main(["hosting", "baran33", "--vmin", "0.95", "--report", str(page)]) == 1
    assert "Broken today: bus 18 is at 0.91309 pu" in capsys.readouterr().out
    assert main(["hosting", "baran33", "--dg-buses", "18", "--json"]) == 0
    (row,) = json.loads(capsys.readouterr().out)["buses"]
    assert row.keys() >= {"bus", "hosting_kw", "bound_kw", "status", "limit", "at", "open"}
