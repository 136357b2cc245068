"""`mpc.tiepoint`: columns such as `bus_label`, for what MATPOWER has no column of its own for."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import fields
from typing import Any

import numpy as np

from tiepoint.formats.files import file_error
from tiepoint.formats.matpower.case import EXTENSION, SHARES, Case
from tiepoint.formats.matpower.expressions import Value
from tiepoint.model.elements import Branch, Bus

VERSION_2_COLUMNS = ("bus_cut_off", "bus_p_factor", "bus_q_factor")
# Fields of Bus and Branch, each with the cell that stands for its default.
_FIELDS: dict[str, dict[str, Any]] = {
    "bus": {"load_class": "", "inner_point": 0, "capacity_kva": None, "x": None, "y": None},
    "branch": dict.fromkeys(("open_at", "protection", "disconnector"), "")
    | dict.fromkeys(("g_us", "g_from_us", "b_from_us", "imax_from_ratio"), 0),
}
# What undoes the changes that PlannedCase makes for MATPOWER's sake.
_OF_A_STATE = {
    "bus": ("cut_off", *SHARES, "branch_gs", "branch_bs", "p_factor", "q_factor"),
    "branch": ("locked", "added_x"),
}


def extension_columns(table: str, rows: Sequence[Bus | Branch], numbered: bool) -> dict[str, Value]:
    """Those that differ from the defaults. Rows that are `numbered` need no labels."""
    columns: dict[str, Value] = {} if numbered else {f"{table}_label": [[row.id] for row in rows]}
    defaults = {key.name: key.default for key in fields(Bus if table == "bus" else Branch)}
    for name, blank in _FIELDS[table].items():
        cells = [blank if (cell := getattr(row, name)) == defaults[name] else cell for row in rows]
        if any(cell != blank for cell in cells):
            column: Any = [[cell] for cell in cells]
            columns[f"{table}_{name}"] = column if blank == "" else np.array(column, np.float64)
    return columns


def extension_rows(case: Case, table: str, count: int) -> list[dict[str, Any]]:
    """For each row of `mpc.bus` or `mpc.branch`, its cells that are not blank, by name."""
    rows: list[dict[str, Any]] = [{} for _ in range(count)]
    if not isinstance(extension := case.fields.get(EXTENSION), dict):
        return rows
    version = np.ravel(np.array(extension.get("format_version"), dtype=object)).tolist()
    blanks = {"label": "", **_FIELDS[table], **dict.fromkeys(_OF_A_STATE[table], 0)}
    for name, blank in blanks.items():
        if (column := extension.get(f"{table}_{name}")) is None:
            continue
        cells: list[Any] = column.ravel().tolist() if isinstance(column, np.ndarray) else []
        cells = [row[0] for row in column] if isinstance(column, list) else cells
        kind, cells = str if blank == "" else float, [c if c == c else None for c in cells]
        fits = len(cells) == count and all(c is blank or isinstance(c, kind) for c in cells)
        if not fits or version not in ([1], [2]):
            message = (
                f"mpc.{EXTENSION}.{table}_{name} does not fit the case, or is of a later version"
            )
            raise file_error(case.file, message, "Give it one value a row, or remove it.")
        for row, cell in zip(rows, cells, strict=True):
            if cell != blank:
                row[name] = cell
    return rows
