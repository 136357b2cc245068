"""One measurement in a process of its own, so that its peak memory is its own."""

import json
import resource
import statistics
import subprocess
import sys
import time
from pathlib import Path

from tiepoint.formulations.statement import parse_problem

GAP = 1e-4
_REPEAT_BELOW_S = 10


def measure(contender: str, case: str, options: dict, limit_s: float) -> dict:
    """`contender` is tiepoint, textbook (in SCIP) or cones (Tiepoint's model in SCIP)."""
    command = [sys.executable, "-m", __name__, json.dumps([contender, case, options, limit_s])]
    printed = subprocess.run(command, check=True, stdout=subprocess.PIPE, text=True).stdout
    result = json.loads(printed.splitlines()[-1])
    print(f"{case} {options} {contender}: {result}", file=sys.stderr, flush=True)
    return result


def _tiepoint(case: str, options: dict, limit_s: float) -> dict:
    import tiepoint

    network = tiepoint.read_case(case)
    # Loading the compiled code is start-up, which is reported on its own.
    tiepoint.solve(
        "baran33", **({"dg_units": 2, "dg_max_kw": 2000} if "dg_units" in options else {})
    )
    runs = [tiepoint.solve(network, gap=GAP, **{"time_limit": limit_s, **options})]
    while len(runs) < 3 and runs[0].seconds < _REPEAT_BELOW_S:
        runs.append(tiepoint.solve(network, gap=GAP, **{"time_limit": limit_s, **options}))
    result = runs[0]
    in_hand = result.history[result.history["value"] <= (result.value or 0) * (1 + 1e-6)]
    return {
        "proved": result.status == "optimal",
        "value": result.value,
        "bound": result.bound,
        "seconds": statistics.median(run.seconds for run in runs),
        "plan_seconds": in_hand["seconds"].min() if len(in_hand) else None,
        "method": result.certificate.formulation,
        "buses": len(network.buses),
    }


def _run(contender: str, case: str, options: dict, limit_s: float) -> dict:
    if contender == "textbook":
        import tiepoint
        from benchmarks.textbook import solve_textbook

        return solve_textbook(parse_problem(tiepoint.read_case(case), options), GAP, limit_s)
    if contender == "cones":
        options = {**options, "solver": "scip", "time_limit": limit_s}
    return _tiepoint(case, options, limit_s)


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
