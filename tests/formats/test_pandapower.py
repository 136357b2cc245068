"""pandapower nets, against pandapower's own load flow."""

import copy
import json
import pickle
import sys
from dataclasses import replace

import pandas as pd
import pytest

import tiepoint
from tiepoint import Branch, Bus, InputError, Network
from tiepoint.formulations.decisions.dg import DgRules

pp = pytest.importorskip("pandapower")
networks = pytest.importorskip("pandapower.networks")
pytestmark = pytest.mark.filterwarnings("ignore::DeprecationWarning", "ignore::FutureWarning")

CABLE = "NA2XS2Y 1x95 RM/25 12/20 kV"
TRAFO = "25 MVA 110/20 kV"


@pytest.fixture(scope="module")
def ring():
    """A transformer, and a ring of cables 1-2-3-4-1 that is open at one end of line 2."""
    net = pp.create_empty_network(name="ring", f_hz=60, sn_mva=5)
    for bus, kv in enumerate([110, 20, 20, 20, 20]):
        pp.create_bus(net, kv, geodata=(bus, 2 * bus))
    pp.create_ext_grid(net, 0, vm_pu=1.02, va_degree=10)
    pp.create_transformer(net, 0, 1, TRAFO, tap_pos=-2)
    for start, end, km in [(1, 2, 2), (2, 3, 1), (3, 4, 1.5), (4, 1, 9)]:
        pp.create_line(net, start, end, km, CABLE)
    for bus, line in [(2, 1), (3, 1), (3, 2), (4, 2), (4, 3)]:
        pp.create_switch(net, bus, line, "l", closed=(bus, line) != (3, 2))
    for bus in (2, 3, 4):
        pp.create_load(net, bus, 0.5 * bus, 0.2, scaling=0.9)
    return net


@pytest.fixture
def net(ring):
    return copy.deepcopy(ring)


def assert_same_flow(flow, net):
    pp.runpp(net, numba=False, tolerance_mva=1e-9, max_iteration=50)
    tables = (net.res_line, net.res_trafo, net.res_trafo3w, net.res_impedance)
    resistive = net.res_switch[net.switch.z_ohm > 0]
    loss_mw = sum(table.pl_mw.sum() for table in tables)
    loss_mw += (resistive.p_from_mw + resistive.p_to_mw).sum() if len(resistive) else 0
    assert flow.loss_kw == pytest.approx(1000 * loss_mw, rel=1e-6)
    buses = flow.buses[flow.buses["bus"].str.isdigit()]
    theirs = net.res_bus.loc[buses["bus"].astype(int)]
    assert buses["v_pu"].to_numpy() == pytest.approx(theirs.vm_pu.to_numpy(), abs=1e-8)
    turn = (buses["angle_deg"].to_numpy() - theirs.va_degree.to_numpy() + 180) % 360 - 180
    assert turn == pytest.approx(0, abs=1e-6)
    assert net.res_bus.vm_pu[net.load.bus[net.load.in_service]].notna().all()


def set_cells(table, **cells):
    def change(net):
        for column, cell in cells.items():
            net[table][column] = cell

    return change


def injections(net):
    pp.create_sgen(net, 2, 0.7, -0.1, scaling=0.5)
    pp.create_sgen(net, 2, 9, in_service=False)
    pp.create_storage(net, 3, 0.3, 1, q_mvar=0.1)
    pp.create_shunt(net, 4, -0.4, 0.01, vn_kv=21, step=2, max_step=3)
    pp.create_motor(net, 3, 0.2, 0.8, efficiency_percent=90, loading_percent=70)
    pp.create_ward(net, 4, 0.1, 0.05, 0.2, 0.1)


def second_grid(net):
    pp.create_gen(net, 4, 0, vm_pu=1.01, slack=True)
    net.switch.loc[4, "closed"] = False


def parallel_lines(net):
    pp.create_line(net, 2, 1, 3, "149-AL1/24-ST1A 20.0", parallel=2)


def transformers_on_coupled_busbars(net):
    high, low = pp.create_bus(net, 110), pp.create_bus(net, 20)
    pp.create_switch(net, 0, high, "b")
    pp.create_switch(net, low, 1, "b")
    pp.create_transformer(net, high, low, "40 MVA 110/20 kV", tap_pos=1)
    pp.create_load(net, low, 2, 1)


def ring_busbar(net):
    one, other = pp.create_buses(net, 2, 20)
    for start, end in [(1, one), (one, other), (other, 1)]:
        pp.create_switch(net, start, end, "b")
    pp.create_load(net, other, 1)


def twin_grids(net):
    pp.create_switch(net, 0, (bus := pp.create_bus(net, 110)), "b")
    pp.create_ext_grid(net, bus, vm_pu=1.02, va_degree=10)


def switch_with_impedance(net):
    pp.create_switch(net, 4, (bus := pp.create_bus(net, 20)), "b", z_ohm=0.5)
    pp.create_load(net, bus, 1)


def impedance(net):
    bus = pp.create_bus(net, 10)
    pp.create_impedance(
        net, 4, bus, 0.01, 0.05, 10, gf_pu=0.001, bf_pu=-0.002, gt_pu=0.002, bt_pu=0.0
    )
    pp.create_load(net, bus, 1)


def spare_transformer(net):
    pp.create_switch(net, 1, pp.create_transformer(net, 0, 1, TRAFO), "t", closed=False)


def dead_ends(net):
    pp.create_line(net, 3, pp.create_bus(net, 20, in_service=False), 5, CABLE)
    line = pp.create_line(net, (spare := pp.create_bus(net, 20)), 2, 5, CABLE)
    pp.create_switch(net, spare, line, "l", closed=False)
    pp.create_bus(net, 20)


def tap_table(net):
    set_cells("trafo", tap_dependency_table=True, id_characteristic_table=0)(net)
    net["trafo_characteristic_table"] = pd.DataFrame(
        {"id_characteristic": 0, "step": [-2, 0], "voltage_ratio": [0.96, 1], "angle_deg": [2.0, 0]}
        | {"vk_percent": [10.0, 12], "vkr_percent": [0.5, 0.3]}
    )


FEATURES = {
    "as built": lambda net: None,
    "tap on the low side": set_cells("trafo", tap_side="lv", vn_lv_kv=21.0, parallel=2),
    "cross regulator": set_cells("trafo", tap_step_degree=60.0),
    "ideal shifter": set_cells("trafo", tap_changer_type="Ideal", tap_side="lv"),
    "no tap changer": set_cells("trafo", tap_changer_type=None),
    "uneven leakage": set_cells(
        "trafo", i0_percent=3.0, leakage_resistance_ratio_hv=0.2, leakage_reactance_ratio_hv=0.7
    ),
    "pi model": lambda net: pp.set_user_pf_options(net, trafo_model="pi"),
    "leaky double lines": set_cells("line", g_us_per_km=3.0, parallel=2),
    "zip": set_cells(
        "load", const_z_p_percent=30.0, const_i_p_percent=20.0, const_i_q_percent=90.0
    ),
    **{
        feature.__name__: feature
        for feature in (
            *(
                injections,
                second_grid,
                parallel_lines,
                transformers_on_coupled_busbars,
                ring_busbar,
            ),
            *(
                twin_grids,
                switch_with_impedance,
                impedance,
                spare_transformer,
                dead_ends,
                tap_table,
            ),
        )
    },
}


@pytest.mark.parametrize("feature", FEATURES)
def test_each_feature_as_built_and_with_a_plan(net, tmp_path, feature):
    FEATURES[feature](net)
    flow = tiepoint.flow(net)
    pp.to_json(net, str(tmp_path / "net.json"))
    assert tiepoint.flow(tmp_path / "net.json").loss_kw == pytest.approx(flow.loss_kw, rel=1e-10)
    assert_same_flow(flow, net)
    if feature != "twin_grids":
        opened = ["1" if label == "2" else label for label in flow.open]
        planned = tiepoint.flow(net, open=opened, dg="1:300:100")
        assert_same_flow(planned, tiepoint.to_pandapower(planned))


@pytest.mark.parametrize(
    ("make", "loss_kw"),
    [
        (networks.case33bw, 202.677),
        (networks.mv_oberrhein, 876.02 + 141.68),
        (lambda: networks.mv_oberrhein("generation"), 86.01 + 65.84),
        (lambda: networks.create_cigre_network_mv(with_der="pv_wind"), 100.46 + 63.89),
    ],
)
@pytest.mark.slow
def test_published_nets(make, loss_kw):
    published = make()
    flow = tiepoint.flow(published)
    assert flow.loss_kw == pytest.approx(loss_kw, abs=0.01) and flow.within_limits
    assert_same_flow(flow, published)


def test_switches_ratings_and_coordinates(net):
    network = tiepoint.read_case(net)
    assert {line.id: (line.closed, line.switchable, line.open_at) for line in network.branches} == {
        "0": (True, False, "both"),
        "1": (True, True, "to"),
        "2": (False, True, "from"),
        "3": (True, True, "from"),
        "trafo0": (True, False, "both"),
    }
    assert (network.buses[2].x, network.buses[2].y) == (2, 4)
    assert tiepoint.read_case(net, all_switchable=True).branches[0].switchable
    pp.runpp(net, numba=False)
    theirs = [*net.res_line.loading_percent, *net.res_trafo.loading_percent]
    assert 100 * tiepoint.flow(net).branches["loading"].to_numpy() == pytest.approx(
        theirs, rel=1e-5
    )


def test_parallel_lines_are_rated_by_the_first_to_fill(net):
    parallel_lines(net)
    net.line["c_nf_per_km"] = 0.0
    pp.runpp(net, numba=False)
    loading = tiepoint.flow(net).branches.set_index("branch")["loading"]["0+4"]
    assert 100 * loading == pytest.approx(net.res_line.loading_percent[[0, 4]].max(), rel=1e-5)


def test_out_of_service_lines_are_ties_only_where_the_net_has_no_switch(net):
    net.line.loc[2, "in_service"] = False
    assert not tiepoint.read_case(net).branches[2].switchable
    net.switch = net.switch.iloc[:0]
    net.line.loc[3, "length_km"] = 30.0
    result = tiepoint.solve(net)
    saved = tiepoint.to_pandapower(result)
    assert result.open == ("3",) and saved.line.in_service.tolist() == [True, True, True, False]
    assert_same_flow(result.flow, saved)


def test_a_saved_file_differs_only_in_switch_states_and_new_dg(net, tmp_path):
    net["mine"] = {"kept": True}
    pp.to_json(net, str(tmp_path / "net.json"))
    plan = {"open": "3", "dg": "4:250"}
    tiepoint.convert(tmp_path / "net.json", tmp_path / "planned.json", **plan)
    before, after = (
        json.loads((tmp_path / name).read_text())["_object"]
        for name in ("net.json", "planned.json")
    )
    assert {name for name in before | after if before[name] != after[name]} == {"switch", "sgen"}
    saved = pp.from_json(str(tmp_path / "planned.json"))
    assert saved.switch.closed.tolist() == [True, True, True, True, False]
    assert saved.sgen.dtypes.equals(net.sgen.dtypes)
    flow = tiepoint.flow(tmp_path / "net.json", **plan)
    assert_same_flow(flow, saved)
    assert_same_flow(flow, tiepoint.to_pandapower(pickle.loads(pickle.dumps(flow))))


def test_the_users_net_is_neither_changed_nor_watched(net, ring):
    flow = tiepoint.flow(net, open="3", dg="4:250")
    net.load["p_mw"] = 0.0
    assert_same_flow(flow, tiepoint.to_pandapower(flow))
    assert net.switch.equals(ring.switch) and net.sgen.empty


def test_a_changed_network_is_not_saved_as_the_net_it_came_from(net):
    network = tiepoint.read_case(net)
    heavier = replace(network, buses=[replace(bus, p_kw=2 * bus.p_kw) for bus in network.buses])
    assert_same_flow(tiepoint.flow(heavier), tiepoint.to_pandapower(heavier))


def test_what_cannot_be_modelled_is_refused_by_name(net):
    pp.create_gen(net, 3, 1.0, name="Hydro")
    pp.create_gen(net, 3, 1.0, name="Idle", in_service=False)
    pp.create_xward(net, 2, 0.1, 0, 0, 0, 0, 1, 1.0, name="Farm")
    net["novelty"] = pd.DataFrame({"name": ["Flywheel"], "bus": [2], "in_service": [True]})
    with pytest.raises(InputError) as caught:
        tiepoint.read_case(net)
    assert {fault.message.split(" is ")[0] for fault in caught.value.findings} == {
        *("gen 0 (Hydro)", "xward 0 (Farm)", "novelty 0 (Flywheel)")
    }


def test_a_frozen_generator_gives_the_as_built_flow(net):
    pp.create_gen(net, 3, 1.0, vm_pu=1.04)
    assert_same_flow(tiepoint.flow(net, freeze_pv=True), net)
    planned = tiepoint.flow(net, freeze_pv=True, open="1", load_scale=2)
    assert_same_flow(planned, tiepoint.to_pandapower(planned))


def test_faults_are_placed_by_table_index_and_column(net):
    net.line.loc[3, "r_ohm_per_km"] = -1
    net.load.loc[1, "p_mw"] = float("nan")
    net.load.loc[2, "bus"] = 77
    pp.create_load(net, pp.create_bus(net, 20), 1)
    with pytest.raises(InputError) as caught:
        tiepoint.read_case(net)
    assert {(f.file.split()[-1], f.row, f.column) for f in caught.value.findings} == {
        *(("line", 3, "r_ohm_per_km"), ("load", 1, "p_mw"), ("load", 2, "bus"), ("bus", 5, None))
    }


def test_a_module_that_the_file_names_is_never_imported(net, tmp_path, monkeypatch):
    (tmp_path / "own_controller.py").write_text("class Mine: ...")
    monkeypatch.syspath_prepend(tmp_path)
    document = json.loads(pp.to_json(net))
    document["_object"]["extra"] = {"_module": "own_controller", "_class": "Mine", "_object": "{}"}
    (tmp_path / "net.json").write_text(json.dumps(document))
    tiepoint.convert(tmp_path / "net.json", tmp_path / "copy.json")
    with pytest.warns(UserWarning, match="left out extra"):
        tiepoint.to_pandapower(tmp_path / "copy.json")
    assert "own_controller" not in sys.modules


def test_the_columns_of_pandapower_2(net):
    FEATURES["zip"](net)
    net.load["const_z_q_percent"], net.load["const_i_q_percent"] = 30.0, 20.0
    expected = tiepoint.read_case(net)
    net.load = net.load.drop(columns=["const_z_q_percent", "const_i_q_percent"])
    net.load.columns = net.load.columns.str.replace("_p_percent", "_percent")
    net.trafo = net.trafo.drop(columns="tap_changer_type").assign(tap_phase_shifter=False)
    net.bus = net.bus.drop(columns="geo")
    net["bus_geodata"] = pd.DataFrame({"x": range(5), "y": range(0, 10, 2)})
    assert tiepoint.read_case(net) == expected


def test_a_file_is_read_and_saved_without_pandapower(net, tmp_path, monkeypatch):
    pp.to_json(net, str(tmp_path / "net.json"))
    monkeypatch.setitem(sys.modules, "pandapower", None)
    tiepoint.convert(tmp_path / "net.json", tmp_path / "planned.json", open="1")
    assert tiepoint.flow(tmp_path / "planned.json").open == ("1",)
    with pytest.raises(InputError, match="pip install pandapower"):
        tiepoint.convert("baran33", tmp_path / "new.json")


def test_parallel_lines_open_together_and_at_both_ends(net):
    pp.create_switch(net, 2, (twin := pp.create_line(net, 3, 2, 4, CABLE)), "l")
    assert not tiepoint.read_case(net).branches[1].switchable
    pp.create_switch(net, 3, twin, "l")
    flow = tiepoint.flow(net, open="1+4")
    assert flow.network.branches[1].switchable
    assert_same_flow(flow, tiepoint.to_pandapower(flow))


def six_buses(c_nf_per_km=0):
    """A ring with a switch at each end of every line. Its best plan opens line 2."""
    net = pp.create_empty_network()
    pp.create_buses(net, 6, 11, index=range(1, 7))
    pp.create_ext_grid(net, 1)
    p_mw, q_mvar = [0.31, 0.52, 0.88, 0.15, 0.12], [0.14, 0.23, 0.41, 0.06, 0.05]
    pp.create_loads(net, range(2, 7), p_mw, q_mvar)
    starts, ends = [1, 2, 3, 2, 5, 4], [2, 3, 4, 5, 6, 6]
    r_ohm, x_ohm = [0.42, 1.75, 1.1, 0.36, 0.43, 0.3], [0.28, 0.91, 0.63, 0.19, 0.22, 0.15]
    pp.create_lines_from_parameters(net, starts, ends, 1, r_ohm, x_ohm, c_nf_per_km, 0.4)
    buses = [bus for pair in zip(starts, ends, strict=True) for bus in pair]
    pp.create_switches(net, buses, [at // 2 for at in range(12)], "l", [True] * 11 + [False])
    return net


@pytest.mark.parametrize("column", ["switchable", "locked"])
def test_a_locked_switch_is_never_operated(column):
    net, free = six_buses(), [2, 3, 10, 11]
    net.switch[column] = net.switch.index.isin(free) == (column == "switchable")
    net.line["switchable"] = True
    result = tiepoint.solve(net, all_switchable=True)
    assert (result.status, result.loss_kw) == ("optimal", pytest.approx(47.595, abs=1e-3))
    assert result.schedule[["close", "open"]].to_numpy().tolist() == [["5", "1"]]
    changed = tiepoint.to_pandapower(result).switch.closed != net.switch.closed
    assert net.switch.index[changed].tolist() == [3, 11]


def test_a_line_is_opened_at_the_end_that_is_not_locked():
    net = six_buses(2500)
    net.switch["switchable"] = net.switch.index != 5
    result = tiepoint.solve(net)
    saved = tiepoint.to_pandapower(result)
    assert saved.switch.index[~saved.switch.closed].tolist() == [4]
    assert_same_flow(result.flow, saved)
    net.switch["switchable"] = net.switch.index != 11
    assert tiepoint.solve(net).open == ("5",)


@pytest.mark.parametrize(
    ("rated_kv", "loading", "status"), [(0.42, 0.96, "optimal"), (0.38, 1.04, "infeasible")]
)
def test_each_winding_is_rated_at_its_own_voltage(rated_kv, loading, status):
    net = pp.create_empty_network()
    pp.create_buses(net, 2, [20, 0.4])
    pp.create_ext_grid(net, 0, 1.04)
    pp.create_transformer_from_parameters(net, 0, 1, 0.4, 20, rated_kv, 1, 4, 1, 0.3)
    pp.create_load(net, 1, 0.41 * loading)
    pp.runpp(net, numba=False)
    ours = tiepoint.flow(net).branches["loading"][0]
    assert 100 * ours == pytest.approx(net.res_trafo.loading_percent[0])
    assert tiepoint.solve(net).status == status


def test_an_outage_is_dead_in_the_saved_net_which_has_no_stale_results(tmp_path):
    pp.runpp(net := six_buses(2500), numba=False)
    pp.to_json(net, str(tmp_path / "net.json"))
    path = tmp_path / "planned.json"
    result = tiepoint.solve(tmp_path / "net.json", out_of_service="2", save_network=path)
    assert result.loss_kw == pytest.approx(30.168, abs=1e-3)
    saved = pp.from_json(str(path))
    assert not saved.line.in_service[2] and saved.res_bus.empty and not saved.converged
    pp.runpp(saved, numba=False, init="results")
    assert_same_flow(result.flow, saved)


def test_an_outage_of_one_of_two_parallel_transformers(net):
    transformers_on_coupled_busbars(net)
    result = tiepoint.solve(net, out_of_service="trafo0")
    saved = tiepoint.to_pandapower(result)
    assert saved.trafo.in_service.tolist() == [False, True]
    assert_same_flow(result.flow, saved)


def test_a_line_with_a_bypass_is_solved_from_its_loop():
    pp.create_switch(net := six_buses(), 2, 3, "b")
    flow, result = tiepoint.flow(net, meshed=True), tiepoint.solve(net)
    assert flow.loss_kw == result.before.loss_kw == pytest.approx(26.051, abs=1e-3)
    assert result.status == "optimal"
    assert_same_flow(result.flow, tiepoint.to_pandapower(result))


@pytest.fixture
def two_supplies(net):
    """A three-winding transformer whose mv winding could feed the ring too."""
    pp.create_load(net, (low := pp.create_bus(net, 10)), 3, 1)
    pp.create_transformer3w(net, 0, 4, low, "63/25/38 MVA 110/20/10 kV", tap_pos=-2)
    net.trafo3w["shift_mv_degree"] = net.trafo.shift_degree[0]
    pp.create_switch(net, 4, 0, "t3", closed=False)
    return net


def test_a_plan_switches_the_winding_of_a_three_winding_transformer(two_supplies):
    result = tiepoint.solve(two_supplies)
    assert result.status == "optimal" and "trafo3w0:mv" in result.to_close
    assert_same_flow(result.flow, tiepoint.to_pandapower(result))


def test_an_outage_of_a_winding_is_saved_as_an_open_switch(two_supplies):
    result = tiepoint.solve(two_supplies, out_of_service="trafo3w0:hv")
    with pytest.warns(UserWarning, match="keeps its iron loss"):
        tiepoint.to_pandapower(result)
    two_supplies.trafo3w["loss_side"] = "mv"
    result = tiepoint.solve(two_supplies, out_of_service="trafo3w0:hv")
    assert_same_flow(result.flow, tiepoint.to_pandapower(result))


def test_a_star_point_takes_no_limit_and_no_generator(two_supplies, tmp_path):
    two_supplies.trafo3w[["tap_pos", "vn_mv_kv", "vn_lv_kv"]] = 10.0, 22.0, 11.0
    flow = tiepoint.flow(two_supplies, vmin=0.95)
    assert flow.buses.set_index("bus")["v_pu"]["trafo3w0:star"] < 0.95
    assert flow.within_limits and flow.vmin_pu > flow.limits.vmin_pu == 0.95
    for name in ("native", "case.m"):
        tiepoint.convert(two_supplies, tmp_path / name)
        assert tiepoint.read_case(tmp_path / name).buses[-1].inner_point is True
    rules = DgRules.parse(flow.network, {"dg_units": 1})
    assert [flow.network.buses[at].id for at in rules.candidates] == list("12345")


def test_a_negative_leg_of_the_star_is_refused_or_keeps_the_resistances_from_hv(two_supplies):
    two_supplies.trafo3w["vkr_hv_percent"] = 1.0
    with pytest.raises(InputError, match=r"negative resistance.*add --allow-approximations"):
        tiepoint.flow(two_supplies)
    flow = tiepoint.flow(two_supplies, allow_approximations=True)
    assert any("negative resistance" in note for note in flow.notes)
    pp.runpp(two_supplies, numba=False)
    ours = flow.branches[flow.branches["branch"].str.startswith("trafo3w")]["loss_kw"].sum()
    assert ours == pytest.approx(1000 * two_supplies.res_trafo3w.pl_mw[0], rel=0.01)


@pytest.mark.parametrize(
    ("table", "column", "cell", "note"),
    [
        ("line", "max_i_ka", float("nan"), "max_i_ka is blank"),
        ("line", "temperature_degree_celsius", 80.0, "consider_line_temperature"),
        ("trafo", "tap_pos", float("nan"), "without a usable tap_pos"),
        ("trafo", "tap_step_percent", None, "without a usable tap_step_percent"),
        ("trafo", "tap_side", None, "tap_side names no winding"),
        ("switch", "switchable", None, "the lock is blank"),
        ("switch", "is_motorised", True, "Column is_motorised of table switch is not read"),
        ("switch", "z_ohm", 0.1, "only between two buses"),
        ("load", "controllable", True, "kept at its present power"),
    ],
)
def test_what_is_blank_or_not_applied_is_noted(net, table, column, cell, note):
    assert not any(note in told for told in tiepoint.read_case(net).notes)
    net[table][column] = cell
    assert any(note in told for told in tiepoint.read_case(net).notes)


@pytest.mark.parametrize(
    ("table", "column"),
    [("switch", "closed"), ("load", "in_service"), ("load", "q_mvar"), ("trafo", "pfe_kw")],
)
def test_a_blank_that_pandapower_needs_is_refused(net, table, column):
    net[table][column] = None
    with pytest.raises(InputError) as caught:
        tiepoint.read_case(net)
    assert {fault.column for fault in caught.value.findings} == {column}


def test_a_native_case_converges_in_pandapower_under_the_conditions_of_its_result():
    buses = [Bus("S", 110, source=True), Bus("A", 20, 900, 300), Bus("B", 20, 500, gen_kw=200)]
    lines = [
        Branch("T", "S", "A", 0.1, 2, imax_a=300, ratio=0.97, shift_deg=150),
        Branch("L", "A", "B", 0.8, 0.0, b_us=50),
    ]
    conditions = {"load_scale": 2, "load_model": "composite", "source_voltage": 1.03}
    flow = tiepoint.flow(Network(buses, lines), dg="A:400:100", **conditions)
    pp.runpp(saved := tiepoint.to_pandapower(flow), numba=False)
    assert saved.res_bus.vm_pu[[0, 1, 2]].to_numpy() == pytest.approx(flow.buses["v_pu"], abs=1e-6)
    assert 100 * flow.branches["loading"][0] == pytest.approx(saved.res_trafo.loading_percent[0])
    assert tiepoint.flow(saved).loss_kw == pytest.approx(flow.loss_kw)
