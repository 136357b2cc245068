"""Every example runs, as a user would run it, and prints something."""

import runpy
import sys
from pathlib import Path

import pytest

import tiepoint

pytestmark = pytest.mark.slow

EXAMPLES = Path(__file__).parent.parent / "examples"


@pytest.mark.parametrize("script", sorted(EXAMPLES.glob("*.py")), ids=lambda path: path.name)
def test_a_script_runs(script, tmp_path, monkeypatch, capsys):
    if "import pandapower" in script.read_text(encoding="utf-8"):
        pytest.importorskip("pandapower")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "argv", [str(script)])
    runpy.run_path(str(script), run_name="__main__")
    assert capsys.readouterr().out.strip()


@pytest.mark.parametrize("file", sorted(EXAMPLES.glob("*.toml")), ids=lambda path: path.name)
def test_a_study_runs(file, tmp_path):
    result = tiepoint.study(file, tmp_path, workers=1)
    assert set(result.results["status"]) <= {"optimal", "infeasible"}
