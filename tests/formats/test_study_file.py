"""Reading a study file."""

import pytest

from tiepoint import InputError
from tiepoint.formats.study_file import read_study

CASE = 'case = "baran33"\n'


def read(tmp_path, text, encoding="utf-8"):
    path = tmp_path / "plan.toml"
    path.write_bytes(text.encode(encoding))
    return read_study(path)


def test_a_grid_is_every_combination_in_order(tmp_path):
    text = '[options]\ndg-max-kw = 9\n[grid]\nload_scale = [0.5, 1]\nvmin = [0.95, "default"]\n'
    plan = read(tmp_path, CASE + text.replace("\n", "\r\n"), "utf-16")
    assert (plan.name, plan.axes) == ("plan", ("load_scale", "vmin"))
    varied = [tuple(scenario.varied.values()) for scenario in plan.scenarios]
    assert varied == [(0.5, 0.95), (0.5, None), (1, 0.95), (1, None)]
    assert plan.scenarios[1].options == {"dg_max_kw": 9, "load_scale": 0.5}


def test_listed_scenarios_override_the_options_and_cross_the_grid(tmp_path):
    listed = '[[scenario]]\nname = "base"\n[[scenario]]\nname = "tight"\nvmin = 0.95\n'
    plan = read(tmp_path, CASE + "[options]\nvmin = 0.9\n[grid]\nload_scale = [1, 2]\n" + listed)
    assert [(one.name, one.varied["vmin"]) for one in plan.scenarios] == [
        ("base 1", 0.9),
        ("base 2", 0.9),
        ("tight 1", 0.95),
        ("tight 2", 0.95),
    ]


def test_a_code_page_is_refused_rather_than_guessed(tmp_path):
    with pytest.raises(InputError, match="must be in UTF-8"):
        read(tmp_path, 'case = "сеть"', "cp1251")


def test_paths_are_relative_to_the_file(tmp_path):
    plan = read(tmp_path, '[options]\nprofiles = "day.csv"\n[grid]\ncase = ["mine", "das70"]\n')
    assert [one.case for one in plan.scenarios] == [tmp_path / "mine", "das70"]
    assert plan.scenarios[0].options["profiles"] == tmp_path / "day.csv"
    assert plan.scenarios[0].varied == {"case": "mine"}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "names no case"),
        ("case = baran33", "not valid TOML: Invalid value (at line 1"),
        (CASE + "vmin = 0.9", "Move it under [options]"),
        (CASE + "[grids]", "'grids' cannot stand at the top"),
        (CASE + "format_version = 2", "This release reads 1"),
        (CASE + "options = 3", "[options] must be a table"),
        (CASE + "[options]\nload_scael = 1", "Did you mean load_scale?"),
        (CASE + "[options]\ndg_units = 1\ndg-units = 2", "an option twice"),
        (CASE + "[options]\nreport = 'a.html'", "report cannot be an option"),
        (CASE + "[grid]\nvmin = 0.9", "must be a list"),
        (CASE + "[grid]\nvmin = []", "must be a list"),
        (CASE + "[options]\nvmin = 0.9\n[grid]\nvmin = [0.9]", "both in [grid] and fixed"),
        (CASE + "[grid]\nvmin = [0.9]\n[[scenario]]\nvmin = 0.9", "and in a scenario"),
        (CASE + "[scenario]\nvmin = 0.9", "Head each one [[scenario]]"),
        (CASE + "[[scenario]]\nname = 'a'\n" * 2, "two scenarios are named 'a'"),
        pytest.param(
            CASE + f"[grid]\nvmin = {[0.9] * 101}\nvmax = {[1.1] * 100}",
            "10100 scenarios",
            id="too many",
        ),
    ],
)
def test_a_fault_is_named_with_the_file(tmp_path, text, message):
    with pytest.raises(InputError) as caught:
        read(tmp_path, text)
    assert message in str(caught.value) and "plan.toml" in str(caught.value)
