"""A plan for each season, against exhaustive search of each season by itself."""

import json
import signal

import numpy as np
import pandas as pd
import pytest

import tiepoint
from tests.support.feeders import plain_feeder
from tiepoint import InputError
from tiepoint.cli.main import main

RING = ["b0", "b8", *(f"b{number}" for number in range(1, 8)), "b0"]
NETWORK = tiepoint.Network(
    plain_feeder(0, 9).buses,
    [tiepoint.Branch(f"L{k}", *RING[k + 2 :][:2], 0.5, 0.4) for k in range(7)]
    + [
        tiepoint.Branch("head", "b0", "b8", 2, 1),
        tiepoint.Branch("tie", "b8", "b1", 0.5, 0.4, False),
    ],
)
DAYS = pd.date_range("2021-01-01", periods=365, freq="D")
SUMMER = DAYS.month.isin([6, 7, 8])
YEAR = pd.DataFrame(
    {"load": 0.6 + 0.2 * np.cos(np.arange(365) / 58), "load_bus_b8": np.where(SUMMER, 6, 0.2)}, DAYS
)


@pytest.fixture(scope="module")
def result():
    return tiepoint.solve(NETWORK, profiles=YEAR, group_by="season", price=50)


def test_ctrl_c_in_the_first_solve_leaves_each_group_at_least_the_fixed_plan():
    pressed = []

    def press(progress):
        if progress.value and not pressed:
            pressed.append(signal.raise_signal(signal.SIGINT))

    result = tiepoint.solve(NETWORK, profiles=YEAR, group_by="season", progress=press)
    assert result.interrupted and (result.groups.plans["saved_mwh"] >= 0).all()
    assert set(result.groups.plans["status"]) == {"feasible"}


def test_each_season_has_its_own_optimum(result):
    groups, plans = result.groups, result.groups.plans.set_index("group")
    assert plans.index.tolist() == ["Dec-Feb", "Mar-May", "Jun-Aug", "Sep-Nov"]
    for season, row in enumerate(plans.itertuples()):
        own = YEAR[DAYS.month % 12 // 3 == season].assign(hours=24).reset_index(drop=True)
        best = tiepoint.solve(NETWORK, profiles=own, formulation="exhaustive")
        assert (row.status, row.open, row.hours) == ("optimal", best.open, 24 * len(own))
        assert row.bound_mwh <= row.loss_mwh * (1 + 1e-9)
        assert row.loss_mwh == pytest.approx(best.energy.loss_mwh)
    assert groups.loss_mwh + groups.saved_mwh == pytest.approx(result.energy.loss_mwh)
    assert 0.1 < groups.saved_mwh <= groups.most_saved_mwh + 1e-9
    assert groups.saved_cost == pytest.approx(50 * groups.saved_mwh)


def test_the_changes_lead_from_plan_to_plan_round_the_year(result):
    opened = dict(zip(result.groups.plans["group"], result.groups.plans["open"], strict=True))
    changes = result.groups.changes
    assert changes["to_group"].tolist() == ["Mar-May", "Jun-Aug", "Sep-Nov", "Dec-Feb"]
    for row in changes.itertuples():
        assert {*opened[row.from_group]} - {*row.close} | {*row.open} == {*opened[row.to_group]}
    assert result.groups.operations == sum(map(len, changes["close"] + changes["open"])) > 0


def test_the_plans_are_saved_shown_and_verified(result, tmp_path):
    tiepoint.save_result(result, tmp_path)
    loaded = tiepoint.load_result(tmp_path)
    assert loaded.to_dict()["groups"] == result.to_dict()["groups"]
    assert len(pd.read_csv(tmp_path / "groups.csv")) == 4
    tiepoint.save_report(loaded, tmp_path / "r.html")
    assert "A plan for each season saves" in (tmp_path / "r.html").read_text(encoding="utf-8")
    assert tiepoint.verify(tmp_path).passed
    stored = json.loads((tmp_path / "result.json").read_text(encoding="utf-8"))
    stored["groups"]["plans"][2]["loss_mwh"] *= 0.9
    (tmp_path / "result.json").write_text(json.dumps(stored), encoding="utf-8")
    assert not tiepoint.verify(tmp_path).passed


def test_a_column_names_the_groups_and_each_change_counts(tmp_path, capsys):
    tiepoint.convert(NETWORK, tmp_path / "case")
    rows = ["group_shift,hours,load_bus_b8", *["day,12,6", "night,12,0.2"] * 3]
    (tmp_path / "week.csv").write_text("\n".join(rows), encoding="utf-8")
    words = ["solve", str(tmp_path / "case"), "--profiles", str(tmp_path / "week.csv")]
    assert main([*words, "--group-by", "shift"]) == 0
    assert "A plan for each shift saves" in capsys.readouterr().out
    main([*words, "--group-by", "shift", "--json"])
    groups = json.loads(capsys.readouterr().out)["groups"]
    assert [row["times"] for row in groups["changes"]] == [3, 3]
    assert groups["operations"] == 6 * groups["changes"][0]["operations"] > 0


def test_a_worst_case_of_no_group_holds_for_every_group():
    table = pd.DataFrame({"group": list("abc"), "hours": [1, 1, 0], "load": [0.5, 1, 30 / 2]})
    groups = tiepoint.solve(NETWORK, profiles=table, group_by="group").groups
    assert groups.plans["status"].tolist() == ["infeasible"] * 2
    assert (groups.loss_mwh, groups.operations) == (None, None)


def test_groups_may_have_plans_where_no_fixed_plan_exists():
    buses = [tiepoint.Bus(name, 11, 0, 0, source=True) for name in "AB"]
    buses += [tiepoint.Bus(name, 11, 1000, 0) for name in "xyz"]
    ends = ["Ax", "xy", "yz", "zB"]
    lines = [tiepoint.Branch(pair, *pair, 0.1, 0.1, pair != "yz", imax_a=110) for pair in ends]
    table = pd.DataFrame({"load_bus_x": [2, 1], "load_bus_z": [1, 2]})
    result = tiepoint.solve(tiepoint.Network(buses, lines), profiles=table, group_by="period")
    assert result.status == "infeasible"
    assert result.groups.plans["open"].tolist() == [("xy",), ("yz",)]
    assert (result.groups.saved_mwh, result.groups.operations) == (None, 4)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"profiles": None}, "needs --profiles"),
        ({"group_by": "week"}, "season, month, period"),
        ({"profiles": YEAR.reset_index(drop=True)}, "need timestamps"),
        ({"profiles": YEAR[:40]}, "from 2 to 60"),
        ({"dg_units": 1}, "switch states alone"),
    ],
)
def test_what_cannot_be_grouped_is_refused(options, message):
    with pytest.raises(InputError, match=message):
        tiepoint.solve(NETWORK, **{"profiles": YEAR, "group_by": "season", **options})
