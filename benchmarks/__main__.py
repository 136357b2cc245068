"""Measure Tiepoint beside SCIP, CPLEX, pandapower and power-grid-model, on an idle machine."""

import argparse
import hashlib
import json
import math
import os
import platform
from functools import partial
from importlib.metadata import version
from importlib.util import find_spec
from pathlib import Path

from benchmarks import page, year
from benchmarks.commands import measure_commands
from benchmarks.hosting import measure_hosting
from benchmarks.journal import Journal
from benchmarks.load_flow import measure_load_flows
from benchmarks.measure import measure, timed_command
from benchmarks.outages import measure_outages
from benchmarks.problems import Task, dg_tasks, reach_tasks, switching_tasks
from benchmarks.scale import measure_scale

_SECTIONS = ("switching", "dg", "reach", "outages", "hosting", "scale", "flow", "year", "commands")
_PACKAGES = ("tiepoint", "highspy", "pyomo", "numba", "pyscipopt", "pandapower", "power-grid-model")
_CPLEX = ("cplex",) if find_spec("cplex") else ()  # it has no build for some platforms
_PEERS = ("cones", "textbook", "cplex")
_MOST_BUSES_FOR_PEERS = 2000


def main() -> None:
    given = _parser().parse_args()
    given.out.mkdir(parents=True, exist_ok=True)
    results = {"machine": _machine()}
    journal = Journal(given.out / "journal.json", results["machine"], given.afresh)

    def run(contender: str, task: Task, limit_s: float) -> dict:
        options = {**task.options, "time_limit": limit_s}
        if contender != "tiepoint":
            options.pop("solver", None)
        what, ours = [contender, task.case, options], contender in ("tiepoint", "cones")
        return journal.recall(what, partial(measure, *what), ours)

    def contest(task: Task, limit_s: float, peers: tuple[str, ...]) -> dict:
        ours = run("tiepoint", task, min(limit_s, task.options.get("time_limit", math.inf)))
        row = {"name": task.name, "best_known": task.best_known, "tiepoint": ours}
        for peer in peers if ours["buses"] <= _MOST_BUSES_FOR_PEERS else ():
            row[peer] = run(peer, task, max(given.peer_limit, math.ceil(ours["seconds"])))
        return row

    def contests(tasks: list[Task], limit_s: float, *peers: str) -> list[dict]:
        chosen = (task for task in tasks if given.match in task.name)
        wanted = tuple(peer for peer in (*peers, "textbook", *_CPLEX) if peer in given.peers)
        return [contest(task, limit_s, wanted) for task in chosen]

    feeders = switching_tasks(given.feeders)
    largest = feeders[-1].case
    year_edition = hashlib.sha256(Path(year.__file__).read_bytes()).hexdigest()[:16]
    sections = {
        "switching": lambda: contests(feeders, given.limit, "cones"),
        "dg": lambda: contests(dg_tasks(), given.limit, "cones"),
        "reach": lambda: contests(reach_tasks(), given.limit),
        "outages": lambda: journal.recall(["outages"], measure_outages),
        "hosting": lambda: journal.recall(["hosting"], measure_hosting),
        "scale": lambda: journal.recall(["scale"], measure_scale),
        "flow": lambda: journal.recall(["flow"], measure_load_flows),
        "year": lambda: {
            **journal.recall(["year", year_edition], year.measure_year),
            "solves": [
                journal.recall([grid, year_edition], partial(year.measure_solve, grid))
                for grid in year.SOLVED_GRIDS
            ],
        },
        "commands": lambda: journal.recall([largest], partial(measure_commands, largest)),
    }
    for name in given.only:
        results[name] = sections[name]()
        (given.out / "results.json").write_text(json.dumps(results, indent=1))
        (given.out / "tables.md").write_text(page.tables(results), encoding="utf-8")
    if results.get("switching"):
        page.plot(results["switching"], given.out / "time_against_size.png")
    print(page.tables(results))


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    add = parser.add_argument
    add("--out", type=Path, default=Path("build/benchmarks"), help="a folder")
    add("--feeders", type=Path, help="a folder of further native cases")
    add("--only", nargs="+", choices=_SECTIONS, default=_SECTIONS)
    add("--match", default="", metavar="TEXT", help="only problems with this in their name")
    add("--limit", type=float, default=300, help="seconds for Tiepoint")
    add("--peers", nargs="*", choices=_PEERS, default=_PEERS, help="those to run")
    add("--peer-limit", "--scip-limit", type=float, default=45, help="least seconds for a peer")
    add("--afresh", action="store_true", help="forget what was measured into this folder")
    return parser


def _machine() -> str:
    cpu_info = Path("/proc/cpuinfo")
    lines = cpu_info.read_text().splitlines() if cpu_info.exists() else []
    names = [line.split(":")[1].strip() for line in lines if line.startswith("model name")]
    memory_gb = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE") / 2**30
    versions = ", ".join(f"{name} {version(name)}" for name in (*_PACKAGES, *_CPLEX))
    return (
        f"{names[0] if names else platform.processor()}, {os.cpu_count()} cores, "
        f"{memory_gb:.0f} GB, {platform.system()}. Python {platform.python_version()}, {versions}."
    )


if __name__ == "__main__":
    try:
        print(timed_command("precompile")[1], end="")  # start-up has a section of its own
        main()
    except KeyboardInterrupt:
        raise SystemExit("Interrupted. The same command, without --afresh, goes on.") from None
