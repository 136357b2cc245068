"""Switches as pandapower has them: their names, their ends, and parallel transformers."""

import pytest

import tiepoint

pytestmark = pytest.mark.slow

pp = pytest.importorskip("pandapower")
networks = pytest.importorskip("pandapower.networks")


@pytest.fixture(scope="module")
def oberrhein():
    return tiepoint.read_case(networks.mv_oberrhein())


def substation(load_mw=4.0):
    """Two transformers in parallel through a bus coupler, and an open ring of four cables."""
    net = pp.create_empty_network()
    high = pp.create_bus(net, 110, name="HV")
    left, right, *ring = (pp.create_bus(net, 20, name=f"MV {k}") for k in range(5))
    pp.create_ext_grid(net, high, 1.03)
    pp.create_switch(net, left, right, "b", name="Coupler")
    for k, bar in enumerate((left, right)):
        one = pp.create_transformer(net, high, bar, "25 MVA 110/20 kV", name=f"T{k}")
        for bus, side in ((high, "HV"), (bar, "MV")):
            pp.create_switch(net, bus, one, "t", name=f"T{k} {side}")
    path = [left, *ring, right]
    for k in range(4):
        kind = "NA2XS2Y 1x240 RM/25 12/20 kV"
        line = pp.create_line(net, *path[k : k + 2], 1.5, kind, parallel=3, name=f"Cable {k}")
        for end in (0, 1) if k != 1 else (0,):
            pp.create_switch(net, path[k + end], line, "l", (k, end) != (2, 1), name=f"Q{k}{end}")
    for bus in ring:
        pp.create_load(net, bus, load_mw, 0.2 * load_mw)
    return net


def assert_pandapower_agrees(result, net=None):
    """With the faulted elements back in service, so that the switches alone keep them dead."""
    net = tiepoint.to_pandapower(result) if net is None else net
    failed = [("trafo", f[5:]) if f.startswith("trafo") else ("line", f) for f in result.fault]
    failed = [(table, int(index)) for table, index in failed if index.isdigit()]
    for table, index in failed:
        assert not net[table].at[index, "in_service"]
        net[table].at[index, "in_service"] = True
    pp.runpp(net, tolerance_mva=1e-9, numba=False)
    for table, index in failed:
        row = net[f"res_{table}"].loc[index]
        assert not any(row[name] > 0 for name in row.index if name.startswith(("vm_", "i_")))
    off = net.res_bus["vm_pu"].isna()
    assert set(map(str, net.bus.index[off])) == set(result.unsupplied_buses)
    off_mw = (net.load["p_mw"] * net.load["scaling"])[off[net.load["bus"]].to_numpy()].sum()
    assert 1000 * off_mw == pytest.approx(result.unsupplied_kw, abs=1e-6)
    loss_mw = net.res_line["pl_mw"].sum() + net.res_trafo["pl_mw"].sum()
    assert 1000 * loss_mw == pytest.approx(result.loss_kw, rel=1e-6)
    for table in ("line", "trafo"):
        limit = net[table].get("max_loading_percent_nminus1", 100)
        assert not (net[f"res_{table}"]["loading_percent"] > limit + 1e-6).any()
    low, high = net.bus.get("min_vm_pu", 0.9), net.bus.get("max_vm_pu", 1.1)
    assert not ((net.res_bus["vm_pu"] < low - 1e-8) | (net.res_bus["vm_pu"] > high + 1e-8)).any()


@pytest.mark.parametrize("fault", ["48", "0", "100", "8", "20,150"])
def test_pandapower_confirms_restorations_of_oberrhein(oberrhein, fault):
    result = tiepoint.restore(oberrhein, fault)
    assert result.status == "optimal"
    assert all(name.startswith("Switch ") for name in result.isolation)
    assert_pandapower_agrees(result)


def test_a_transformer_without_switches_takes_its_source_with_it(oberrhein):
    result = tiepoint.restore(oberrhein, "HV/MV Transformer 1", load_scale=0.2)
    assert (result.fault, result.lost_sources) == (("trafo142",), ("318",))
    assert result.unsupplied_kw == result.unreachable_kw
    assert_pandapower_agrees(result)


def test_out_of_service_says_when_switches_cannot_make_a_branch_dead(oberrhein):
    def notes(label):
        result = tiepoint.solve(oberrhein, out_of_service=label, time_limit=0)
        return [note for note in result.network.notes if "Switches alone" in note]

    (note,) = notes("48")
    assert "Line 48 (label 48) dead: it has none at bus" in note
    assert notes("Line 48") == [note]
    assert notes("8") == []


def test_a_plan_names_its_switches_and_checks_parallel_running(oberrhein):
    result = tiepoint.solve(oberrhein, max_switching=2)
    (step,) = result.schedule.itertuples()
    before, after = tiepoint.to_pandapower(oberrhein), tiepoint.to_pandapower(result)
    closing, opening = (
        before.switch[one.switch["closed"] & ~other.switch["closed"]].iloc[0]
        for one, other in ((after, before), (before, after))
    )
    assert step.instruction.startswith(f"close {closing['name']} on Line {step.close} at Bus ")
    assert f", then open {opening['name']} on Line {step.open}" in step.instruction
    pp.runpp(before, numba=False)
    ends = before.line.loc[int(step.close), ["from_bus", "to_bus"]]
    angle_deg = before.res_bus["va_degree"][ends].diff().abs().iloc[1]
    before.switch.loc[closing.name, "closed"] = True
    pp.runpp(before, numba=False)
    assert step.parallel_angle_deg == pytest.approx(angle_deg, rel=1e-4)
    current_a = 1000 * before.res_line.at[int(step.close), "i_ka"]
    assert step.parallel_current_a == pytest.approx(current_a, rel=1e-4)
    assert step.joins_substations
    assert f"{current_a:.0f} A, {angle_deg:.2f} degrees" in step.remark
    assert "HV/MV Transformer" in step.remark


def test_one_of_two_parallel_transformers_fails_alone(tmp_path):
    pp.to_json(substation(), tmp_path / "net.json")
    for case in (tmp_path / "net.json", tiepoint.read_case(substation())):
        assert "trafo0+trafo1" in tiepoint.read_case(case).branch_index
        result = tiepoint.restore(case, "T0", save_network=tmp_path / "plan.json")
        assert (result.isolation, result.interrupted_kw) == (("T0 HV", "T0 MV"), 0)
        assert_pandapower_agrees(result, pp.from_json(tmp_path / "plan.json"))
        assert "trafo1" not in tiepoint.solve(case, out_of_service="trafo0").open
    both = tiepoint.restore(substation(), "trafo0+trafo1")
    assert (both.fault, both.unsupplied_kw) == (("trafo0", "trafo1"), 12_000)


def test_a_group_has_the_emergency_rating_of_the_member_that_fills_first():
    net = substation()
    net.trafo["max_loading_percent"] = [50.0, 100.0]
    net.trafo["max_loading_percent_nminus1"] = [75.0, 100.0]
    (group,) = (one for one in tiepoint.read_case(net).branches if "+" in one.id)
    assert group.imax_emergency_a == pytest.approx(1.5 * group.imax_a)
    dead = tiepoint.restore(net, "bus:1", out_of_service="trafo0+trafo1")
    assert (dead.unsupplied_kw, dead.unreachable_kw) == (12_000, 12_000)


def test_a_tie_that_pandapower_neglects_is_still_isolated():
    net = substation()
    net.user_pf_options["neglect_open_switch_branches"] = True
    result = tiepoint.restore(net, "Cable 2")
    assert result.zone.buses and result.isolation


def test_a_busbar_fault_parts_the_transformers():
    result = tiepoint.restore(substation(), "bus:1")
    assert set(result.isolation) == {"Coupler", "T0 MV", "Q00"}
    assert (result.unsupplied_kw, result.schedule["instruction"].iloc[-1]) == (
        0,
        "close Q21 on Cable 2 at MV 4",
    )
    assert_pandapower_agrees(result)


def test_emergency_ratings_priorities_and_remote_switches_are_read():
    net = substation(load_mw=9.0)
    assert tiepoint.restore(net, "T0").shed_kw == 9000
    net.load["priority"] = [1, 5, None]
    assert tiepoint.restore(net, "T0").shed_buses == ("5",)
    net.trafo["max_loading_percent_nminus1"] = 130.0
    result = tiepoint.restore(net, "T0")
    assert result.unsupplied_kw == 0
    assert_pandapower_agrees(result)
    net.switch["remote"] = net.switch["name"].isin(["Q00", "Q20"])
    assert set(tiepoint.restore(net, "Cable 1").isolation) == {"Q10", "Q20"}
    assert set(tiepoint.restore(net, "Cable 1", remote_only=True).isolation) == {"Q00", "Q20"}


@pytest.mark.parametrize("targets", [["native"], ["case.xlsx"], ["native", "net.json"]])
def test_names_and_switches_survive_a_round_trip(targets, tmp_path):
    net = substation()
    net.line["max_loading_percent_nminus1"], net.bus["priority"] = 120.0, 2.0
    net.switch["remote"] = net.switch["name"].isin(["Q00", "Q20", "Q21"])
    case = read = tiepoint.read_case(net)
    for target in targets:
        tiepoint.convert(case, case := tmp_path / target)
    again = tiepoint.read_case(case)
    for one, other in zip(read.branches, again.branches, strict=True):
        for name in ("name", "from_switch", "to_switch", "remote", "imax_emergency_a"):
            assert getattr(other, name) == pytest.approx(getattr(one, name))
    assert [(b.name, b.priority) for b in again.buses] == [(b.name, 2) for b in read.buses]


def test_names_change_no_hash():
    net = substation()
    named = tiepoint.read_case(net)
    for table in ("bus", "line", "trafo", "switch"):
        net[table]["name"] = None
    plain = tiepoint.read_case(net)
    assert (plain, plain.sha256) == (named, named.sha256)
    assert plain.outage_sha256 != named.outage_sha256
