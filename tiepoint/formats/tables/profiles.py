"""A table of periods, from a file or a DataFrame."""

from __future__ import annotations

import os
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import fields
from itertools import chain, pairwise
from typing import Any

import numpy as np
import pandas as pd

from tiepoint.formats.files import file_error
from tiepoint.formats.reading import Log
from tiepoint.formats.tables.profile_columns import (
    NAMES,
    Column,
    build_period,
    is_capacitor,
    parse_column,
)
from tiepoint.formats.tables.sheets import Row, Sheet
from tiepoint.formats.tables.table_file import Table, header_key, read_table
from tiepoint.model.conditions import Period
from tiepoint.model.errors import Finding, InputError, list_labels
from tiepoint.model.network import Network
from tiepoint.model.values import number, positions

HOURS_A_YEAR = 8760.0
MAX_PERIODS = 1000
MAX_BUS_PERIODS = 2_000_000
MAX_FACTOR = 20.0  # a greater figure is a power or a percentage, not a factor

_RANGES = {
    "hours": (1e9, "Give the period's length in hours."),
    "weight": (1e9, "Give a weight of 0 or more."),
    "dg": (1.0, "Give the output as a share of the unit's size, from 0 to 1."),
}
_FACTOR_RANGE = (
    MAX_FACTOR,
    f"Give a factor on the case's own figure, from 0 to {MAX_FACTOR:g}: 0.8, not 80 or kW.",
)


def read_profiles(
    given: Any, network: Network, encoding: str | None = None
) -> tuple[tuple[Period, ...], tuple[str, ...]]:
    """The periods, and notes on what was assumed.

    `given` is a path, a DataFrame, or the list of periods that a result's `options` hold.
    """
    if isinstance(given, str | os.PathLike):
        table = read_table(given, list(chain(*NAMES.values())), encoding)
    elif isinstance(given, pd.DataFrame):
        _check_size("the profile", len(given), network)
        table = _frame_table(given)
    elif isinstance(given, list | tuple):
        return stored_periods(given, network), ()
    else:
        raise InputError(f"--profiles cannot be {given!r}", "Give a path or a DataFrame.")
    _check_size(table.file, len(table.rows), network)
    columns = _columns(table, network)
    rows = _numbers(table, columns)
    periods = tuple(
        build_period(network, name, hours, factors)
        for name, hours, factors in zip(
            _names(table, columns), _hours(table, rows), rows, strict=True
        )
    )
    return periods, (*table.sheet.notes, *_gaps(table), *_notes(network, columns))


def stored_periods(entries: Sequence[Any], network: Network) -> tuple[Period, ...]:
    """Periods from their JSON form, checked as a table's are."""
    _check_size("the profile", len(entries), network)
    periods = tuple(_stored_period(entry, network) for entry in entries)
    if not sum(period.hours for period in periods) > 0:
        raise InputError("--profiles: the hours add up to 0", "Give some period a length.")
    return periods


def _stored_period(entry: Any, network: Network) -> Period:
    stated = vars(entry) if isinstance(entry, Period) else entry
    if not isinstance(stated, Mapping) or set(stated) != {key.name for key in fields(Period)}:
        raise InputError(f"--profiles cannot hold {entry!r}", "Give a path or a DataFrame.")

    def by_bus(factors: Any) -> dict[str, float]:
        if not isinstance(factors, Mapping):
            raise InputError(f"--profiles cannot hold {factors!r}", "Give a factor for each bus.")
        positions("profiles", factors, network.bus_index, "bus")
        return {bus: number("profiles", factor, 0, MAX_FACTOR) for bus, factor in factors.items()}

    return Period(
        str(stated["name"]),
        number("profiles", stated["hours"], 0),
        number("profiles", stated["load"], 0, MAX_FACTOR),
        number("profiles", stated["generation"], 0, MAX_FACTOR),
        number("profiles", stated["dg"], 0, 1),
        by_bus(stated["bus_load"]),
        by_bus(stated["bus_generation"]),
    )


def _frame_table(frame: pd.DataFrame) -> Table:
    """The frame's cells as text, so that one set of checks serves it and a file."""
    named = any(header_key(str(name)) in NAMES["period"] for name in frame.columns)
    if not named and (frame.index.name or not pd.api.types.is_integer_dtype(frame.index)):
        frame = frame.set_axis(frame.index.to_flat_index()).rename_axis("period").reset_index()

    def text(cell: Any) -> str:
        return "" if np.ndim(cell) == 0 and pd.isna(cell) else str(cell).strip()

    cells = frame.itertuples(index=False, name=None)
    rows = tuple(Row(line, list(map(text, row))) for line, row in enumerate(cells, 1))
    sheet = Sheet("the profile", "", rows, stated_decimal=".")
    return Table(sheet, 0, tuple(str(name).strip() for name in frame.columns), rows)


def _check_size(file: str, periods: int, network: Network) -> None:
    most = max(1, min(MAX_PERIODS, MAX_BUS_PERIODS // len(network.buses)))
    if periods == 0:
        raise file_error(file, "there are no periods", "Add a row for each.")
    if periods > most:
        cure = "Group them into typical periods, each with its hours."
        raise file_error(file, f"{periods} periods are more than {most}", cure)


def _columns(table: Table, network: Network) -> dict[Column, int]:
    """The position of each column, by meaning."""
    columns: dict[Column, int] = {}
    log = Log()
    for position, name in enumerate(table.header):
        with log.collecting(table.file, table.header_row or None, name):
            column = parse_column(name, network)
            rival = {"hours": "weight", "weight": "hours"}.get(column.role, "")
            earlier = columns.get(column, columns.get(Column(rival)))
            if earlier is not None:
                message = f"it does the job of the column {table.header[earlier]}"
                raise InputError(message, "Keep one of them.")
            columns[column] = position
    log.raise_faults()
    if not any(column.role in ("load", "generation", "dg") for column in columns):
        raise file_error(table.file, "no column holds a factor", "Add one, such as load.")
    return columns


def _numbers(table: Table, columns: Mapping[Column, int]) -> list[dict[Column, float]]:
    log = Log()
    rows: list[dict[Column, float]] = []
    for row in table.rows:
        rows.append({})
        for column, position in columns.items():
            if column.role not in ("period", "remark"):
                with log.collecting(table.file, row.number, table.header[position]):
                    rows[-1][column] = value = table.number(row, position)
                    most, cure = _RANGES.get(column.role, _FACTOR_RANGE)
                    if not 0 <= value <= most:
                        raise InputError(f"{value:g} is out of range", cure)
    log.raise_faults()
    return rows


def _names(table: Table, columns: Mapping[Column, int]) -> list[str]:
    position = columns.get(Column("period"))
    if position is None:
        return [str(count) for count in range(1, len(table.rows) + 1)]
    names = [row.cells[position] for row in table.rows]
    log = Log()
    seen: set[str] = set()
    for row, name in zip(table.rows, names, strict=True):
        with log.collecting(table.file, row.number, table.header[position]):
            if header_key(name) in ("total", "totals", "sum", "mean", "average"):
                raise InputError(f"{name!r} looks like a summary, not a period", "Remove the row.")
            if not name or name in seen:
                message = f"{name!r} is used twice" if name else "the cell is blank"
                raise InputError(message, "Give each period a name of its own.")
        seen.add(name)
    timed = Column("hours") in columns or Column("weight") in columns
    if header_key(table.header[position]) == "hour" and not timed and _skips(names):
        cure = "Call the column hours if it holds durations, or else add a column hours."
        log.faults.append(Finding("the hours are not consecutive", cure, table.file, None, "hour"))
    log.raise_faults()
    return names


def _skips(names: Sequence[str]) -> bool:
    """Whether a column called "hour" may really hold durations."""
    if not all(name.replace(".", "", 1).isdecimal() for name in names):
        return False
    return any(float(later) - float(earlier) != 1 for earlier, later in pairwise(names))


def _hours(table: Table, rows: Sequence[Mapping[Column, float]]) -> list[float]:
    weighted = Column("weight") in rows[0]
    given = [row.get(Column("weight" if weighted else "hours"), 1.0) for row in rows]
    total = sum(given)
    if total == 0:
        raise file_error(table.file, "the periods add up to 0", "Give some a length.")
    return [share / total * HOURS_A_YEAR for share in given] if weighted else given


def _gaps(table: Table) -> Iterator[str]:
    """In a table of one column, a period without its value is just a blank row."""
    numbers = [row.number for row in table.rows] if len(table.header) == 1 else []
    if blank := [str(above + 1) for above, below in pairwise(numbers) if below > above + 1]:
        yield f"{table.file}, row {list_labels(blank, 10)}: a blank row counts as no period."


def _notes(network: Network, columns: Mapping[Column, int]) -> Iterator[str]:
    if Column("weight") in columns:
        yield f"The profile's weights share out one year of {HOURS_A_YEAR:g} h."
    elif Column("hours") not in columns:
        yield "The profile has no column hours or weight, so each period lasts 1 h."
    free = [bus for bus in network.buses if Column("load", "bus", bus.id) not in columns]
    if negative := [bus.id for bus in free if bus.p_kw < 0]:
        yield (
            f"The negative load at bus {list_labels(negative, 8)} counts as generation: "
            "it follows the profile's generation factor (1 if none), not its load factor."
        )
    if capacitors := [bus.id for bus in free if is_capacitor(bus)]:
        yield f"The capacitor at bus {list_labels(capacitors, 8)} keeps its output in every period."
