"""Studies: on local workers and on a real Dask cluster, killed and resumed."""

import json
import shutil
import socket
import subprocess
import sys
import time
from dataclasses import replace
from functools import partial

import pandas as pd
import psutil
import pytest

import tiepoint
from tests.support.feeders import plain_feeder
from tiepoint import plots
from tiepoint.cli.main import main
from tiepoint.formats.bundled import FOLDER
from tiepoint.studies.scenarios import jobs, pools

FORTY = f"""
case = "feeder"
[options]
formulation = "exhaustive"
max_switching = 2
[grid]
load_scale = {[step / 10 for step in range(3, 13)]}
vmin = [0.9, 0.94]
load_model = ["power", "impedance"]
"""


def write_forty(folder):
    shutil.copytree(FOLDER / "baran33", folder / "feeder")
    (folder / "forty.toml").write_text(FORTY)
    return folder / "forty.toml"


def saved_files(out):
    """A file that is written again gets a new inode and time."""
    files = (out / "scenarios").glob("[!.]*.json")
    return {file.name: (file.stat().st_ino, file.stat().st_mtime_ns) for file in files}


def workers_of(process):
    children = (child for child in process.children() if child.status() != psutil.STATUS_ZOMBIE)
    return [child for child in children if "tiepoint.studies.scenarios.pools" in child.cmdline()]


def wait_until(condition):
    for _ in range(24_000):
        if condition():
            return
        time.sleep(0.005)
    pytest.fail("It never happened.")


@pytest.fixture(scope="module")
def reference(tmp_path_factory):
    """The forty scenarios on one worker that nothing disturbs."""
    folder = tmp_path_factory.mktemp("reference")
    return tiepoint.study(write_forty(folder), folder / "out", workers=1)


@pytest.fixture
def in_process(monkeypatch):
    """Spares the start of workers where they are not what is tested. Lists the jobs it ran."""
    ran = []

    def run(todo, workers):
        for job in todo:
            ran.append(job.key)
            yield job, jobs.run_job(job.network, job.order)

    monkeypatch.setattr("tiepoint.api.study.run_locally", run)
    return ran


def local_cluster(tmp_path, workers):
    distributed = pytest.importorskip("distributed")
    no_dashboard = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    return distributed.LocalCluster(
        n_workers=workers,
        threads_per_worker=1,
        host="127.0.0.1",
        dashboard_address=None,
        worker_dashboard_address=None,
        scheduler_kwargs=no_dashboard,
        local_directory=str(tmp_path / "dask"),
    )


def assert_same_as(reference, out):
    assert (out / "results.csv").read_bytes() == (reference.folder / "results.csv").read_bytes()
    assert saved_files(out).keys() == saved_files(reference.folder).keys()


def test_each_row_is_what_solve_gives(reference):
    table = pd.read_csv(reference.folder / "results.csv")
    assert len(table) == len(saved_files(reference.folder)) == reference.computed == 40
    assert set(table["status"]) == {"optimal", "infeasible"}
    row = table.query("load_scale == 1 and vmin == 0.9 and load_model == 'power'").iloc[0]
    assert (round(row["loss_kw"], 3), row["open"]) == (153.493, "8 33 34 36 37")
    alone = tiepoint.solve("baran33", max_switching=2, load_scale=0.3, load_model="impedance")
    assert table["value"][1] == pytest.approx(alone.value)
    assert reference.solution(2).open == alone.open
    drawn = {
        line.get_label(): line.get_ydata() for line in plots.study_values(reference).axes[0].lines
    }
    assert list(drawn["vmin 0.9, load_model power"]) == pytest.approx(list(table["value"][::4]))


@pytest.mark.slow
def test_dask_gives_the_same_table_without_the_disk_and_with_a_worker_killed(reference, tmp_path):
    with local_cluster(tmp_path, 2) as cluster:
        pids = [nanny.pid for nanny in cluster.workers.values()]
        assert len(set(pids)) == 2

        def disturb(done, total):
            if done == 0:
                shutil.rmtree(tmp_path / "feeder")
            if done == 6:
                psutil.Process(pids[0]).kill()

        address = cluster.scheduler_address
        result = tiepoint.study(
            write_forty(tmp_path), tmp_path / "out", scheduler=address, progress=disturb
        )
        wait_until(lambda: not psutil.pid_exists(pids[0]))
    assert (result.computed, result.failed) == (40, 0)
    assert_same_as(reference, tmp_path / "out")


@pytest.mark.slow
def test_a_killed_local_worker_is_replaced(reference, tmp_path):
    counts = []

    def kill_one(done, total):
        counts.append(done)
        if done == 5:
            workers_of(psutil.Process())[0].kill()

    tiepoint.study(write_forty(tmp_path), tmp_path / "out", workers=2, progress=kill_one)
    assert counts == list(range(41))
    assert_same_as(reference, tmp_path / "out")
    assert workers_of(psutil.Process()) == []


@pytest.mark.slow
def test_a_killed_study_resumes_and_leaves_no_worker(reference, tmp_path, in_process):
    file, out = write_forty(tmp_path), tmp_path / "out"
    command = [sys.executable, "-m", "tiepoint", "study", file, "--out", out, "--workers", "1"]
    with psutil.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as running:
        wait_until(lambda: len(saved_files(out)) >= 5 or running.poll() is not None)
        running.suspend()
        (worker,) = workers_of(running)
        running.kill()
    wait_until(lambda: not worker.is_running() or worker.status() == psutil.STATUS_ZOMBIE)
    finished = saved_files(out)
    assert 5 <= len(finished) < 40 and tiepoint.load_study(out).interrupted

    resumed = tiepoint.study(file, out)
    assert (resumed.reused, len(in_process)) == (len(finished), 40 - len(finished))
    assert finished.items() <= saved_files(out).items()
    assert_same_as(reference, out)


def test_a_worker_that_keeps_dying_fails_only_its_scenarios(tmp_path, monkeypatch):
    def dies_at_once():
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
        return subprocess.Popen([sys.executable, "-S", "-c", "pass"], **pipes)

    monkeypatch.setattr(pools, "_start", dies_at_once)
    result = tiepoint.study(small_study(load_scale=[1, 2]), tmp_path, workers=1)
    assert result.failed == 2 and "died 3 times" in result.results["message"][0]


def small_study(case=None, options=(), **grid):
    options = {"formulation": "exhaustive", **dict(options)}
    return {"case": case or plain_feeder(0), "options": options, "grid": grid}


def test_only_what_changed_is_computed_again(tmp_path, in_process):
    def computed(study):
        in_process.clear()
        tiepoint.study(study, tmp_path / "out")
        return len(in_process)

    assert computed(small_study(load_scale=[1, 0.5, 1.0])) == 2
    assert computed(small_study(load_scale=[0.5, 0.7, 1], options={"gap": 1e-4})) == 1
    assert len(pd.read_csv(tmp_path / "out" / "results.csv")) == 3
    for option in ({"vmin": 0.8}, {"gap": 0.01}, {"time_limit": 99}):
        assert computed(small_study(load_scale=[1], options=option)) == 1
    feeder = plain_feeder(0)
    heavier = replace(feeder, buses=[*feeder.buses[:-1], replace(feeder.buses[-1], p_kw=700)])
    assert computed(small_study(heavier, load_scale=[1])) == 1
    day = tmp_path / "day.csv"
    for load, expected in ((0.5, 1), (0.5, 0), (0.6, 1)):
        day.write_text(f"hours,load\n1000,{load}\n")
        assert computed(small_study(options={"profiles": day, "price": 50})) == expected
    row = tiepoint.load_study(tmp_path / "out").results.iloc[0]
    assert row["cost"] == pytest.approx(50 * row["loss_kw"])


def test_a_damaged_or_misplaced_result_is_computed_again(tmp_path, in_process):
    study = small_study(load_scale=[0.5, 0.7, 1])
    first = tiepoint.study(study, tmp_path)
    files = [tmp_path / name for name in first.runs["file"]]
    files[0].write_text(files[0].read_text()[:500])
    shutil.copy(files[2], files[1])
    again = tiepoint.study(study, tmp_path)
    assert list(again.runs["reused"]) == [False, False, True]
    pd.testing.assert_frame_equal(again.results, first.results)


def test_a_failing_scenario_is_recorded_and_tried_again(tmp_path, in_process, monkeypatch):
    study, solve = small_study(load_scale=[-1, 0.5, 1]), jobs._optimise

    def fragile(network, order):
        return solve(network, order) if order["options"]["load_scale"] == 1 else 1 / 0

    with monkeypatch.context() as patch:
        patch.setattr(jobs, "_optimise", fragile)
        table = tiepoint.study(study, tmp_path).results
    assert list(table["status"]) == ["error", "error", "optimal"]
    assert "--load-scale cannot be -1" in table["message"][0]
    assert table["message"][1] == "ZeroDivisionError: division by zero"
    again = tiepoint.study(study, tmp_path)
    assert (again.failed, again.computed, again.reused) == (1, 1, 1)
    with pytest.raises(tiepoint.InputError, match="no result for the scenario"):
        again.solution(1)


def test_ctrl_c_keeps_what_is_finished(tmp_path, in_process):
    def interrupt(done, total):
        if done == 1:
            raise KeyboardInterrupt

    result = tiepoint.study(small_study(load_scale=[0.5, 1]), tmp_path, progress=interrupt)
    assert result.interrupted
    assert list(pd.read_csv(tmp_path / "results.csv")["status"]) == ["optimal", "pending"]


@pytest.mark.slow
def test_a_dask_worker_without_this_release_is_an_error_at_once(tmp_path):
    distributed = pytest.importorskip("distributed")

    def change(version):
        import types

        for name in [name for name in sys.modules if name.startswith("tiepoint")]:
            del sys.modules[name]
        sys.modules["tiepoint"] = version and types.SimpleNamespace(__version__=version)

    with local_cluster(tmp_path, 1) as cluster, distributed.Client(cluster) as client:
        for version, message in [(None, "import of tiepoint"), ("0.0.0", "it has Tiepoint 0.0.0")]:
            client.run(change, version)
            with pytest.raises(tiepoint.InputError, match=f"{message}.* on every worker"):
                tiepoint.study(small_study(), tmp_path / "out", scheduler=cluster.scheduler_address)


@pytest.mark.parametrize(
    ("module", "call", "library"),
    [
        ("studies.scenarios.pools", "_serve()", "highspy"),
        ("methods.branch_and_cut.scip_process", "main(*'abcd')", "pyscipopt"),
    ],
)
def test_a_child_loads_its_libraries_before_a_thread_waits_on_its_input(module, call, library):
    """On Windows, it would hang otherwise."""
    pytest.importorskip(library)
    code = (
        f"import os, sys, threading, tiepoint.{module} as child;"
        f"threading.Thread.start = lambda _: os._exit(7 if '{library}' in sys.modules else 8);"
        f"child.{call}"
    )
    assert subprocess.run([sys.executable, "-c", code], stdin=subprocess.DEVNULL).returncode == 7


def test_the_command_prints_one_object_and_shows_progress_apart(tmp_path, in_process, capsys):
    file = tmp_path / "s.toml"
    file.write_text('case = "baran33"\n[options]\nkeep_switches = true\n[grid]\nvmin = [0.9, 7]\n')
    assert main(["study", str(file), "--out", str(tmp_path / "out"), "--json"]) == 1
    shown = capsys.readouterr()
    assert [row["status"] for row in json.loads(shown.out)["results"]] == ["optimal", "error"]
    assert "2 of 2 scenarios done" in shown.err
    main(["study", str(file), "--out", str(tmp_path / "out")])
    assert "Scenario 2 failed: --vmin cannot be 7" in capsys.readouterr().out


def test_bad_input_is_refused_before_any_work(tmp_path, in_process):
    (tmp_path / "results.csv").write_text("mine")
    for study, out, options, message in [
        (small_study("nowhere"), tmp_path / "new", {}, "nowhere"),
        (small_study(), tmp_path, {}, "no earlier result"),
        (small_study(), tmp_path / "new", {"workers": 0}, "--workers cannot be 0"),
        (small_study(), tmp_path / "new", {"report": tmp_path / "a.pdf"}, "ends in .html"),
    ]:
        with pytest.raises(tiepoint.InputError, match=message):
            tiepoint.study(study, out, **options)
    assert in_process == [] and [file.name for file in tmp_path.iterdir()] == ["results.csv"]


def test_a_scheduler_that_does_not_answer_gets_a_sentence(tmp_path, monkeypatch):
    pytest.importorskip("distributed")
    monkeypatch.setattr("tiepoint.api.study.run_on_dask", partial(pools.run_on_dask, wait_s=0.2))
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{deaf.getsockname()[1]}"
        with pytest.raises(tiepoint.InputError, match="No Dask scheduler answers"):
            tiepoint.study(small_study(), tmp_path, scheduler=address)
