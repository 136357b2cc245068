"""Jobs on a Dask cluster. Cases travel with the jobs, so the workers need no shared disk."""

from __future__ import annotations

from collections.abc import Generator, Sequence
from typing import Any

from tiepoint.model.errors import InputError, TiepointError
from tiepoint.model.network import Network
from tiepoint.studies.scenarios.jobs import Job, JobOutcome, describe_error, run_job

_CONNECT_SECONDS = 10


def run_on_dask(jobs: Sequence[Job], address: str) -> Generator[tuple[Job, JobOutcome]]:
    """Each job with its outcome, as they finish. Dask repeats the job of a worker that dies."""
    with _connect(address) as client:
        from distributed import as_completed

        # A task, not scattered data: the scheduler can then send it again after a death.
        distinct = {_identity(job.network): job.network for job in jobs}
        networks = {key: client.submit(_held, case, pure=False) for key, case in distinct.items()}
        futures = {
            client.submit(run_job, networks[_identity(job.network)], job.order, pure=False): job
            for job in jobs
        }
        for future in as_completed(list(futures), loop=client.loop):
            if future.cancelled():
                raise TiepointError(
                    f"The scheduler at {address} was lost. Finished scenarios are saved: "
                    "run the study again to resume."
                )
            try:
                outcome = future.result()
            except Exception as error:
                outcome = JobOutcome(error=describe_error(error))
            yield futures.pop(future), outcome


def _connect(address: str) -> Any:
    try:
        from distributed import Client
    except ImportError as error:
        cure = 'Install Tiepoint with its dask extra: pip install ".[dask]" in its folder.'
        raise InputError("--scheduler needs Dask", cure) from error
    try:
        return Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        cure = "Give the address that `dask scheduler` prints, as in tcp://127.0.0.1:8786."
        raise InputError(f"No Dask scheduler answers at {address}", cure) from error


def _identity(network: Network) -> tuple[object, ...]:
    return network.sha256, network.name, network.notes


def _held(network: Network) -> Network:
    return network
