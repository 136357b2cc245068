"""N-1: the table against single restorations, resuming, a cluster, and the headlines."""

import json
import re
import shutil
from dataclasses import replace
from pathlib import Path

import pytest

import tiepoint
from tests.outages.test_generation import two_feeders
from tests.outages.test_restore import ring
from tiepoint.cli.main import main
from tiepoint.report.commands import report_of


def feeder():
    """The ring with a weak tie, and a spur that no tie reaches."""
    network = ring(**{"4": {"imax_a": 60}})
    spur = tiepoint.Branch("5", "S2", "D", 0.1, 0.1, name="=Spur")
    return tiepoint.Network([*network.buses, tiepoint.Bus("D", 11, 700)], [*network.branches, spur])


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("n-1")
    tiepoint.convert(feeder(), folder / "case")
    words = ["--out", str(folder / "out"), "--report", str(folder / "page.html")]
    assert main(["contingency", str(folder / "case"), *words]) == 0
    return folder


def test_each_row_is_that_of_restore_and_the_worst_comes_first(folder):
    saved = json.loads((folder / "out" / "contingency.json").read_text())
    assert [row["fault"] for row in saved["outages"]] == ["5", "1", "2", "3"]
    for row in saved["outages"]:
        alone = tiepoint.restore(feeder(), row["fault"]).to_dict()
        shared = row.keys() & alone.keys() - {"seconds"}
        assert shared >= {"fault", "status", "unsupplied_kw", "operations", "loss_kw"}
        for key in shared - {"fault"}:
            assert row[key] == pytest.approx(alone[key]), key
    spur, head = saved["outages"][:2]
    assert (spur["unreachable_kw"], spur["limited_kw"]) == (700, 0)
    assert (head["unreachable_kw"], head["limited_kw"], head["limit"]) == (0, 500, "rating")
    assert [saved[key] for key in ("restored", "unreachable", "limited", "proved")] == [2, 1, 1, 4]
    assert ",'=Spur," in (folder / "out" / "outages.csv").read_text()


def test_it_resumes_and_computes_again_what_is_damaged_or_changed(folder):
    first = tiepoint.contingency(folder / "case", out=folder / "out")
    assert first.reused == 4
    next((folder / "out" / "outages").iterdir()).write_text("{")
    again = tiepoint.contingency(folder / "case", out=folder / "out", workers=1)
    assert again.reused == 3
    assert again.outages.drop(columns="seconds").equals(first.outages.drop(columns="seconds"))

    def stop(done, total):
        raise KeyboardInterrupt

    buses = [replace(bus, priority=2.0) for bus in feeder().buses]
    changed = tiepoint.Network(buses, feeder().branches)
    stopped = tiepoint.contingency(changed, out=folder / "out", progress=stop)
    assert (stopped.reused, stopped.interrupted) == (0, True)
    assert report_of(stopped, "page").verdict() == ("of 4 outages, 4 not run", "warn")


@pytest.mark.slow
def test_a_cluster_gives_the_same_table(folder, tmp_path):
    distributed = pytest.importorskip("distributed")
    local = tiepoint.contingency(folder / "case", out=folder / "out").outages
    with distributed.LocalCluster(
        n_workers=1,
        threads_per_worker=1,
        host="127.0.0.1",
        dashboard_address=None,
        worker_dashboard_address=None,
        scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
        local_directory=str(tmp_path),
    ) as own:
        remote = tiepoint.contingency(folder / "case", scheduler=own.scheduler_address).outages
    assert remote.drop(columns="seconds").equals(local.drop(columns="seconds"))


def test_the_page_has_a_map_and_a_ranked_table(folder):
    page = (folder / "page.html").read_text(encoding="utf-8")
    assert '<h1 class="warn">Of 4 outages, 2 leave load off' in page
    text = " ".join(re.sub("<[^>]*>", " ", page.split("<body>")[1]).split())
    assert "a limit keeps load off" in text
    assert text.index("=Spur (label 5) optimal") < text.index("rating of branch 4")


def test_the_outages_can_be_chosen():
    def chosen(faults):
        def stop(done, total):
            raise KeyboardInterrupt

        return (
            tiepoint.contingency(feeder(), faults=faults, progress=stop).outages["fault"].tolist()
        )

    assert chosen("lines") == ["1", "2", "3", "5"]
    assert chosen("=Spur,4,bus:B") == ["5", "4", "bus:B"]
    for faults, told in (("transformers", "stands for no branch"), ("7", "no branch 7")):
        with pytest.raises(tiepoint.InputError, match=told):
            chosen(faults)


def test_no_headline_is_green_over_failures(folder, tmp_path):
    assert report_of(tiepoint.restore(feeder(), "3"), "page").verdict().tone == "good"
    assert report_of(tiepoint.restore(feeder(), "1"), "page").verdict().tone == "warn"
    study = {"case": feeder(), "grid": {"out_of_service": ["3", "5"]}}
    page = report_of(tiepoint.study(study, tmp_path, workers=1), "page")
    assert page.verdict() == (
        "1 of 2 scenarios solved with a proof; 1 infeasible",
        "bad",
    )


def test_no_limit_is_blamed_when_time_runs_out(capsys):
    assert main(["contingency", "baran33", "--faults", "2,8,17", "--time-limit", "0"]) == 0
    printed = capsys.readouterr().out
    assert "0 with load that a limit keeps off; 1 with load off as time ran out" in printed
    assert "3 not proved, time ran out on 3" in printed
    assert "voltage" not in printed


def test_a_folder_of_the_release_is_computed_anew(tmp_path):
    """Its row for a1 counts on a plant that has tripped."""
    shutil.copytree(Path(__file__).parent / "release_n-1", tmp_path / "out")
    assert json.loads((tmp_path / "out" / "contingency.json").read_text())["restored"] == 1
    result = tiepoint.contingency(two_feeders(), faults="a1", out=tmp_path / "out")
    assert (result.reused, result.outages["unsupplied_kw"].tolist()) == (0, [900])
    assert tiepoint.contingency(two_feeders(), faults="a1", out=tmp_path / "out").reused == 1
