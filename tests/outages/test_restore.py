"""Known restorations of the 33-bus feeder, each option, and the awkward faults."""

import json
import signal
from dataclasses import replace
from itertools import pairwise, permutations
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import tiepoint
from tiepoint import Branch, Bus, InputError, Network
from tiepoint.cli.main import main
from tiepoint.validation import meshed

# By enumeration of subtrees: fault, vmin, unsupplied kW, operations, loss, ties closed.
KNOWN = [
    ("1", 0.90, 3715, 0, 0, ""),
    ("2", 0.90, 1280, 7, 168.160, "33 35 36"),
    ("3", 0.90, 0, 3, 203.444, "33 37"),
    ("8", 0.90, 0, 1, 153.493, "35"),
    ("22", 0.90, 0, 5, 255.242, "35 36 37"),
    ("29", 0.90, 200, 4, 125.804, "35 36"),
    ("2", 0.91, 1400, 7, 139.365, "33 35 36"),
]


def ring(**changes):
    """S1 - A - B - C ... S2, open between C and S2. Changes are by label."""
    buses = [Bus("S1", 11, source=True), *(Bus(b, 11, 500, 100) for b in "ABC")]
    buses.append(Bus("S2", 11, source=True))
    ends = [("S1", "A"), ("A", "B"), ("B", "C"), ("C", "S2")]
    lines = [Branch(str(k + 1), *pair, 0.5, 0.3, k < 3) for k, pair in enumerate(ends)]
    return Network(
        *([replace(x, **changes.get(x.id, {})) for x in rows] for rows in (buses, lines))
    )


@pytest.mark.parametrize(("fault", "vmin", "off_kw", "operations", "loss_kw", "ties"), KNOWN)
def test_known_restorations(fault, vmin, off_kw, operations, loss_kw, ties):
    result = tiepoint.restore("baran33", fault, vmin=vmin)
    assert (result.status, result.isolation) == ("optimal", (fault,))
    assert (result.unsupplied_kw, result.bound) == pytest.approx((off_kw, off_kw), rel=1e-6)
    assert (result.operations, result.to_close) == (operations, tuple(ties.split()))
    assert result.loss_kw == pytest.approx(loss_kw, abs=5e-4)
    again = tiepoint.flow("baran33", open=result.open, meshed=True, vmin=vmin)
    assert (again.loss_kw, again.unsupplied_kw) == pytest.approx((result.loss_kw, off_kw))
    assert again.within_limits


def test_the_other_faults_of_baran33():
    for fault in set(map(str, range(1, 33))) - {row[0] for row in KNOWN}:
        result = tiepoint.restore("baran33", fault)
        operations = 3 if fault in ("4", "5", "23", "24", "30", "31") else 1
        assert (result.status, result.unsupplied_kw, result.operations) == (
            "optimal",
            0,
            operations,
        )


def test_it_says_which_limit_stops_it():
    assert {one.kind for one in tiepoint.restore("baran33", "29").limited_by} == {"vmin"}
    (limit,) = tiepoint.restore(ring(**{"4": {"imax_a": 60}}), "1").limited_by
    assert (limit.kind, limit.at, limit.limit) == ("rating", "4", 60)
    assert limit.value == pytest.approx(3 * 510 / 11 / 3**0.5, rel=0.03)
    (limit,) = tiepoint.restore(ring(), "1", max_switching=0).limited_by
    assert (limit.kind, limit.value, limit.limit) == ("operations", 1, 0)
    (limit,) = tiepoint.restore(ring(S2={"capacity_kva": 600}), "1").limited_by
    assert (limit.kind, limit.at) == ("capacity", "S2")


@pytest.mark.parametrize(
    ("changes", "isolation", "off"),
    [
        ({}, {"open 2"}, ()),
        ({"2": {"open_at": "to"}}, {"open 1 at bus A", "open 2 at bus B"}, ("A",)),
        (
            {"2": {"from_switch": "Q7", "open_at": "to"}},
            {"open Q7 on branch 2 at bus A and 2 at bus B"},
            (),
        ),
        ({"2": {"closed": False, "to_switch": "Q7"}}, {"open 1 at bus A"}, ("A",)),
        ({"2": {"switchable": False}}, {"open 1 at bus A", "open 3 at bus B"}, ("A", "B")),
        (
            {"2": {"from_switch": "Q7"}, "3": {"open_at": "to"}},
            {"open Q7 on branch 2 at bus A", "open 3 at bus C"},
            ("B",),
        ),
    ],
)
def test_the_nearest_switches_isolate(changes, isolation, off):
    result = tiepoint.restore(ring(**changes), "2")
    assert set(result.schedule.query("stage == 'isolate'")["instruction"]) == isolation
    assert (result.unsupplied_buses, result.unreachable_kw) == (off, 500 * len(off))


def test_priorities_choose_who_comes_back():
    buses = [*ring().buses, Bus("D", 11, 400, 80)]
    lines = [*ring(**{"4": {"imax_a": 56}}).branches, Branch("5", "C", "D", 0.1, 0.1)]
    assert tiepoint.restore(Network(buses, lines), "1").unsupplied_buses == ("A", "D")
    for given in ("D:2", {"D": 2}):
        result = tiepoint.restore(Network(buses, lines), "1", priorities=given)
        assert (result.unsupplied_buses, result.unsupplied_kw) == (("A", "B"), 1000)
    buses[1] = replace(buses[1], priority=5)
    result = tiepoint.restore(Network(buses, lines), "1")
    assert (result.value, result.unsupplied_kw) == pytest.approx((2900, 900))


def test_emergency_limits_replace_the_usual_ones():
    def off_kw(network, **options):
        return tiepoint.restore(network, "1", **options).unsupplied_kw

    assert off_kw(ring(**{"4": {"imax_a": 60}})) == 500
    assert off_kw(ring(**{"4": {"imax_a": 60}}), emergency_rating=1.5) == 0
    assert off_kw(ring(**{"4": {"imax_a": 60}}), emergency_rating=1.5, planned=True) == 500
    assert off_kw(ring(**{"4": {"imax_a": 60, "imax_emergency_a": 90}})) == 0
    assert off_kw(ring(**{"4": {"imax_a": 60, "imax_emergency_a": 65}}), emergency_rating=2) == 500
    assert off_kw(ring(A={"vmin_pu": 0.99})) == 500
    assert off_kw(ring(A={"vmin_pu": 0.99, "vmin_emergency_pu": 0.95})) == 0


def test_remote_switches_only():
    network = ring(**{"1": {"remote": "from"}, "3": {"remote": "to"}, "4": {"remote": "both"}})
    assert tiepoint.restore(network, "2").unsupplied_kw == 0
    result = tiepoint.restore(network, "2", remote_only=True)
    assert (result.isolation, result.unsupplied_buses) == (("1", "3"), ("A", "B"))
    assert result.to_close == ("4",)
    half_remote = ring(**{"4": {"from_switch": "Q1", "open_at": "to", "remote": "from"}})
    assert tiepoint.restore(half_remote, "4", remote_only=True).isolation == ("Q1",)
    assert tiepoint.restore(half_remote, "bus:C", remote_only=True).to_close == ()
    with pytest.raises(InputError, match="no remote-controlled switch"):
        tiepoint.restore(ring(), "2", remote_only=True)


def test_locks_load_models_and_profiles():
    assert tiepoint.restore("baran33", "8", locked="35").to_close != ("35",)
    assert tiepoint.restore("baran33", "8", out_of_service="35").to_close != ("35",)
    softer = tiepoint.restore("baran33", "2", load_model="impedance")
    assert (softer.status, softer.flow.within_limits) == ("optimal", True)
    assert softer.unsupplied_kw < 1280
    day = pd.DataFrame({"hours": [3, 1], "load": [0.6, 1.0]})
    result = tiepoint.restore("baran33", "29", profiles=day)
    assert (result.status, result.operations) == ("optimal", 4)
    assert result.unsupplied_kw == result.flow.unsupplied_kw == pytest.approx(0.7 * 200)


def test_supplied_load_is_shed_only_if_it_must_be_and_the_result_says_so():
    spared = tiepoint.restore(ring(B={"priority": 100}, **{"4": {"imax_a": 20}}), "2")
    assert (spared.shed_buses, spared.message) == ((), "")
    shed = tiepoint.restore(ring(**{"1": {"imax_a": 40}}), "3", strict_limits=True)
    assert (shed.status, shed.shed_buses, shed.shed_kw) == ("optimal", ("B",), 500)
    assert "bus B is shed" in shed.message
    stuck = tiepoint.restore(
        ring(**{"1": {"imax_a": 20, "switchable": False}}), "3", strict_limits=True
    )
    assert (stuck.status, stuck.limited_by[0].at) == ("infeasible", "1")


def test_a_loop_that_is_shed_can_stay_closed():
    buses = [Bus("S", 11, source=True), Bus("W", 11, 100), Bus("X", 11, 1)]
    buses += [Bus(name, 11, 5000) for name in "ABC"]
    pairs = {"a": "SA", "ab": "AB", "bc": "BC", "ca": "CA", "b": "CW", "t": "SW", "x": "SX"}
    lines = [
        Branch(label, *pair, 0.1, 0.1, label != "t", imax_a=50) for label, pair in pairs.items()
    ]
    result = tiepoint.restore(Network(buses, lines), "x", strict_limits=True)
    assert (result.to_close, result.to_open) == (("t",), ("a", "b"))
    assert result.schedule["unsupplied_kw"].iloc[-1] == pytest.approx(15_001)


def test_generation_holds_up_no_island():
    result = tiepoint.restore(ring(B={"gen_kw": 1500}, **{"4": {"switchable": False}}), "1")
    assert (result.unsupplied_kw, result.buses["gen_kw"].sum()) == (1500, 0)


def test_a_fault_that_takes_out_a_source():
    for network, fault in ((ring(**{"1": {"open_at": "to"}}), "1"), (ring(), "bus:S1")):
        result = tiepoint.restore(network, fault)
        assert (result.lost_sources, result.unsupplied_buses) == (("S1",), ("S1",))
        assert (result.status, result.unsupplied_kw, result.to_close) == ("optimal", 0, ("4",))
        assert "source at bus S1 is lost" in result.message


def test_a_fault_that_takes_out_the_only_source(capsys, tmp_path):
    words = ["restore", "baran33", "--fault", "1", "--locked", "1"]
    assert main([*words, "--report", str(tmp_path / "page.html")]) == 0
    assert "3,715.0 kW stay off" in capsys.readouterr().out
    assert main([*words, "--json"]) == 0
    printed = json.loads(capsys.readouterr().out)
    assert (printed["loss_kw"], printed["vmin_pu"], printed["lost_sources"]) == (0, None, ["1"])
    assert len(printed["unsupplied_buses"]) == 33


def test_two_faults_at_once():
    result = tiepoint.restore("baran33", "8,17")
    assert (result.status, result.isolation, result.to_close) == (
        "optimal",
        ("8", "17"),
        ("35", "36"),
    )
    assert tiepoint.restore(ring(), ["1", "3"]).unreachable_kw == 1000


@pytest.mark.parametrize(
    ("options", "told"),
    [
        ({"fault": "99"}, "no branch 99. Use the case's own labels"),
        ({"fault": "Cable 12"}, "Did you mean Cable 1"),
        ({"fault": "twin"}, "branches 2, 3 are all called twin"),
        ({"fault": "bus:Z"}, "no bus Z"),
        ({"fault": ""}, "names nothing"),
        ({"fault": "1", "priorities": "A"}, "BUS:WEIGHT"),
        ({"fault": "1", "priorities": "A:-1"}, "at least 0"),
        ({"fault": "1", "priorities": "Z:1"}, "no bus Z"),
        ({"fault": "1", "dg_units": 1}, "no option"),
    ],
)
def test_bad_input(options, told):
    network = ring(**{"1": {"name": "Cable 1"}, "2": {"name": "twin"}, "3": {"name": "twin"}})
    with pytest.raises(InputError, match=told):
        tiepoint.restore(network, **options)


def test_a_name_is_found_as_it_would_be_typed():
    network = ring(**{"2": {"name": "Kabel\u00a0Su\u0308d"}})
    assert tiepoint.restore(network, fault="Kabel S\u00fcd").fault == ("2",)


def test_a_loop_that_no_switch_can_open_is_refused():
    with pytest.raises(InputError, match="loop that no switch can open"):
        tiepoint.restore(ring(**{"4": {"closed": True}}), "1", switchable="none")


def test_a_time_limit_gives_a_plan_and_claims_nothing():
    result = tiepoint.restore("baran33", "2", time_limit=0)
    assert (result.status, result.proved, result.operations_bound) == ("feasible", (), None)
    assert result.bound <= 1280 < result.unsupplied_kw


def test_customers_come_back_as_early_as_in_any_order():
    result = tiepoint.restore("baran33", "29")
    isolated = {"29", "33", "34", "35", "36", "37"}

    def waited(order):
        opened, total, loops = set(isolated), 0.0, 0
        for label in order:
            state = tiepoint.flow("baran33", open=opened, meshed=True)
            lasting_loop = loops and state.closed_loops
            if lasting_loop or not (state.within_limits or state.closed_loops):
                return float("inf")
            total, opened, loops = total + state.unsupplied_kw, opened ^ {label}, state.closed_loops
        return total

    steps = result.schedule.query("stage == 'restore'")
    ours = [label for pair in steps[["close", "open"]].to_numpy() for label in pair if label]
    assert steps["within_limits"].all()
    assert waited(ours) == min(map(waited, permutations(ours)))


def test_the_json_has_the_keys_of_flow(capsys):
    assert main(["restore", "baran33", "--fault", "29", "--json"]) == 0
    printed = json.loads(capsys.readouterr().out)
    assert printed.keys() >= tiepoint.flow("baran33").to_dict().keys()
    assert (printed["isolation"], printed["operations"]) == (["29"], 4)
    assert printed["unsupplied_buses"] == ["30"]
    assert [step["stage"] for step in printed["schedule"]][:2] == ["isolate", "restore"]


@pytest.mark.parametrize("target", ["native", "plan.xlsx", "plan.m", "plan.json"])
def test_a_saved_network_has_the_restored_load_flow(target, tmp_path):
    if target.endswith("json"):
        pytest.importorskip("pandapower")
    cable = {"b_us": 400.0}
    network = ring(**{"1": cable, "2": {"switchable": False}, "3": cable})
    result = tiepoint.restore(network, "2", save_network=tmp_path / target)
    again = tiepoint.flow(tmp_path / target, meshed=True)
    assert (again.loss_kw, again.unsupplied_kw) == pytest.approx((result.loss_kw, 1000))


def test_there_is_a_plan_at_once_even_if_it_must_shed():
    """Of two equal transformers one fails, and the other cannot carry all three feeders."""
    buses = [Bus("HV", 33, source=True), Bus("MV", 11)]
    lines = [Branch(label, "HV", "MV", 0.05, 0.5, imax_a=150) for label in ("T1", "T2")]
    for feeder in "abc":
        names = ["MV", *(f"{feeder}{place}" for place in range(8))]
        buses += [Bus(name, 11, 150 + 7 * place, 40) for place, name in enumerate(names[1:])]
        lines += [Branch(far, near, far, 0.2, 0.15) for near, far in pairwise(names)]
    first, best = (tiepoint.restore(Network(buses, lines), "T1", time_limit=s) for s in (0, None))
    assert (first.status, first.proved, best.status) == ("feasible", (), "optimal")
    assert first.flow.within_limits
    assert first.bound <= best.shed_kw <= first.shed_kw < best.shed_kw + 200
    assert "was found that keeps all" in first.message


def test_ctrl_c_keeps_the_plan():
    def press(progress):
        if not pressed:
            pressed.append(progress.value)
            signal.raise_signal(signal.SIGINT)

    pressed, year = [], pd.DataFrame({"hours": 1, "load": np.linspace(0.3, 1, 100)})
    result = tiepoint.restore("baran33", "2", profiles=year, progress=press)
    assert (result.status, result.interrupted) == ("feasible", True)
    assert result.value <= pressed[0] and result.flow.within_limits
    assert result.peak_unsupplied_kw == pytest.approx(result.unsupplied_kw / 0.65)


def test_a_radial_state_with_dead_buses_takes_no_meshed_load_flow(monkeypatch):
    monkeypatch.setattr(meshed._Equations, "__init__", None)
    year = pd.DataFrame({"hours": 1, "load": np.linspace(0.3, 1, 100)})
    result = tiepoint.restore("baran33", "17", profiles=year, max_switching=0)
    assert (result.unsupplied_buses, result.peak_unsupplied_kw) == (("18",), pytest.approx(90))


def test_an_overloaded_feeder_with_four_ties_is_proved():
    result = tiepoint.restore(Path(__file__).parent / "four_ties", "l0_3", emergency_rating=0.5)
    assert (result.status, result.operations) == ("optimal", 4)
    assert result.unsupplied_kw == pytest.approx(2447.4)
