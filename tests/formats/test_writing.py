"""No output replaces a file of the user's, loses a result, or tells where the input lies."""

import json
import os
import shutil
import stat
import subprocess
import sys
import zipfile
from pathlib import Path

import openpyxl
import pytest

import tiepoint
from tests.support.feeders import plain_feeder
from tiepoint import InputError, SaveError
from tiepoint.cli.main import main
from tiepoint.formats.bundled import FOLDER

QUICK = {"keep_switches": True}
NETWORK_FILES = ["n.csv", "n.tsv", "n.txt", "n.xlsx", "n.m", "n.mat", "n.json", "n"]
ONE_RUN = {"methods": "branch-exchange", "runs": 1}
posix_only = pytest.mark.skipif(os.name != "posix", reason="modes, links and limits of POSIX")


@pytest.fixture(autouse=True)
def in_a_new_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def contents():
    return {file: file.read_bytes() for file in Path().rglob("*") if file.is_file()}


def edit(path):
    """Change one figure, as the file's own program would."""
    if path.suffix == ".xlsx":
        book = openpyxl.load_workbook(path)
        book["buses"]["C3"] = 7
        book.save(path)
    else:
        file = path / "buses.csv" if path.is_dir() else path
        file.write_bytes(file.read_bytes()[:-2] + b"7\n")


@pytest.mark.parametrize("name", NETWORK_FILES)
def test_a_saved_network_is_replaced_until_someone_edits_it(name):
    if name.endswith(".json"):
        pytest.importorskip("pandapower")
    tiepoint.convert(plain_feeder(0), name)
    tiepoint.solve("baran33", save_network=name, **QUICK)
    again = tiepoint.flow(name)
    assert again.loss_kw == pytest.approx(202.677, abs=1e-3) and again.network.notes == ()
    edit(Path(name))
    before = contents()
    for write in (
        lambda: tiepoint.convert("baran69", name),
        lambda: tiepoint.solve("baran69", save_network=name, progress=pytest.fail),
        lambda: tiepoint.restore("baran69", "5", save_network=name, progress=pytest.fail),
    ):
        with pytest.raises(InputError, match="Tiepoint did not write it, or it has been changed"):
            write()
    assert contents() == before


@pytest.mark.parametrize(
    ("name", "write"),
    [
        ("a.html", lambda to: tiepoint.solve("baran33", report=to, **QUICK)),
        ("a.tex", lambda to: tiepoint.compare(plain_feeder(0), latex=to, **ONE_RUN)),
        ("a.lp", lambda to: tiepoint.formulate(plain_feeder(0)).write(to)),
        ("a.mps", lambda to: tiepoint.formulate(plain_feeder(0)).write(to)),
    ],
)
def test_other_outputs_replace_only_their_like_and_empty_files(name, write):
    Path(name).write_text("A year's work")
    with pytest.raises(InputError, match="did not write it"):
        write(name)
    assert contents() == {Path(name): b"A year's work"}
    Path(name).write_text("")
    write(name)
    write(name)
    assert list(contents()) == [Path(name)] and Path(name).stat().st_size > 100


def test_a_folder_of_the_users_keeps_its_case():
    shutil.copytree(FOLDER / "baran69", "native")
    shutil.copytree(FOLDER / "baran33", "other")
    Path("other/buses.csv").rename("other/nodes.csv")
    Path("other/branches.csv").rename("other/lines.csv")
    before = contents()
    for targets, message in [
        ({"save_network": "native"}, "did not write it"),
        ({"save_network": "other"}, "over the input"),
        ({"out": "other"}, "over the input"),
        ({"out": "a.html", "report": "a.html"}, "would both write"),
    ]:
        with pytest.raises(InputError, match=message):
            tiepoint.solve("other", **targets)
    assert contents() == before and sorted(os.listdir()) == ["native", "other"]


def test_out_spares_a_file_that_the_earlier_result_did_not_have():
    tiepoint.solve("baran33", out="plan", **QUICK)
    Path("plan/periods.csv").write_text("load\n1\n")
    with pytest.raises(InputError, match=r"periods\.csv, which is no earlier result"):
        tiepoint.solve("baran33", out="plan", **QUICK)
    assert Path("plan/periods.csv").read_text() == "load\n1\n"


@posix_only
def test_a_replaced_file_keeps_its_mode_and_a_link_stays_one():
    Path("link.csv").symlink_to("far/case.csv")
    tiepoint.solve("baran33", save_network="link.csv", out="plan", **QUICK)
    private = Path("far/case.csv"), Path("plan/result.json")
    for file in private:
        file.chmod(0o640)
    tiepoint.solve("baran69", save_network="link.csv", out="plan", **QUICK)
    assert Path("link.csv").is_symlink() and len(tiepoint.read_case(private[0]).buses) == 69
    assert [stat.S_IMODE(file.stat().st_mode) for file in private] == [0o640] * 2
    os.mkfifo("pipe.csv")
    with pytest.raises(InputError, match="not a regular file"):
        tiepoint.convert("baran33", "pipe.csv")


def test_a_tilde_is_the_home_folder_in_every_path(tmp_path, monkeypatch):
    home = tmp_path / "home"
    for name in ("HOME", "USERPROFILE"):
        monkeypatch.setenv(name, str(home))
    tiepoint.convert("baran33", "~/case")
    (home / "day.csv").write_text("load\n1\n0.5\n")
    (home / "units.csv").write_text("kind,buses,max_kw\nplant,18,100\n")
    (home / "claims.csv").write_text("case,open,claimed_loss_kw\n~/case,7 9 14 32 37,139.55\n")
    (home / "s.toml").write_text('case = "~/case"\n[options]\nprofiles = "~/day.csv"\nvmin = 0.999')
    inputs = {"bus_table": "~/case/buses.csv", "profiles": "~/day.csv", "units": "~/units.csv"}
    outputs = {"out": "~/plan", "save_network": "~/after.csv"}
    tiepoint.solve("~/case/branches.csv", **inputs, **outputs, **QUICK)
    assert tiepoint.verify("~/plan", "~/case").passed
    assert tiepoint.audit("~/claims.csv", time_limit=0).claims["verdict"][0] == "reproduced"
    assert tiepoint.study("~/s.toml", "~/study", workers=1).computed == 1
    tiepoint.formulate(plain_feeder(0)).write("~/model.lp")
    assert os.listdir() == ["home"] and {"after.csv", "model.lp", "study"} < set(os.listdir(home))
    with pytest.raises(InputError, match="over the input"):
        tiepoint.solve("baran33", profiles="~/day.csv", save_network=home / "day.csv")


def test_a_write_that_fails_after_the_solve_leaves_the_result_and_the_other_outputs():
    def take_the_place(_):
        Path("plan/result.json").mkdir(exist_ok=True)

    with pytest.raises(SaveError, match=r"Cannot write plan.result\.json") as caught:
        tiepoint.solve("baran33", out="plan", save_network="after", progress=take_the_place)
    assert caught.value.result.loss_kw == pytest.approx(139.551, abs=1e-3)
    assert tiepoint.flow("after").open == caught.value.result.open


def test_a_file_that_the_user_saves_during_the_solve_stays():
    with pytest.raises(SaveError, match="did not write it"):
        tiepoint.solve(
            "baran33", save_network="a.m", progress=lambda _: Path("a.m").write_text("x")
        )
    assert contents() == {Path("a.m"): b"x"}


def test_the_command_prints_the_result_before_the_failure(monkeypatch, capsys):
    monkeypatch.setattr("tiepoint.report.pages.render.render_page", lambda _: 1 / 0)
    words = ["solve", "baran33", "--keep-switches", "--report", "a.html"]
    assert main(words) == 2
    shown = capsys.readouterr()
    assert (
        "202.677" in shown.out and "Wrote" not in shown.out and "Cannot write a.html" in shown.err
    )
    assert main([*words, "--json"]) == 2
    printed = json.loads(capsys.readouterr().out)
    assert (printed["status"], printed["error"]["type"]) == ("optimal", "SaveError")


@posix_only
def test_a_full_disk_under_a_workbook_gives_no_traceback():
    code = (
        "import resource, tiepoint.cli.main as cli, tiepoint, openpyxl;"
        "tiepoint.solve('baran69', keep_switches=True);"
        "resource.setrlimit(resource.RLIMIT_FSIZE, (2000, 2000)); cli.run()"
    )
    words = ["solve", "baran69", "--keep-switches", "--save-network", "a.xlsx"]
    done = subprocess.run(
        [sys.executable, "-B", "-c", code, *words], capture_output=True, text=True
    )
    assert done.returncode == 2 and "224.99" in done.stdout
    assert done.stderr.startswith("tiepoint: Cannot write") and done.stderr.count("\n") == 1
    assert os.listdir() == []


def test_an_outage_that_cannot_be_saved_is_still_in_the_table():
    Path("n1").mkdir()
    Path("n1/outages").write_text("mine")
    with pytest.raises(SaveError, match="Cannot write") as caught:
        tiepoint.contingency("baran33", faults="17,16", out="n1", workers=1)
    assert list(caught.value.result.outages["status"]) == ["optimal", "pending"]


@pytest.mark.parametrize("target", [{"out": "a/b"}, {"save_network": "a.csv"}])
def test_a_second_run_on_one_target_is_refused(target):
    refusals = []

    def second_run(_):
        with pytest.raises(InputError, match="Another run is writing") as caught:
            tiepoint.solve("baran69", **target, **QUICK)
        refusals.append(caught)

    tiepoint.solve("baran33", progress=second_run, **target, **QUICK)
    assert refusals and not list(Path().rglob("*.lock"))


def test_a_run_that_was_killed_does_not_block_the_next():
    study = {"case": "baran33", "options": QUICK}
    code = f"import tiepoint; tiepoint.study({study}, 'out', progress=lambda *_: input('on\\n'))"
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with subprocess.Popen([sys.executable, "-c", code], **pipes) as first:
        try:
            assert first.stdout.readline() == "on\n"
            with pytest.raises(InputError, match="Another run is writing out"):
                tiepoint.study(study, "out")
        finally:
            first.kill()
    assert tiepoint.study(study, "out", workers=1).computed == 1


@pytest.mark.slow
def test_nothing_that_is_handed_on_holds_the_folder_of_an_input(tmp_path):
    secret = tmp_path / "client_acme"
    case, day, units, claims = (secret / name for name in ("net", "d.csv", "u.csv", "c.csv"))
    shutil.copytree(FOLDER / "baran33", case)
    lines = (case / "buses.csv").read_text().splitlines()
    (case / "buses.csv").write_text(f"{lines[0]},owner\n" + ",x\n".join(lines[1:]) + ",x\n")
    day.write_bytes("period,load\nété,1\n,\nhiver,0.5\n".encode("cp1252"))
    units.write_bytes("kind,buses,max_kw\néolienne,18,100\n".encode("cp1252"))
    claims.write_bytes(
        f"source,case,open,claimed_loss_kw\nMüller,{case},,202.68\n".encode("cp1252")
    )
    solved = tiepoint.solve(case, profiles=day, units=units, out="plan", report="a.html", **QUICK)
    assert any(note.startswith("buses.csv") for note in solved.network.notes)
    for name in NETWORK_FILES[:6]:
        tiepoint.convert(case, name)
    tiepoint.contingency(case, faults="17", profiles=day, out="n1", report="n1.html", workers=1)
    tiepoint.audit(claims, report="audit.html", time_limit=0)
    grid = {"case": [case, secret / "a" / "lost", secret / "b" / "lost"], "profiles": [day]}
    study = tiepoint.study({"options": QUICK, "grid": grid}, "study", report="s.html", workers=1)
    assert list(study.results["case"]) == ["net", "a/lost", "b/lost"]
    shutil.rmtree(secret)
    zipfile.ZipFile("n.xlsx").extractall("unpacked")
    assert [file for file, data in contents().items() if b"client_acme" in data] == []
    assert tiepoint.verify("plan").passed


WRITERS = {
    "buses.csv": lambda: tiepoint.solve("baran33", out="out", **QUICK),
    "schedule.csv": lambda: tiepoint.restore("baran33", "8", out="out", max_switching=1),
    "outages.csv": lambda: tiepoint.contingency("baran33", faults="1,21", workers=1, out="out"),
    "results.csv": lambda: tiepoint.study(
        {"case": "baran33", "options": QUICK, "grid": {"vmin": [0.9, 0.99]}}, "out", workers=1
    ),
}


@pytest.mark.parametrize("name", WRITERS)
def test_out_replaces_an_earlier_table_until_someone_edits_it(name):
    WRITERS[name]()
    WRITERS[name]()
    table = Path("out", name)
    table.write_text(table.read_text().replace("\n", ",my remark\n", 1))
    before = contents()
    with pytest.raises(InputError, match=f"{name}, which has been changed since"):
        WRITERS[name]()
    assert contents() == before
    table.rename("mine.csv")
    WRITERS[name]()
    assert table.exists()


def test_a_table_that_the_user_edits_during_the_solve_stays():
    tiepoint.solve("baran33", out="out", **QUICK)
    with pytest.raises(SaveError, match="has been changed since"):
        tiepoint.solve("baran33", out="out", progress=lambda _: edit(Path("out")), **QUICK)
    assert Path("out/buses.csv").read_text().endswith("7\n")


def test_a_table_that_the_user_edits_while_outages_run_stays():
    def remark(done, _):
        if not done:
            Path("out/outages.csv").write_text("mine\n")

    with pytest.raises(SaveError, match="has been changed since") as caught:
        tiepoint.contingency("baran33", faults="21", workers=1, out="out", progress=remark)
    assert Path("out/outages.csv").read_text() == "mine\n"
    assert list(caught.value.result.outages["status"]) == ["optimal"]
