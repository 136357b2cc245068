"""Cases, results and studies that an earlier release wrote still open, whole."""

import json
import shutil

import pytest

import tiepoint
from tests.compatibility.surface import FULL, RELEASED, SOLVES, STORED, case_hashes


def test_stored_cases_are_read_as_the_release_read_them(tmp_path):
    assert case_hashes(tmp_path) == json.loads(RELEASED.read_bytes())["case hashes"]
    assert tiepoint.read_case(STORED / "full") == FULL


def holds(found, stored):
    """Whether `found` has all that was stored, and at most further keys."""
    if isinstance(stored, dict):
        return all(key in found and holds(found[key], value) for key, value in stored.items())
    if isinstance(stored, list):
        return len(found) == len(stored) and all(map(holds, found, stored))
    return found == stored


@pytest.mark.parametrize("name", SOLVES)
def test_a_stored_result_opens_whole_and_verifies(name, tmp_path):
    path = STORED / f"{name}.json"
    result = tiepoint.load_result(path, STORED / "full")
    assert result.status == ("infeasible" if name == "infeasible" else "optimal")
    assert result.network == FULL
    assert tiepoint.verify(path, STORED / "full").passed
    tiepoint.save_result(result, tmp_path)
    again, stored = (json.loads(file.read_bytes()) for file in (tmp_path / "result.json", path))
    assert [key for key in stored if not holds(again[key], stored[key])] == []


def test_a_result_of_format_version_1_opens_verifies_and_reports(tmp_path):
    result = tiepoint.load_result(STORED / "result.json")
    assert (result.status, result.open, result.energy.hours) == ("optimal", ("L3",), 8760)
    assert len(result.dg) == 1
    assert tiepoint.verify(result, STORED / "feeder").passed
    tiepoint.save_report(result, tmp_path / "page.html")
    assert f"{result.energy.loss_mwh:,.3f} MWh" in (tmp_path / "page.html").read_text("utf-8")


def test_a_study_of_format_version_1_opens_and_resumes(tmp_path):
    study = tiepoint.load_study(STORED / "study")
    assert list(study.results["status"]) == ["optimal", "infeasible", "error"]
    assert tiepoint.verify(study.solution(1)).passed
    shutil.copytree(STORED / "study", tmp_path / "out")
    resumed = tiepoint.study(STORED / "study.toml", tmp_path / "out")
    assert (resumed.reused, resumed.computed) == (2, 0)
    assert resumed.results["value"][0] == study.results["value"][0]
