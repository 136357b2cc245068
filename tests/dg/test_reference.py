"""The known optima of the bundled feeders, each confirmed by pandapower."""

import json
import math
import re
from dataclasses import replace
from pathlib import Path

import pytest

import tiepoint
from tiepoint import Branch, Bus, Network
from tiepoint.cli.main import main
from tiepoint.formats.load import load_case

pytestmark = pytest.mark.slow

FREE = {"vmax": 1.05, "dg_max_kw": 2000}
KEPT = {**FREE, "keep_switches": True}


def pandapower_loss_kw(result):
    pandapower = pytest.importorskip("pandapower")
    network, net = result.network, pandapower.create_empty_network()
    at, buses, lines = network.bus_index, network.buses, network.branches
    index = pandapower.create_buses(net, len(buses), [bus.kv for bus in buses])
    pandapower.create_loads(
        net, index, [bus.p_kw / 1e3 for bus in buses], [bus.q_kvar / 1e3 for bus in buses]
    )
    for bus in buses:
        if bus.source:
            pandapower.create_ext_grid(net, at[bus.id])
    pandapower.create_lines_from_parameters(
        net,
        [at[line.from_bus] for line in lines],
        [at[line.to_bus] for line in lines],
        length_km=1,
        r_ohm_per_km=[line.r_ohm for line in lines],
        x_ohm_per_km=[line.x_ohm for line in lines],
        c_nf_per_km=0,
        max_i_ka=9,
        in_service=[line.id not in result.open for line in lines],
    )
    for unit in result.dg:
        pandapower.create_sgen(net, at[unit.bus], unit.p_kw / 1e3, unit.q_kvar / 1e3)
    pandapower.runpp(net, tolerance_mva=1e-9, numba=False)
    return 1e3 * net.res_line["pl_mw"].sum()


@pytest.mark.parametrize(
    ("case", "options", "loss_kw", "sizes_kw"),
    [
        ("baran33", {**KEPT, "dg_units": 1, "dg_max_kw": 4000}, 103.966, {"6": 2575}),
        ("baran33", {**KEPT, "dg_buses": "18,17,32"}, 94.273, {"18": 90, "17": 585, "32": 1052}),
        ("baran33", {**KEPT, "dg_units": 3}, 71.457, {"14": 754, "24": 1099, "30": 1071}),
        ("baran33", {**FREE, "dg_units": 3}, 50.718, {"7": 957, "17": 753, "25": 1280}),
        ("baran69", {**KEPT, "dg_buses": "61"}, 83.221, {"61": 1873}),
        ("baran69", {**KEPT, "dg_units": 3}, 69.426, {"11": 527, "18": 380, "61": 1719}),
        ("baran69", {**FREE, "dg_units": 3}, 35.162, {"11": 538, "61": 1434, "64": 490}),
    ],
)
def test_known_optima_are_proved_and_pandapower_confirms_them(case, options, loss_kw, sizes_kw):
    result = tiepoint.solve(case, **options)
    assert (result.status, result.certificate.formulation) == ("optimal", "screening")
    assert result.gap <= 1e-4
    assert result.value == pytest.approx(loss_kw, abs=5e-4)
    assert {unit.bus: unit.p_kw for unit in result.dg} == pytest.approx(sizes_kw, abs=1)
    assert pandapower_loss_kw(result) == pytest.approx(result.value, abs=1e-4)


@pytest.mark.parametrize(
    "kind", [{"dg_pf": "0.8:1"}, {"dg_type": 3, "dg_pf": 0.95}, {"dg_type": 4}]
)
def test_pandapower_confirms_the_sign_of_reactive_power(kind):
    result = tiepoint.solve("baran33", dg_units=2, **KEPT, **kind)
    assert result.status == "optimal"
    assert all((unit.q_kvar < 0) == (kind.get("dg_type") == 3) for unit in result.dg)
    assert pandapower_loss_kw(result) == pytest.approx(result.value, abs=1e-4)


def test_binding_limits_are_met_without_any_tolerance():
    result = tiepoint.solve("baran33", dg_units=3, keep_switches=True, vmin=0.98, dg_max_kw=1400)
    assert result.status == "optimal"
    assert 0.98 <= result.vmin_pu < 0.98 + 1e-7
    assert max(unit.p_kw for unit in result.dg) <= 1400
    result = tiepoint.solve("baran33", dg_units=3, keep_switches=True, dg_total_kw=1100)
    assert 1100 - 1e-4 < sum(unit.p_kw for unit in result.dg) <= 1100


def test_scip_agrees_through_the_general_model():
    pytest.importorskip("pyscipopt")
    result = tiepoint.solve("baran33", solver="scip", dg_buses="18,17,32", **KEPT)
    assert (result.status, result.certificate.formulation) == ("optimal", "socp")
    assert result.value == pytest.approx(94.273, abs=1e-3)


@pytest.mark.parametrize("formulation", ["auto", "socp"])
def test_a_generator_never_holds_up_an_island(formulation):
    """An island of a, b and c would carry no kvar from the source, and lose almost nothing."""
    buses = [Bus("s", 11, source=True), *(Bus(name, 11, 300, 0) for name in "abc")]
    buses[1] = replace(buses[1], q_kvar=1.0)
    lines = [Branch(ends, *ends, 0.1, 0.1, ends != "ca") for ends in ("ab", "bc", "ca")]
    network = Network(buses, [Branch("feed", "s", "a", 9, 9), *lines])
    result = tiepoint.solve(network, dg_units=1, dg_max_kw=2000, formulation=formulation)
    assert result.status == "optimal"
    assert "feed" not in result.open
    assert len(result.open) == 1


def test_existing_generation_stays_and_new_dg_adds_to_it():
    case = load_case("baran33", {})
    buses = [replace(bus, gen_kw=1000.0) if bus.id == "6" else bus for bus in case.buses]
    result = tiepoint.solve(Network(buses, case.branches), dg_buses="6", keep_switches=True)
    assert result.dg[0].p_kw == pytest.approx(1575, abs=1)
    assert result.value == pytest.approx(103.966, abs=5e-4)


@pytest.mark.parametrize(
    "options",
    [
        {"dg_total_min_kw": 5000},
        {"dg_min_kw": 600, "dg_max_kw": 700, "dg_total_min_kw": 800, "dg_total_kw": 1100},
        {"dg_total_kw": 300, "vmin": 0.96},
    ],
)
def test_rules_that_cannot_be_met_are_proved_infeasible(options):
    result = tiepoint.solve("baran33", **(KEPT | {"dg_units": 2} | options))
    assert (result.status, result.value) == ("infeasible", None)


def test_a_least_size_that_only_adds_loss_builds_nothing():
    result = tiepoint.solve("baran33", dg_buses="22", dg_min_kw=2000, keep_switches=True)
    assert (result.status, result.dg) == ("optimal", ())
    assert math.isclose(result.value, 202.677, abs_tol=5e-4)


def documented_examples():
    page = (Path(__file__).parents[2] / "docs" / "guides/dg.md").read_text(encoding="utf-8")
    rows = re.findall(r"^\| `(--[^`]+)` \| ([\d.]+) \| (.+) \|$", page, re.MULTILINE)
    assert rows, "The guide's table of examples was not found."
    return rows


@pytest.mark.parametrize(("flags", "loss_kw", "units"), documented_examples())
def test_the_worked_examples_are_what_the_command_prints(flags, loss_kw, units, capsys):
    shared = "solve baran33 --json --keep-switches --dg-units 3 --dg-max-kw 2000"
    flags += "" if "--vmax" in flags else " --vmax 1.05"
    assert main([*shared.split(), *flags.split()]) == 0
    result = json.loads(capsys.readouterr().out)
    assert (result["status"], f"{result['value']:.3f}") == ("optimal", loss_kw)
    printed = [[int(unit["bus"]), unit["p_kw"], unit["q_kvar"]] for unit in result["dg"]]
    documented = [int(figure) for figure in re.findall(r"-?\d+", units)]
    assert [figure for row in printed for figure in row if figure] == pytest.approx(
        documented, abs=0.5
    )
