"""A flag that does nothing is noted, and flags that contradict each other are refused."""

import json
from dataclasses import replace

import pandas as pd
import pytest

import tiepoint
from tiepoint import Branch, Bus, Network
from tiepoint.cli.main import main

BUSES = [Bus("S", 11, source=True), Bus("a", 11, 900, 400), Bus("b", 11, 600, 200), Bus("c", 11)]
LINES = [Branch("1", "S", "a", 0.8, 0.6), Branch("2", "a", "b", 0.9, 0.6)]
LINES += [Branch("3", "S", "c", 0.3, 0.2), Branch("4", "c", "b", 0.3, 0.2, closed=False)]
RING, TREE = Network(BUSES, LINES), Network(BUSES, LINES[:3])
EMPTY = Network([replace(bus, p_kw=0, q_kvar=0) for bus in BUSES], LINES)
REMOTE = Network(BUSES, [replace(line, remote="both") for line in LINES])
RATED = Network(BUSES, [replace(line, imax_a=70) for line in LINES])
DG, SIZES = {"dg_buses": "b"}, {"dg_buses": "b", "dg_sizes_kw": "200,400"}
FAULT, GSSA = {"fault": "1"}, {"methods": "gssa"}
ENGINE = [{"kind": "engine", "count": 1}]

# A function, its case, the other options, and the one that does nothing.
CALLS = [
    ("flow", RING, {}, {"locked": "1"}),
    ("flow", RING, {}, {"meshed": True}),
    ("flow", RING, {}, {"units": ENGINE}),
    ("flow", RING, {}, {"dg": "b:0"}),
    ("flow", RING, {}, {"kv": 20}),
    ("flow", "baran33", {}, {"ties": "33,34,35,36,37"}),
    ("flow", EMPTY, {}, {"load_scale": 2}),
    ("loadability", RING, {}, {"freeze_loads": True}),
    ("solve", RING, {"keep_switches": True}, {"max_switching": 4}),
    ("solve", RING, {"keep_switches": True}, {"switchable": "2,4"}),
    ("solve", RING, {"keep_switches": True}, {"out_of_service": "4"}),
    ("solve", RING, {"vmin": 0.9999}, {"locked": "none"}),
    ("solve", TREE, {}, {"max_switching": 2}),
    ("solve", RING, {"keep_switches": True}, {"gap": 0}),
    ("solve", RING, {"dg_units": 0}, {"dg_max_kw": 100}),
    ("solve", RING, {**DG, "dg_min_kw": 500, "dg_total_kw": 400}, {"dg_units": 1}),
    ("solve", RING, SIZES, {"dg_units": 2}),
    ("solve", RING, {**SIZES, "dg_pf": 1}, {"dg_type": 3}),
    ("solve", RING, SIZES, {"dg_min_kw": 100}),
    ("solve", RING, SIZES, {"dg_max_kw": 400}),
    ("solve", RING, SIZES, {"dg_total_kw": 500}),
    ("solve", RING, {**DG, "dg_total_kw": 100}, {"dg_max_kw": 400}),
    ("check", RING, {}, {"tolerance": 0.1}),
    ("compare", RING, GSSA, {"seed": 3}),
    ("compare", RING, GSSA, {"parameters": {"abc.cycles": 2}}),
    ("hosting", RING, {"new_load": True}, {"dg_no_export": True}),
    ("hosting", RING, {}, {"max_switching": 0}),
    ("hosting", RING, {**DG, "max_switching": 2}, {"switching": True}),
    ("hosting", RING, {}, {"no_worse": True}),
    ("restore", RING, FAULT, {"emergency_rating": 1.2}),
    ("restore", RING, FAULT, {"strict_limits": True}),
    ("restore", RING, FAULT, {"generation_stays": True}),
    ("restore", RING, {**FAULT, "vmin": 1.05, "strict_limits": True}, {"kv": 20}),  # has no plan
    ("restore", RATED, {**FAULT, "planned": True}, {"emergency_rating": 1.2}),
    ("solve", RING, {}, {"no_worse": True}),
    ("restore", REMOTE, FAULT, {"remote_only": True}),
    ("restore", RING, FAULT, {"priorities": "c:5"}),
]


def idle_notes(result):
    return [note for note in result.notes if " has no effect " in note]


def outcome(result):
    if isinstance(result, tiepoint.HostingResult):
        return result.buses["hosting_kw"].tolist()
    return getattr(result, "optimum", result).loss_kw or -1


@pytest.mark.parametrize(("name", "case", "others", "idle"), CALLS)
def test_an_idle_option_is_noted_and_does_nothing(name, case, others, idle):
    function, told = (
        getattr(tiepoint, name),
        f"--{next(iter(idle)).replace('_', '-')} has no effect",
    )
    result = function(case, **others, **idle)
    assert [note for note in result.notes if note.startswith(told)]
    assert result.to_dict()["notes"] == list(result.notes)
    assert outcome(result) == pytest.approx(outcome(function(case, **others)), rel=1e-4)


@pytest.mark.parametrize(
    ("name", "case", "options"),
    [
        ("flow", RING, {"load_scale": 0, "load_model": "current"}),
        ("flow", RING, {"open": "", "meshed": True}),
        ("solve", RING, {"locked": "2", "max_switching": 2, "gap": 1e-3}),
        ("solve", RING, {**SIZES, "dg_max_kw": 300}),
        ("restore", RATED, {**FAULT, "emergency_rating": 1.2, "priorities": {"a": 3}}),
        ("restore", TREE, {**FAULT, "max_switching": 0, "locked": "2"}),
        ("hosting", RING, {"no_worse": True, "vmin": 0.999}),
        ("solve", RING, {"no_worse": True, "vmin": 0.999}),
        ("restore", RING, {**FAULT, "strict_limits": True, "vmin": 0.999}),
    ],
)
def test_an_option_that_counts_is_not_noted(name, case, options):
    assert idle_notes(getattr(tiepoint, name)(case, **options)) == []


def test_an_encoding_that_only_the_profile_needs_is_not_noted(tmp_path):
    (path := tmp_path / "day.csv").write_text("period,load\nzima,1\nlétó,0.4\n", "cp852")
    assert idle_notes(tiepoint.flow("baran33", profiles=path, encoding="cp852")) == []
    frame = pd.DataFrame({"load": [1, 0.4]})
    assert len(idle_notes(tiepoint.flow("baran33", profiles=frame, encoding="cp852"))) == 1


def test_a_results_network_does_not_take_these_notes_along():
    first = tiepoint.solve(RING, **SIZES, keep_switches=True, max_switching=2)
    assert len(first.notes) == 2
    assert tiepoint.flow(first.network).notes == ()


def test_labels_may_come_from_an_iterator():
    result = tiepoint.solve(RING, locked=iter(["2"]))
    assert (result.open, result.notes) == (("1",), ())


def test_the_note_is_on_the_terminal_and_in_json(capsys):
    words = ["solve", "baran33", "--keep-switches", "--max-switching", "4"]
    note = "--max-switching has no effect with --keep-switches."
    assert main(words) == 0
    assert f"Note: {note}" in capsys.readouterr().out
    assert main([*words, "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["notes"] == [note]


def test_two_locks_both_hold(capsys):
    main(["solve", "baran33", "--max-switching", "2", "--locked", "8", "--locked", "3", "--json"])
    assert json.loads(capsys.readouterr().out)["to_open"] == ["9"]


@pytest.mark.slow
def test_a_lock_that_the_converted_file_does_not_record_is_noted(tmp_path):
    assert idle_notes(tiepoint.convert(RING, tmp_path / "own.json", locked="2")) == []
    copy = tiepoint.convert(tmp_path / "own.json", tmp_path / "copy.json", locked="1")
    assert "records no lock" in idle_notes(copy)[0]
    assert tiepoint.read_case(tmp_path / "copy.json").branches[0].switchable


def test_verify_and_audit_note_what_they_do_not_use(tmp_path):
    told = tiepoint.verify(tiepoint.solve(RING), kv=20).notes
    assert told == ("--kv has no effect without a case to read.",)
    (path := tmp_path / "claims.csv").write_text(
        "case,open,claimed_loss_kw,load_scale,max_switching\nbaran33,,47,0.5,0\n"
    )
    notes = tiepoint.audit(path, load_scale=2).notes
    assert "--load-scale has no effect as every row has its own." in notes


@pytest.mark.parametrize(
    ("words", "told"),
    [
        ("flow baran33 --open 7 --locked 7", "switches branch 7, which --locked forbids"),
        (
            "loadability baran33 --open 8,33,34,36,37 --switchable 8",
            "branch 35, which --switchable",
        ),
        ("solve baran33 --dg-units 1 --dg-sizes-kw 1,000", "could be one size or two"),
        ("restore baran33 --fault 8 --priorities 18:2 --priorities 18:5", "gives 18 two values"),
        ("compare baran33 --parameters abc.cycles=1 --parameters abc.cycles=2", "two values"),
    ],
)
def test_a_contradiction_is_refused(words, told, capsys):
    assert main(words.split()) == 2
    assert told in capsys.readouterr().err
