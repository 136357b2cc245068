"""`study`: many scenarios, in parallel, resumable."""

from __future__ import annotations

from collections.abc import Mapping
from functools import partial
from typing import Any, Unpack

from tiepoint.api.declared import with_keywords
from tiepoint.api.inputs import Readings, noted, read_inputs, stated_problem
from tiepoint.api.keywords import StudyKeywords
from tiepoint.api.outputs import FolderLayout, Outputs
from tiepoint.api.saved import stored_path
from tiepoint.formats.study_file import Scenario, read_study
from tiepoint.model.errors import InputError
from tiepoint.model.network import Network
from tiepoint.model.options import PathName
from tiepoint.model.values import whole_number
from tiepoint.results.solve import parse_price
from tiepoint.studies.idle_options import Call
from tiepoint.studies.scenarios.jobs import Job
from tiepoint.studies.scenarios.pools import run_locally, run_on_dask, usable_cores
from tiepoint.studies.scenarios.result import (
    STUDY_FILE,
    TABLE_FILE,
    Study,
    StudyResult,
    read_saved_study,
)
from tiepoint.studies.scenarios.resume import Pool

_MOST_WORKERS = 256


@with_keywords
def study(
    file: PathName | Mapping[str, Any], out: PathName, **options: Unpack[StudyKeywords]
) -> StudyResult:
    """Solve every scenario of a TOML file, or of a mapping of the same shape, into `out`.

    Scenarios that are already saved there are reused. A scenario that fails gets the status
    error. Ctrl-C returns the table so far.
    """
    pool = choose_pool(options.get("workers"), options.get("scheduler"))
    plan = read_study(file)
    known, bare = Readings(), dict[int, Network]()
    jobs = [_job(scenario, known, bare) for scenario in plan.scenarios]
    if isinstance(jobs[0], Exception) and not any(isinstance(job, Job) for job in jobs):
        raise jobs[0]  # nothing can run, so the fault is in the study and not in a scenario
    layout = FolderLayout.of(STUDY_FILE, TABLE_FILE, "results")
    inputs = [network for network, _ in known.values()] + [one.case for one in plan.scenarios]
    inputs += (one.options.get(name) for one in plan.scenarios for name in ("profiles", "units"))
    with Outputs({**options, "out": out}, file, *inputs, layout=layout) as outputs:
        assert outputs.folder is not None
        return outputs.write(Study(plan, jobs, outputs.folder).run(pool, options.get("progress")))


def load_study(out: PathName) -> StudyResult:
    """The study in a folder, as it was last written. Nothing is recomputed."""
    return read_saved_study(stored_path(out).absolute())


def choose_pool(workers: int | None, scheduler: str | None) -> Pool:
    """This machine's cores, or a cluster."""
    if scheduler is None:
        count = min(usable_cores(), _MOST_WORKERS) if workers is None else workers
        return partial(run_locally, workers=whole_number("workers", count, 1, _MOST_WORKERS))
    if workers is not None:
        raise InputError("--workers is for local runs", "Drop it: a cluster has its own workers.")
    if not isinstance(scheduler, str) or not scheduler.strip():
        raise InputError(f"--scheduler cannot be {scheduler!r}", "Give its address as text.")
    return partial(run_on_dask, address=scheduler)


def _job(scenario: Scenario, known: Readings, bare: dict[int, Network]) -> Job | Exception:
    """The scenario's job, or why it has none."""
    try:
        network, stated = read_inputs(scenario.case, scenario.options, known)
        # Workers need not be able to unpickle a pandapower net.
        network = bare.setdefault(id(network), network.without_origin())
        options = {**scenario.options, **stated}
        problem = noted(Call("solve", scenario.options, stated_problem(network, options)))
        return Job.of(problem, options, parse_price(options.get("price"), options))
    except Exception as error:
        return error
