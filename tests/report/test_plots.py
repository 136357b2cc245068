"""The public plots show the result's own numbers, and the layouts are fit to read."""

import io
import itertools
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from scipy.spatial.distance import pdist

import tiepoint
from tests.support.feeders import mixed_feeder, plain_feeder
from tiepoint import Branch, Bus, Network, plots
from tiepoint.report.figures.layout import lay_out

QUICK = {"formulation": "exhaustive"}


@pytest.fixture(scope="module")
def solved():
    return tiepoint.solve("baran33", max_switching=2, **QUICK)


def curves(figure):
    return {line.get_label(): np.array(line.get_xydata()) for line in figure.axes[0].lines}


def texts(ax):
    return {text.get_text() for text in ax.texts}


def spacing(layout):
    """The least distance between two buses, as a share of the drawing's longer side."""
    points = np.column_stack([layout.positions.real, layout.positions.imag])
    return pdist(points).min() / np.ptp(points, axis=0).max()


def test_the_diagram_marks_the_changed_switches_and_the_lowest_voltage(solved):
    after, before = plots.one_line(solved).axes[:2]
    assert {"close 35", "open 8", "0.913 pu", "1", "33"} <= texts(before)
    assert {"closed 35", "opened 8", "0.930 pu"} <= texts(after)


def test_the_diagram_marks_dg_on_the_callers_axes():
    figure = Figure()
    ax = figure.add_subplot()
    assert plots.one_line(tiepoint.flow("baran33", dg="18:750"), ax=ax) is figure
    assert "DG 750 kW" in texts(ax)


def test_an_outage_is_not_drawn_as_an_operation():
    result = tiepoint.solve("baran33", out_of_service="17", max_switching=1, **QUICK)
    labels = texts(plots.one_line(result, "after").axes[0])
    assert "closed 36" in labels and "opened 17" not in labels


def test_voltages_and_currents_are_the_results_own(solved):
    lines = curves(plots.voltage_profile(solved))
    assert lines["After"][:, 1] == pytest.approx(solved.buses["v_pu"])
    assert lines["Before"][:, 1].min() == pytest.approx(0.91309, abs=1e-5)
    assert set(lines["lower limit"][:, 1]) == {0.9}
    _, after = plots.loadings(solved).axes[0].containers
    assert [bar.get_height() for bar in after] == pytest.approx(solved.branches["current_a"])


def test_a_large_networks_loadings_are_its_highest():
    flow = tiepoint.flow("malmer533")
    (bars,) = plots.loadings(flow).axes[0].containers
    assert [bar.get_height() for bar in bars] == pytest.approx(
        100 * flow.branches["loading"].nlargest(40)
    )


def test_curves_end_at_their_results(solved):
    lines = curves(plots.value_and_bound(solved))
    assert (lines["best plan"][-1, 1], lines["bound"][-1, 1]) == (solved.value, solved.bound)
    nose = next(iter(curves(plots.nose_curve(tiepoint.loadability("baran33"))).values()))
    assert nose[-1, 0] == pytest.approx(3.6222, abs=1e-4)
    compared = tiepoint.compare(plain_feeder(2), methods="gssa", **QUICK)
    lines = curves(plots.convergence(compared))
    assert lines["gssa"][-1, 1] == compared.methods["value"][0]
    assert lines["optimum"][0, 1] == compared.optimum.value
    curve = tiepoint.tradeoff(plain_feeder(2), against="switching", **QUICK)
    drawn = curves(plots.tradeoff_curve(curve))["proved"]
    assert drawn[:, 1] == pytest.approx(curve.points["loss_kw"])


def test_period_losses_need_a_profile(solved):
    day = pd.DataFrame({"load": [0.5, 1.0]})
    result = tiepoint.solve("baran33", profiles=day, keep_switches=True, **QUICK)
    _, after = plots.period_losses(result).axes[0].containers
    assert [bar.get_height() for bar in after] == pytest.approx([47.071, 202.677], abs=1e-3)
    with pytest.raises(tiepoint.InputError, match="no periods"):
        plots.period_losses(solved)


@pytest.mark.parametrize("name", plots.__all__)
def test_the_wrong_kind_of_result_is_refused(name):
    with pytest.raises(tiepoint.InputError, match="result of"):
        getattr(plots, name)("baran33")


@pytest.mark.parametrize("seed", range(6))
def test_no_two_branches_of_a_schematic_tree_cross(seed):
    feeder = plain_feeder(seed, buses=30, ties=0, sources=1 + seed % 3)
    layout = lay_out(feeder)
    assert spacing(layout) > 0.02
    for (one, first), (other, second) in itertools.combinations(enumerate(layout.routes), 2):
        ends = [{layout.from_bus[branch], layout.to_bus[branch]} for branch in (one, other)]
        if not ends[0] & ends[1]:
            legs = itertools.product(itertools.pairwise(first), itertools.pairwise(second))
            assert not any(boxes_meet(*pair) for pair in legs)


def boxes_meet(one, other):
    return all(
        min(part(one)) <= max(part(other)) and min(part(other)) <= max(part(one))
        for part in (np.real, np.imag)
    )


def test_no_bus_of_533_hides_another():
    layout = lay_out(tiepoint.flow("malmer533").network)
    assert spacing(layout) * 600 > 6  # points: the drawing's size, and a bus's


def test_coordinates_are_used_and_missing_ones_filled_in():
    buses = [Bus("a", 11, source=True, x=0, y=0), Bus("b", 11, 9), Bus("c", 11, 9, x=4, y=2)]
    feeder = Network(buses, [Branch("1", "a", "b", 1, 1), Branch("2", "b", "c", 1, 1)])
    positions = lay_out(feeder).positions
    assert positions - positions[0] == pytest.approx([0, 2 + 1j, 4 + 2j])


def test_odd_networks_are_drawn_without_a_warning(recwarn):
    source = Bus("s", 11, source=True)
    leaves = [Bus(f"b{at}", 11, 1) for at in range(900)]
    star = Network([source, *leaves], [Branch(bus.id, "s", bus.id, 1, 1) for bus in leaves])
    line = [source, *leaves[:200]]
    chain = Network(line, [Branch(b.id, a.id, b.id, 1, 1) for a, b in itertools.pairwise(line)])
    pair = replace(star, buses=star.buses[:2], branches=star.branches[:1])
    for network in (star, chain, pair, mixed_feeder(3)):
        assert np.isfinite(lay_out(network).positions).all()
        plots.one_line(network).savefig(io.BytesIO(), format="svg")
    assert [str(warning.message) for warning in recwarn] == []


def test_solving_and_studying_load_no_plotting():
    program = (
        "import sys, tiepoint; tiepoint.solve, tiepoint.study\n"
        "assert not {'matplotlib', 'jinja2', 'distributed'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", program], check=True)


def test_angles_and_branch_flows_are_those_of_both_states(solved):
    for figure, table, column in (
        (plots.voltage_angles(solved), "buses", "angle_deg"),
        (plots.branch_flows(solved), "branches", "p_from_kw"),
        (plots.branch_flows(solved, reactive=True), "branches", "q_from_kvar"),
    ):
        for name, flow in (("Before", solved.before), ("After", solved.flow)):
            assert curves(figure)[name][:, 1].tolist() == getattr(flow, table)[column].tolist()


def test_the_stability_index_falls_to_the_critical_load():
    result = tiepoint.loadability("baran33")
    index, voltage = curves(plots.stability_curve(result)).values()
    assert index[0] == pytest.approx((0, 1))
    assert (*index[-1], voltage[-1, 1]) == (result.p_mw, result.si_min, result.vmin_pu)
    index, _ = curves(plots.stability_curve(result, reactive=True)).values()
    assert index[-1, 0] == result.q_mvar


def test_a_mean_curve_ends_at_the_mean_of_the_runs():
    result = tiepoint.compare(plain_feeder(3, 12, 4), methods="abc", runs=3, budget=9, **QUICK)
    end = curves(plots.mean_convergence(result))["abc"][-1]
    assert end == pytest.approx((9, result.methods.at[0, "mean"]))


def test_the_loadings_of_one_flow_over_a_profile_are_not_called_voltages():
    day = pd.DataFrame({"hours": [16, 8], "load": [0.5, 1]})
    (ax,) = plots.loadings(tiepoint.flow("baran33", profiles=day)).axes
    assert ax.get_legend() is None and ax.get_ylabel() == "Peak current, A"
