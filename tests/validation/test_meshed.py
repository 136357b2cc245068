"""The load flow with loops or buses cut off, against pandapower, the sweep and closed forms."""

import json
from dataclasses import replace

import numpy as np
import pandapower as pp
import pandapower.networks
import pytest

import tiepoint
from tests.support import feeders
from tests.support.pandapower_oracle import run_pandapower
from tiepoint import Branch, Bus, Network
from tiepoint.cli.main import main


def looped():
    network = tiepoint.read_case("baran33")
    lines = [replace(line, closed=line.closed or line.id == "37") for line in network.branches]
    return Network(network.buses, lines)


@pytest.mark.parametrize("seed", range(6))
def test_loops_and_islands_agree_with_pandapower(seed):
    network = feeders.plain_feeder(seed, 14, 4, sources=1 + seed % 3)
    opened = [line.id for line in network.branches if seed % 2 and "b9" in ends(line)]
    flow = tiepoint.flow(network, open=opened, meshed=True)
    net = run_pandapower(network, opened)
    assert flow.closed_loops and bool(flow.unsupplied_buses) == bool(opened)
    np.testing.assert_allclose(flow.buses["v_pu"], net.res_bus.vm_pu, atol=1e-9)
    np.testing.assert_allclose(flow.branches["p_from_kw"], net.res_line.p_from_mw * 1e3, atol=1e-5)
    assert flow.loss_kw == pytest.approx(net.res_line.pl_mw.sum() * 1e3)
    dead = np.isnan(net.res_bus.vm_pu)
    assert flow.unsupplied_kw == pytest.approx(net.load.p_mw[dead].sum() * 1e3)
    assert flow.si_min is flow.lli_min is flow.line_loadability_mva is None
    assert flow.buses[["stability_index", "loss_sensitivity"]].isna().all(axis=None)


def ends(line):
    return line.from_bus, line.to_bus


def test_a_loop_through_two_transformers_feels_their_taps_and_the_source_angles():
    net = pandapower.networks.mv_oberrhein()
    net.switch.loc[net.switch.index[~net.switch.closed][1:], "closed"] = True
    net.ext_grid["va_degree"] = [10.0, 12.0]
    net.trafo["shift_degree"] = [150.0, 151.0]
    flow = tiepoint.flow(net, meshed=True)
    pp.runpp(net, tolerance_mva=1e-10, numba=False)
    assert flow.closed_loops == 5
    assert flow.loss_kw == pytest.approx(
        1e3 * (net.res_line.pl_mw.sum() + net.res_trafo.pl_mw.sum())
    )
    for ours, theirs in (("v_pu", "vm_pu"), ("angle_deg", "va_degree")):
        np.testing.assert_allclose(np.sort(flow.buses[ours]), np.sort(net.res_bus[theirs]), 1e-7)


@pytest.mark.parametrize("seed", range(20))
def test_the_supplied_part_agrees_with_the_sweep_in_every_column(seed):
    rng = np.random.default_rng(seed)
    buses, lines = feeders.awkward_rows(seed, 0.6)
    lines = [replace(line, shift_deg=rng.choice([0, 30, 150]), imax_a=90) for line in lines]
    swept = tiepoint.flow(Network(buses, lines), dg="b5:200")
    buses.append(Bus("dead", feeders.KV, 70, gen_kw=20))
    lines.append(Branch("door", "b4", "dead", 1, 1, closed=False))
    flow = tiepoint.flow(Network(buses, lines), dg="b5:200", meshed=True)
    assert (flow.unsupplied_buses, flow.unsupplied_kw) == (("dead",), pytest.approx(70))
    assert flow.buses.iloc[-1][["load_kw", "gen_kw"]].tolist() == [0, 0]
    assert [one.at for one in flow.violations if one.kind != "rating"] == [
        one.at for one in swept.violations if one.kind != "rating"
    ]
    assert flow.si_min == pytest.approx(swept.si_min)
    for ours, theirs in ((flow.buses, swept.buses), (flow.branches, swept.branches)):
        for name in theirs.select_dtypes("float"):
            one, other = ours[name][:-1], theirs[name]
            if name == "angle_deg":
                one, other = np.exp(1j * np.radians(one)), np.exp(1j * np.radians(other))
            np.testing.assert_allclose(one, other, rtol=1e-6, atol=1e-6, err_msg=name)


def test_ideal_switches_share_a_current_and_leave_none_to_a_line_beside_them():
    buses = [Bus("s", 11, source=True), Bus("a", 11), Bus("b", 11, 900, 300)]
    feed, one = Branch("feed", "s", "a", 1, 1), Branch("one", "a", "b", 0, 0)
    beside = [replace(one, id="two"), Branch("bypassed", "a", "b", 1, 1)]
    alone = tiepoint.flow(Network(buses, [feed, one]))
    flow = tiepoint.flow(Network(buses, [feed, one, *beside]), meshed=True)
    assert flow.loss_kw == pytest.approx(alone.loss_kw)
    shares = flow.branches["current_a"] / alone.branches["current_a"][0]
    np.testing.assert_allclose(shares, [1, 0.5, 0.5, 0], atol=1e-6)


def test_two_sources_drive_a_current_unless_nothing_limits_it():
    buses = [Bus("s", 11, source=True), Bus("t", 11, source=True, source_pu=1.01)]
    flow = tiepoint.flow(Network(buses, [Branch("tie", "s", "t", 3, 4)]), meshed=True)
    assert flow.branches["current_a"][0] == pytest.approx(110 / 3**0.5 / 5)
    with pytest.raises(tiepoint.NoSolutionError, match="differ in phase or voltage"):
        tiepoint.flow(Network(buses, [Branch("tie", "s", "t", 0, 0)]), meshed=True)


def test_it_solves_up_to_the_nose_and_not_beyond():
    buses = [Bus("s", 10, source=True), Bus("a", 10, 25_000)]  # V² / 4R
    network = Network(buses, [Branch(name, "s", "a", 2, 0) for name in "12"])
    assert tiepoint.flow(network, meshed=True, load_scale=0.9999).vmin_pu == pytest.approx(0.505)
    with pytest.raises(tiepoint.NoSolutionError):
        tiepoint.flow(network, meshed=True, load_scale=1.0001)


@pytest.mark.parametrize("opened", ["33", "1,33,34,35,36,37"])
def test_the_refusal_names_the_flag_that_lifts_it(capsys, opened):
    command = ["flow", "baran33", "--open", opened, "--json"]
    assert main(command) == 1
    advice = json.loads(capsys.readouterr().out)["error"]["message"].split()[-1]
    assert main([*command, advice]) == 0
    flow = json.loads(capsys.readouterr().out)
    assert (flow["closed_loops"], flow["unsupplied_kw"]) in ((4, 0), (0, pytest.approx(3715)))


def test_a_network_with_a_loop_today_has_before_figures(tmp_path):
    today_kw = run_pandapower(looped(), ["33", "34", "35", "36"]).res_line.pl_mw.sum() * 1e3
    result = tiepoint.solve(looped(), max_switching=1, out=tmp_path)
    assert result.before.loss_kw == pytest.approx(today_kw)
    assert tiepoint.load_result(tmp_path).before.closed_loops == 1
    assert tiepoint.verify(tmp_path).passed
    stored = json.loads((tmp_path / "result.json").read_text())
    for before, passes in (({**stored["before"], "loss_kw": 500}, False), (None, True)):
        (tmp_path / "result.json").write_text(json.dumps({**stored, "before": before}))
        assert tiepoint.verify(tmp_path).passed == passes
