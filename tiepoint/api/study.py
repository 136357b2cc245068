"""`study`: many scenarios, in parallel, resumable."""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, Unpack

from tiepoint.api.declared import with_keywords
from tiepoint.api.inputs import (
    noted,
    stated_problem,
    with_outages,
    with_profiles,
    with_units,
)
from tiepoint.api.keywords import StudyKeywords
from tiepoint.api.outputs import FolderLayout, Outputs
from tiepoint.api.saved import stored_path
from tiepoint.formats.origin import input_files
from tiepoint.formats.study_file import Scenario, read_study
from tiepoint.formats.unit_table import followed_columns
from tiepoint.model.conditions import Period
from tiepoint.model.errors import InputError
from tiepoint.model.network import Network
from tiepoint.model.options import PathName, ProfileOptions, ReadOptions, select
from tiepoint.model.values import whole_number
from tiepoint.results.solve import parse_price
from tiepoint.studies.idle_options import Call, refuse_without_profiles
from tiepoint.studies.idle_reading import read_network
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
    inputs = _Inputs()
    jobs = [inputs.job(scenario) for scenario in plan.scenarios]
    if isinstance(jobs[0], Exception) and not any(isinstance(job, Job) for job in jobs):
        raise jobs[0]  # nothing can run, so the fault is in the study and not in a scenario
    layout = FolderLayout.of(STUDY_FILE, TABLE_FILE, "results")
    with Outputs({**options, "out": out}, file, *inputs.sources, layout=layout) as outputs:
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


class _Inputs:
    """Reads each case and each profile once, however many scenarios use it."""

    def __init__(self) -> None:
        self._cases: dict[object, Network] = {}
        self._profiles: dict[object, tuple[Network, Sequence[Period]]] = {}
        self._without_origin: dict[int, Network] = {}
        self.sources: set[object] = set()  # the paths that no output may replace

    def job(self, scenario: Scenario) -> Job | Exception:
        """The scenario's job, or why it has none."""
        options = dict(scenario.options)
        try:
            refuse_without_profiles(options)
            network = self._network(scenario.case, select(options, ReadOptions))
            if "out_of_service" in options:
                network, options["out_of_service"] = self._outages(network, options)
            if "units" in options:
                network, options["units"] = self._units(network, options)
            if "profiles" in options:
                network, options["profiles"] = self._periods(network, options)
            problem = stated_problem(self._bare(network), options)
            problem = noted(Call("solve", scenario.options, problem))
            return Job.of(problem, options, parse_price(options.get("price"), options))
        except Exception as error:
            return error

    def _network(self, case: Any, options: Mapping[str, Any]) -> Network:
        key = self._identity(case), repr(sorted(options.items()))
        if key not in self._cases:
            self._cases[key] = read_network(case, options)
            self.sources.update(input_files(self._cases[key]))
        return self._cases[key]

    def _outages(self, network: Network, options: Mapping[str, Any]) -> tuple[Network, Any]:
        changed, labels = with_outages(network, options)
        # Kept, since the other caches go by a network's identity.
        return self._cases.setdefault((id(network), repr(labels)), changed), labels

    def _units(self, network: Network, options: Mapping[str, Any]) -> tuple[Network, Any]:
        told, rows = with_units(network, options)
        return self._cases.setdefault((id(network), self._identity(options["units"])), told), rows

    def _bare(self, network: Network) -> Network:
        """Workers need not be able to unpickle a pandapower net."""
        if id(network) not in self._without_origin:
            self._without_origin[id(network)] = replace(network, origin=None)
        return self._without_origin[id(network)]

    def _periods(
        self, network: Network, options: Mapping[str, Any]
    ) -> tuple[Network, Sequence[Period]]:
        read_for = "source_voltage" in options, *sorted(followed_columns(options.get("units")))
        reading = repr(sorted(select(options, ProfileOptions).items()))
        key = id(network), self._identity(options["profiles"]), read_for, reading
        if key not in self._profiles:
            self._profiles[key] = with_profiles(network, options)
        return self._profiles[key]

    def _identity(self, given: object) -> object:
        if not isinstance(given, str | os.PathLike):
            return id(given)  # the study's plan keeps the object alive
        self.sources.add(given)
        return given
