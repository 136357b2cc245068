"""Measure Tiepoint beside SCIP, pandapower and power-grid-model. Run it on an idle machine."""

import argparse
import json
import os
import platform
from importlib.metadata import version
from pathlib import Path

import tiepoint
from benchmarks import page
from benchmarks.commands import measure_commands
from benchmarks.dg_problems import DG_PROBLEMS
from benchmarks.load_flow import measure_load_flows
from benchmarks.measure import measure

_BUNDLED = ("baran33", "baran69", "das70", "zhang118", "mantovani136", "malmer533")
_SECTIONS = ("switching", "dg", "flow", "commands")
_PACKAGES = ("tiepoint", "highspy", "pyomo", "numba", "pyscipopt", "pandapower", "power-grid-model")
_MOST_BUSES_FOR_SCIP = 2000


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("--out", type=Path, default=Path("build/benchmarks"), help="a folder")
    parser.add_argument("--feeders", type=Path, help="a folder of further native cases")
    parser.add_argument("--only", nargs="+", choices=_SECTIONS, default=_SECTIONS)
    parser.add_argument("--limit", type=float, default=300, help="seconds for Tiepoint")
    parser.add_argument("--scip-limit", type=float, default=45, help="seconds for SCIP")
    given = parser.parse_args()
    further = sorted(given.feeders.glob("*/buses.csv")) if given.feeders else []
    cases = [*_BUNDLED, *(str(file.parent) for file in further)]
    cases.sort(key=lambda case: len(tiepoint.read_case(case).buses))

    def contest(name: str, case: str, options: dict) -> dict:
        row = {"name": name, "tiepoint": measure("tiepoint", case, options, given.limit)}
        if row["tiepoint"]["buses"] <= _MOST_BUSES_FOR_SCIP:
            for contender in ("textbook", "cones"):
                row[contender] = measure(contender, case, options, given.scip_limit)
        return row

    sections = {
        "switching": lambda: [contest(Path(case).name, case, {}) for case in cases],
        "dg": lambda: [contest(f"{p.case}, {p.name}", p.case, p.options) for p in DG_PROBLEMS],
        "flow": measure_load_flows,
        "commands": lambda: measure_commands(cases[-1]),
    }
    results = {"machine": _machine()}
    given.out.mkdir(parents=True, exist_ok=True)
    for name in given.only:
        results[name] = sections[name]()
        (given.out / "results.json").write_text(json.dumps(results, indent=1))
        (given.out / "tables.md").write_text(page.tables(results), encoding="utf-8")
    if "switching" in results:
        page.plot(results["switching"], given.out / "time_against_size.png")
    print(page.tables(results))


def _machine() -> str:
    cpu_info = Path("/proc/cpuinfo")
    lines = cpu_info.read_text().splitlines() if cpu_info.exists() else []
    names = [line.split(":")[1].strip() for line in lines if line.startswith("model name")]
    memory_gb = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE") / 2**30
    versions = ", ".join(f"{name} {version(name)}" for name in _PACKAGES)
    return (
        f"{names[0] if names else platform.processor()}, {os.cpu_count()} cores, "
        f"{memory_gb:.0f} GB, {platform.system()}. Python {platform.python_version()}, {versions}."
    )


if __name__ == "__main__":
    main()
