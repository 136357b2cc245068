"""A solve on disk: one JSON file that holds everything, and its tables as CSV."""

from __future__ import annotations

import json
from collections.abc import Callable, Mapping
from dataclasses import fields, replace
from pathlib import Path
from typing import Any

import pandas as pd

from tiepoint.formats.files import faults_in, write_text
from tiepoint.formats.records import RESAVE, read_stored, record
from tiepoint.formats.tables.write import write_csv
from tiepoint.model.elements import Branch, Bus
from tiepoint.model.errors import InputError
from tiepoint.model.flow_result import FlowResult
from tiepoint.model.json_data import json_data
from tiepoint.model.network import Network
from tiepoint.model.solve_result import SolveResult
from tiepoint.validation.schedule import SCHEDULE_COLUMNS

RESULT_FILE = "result.json"
TABLE_FILES: dict[str, Callable[[SolveResult], pd.DataFrame | None]] = {
    "buses.csv": lambda result: result.buses,
    "branches.csv": lambda result: result.branches,
    "dg.csv": lambda result: pd.DataFrame(map(vars, result.dg)) if result.dg else None,
    "before_buses.csv": lambda result: None if result.before is None else result.before.buses,
    "before_branches.csv": lambda result: None if result.before is None else result.before.branches,
    "schedule.csv": lambda result: result.schedule,
    "periods.csv": lambda result: result.periods,
    "history.csv": lambda result: result.history,
}
_BRANCH_FIGURES = (
    *("p_from_kw", "q_from_kvar", "p_to_kw", "q_to_kvar", "current_a", "loading", "loss_kw"),
    *("loss_kvar", "loadability_index", "max_loadability_mva", "loadability_margin_mva"),
)
_BRANCH_COLUMNS = {"branch": object, "from_bus": object, "to_bus": object, "closed": bool}
_BRANCH_COLUMNS |= dict.fromkeys(_BRANCH_FIGURES, float)


def result_text(result: SolveResult) -> str:
    """The object of `--json`, with the network added so that the file stands alone."""
    network = result.network
    stored = {
        "name": network.name,
        "notes": network.notes,
        "buses": [_stated(bus) for bus in network.buses],
        "branches": [_stated(branch) for branch in network.branches],
    }
    return json.dumps({**result.to_dict(), "network": json_data(stored)}, allow_nan=False) + "\n"


def write_result(result: SolveResult, folder: Path) -> None:
    """Write the JSON file and the tables, and remove an earlier result's other tables."""
    write_text(folder / RESULT_FILE, result_text(result))
    for name, table_of in TABLE_FILES.items():
        if (table := table_of(result)) is not None:
            write_csv(table, folder / name)
        elif (folder / name).is_file():
            (folder / name).unlink()


def read_result(path: Path, network: Network | None = None) -> SolveResult:
    """The result in a folder or a JSON file. `network` stands in where the file holds none."""
    file = path / RESULT_FILE if path.is_dir() else path
    data = read_stored(file)
    with faults_in(file):
        return result_from(data, network)


def result_from(data: Mapping[str, Any], network: Network | None = None) -> SolveResult:
    """The inverse of `result_text`. Nothing is computed again, or believed beyond its type."""
    if "certificate" not in data:
        raise InputError("this is not a result of solve", RESAVE)
    if "network" in data:
        network = record(Network, data["network"], origin=None)
    if network is None:
        raise InputError("the file does not hold its network", "Name the case as well.")

    def flow(stored: Any) -> FlowResult | None:
        if stored is None:
            return None
        read = record(FlowResult, stored, network=network)
        return replace(read, branches=_with_columns(read.branches, _BRANCH_COLUMNS))

    after = None if data.get("open") is None else flow(data)
    result = record(SolveResult, data, network=network, flow=after, before=flow(data.get("before")))
    if result.schedule is None:
        return result
    return replace(result, schedule=_with_columns(result.schedule, SCHEDULE_COLUMNS))


def _with_columns(table: pd.DataFrame, columns: Mapping[str, Any]) -> pd.DataFrame:
    """In JSON, a table without rows has lost its columns."""
    return pd.DataFrame(columns=list(columns)).astype(columns) if table.empty else table


def _stated(row: Bus | Branch) -> dict[str, Any]:
    cells = ((key, getattr(row, key.name)) for key in fields(row))
    return {key.name: cell for key, cell in cells if cell != key.default}
