"""A solve or a restoration on disk: one JSON file that holds everything, and its tables as CSV.

A table needs no checksum: it is as Tiepoint wrote it while it says what the JSON file says.
Stored JSON becomes typed records again by the inverse of `json_data`, checked field by field.
"""

from __future__ import annotations

import csv
import io
import json
import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import MISSING, fields, is_dataclass, replace
from functools import cache
from pathlib import Path
from types import NoneType, UnionType
from typing import Any, Literal, TypeAlias, TypeVar, Union, get_args, get_origin, get_type_hints

import pandas as pd

from tiepoint.formats.files import decode, faults_in, file_error, read_bytes, real_path, write_files
from tiepoint.formats.origin import rewired
from tiepoint.formats.tables.write import frame_text
from tiepoint.model.elements import Branch, Bus
from tiepoint.model.errors import InputError
from tiepoint.model.network import Network
from tiepoint.model.source_limits import without_source_limits
from tiepoint.orders.table import SCHEDULE_COLUMNS
from tiepoint.results.flow import FlowResult
from tiepoint.results.json_data import json_data
from tiepoint.results.restore import RestoreResult
from tiepoint.results.solve import FORMAT_VERSION, SolveResult, VersionedResult

RESULT_FILE = "result.json"
Saved: TypeAlias = SolveResult | RestoreResult
TABLE_FILES: dict[str, Callable[[Any], pd.DataFrame | None]] = {
    "buses.csv": lambda result: result.buses,
    "branches.csv": lambda result: result.branches,
    "before_buses.csv": lambda result: result.before and result.before.buses,
    "before_branches.csv": lambda result: result.before and result.before.branches,
    "schedule.csv": lambda result: result.schedule,
}
_OF_A_SOLVE: dict[str, Callable[[SolveResult], pd.DataFrame | None]] = {
    "dg.csv": lambda result: pd.DataFrame(json_data(result.dg)) if result.dg else None,
    "periods.csv": lambda result: result.periods,
    "groups.csv": lambda result: None if result.groups is None else result.groups.plans,
    "group_changes.csv": lambda result: None if result.groups is None else result.groups.changes,
    "history.csv": lambda result: result.history,
}
TABLE_FILES |= _OF_A_SOLVE
_BRANCH_FIGURES = (
    *("p_from_kw", "q_from_kvar", "p_to_kw", "q_to_kvar", "current_a", "loading", "loss_kw"),
    *("loss_kvar", "loadability_index", "max_loadability_mva", "loadability_margin_mva"),
)
_BRANCH_COLUMNS = {"branch": object, "from_bus": object, "to_bus": object, "closed": bool}
_BRANCH_COLUMNS |= dict.fromkeys(_BRANCH_FIGURES, float)
_Record = TypeVar("_Record")
MOVE_IT = "Choose another folder, or move that file."
RESAVE = "Give a file that Tiepoint saved, unchanged."


def result_text(result: Saved) -> str:
    """The object of `--json`, with the network added so that the file stands alone."""
    network = result.network
    stored = {
        "name": network.name,
        "notes": network.notes,
        "buses": [_stated(bus) for bus in network.buses],
        "branches": [_stated(branch) for branch in network.branches],
    }
    return json.dumps({**result.to_dict(), "network": json_data(stored)}, allow_nan=False) + "\n"


def write_result(result: Saved, folder: Path) -> None:
    """Write the JSON file and the tables, and remove an earlier result's other tables."""
    tables = _tables(result)
    _write_folder(folder / RESULT_FILE, result_text(result), tables, TABLE_FILES.keys() - tables)


def write_with_table(result: VersionedResult, index: Path, table: str, key: str) -> None:
    """Write a result whose one table is its field `key`. A long run does so again and again."""
    if index.exists() and (file := index.with_name(table)).exists():
        refuse_edited(file, stored_table(index, key))
    text = json.dumps(result.to_dict(), allow_nan=False) + "\n"
    _write_folder(index, text, {table: getattr(result, key)})


def _write_folder(
    index: Path, text: str, tables: Mapping[str, pd.DataFrame], obsolete: Iterable[str] = ()
) -> None:
    """A run that is killed leaves tables missing, but none that the JSON file contradicts."""
    files = {index.with_name(name): frame_text(table).encode() for name, table in tables.items()}
    stale = [*map(real_path, files), *map(index.with_name, obsolete)]
    write_files({**files, index: text.encode()}, stale)


def refuse_edited(file: Path, stored: pd.DataFrame) -> None:
    """Raise if there is a CSV file that no longer says what the table from JSON says."""
    if file.exists() and not _holds(file, stored):
        message = f"--out would replace {file}, which has been changed since Tiepoint wrote it"
        raise InputError(message, MOVE_IT)


def _holds(file: Path, stored: pd.DataFrame) -> bool:
    """JSON has lost only infinities, and the header of a table without rows."""
    texts = read_bytes(file).decode(errors="replace"), frame_text(stored)
    if texts[0] == texts[1]:
        return True
    try:
        theirs, ours = (_cells(text) for text in texts)
    except csv.Error:
        return False
    return theirs == ours or (stored.empty and len(theirs) <= 1)


def _cells(text: str) -> list[list[str]]:
    rows = csv.reader(io.StringIO(text.lstrip("\ufeff"), newline=""))
    return [["" if cell in ("inf", "-inf") else cell for cell in row] for row in rows]


def earlier_tables(folder: Path) -> dict[str, pd.DataFrame]:
    """By file, those that the result in a folder was saved with."""
    return _tables(read_saved(folder / RESULT_FILE))


def _tables(result: Saved) -> dict[str, pd.DataFrame]:
    lacks = () if isinstance(result, SolveResult) else _OF_A_SOLVE
    tables = ((name, of(result)) for name, of in TABLE_FILES.items() if name not in lacks)
    return {name: table for name, table in tables if table is not None}


def read_saved(path: Path, network: Network | None = None) -> Saved:
    """The result in a folder or a JSON file. `network` stands in where the file holds none."""
    file = path / RESULT_FILE if path.is_dir() else path
    data = read_stored(file)
    with faults_in(file):
        return _saved_from(data, network)


def _saved_from(data: Mapping[str, Any], network: Network | None = None) -> Saved:
    """The inverse of `result_text`. Nothing is computed again, or believed beyond its type."""
    if "certificate" not in data:
        raise InputError("this is not a result of solve or restore", RESAVE)
    if "network" in data:
        network = record(Network, data["network"], origin=None)
    elif network is not None and isinstance(data["certificate"], Mapping):
        network = as_solved(network, data["certificate"].get("case_sha256"))
    if network is None:
        raise InputError("the file does not hold its network", "Name the case as well.")

    def flow(stored: Any) -> FlowResult | None:
        if stored is None:
            return None
        read = record(FlowResult, stored, network=network, periods=None, energy=None)
        return replace(read, branches=_with_columns(read.branches, _BRANCH_COLUMNS))

    after = None if data.get("open") is None else flow(data)
    given = {"network": network, "flow": after, "before": flow(data.get("before"))}
    is_solve = "fault" not in data
    result = (
        record(SolveResult, data, **given) if is_solve else record(RestoreResult, data, **given)
    )
    if result.schedule is None:
        return result
    columns = ({} if is_solve else {"step": "int64", "stage": "object"}) | SCHEDULE_COLUMNS
    return replace(result, schedule=_with_columns(result.schedule, columns))


def read_result(path: Path) -> SolveResult:
    """The solve in a JSON file."""
    data = read_stored(path)
    with faults_in(path):
        return result_from(data)


def result_from(data: Mapping[str, Any]) -> SolveResult:
    """The solve that `result_text` wrote."""
    if isinstance(result := _saved_from(data), SolveResult):
        return result
    raise InputError("this is not a result of solve", RESAVE)


def as_solved(network: Network, case_sha256: object) -> Network:
    """The case as an earlier release read it, if that is what has this hash.

    Release 0.1 opened a pandapower line at its to end, even where that has a disconnector. It
    read no limits on a source's P and Q.
    """
    if network.sha256 == case_sha256:
        return network

    def earlier(line: Branch) -> Branch:
        was_moved = line.closed and (line.open_at, line.disconnector) == ("from", "to")
        return replace(line, open_at="to") if was_moved and line.to_switch else line

    reopened = rewired(network, map(earlier, network.branches))
    readings = reopened, without_source_limits(reopened)
    return next((one for one in readings if one.sha256 == case_sha256), network)


def _with_columns(table: pd.DataFrame, columns: Mapping[str, Any]) -> pd.DataFrame:
    """In JSON, a table without rows has lost its columns."""
    return pd.DataFrame(columns=list(columns)).astype(columns) if table.empty else table


def _stated(row: Bus | Branch) -> dict[str, Any]:
    cells = ((key, getattr(row, key.name)) for key in fields(row))
    return {key.name: cell for key, cell in cells if cell != key.default}


def read_stored(path: Path) -> dict[str, Any]:
    """The object in a JSON file that Tiepoint wrote, in a format version that it knows."""
    text, _ = decode(read_bytes(path), str(path))
    try:
        data = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise file_error(path, f"this is not JSON: {error}", RESAVE) from error
    version = data.get("format_version") if isinstance(data, dict) else None
    if type(version) is not int or version < 1:
        raise file_error(path, "this is not a saved result: it has no format_version", RESAVE)
    if version > FORMAT_VERSION:
        message = f"it has format version {version}, and this release reads up to {FORMAT_VERSION}"
        raise file_error(path, message, "Upgrade Tiepoint.")
    return dict(data)


def record(kind: type[_Record], data: Any, **given: Any) -> _Record:
    """A dataclass from its JSON form. `given` fields are taken as they are.

    Unknown keys are ignored and a missing key takes the field's default, so a field that is
    added with a default leaves older files readable.
    """
    if not isinstance(data, Mapping):
        raise _wrong(kind.__name__, data)
    values = dict(given)
    for name, hint, required in _layout(kind):  # type: ignore[arg-type]
        if name in given:
            continue
        if name in data:
            values[name] = _typed(hint, data[name], name)
        elif required:
            raise InputError(f"the key {name} is missing", RESAVE)
    return kind(**values)


@cache
def _layout(kind: Any) -> list[tuple[str, Any, bool]]:
    hints = get_type_hints(kind)
    return [
        (key.name, hints[key.name], key.default is MISSING and key.default_factory is MISSING)
        for key in fields(kind)
    ]


def _typed(hint: Any, value: Any, name: str) -> Any:
    origin, arguments = get_origin(hint), get_args(hint)
    if origin in (UnionType, Union):
        if value is None and NoneType in arguments:
            return None
        return _typed(arguments[0], value, name)
    if hint is Any or (origin is Literal and value in arguments):
        return value
    if hint is float and type(value) in (int, float) and abs(value) < 1e300:
        return float(value)
    if hint is float and value is None:  # JSON has no NaN
        return math.nan
    if hint in (str, bool, int) and type(value) is hint:
        return value
    if origin is tuple and isinstance(value, list):
        return tuple(_typed(arguments[0], entry, name) for entry in value)
    if origin is Mapping and isinstance(value, dict):
        return {key: _typed(arguments[1], entry, name) for key, entry in value.items()}
    if hint is pd.DataFrame and isinstance(value, list):
        return _frame(value, name)
    if isinstance(hint, type) and is_dataclass(hint):
        return record(hint, value)
    raise _wrong(name, value)


def stored_table(file: Path, key: str) -> pd.DataFrame:
    """One table of a JSON file that Tiepoint wrote."""
    table: pd.DataFrame = _typed(pd.DataFrame, read_stored(file).get(key), key)
    return table


def _frame(rows: list[Any], name: str) -> pd.DataFrame:
    if not all(isinstance(row, dict) and row.keys() == rows[0].keys() for row in rows):
        raise InputError(f"the rows of the table {name} do not have the same keys", RESAVE)
    return pd.DataFrame({key: _column([row[key] for row in rows]) for key in next(iter(rows), ())})


def _column(cells: list[Any]) -> list[Any]:
    if all(cell is None for cell in cells):
        return [math.nan] * len(cells)
    return [tuple(cell) if isinstance(cell, list) else cell for cell in cells]


def _wrong(name: str, value: Any) -> InputError:
    return InputError(f"{name} cannot be {repr(value)[:60]}", RESAVE)
