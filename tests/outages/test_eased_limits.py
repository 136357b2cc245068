"""Limits that are broken today: in a restoration, and with `no_worse` in a solve."""

import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import tiepoint
from tests.outages.oracle import drawn_outage, eased
from tests.support.feeders import seeds
from tiepoint import Branch, Bus, InputError, Network
from tiepoint.cli.main import main


def overloaded(**changes):
    """Feeders A and B with a tie, and feeder C, which is overloaded and has none."""
    loads = {"A1": (400, 150), "A2": (300, 100), "B1": (500, 200), "C1": (1000, 300)}
    buses = [Bus("S", 11, source=True), *(Bus(bus, 11, *kva) for bus, kva in loads.items())]
    lines = [
        Branch("a1", "S", "A1", 0.5, 0.4, imax_a=200),
        Branch("a2", "A1", "A2", 0.6, 0.4, imax_a=200),
        Branch("b1", "S", "B1", 0.5, 0.4, imax_a=200),
        Branch("c1", "S", "C1", 0.4, 0.3, imax_a=53, switchable=False),
        Branch("tie", "B1", "A2", 0.7, 0.5, False, imax_a=200),
    ]
    return Network(
        *([replace(x, **changes.get(x.id, {})) for x in rows] for rows in (buses, lines))
    )


def test_an_overload_elsewhere_is_not_the_faults():
    result = tiepoint.restore(overloaded(), "a1")
    assert (result.status, result.unsupplied_kw, result.operations) == ("optimal", 0, 1)
    assert result.loss_kw >= result.loss_bound_kw == pytest.approx(14.776, abs=5e-4)
    (limit,) = result.eased_limits
    assert (limit.kind, limit.at, limit.limit) == ("rating", "c1", 53)
    assert result.flow.within_limits
    assert result.branches["loading"].max() == pytest.approx(limit.value / 53)
    assert tiepoint.restore(overloaded(), "a1", strict_limits=True).status == "infeasible"


def test_only_a_broken_emergency_limit_is_eased():
    assert tiepoint.restore(overloaded(), "a1", emergency_rating=1.1).eased_limits == ()
    (limit,) = tiepoint.restore(overloaded(c1={"imax_emergency_a": 54}), "a1").eased_limits
    assert (limit.limit, limit.value) == pytest.approx((54, 55.0), abs=0.05)


@pytest.mark.parametrize(
    "changes", [{"b1": {"imax_a": 20}}, {"B1": {"vmin_pu": 0.999}}, {"S": {"capacity_kva": 2000}}]
)
def test_what_is_broken_gets_no_worse(changes):
    """Through the tie, the same load costs the source more, as the loss is greater."""
    result = tiepoint.restore(overloaded(**changes), "a1")
    assert (result.status, result.shed_kw, len(result.eased_limits)) == ("optimal", 0, 2)
    assert result.unsupplied_kw == (400 if "S" in changes else 700)


@pytest.mark.parametrize("steps", [3, 50])
def test_over_a_profile_a_limit_moves_to_its_worst_period(steps):
    day = pd.DataFrame({"hours": 1, "load": np.linspace(0.5, 1.1, steps)})
    peak = tiepoint.flow(overloaded(), load_scale=1.1).violations[0]
    restored = tiepoint.restore(overloaded(), "a1", profiles=day)
    solved = tiepoint.solve(overloaded(), profiles=day, no_worse=True)
    for result in (restored, solved):
        assert (result.status, result.flow.hours_outside_limits) == ("optimal", 0)
        assert [limit.value for limit in result.eased_limits] == pytest.approx([peak.value])
    assert solved.periods["max_loading"].max() == pytest.approx(peak.value / 53)


def test_contingency_lists_them_too():
    result = tiepoint.contingency(overloaded(), faults="a1,b1", workers=1)
    assert (result.restored, [limit.at for limit in result.eased_limits]) == (2, ["c1"])
    assert result.outages["max_loading"].tolist() == pytest.approx([1.038] * 2, abs=1e-3)


def test_solve_no_worse_is_named_saved_and_verified(tmp_path, capsys):
    assert "--no-worse" in tiepoint.solve(overloaded()).infeasibility.message
    hopeless = overloaded(tie={"imax_a": 1})
    assert "--no-worse" not in tiepoint.solve(hopeless, out_of_service="a1").infeasibility.message
    tiepoint.convert(overloaded(), case := tmp_path / "case")
    assert main(["solve", str(case), "--no-worse", "--out", str(tmp_path / "out")]) == 0
    assert "branch c1 carries 55.0 A, above 53" in capsys.readouterr().out
    saved = json.loads((file := tmp_path / "out" / "result.json").read_text())
    assert (saved["status"], saved["options"]) == ("optimal", {"no_worse": True})
    assert saved["loss_kw"] == pytest.approx(7.643, abs=5e-4)
    assert tiepoint.verify(file, case, solve_again=True).bound_confirmed
    saved["eased_limits"][0]["value"] = 99.0
    file.write_text(json.dumps(saved))
    assert not tiepoint.verify(file, case).passed


def test_the_other_commands_take_no_worse():
    assert tiepoint.tradeoff(overloaded(), no_worse=True).proved
    assert tiepoint.check(overloaded(), open="tie", no_worse=True).optimum.status == "optimal"
    with pytest.raises(InputError, match="would change the objective"):
        tiepoint.solve(overloaded(), no_worse=True, objective="load-balance")


@pytest.mark.parametrize("seed", seeds(12))
def test_no_bound_trips_over_a_limit_that_today_just_meets(seed, monkeypatch):
    network, _, options = drawn_outage(seed)
    profiles = options.get("profiles")
    today = tiepoint.flow(network, meshed=True, profiles=profiles)
    currents = (0.97 * today.branches["current_a"]).clip(0.5).tolist()
    lines = [
        replace(b, imax_a=a) if b.closed and at % 2 else b
        for at, (b, a) in enumerate(zip(network.branches, currents, strict=True))
    ]
    buses = [
        replace(bus, vmin_pu=min(today.vmin_pu + 0.001, bus.vmax_pu or 1.1))
        for bus in network.buses
    ]
    network = Network(buses, lines)
    best = tiepoint.solve(eased(network, profiles), profiles=profiles, formulation="exhaustive")
    assert best.status == "optimal" or today.closed_loops
    monkeypatch.setenv("TIEPOINT_FIRST_PLANS", "0")
    for formulation in ("auto", "socp"):
        found = tiepoint.solve(network, profiles=profiles, no_worse=True, formulation=formulation)
        assert found.eased_limits
        assert found.status == best.status
        assert (found.value or 0) == pytest.approx(best.value or 0, rel=1e-4)


def test_a_parallel_line_may_carry_what_it_did_and_no_more():
    pandapower = pytest.importorskip("pandapower")
    net = pandapower.create_empty_network()
    source, near, far = (pandapower.create_bus(net, 11) for _ in range(3))
    pandapower.create_ext_grid(net, source)
    for bus, mw in ((near, 0.9), (far, 1.1)):
        pandapower.create_load(net, bus, mw)
    for start, end, ka in ((source, near, 0.05), (source, near, 0.05), (near, far, 1)):
        line = pandapower.create_line_from_parameters(net, start, end, 1, 0.3, 0.3, 0, ka)
        for bus in (start, end):
            pandapower.create_switch(net, bus, line, "l")
    pandapower.runpp(net, numba=False)
    result = tiepoint.restore(net, "0")
    eased_a = {limit.at: limit.value for limit in result.eased_limits}
    assert eased_a["1"] == pytest.approx(1000 * net.res_line["i_ka"][1])
    assert (result.status, result.shed_kw) == ("optimal", 1100)
    assert tiepoint.restore(net, "2").operations == 0
