"""Excel workbooks: xlsx in and out, xls in."""

from __future__ import annotations

import io
import re
import zipfile
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from datetime import datetime, timedelta
from typing import Any

from tiepoint.formats.files import file_error, too_large
from tiepoint.formats.numerals import number_text
from tiepoint.formats.quiet import ignoring_warnings
from tiepoint.formats.tables.sheets import MAX_CELLS, MAX_ROWS, Row, Sheet, StoredNumber, shown
from tiepoint.model.errors import InputError

MAX_UNPACKED_BYTES = 300_000_000
_XLSX, _XLS = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
_MOST_SHEET_ROWS = 1_048_576
_FORMULA = re.compile(rb"<(?:\w+:)?f[ >/]")
_ASKS_FOR_CALCULATION = re.compile(rb"fullCalcOnLoad=.(?:1|true)")

_Cells = Iterator[tuple[str, bool, Iterable[Sequence[Any]]]]  # name, whether hidden, rows


def is_workbook(data: bytes) -> bool:
    """Judged by content, since files are often misnamed."""
    return data.startswith((_XLSX, _XLS))


def read_workbook(data: bytes, file: str, decimal: str | None = None) -> list[Sheet]:
    """Every worksheet that has cells. A formula gives its stored value; nothing is computed."""
    try:
        with ignoring_warnings(module="openpyxl"):  # of styles and extensions, which are not read
            pages = _xlsx_cells(data, file) if data.startswith(_XLSX) else _xls_cells(data)
            named = [(name, hidden, _rows(cells, file)) for name, hidden, cells in pages]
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

    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        if sum(member.file_size for member in archive.infolist()) > MAX_UNPACKED_BYTES:
            raise too_large(file, f"{MAX_UNPACKED_BYTES // 10**6} MB for an unpacked workbook")
        pages = (name for name in archive.namelist() if "worksheets/" in name)
        has_formulas = any(_FORMULA.search(archive.read(name)) for name in pages)
        books = (name for name in archive.namelist() if name.endswith("workbook.xml"))
        # A program that cannot compute stores 0 for a formula, and leaves this request.
        zero_is_stand_in = any(_ASKS_FOR_CALCULATION.search(archive.read(name)) for name in books)

    def value(cell: Any, written: Any) -> Any:
        """A formula without a value shows as itself, so that it is taken for no blank or 0."""
        missing = cell.value is None and cell.data_type == "n"
        if written.data_type == "f" and (missing or (zero_is_stand_in and cell.value == 0)):
            return getattr(written.value, "text", written.value)
        return cell.value

    def load(data_only: bool) -> Iterator[Any]:
        book = openpyxl.load_workbook(io.BytesIO(data), True, False, data_only, keep_links=False)
        for page in book.worksheets:
            page.reset_dimensions()  # the stated size is often wrong
            yield page

    formulas = load(data_only=False)
    for page in load(data_only=True):
        hidden = page.sheet_state != "visible"
        if has_formulas:
            both = zip(page.iter_rows(), next(formulas).iter_rows(), strict=True)
            yield page.title, hidden, (list(map(value, *pair)) for pair in both)
        else:
            yield page.title, hidden, page.values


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

    book = xlrd.open_workbook(file_contents=data, logfile=io.StringIO(), ragged_rows=True)
    for page in book.sheets():
        yield page.name, bool(page.visibility), (list(map(value, row)) for row in page.get_rows())


def _rows(cells: Iterable[Sequence[Any]], file: str) -> list[Row]:
    rows, count = [], 0
    for number, values in enumerate(cells, 1):
        count += len(values)
        if count > MAX_CELLS or number > MAX_ROWS:
            raise too_large(file, f"{MAX_CELLS:,} cells and {MAX_ROWS:,} rows")
        if values.count(None) < len(values) and any(texts := list(map(_text, values))):
            rows.append(Row(number, texts))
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
