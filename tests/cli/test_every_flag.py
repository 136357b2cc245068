"""On every command that takes it, a flag changes the result, is noted or is refused.

The cases come from the tables of commands and options, so a new option needs a sample here.
"""

import contextlib
import functools
import io
import json
import os
import shlex
import shutil
from typing import get_args

import pytest

import tiepoint
from tests.support.pools import run_here
from tiepoint.api.keywords import sections
from tiepoint.cli.commands import COMMANDS
from tiepoint.cli.main import _options, main
from tiepoint.model.errors import InputError
from tiepoint.model.options import Labels, Names, ReadOptions, SolveOptions, SolverOptions, flag
from tiepoint.model.settings import Settings
from tiepoint.model.values import items

FILES = {
    "feeder/buses.csv": """bus,kv,p_kw,q_kvar,source,gen_kw
S,11,0,0,1,0
a,11,900,400,0,0
b,11,1200,500,0,0
c,11,700,300,0,50
d,11,300,100,0,0
""",
    "feeder/branches.csv": """branch,from_bus,to_bus,r_ohm,x_ohm,closed,imax_a
1,S,a,0.8,0.6,1,200
2,a,b,0.9,0.6,1,200
3,b,c,1.1,0.7,1,200
4,S,d,0.7,0.5,1,130
5,d,c,0.6,0.4,0,130
""",
    "day.csv": "time,load,dg\n2025-02-28 23:00,1,0.2\n2025-03-01 00:00,0.4,1\n"
    "2025-03-01 01:00,0.7,0.6\n",
    "marks.csv": "hours,load_kw_bus_b\n1,1.200\n",
    "steps.csv": "load_kwh_bus_b\n700\n300\n",
    "units.csv": "kind,count,sizes_kw,buses,profile\nengine,1,400,b,constant\n",
    "claims.csv": "source,case,open,claimed_loss_kw\nA paper,feeder,3,40\n",
    "study.toml": 'case = "feeder"\n',
}
START = {
    "flow": "feeder",
    "solve": "feeder",
    "restore": "feeder --fault 1",
    "contingency": "feeder",
    "hosting": "feeder",
    "check": "feeder",
    "compare": "feeder --budget 6 --methods hc-aco,abc --runs 2",
    "audit": "claims.csv",
    "loadability": "feeder",
    "tradeoff": "feeder",
    "convert": "feeder out.csv",
    "study": "study.toml --out out",
    "verify": "saved feeder",
}
DG, DAY = "--dg-buses b", "--profiles day.csv"
# For each option: a value that matters on this feeder, and the flags without which it would not.
SAMPLES = {
    "against": ("deviation", ""),
    "all_switchable": ("", ""),
    "allow_approximations": ("", ""),
    "base_mva": ("10", ""),
    "branch_columns": ("branch,from,to,x_ohm,r_ohm,closed,imax_a", ""),
    "budget": ("2", ""),
    "bus_columns": ("bus,kv,q_kvar,p_kw,source,gen_kw", ""),
    "bus_table": ("feeder/buses.csv", ""),
    "claimed_loss": ("50", ""),
    "decimal": ("point", ""),
    "deviation_weight": ("100", ""),
    "dg": ("b:300,c:200", ""),
    "dg_buses": ("b,c", ""),
    "dg_max_kw": ("300", DG),
    "dg_min_kw": ("2500", DG),
    "dg_no_export": ("", f"{DG} --dg-min-kw 3400"),
    "dg_pf": ("0.9", DG),
    "dg_sizes_kw": ("200,300", DG),
    "dg_total_kw": ("300", DG),
    "dg_total_min_kw": ("2500", DG),
    "dg_type": ("3", f"{DG} --dg-pf 0.9"),
    "dg_units": ("1", ""),
    "emergency_rating": ("1.5", ""),
    "encoding": ("cp1251", ""),
    "faults": ("1,2", ""),
    "formulation": ("lindistflow", ""),
    "freeze_loads": ("", "--load-model impedance"),
    "freeze_pv": ("", ""),
    "gap": ("0.5", ""),
    "group_by": ("month", DAY),
    "ignore_source_limits": ("", ""),
    "impedance_unit": ("pu", ""),
    "keep_switches": ("", ""),
    "kv": ("20", ""),
    "latex": ("out.tex", ""),
    "generation_stays": ("", ""),
    "planned": ("", ""),
    "load_model": ("impedance", ""),
    "load_scale": ("0.5", ""),
    "locked": ("3,5", ""),
    "max_rise": ("1%", ""),
    "max_switching": ("0", "--switching"),
    "meshed": ("", "--open 3,5"),
    "methods": ("gssa,abc", ""),
    "new_load": ("", ""),
    "no_worse": ("", "--vmin 0.99"),
    "objective": ("voltage-deviation", ""),
    "open": ("3", ""),
    "out": ("out", ""),
    "out_of_service": ("3", ""),
    "parameters": ("abc.cycles=1,hc-aco.ants=1", ""),
    "power_unit": ("mw", ""),
    "price": ("60", f"--objective cost {DAY}"),
    "priorities": ("a:9,b:0.1", ""),
    "profile_columns": ("time=time,dg=load", DAY),
    "profile_decimal": ("comma", "--profiles marks.csv"),
    "profile_peak": ("0.5", DAY),
    "profile_sheets": ("day", DAY),
    "profile_step_min": ("30", "--profiles steps.csv"),
    "profiles": ("day.csv", ""),
    "remote_only": ("", ""),
    "renumber_branches": ("", ""),
    "report": ("out.html", ""),
    "runs": ("3", ""),
    "save_network": ("out.csv", ""),
    "scheduler": (" ", ""),
    "seed": ("7", ""),
    "sheets": ("buses,branches", ""),
    "since": ("2025-03-01", DAY),
    "solve_again": ("", ""),
    "solver": ("scip", ""),
    "source": ("d", ""),
    "source_voltage": ("1.03", ""),
    "strict_limits": ("", "--vmin 0.999"),
    "switchable": ("1,2", ""),
    "switching": ("", ""),
    "ties": ("3", ""),
    "time_limit": ("0", "--solve-again"),
    "tolerance": ("0.9", "--claimed-loss 50"),
    "units": ("units.csv", f"--dg b:400 {DAY}"),
    "until": ("2025-03-01", DAY),
    "vmax": ("0.999", ""),
    "vmin": ("0.99", ""),
    "workers": ("3", ""),
}
SLOW = {"restore", "audit", "solve", "check", "compare", "tradeoff", "contingency"}
# On so small a feeder, these leave no trace in the result.
OF_THE_SEARCH = [
    ("hosting", "gap"),
    ("tradeoff", "gap"),
    ("tradeoff", "solver"),
    ("contingency", "gap"),
    ("contingency", "workers"),
    ("study", "workers"),
]
NOT_FOR_THESE_FILES = {"profile_sheets", "remote_only", "scheduler"}
# What only echoes the call, or differs from run to run.
NO_RESULT = {
    "options",
    "notes",
    "input_sha256",
    "case_sha256",
    "seconds",
    "mean_seconds",
    "history",
    "runs",
}
WORKERS = []
OPTIONS = {
    command: {
        name: (kind, option)
        for own in sections(row.keywords).values()
        for name, kind, option in own
        if option.metavar or bool in (kind, *get_args(kind))
    }
    for command, row in COMMANDS.items()
    if row.keywords
}


@pytest.fixture(scope="module", autouse=True)
def in_a_folder(tmp_path_factory):
    with contextlib.chdir(tmp_path_factory.mktemp("flags")):
        os.mkdir("feeder")
        for name, text in FILES.items():
            with open(name, "w", encoding="utf-8") as file:
                file.write(text)
        run("solve", "feeder", "--out", "saved")
        yield
    run.cache_clear()


@pytest.fixture(autouse=True)
def without_processes(monkeypatch):
    def counting(jobs, workers):
        WORKERS.append(workers)
        return run_here(jobs, workers)

    monkeypatch.setattr("tiepoint.api.study.run_locally", counting)


def figures(data):
    if isinstance(data, dict):
        return {key: figures(entry) for key, entry in data.items() if key not in NO_RESULT}
    return [*map(figures, data)] if isinstance(data, list) else data


@functools.cache
def run(*words):
    """The exit status, the JSON, and the files that were written, which are removed."""
    with contextlib.redirect_stdout(io.StringIO()) as printed:
        status = main([*words, "--json"])
    written = {}
    for name in (name for name in os.listdir() if name.startswith("out")):
        if os.path.isdir(name):
            written[name] = shutil.rmtree(name)
        else:
            with open(name, "rb") as file:
                written[name] = file.read()
            os.remove(name)
    return status, json.loads(printed.getvalue()), written


def line(command, *flags):
    """Those of the flags that the command takes, with a later one in place of an earlier."""
    start, *stated = " ".join(["", START[command], *flags]).split(" --")
    own = {part.split()[0].replace("-", "_"): part.strip() for part in stated}
    known = {*OPTIONS[command], "fault", "out"}
    return (
        command,
        *start.split(),
        *(w for n in own if n in known for w in shlex.split(f"--{own[n]}")),
    )


def typed(name, value=None):
    value = SAMPLES[name][0] if value is None else value
    return f"{flag(name)} {shlex.quote(value) if value else ''}"


def outcome(command, name, context):
    _, before, files_before = run(*line(command, context))
    status, after, files = run(*line(command, context, typed(name)))
    if status == 2:
        return "refused" if flag(name) in after["error"]["message"] else after["error"]["message"]
    notes = [note for note in after.get("notes") or () if flag(name) in note]
    if (figures(after), files) == (figures(before), files_before):
        return "noted" if notes else "nothing"
    is_denied = any(note.startswith(f"{flag(name)} has no effect") for note in notes)
    return "changes, though a note denies it" if is_denied else "changes"


def test_every_option_has_a_sample():
    assert SAMPLES.keys() == {name for own in OPTIONS.values() for name in own}
    assert START.keys() == OPTIONS.keys()


@pytest.mark.parametrize(
    "command",
    [pytest.param(one, marks=[pytest.mark.slow] * (one in SLOW)) for one in OPTIONS],
)
def test_every_flag_changes_the_result_is_noted_or_is_refused(command):
    assert run(*line(command))[0] == 0
    found = {
        (name, context): outcome(command, name, context)
        for name in OPTIONS[command]
        if (command, name) not in OF_THE_SEARCH
        for context in {"", SAMPLES[name][1]}
    }
    assert {
        key: one for key, one in found.items() if one not in ("changes", "noted", "refused")
    } == {}
    # So that no sample passes by being wrong.
    idle = {name for name, _ in found if found[name, SAMPLES[name][1]] != "changes"}
    assert idle - ReadOptions.__optional_keys__ - NOT_FOR_THESE_FILES == set()


@pytest.mark.slow
@pytest.mark.parametrize(("command", "name"), OF_THE_SEARCH)
def test_a_flag_that_only_steers_the_search_reaches_it(command, name, monkeypatch):
    settings, parse = [], Settings.parse
    monkeypatch.setattr(
        Settings,
        "parse",
        lambda *given, **more: settings.append(parse(*given, **more)) or settings[-1],
    )
    WORKERS.clear()
    assert run.__wrapped__(*line(command, typed(name)))[0] == 0
    values = WORKERS if name == "workers" else [getattr(one, name) for one in settings]
    assert set(map(str, values)) == {SAMPLES[name][0]}


@pytest.mark.parametrize("command", OPTIONS)
def test_a_list_adds_up_and_any_other_flag_takes_one_value(command):
    def parsed(*flags):
        return _options([*line(command), *(word for one in flags for word in shlex.split(one))])

    for name, (kind, option) in OPTIONS[command].items():
        if flag(name) in line(command):
            continue
        if {*get_args(Labels)} <= {*get_args(kind)} or {*get_args(Names)} <= {*get_args(kind)}:
            assert option.adds_up, name
        if not option.repeatable:
            assert parsed(typed(name), typed(name)) == parsed(typed(name))
        if option.adds_up:
            assert items(parsed(typed(name, "8"), typed(name, "3"))[name]) == ("8", "3")
        elif option.metavar:
            with pytest.raises(InputError, match=f"{flag(name)} is given twice, as 8.* and as 3"):
                parsed(typed(name, "8"), typed(name, "3"))


@pytest.mark.parametrize("name", [name for name, (value, _) in SAMPLES.items() if "," in value])
def test_a_list_in_parts_gives_the_result_of_the_whole(name):
    command = next(one for one in ("solve", *OPTIONS) if name in OPTIONS[one])
    value, context = SAMPLES[name]
    parts = [word for part in value.split(",") for word in (flag(name), part)]
    status, whole, _ = run(*(words := line(command, context, typed(name))))
    assert status != 2
    at = words.index(flag(name))
    assert figures(run(*words[:at], *parts, *words[at + 2 :])[1]) == figures(whole)


def test_the_required_flags_repeat_by_the_same_rules():
    assert run("restore", "feeder", "--fault", "1", "--fault", "3")[1]["fault"] == ["1", "3"]
    assert run("study", "study.toml", "--out", "out", "--out", "out2")[0] == 2


@pytest.mark.slow
def test_a_study_takes_every_option_as_solve_does(tmp_path):
    lines = {
        name: line("solve", SAMPLES[name][1], typed(name))
        for name in SolveOptions.__optional_keys__
    }
    listed = [{"name": name, **_options(words)} for name, words in lines.items()]
    scenarios = [{key: own[key] for key in own if key != "command"} for own in listed]
    study = tiepoint.study({"scenario": scenarios}, tmp_path)
    rows = study.results.set_index("scenario")
    for name, words in lines.items():
        status, solved, _ = run(*words)
        if status == 2:
            assert rows.loc[name, "message"] == solved["error"]["message"]
            continue
        assert rows.loc[name, "status"] == solved["status"], name
        assert figures(study.solution(name).to_dict())["value"] == pytest.approx(solved["value"]), (
            name
        )
        for note in solved["notes"] or ():
            assert any(told.endswith(note) for told in study.notes), name


@pytest.mark.slow
def test_formulate_takes_every_option_as_solve_does():
    refused = set()
    for name in SolveOptions.__optional_keys__ - SolverOptions.__optional_keys__:
        words = line("solve", SAMPLES[name][1], typed(name))
        status, solved, _ = run(*words)
        options = {key: value for key, value in _options(words).items() if key != "command"}
        try:
            result = tiepoint.formulate(**options, time_limit=0).solve()
        except InputError:
            refused |= {name} if status != 2 else set()
            continue
        assert result.certificate.input_sha256 == solved["certificate"]["input_sha256"], name
        assert list(result.notes) == (solved["notes"] or []), name
    assert not refused
