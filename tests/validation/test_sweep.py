import cmath
import math

import numpy as np
import pytest

import tiepoint
from tests.support.feeders import mixed_feeder
from tiepoint import Branch, Bus, Network
from tiepoint.formulations.statement import parse_problem
from tiepoint.heuristics.descent import nearest_radial
from tiepoint.model.plan import GridPlan

BUNDLED = list(tiepoint.cases().cases["name"])
ZIP_SHARES = {"current": (0, 1, 0), "impedance": (1, 0, 0), "composite": (0.3, 0.3, 0.4)}


def assert_matches_pandapower(result, zip_shares=(0, 0, 1)):
    pytest.importorskip("pandapower")
    from tests.support.pandapower_oracle import run_pandapower

    net = run_pandapower(result.network, result.open, zip_shares)
    assert result.loss_kw == pytest.approx(1000 * net.res_line.pl_mw.sum(), abs=1e-3)
    assert result.loss_kvar == pytest.approx(1000 * net.res_line.ql_mvar.sum(), abs=1e-3)
    np.testing.assert_allclose(result.buses["v_pu"], net.res_bus.vm_pu, atol=1e-6, rtol=0)
    np.testing.assert_allclose(result.buses["angle_deg"], net.res_bus.va_degree, atol=1e-5)
    current_a = 1000 * net.res_line.i_ka.fillna(0)
    np.testing.assert_allclose(result.branches["current_a"], current_a, atol=1e-3)
    np.testing.assert_allclose(
        result.branches["p_from_kw"], 1000 * net.res_line.p_from_mw, atol=1e-3
    )


@pytest.mark.parametrize("case", BUNDLED)
def test_bundled_case_matches_pandapower(case):
    assert_matches_pandapower(tiepoint.flow(case))


@pytest.mark.parametrize("model", ZIP_SHARES)
@pytest.mark.parametrize("case", BUNDLED)
@pytest.mark.slow
def test_zip_loads_match_pandapower(case, model):
    assert_matches_pandapower(tiepoint.flow(case, load_model=model), ZIP_SHARES[model])


@pytest.mark.parametrize("seed", range(30))
def test_mixed_feeder_satisfies_the_nodal_equations(seed):
    """Kirchhoff's law on a bus admittance matrix, in volts and amperes."""
    network = mixed_feeder(seed)
    problem = parse_problem(network, {})
    result = tiepoint.flow(network, open=problem.labelled(GridPlan(nearest_radial(problem))).open)
    kv = np.array([bus.kv for bus in network.buses])
    v_pu = result.buses["v_pu"].to_numpy()
    volts = v_pu * np.exp(1j * np.radians(result.buses["angle_deg"].to_numpy())) * kv * 1e3
    kva = np.zeros(len(kv), complex)
    for line, row in zip(network.branches, result.branches.itertuples(), strict=True):
        start, end = network.bus_index[line.from_bus], network.bus_index[line.to_bus]
        entering = complex(row.p_from_kw, row.q_from_kvar), complex(row.p_to_kw, row.q_to_kvar)
        kva[[start, end]] += entering
        z, y_to = complex(line.r_ohm, line.x_ohm), complex(line.g_us, line.b_us) / 2e6
        y_from = y_to + complex(line.g_from_us, line.b_from_us) / 1e6
        near, far = volts[start] * kv[end] / kv[start] / line.ratio, volts[end]
        if row.closed or line.open_at == "to":
            series = (1e3 * entering[0] / near).conjugate() - y_from * near
            far = far if row.closed else near - z * series
            assert near - z * series == pytest.approx(far, abs=1e-5)
            arriving = far * (series - y_to * far).conjugate() / 1e3
            assert arriving == pytest.approx(-entering[1], abs=1e-6)
        elif line.open_at == "from":
            drawn = abs(far) ** 2 * (y_to + (1 / (z + 1 / y_from))).conjugate() / 1e3
            assert entering == pytest.approx((0, drawn), abs=1e-6)
    for bus, v, outflow in zip(network.buses, v_pu, kva, strict=True):
        p = bus.p_kw * (1 + bus.p_impedance_share * (v * v - 1) + bus.p_current_share * (v - 1))
        q = bus.q_kvar * (1 + bus.q_impedance_share * (v * v - 1) + bus.q_current_share * (v - 1))
        drawn = complex(p - bus.gen_kw, q - bus.gen_kvar)
        drawn += complex(bus.shunt_kw, bus.shunt_kvar) * v * v
        assert bus.source or drawn + outflow == pytest.approx(0, abs=1e-6)


def two_buses(p_kw, **line):
    buses = [Bus("s", 10, source=True), Bus("load", 10, p_kw)]
    return Network(buses, [Branch("1", "s", "load", 1.0, 2.0, **line)])


@pytest.mark.parametrize("share_of_nose", [0.1, 0.9, 0.9999])
def test_two_buses_match_the_closed_form_up_to_the_nose(share_of_nose):
    r, z = 1e-5, math.sqrt(5) * 1e-5  # per unit on 1 kVA
    p_kw = share_of_nose / (2 * (r + z))
    half = 0.5 - r * p_kw
    expected_pu = math.sqrt(half + math.sqrt(half**2 - (z * p_kw) ** 2))
    assert tiepoint.flow(two_buses(p_kw)).vmin_pu == pytest.approx(expected_pu, abs=1e-9)


def test_a_load_beyond_the_nose_has_no_solution():
    with pytest.raises(tiepoint.NoSolutionError, match="radial, but no load-flow solution"):
        tiepoint.flow(two_buses(1.001 / (2e-5 * (1 + math.sqrt(5)))))


def test_a_heavy_impedance_load_matches_the_voltage_divider():
    result = tiepoint.flow(two_buses(400_000, shift_deg=30), load_model="impedance")
    expected = 0.25 / (0.25 + complex(1, 2))
    assert result.vmin_pu == pytest.approx(abs(expected))
    assert result.buses["angle_deg"][1] == pytest.approx(math.degrees(cmath.phase(expected)) - 30)


def test_a_meshed_plan_names_its_loop_and_the_buses_cut_off():
    with pytest.raises(tiepoint.NotRadialError) as caught:
        tiepoint.flow("baran33", open="17,33,34,35,36")
    assert caught.value.cut_off == ("18",)
    assert caught.value.loops == (("3", "4", "5", "22", "23", "24", "25", "26", "27", "28", "37"),)


def test_a_path_between_two_sources_is_a_loop():
    buses = [Bus("a", 10, source=True), Bus("m", 10, 5), Bus("b", 10, source=True)]
    network = Network(buses, [Branch("x", "a", "m", 1, 1), Branch("y", "m", "b", 1, 1)])
    with pytest.raises(tiepoint.NotRadialError, match="branches x, y form a loop"):
        tiepoint.flow(network)


def test_a_feeder_ten_thousand_buses_deep_is_solved_and_proved():
    depth = 10_000
    buses = [Bus("0", 20, source=True), *(Bus(str(k), 20, 0.1) for k in range(1, depth + 1))]
    lines = [Branch(str(k), str(k - 1), str(k), 1e-4, 1e-4) for k in range(1, depth + 1)]
    lossless_kw = sum(1e-4 * (0.1 * k) ** 2 for k in range(depth + 1)) / 20**2 / 1000
    assert tiepoint.flow(Network(buses, lines)).loss_kw == pytest.approx(lossless_kw, rel=5e-3)
    assert tiepoint.solve(Network(buses, lines), formulation="chain").status == "optimal"


@pytest.mark.parametrize(("r_ohm", "x_ohm"), [(0.1, 0.6), (0.3, 0.6), (1, 0.5)])
def test_an_export_has_its_load_flow_all_the_way_to_the_nose(r_ohm, x_ohm):
    z = complex(r_ohm, x_ohm) / 121  # on 1 MVA
    line = Branch("l", "s", "a", r_ohm, x_ohm)
    for p in np.linspace(0.8, 0.999, 60) / (2 * (abs(z) - z.real)):
        buses = [Bus("s", 11, source=True), Bus("a", 11, gen_kw=1000 * p)]
        half = 0.5 + z.real * p
        exact = np.sqrt(half + np.sqrt(half**2 - abs(z * p) ** 2))
        voltages = tiepoint.flow(Network(buses, [line])).buses["v_pu"]
        assert voltages.iloc[1] == pytest.approx(exact)
