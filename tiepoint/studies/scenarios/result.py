"""The table of a study, and the folder that holds it."""

from __future__ import annotations

import json
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import pandas as pd

from tiepoint.formats.files import write_text
from tiepoint.formats.records import read_stored, record
from tiepoint.formats.saved_result import read_result
from tiepoint.formats.tables.csv_writer import write_csv
from tiepoint.model.display import Displayed
from tiepoint.model.errors import InputError
from tiepoint.model.json_data import json_fields
from tiepoint.model.solve_result import FORMAT_VERSION, SolveResult

STUDY_FILE = "study.json"
TABLE_FILE = "results.csv"
SCENARIO_FOLDER = "scenarios"


@dataclass(frozen=True, eq=False, kw_only=True)
class StudyResult(Displayed):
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

    def solution(self, scenario: str | int) -> SolveResult:
        """The whole result of the scenario of that name, read from the study's folder."""
        files = self.runs["file"][self.runs["scenario"] == str(scenario)].dropna()
        if files.empty:
            cure = "Name a scenario of the table whose status is neither error nor pending."
            raise InputError(f"The study has no result for the scenario {scenario!r}", cure)
        return read_result(self.folder / SCENARIO_FOLDER / Path(str(files.iloc[0])).name)

    def to_dict(self) -> dict[str, Any]:
        """The object that `--json` prints."""
        return {"format_version": FORMAT_VERSION, **json_fields(self, "folder")}


def write_study(result: StudyResult) -> None:
    """Write the index and the table. The scenarios' own files are written as they finish."""
    write_text(result.folder / STUDY_FILE, json.dumps(result.to_dict(), allow_nan=False) + "\n")
    write_csv(result.results, result.folder / TABLE_FILE)


def read_saved_study(folder: Path) -> StudyResult:
    """The study as it was last written to its folder."""
    file = folder / STUDY_FILE
    data = read_stored(file)
    try:
        return record(StudyResult, data, folder=folder)
    except InputError as error:
        raise InputError(replace(fault, file=str(file)) for fault in error.findings) from error
