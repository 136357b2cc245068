"""Cases, results and studies that an earlier release wrote still open, whole."""

import json
from pathlib import Path

import pandas as pd
import pytest

import tiepoint
from tests.compatibility.surface import LATER_SOLVES, RELEASES, case_hashes, outage_hashes

each_release = pytest.mark.parametrize("release", RELEASES, indirect=True)
since_307f590 = pytest.mark.parametrize("release", ["307f590"], indirect=True)


@pytest.fixture
def release(request, tmp_path, monkeypatch):
    """With a copy of its files as the working folder."""
    RELEASES[request.param].unpack(tmp_path)
    monkeypatch.chdir(tmp_path)
    return RELEASES[request.param]


def stored(file):
    return json.loads(Path(file).read_bytes())


def holds(found, stored):
    """Whether `found` has all that was stored, and at most further keys."""
    if isinstance(stored, dict):
        return all(key in found and holds(found[key], value) for key, value in stored.items())
    if isinstance(stored, list):
        return len(found) == len(stored) and all(map(holds, found, stored))
    return found == stored


@each_release
def test_stored_cases_are_read_as_the_release_read_them(release):
    assert case_hashes(release) == release.recorded["case hashes"]
    assert tiepoint.read_case("full").outage_sha256 == release.network.outage_sha256


@since_307f590
def test_stored_cases_keep_their_names_switches_and_emergency_limits(release):
    assert "mpc.tiepoint.format_version = 2;" in Path("cut_off.m").read_text("utf-8")
    assert outage_hashes(release) == release.recorded["outage hashes"]


@pytest.mark.parametrize(
    ("release", "name"),
    [(one.name, name) for one in RELEASES.values() for name in one.solves],
    indirect=["release"],
)
def test_a_stored_result_opens_whole_and_verifies(release, name):
    path, case = f"{name}.json", release.solves[name][0]
    result = tiepoint.load_result(path, case)
    assert result.status == ("infeasible" if name == "infeasible" else "optimal")
    assert result.network == tiepoint.read_case(case)
    assert tiepoint.verify(path, case).passed
    tiepoint.save_result(result, "again")
    again, earlier = stored("again/result.json"), stored(path)
    assert {*(earlier.pop("notes", None) or ())} <= {*(again["notes"] or ())}
    assert [key for key, value in earlier.items() if not holds(again[key], value)] == []
    tiepoint.save_report(result, "page.html")


@each_release
def test_a_stored_result_over_a_year_verifies_and_reports(release):
    result = tiepoint.load_result("result.json")
    assert (result.status, result.open, result.energy.hours) == ("optimal", ("L3",), 8760)
    assert len(result.dg) == 1
    assert tiepoint.verify(result, "feeder").passed
    tiepoint.save_report(result, "page.html")
    assert f"{result.energy.loss_mwh:,.3f} MWh" in Path("page.html").read_text("utf-8")


@since_307f590
def test_a_stored_folder_of_a_result_opens_and_counts_as_unedited(release):
    earlier = tiepoint.load_result("out")
    result = tiepoint.solve("feeder", out="out", **LATER_SOLVES["with_groups"][1])
    assert result.value == pytest.approx(earlier.value, rel=1e-9)
    assert list(result.groups.plans["open"]) == list(earlier.groups.plans["open"])


@each_release
def test_a_stored_study_opens_and_resumes(release):
    study = tiepoint.load_study("study")
    assert list(study.results["status"]) == ["optimal", "infeasible", "error"]
    assert tiepoint.verify(study.solution(1)).passed
    resumed = tiepoint.study("study.toml", "study")
    assert (resumed.reused, resumed.computed) == (2, 0)
    assert resumed.results["value"][0] == study.results["value"][0]


@since_307f590
@pytest.mark.parametrize("rules", [{}, {"generation_stays": True, "strict_limits": True}])
def test_a_stored_contingency_is_computed_anew_and_its_outages_are_kept(release, rules):
    files = {file: file.read_bytes() for file in Path("contingency/outages").iterdir()}
    earlier = pd.read_csv("contingency/outages.csv", index_col="fault")["unsupplied_kw"]
    result = tiepoint.contingency("feeder", vmin=0.99, out="contingency", workers=1, **rules)
    assert (result.reused, result.proved, len(files)) == (0, 3, 3)
    assert {file: file.read_bytes() for file in files} == files
    if rules:  # those of that release
        assert dict(result.outages.set_index("fault")["unsupplied_kw"]) == dict(earlier)
