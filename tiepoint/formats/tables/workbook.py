"""Excel workbooks: xlsx in and out, xls in."""

from __future__ import annotations

import io
import re
import zipfile
from bisect import bisect_left
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from datetime import datetime, timedelta
from typing import Any

from tiepoint.formats.files import file_error, too_large
from tiepoint.formats.numerals import number_text
from tiepoint.formats.quiet import ignoring_warnings
from tiepoint.formats.tables.sheets import (
    MAX_CELLS,
    MAX_ROWS,
    Covered,
    Row,
    Sheet,
    StoredNumber,
    shown,
)
from tiepoint.model.errors import InputError

MAX_UNPACKED_BYTES = 300_000_000
_XLSX, _XLS = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
_MOST_SHEET_ROWS = 1_048_576
_FORMULA = re.compile(rb"<(?:\w+:)?f[ >/]")
_ASKS_FOR_CALCULATION = re.compile(rb"fullCalcOnLoad=.(?:1|true)")
_MERGED = re.compile(rb"<(?:\w+:)?mergeCell [^>]*?ref=.([A-Z]+\d+:[A-Z]+\d+)")

_Ranges = Iterable[tuple[int, int, int, int]]  # from 1: first column and row, last column and row
_Cells = Iterator[tuple[str, bool, Iterable[Sequence[Any]], _Ranges]]  # name, hidden, rows, merged


def is_workbook(data: bytes) -> bool:
    """Judged by content, since files are often misnamed."""
    return data.startswith((_XLSX, _XLS))


def read_workbook(data: bytes, file: str, decimal: str | None = None) -> list[Sheet]:
    """Every worksheet that has cells. A formula gives its stored value; nothing is computed."""
    try:
        with ignoring_warnings(module="openpyxl"):  # of styles and extensions, which are not read
            pages = _xlsx_cells(data, file) if data.startswith(_XLSX) else _xls_cells(data)
            named = [
                (name, hidden, _marked(_rows(cells, file), merged))
                for name, hidden, cells, merged in pages
            ]
    except InputError:
        raise
    except Exception as error:  # a damaged workbook can fail anywhere in its library
        cure = "Save it again as xlsx without a password, or as CSV."
        raise file_error(file, f"it is not a readable workbook ({error})", cure) from error
    named = [page for page in named if page[2]]
    place = f"{file}, sheet " if len(named) > 1 else ""
    return [
        Sheet(place + name if place else file, name, rows, None, decimal, hidden=hidden)
        for name, hidden, rows in named
    ]


def _xlsx_cells(data: bytes, file: str) -> _Cells:
    import openpyxl
    from openpyxl.utils import range_boundaries

    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        if sum(member.file_size for member in archive.infolist()) > MAX_UNPACKED_BYTES:
            raise too_large(file, f"{MAX_UNPACKED_BYTES // 10**6} MB for an unpacked workbook")
        has_formulas, merged = False, dict[str, list[Any]]()
        for name in (name for name in archive.namelist() if "worksheets/" in name):
            text = archive.read(name)
            has_formulas = has_formulas or bool(_FORMULA.search(text))
            found = _MERGED.findall(text) if b"mergeCell" in text else ()  # a stream omits them
            merged[name] = [range_boundaries(span.decode()) for span in found]
        books = (name for name in archive.namelist() if name.endswith("workbook.xml"))
        # A program that cannot compute stores 0 for a formula, and leaves this request.
        zero_is_representative = any(
            _ASKS_FOR_CALCULATION.search(archive.read(name)) for name in books
        )

    def value(cell: Any, written: Any) -> Any:
        """A formula without a value shows as itself, so that it is taken for no blank or 0."""
        missing = cell.value is None and cell.data_type == "n"
        if written.data_type == "f" and (missing or (zero_is_representative and cell.value == 0)):
            return getattr(written.value, "text", written.value)
        return cell.value

    def load(data_only: bool) -> Iterator[Any]:
        book = openpyxl.load_workbook(io.BytesIO(data), True, False, data_only, keep_links=False)
        for page in book.worksheets:
            page.reset_dimensions()  # the stated size is often wrong
            yield page

    formulas = load(data_only=False)
    for page in load(data_only=True):
        hidden, cells = page.sheet_state != "visible", page.values
        if has_formulas:
            both = zip(page.iter_rows(), next(formulas).iter_rows(), strict=True)
            cells = (list(map(value, *pair)) for pair in both)
        yield page.title, hidden, cells, merged.get(page._worksheet_path, ())


def _xls_cells(data: bytes) -> _Cells:
    import xlrd

    def value(cell: Any) -> Any:
        if cell.ctype == xlrd.XL_CELL_ERROR:
            return xlrd.error_text_from_code[cell.value]
        if cell.ctype != xlrd.XL_CELL_DATE or not 0 <= cell.value < 2e6:
            return cell.value
        if cell.value < 2:
            return timedelta(cell.value)
        return xlrd.xldate_as_datetime(cell.value, book.datemode)

    book = xlrd.open_workbook(
        file_contents=data, logfile=io.StringIO(), ragged_rows=True, formatting_info=True
    )
    for page in book.sheets():
        merged = [(left + 1, top + 1, right, low) for top, low, left, right in page.merged_cells]
        cells = (list(map(value, row)) for row in page.get_rows())
        yield page.name, bool(page.visibility), cells, merged


def _rows(cells: Iterable[Sequence[Any]], file: str) -> list[Row]:
    rows, count = [], 0
    for number, values in enumerate(cells, 1):
        count += len(values)
        if count > MAX_CELLS or number > MAX_ROWS:
            raise too_large(file, f"{MAX_CELLS:,} cells and {MAX_ROWS:,} rows")
        if values.count(None) < len(values) and any(texts := list(map(_text, values))):
            rows.append(Row(number, texts))
    return rows


def _marked(rows: list[Row], merged: _Ranges) -> list[Row]:
    """The rows, in which the blanks under a merged cell know what it shows."""
    numbers, width = [row.number for row in rows], max((len(row.cells) for row in rows), default=0)
    for left, top, right, bottom in merged:
        first, end = bisect_left(numbers, top), bisect_left(numbers, bottom + 1)
        if first == end or numbers[first] != top or not any(rows[first].cells[left - 1 : left]):
            continue
        for at in range(first, end):
            cells = [*rows[at].cells, *[""] * (min(right, width) - len(rows[at].cells))]
            for column in range(left - 1, min(right, width)):
                if not cells[column]:
                    cells[column] = covered = Covered()
                    covered.merged, covered.is_below = rows[first].cells[left - 1], column < left
            rows[at] = Row(numbers[at], cells)
    return rows


def _text(value: Any) -> str:
    if value is None:
        return ""
    if isinstance(value, datetime) and (value.year, value.month) in ((1900, 1), (1904, 1)):
        value = value - datetime(value.year, 1, 1) + timedelta(value.year == 1900)  # such as 24:00
    if isinstance(value, timedelta):
        minutes, second = divmod(round(value.total_seconds()), 60)
        return f"{minutes // 60:02}:{minutes % 60:02}:{second:02}"
    return StoredNumber(number_text(value)) if isinstance(value, float) else str(value).strip()


def workbook_bytes(tables: Mapping[str, Sequence[Sequence[object]]]) -> bytes:
    """One worksheet for each table. Text stays text, and numbers keep every digit."""
    import openpyxl
    from openpyxl.cell.cell import ILLEGAL_CHARACTERS_RE, WriteOnlyCell

    for rows in tables.values():
        if len(rows) > _MOST_SHEET_ROWS:
            raise InputError(f"A worksheet holds {_MOST_SHEET_ROWS:,} rows", "Write a folder.")
        for text in (value for row in rows for value in row if isinstance(value, str)):
            if ILLEGAL_CHARACTERS_RE.search(text) or len(text) > 32_767:
                raise InputError(f"A workbook cannot hold {shown(text)}", "Write a folder.")

    def cell(page: Any, value: object) -> Any:
        if not isinstance(value, str | float):
            return value
        made = WriteOnlyCell(page, value if isinstance(value, str) else number_text(value))
        made.data_type = "s" if isinstance(value, str) else "n"
        return made

    book, stream = openpyxl.Workbook(write_only=True), io.BytesIO()
    try:
        for name, rows in tables.items():
            page = book.create_sheet(name)
            for row in rows:
                page.append([cell(page, value) for value in row])
            page.close()
        book.save(stream)
    except Exception as error:  # openpyxl keeps each sheet in a temporary file
        for page in book.worksheets:
            for close in (page._rows and page._rows.close, page._writer and page._writer.close):
                with suppress(Exception):  # or it fails again when it is collected, aloud
                    close()
        cure = "Make room in the temporary folder, or write another format."
        raise InputError(f"Cannot write the workbook: {error}", cure) from error
    return stream.getvalue()
