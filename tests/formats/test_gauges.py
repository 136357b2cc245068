"""Parallel transformers with unequal taps: each one's own loading, against pandapower."""

import copy

import pandas as pd
import pytest
from scipy.optimize import brentq

import tiepoint
from tiepoint.model.gauges import voltage_levels_kv

pp = pytest.importorskip("pandapower")
pytestmark = pytest.mark.filterwarnings("ignore:::pandapower", "ignore::FutureWarning")


@pytest.fixture(scope="module")
def substations():
    """Two transformers feed bus 2. Line 1 may feed bus 3 from there too, or line 2 from bus 4."""
    net = pp.create_empty_network()
    for kv in (110, 20, 20, 20, 20):
        pp.create_bus(net, kv)
    pp.create_ext_grid(net, 0)
    pp.create_ext_grid(net, 4)
    for tap in (0, -4):
        pp.create_transformer(net, 0, 1, "25 MVA 110/20 kV", tap_pos=tap, tap_changer_type="Ratio")
    for start, end, km in ((1, 2, 0.5), (2, 3, 0.5), (4, 3, 30)):
        pp.create_line_from_parameters(net, start, end, km, 0.05, 0.1, 0, 3, in_service=km < 1)
    pp.create_load(net, 2, 30, 11)
    pp.create_load(net, 3, 8, 3)
    return net


@pytest.fixture
def net(substations):
    return copy.deepcopy(substations)


def loadings(net):
    pp.runpp(net, numba=False)
    return net.res_trafo.loading_percent / 100


def test_flow_gives_each_transformers_own_current(net):
    flow, theirs = tiepoint.flow(net), loadings(net)
    rows = flow.branches.set_index("branch")
    assert theirs[1] > 1.03 and not flow.within_limits
    assert rows["loading"]["trafo0+trafo1"] == pytest.approx(theirs[1])
    for at, row in net.res_trafo.iterrows():
        ends = rows.loc[[f"trafo{at}:from", f"trafo{at}:to"]]
        assert list(ends["current_a"]) == pytest.approx([1000 * row.i_hv_ka, 1000 * row.i_lv_ka])
    assert [violation.at for violation in flow.violations] == ["trafo1:from"]
    assert flow.voltage_deviation_pu == pytest.approx((net.res_bus.vm_pu - 1).abs().sum())
    year = tiepoint.flow(net, profiles=pd.DataFrame({"load": [0.5] * 40 + [1]}))
    assert year.branches["loading"].max() == pytest.approx(theirs[1])
    assert year.violations[0].value == pytest.approx(flow.violations[0].value)


@pytest.mark.parametrize("formulation", ["auto", "socp"])
@pytest.mark.parametrize("objective", ["loss", "voltage-deviation", "load-balance"])
def test_solve_relieves_the_fuller_one(net, objective, formulation):
    result = tiepoint.solve(net, objective=objective, formulation=formulation)
    assert (result.status, result.open) == ("optimal", ("1",))
    assert loadings(tiepoint.to_pandapower(result)).max() < 1
    assert objective != "voltage-deviation" or result.value == pytest.approx(
        result.flow.voltage_deviation_pu
    )


@pytest.mark.parametrize("new_load", [False, True])
def test_hosting_respects_each(net, new_load):
    net.load["in_service"] = True, False
    (row,) = tiepoint.hosting(net, dg_buses=1, new_load=new_load).buses.itertuples()
    unit = pp.create_sgen(net, 1, 0)

    def room(mw):
        net.sgen.loc[unit, "p_mw"] = -mw if new_load else mw
        return 1 - loadings(net).max()

    assert row.status == "optimal"
    assert row.hosting_kw == pytest.approx(1000 * brentq(room, 0, 90, xtol=1e-5), rel=1e-5)


def test_restore_respects_each(net):
    net.line["in_service"] = True, False, True
    assert tiepoint.restore(net, "2").unsupplied_kw == pytest.approx(8000)
    net.trafo["tap_pos"] = -2.0
    assert tiepoint.restore(net, "2").unsupplied_kw == 0


def test_one_of_them_fails_alone(net):
    net.load["scaling"] = 0.5
    result = tiepoint.solve(net, out_of_service="trafo1", keep_switches=True)
    assert result.branches["loading"].max() == pytest.approx(
        loadings(tiepoint.to_pandapower(result))[0]
    )


@pytest.mark.parametrize("name", ["native", "case.m", "case.json"])
def test_a_saved_network_keeps_each_rating(net, tmp_path, name):
    tiepoint.convert(net, tmp_path / name)
    saved = tiepoint.flow(tmp_path / name)
    assert saved.branches["loading"].max() == pytest.approx(loadings(net).max())


def test_an_open_group_carries_nothing(net):
    net.trafo["switchable"] = True
    net.load["scaling"] = 0.1
    rows = tiepoint.flow(net, open="trafo0+trafo1").branches
    assert not rows[rows["branch"].str.startswith("trafo")]["current_a"].gt(1e-6).any()
    net.trafo["tap_pos"] = 9.0, -9.0
    with pytest.raises(tiepoint.InputError, match="nearly fills a rating"):
        tiepoint.read_case(net)


def test_the_points_of_gauges_are_no_voltage_levels(net):
    assert set(voltage_levels_kv(tiepoint.read_case(net))) == {110, 20}
