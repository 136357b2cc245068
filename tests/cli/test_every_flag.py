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

from tiepoint.api.keywords import sections
from tiepoint.cli.commands import COMMANDS
from tiepoint.cli.main import _options, main
from tiepoint.model.errors import InputError
from tiepoint.model.options import Labels, Names, SolveOptions, flag
from tiepoint.model.values import items

FILES = {
    "feeder/buses.csv": """bus,kv,p_kw,q_kvar,source
S,11,0,0,1
a,11,900,400,0
b,11,1200,500,0
c,11,700,300,0
d,11,300,100,0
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
    "units.csv": "kind,count,sizes_kw,buses\nengine,1,400,b\n",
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
    "compare": "feeder --budget 6",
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
    "base_mva": ("10", ""),
    "branch_columns": ("branch,from,to,x_ohm,r_ohm,closed,imax_a", ""),
    "budget": ("2", ""),
    "bus_columns": ("bus,kv,q_kvar,p_kw,source", ""),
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
    "impedance_unit": ("pu", ""),
    "keep_switches": ("", ""),
    "kv": ("20", ""),
    "latex": ("out.tex", ""),
    "load_model": ("impedance", ""),
    "load_scale": ("0.5", ""),
    "locked": ("3,5", ""),
    "max_rise": ("1%", ""),
    "max_switching": ("0", ""),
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
    "price": ("60", "--objective cost"),
    "priorities": ("a:9,b:0.1", ""),
    "profile_columns": ("time=time,dg=load", DAY),
    "profile_peak": ("0.5", DAY),
    "profile_sheets": ("day", DAY),
    "profiles": ("day.csv", ""),
    "remote_only": ("", ""),
    "renumber_branches": ("", ""),
    "report": ("out.html", ""),
    "runs": ("2", ""),
    "save_network": ("out.csv", ""),
    "scheduler": (" ", ""),
    "seed": ("7", ""),
    "sheets": ("buses,branches", ""),
    "since": ("2025-03-01", DAY),
    "solve_again": ("", ""),
    "solver": ("scip", ""),
    "source": ("d", ""),
    "source_voltage": ("1.03", ""),
    "switchable": ("1,2", ""),
    "switching": ("", ""),
    "ties": ("3", ""),
    "time_limit": ("0", ""),
    "tolerance": ("0.9", "--claimed-loss 50"),
    "units": ("units.csv", "--dg b:400"),
    "until": ("2025-03-01T01:00", DAY),
    "vmax": ("1.001", ""),
    "vmin": ("0.99", ""),
    "workers": ("1", ""),
}
# What only echoes the call, or differs from run to run.
NO_RESULT = {"options", "notes", "input_sha256", "seconds", "mean_seconds", "history", "runs"}
OPTIONS = {
    command: {name: (kind, option) for own in sections(row.keywords).values() for name, kind, option in own if option.metavar or bool in (kind, *get_args(kind))}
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
    return command, *start.split(), *(w for n in own if n in known for w in shlex.split(f"--{own[n]}"))


def outcome(command, name, context):
    value = SAMPLES[name][0]
    typed = f"{flag(name)} {shlex.quote(value) if value else ''}"
    _, before, files_before = run(*line(command, context))
    status, after, files = run(*line(command, context, typed))
    if status == 2:
        return "refused" if flag(name) in after["error"]["message"] else after["error"]["message"]
    if any(note.startswith(f"{flag(name)} has no effect") for note in after.get("notes") or ()):
        return "noted" if figures(after) == figures(before) else "noted, and changes"
    if any(flag(name) in note for note in after.get("notes") or ()) and figures(after) == figures(before):
        return "noted"
    return "changes" if (figures(after), files) != (figures(before), files_before) else "nothing"
