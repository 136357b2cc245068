"""Round trips through each format, and the guard on the user's input."""

import json
import subprocess
import sys
from dataclasses import fields, replace

import numpy as np
import openpyxl
import pytest

import tiepoint
from tests.support import feeders
from tiepoint import Branch, Bus, InputError, Network
from tiepoint.cli.main import main
from tiepoint.formats.origin import input_files

TABLES = ["", ".csv", ".tsv", ".txt", ".xlsx"]


def awkward(seed):
    """A feeder that is radial as built, with about half of the model's features."""
    buses, lines = feeders.awkward_rows(seed)
    return Network(buses, lines)


def everything(labels):
    """Every field away from its default."""
    source, load = labels
    numbers = iter(np.linspace(1 / 3, 1.2, 40).tolist())

    def numeric(kind):
        return {f.name: next(numbers) for f in fields(kind) if f.kw_only and "float" in f.type}

    bus = Bus(source, 0.1 + 0.2, -1e-7, 1234.567, True, load_class="=home", **numeric(Bus))
    states = {"closed": False, "switchable": False, "open_at": "to"}
    line = Branch(load, source, load, 1.234, -1 / 7, **states, **numeric(Branch))
    return Network([bus, Bus(load, 11)], [line])


@pytest.mark.parametrize("suffix", TABLES)
@pytest.mark.parametrize(
    "labels",
    [("007", "7"), ("=1+1", "'@x"), ('a,"b";c', "变电站 1"), ("Total", "% sum"), ("1,5", "-3")],
)
def test_tables_keep_every_field_exactly(tmp_path, suffix, labels):
    network = everything(labels)
    tiepoint.convert(network, tmp_path / f"case{suffix}")
    again = tiepoint.read_case(tmp_path / f"case{suffix}")
    assert again == network and again.sha256 == network.sha256


@pytest.mark.parametrize("suffix", [*TABLES, ".m", ".mat", ".json"])
@pytest.mark.slow
def test_round_trips_keep_the_load_flow(tmp_path, suffix):
    if suffix == ".json":
        pytest.importorskip("pandapower")
    for seed in range(12):
        network = awkward(seed)
        tiepoint.convert(network, tmp_path / f"case{suffix}")
        before, after = tiepoint.flow(network), tiepoint.flow(tmp_path / f"case{suffix}")
        v_pu = after.buses.set_index("bus")["v_pu"][before.buses["bus"]].to_numpy()
        assert v_pu == pytest.approx(before.buses["v_pu"].to_numpy(), abs=1e-6)
        assert after.loss_kw == pytest.approx(before.loss_kw, rel=1e-6)
        assert set(after.open) == set(before.open)
        locked = [{b.id for b in n.branches if b.switchable} for n in (network, after.network)]
        assert locked[0] == locked[1]


def test_a_workbook_holds_no_formula(tmp_path):
    tiepoint.convert(everything(("=1+1", "b")), tmp_path / "case.xlsx")
    cell = openpyxl.load_workbook(tmp_path / "case.xlsx")["buses"]["A2"]
    assert (cell.value, cell.data_type) == ("=1+1", "s")


def test_a_plan_is_applied(tmp_path, capsys):
    plan = ["--open", "7,9,14,32,37", "--dg", "18:100:20"]
    assert main(["convert", "baran33", str(tmp_path / "best"), "--json", *plan]) == 0
    assert json.loads(capsys.readouterr().out)["format"] == "native"
    expected = tiepoint.flow("baran33", open=plan[1], dg=plan[3], load_scale=1.2)
    saved = tiepoint.flow(tmp_path / "best", load_scale=1.2)
    assert (saved.open, saved.loss_kw) == (expected.open, pytest.approx(expected.loss_kw))


@pytest.mark.parametrize("target", ["case", "case/buses.csv", "case/../case", "link"])
def test_the_input_is_never_overwritten(tmp_path, target):
    tiepoint.convert("baran33", tmp_path / "case")
    (tmp_path / "link").symlink_to(tmp_path / "case")
    network = replace(tiepoint.read_case(tmp_path / "case"), name="renamed")
    assert [file.name for file in input_files(network)] == ["buses.csv", "branches.csv"]
    with pytest.raises(InputError, match="is the input"):
        tiepoint.convert(network, tmp_path / target, open="7")
    assert tiepoint.read_case(tmp_path / "case") == network


@pytest.mark.parametrize("target", ["case.xls", "case.docx", "file/case.csv", "file"])
def test_an_impossible_target_is_refused(tmp_path, target):
    (tmp_path / "file").write_text("mine")
    with pytest.raises(InputError, match="Cannot write"):
        tiepoint.convert("baran33", tmp_path / target)
    assert [path.name for path in tmp_path.iterdir()] == ["file"]


def test_a_bundled_case_needs_no_heavy_import():
    code = (
        "import sys; from tiepoint.formats.load import load_case; load_case('baran33', {}); "
        "print(*{'pandapower', 'openpyxl', 'xlrd', 'scipy.io', 'pyomo'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == ""
