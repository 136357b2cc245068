"""A study: its table, a row a scenario, and the folder that holds it."""

from __future__ import annotations

import os
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from tiepoint.formats.files import faults_in, without_folders
from tiepoint.formats.saved_result import (
    read_result,
    read_stored,
    record,
    result_from,
)
from tiepoint.formats.study_file import Scenario, StudyPlan
from tiepoint.model.errors import InputError, list_labels
from tiepoint.model.network import Network
from tiepoint.results.solve import SolveResult, VersionedResult
from tiepoint.studies.scenarios.jobs import Job, describe_error
from tiepoint.studies.scenarios.resume import Batch, Row, error_row

STUDY_FILE = "study.json"
TABLE_FILE = "results.csv"
SCENARIO_FOLDER = "scenarios"
_ENERGY_COLUMNS = ("loss_mwh", "saved_mwh", "cost", "saved_cost")
_COST_COLUMNS = {
    "yearly_loss_cost": "loss",
    "yearly_units_cost": "units",
    "yearly_saving": "saving",
}
# No column has the name of an option. Those of energy and costs appear only if they are given.
_FIGURES = (
    *("value", "bound", "gap_reached", "loss_kw", "before_loss_kw", "vmin_pu", "vmax_pu"),
    *(*_ENERGY_COLUMNS, *_COST_COLUMNS, "operations"),
)
_OF_A_RUN = {"seconds": None, "reused": False, "file": None}
_PENDING: Row = {
    "status": "pending",
    **dict.fromkeys(_FIGURES),
    "open": "",
    "dg": "",
    "message": "",
}
_PENDING |= _OF_A_RUN


@dataclass(frozen=True, eq=False, kw_only=True)
class StudyResult(VersionedResult):
    """Both tables have a row for each scenario, in the study file's order.

    `results` is results.csv: scenario, the `axes`, status, then the figures and the plan. Its
    status is that of a solve, or error, or pending in a study that was stopped. `runs` holds
    what differs from run to run: scenario, seconds, reused, and the file of the saved result.
    """

    name: str
    axes: tuple[str, ...]
    computed: int
    reused: int
    failed: int
    interrupted: bool
    results: pd.DataFrame = field(repr=False)
    runs: pd.DataFrame = field(repr=False)
    folder: Path = field(repr=False)
    notes: tuple[str, ...] = field(default=(), repr=False)  # those of the scenarios

    _NOT_IN_JSON = ("folder",)

    def solution(self, scenario: str | int) -> SolveResult:
        """The whole result of the scenario of that name, read from the study's folder."""
        files = self.runs["file"][self.runs["scenario"] == str(scenario)].dropna()
        if files.empty:
            cure = "Name a scenario of the table whose status is neither error nor pending."
            raise InputError(f"The study has no result for the scenario {scenario!r}", cure)
        return read_result(self.folder / SCENARIO_FOLDER / Path(str(files.iloc[0])).name)


def read_saved_study(folder: Path) -> StudyResult:
    """The study as it was last written to its folder."""
    file = folder / STUDY_FILE
    data = read_stored(file)
    with faults_in(file):
        return record(StudyResult, data, folder=folder)


class Study(Batch[StudyResult]):
    """`jobs` has, for each scenario, its job or the reason why it has none."""

    JOB_FOLDER, INDEX = SCENARIO_FOLDER, (STUDY_FILE, TABLE_FILE, "results")
    folder: Path

    def __init__(self, plan: StudyPlan, jobs: Sequence[Job | Exception], folder: Path) -> None:
        super().__init__(jobs, folder)
        self._plan = plan

    def row_of(self, stored: Mapping[str, Any]) -> Row:
        result = result_from(stored)
        units = (
            f"{unit.bus}:{unit.p_kw:.3f}{f':{unit.q_kvar:.3f}' if unit.q_kvar else ''}"
            + (f":{unit.kind}" if unit.kind else "")
            for unit in result.dg
        )
        own = "status", "value", "bound", "loss_kw", "vmin_pu", "vmax_pu", "seconds"
        return {
            **{name: getattr(result, name) for name in own},
            **{name: getattr(result.energy, name, None) for name in _ENERGY_COLUMNS},
            **{key: getattr(result.costs, name, None) for key, name in _COST_COLUMNS.items()},
            "gap_reached": result.gap,
            "before_loss_kw": None if result.before is None else result.before.loss_kw,
            "operations": None if result.flow is None else len(result.to_close + result.to_open),
            "open": _joined(result.open or ()),
            "dg": _joined(units),
            "message": getattr(result.infeasibility, "message", result.certificate.caveat),
        }

    def answers(self, stored: Mapping[str, Any], job: Job) -> bool:
        return bool(stored["certificate"]["input_sha256"] == job.input_sha256)

    def result(self) -> StudyResult:
        scenarios = self._plan.scenarios
        stated = pd.DataFrame(
            {"scenario": scenario.name, **{axis: _cell(v) for axis, v in scenario.varied.items()}}
            for scenario in scenarios
        )
        rows = pd.DataFrame(_PENDING | row for row in map(self._row, scenarios, self.jobs))
        rows = rows.astype(dict.fromkeys([*_FIGURES, "seconds"], float))
        unused = [name for name in (*_ENERGY_COLUMNS, *_COST_COLUMNS) if rows[name].isna().all()]
        return StudyResult(
            name=self._plan.name,
            axes=self._plan.axes,
            computed=int((rows["file"].notna() & ~rows["reused"]).sum()),
            reused=int(rows["reused"].sum()),
            failed=int(rows["status"].eq("error").sum()),
            interrupted=bool(rows["status"].eq("pending").any()),
            results=stated.join(rows.drop(columns=[*unused, *_OF_A_RUN])),
            runs=stated[["scenario"]].join(rows[list(_OF_A_RUN)]),
            folder=self.folder.absolute(),
            notes=self._notes(),
        )

    def _row(self, scenario: Scenario, job: Job | Exception) -> Row:
        if not isinstance(job, Job):
            return error_row(without_folders(describe_error(job), *scenario.paths))
        row = self.rows.get(job.key, {})
        saved = {"reused": job.key in self.reused, "file": self.file(job)}
        return row | saved if "seconds" in row else row

    def _notes(self) -> tuple[str, ...]:
        """Each note of a scenario once, with the scenarios that it is about unless that is all."""
        about = defaultdict[str, list[str]](list)
        for scenario, job in zip(self._plan.scenarios, self.jobs, strict=True):
            for note in job.network.notes if isinstance(job, Job) else ():
                about[note].append(scenario.name)
        return tuple(
            note if len(names) == len(self.jobs) else f"Scenario {list_labels(names, 6)}: {note}"
            for note, names in about.items()
        )


def _joined(labels: Iterable[str]) -> str:
    """Spaces, as a spreadsheet may read 7,9 as a number; commas if a label holds a space."""
    labels = list(labels)
    return ("," if any(" " in label for label in labels) else " ").join(labels)


def _cell(value: Any) -> Any:
    if isinstance(value, np.generic):
        return value.item()
    if value is None or isinstance(value, str | int | float):
        return value
    if isinstance(value, Network):
        return value.name
    if isinstance(value, pd.DataFrame | Mapping):
        return type(value).__name__
    if isinstance(value, Iterable):
        return _joined(str(one.get("kind") if isinstance(one, Mapping) else one) for one in value)
    return os.fspath(value) if isinstance(value, os.PathLike) else str(value)
