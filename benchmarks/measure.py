"""One measurement in a process of its own, so that its peak memory is its own."""

import json
import resource
import statistics
import subprocess
import sys
import time
from pathlib import Path

import tiepoint
from benchmarks.problems import read
from tiepoint.api.inputs import read_problem

GAP = 1e-4
_REPEAT_BELOW_S = 10


def measure(contender: str, case: str, options: dict) -> dict:
    """`contender` is tiepoint, cones (its model in SCIP), textbook (in SCIP) or cplex (the same).

    A peer that gives no figure has the reason under "skipped".
    """
    command = [sys.executable, "-m", __name__, json.dumps([contender, case, options])]
    ended = subprocess.run(
        command, check=contender == "tiepoint", stdout=subprocess.PIPE, text=True
    )
    result = (
        {"skipped": "failed"} if ended.returncode else json.loads(ended.stdout.splitlines()[-1])
    )
    print(f"{case} {options} {contender}: {result}", file=sys.stderr, flush=True)
    return result


def _tiepoint(network: tiepoint.Network, options: dict) -> dict:
    # Loading the compiled code is start-up, which is reported on its own.
    tiepoint.solve("baran33", objective=options.get("objective"))
    tiepoint.solve("baran33", solver="lagrangian")
    if any(name.startswith("dg_") for name in options):
        tiepoint.solve("baran33", dg_units=2, dg_max_kw=2000)
    runs = [tiepoint.solve(network, **options)]
    while len(runs) < 3 and runs[0].seconds < _REPEAT_BELOW_S:
        runs.append(tiepoint.solve(network, **options))
    result, value = runs[0], runs[0].value or 0
    in_hand = result.history[abs(result.history["value"] - value) <= 1e-6 * abs(value)]
    return {
        "proved": result.status == "optimal",
        "value": result.value,
        "bound": result.bound,
        "seconds": statistics.median(run.seconds for run in runs),
        "plan_seconds": in_hand["seconds"].min() if len(in_hand) else None,
        "method": result.certificate.formulation,
        "gap_asked": options["gap"],
        "buses": len(network.buses),
    }


def _run(contender: str, case: str, options: dict) -> dict:
    network, options = read(case), {"gap": GAP, **options}
    if contender in ("textbook", "cplex"):
        from benchmarks.textbook import in_cplex, in_scip, solve_textbook

        solver = in_cplex if contender == "cplex" else in_scip
        problem = read_problem(network, options)
        return solve_textbook(problem, solver, options["gap"], options["time_limit"])
    return _tiepoint(network, {**options, "solver": "scip"} if contender == "cones" else options)


def timed_command(*words: str, env: dict | None = None) -> tuple[float, str]:
    """Wall-clock seconds and output of the whole `tiepoint` command."""
    started = time.perf_counter()
    command = [sys.executable, "-m", "tiepoint", *words]
    printed = subprocess.run(command, check=True, capture_output=True, text=True, env=env).stdout
    return time.perf_counter() - started, printed


def _peak_mb() -> float:
    status = Path("/proc/self/status")
    if status.exists():  # on Linux, ru_maxrss starts from the parent's peak
        return int(status.read_text().split("VmHWM:")[1].split()[0]) / 2**10
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20


if __name__ == "__main__":
    print(json.dumps({**_run(*json.loads(sys.argv[1])), "peak_mb": _peak_mb()}))
