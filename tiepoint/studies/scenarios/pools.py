"""Jobs on this machine's cores, or on a Dask cluster.

Local workers are plain child processes, not `multiprocessing`: a user's script needs no `__main__`
guard, and a worker that dies costs only its own job, which a new worker takes again. On a cluster,
cases travel with the jobs, so the workers need no shared disk.
"""

from __future__ import annotations

import os
import pickle
import queue
import subprocess
import sys
import threading
from collections.abc import Callable, Generator, MutableMapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from importlib import import_module
from pathlib import Path
from typing import Any, BinaryIO
from weakref import WeakKeyDictionary

from tiepoint._version import __version__
from tiepoint.model.errors import InputError, TiepointError
from tiepoint.model.network import Network
from tiepoint.studies.scenarios.jobs import Job, JobOutcome, describe_error, run_job

_ATTEMPTS = 3
_ONE_THREAD = {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1", "MKL_NUM_THREADS": "1"}
_NATIVE_LIBRARIES = ("highspy", "numba", "scipy.optimize", "scipy.sparse.csgraph")


def usable_cores() -> int:
    """The cores that this process may run on."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def run_locally(jobs: Sequence[Job], workers: int) -> Generator[tuple[Job, JobOutcome]]:
    """Each job with its outcome, as they finish. Closing the generator ends the workers."""
    processes: dict[int, subprocess.Popen[bytes]] = {}  # by the thread that drives each
    sent: WeakKeyDictionary[subprocess.Popen[bytes], Job] = WeakKeyDictionary()
    starting, stopped = threading.Lock(), threading.Event()
    finished: queue.SimpleQueue[tuple[Job, JobOutcome]] = queue.SimpleQueue()

    def run(job: Job) -> JobOutcome:
        thread = threading.get_ident()
        for _ in range(_ATTEMPTS):
            try:
                with starting:
                    if stopped.is_set():
                        return JobOutcome(error="The study was stopped.")
                    process = processes[thread] = processes.get(thread) or _start()
                return _exchange(process, job, sent)
            except Exception as error:  # the study must never wait for a job that was dropped
                with starting:
                    _end(processes.pop(thread, None))
                if not isinstance(error, OSError | EOFError | pickle.UnpicklingError):
                    return JobOutcome(error=describe_error(error))
        return JobOutcome(error=f"The worker died {_ATTEMPTS} times, perhaps for lack of memory.")

    drivers, left = ThreadPoolExecutor(workers), len(jobs)
    try:
        for job in jobs:
            drivers.submit(lambda job: finished.put((job, run(job))), job)
        while left:
            with suppress(queue.Empty):  # on Windows, Ctrl-C cannot end a wait without a limit
                yield finished.get(timeout=0.5)
                left -= 1
    finally:
        with starting:
            stopped.set()
            for process in processes.values():
                process.kill()
        drivers.shutdown(cancel_futures=True)
        for process in processes.values():
            _end(process)


def _exchange(
    process: subprocess.Popen[bytes], job: Job, sent: MutableMapping[Any, Job]
) -> JobOutcome:
    """The network and the order travel only if they are not those of the worker's last job."""
    assert process.stdin is not None and process.stdout is not None
    last, sent[process] = sent.get(process), job
    is_known = last and last.network is job.network and last.order == job.order
    pickle.dump((None if is_known else (job.network, job.order), job.outage), process.stdin)
    process.stdin.flush()
    outcome: JobOutcome = pickle.load(process.stdout)
    return outcome


def _end(process: subprocess.Popen[bytes] | None) -> None:
    if process is not None:
        with suppress(OSError), process:  # leaving closes the pipes and reaps it
            process.kill()


def _start() -> subprocess.Popen[bytes]:
    """A worker that finds the same packages as this process, and that Ctrl-C does not reach."""
    search_path = [*filter(None, sys.path), str(Path(__file__).parents[3])]
    return subprocess.Popen(
        [sys.executable, "-P", "-m", "tiepoint.studies.scenarios.pools"],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        env={**_ONE_THREAD, **os.environ, "PYTHONPATH": os.pathsep.join(search_path)},
        start_new_session=True,
    )


def run_on_dask(
    jobs: Sequence[Job], address: str, wait_s: float = 10
) -> Generator[tuple[Job, JobOutcome]]:
    """Each job with its outcome, as they finish. Dask repeats the job of a worker that dies."""
    with _connect(address, wait_s) as client:
        from distributed import as_completed

        # A task, not scattered data: the scheduler can then send it again after a death.
        distinct = {_identity(job.network): job.network for job in jobs}
        networks = {
            key: client.submit(bytes, pickle.dumps(network), pure=False)
            for key, network in distinct.items()
        }
        orders = {
            one: client.submit(bytes, one.encode(), pure=False) for one in {j.order for j in jobs}
        }
        task = _remote_task()
        futures = {
            client.submit(
                task, networks[_identity(job.network)], orders[job.order], job.outage, pure=False
            ): job
            for job in jobs
        }
        for future in as_completed(list(futures), loop=client.loop):
            if future.cancelled():
                raise TiepointError(
                    f"The scheduler at {address} was lost. Finished scenarios are saved: "
                    "run the study again to resume."
                )
            try:
                outcome = JobOutcome(*future.result())
            except ImportError as error:
                cure = f"Install Tiepoint {__version__} on every worker, and run this again."
                raise InputError(f"A worker of {address} cannot work: {error}", cure) from error
            except Exception as error:
                outcome = JobOutcome(error=describe_error(error))
            yield futures.pop(future), outcome


def _remote_task() -> Callable[[bytes, bytes, Any], tuple[str | None, str]]:
    """A nested function travels as code. A worker dies of one that it has to import, and cannot."""
    version = __version__

    def run(network: bytes, order: bytes, outage: Any) -> tuple[str | None, str]:
        import tiepoint

        if (found := getattr(tiepoint, "__version__", "of no known version")) != version:
            raise ImportError(f"it has Tiepoint {found}")
        from tiepoint.studies.scenarios.jobs import run_job, unpickled

        outcome = run_job(unpickled(network), order.decode(), outage)
        return outcome.text, outcome.error

    return run


def _connect(address: str, wait_s: float) -> Any:
    try:
        from distributed import Client
    except ImportError as error:
        cure = 'Install Tiepoint with its dask extra: pip install ".[dask]" in its folder.'
        raise InputError("--scheduler needs Dask", cure) from error
    try:
        return Client(address, timeout=wait_s, set_as_default=False)
    except (OSError, ValueError) as error:
        cure = "Give the address that `dask scheduler` prints, as in tcp://127.0.0.1:8786."
        raise InputError(f"No Dask scheduler answers at {address}", cure) from error


def _identity(network: Network) -> tuple[object, ...]:
    return network.outage_sha256, network.name, network.notes


def _serve() -> None:
    """A local worker: jobs come in on standard input until it closes, and outcomes go out."""
    inbox, outbox = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # whatever a solver prints must stay out of the replies
    # On Windows, a native library hangs as it loads while a thread waits on standard input.
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    for name in _NATIVE_LIBRARIES:
        import_module(name)
    jobs: queue.SimpleQueue[Any] = queue.SimpleQueue()
    threading.Thread(target=_listen, args=(inbox, jobs), daemon=True).start()
    while True:
        case, outage = jobs.get()
        if case is not None:
            network, order = case
        pickle.dump(run_job(network, order, outage), outbox)
        outbox.flush()


def _listen(inbox: BinaryIO, jobs: queue.SimpleQueue[Any]) -> None:
    """The pipe closes when the study dies. Stop then, even in the middle of a solve."""
    try:
        while True:
            jobs.put(pickle.load(inbox))
    finally:
        os._exit(0)


if __name__ == "__main__":
    _serve()
