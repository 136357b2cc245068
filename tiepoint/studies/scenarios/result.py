"""The table of a study, a row a scenario, and the folder that holds it."""

from __future__ import annotations

import os
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import asdict, dataclass, field, fields
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from tiepoint.formats.files import faults_in
from tiepoint.formats.saved_result import read_result, read_stored, record, write_with_table
from tiepoint.formats.study_file import Scenario
from tiepoint.model.errors import InputError
from tiepoint.model.network import Network
from tiepoint.results.solve import SolveResult, VersionedResult

STUDY_FILE = "study.json"
TABLE_FILE = "results.csv"
SCENARIO_FOLDER = "scenarios"
_ENERGY_COLUMNS = ("loss_mwh", "saved_mwh", "cost", "saved_cost")
_COST_COLUMNS = {
    "yearly_loss_cost": "loss",
    "yearly_units_cost": "units",
    "yearly_saving": "saving",
}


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


def write_study(result: StudyResult) -> None:
    """Write the index and the table. The scenarios' own files are written as they finish."""
    write_with_table(result, result.folder / STUDY_FILE, TABLE_FILE, "results")


def read_saved_study(folder: Path) -> StudyResult:
    """The study as it was last written to its folder."""
    file = folder / STUDY_FILE
    data = read_stored(file)
    with faults_in(file):
        return record(StudyResult, data, folder=folder)


@dataclass(frozen=True)
class Summary:
    """What the table keeps of a result. No name here is that of an option."""

    status: str = "pending"
    value: float | None = None
    bound: float | None = None
    gap_reached: float | None = None
    loss_kw: float | None = None
    before_loss_kw: float | None = None
    vmin_pu: float | None = None
    vmax_pu: float | None = None
    loss_mwh: float | None = None
    saved_mwh: float | None = None
    cost: float | None = None
    saved_cost: float | None = None
    yearly_loss_cost: float | None = None
    yearly_units_cost: float | None = None
    yearly_saving: float | None = None
    operations: float | None = None
    open: str = ""
    dg: str = ""
    message: str = ""

    @classmethod
    def of(cls, result: SolveResult) -> Summary:
        """The row of a finished solve."""
        energy: dict[str, Any] = {key: getattr(result.energy, key, None) for key in _ENERGY_COLUMNS}
        energy |= {key: getattr(result.costs, name, None) for key, name in _COST_COLUMNS.items()}
        units = (
            f"{unit.bus}:{unit.p_kw:.3f}{f':{unit.q_kvar:.3f}' if unit.q_kvar else ''}"
            + (f":{unit.kind}" if unit.kind else "")
            for unit in result.dg
        )
        return cls(
            result.status,
            result.value,
            result.bound,
            result.gap,
            result.loss_kw,
            None if result.before is None else result.before.loss_kw,
            result.vmin_pu,
            result.vmax_pu,
            **energy,
            operations=None if result.flow is None else len(result.to_close + result.to_open),
            open=_joined(result.open or ()),
            dg=_joined(units),
            message=getattr(result.infeasibility, "message", result.certificate.caveat),
        )


def results_table(scenarios: Sequence[Scenario], summaries: Sequence[Summary]) -> pd.DataFrame:
    """The scenarios' own values beside their figures. Energy and costs appear only if given."""
    stated = pd.DataFrame(
        {"scenario": scenario.name, **{axis: _cell(v) for axis, v in scenario.varied.items()}}
        for scenario in scenarios
    )
    numeric = {key.name: float for key in fields(Summary) if key.default is None}
    figures = pd.DataFrame(map(asdict, summaries)).astype(numeric)
    unused = [name for name in (*_ENERGY_COLUMNS, *_COST_COLUMNS) if figures[name].isna().all()]
    return stated.join(figures.drop(columns=unused))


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
