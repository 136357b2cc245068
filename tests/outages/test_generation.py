"""Generation that trips with a fault, and which of it may come back."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import tiepoint
from tests.outages.oracle import drawn_outage, every_state
from tests.support.feeders import seeds
from tiepoint import Branch, Bus, Network


def two_feeders(**changes):
    """S - A1 - A2 - PV and S - B1, with a tie from B1 to A2. Changes are by label."""
    buses = [Bus("S", 11, source=True), Bus("A1", 11, 900, 300), Bus("A2", 11, 1100, 400)]
    buses += [Bus("PV", 11, -1500), Bus("B1", 11, 1200, 400)]
    lines = [
        Branch("a1", "S", "A1", 0.5, 0.4, imax_a=200),
        Branch("a2", "A1", "A2", 0.6, 0.4, imax_a=200),
        Branch("pv", "A2", "PV", 0.1, 0.1, imax_a=200),
        Branch("b1", "S", "B1", 0.5, 0.4, imax_a=150),
        Branch("tie", "B1", "A2", 0.7, 0.5, False, imax_a=200),
    ]
    return Network(
        *([replace(x, **changes.get(x.id, {})) for x in rows] for rows in (buses, lines))
    )


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"PV": {"p_kw": 0, "gen_kw": 1500}},
        {"PV": {"p_kw": 0}, "A2": {"p_kw": -400, "netted_kw": 1500}},
    ],
)
def test_no_plan_counts_on_a_plant_that_has_tripped(changes):
    result = tiepoint.restore(two_feeders(**changes), "a1")
    assert (result.status, result.unsupplied_kw, result.operations) == ("optimal", 900, 2)
    assert result.loss_kw == pytest.approx(33.585, abs=5e-4)
    assert (result.tripped_kw, result.keep_off, result.breakers) == (1500, (), ("a1",))
    assert (result.tripped_buses, result.tripped_load_kw) == (("A1", "A2", "PV"), 2000)
    stays = tiepoint.restore(two_feeders(**changes), "a1", generation_stays=True)
    assert (stays.unsupplied_kw, stays.tripped_kw) == (0, 0)


@pytest.mark.parametrize(
    ("changes", "fault", "tripped_kw"),
    [
        ({}, "a2", 1507),
        ({"a2": {"protection": "from"}}, "a2", 1500),
        ({"pv": {"protection": "to"}}, "a2", 1507),
        ({"pv": {"protection": "from"}}, "bus:PV", 1500),
        ({}, "b1", 30),
        ({}, "b1,pv", 1537),
        ({}, "bus:S", 1537),
        ({"tie": {"closed": True}}, "a1", 1537),
        ({"tie": {"closed": True, "protection": "from"}}, "a1", 1507),
    ],
)
def test_all_behind_the_breaker_trips_even_upstream_of_the_fault(changes, fault, tripped_kw):
    network = two_feeders(A1={"gen_kw": 7}, B1={"gen_kw": 30}, **changes)
    assert tiepoint.restore(network, fault).tripped_kw == tripped_kw


def test_an_overvoltage_keeps_a_plant_off_and_no_customer():
    light = {"p_kw": 100, "q_kvar": 0, "gen_kw": 200}
    network = two_feeders(A1=light, A2=light, B1=light, PV={"vmax_pu": 1.02}, tie={"r_ohm": 1.5})
    result = tiepoint.restore(network, "a1")
    assert (result.unsupplied_kw, result.eased_limits, result.keep_off) == (0, (), ("PV",))


@pytest.mark.parametrize("repeats", [1, 20])
def test_a_reading_is_generation_while_it_is_negative(repeats):
    def day(kw, kvar):
        rows = pd.DataFrame({"hours": [1, 3], "load_kw_bus_PV": kw, "load_kvar_bus_PV": kvar})
        return pd.concat([rows] * repeats, ignore_index=True)

    result = tiepoint.restore(two_feeders(), "a1", profiles=day([-1200, 200], [-300, 50]))
    drawn = day([0, 200], [0, 50])
    same = tiepoint.restore(two_feeders(), "a1", profiles=drawn, generation_stays=True)
    assert (result.tripped_kw, result.interrupted_kw) == pytest.approx((300, 2150))
    assert (result.value, result.loss_kw) == pytest.approx((same.value, same.loss_kw))
    assert result.unsupplied_kw == 900
    lost = tiepoint.restore(two_feeders(), "pv", profiles=day([-1200, 200], [-300, 50]))
    assert (lost.unsupplied_kw, lost.peak_unsupplied_kw) == pytest.approx((150, 200))


@pytest.mark.parametrize("seed", seeds(40))
def test_all_but_keep_off_may_come_back_together_and_no_more(seed):
    network, faults, options = drawn_outage(seed)
    result = tiepoint.restore(network, faults, **options)
    if result.flow is None:
        assert result.keep_off == ()
        return
    live = set(network.bus_index) - set(result.unsupplied_buses)
    opened = {
        b.id for b in network.branches if b.id in result.open and {b.from_bus, b.to_bus} & live
    }

    def fits(off):
        states = every_state(network, faults, options, set(network.bus_index) - off)
        return opened in [state.opened for state in states]

    assert fits(set(result.keep_off))
    assert not any(fits(set(result.keep_off) - {bus}) for bus in result.keep_off)


@pytest.mark.parametrize("target", ["native", "plan.m", "plan.json"])
def test_the_saved_network_is_the_restored_state(target, tmp_path):
    if target.endswith("json"):
        pytest.importorskip("pandapower")
    case = tmp_path / f"case{target[4:] if '.' in target else ''}"
    tiepoint.convert(two_feeders(A2={"gen_kw": 300, "gen_kvar": 50}), case)
    result = tiepoint.restore(case, "bus:A1", save_network=tmp_path / target)
    assert result.tripped_kw == 1800
    assert tiepoint.flow(tmp_path / target, meshed=True).loss_kw == pytest.approx(result.loss_kw)


def test_a_negative_load_beside_a_customer_trips_as_in_pandapower():
    pandapower = pytest.importorskip("pandapower")
    net = tiepoint.to_pandapower(two_feeders(PV={"p_kw": 0}))
    plant = pandapower.create_load(net, 2, p_mw=-1.5, q_mvar=0.2)
    result = tiepoint.restore(net, "a1", load_scale=0.9)
    assert (result.tripped_kw, result.unsupplied_kw) == pytest.approx((1350, 810))
    net.load["scaling"], net.load.loc[plant, "in_service"] = 0.9, False
    net.line["in_service"] = [line.id not in result.open for line in result.network.branches]
    net.switch["closed"] = True
    pandapower.runpp(net, numba=False)
    assert 1000 * np.nansum(net.res_line["pl_mw"]) == pytest.approx(result.loss_kw)
