"""Writing tables, as CSV that a spreadsheet opens safely and that Tiepoint reads back unchanged.

The native format has two: a column for each field of a bus, and of a branch.
"""

from __future__ import annotations

import csv
import json
import math
from collections.abc import Iterable, Sequence
from itertools import chain
from operator import attrgetter
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pandas as pd

from tiepoint.formats.numerals import number_text
from tiepoint.formats.seal import write_sealed, write_sealed_folder
from tiepoint.formats.tables.sheets import guard_text
from tiepoint.formats.tables.workbook import workbook_bytes
from tiepoint.model.elements import Branch, Bus, data_fields
from tiepoint.model.network import Network

NATIVE_FILES = ("buses.csv", "branches.csv")


def write_folder(network: Network, folder: Path) -> None:
    """Write both files. Neither replaces an old one until both are complete."""
    texts = (csv_text(rows).encode() for rows in _tables(network).values())
    write_sealed_folder(folder, dict(zip(NATIVE_FILES, texts, strict=True)))


def write_stacked(network: Network, target: Path) -> None:
    """Write one text file: the buses, a blank line, the branches."""
    buses, branches = _tables(network).values()
    delimiter = "," if target.suffix.lower() == ".csv" else "\t"
    write_sealed(target, csv_text([*buses, [], *branches], delimiter).encode())


def write_sheets(network: Network, target: Path) -> None:
    """Write a workbook with a worksheet for each table."""
    write_sealed(target, workbook_bytes(_tables(network)))


def _tables(network: Network) -> dict[str, list[Sequence[object]]]:
    return {
        "buses": _table(Bus, network.buses, "bus"),
        "branches": _table(Branch, network.branches, "branch"),
    }


def _table(kind: type[Bus | Branch], items: Sequence[object], label: str) -> list[Sequence[object]]:
    """A header and rows. An optional column is left out where every cell has its default."""
    names = [
        field.name
        for field in data_fields(kind)
        if not field.kw_only or any(getattr(item, field.name) != field.default for item in items)
    ]
    values = map(attrgetter(*names), items)
    rows = ([x if x is None or isinstance(x, str) else float(x) for x in row] for row in values)
    return [[label, *names[1:]], *rows]


def frame_text(frame: pd.DataFrame) -> str:
    """A table without its index. Text cannot become a formula."""
    return csv_text(chain([tuple(frame.columns)], frame.itertuples(index=False, name=None)))


def csv_text(rows: Iterable[Iterable[object]], delimiter: str = ",") -> str:
    """Rows as the text of a file. Beyond ASCII it has a byte-order mark, which Excel needs."""
    lines: list[str] = []
    # The writer quotes what its terminator holds; a bare return in a cell must be quoted too.
    sink = SimpleNamespace(write=lines.append)
    writer = csv.writer(sink, delimiter=delimiter, lineterminator="\r\n")
    writer.writerows(map(_cell, row) for row in rows)
    text = "".join(line[:-2] + "\n" for line in lines)
    return text if text.isascii() else "\ufeff" + text.encode(errors="backslashreplace").decode()


def _cell(value: object) -> str:
    if isinstance(value, float | np.floating):
        return "" if math.isnan(value) else number_text(float(value))
    if value is None or value is pd.NA:
        return ""
    if isinstance(value, tuple | list):
        has_records = any(isinstance(entry, dict) for entry in value)
        value = json.dumps(value, ensure_ascii=False) if has_records else ",".join(map(str, value))
    return guard_text(str(value))
