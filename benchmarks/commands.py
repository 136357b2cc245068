"""Times of whole commands: start-up, compilation, a short time limit, profiles and a study."""

import json
import math
import os
import statistics
import tempfile
from pathlib import Path

from benchmarks.measure import timed_command

_STUDY = """
case = "zhang118"

[grid]
load_scale = [0.6, 0.65, 0.7, 0.75, 0.8, 0.85, 0.9, 0.95, 1.0, 1.05]
source_voltage = [1.0, 1.01, 1.02, 1.03]
"""
_DG = ("--dg-units", "3", "--dg-max-kw", "2000", "--vmax", "1.05")


def measure_commands(largest_case: str) -> list[tuple[str, str]]:
    """A description and a figure for each row."""
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        cold = {**os.environ, "NUMBA_CACHE_DIR": str(folder / "cache")}
        return [
            ("`tiepoint --help`", _median_s("--help")),
            ("`solve baran33`, first run, compiling", _once_s("solve", "baran33", env=cold)),
            ("`solve baran33`, later runs", _median_s("solve", "baran33")),
            ("the same with 3 DG units, first run", _once_s("solve", "baran33", *_DG, env=cold)),
            ("the same with 3 DG units, later runs", _median_s("solve", "baran33", *_DG)),
            ("`solve baran33` over 24 periods", _solved("baran33", "--profiles", _day(folder))),
            (
                f"`solve {Path(largest_case).name} --time-limit 20`",
                _solved(largest_case, "--time-limit", "20"),
            ),
            ("`study` of 40 scenarios on zhang118", _study(folder)),
        ]


def _once_s(*words: str, env: dict) -> str:
    return f"{timed_command(*words, env=env)[0]:.0f} s"


def _median_s(*words: str) -> str:
    return f"{statistics.median(timed_command(*words)[0] for _ in range(5)):.2f} s"


def _solved(*words: str) -> str:
    seconds, printed = timed_command("solve", *words, "--json")
    result = json.loads(printed)
    return f"{seconds:.1f} s, {result['status']}, gap {result['gap']:.2%}"


def _day(folder: Path) -> str:
    loads = (0.65 - 0.35 * math.cos(2 * math.pi * (hour - 4) / 24) for hour in range(24))
    path = folder / "day.csv"
    path.write_text("hours,load\n" + "".join(f"365,{load:.4f}\n" for load in loads))
    return str(path)


def _study(folder: Path) -> str:
    file, seconds, tables = folder / "study.toml", [], set()
    file.write_text(_STUDY)
    for workers in ("1", "2"):
        out = folder / f"study{workers}"
        seconds.append(
            timed_command("study", str(file), "--out", str(out), "--workers", workers)[0]
        )
        tables.add((out / "results.csv").read_text())
    if len(tables) != 1:
        raise SystemExit("One worker and two gave different tables.")
    one, two = seconds
    return f"{one:.1f} s on one core, {two:.1f} s on two: {one / two:.2f} times faster"
