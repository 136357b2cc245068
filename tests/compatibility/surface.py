"""The public surface of whichever Tiepoint is imported, as lists of words.

Each release has a folder here, with its surface and with files that it wrote. To record one, put
the inputs in its folder, add it to RELEASES, and run this from the repository's root:

    PYTHONPATH=CHECKOUT_OF_THE_RELEASE python tests/compatibility/surface.py RELEASE
"""

import builtins
import contextlib
import dataclasses
import gzip
import inspect
import io
import json
import re
import shutil
import sys
import tempfile
import typing
from pathlib import Path

import pandas as pd

import tiepoint
from tiepoint import Branch, Bus, Network, plots
from tiepoint.cli.main import _parser, main

HERE = Path(__file__).resolve().parent
PROTOCOLS = {"__call__", "__iter__", "__len__", "__getitem__", "_repr_html_"}

QUICK = "--formulation exhaustive"
DG = "--dg-buses c --dg-sizes-kw 300"
# Between them, these lines fill every list and table that a command can print.
FIRST_LINES = [
    "cases",
    "flow feeder --dg c:100 --vmin 0.999",
    "flow feeder --open L2,L4",
    "flow feeder --open L9",
    "flow feeder --load-scale 99",
    f"solve feeder {QUICK} {DG} --profiles year.csv --price 80",
    f"solve feeder {QUICK} --vmin 0.9999",
    f"check feeder {QUICK} {DG} --open L3 --dg c:300 --claimed-loss 1.0 --vmin 0.999",
    f"check feeder {QUICK} --open L3 --claimed-loss 1.0",
    f"check feeder {QUICK} --open L2,L4",
    f"compare feeder {QUICK} --methods branch-exchange --runs 1",
    f"audit claims.csv {QUICK}",
    "loadability feeder --dg c:100",
    f"tradeoff feeder {QUICK}",
    f"tradeoff feeder {QUICK} --against deviation",
    "convert feeder copy",
    "study study.toml --out study",
    "verify result.json feeder",
]
UNITS = "--units units.csv --profiles sun.csv"
LATER_LINES = [
    "flow feeder --open L2 --tables",
    "flow feeder --meshed",
    f"flow feeder {UNITS} --dg c:300:0:solar --price 80",
    f"solve feeder {QUICK} {UNITS} --objective cost --price 80",
    f"solve feeder {QUICK} --profiles year.csv --group-by season",
    "restore full --fault L1",
    "restore feeder --fault L1 --vmin 0.99 --profiles year.csv",
    "contingency feeder --vmin 0.99",
    "hosting feeder --tables",
    "hosting feeder --dg-buses c --switching --profiles year.csv",
    "precompile",
]

# The feeder of the stored exports. Every field of Bus and Branch is set somewhere.
SHARES = {"p_impedance_share": 0.2, "p_current_share": 0.3}
SHARES |= {"q_impedance_share": 0.4, "q_current_share": 0.1}
FULL = Network(
    [
        Bus("Grid", 33, source=True, source_pu=1.02, source_deg=5, capacity_kva=9000, x=0, y=0),
        Bus("007", 11, 300, 100, vmin_pu=0.95, vmax_pu=1.05, load_class="homes", x=1, y=0),
        Bus("7", 11, 500, 200, gen_kw=120, gen_kvar=20, x=2, y=1, **SHARES),
        Bus("Mühle", 11, 800, 300, shunt_kw=2, shunt_kvar=-150, x=2, y=-1),
    ],
    [
        Branch("T", "Grid", "007", 0.1, 0.9, switchable=False, ratio=0.98, shift_deg=30, g_us=20),
        Branch("L 1", "007", "7", 0.6, 0.4, imax_a=200, b_us=40),
        Branch("L 2", "7", "Mühle", 1.5, 0.9, g_from_us=3, b_from_us=10),
        Branch("tie", "007", "Mühle", 0.7, 0.5, False, b_us=60, open_at="to"),
    ],
)
# What 307f590 added to them.
NAMED = {
    "007": {"name": "Marktplatz", "priority": 5.0},
    "Mühle": {"vmin_emergency_pu": 0.85, "vmax_emergency_pu": 1.12},
    "L 1": {"id": "L1", "name": "Cable 1", "imax_emergency_a": 240.0, "remote": "from"}
    | {"from_switch": "S1", "to_switch": "S2"},
    "tie": {"to_switch": "S3", "remote": "both"},
}
EXPORTS = ["full", "full.m", "full.mat", "full.xlsx", "full.csv", "full.json"]
FIRST_SOLVES = {
    "with_dg": ("full", {"dg_units": 1, "dg_max_kw": 400, "dg_pf": "0.8:1", "max_switching": 2}),
    "with_profiles": ("full", {"profiles": "year.csv", "price": 80, "load_model": "composite"}),
    "infeasible": (
        "full",
        {"vmin": 1.019, "out_of_service": "tie", "objective": "voltage-deviation"},
    ),
}
HOURS = pd.date_range("2025-02-01", periods=1008, freq="h")  # above 1,000, a profile is packed
LONG = pd.DataFrame({"time": HOURS, "load": 0.4 + HOURS.hour / 40, "load_kw_bus_a": 250.0})
YEAR = {"formulation": "exhaustive", "profiles": "year.csv"}
KINDS = {"units": "units.csv", "profiles": "sun.csv"}
LATER_SOLVES = {
    "result": ("feeder", YEAR | {"dg_buses": "c", "dg_sizes_kw": "300"}),
    "with_kinds": ("feeder", YEAR | KINDS | {"objective": "cost", "price": 80}),
    "with_groups": ("feeder", YEAR | {"group_by": "season"}),
    "long_profile": ("feeder", YEAR | {"profiles": LONG}),
    "exponential": ("full.json", {"formulation": "exhaustive", "load_model": "residential"}),
    "hosting": ("feeder", {"objective": "hosting-capacity", "dg_buses": "c", "dg_max_kw": 9e4}),
}


@dataclasses.dataclass(frozen=True)
class Release:
    """`solves` has the case and the options of each stored result."""

    name: str
    lines: list
    solves: dict
    exports: list
    changes: dict  # to the elements of FULL

    @property
    def network(self):
        buses, branches = (
            [dataclasses.replace(row, **self.changes.get(row.id, {})) for row in rows]
            for rows in (FULL.buses, FULL.branches)
        )
        return Network(buses, branches)

    @property
    def recorded(self):
        return json.loads((HERE / self.name / "surface.json").read_bytes())

    def unpack(self, folder):
        """Copy its files, of which the large ones are kept compressed."""
        shutil.copytree(HERE / self.name, folder, dirs_exist_ok=True)
        for packed in Path(folder).glob("*.gz"):
            packed.with_suffix("").write_bytes(gzip.decompress(packed.read_bytes()))

    def __str__(self):
        return self.name


RELEASES = {
    release.name: release
    for release in (
        Release("615b6b9", FIRST_LINES, FIRST_SOLVES, EXPORTS, {}),
        Release(
            "307f590",
            FIRST_LINES + LATER_LINES,
            FIRST_SOLVES | LATER_SOLVES,
            [*EXPORTS, "cut_off.m"],
            NAMED,
        ),
    )
}


def parameters(function):
    """Its `keywords`, its `positional` parameters in order, and those that are `required`."""
    found = {"keywords": [], "positional": [], "required": []}
    for name, one in inspect.signature(function).parameters.items():
        if one.kind is one.VAR_KEYWORD and "Unpack" in str(one.annotation):
            (group,) = typing.get_args(typing.get_type_hints(function)[name])
            found["keywords"] += sorted(group.__optional_keys__)
        elif name != "self" and one.kind not in (one.VAR_KEYWORD, one.VAR_POSITIONAL):
            found["keywords"] += [name] * (one.kind is not one.POSITIONAL_ONLY)
            found["positional"] += [name] * (one.kind is not one.KEYWORD_ONLY)
            found["required"] += [name] * (one.default is one.empty)
    return found


def members(kind):
    """What the project's own classes give an instance, and which of it is called."""
    own = [base for base in kind.__mro__ if base.__module__.startswith("tiepoint")]
    names = {name for base in own for name in (*vars(base), *inspect.get_annotations(base))}
    if dataclasses.is_dataclass(kind):
        names |= {field.name for field in dataclasses.fields(kind)}
    for base in own:
        names |= set(re.findall(r"self\.(\w+)(?=[^=\n(]* = )", inspect.getsource(base)))
    names = sorted(name for name in names if name[0] != "_" or name in PROTOCOLS)
    return {name: callable(getattr(kind, name, None)) for name in names}


def python_surface():
    public = {name: getattr(tiepoint, name) for name in tiepoint.__all__}
    public |= {f"plots.{name}": getattr(plots, name) for name in plots.__all__}
    surface = {}
    for name, value in public.items():
        if not inspect.isclass(value):
            surface[name] = parameters(value)
            continue
        found = members(value)
        surface[name] = parameters(value) if inspect.isfunction(value.__init__) else {}
        surface[name]["members"] = [f"{one}()" if called else one for one, called in found.items()]
        bases = [base.__name__ for base in value.__mro__[1:-1]]
        surface[name]["bases"] = [one for one in bases if one in public or hasattr(builtins, one)]
        for method in [one for one in found if found[one] and one not in PROTOCOLS]:
            surface[f"{name}.{method}"] = parameters(getattr(value, method))
    return surface


def flag_surface(lines):
    """Each flag as `--name:keyword:how it parses`."""
    surface = {}
    for command in dict.fromkeys(line.split()[0] for line in lines):
        actions = _parser([command])[0]._subparsers._group_actions[0].choices[command]._actions
        flags = [
            f"{flag}:{action.dest}:{parsing(action)}"
            for action in actions
            for flag in action.option_strings
        ]
        surface[f"tiepoint {command}"] = {
            "flags": flags,
            "positional": [action.dest for action in actions if not action.option_strings],
            "required": [action.dest for action in actions if action.required],
        }
    return surface


def parsing(action):
    if action.nargs == 0:
        return "switch"
    repeatable = "Append" in type(action).__name__
    return (action.type or str).__name__ + "..." * repeatable


def key_paths(data, path=""):
    """`a.b` for a key of an object, and `a[].b` for a column of a table."""
    if isinstance(data, list):
        return {found for row in data for found in key_paths(row, f"{path}[]")}
    if not isinstance(data, dict):
        return set()
    paths = {f"{path}.{key}".lstrip("."): value for key, value in data.items()}
    return set(paths).union(*(key_paths(value, inner) for inner, value in paths.items()))


def json_surface(line):
    """The exit status, and the keys of each object by its path. Run among a release's files."""
    with contextlib.redirect_stdout(io.StringIO()) as printed:
        if line == "precompile":  # which takes minutes
            result = tiepoint.PrecompileResult(folder="", seconds=0.0, interrupted=False)
            print(json.dumps(result.to_dict()))
        status = 0 if line == "precompile" else main([*line.split(), "--json"])
    objects = {"exit status": [str(status)]}
    for path in sorted(key_paths(json.loads(printed.getvalue()))):
        parent, _, key = path.rpartition(".")
        objects.setdefault(f".{parent}", []).append(key)
    return objects


def case_hashes(release):
    """Of each stored export. Stored results name their case by them."""
    return {name: tiepoint.read_case(name).sha256 for name in release.exports}


def outage_hashes(release):
    """These also cover the names, switches, priorities and emergency limits."""
    return {name: tiepoint.read_case(name).outage_sha256 for name in release.exports}


def write_files(release):
    """Into the working folder, which has the inputs."""
    for name in release.exports:
        tiepoint.convert(release.network, name, open="L 2,tie" if "cut_off" in name else None)
    for name, (case, options) in release.solves.items():
        with tempfile.TemporaryDirectory() as folder:
            tiepoint.solve(case, out=folder, **options)
            shutil.copy(Path(folder, "result.json"), f"{name}.json")
    tiepoint.solve("feeder", out="out", **LATER_SOLVES["with_groups"][1])
    tiepoint.study("study.toml", "study", workers=1)
    tiepoint.contingency("feeder", vmin=0.99, out="contingency", workers=1)
    for file in Path().glob("*.json"):
        Path(f"{file}.gz").write_bytes(gzip.compress(file.read_bytes(), mtime=0))
        file.unlink()


def record(release):
    with contextlib.chdir(HERE / release.name):
        if not Path("full").exists():
            write_files(release)
    surface = python_surface() | flag_surface(release.lines)
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        release.unpack(folder)
        hashes = {"case hashes": case_hashes(release), "outage hashes": outage_hashes(release)}
        surface |= {f"{line} --json": json_surface(line) for line in release.lines}
    surface = {name: as_text(lists) for name, lists in surface.items()} | hashes
    rows = [f"{json.dumps(name)}: {json.dumps(one)}" for name, one in surface.items()]
    (HERE / release.name / "surface.json").write_text("{\n" + ",\n".join(rows) + "\n}\n")


def as_text(lists):
    return {name: " ".join(words) for name, words in lists.items()}


if __name__ == "__main__":
    record(RELEASES[sys.argv[1]])
