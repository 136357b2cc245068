"""A file's table: found on each sheet between its titles and its footer, and the sheets joined."""

from __future__ import annotations

import re
from collections import Counter, defaultdict
from collections.abc import Collection, Sequence
from dataclasses import replace
from itertools import chain, pairwise, zip_longest
from pathlib import Path

import numpy as np

from tiepoint.formats.files import file_error, read_bytes
from tiepoint.formats.numerals import is_number
from tiepoint.formats.profiles.columns import (
    DATE_PARTS,
    SUMMARY,
    TIMING,
    is_series,
    role_of,
    split_time_unit,
    unit_cell,
)
from tiepoint.formats.profiles.request import Request, curable
from tiepoint.formats.profiles.table import FEWER, Field, ProfileTable, check_size
from tiepoint.formats.profiles.timestamps import looks_like_time
from tiepoint.formats.tables.delimited_text import overlong_rows
from tiepoint.formats.tables.sheets import BLANK, Row, Sheet, header_key, named_sheets
from tiepoint.formats.tables.table_file import read_sheets
from tiepoint.formats.tables.workbook import is_workbook
from tiepoint.model.errors import Finding, InputError, list_labels
from tiepoint.model.profile import MAX_STEPS, MAX_VALUES

_SAMPLE_ROWS = 200
_SPARE_LINES = 1000  # for titles and repeated headers
_UNDER_TIME = re.compile(
    r"[(\[].*|.*(hh.mm|yy|jj|utc).*|ces?t|local|text|iso.*|units?|einheit|", re.I
)
_UNIT_COLUMN = re.compile(r"units?|uom|unitofmeasure\w*|\w*einheit")
_TIME_OF_DAY = re.compile(r"(\d\d?:\d\d)(?::00)?(?: ?[-\u2013] ?\d\d?:\d\d(?::00)?)?")
_HOUR = re.compile(r"(?:he?|hour|hr)?[ _]?0?(\d\d?)", re.I)


def file_table(path: Path, request: Request) -> ProfileTable:
    """From a CSV, TSV or Excel file."""
    file, names = str(path), request.sheets
    _refuse_by_bytes(read_bytes(path), file)
    sheets = read_sheets(path, request.encoding, request.decimal, _data_lines)
    if names and sheets[0].delimiter:
        raise file_error(file, "it is no workbook", "Leave out --profile-sheets.")
    visible = [sheet for sheet in sheets if not sheet.hidden]
    if not (chosen := named_sheets(sheets, names, "--profile-sheets") or visible):
        raise file_error(file, "the file is empty", "Name a hidden sheet with --profile-sheets.")
    wanted = {name for name, _ in request.columns}
    filled = [sheet for sheet in chosen if len(sheet.rows) > 1] or chosen[:1]
    tables = {sheet.name: _sheet_table(sheet, wanted) for sheet in filled}
    if not names:
        tables = {name: own for name, own in tables.items() if _may_hold_periods(own)} or tables
    notes = [note for table in tables.values() for note in table.notes]
    if len(sheets) > 1:
        notes.append(f"The profile is from the sheets {list_labels(list(tables), 12)}.")
        if left := [sheet.name for sheet in sheets if sheet.name not in tables]:
            why = "not asked for" if names else "hidden, or without periods"
            notes[-1] += f" Skipped, as {why}: {list_labels(left, 12)}."
    return replace(_joined(tables, bool(names), file), notes=tuple(notes))


def _refuse_by_bytes(data: bytes, file: str) -> None:
    """Splitting millions of rows only to refuse them would take long."""
    if is_workbook(data):
        return
    if (lines := data.count(b"\n")) > MAX_STEPS + _SPARE_LINES:
        raise file_error(file, f"its {lines:,} lines are more than {MAX_STEPS:,} periods", FEWER)
    delimiters = data.count(b";") or data.count(b"\t") or data.count(b",")
    if delimiters > MAX_VALUES + 5 * lines:  # some columns hold no series
        raise file_error(file, f"it has more than {MAX_VALUES:,} values", FEWER)


def _may_hold_periods(table: ProfileTable) -> bool:
    """Not so a sheet of notes, or one of a network. Any other column of numbers may be a series."""
    if table.has_series or any(map(_holds_periods, table.fields)):
        return True
    is_network = header_key(table.header[0]) in ("bus", "branch")
    return not is_network and any(field.is_whole for field in table.fields)


def _holds_periods(field: Field) -> bool:
    is_named = role_of(field.name) in TIMING and header_key(field.name) != "name"
    return len(field.rows) > 1 and (field.holds_times or is_named)


def _timing(table: ProfileTable) -> list[Field]:
    def is_named(name: str) -> bool:
        return role_of(name) in TIMING or header_key(name) in DATE_PARTS

    return [field for field in table.fields if field.holds_times or is_named(field.name)]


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
        elif others and (first.has_series or not is_dated):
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
    return replace(tables[0], fields=fields)


def _side_by_side(tables: dict[str, ProfileTable], file: str) -> ProfileTable:
    """A foreign name that several sheets have gets its sheet's in front, as in A:kW."""
    lead = max(tables, key=lambda name: (bool(_timing(tables[name])), tables[name].has_series))
    first, times = tables[lead], (_times(tables[lead]), ())
    as_long = (name for name, table in tables.items() if len(table) == len(first))
    fitting = [name for name in as_long if _times(tables[name]) in times]
    if other := next((name for name in tables if name not in fitting), None):
        message = f"the sheets {lead} and {other} have neither the same times nor the same columns"
        effect = "Give them the same times, or name those to read."
        raise curable([Finding(message, "", file)], effect, profile_sheets=",".join(fitting))
    fields = [(lead, own) for own in first.fields]
    for name, table in ((name, table) for name, table in tables.items() if name != lead):
        shared = [(own.name, [*own.text]) for _, own in fields if not is_series(own.name)]
        known = (own for own in table.fields if role_of(own.name))
        left_out = {*_timing(table), *(own for own in known if (own.name, [*own.text]) in shared)}
        fields += [(name, own) for own in table.fields if own not in left_out]
    uses = Counter(own.name for _, own in fields if not (role_of(own.name) or is_series(own.name)))
    named = tuple(
        replace(own, name=f"{name}:{own.name}") if own.name and uses[own.name] > 1 else own
        for name, own in fields
    )
    return replace(first, file=file, fields=named)


def _data_lines(text: str) -> str:
    """The header and the first periods. A long preamble may have another delimiter."""
    lines = text[:1_000_000].splitlines()[:_SAMPLE_ROWS]
    for is_data in (looks_like_time, re.compile(r'"?\d').match):
        if len(found := [at for at, line in enumerate(lines) if is_data(line)]) > 1:
            sample = [lines[at] for at in sorted({max(found[0] - 1, 0), *found})]
            # A bar that the header lacks is part of a cell, as in BZN|NL.
            return "\n".join(line if "|" in sample[0] else line.replace("|", "") for line in sample)
    return text


def _sheet_table(sheet: Sheet, wanted: Collection[str] = ()) -> ProfileTable:
    """The header may be known by `wanted` names. Columns without one are called by their places."""
    sample = sheet.rows[:_SAMPLE_ROWS]
    named = (at for at, row in enumerate(sample) if len(wanted) > 1 and {*wanted} <= {*row.cells})
    at = next(named, _header_place(sample))
    header, body = (sheet.rows[at], sheet.rows[at + 1 :]) if at >= 0 else (None, sheet.rows)
    names = header.cells if header else [f"#{at + 1}" for at in range(len(body[0].cells))]
    units: Sequence[str] = []
    if body and _is_units(body[0], names):
        units, body = body[0].cells, body[1:]
    body = [row for row in body if row.cells != names and row.cells != units]
    body = [row for row in body if row.cells[0][:2] != "# " or any(map(is_number, row.cells))]
    body, footer = _without_footer(body, names)
    check_size(sheet.file, len(body), 1)
    width = 1 + max(place for place, name in enumerate(names) if name)
    if faults := overlong_rows(sheet, body, width):
        raise InputError(faults)
    own = replace(sheet, rows=body)  # the titles may have another decimal mark
    files, rows = [sheet.file] * len(body), np.array([row.number for row in body], np.int64)
    columns = zip_longest(names, [*units], *(row.cells for row in body), fillvalue="")
    fields = [Field(cells[0], cells[0], cells[2:], own, files, rows, cells[1]) for cells in columns]
    if not (names[0] or any(role_of(name) in TIMING for name in names)) and fields[0].holds_times:
        fields[0] = replace(fields[0], name="time", written="time")  # as pandas writes an index
    notes = list(sheet.notes)
    if summaries := [str(row.number) for row in footer if any(map(is_number, row.cells))]:
        notes.append(f"{sheet.file}, row {list_labels(summaries, 10)}: a footer, and no period.")
    gaps = (row.number + 1 for row, below in pairwise(body) if below.number > row.number + 1)
    if width == 1 and (blank := next(gaps, None)):  # a period without its value is a blank row
        raise InputError([sheet.fault(BLANK, "Give a number.", blank, names[0])])
    about = "\n".join(" ".join(row.cells) for row in (*sheet.rows[: max(at, 0)], *footer))
    fields = _a_period_a_row(_with_unit_column(fields))
    return ProfileTable(sheet.file, header and header.number, tuple(fields), tuple(notes), about)


def _is_figure(cell: str) -> bool:
    return cell.lstrip("+-.")[:1].isdigit()


def _shape(row: Row) -> tuple[tuple[int, bool] | None, int]:
    """Where a row's first figure is, and whether that is a time; and how many figures it has."""
    for place, cell in enumerate(row.cells):
        if (is_time := looks_like_time(cell)) or _is_figure(cell):
            return (place, is_time), 1 + sum(map(_is_figure, row.cells[place + 1 :]))
    return None, 0


def _filled(cells: Sequence[str]) -> int:
    return sum(map(bool, cells))


def _header_place(rows: Sequence[Row]) -> int:
    """The row with a profile's own names; else that above the periods, or -1 if they lack one."""

    def known(at: int) -> int:
        names = [cell for cell in rows[at].cells if cell and not _is_figure(cell)]
        return any(map(is_series, names)) * sum(bool(role_of(n)) or is_series(n) for n in names)

    named, shapes = max(range(len(rows)), key=known), list(map(_shape, rows))
    weights = Counter[tuple[int, bool]]()
    for (shape, figures), row in zip(shapes, rows, strict=True):
        if shape and not row.cells[0].startswith("#"):
            weights[shape] += figures**2 * (1 + shape[1])
    if known(named) > 1 or not weights:
        return named
    usual = weights.most_common(1)[0][0]
    following = [*(shape for shape, _ in shapes[1:]), usual]
    starts = [at for at, (shape, _) in enumerate(shapes) if shape == usual]
    first = next((at for at in starts if following[at] == usual or shapes[at][1] > 1), starts[0])
    above = first - 1
    if above > 0 and _is_units(rows[above], rows[above - 1].cells):
        above -= _filled(rows[above - 1].cells) >= _filled(rows[above].cells)
    width = _filled(rows[above].cells) if above >= 0 else 0
    if known(named) and _filled(rows[named].cells) >= width:
        return named
    return above


def _is_units(row: Row, names: Sequence[str]) -> bool:
    """Under foreign names, no cell may be just any word: the row could itself be the header."""
    if any(map(_is_figure, row.cells)):
        return False
    pairs = list(zip_longest(row.cells, names, fillvalue=""))
    is_own = any(map(is_series, names))

    def fits(cell: str, name: str) -> bool:
        if is_own and (is_series(name) or role_of(cell)):
            return True
        is_unit = unit_cell(cell) and (cell == "-" or role_of(name) not in TIMING)
        return bool(is_unit or _UNDER_TIME.fullmatch(cell) or not split_time_unit(cell)[0])

    has_unit = any(unit_cell(cell) or (cell and not split_time_unit(cell)[0]) for cell in row.cells)
    return has_unit and all(fits(*pair) for pair in pairs)


def _without_footer(body: list[Row], names: Sequence[str]) -> tuple[list[Row], list[Row]]:
    """Under timed periods, the last rows without a time: totals, a legend, an export's remarks."""
    shape = _shape(body[0])[0] if body else None
    if shape is None or not (shape[1] or header_key(names[0]) in ("month", "year")):
        return body, []

    def is_period(row: Row) -> bool:
        """A remark may hold a date too, but is much longer than the times are."""
        cell, longest = row.cell(shape[0]), max(40, 10 + len(body[0].cells[shape[0]]))
        return _is_figure(cell) or (_shape(row)[0] == shape and len(cell) < longest)

    end = next(at for at in range(len(body), 0, -1) if is_period(body[at - 1]))
    is_own = any(map(is_series, names))
    for before, row in pairwise(body[end - 1 :]):
        if row.number > before.number + 1 and row.cells[0] and not is_own:
            break
        is_summary = any(SUMMARY.fullmatch(header_key(cell)) for cell in row.cells[:3])
        if not is_summary and any(map(is_number, row.cells)):
            return body, []
    return body[:end], body[end:]


def _with_unit_column(fields: list[Field]) -> list[Field]:
    """A column that names the unit in every row does so for the nearest one of numbers."""
    for place, field in enumerate(fields):
        if _UNIT_COLUMN.fullmatch(header_key(field.name)) and unit_cell(unit := field.text[0]):
            if other := [row for row, cell in enumerate(field.text) if cell not in (unit, "")]:
                raise field.error(other[0], "the unit changes", "Keep to one.")
            near = sorted(range(len(fields)), key=lambda at: abs(at - place + 0.1))
            numeric = (at for at in near if any(map(is_number, fields[at].text[:100])))
            if (at := next(numeric, None)) is not None:
                fields[at] = replace(fields[at], under_name=unit)
                fields[place] = replace(field, name="remark")
    return fields


def _a_period_a_row(fields: list[Field]) -> list[Field]:
    """A table with a day a row, and a column for each time of day, as date, time and value."""
    date = next((field for field in fields[:8] if field.holds_times), None)
    steps, name = [field for field in fields if _TIME_OF_DAY.fullmatch(field.name)], "time"
    labels = [field.name for field in steps]
    if len(steps) < 4:
        hours = {field: hour[1] for field in fields if (hour := _HOUR.fullmatch(field.name))}
        steps, labels, name = list(hours), list(hours.values()), "hour"
        if labels not in ([*map(str, range(24))], [*map(str, range(1, 25))]):
            return fields
    if date is None or ":" in date.text[-1].removesuffix(" 00:00:00"):
        return fields
    name = "end" if re.fullmatch("(24|0?0):00(:00)?", labels[-1]) else name
    rows, files = np.repeat(date.rows, len(steps)), [*date.files] * len(steps)
    columns = {
        "date": [day for day in date.text for _ in steps],
        name: labels * len(date.rows),
        "value": [cell for day in zip(*(step.text for step in steps), strict=True) for cell in day],
    }
    unit = next((step.under_name for step in steps if step.under_name), "")
    return [
        Field(key, key, cells, date.sheet, files, rows, unit * (key == "value"))
        for key, cells in columns.items()
    ]
