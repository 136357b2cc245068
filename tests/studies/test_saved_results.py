"""`--out`, loading a result, verifying it again, and files of format version 1."""

import json
import shutil
from dataclasses import replace
from pathlib import Path

import pandas as pd
import pytest

import tiepoint
from tests.support.feeders import mixed_feeder, plain_feeder
from tiepoint import InputError
from tiepoint.cli.main import main
from tiepoint.formats.bundled import FOLDER

# Written by the first release. Never write these again: they stand for the files that users have.
QUICK = {"formulation": "exhaustive"}


@pytest.fixture(scope="module")
def solved():
    return tiepoint.solve(plain_feeder(1), max_switching=2, **QUICK)


def edited(result, folder, change):
    tiepoint.save_result(result, folder)
    data = json.loads((folder / "result.json").read_text())
    change(data)
    (folder / "result.json").write_text(json.dumps(data))
    return folder


def failures(verified):
    checks = verified.checks
    return set(checks["check"][checks["passed"].eq(False)])


@pytest.mark.parametrize("seed", range(8))
def test_a_result_comes_back_as_it_was_saved_and_verifies(seed, tmp_path):
    feeder = mixed_feeder(seed)
    day = {"profiles": pd.DataFrame({"load": [0.9, 1]}), "price": 70} if seed % 2 else {}
    result = tiepoint.solve(feeder, out=tmp_path, **day, **QUICK)
    loaded = tiepoint.load_result(tmp_path)
    assert loaded.to_dict() == result.to_dict()
    assert loaded.network == feeder
    assert failures(tiepoint.verify(tmp_path, feeder)) == set()


def test_the_tables_are_the_results_own_and_none_outlives_it(solved, tmp_path):
    tiepoint.save_result(solved, tmp_path)
    assert list(pd.read_csv(tmp_path / "buses.csv")["v_pu"]) == pytest.approx(solved.buses["v_pu"])
    assert list(pd.read_csv(tmp_path / "schedule.csv")["open"]) == list(solved.to_open)
    tiepoint.solve(plain_feeder(1), vmin=0.9999, out=tmp_path, **QUICK)
    left = {file.name for file in tmp_path.iterdir()}
    assert left == {"result.json", "before_buses.csv", "before_branches.csv", "history.csv"}


@pytest.mark.parametrize(
    ("change", "failing"),
    [
        (lambda data: data.update(value=data["value"] * 0.99), {"value", "status"}),
        (lambda data: data.update(loss_kw=1.0), {"figures"}),
        (lambda data: data["buses"][3].update(v_pu=0.999), {"figures"}),
        (lambda data: data["before"].update(loss_kw=999.0), {"figures"}),
        (lambda data: data.update(objective="stability"), {"figures"}),
        (lambda data: data.update(to_open=[]), {"figures"}),
        (lambda data: data["open"].pop(), {"plan"}),
        (lambda data: data["open"].append("nowhere"), {"plan"}),
        (lambda data: data["options"].update(max_switching=0), {"inputs", "limits"}),
        (lambda data: data["network"]["buses"][2].update(x=5), {"case", "inputs"}),
        (lambda data: data.update(bound=data["value"] / 2, gap=0.5), {"status"}),
        (lambda data: data.update(bound=data["value"] * 2, gap=1.0), {"status"}),
    ],
)
def test_an_edited_result_fails_the_check_that_it_should(solved, tmp_path, change, failing):
    verified = tiepoint.verify(edited(solved, tmp_path, change))
    assert failures(verified) == failing and not verified.passed


def test_a_changed_case_is_noticed(solved, tmp_path):
    tiepoint.save_result(solved, tmp_path)
    feeder = solved.network
    grown = replace(feeder, buses=[replace(bus, p_kw=bus.p_kw * 1.01) for bus in feeder.buses])
    assert failures(tiepoint.verify(tmp_path, grown)) == {"case", "value", "figures"}
    with pytest.raises(InputError, match="not a result for the data"):
        tiepoint.load_result(tmp_path, grown)


def test_a_false_bound_is_left_unchecked_and_said_to_be_until_it_is_solved_again(solved):
    poor = tiepoint.solve(plain_feeder(1), keep_switches=True, **QUICK)
    forged = replace(poor, options=solved.options, certificate=solved.certificate)
    quick = tiepoint.verify(forged, plain_feeder(1))
    assert quick.passed and not quick.bound_confirmed and "The bound" in quick.not_checked[0]
    assert failures(tiepoint.verify(forged, solve_again=True)) == {"bound"}
    assert tiepoint.verify(solved, solve_again=True).bound_confirmed


def test_a_bound_under_the_users_own_constraints_is_neither_refuted_nor_confirmed(solved):
    poor = tiepoint.solve(plain_feeder(1), keep_switches=True, **QUICK)
    certificate = replace(solved.certificate, user_constraints=1)
    result = replace(poor, options=solved.options, certificate=certificate)
    verified = tiepoint.verify(result, solve_again=True)
    assert verified.passed and not verified.bound_confirmed
    assert "added from Python" in verified.not_checked[0]


def test_a_false_claim_of_infeasibility_is_refuted_by_solving_again(solved):
    none = tiepoint.solve(plain_feeder(1), vmin=0.9999, **QUICK)
    assert "no plan exists" in tiepoint.verify(none).not_checked[0]
    assert tiepoint.verify(none, solve_again=True).bound_confirmed
    forged = replace(none, options=solved.options, certificate=solved.certificate)
    assert "bound" in failures(tiepoint.verify(forged, solve_again=True))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda data: data.update(format_version=2), "Upgrade Tiepoint"),
        (lambda data: data.pop("format_version"), "not a saved result"),
        (lambda data: data.pop("seconds"), "the key seconds is missing"),
        (lambda data: data.update(status="great"), "status cannot be 'great'"),
        (lambda data: data.update(value="1"), "value cannot be '1'"),
        (lambda data: data["buses"][0].clear(), "the table buses"),
        (lambda data: data.pop("network"), "Name the case"),
    ],
)
def test_a_damaged_file_gets_a_sentence(solved, tmp_path, change, message):
    with pytest.raises(InputError, match=message) as caught:
        tiepoint.load_result(edited(solved, tmp_path, change))
    assert "result.json" in str(caught.value)


def test_the_command_verifies_the_output_of_json(tmp_path, capsys):
    main(["solve", "baran33", "--keep-switches", "--json"])
    (tmp_path / "plan.json").write_text(capsys.readouterr().out, encoding="utf-16")
    assert main(["verify", str(tmp_path / "plan.json"), "baran33"]) == 0
    assert "the proof was not confirmed again" in capsys.readouterr().out
    assert main(["verify", str(tmp_path / "plan.json"), "kashem33", "--json"]) == 1
    assert json.loads(capsys.readouterr().out)["passed"] is False


def test_bad_targets_are_refused_before_the_solve_and_nothing_is_touched(tmp_path, monkeypatch):
    monkeypatch.setattr("tiepoint.api.solve.solve_problem", lambda *_: pytest.fail("solved"))
    monkeypatch.chdir(tmp_path)
    shutil.copytree(FOLDER / "baran33", "case")
    shutil.copytree(FOLDER / "baran33", "other")
    Path("link").symlink_to("case")
    Path("periods.csv").write_text("load\n1\n")
    before = {file: file.read_bytes() for file in Path().rglob("*.csv")}
    for targets, message in [
        ({"out": "case"}, "over the input"),
        ({"out": "link"}, "over the input"),
        ({"out": "."}, "over the input"),
        ({"out": "other"}, "no earlier result"),
        ({"out": "other/buses.csv"}, "is a file"),
        ({"out": ""}, "Give a path"),
        ({"report": "periods.csv/page.html"}, "not a folder"),
        ({"report": "page.pdf"}, "ends in .html"),
        ({"save_network": "case"}, "input"),
        ({"save_network": "periods.csv"}, "over the input"),
        ({"save_network": "new", "out": "new"}, "would both write"),
    ]:
        with pytest.raises(InputError, match=message):
            tiepoint.solve("case", profiles="periods.csv", **targets)
    assert {file: file.read_bytes() for file in Path().rglob("*.csv")} == before
    assert not Path("new").exists()


def test_the_saved_network_has_the_plan_applied(tmp_path):
    result = tiepoint.solve(plain_feeder(1), save_network=tmp_path / "after", **QUICK)
    assert result.to_open
    assert tiepoint.flow(tmp_path / "after").loss_kw == pytest.approx(result.loss_kw)
    none = tiepoint.solve(plain_feeder(1), vmin=0.9999, save_network=tmp_path / "none", **QUICK)
    assert "was not written" in none.save_notes[0] and not (tmp_path / "none").exists()
