"""Running a study: reuse what is saved, save each result as it comes, keep the table current."""

from __future__ import annotations

import json
import time
from collections import Counter, defaultdict
from collections.abc import Callable, Generator, Sequence
from contextlib import closing, suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Generic, TypeAlias, TypeVar

import pandas as pd

from tiepoint.formats.files import failures_of, without_folders, write_text
from tiepoint.formats.saved_result import read_result, result_from
from tiepoint.formats.study_file import Scenario, StudyPlan
from tiepoint.model.errors import Finding, InputError, SaveError, list_labels
from tiepoint.studies.scenarios.jobs import Job, JobOutcome, describe_error
from tiepoint.studies.scenarios.result import (
    SCENARIO_FOLDER,
    StudyResult,
    Summary,
    results_table,
    write_study,
)

Pool: TypeAlias = Callable[[Sequence[Job]], Generator[tuple[Job, JobOutcome]]]
StudyProgress: TypeAlias = Callable[[int, int], None]
_Kept = TypeVar("_Kept")
_Table = TypeVar("_Table")

_WRITING_SHARE = 0.05  # of the time may go on rewriting the table of a running study


@dataclass(frozen=True)
class _Entry:
    summary: Summary
    seconds: float | None = None
    file: str | None = None
    reused: bool = False


@dataclass(frozen=True)
class Store(Generic[_Table]):
    """A folder with a file for each finished job, and a table of them all."""

    folder: Path
    file_of: Callable[[Job], Path]
    write_table: Callable[[_Table], None]


def run_study(
    plan: StudyPlan,
    jobs: Sequence[Job | Exception],
    folder: Path,
    pool: Pool,
    progress: StudyProgress | None = None,
) -> StudyResult:
    """`jobs` has, for each scenario, its job or the reason why it has none.

    The scenarios' files are the only state. Each is named after its inputs and appears whole or
    not at all, so a study may be killed at any moment. A failure is not saved, and is tried again.
    """
    distinct = {job.key: job for job in jobs if isinstance(job, Job)}
    entries = {key: saved for key, job in distinct.items() if (saved := _reuse(job, folder))}
    notes = _notes(plan, jobs)

    def table() -> StudyResult:
        pairs = zip(plan.scenarios, jobs, strict=True)
        return _result(plan, [_entry(*pair, entries) for pair in pairs], folder, notes)

    store = Store(folder, lambda job: folder / _file(job), write_study)
    return run_resumably(jobs, pool, entries, _computed, table, store, progress)


def run_resumably(
    jobs: Sequence[Job | Exception],
    pool: Pool,
    entries: dict[str, _Kept],
    keep: Callable[[Job, JobOutcome], _Kept],
    table: Callable[[], _Table],
    store: Store[_Table] | None,
    progress: StudyProgress | None,
) -> _Table:
    """Run the jobs whose keys `entries` lacks. Store the `table` now and then, and after Ctrl-C.

    A write that fails ends the run, with a SaveError that holds the table so far.
    """
    distinct = {job.key: job for job in jobs if isinstance(job, Job)}
    todo = [job for key, job in distinct.items() if key not in entries]
    failed: list[Finding] = []
    uses = Counter(job.key for job in jobs if isinstance(job, Job))
    due, done = 0.0, len(jobs) - sum(uses[job.key] for job in todo)

    def report() -> None:
        nonlocal due
        if store is not None and (started := time.monotonic()) >= due:
            store.write_table(table())
            due = started + (time.monotonic() - started) / _WRITING_SHARE
        if progress is not None:
            progress(done, len(jobs))

    try:
        with suppress(KeyboardInterrupt), closing(pool(todo)) as outcomes:
            report()  # a folder that takes no file is refused before any work
            for job, outcome in outcomes if todo else ():
                entries[job.key] = keep(job, outcome)
                done += uses[job.key]
                try:
                    if store is not None and outcome.text is not None:
                        write_text(store.file_of(job), outcome.text)
                    report()
                except InputError as error:
                    failed += error.findings
                    break
    finally:
        result = table()
        if store is not None:
            failed += failures_of({store.folder: partial(store.write_table, result)})
    if failed:
        raise SaveError(dict.fromkeys(failed), result)
    return result


def _file(job: Job) -> str:
    return f"{SCENARIO_FOLDER}/{job.key}.json"


def _reuse(job: Job, folder: Path) -> _Entry | None:
    """The saved result of a job, unless it is missing, damaged or that of other inputs."""
    try:
        result = read_result(folder / _file(job))
    except InputError:
        return None
    if result.certificate.input_sha256 != job.input_sha256:
        return None
    return _Entry(Summary.of(result), result.seconds, _file(job), reused=True)


def _computed(job: Job, outcome: JobOutcome) -> _Entry:
    if outcome.text is None:
        return _Entry(Summary("error", message=outcome.error))
    result = result_from(json.loads(outcome.text))
    return _Entry(Summary.of(result), result.seconds, _file(job))


def _entry(scenario: Scenario, job: Job | Exception, entries: dict[str, _Entry]) -> _Entry:
    if isinstance(job, Job):
        return entries.get(job.key, _Entry(Summary()))
    return _Entry(Summary("error", message=without_folders(describe_error(job), *scenario.paths)))


def _notes(plan: StudyPlan, jobs: Sequence[Job | Exception]) -> tuple[str, ...]:
    """Each note of a scenario once, with the scenarios that it is about unless that is all."""
    about = defaultdict[str, list[str]](list)
    for scenario, job in zip(plan.scenarios, jobs, strict=True):
        for note in job.network.notes if isinstance(job, Job) else ():
            about[note].append(scenario.name)
    return tuple(
        note if len(names) == len(jobs) else f"Scenario {list_labels(names, 6)}: {note}"
        for note, names in about.items()
    )


def _result(
    plan: StudyPlan, rows: list[_Entry], folder: Path, notes: tuple[str, ...]
) -> StudyResult:
    runs = {
        "scenario": [scenario.name for scenario in plan.scenarios],
        "seconds": pd.Series([row.seconds for row in rows], dtype=float),
        "reused": [row.reused for row in rows],
        "file": [row.file for row in rows],
    }
    return StudyResult(
        name=plan.name,
        axes=plan.axes,
        computed=sum(row.file is not None and not row.reused for row in rows),
        reused=sum(row.reused for row in rows),
        failed=sum(row.summary.status == "error" for row in rows),
        interrupted=any(row.summary.status == "pending" for row in rows),
        results=results_table(plan.scenarios, [row.summary for row in rows]),
        runs=pd.DataFrame(runs),
        folder=folder.absolute(),
        notes=notes,
    )
