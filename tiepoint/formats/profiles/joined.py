"""A file's table: that of a text file, or those of a workbook's sheets, joined."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import replace
from itertools import chain
from pathlib import Path

import numpy as np

from tiepoint.formats.files import decode, file_error, read_bytes
from tiepoint.formats.profiles.clock import PARTS
from tiepoint.formats.profiles.columns import TIMING, is_series, role_of
from tiepoint.formats.profiles.layout import data_lines, sheet_table
from tiepoint.formats.profiles.request import Request, curable
from tiepoint.formats.profiles.table import FEWER, Field, ProfileTable
from tiepoint.formats.tables.delimited_text import split_text
from tiepoint.formats.tables.sheets import Sheet
from tiepoint.formats.tables.table_file import header_key
from tiepoint.formats.tables.workbook import is_workbook, read_workbook
from tiepoint.model.errors import Finding, list_labels
from tiepoint.model.profile import MAX_STEPS, MAX_VALUES

_SPARE_LINES = 1000  # for titles and repeated headers


def file_table(path: Path, request: Request) -> ProfileTable:
    """From a CSV, TSV or Excel file."""
    file, data = str(path), read_bytes(path)
    if is_workbook(data):
        sheets = read_workbook(data, file, request.decimal)
    elif request.sheets:
        raise file_error(file, "it is no workbook", "Leave out --profile-sheets.")
    else:
        _refuse_by_bytes(data, file)
        text, notes = decode(data, file, request.encoding)
        rows, delimiter = split_text(text, file, data_lines(text))
        sheets = [Sheet(file, "", rows, delimiter, request.decimal, notes)] if rows else []
    if not (chosen := _chosen(sheets, request.sheets, file)):
        cure = (
            "Name a hidden sheet with --profile-sheets." if sheets else "Give a file with a table."
        )
        raise file_error(file, "the file is empty", cure)
    wanted = {name for name, _ in request.columns}
    tables = {sheet.name: sheet_table(sheet, wanted) for sheet in chosen if len(sheet.rows) > 1}
    if not request.sheets:
        tables = {name: own for name, own in tables.items() if _may_hold_periods(own)} or tables
    table = _joined(tables, bool(request.sheets), file) if tables else sheet_table(chosen[0])
    if len(sheets) > 1:
        note = f"The profile is from the sheets {list_labels(list(tables), 12)}."
        if left := [sheet.name for sheet in sheets if sheet.name not in tables]:
            why = "not asked for" if request.sheets else "hidden, or without periods"
            note += f" Skipped, as {why}: {list_labels(left, 12)}."
        table = replace(table, notes=(*table.notes, note))
    return table


def _refuse_by_bytes(data: bytes, file: str) -> None:
    """Splitting millions of rows only to refuse them would take long."""
    if (lines := data.count(b"\n")) > MAX_STEPS + _SPARE_LINES:
        raise file_error(file, f"its {lines:,} lines are more than {MAX_STEPS:,} periods", FEWER)
    delimiters = data.count(b";") or data.count(b"\t") or data.count(b",")
    if delimiters > MAX_VALUES + 5 * lines:  # some columns hold no series
        raise file_error(file, f"it has more than {MAX_VALUES:,} values", FEWER)


def _chosen(sheets: Sequence[Sheet], names: Sequence[str], file: str) -> list[Sheet]:
    def key(name: str) -> str:
        return name.casefold().replace(" ", "")

    named = {key(sheet.name): sheet for sheet in sheets}
    if key(whole := ",".join(names)) in named and names:  # a name may hold commas
        names = [whole]
    if unknown := [name for name in names if key(name) not in named]:
        cure = f"Its sheets are: {list_labels([sheet.name for sheet in sheets])}."
        raise file_error(file, f"it has no sheet {list_labels(unknown)}", cure)
    exact = {sheet.name: sheet for sheet in sheets}
    chosen = [exact.get(name, named[key(name)]) for name in names]
    return chosen or [sheet for sheet in sheets if not sheet.hidden]


def _may_hold_periods(table: ProfileTable) -> bool:
    """Not so a sheet of notes, or one of a network. Any other column of numbers may be a series."""
    if any(map(is_series, table.header)) or any(map(_holds_periods, table.fields)):
        return True
    is_network = header_key(table.header[0]) in ("bus", "branch")
    return not is_network and any(field.is_whole for field in table.fields)


def _holds_periods(field: Field) -> bool:
    is_named = role_of(field.name) in TIMING and header_key(field.name) != "name"
    return len(field.rows) > 1 and (field.holds_times or is_named)


def _timing(table: ProfileTable) -> list[Field]:
    return [
        field
        for field in table.fields
        if field.holds_times or role_of(field.name) in TIMING or header_key(field.name) in PARTS
    ]


def _times(table: ProfileTable) -> tuple[tuple[str, ...], ...]:
    return tuple(tuple(field.text) for field in _timing(table))


def _is_dated(table: ProfileTable) -> bool:
    """Whether a column has more than times of day."""
    dates = (own.holds_times and not {*own.text[0]} <= {*"0123456789: "} for own in table.fields)
    return any(dates) or "month" in map(header_key, table.header)


def _joined(tables: dict[str, ProfileTable], is_asked: bool, file: str) -> ProfileTable:
    """Sheets with the same columns end to end, and then those with the same times side by side."""
    alike: defaultdict[tuple[str, ...], dict[str, ProfileTable]] = defaultdict(dict)
    for name, table in tables.items():
        alike[tuple(sorted(map(_key, table.fields)))][name] = table
    parts: dict[str, ProfileTable] = {}
    for group in alike.values():
        (name, first), *others = group.items()
        is_dated, repeats = _is_dated(first), len({*map(_times, group.values())}) < len(group)
        if others and (not repeats if is_dated else is_asked):
            parts[",".join(group)] = _end_to_end(list(group.values()))
        elif others and (any(map(is_series, first.header)) or not is_dated):
            message = f"the sheets {list_labels(list(group), 12)} have the same columns, and "
            message += "the same times" if is_dated else "no dates"
            effect = "Name the one to read." if is_dated else "Name one, or several in their order."
            rest = (other for other in tables if other == name or other not in group)
            raise curable([Finding(message, "", file)], effect, profile_sheets=",".join(rest))
        else:
            parts |= group
    return _side_by_side(parts, file) if len(parts) > 1 else next(iter(parts.values()))


def _key(field: Field) -> str:
    return f"{field.name.casefold()} {field.under_name}"


def _end_to_end(tables: Sequence[ProfileTable]) -> ProfileTable:
    ordered = [sorted(table.fields, key=_key) for table in tables]
    firsts = [table.fields[0] for table in tables]
    sheet = replace(firsts[0].sheet, rows=[row for own in firsts for row in own.sheet.rows])
    files = [file for own in firsts for file in own.files]
    rows = np.concatenate([own.rows for own in firsts])
    cells = {same[0]: [*chain(*(own.text for own in same))] for same in zip(*ordered, strict=True)}
    fields = tuple(
        replace(own, cells=cells[own], sheet=sheet, files=files, rows=rows)
        for own in tables[0].fields
    )
    return replace(tables[0], fields=fields, notes=sum((table.notes for table in tables), ()))


def _lead(table: ProfileTable) -> tuple[bool, bool]:
    return bool(_timing(table)), any(map(is_series, table.header))


def _side_by_side(tables: dict[str, ProfileTable], file: str) -> ProfileTable:
    """A foreign name that several sheets have gets its sheet's in front, as in A:kW."""
    lead, first = max(tables.items(), key=lambda item: _lead(item[1]))
    fitting = [
        name
        for name, table in tables.items()
        if len(table) == len(first) and _times(table) in (_times(first), ())
    ]
    if other := next((name for name in tables if name not in fitting), None):
        message = f"the sheets {lead} and {other} have neither the same times nor the same columns"
        effect = "Give them the same times, or name those to read."
        raise curable([Finding(message, "", file)], effect, profile_sheets=",".join(fitting))
    fields: list[tuple[str, Field]] = []
    for name, table in sorted(tables.items(), key=lambda item: item[0] != lead):
        timing = [] if table is first else _timing(table)
        shared = [(own.name, [*own.text]) for _, own in fields if not is_series(own.name)]
        fields += [
            (name, own)
            for own in table.fields
            if own not in timing and not (role_of(own.name) and (own.name, [*own.text]) in shared)
        ]
    uses = Counter(own.name for _, own in fields if own.name and not role_of(own.name))
    named = tuple(
        replace(own, name=f"{name}:{own.name}")
        if uses[own.name] > 1 and not is_series(own.name)
        else own
        for name, own in fields
    )
    notes = sum((table.notes for table in tables.values()), ())
    return replace(first, file=file, fields=named, notes=notes)
