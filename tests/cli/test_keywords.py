"""One declaration gives the keyword, the flag and the help."""

import inspect
import pickle
import re
from pathlib import Path

import pytest

import tiepoint
from tiepoint.cli.commands import COMMANDS
from tiepoint.cli.main import main
from tiepoint.formulations.objectives import OBJECTIVES
from tiepoint.heuristics.published.catalogue import METHOD_NAMES
from tiepoint.model.settings import FORMULATIONS

DOCS = Path(__file__).parents[2] / "docs"
FUNCTIONS = [name for name in tiepoint.__all__ if name.islower()]


def keywords_of(name):
    parameters = inspect.signature(getattr(tiepoint, name)).parameters.values()
    assert all(one.kind is not one.VAR_KEYWORD for one in parameters)
    return [one.name for one in parameters if one.kind is one.KEYWORD_ONLY]


def help_of(command, capsys, monkeypatch):
    monkeypatch.setenv("COLUMNS", "500")
    with pytest.raises(SystemExit):
        main([command, "--help"])
    return capsys.readouterr().out


@pytest.mark.parametrize("name", FUNCTIONS)
def test_help_gives_the_meaning_of_every_keyword(name):
    function = getattr(tiepoint, name)
    explained = re.findall(r"^    (\w+)(?: \(\S+\))?: \S", function.__doc__, re.MULTILINE)
    assert explained == keywords_of(name)
    assert pickle.loads(pickle.dumps(function)) is function


@pytest.mark.parametrize("command", COMMANDS)
def test_flags_and_keywords_are_the_same(command, capsys, monkeypatch):
    flags = re.findall(r"^  --([\w-]+)", help_of(command, capsys, monkeypatch), re.MULTILINE)
    flags = {flag.replace("-", "_") for flag in flags} - {"json", "tables", "curve"}
    keywords = set(keywords_of(command)) - {"progress", "heuristics"}
    assert flags == keywords | {"study": {"out"}, "restore": {"fault"}}.get(command, set())


def test_help_names_every_choice(capsys, monkeypatch):
    lines = help_of("compare", capsys, monkeypatch).splitlines()
    choices = {"objective": OBJECTIVES, "formulation": FORMULATIONS, "methods": METHOD_NAMES}
    for flag, names in choices.items():
        (line,) = (line for line in lines if line.startswith(f"  --{flag} "))
        assert set(names) <= set(re.findall(r"[\w-]+", line))


@pytest.mark.parametrize(
    ("name", "typed", "meant"),
    [
        ("solve", "dg_unit", "dg_units"),
        ("solve", "reprot", "report"),
        ("flow", "opne", "open"),
        ("study", "worker", "workers"),
        ("to_pandapower", "tie", "ties"),
    ],
)
def test_a_mistyped_keyword_gets_a_suggestion(name, typed, meant):
    with pytest.raises(tiepoint.InputError, match=f"Did you mean {meant}"):
        getattr(tiepoint, name)("baran33", **{typed: None})


def test_none_means_the_default_and_a_case_may_be_named():
    result = tiepoint.flow(case="baran33", open=None, meshed=None, load_scale=None)
    assert (result.open, result.options) == (("33", "34", "35", "36", "37"), {})


def test_the_reference_or_a_section_that_it_links_names_every_keyword():
    reference = (DOCS / "reference/api.md").read_text(encoding="utf-8")
    for page in re.findall(r"\(([\w./]+\.md)#options\)", reference):
        text = (DOCS / "reference" / page).read_text(encoding="utf-8")
        reference += text.split("# Options\n")[1].split("\n#")[0]
    named = re.findall(r"(?:`|`--|[( ](?=\w+=))(\w[\w-]*)", reference)
    named = {word.replace("-", "_") for word in named}
    assert {keyword for name in FUNCTIONS for keyword in keywords_of(name)} - named == set()
