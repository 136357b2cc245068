"""Jobs on this machine's cores.

Plain child processes, not `multiprocessing`: a user's script needs no `__main__` guard, and a
worker that dies costs only its own job, which a new worker takes again.
"""

from __future__ import annotations

import os
import pickle
import queue
import subprocess
import sys
import threading
from collections.abc import Generator, Sequence
from contextlib import suppress
from pathlib import Path

from tiepoint.studies.scenarios.jobs import Job, JobOutcome, describe_error

_ATTEMPTS = 3
_ONE_THREAD = {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1", "MKL_NUM_THREADS": "1"}


def usable_cores() -> int:
    """The cores that this process may run on."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def run_locally(jobs: Sequence[Job], workers: int) -> Generator[tuple[Job, JobOutcome]]:
    """Each job with its outcome, as they finish. Closing the generator ends the workers."""
    waiting: queue.SimpleQueue[Job] = queue.SimpleQueue()
    finished: queue.SimpleQueue[tuple[Job, JobOutcome]] = queue.SimpleQueue()
    for job in jobs:
        waiting.put(job)

    def drive(worker: _Worker) -> None:
        with suppress(queue.Empty):
            while not worker.dismissed:
                job = waiting.get_nowait()
                finished.put((job, worker.run(job)))
        worker.end_process()

    pool = [_Worker() for _ in range(min(workers, len(jobs)))]
    drivers = [threading.Thread(target=drive, args=(worker,), daemon=True) for worker in pool]
    for driver in drivers:
        driver.start()
    try:
        left = len(jobs)
        while left:
            with suppress(queue.Empty):  # on Windows, Ctrl-C cannot end a wait without a limit
                yield finished.get(timeout=0.5)
                left -= 1
    finally:
        for worker in pool:
            worker.dismiss()
        for driver in drivers:
            driver.join()


class _Worker:
    """One process at a time, started when needed. Only `dismiss` is for another thread."""

    def __init__(self) -> None:
        self.dismissed = False
        self._process: subprocess.Popen[bytes] | None = None
        self._starting = threading.Lock()

    def run(self, job: Job) -> JobOutcome:
        for _ in range(_ATTEMPTS):
            try:
                return self._exchange(job)
            except (OSError, EOFError, pickle.UnpicklingError):
                self.end_process()
            except Exception as error:  # the study must never wait for a thread that has died
                self.end_process()
                return JobOutcome(error=describe_error(error))
        return JobOutcome(error=f"The worker died {_ATTEMPTS} times, perhaps for lack of memory.")

    def dismiss(self) -> None:
        with self._starting:
            self.dismissed = True
            if self._process is not None:
                self._process.kill()

    def end_process(self) -> None:
        with self._starting:
            process, self._process = self._process, None
        if process is not None:
            with suppress(OSError), process:  # leaving closes the pipes and reaps it
                process.kill()

    def _exchange(self, job: Job) -> JobOutcome:
        with self._starting:
            if self.dismissed:
                return JobOutcome(error="The study was stopped.")
            process = self._process = self._process or _start()
        assert process.stdin is not None and process.stdout is not None
        pickle.dump(job, process.stdin)
        process.stdin.flush()
        outcome: JobOutcome = pickle.load(process.stdout)
        return outcome


def _start() -> subprocess.Popen[bytes]:
    """A worker that finds the same packages as this process, and that Ctrl-C does not reach."""
    search_path = [*filter(None, sys.path), str(Path(__file__).parents[3])]
    return subprocess.Popen(
        [sys.executable, "-P", "-m", "tiepoint.studies.scenarios.worker"],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        env={**_ONE_THREAD, **os.environ, "PYTHONPATH": os.pathsep.join(search_path)},
        start_new_session=True,
    )
