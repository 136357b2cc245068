"""The problems of the benchmark: a name, a case, and the keywords of `tiepoint.solve`."""

import csv
from pathlib import Path
from typing import Any, NamedTuple

import tiepoint

_BUNDLED = ("baran33", "baran69", "das70", "zhang118", "mantovani136", "malmer533")
PANDAPOWER_GRIDS = ("mv_oberrhein", "lv_schutterwald")
_FEW_PLANS = ("baran33", "baran69")  # which HiGHS gets by default
_REACH = Path(__file__).parent / "reach"


class Task(NamedTuple):
    """One call of `tiepoint.solve(read(case), **options)`."""

    name: str
    case: str
    options: dict[str, Any]
    best_known: float | None = None


def read(case: str) -> tiepoint.Network:
    """As `tiepoint.read_case`, and also two of pandapower's grids, and SimBench's by code."""
    if case in PANDAPOWER_GRIDS:
        from pandapower import networks

        return tiepoint.read_case(getattr(networks, case)())
    if case.startswith("1-MV-"):
        from simbench import get_simbench_net

        return tiepoint.read_case(get_simbench_net(case))
    return tiepoint.read_case(case)


def switching_tasks(feeders: Path | None) -> list[Task]:
    """The least loss of each feeder, the smallest first."""
    further = sorted(feeders.glob("*/buses.csv")) if feeders else []
    cases = [*_BUNDLED, *(str(file.parent) for file in further)]
    cases.sort(key=lambda case: len(read(case).buses))
    tasks = []
    for case in cases:
        tasks.append(Task(Path(case).name, case, {}))
        if case in _FEW_PLANS:
            tasks.append(Task(f"{case} `--solver lagrangian`", case, {"solver": "lagrangian"}))
    return tasks


def dg_tasks() -> list[Task]:
    """The problems of the papers on DG, two with several kinds of unit, and a larger one."""
    free = {"vmin": 0.90, "vmax": 1.05, "dg_max_kw": 2000}
    kept = {**free, "keep_switches": True}
    mixed = [{"kind": "generator", "count": 3}, {"kind": "capacitor", "count": 3}]
    plants = [
        {"kind": name, "count": n, "profile": name} for name, n in (("solar", 2), ("wind", 1))
    ]
    day = {"units": plants, "profiles": str(_REACH / "profiles" / "solar_and_wind.csv")}
    rows = (
        ("baran33", "1 unit up to 4000 kW, kept", {**kept, "dg_units": 1, "dg_max_kw": 4000}),
        ("baran33", "3 at 18, 17, 32, kept", {**kept, "dg_units": 3, "dg_buses": "18,17,32"}),
        ("baran33", "3 units, kept", {**kept, "dg_units": 3}),
        ("baran33", "3 units, switching", {**free, "dg_units": 3}),
        ("baran69", "1 at 61, kept", {**kept, "dg_units": 1, "dg_buses": "61"}),
        ("baran69", "3 units, kept", {**kept, "dg_units": 3}),
        ("baran69", "3 units, switching", {**free, "dg_units": 3}),
        (
            "baran33",
            "3 generators and 3 capacitors, mixed, kept",
            {"keep_switches": True, "units": mixed},
        ),
        ("baran69", "2 solar and 1 wind over 24 h, mixed, kept", {"keep_switches": True, **day}),
        ("zhang118", "5 units, switching", {**free, "dg_units": 5, "time_limit": 120}),
    )
    return [Task(f"{case}, {name}", case, options) for case, name, options in rows]


def reach_tasks() -> list[Task]:
    """Hard problems: generation, DG on real grids, other loads and other objectives."""
    with (_REACH / "problems.csv").open(encoding="utf-8") as file:
        return [_reach_task(row) for row in csv.DictReader(file)]


def _reach_task(row: dict[str, str]) -> Task:
    """The options are flags of `tiepoint solve`. Paths are relative to the table."""
    options: dict[str, Any] = {"gap": float(row["gap_asked"])}
    for flag, *value in map(str.split, row["options"].split("--")[1:]):
        options[flag.replace("-", "_")] = _located(value[0]) if value else True
    name = Path(row["case"]).name + (f" `{row['options']}`" if row["options"] else "")
    return Task(name, _located(row["case"]), options, float(row["best_known"]))


def _located(word: str) -> str:
    return str(_REACH / word) if "/" in word else word
