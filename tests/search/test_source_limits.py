"""A source's limits on P and Q, against load flows of the same network without them."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import brentq

import tiepoint
from tests.support.feeders import plain_feeder, seeds
from tiepoint.formulations.statement import parse_problem
from tiepoint.model.grid import branch_labels
from tiepoint.validation.exhaustive import radial_plans

BARAN = tiepoint.read_case("baran33")
LOADS = np.linspace(0.5, 1, 40)


def limited(network=BARAN, **limits):
    first, *others = network.buses
    return replace(network, buses=[replace(first, **limits), *others])


def given(flow, at=0):
    return complex(*flow.buses[["source_kw", "source_kvar"]].iloc[at])


def all_flows(network):
    plans = radial_plans(parse_problem(network, {}))
    return [tiepoint.flow(network, open=branch_labels(network, ~closed)) for closed in plans]


@pytest.mark.parametrize(
    ("kind", "field", "limit"),
    [("pmin", "kw", 4000), ("pmax", "kw", 3900), ("qmin", "kvar", 2500), ("qmax", "kvar", 0)],
)
def test_a_load_flow_names_the_limit(kind, field, limit):
    network = limited(**{f"{kind}_{field}": limit})
    value = 3917.677 if field == "kw" else 2435.141
    (broken,) = tiepoint.flow(network).violations
    assert (broken.kind, broken.at, broken.limit) == (kind, "1", limit)
    assert broken.value == pytest.approx(value, abs=1e-3)
    assert tiepoint.flow(network, ignore_source_limits=True).within_limits


def test_each_period_is_held_to_it():
    supplied = np.array([given(tiepoint.flow(BARAN, load_scale=x)).real for x in LOADS])
    flow = tiepoint.flow(
        limited(pmin_kw=2000, pmax_kw=3500), profiles=pd.DataFrame({"load": LOADS})
    )
    inside = (supplied >= 2000) & (supplied <= 3500)
    assert list(flow.periods["within_limits"]) == list(inside)
    assert flow.hours_outside_limits == (~inside).sum()
    found = {broken.kind: broken.value for broken in flow.violations}
    assert found == pytest.approx({"pmin": supplied[0], "pmax": supplied[-1]})


@pytest.mark.parametrize("switching", [False, True])
@pytest.mark.parametrize(
    ("limits", "options", "kind", "kw"),
    [
        ({"pmin_kw": 0, "pmax_kw": 4000}, {}, "pmin", 3907.8),
        ({"pmin_kw": 0, "pmax_kw": 4000}, {"new_load": True}, "pmax", 81.9),
    ],
)
def test_hosting_stops_at_the_limit(limits, options, kind, kw, switching):
    options = {**options, "max_switching": 2} if switching else options
    (row,) = tiepoint.hosting(limited(**limits), dg_buses=2, **options).buses.itertuples()
    assert (row.status, row.limit, row.at) == ("optimal", kind, "1")
    assert switching or row.hosting_kw == pytest.approx(kw, abs=0.1)
    unit = f"2:{-row.hosting_kw if kind == 'pmax' else row.hosting_kw}"
    if kind == "pmin":
        assert given(tiepoint.flow(BARAN, open=row.open, dg=unit)).real == pytest.approx(0, abs=0.5)


@pytest.mark.parametrize(
    ("field", "limit", "dg_type"), [("qmin_kvar", 2000, 2), ("qmax_kvar", 2800, 3)]
)
def test_hosting_holds_reactive_limits(field, limit, dg_type):
    options = {"dg_buses": 2, "dg_pf": 0.8} | ({"dg_type": 3} if dg_type == 3 else {})
    (row,) = tiepoint.hosting(limited(**{field: limit}), **options).buses.itertuples()
    kvar = row.hosting_kw * (-0.75 if dg_type == 3 else 0.75)
    flow = tiepoint.flow(BARAN, dg=f"2:{row.hosting_kw}:{kvar}")
    assert given(flow).imag == pytest.approx(limit, abs=0.05)


def test_the_greatest_total_exports_nothing():
    options = {"objective": "hosting-capacity", "dg_buses": "2,19", "keep_switches": True}
    options["dg_max_kw"] = 9000
    result = tiepoint.solve(limited(pmin_kw=0), **options)
    assert result.status == "optimal"
    assert result.value == pytest.approx(
        tiepoint.solve(BARAN, dg_no_export=True, **options).value, rel=2e-4
    )


@pytest.mark.parametrize("formulation", ["auto", "socp"])
@pytest.mark.parametrize("seed", seeds(8))
def test_switching_against_enumeration(seed, formulation, monkeypatch):
    monkeypatch.setenv("TIEPOINT_FIRST_PLANS", "0")
    network = plain_feeder(seed, buses=9, sources=2)
    flows = [flow for flow in all_flows(network) if flow.within_limits]
    field = ("pmin_kw", "pmax_kw", "qmin_kvar", "qmax_kvar")[seed % 4]
    way = 1 if "max" in field else -1

    def power(flow):
        return way * (given(flow).real if field[0] == "p" else given(flow).imag)

    limit = power(min(flows, key=lambda flow: flow.loss_kw)) - 50  # rules the best plan out
    losses = [flow.loss_kw for flow in flows if power(flow) <= limit]
    result = tiepoint.solve(limited(network, **{field: way * limit}), formulation=formulation)
    if losses:
        assert (result.status, result.value) == ("optimal", pytest.approx(min(losses), rel=1e-4))
        assert tiepoint.verify(result).passed
    else:
        assert (result.status, result.infeasibility.kind) == ("infeasible", field[:4])


def test_a_limit_that_no_plan_meets_is_named_with_its_option():
    result = tiepoint.solve(limited(pmax_kw=3800), max_switching=2)
    assert (result.status, result.infeasibility.kind) == ("infeasible", "pmax")
    assert result.infeasibility.message.endswith("add --ignore-source-limits")
    eased = tiepoint.solve(limited(pmax_kw=3800), max_switching=2, no_worse=True)
    assert eased.value == pytest.approx(153.493, abs=1e-3)


@pytest.mark.parametrize(("pmax_kw", "passes"), [(3900, True), (3800, False)])
def test_a_result_from_before_the_limits_were_read_verifies_if_it_meets_them(
    tmp_path, pmax_kw, passes
):
    tiepoint.solve(BARAN, max_switching=2, out=tmp_path)
    assert tiepoint.load_result(tmp_path, limited(pmax_kw=pmax_kw)).status == "optimal"
    checks = tiepoint.verify(tmp_path, limited(pmax_kw=pmax_kw)).checks
    assert list(checks["check"][~checks["passed"]]) == ([] if passes else ["sources"])


@pytest.mark.parametrize(("field", "limit"), [("pmin_kw", 2000), ("pmax_kw", 800)])
def test_a_unit_is_sized_up_to_the_limit(field, limit):
    kw = brentq(lambda kw: given(tiepoint.flow(BARAN, dg=f"6:{kw}")).real - limit, 1, 4000)
    options = {"dg_buses": 6, "dg_max_kw": 4000, "keep_switches": True}
    result = tiepoint.solve(limited(**{field: limit}), **options)
    assert result.status == "optimal" and result.flow.within_limits
    assert result.value == pytest.approx(tiepoint.flow(BARAN, dg=f"6:{kw}").loss_kw, rel=2e-4)


@pytest.mark.parametrize(
    "limits",
    [
        {"qmax_kvar": 0},
        {"pmax_kw": -2500},
        {"pmin_kw": -4000, "pmax_kw": 900, "qmin_kvar": -50, "qmax_kvar": 0},
    ],
)
def test_a_unit_on_the_busbar_grows_as_large_as_the_limit_needs(limits):
    buses = [tiepoint.Bus("s", 11, source=True, **limits), tiepoint.Bus("bar", 11)]
    lines = [
        tiepoint.Branch("coupler", "s", "bar", 0, 0),
        tiepoint.Branch("line", "bar", "load", 0.5, 0.4, imax_a=40),
    ]
    network = tiepoint.Network([*buses, tiepoint.Bus("load", 11, 500, 400)], lines)
    result = tiepoint.solve(network, dg_buses="bar", dg_pf=0.99, dg_max_kw=5000)
    assert result.status == "optimal" and result.flow.within_limits
    assert result.flow.dg[0].p_kw > 2800


def two_substations(pmax_kw):
    buses = [
        tiepoint.Bus("S", 11, source=True, pmax_kw=pmax_kw),
        tiepoint.Bus("T", 11, source=True),
    ]
    buses += [tiepoint.Bus(bus, 11, 500, 100) for bus in "abc"]
    ends = ("Sa", "ab", "bc", "cT")
    return tiepoint.Network(buses, [tiepoint.Branch(e, *e, 0.5, 0.3, e != "ab") for e in ends])


@pytest.mark.parametrize(("pmax_kw", "off_kw"), [(None, 0), (1200, 500), (400, 1000)])
def test_a_restoration_keeps_to_the_limit_or_to_todays_value(pmax_kw, off_kw):
    result = tiepoint.restore(two_substations(pmax_kw), "cT")
    assert (result.status, result.unsupplied_kw) == ("optimal", pytest.approx(off_kw))
    assert [limit.kind for limit in result.limited_by] == ["pmax"] * bool(off_kw)


def test_growing_load_reaches_the_limit():
    reached = tiepoint.loadability(limited(pmax_kw=4000)).first_limit
    flow = tiepoint.flow(BARAN, load_scale=reached.load_factor)
    assert (reached.kind, given(flow).real) == ("pmax", pytest.approx(4000, abs=0.01))


@pytest.mark.parametrize("periods", [1, 60])
def test_running_in_parallel_is_held_to_the_limit(periods):
    """Source S gives 1,000 kW in the plan, and more while it runs beside the lower source T."""
    network = two_substations(1100)
    buses = [replace(bus, source_pu=0.97) if bus.id == "T" else bus for bus in network.buses]
    far = [replace(line, r_ohm=3) if line.id == "bc" else line for line in network.branches]
    profiles = pd.DataFrame({"load": np.linspace(1, 0.5, periods)})
    network = tiepoint.Network(buses, far)
    limited_steps, free_steps = (
        tiepoint.solve(network, profiles=profiles, ignore_source_limits=free).schedule
        for free in (False, True)
    )
    assert limited_steps["break_first"].tolist() == [True]
    assert free_steps["break_first"].tolist() == [False]
    assert "in parallel it would break pmax" in limited_steps["remark"][0]


@pytest.mark.parametrize("periods", [1, 60])
def test_a_step_names_the_limit_that_is_still_broken(periods):
    profiles = pd.DataFrame({"load": np.linspace(1, 0.5, periods)})
    steps = tiepoint.solve(limited(qmax_kvar=2408), profiles=profiles, max_switching=6).schedule
    assert "still outside qmax" in steps["remark"][0]
