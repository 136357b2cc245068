"""Many jobs: reuse what is saved, save each outcome as it comes, and keep their table current."""

from __future__ import annotations

import json
from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Callable, Generator, Mapping, Sequence
from contextlib import closing, suppress
from functools import partial
from pathlib import Path
from typing import Any, ClassVar, Generic, TypeAlias, TypeVar

from tiepoint.formats.files import failures_of, write_text
from tiepoint.formats.saved_result import read_stored, write_with_table
from tiepoint.model.errors import Finding, InputError, SaveError
from tiepoint.results.solve import VersionedResult
from tiepoint.search.clock import Clock
from tiepoint.studies.scenarios.jobs import Job, JobOutcome

Pool: TypeAlias = Callable[[Sequence[Job]], Generator[tuple[Job, JobOutcome]]]
StudyProgress: TypeAlias = Callable[[int, int], None]
Row: TypeAlias = dict[str, Any]
_Result = TypeVar("_Result", bound=VersionedResult)

_WRITING_SHARE = 0.05  # of the time may go on rewriting the table of a running study


class Batch(ABC, Generic[_Result]):
    """Jobs that each give a row of one table. An exception stands for one that cannot run.

    With a `folder`, the jobs' files are the only state. Each is named after its inputs and appears
    whole or not at all, so a run may be killed at any moment. A failure is not saved, and is tried
    again.
    """

    JOB_FOLDER: ClassVar[str]
    INDEX: ClassVar[
        tuple[str, str, str]
    ]  # the JSON file, the CSV file, and the field with its table

    def __init__(self, jobs: Sequence[Job | Exception], folder: Path | None) -> None:
        self.jobs, self.folder, self.clock = jobs, folder, Clock()
        self.rows: dict[str, Row] = {}  # by key
        self.reused: set[str] = set()

    @abstractmethod
    def row_of(self, stored: Mapping[str, Any]) -> Row:
        """From a job's JSON. Raises InputError if that is damaged."""

    @abstractmethod
    def answers(self, stored: Mapping[str, Any], job: Job) -> bool:
        """Whether JSON that has a row is the outcome of this job."""

    @abstractmethod
    def result(self) -> _Result:
        """Of the rows so far."""

    def file(self, job: Job) -> str:
        """Within the folder."""
        return f"{self.JOB_FOLDER}/{job.key}.json"

    def run(self, pool: Pool, progress: StudyProgress | None) -> _Result:
        """The table is written now and then, and after Ctrl-C.

        A write that fails ends the run, with a SaveError that holds the table so far.
        """
        jobs = [job for job in self.jobs if isinstance(job, Job)]
        todo = [job for job in {job.key: job for job in jobs}.values() if not self._reuse(job)]
        uses, failed = Counter(job.key for job in jobs), list[Finding]()
        due_s, done = 0.0, len(self.jobs) - sum(uses[job.key] for job in todo)

        def report() -> None:
            nonlocal due_s
            if self.folder and (started_s := self.clock.seconds) >= due_s:
                self._write(self.folder, self.result())
                due_s = started_s + (self.clock.seconds - started_s) / _WRITING_SHARE
            if progress is not None:
                progress(done, len(self.jobs))

        try:
            with suppress(KeyboardInterrupt), closing(pool(todo)) as outcomes:
                report()  # a folder that takes no file is refused before any work
                for job, outcome in outcomes if todo else ():
                    self.rows[job.key] = (
                        self.row_of(json.loads(outcome.text))
                        if outcome.text
                        else error_row(outcome.error)
                    )
                    done += uses[job.key]
                    try:
                        if self.folder and outcome.text:
                            write_text(self.folder / self.file(job), outcome.text)
                        report()
                    except InputError as error:
                        failed += error.findings
                        break
        finally:
            result = self.result()
            if self.folder:
                failed += failures_of({self.folder: partial(self._write, self.folder, result)})
        if failed:
            raise SaveError(dict.fromkeys(failed), result)
        return result

    def _reuse(self, job: Job) -> bool:
        """Take its saved row, unless that is missing, damaged or of other inputs."""
        with suppress(InputError):
            if self.folder:
                row = self.row_of(stored := read_stored(self.folder / self.file(job)))
                if self.answers(stored, job):
                    self.rows[job.key] = row
                    self.reused.add(job.key)
        return job.key in self.reused

    def _write(self, folder: Path, result: _Result) -> None:
        write_with_table(result, folder / self.INDEX[0], *self.INDEX[1:])


def error_row(message: str) -> Row:
    """Of a job that failed."""
    return {"status": "error", "message": message}
