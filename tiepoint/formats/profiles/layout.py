"""The table on a sheet, between its titles, its row of units and its footer."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import replace
from itertools import pairwise, zip_longest

import numpy as np

from tiepoint.formats.numerals import is_number
from tiepoint.formats.profiles.columns import TIMING, is_series, role_of
from tiepoint.formats.profiles.table import Field, ProfileTable, check_size
from tiepoint.formats.profiles.timestamps import looks_like_time
from tiepoint.formats.profiles.units import split_time_unit, unit_cell
from tiepoint.formats.tables.sheets import Row, Sheet
from tiepoint.formats.tables.table_file import header_key, overlong_rows
from tiepoint.model.errors import Finding, InputError, list_labels

SUMMARY = re.compile(r"totals?|sum|mean|average|m(in|ax)(imum)?|summe|gesamt\w*|mittelwert")
_SAMPLE_ROWS = 200
_UNDER_TIME = re.compile(
    r"[(\[].*|.*(hh.mm|yy|jj|utc).*|ces?t|local|text|iso.*|units?|einheit|", re.I
)
_UNIT_COLUMN = re.compile(r"units?|uom|unitofmeasure\w*|\w*einheit")
_TIME_OF_DAY = re.compile(r"(\d\d?:\d\d)(?::00)?(?: ?[-\u2013] ?\d\d?:\d\d(?::00)?)?")
_HOUR = re.compile(r"(?:he?|hour|hr)?[ _]?0?(\d\d?)", re.I)


def data_lines(text: str) -> str:
    """The header and the first periods. A long preamble may have another delimiter."""
    lines = text[:1_000_000].splitlines()[:_SAMPLE_ROWS]
    for is_data in (looks_like_time, re.compile(r'"?\d').match):
        if len(found := [at for at, line in enumerate(lines) if is_data(line)]) > 1:
            sample = [lines[at] for at in sorted({max(found[0] - 1, 0), *found})]
            # A bar that the header lacks is part of a cell, as in BZN|NL.
            return "\n".join(line if "|" in sample[0] else line.replace("|", "") for line in sample)
    return ""


def sheet_table(sheet: Sheet, wanted: Collection[str] = ()) -> ProfileTable:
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
        raise InputError(
            [Finding("the cell is blank", "Give a number.", sheet.file, blank, names[0])]
        )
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
    end, is_own = len(body), any(map(is_series, names))
    while not (_is_figure(cell := "".join(body[end - 1].cells[shape[0] :][:1]))):
        if looks_like_time(cell) and _shape(body[end - 1])[0] == shape and len(cell) < 40:
            break
        end -= 1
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
            other = np.flatnonzero([cell not in (unit, "") for cell in field.text])
            if faults := field.faults(other[:1], lambda _: "the unit changes", "Keep to one."):
                raise InputError(faults)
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
