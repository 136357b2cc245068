"""A pool without processes, to stand in for `tiepoint.api.study.run_locally`."""

from tiepoint.studies.scenarios.jobs import run_job


def run_here(jobs, workers):
    yield from ((job, run_job(job.network, job.order, job.outage)) for job in jobs)
