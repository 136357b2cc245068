"""A local worker process: jobs come in on standard input, outcomes go out on standard output."""

from __future__ import annotations

import os
import pickle
import queue
import threading
from typing import BinaryIO

from tiepoint.studies.scenarios.jobs import Job, run_job


def serve() -> None:
    """Work until standard input closes."""
    inbox, outbox = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # whatever a solver prints must stay out of the replies
    jobs: queue.SimpleQueue[Job] = queue.SimpleQueue()
    threading.Thread(target=_listen, args=(inbox, jobs), daemon=True).start()
    while True:
        job = jobs.get()
        pickle.dump(run_job(job.network, job.order), outbox)
        outbox.flush()


def _listen(inbox: BinaryIO, jobs: queue.SimpleQueue[Job]) -> None:
    """The pipe closes when the study dies. Stop then, even in the middle of a solve."""
    try:
        while True:
            jobs.put(pickle.load(inbox))
    finally:
        os._exit(0)


if __name__ == "__main__":
    serve()
