"""The speed-up of a 40-scenario study on two workers over one. Run it on an idle machine.

Each time is the whole command's, start-up included, into an empty folder.
"""

import argparse
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

STUDY = """
case = "{case}"

[grid]
load_scale = [0.6, 0.65, 0.7, 0.75, 0.8, 0.85, 0.9, 0.95, 1.0, 1.05]
source_voltage = [1.0, 1.01, 1.02, 1.03]
"""


def timed_study(file: Path, workers: int) -> tuple[float, str]:
    """The wall-clock seconds, and the table."""
    with tempfile.TemporaryDirectory() as out:
        command = ["tiepoint", "study", str(file), "--out", out, "--workers", str(workers)]
        started = time.perf_counter()
        subprocess.run([sys.executable, "-m", *command], check=True, capture_output=True)
        return time.perf_counter() - started, Path(out, "results.csv").read_text()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--case", default="baran33", help="a bundled name")
    parser.add_argument("--repeats", type=int, default=3)
    options = parser.parse_args()
    warm_up = [sys.executable, "-m", "tiepoint", "solve", options.case]  # fills numba's cache
    subprocess.run(warm_up, check=True, capture_output=True)

    seconds: dict[int, list[float]] = {1: [], 2: []}
    tables = set()
    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder, "speedup.toml")
        file.write_text(STUDY.format(case=options.case))
        for _ in range(options.repeats):
            for workers, times in seconds.items():
                elapsed, table = timed_study(file, workers)
                times.append(elapsed)
                tables.add(table)
    if len(tables) != 1:
        sys.exit("The runs gave different tables.")
    medians = {workers: statistics.median(times) for workers, times in seconds.items()}
    print(f"{options.case}, 40 scenarios, {tables.pop().count(',optimal,')} proved optimal")
    for workers, times in seconds.items():
        spread = f"{min(times):.1f} to {max(times):.1f}"
        print(f"{workers} worker(s): median {medians[workers]:.1f} s ({spread})")
    print(f"speed-up: {medians[1] / medians[2]:.2f}")


if __name__ == "__main__":
    main()
