"""CSV that a spreadsheet opens safely and that Tiepoint reads back unchanged."""

from __future__ import annotations

import csv
import math
import os
from collections.abc import Iterable
from itertools import chain
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pandas as pd

from tiepoint.formats.files import write_text
from tiepoint.formats.numerals import number_text
from tiepoint.formats.tables.sheets import guard_text


def write_csv(frame: pd.DataFrame, target: str | os.PathLike[str]) -> None:
    """Write a table without its index, all or nothing. Text cannot become a formula."""
    rows = chain([tuple(frame.columns)], frame.itertuples(index=False, name=None))
    write_text(Path(target), csv_text(rows))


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
        value = ",".join(map(str, value))
    return guard_text(str(value))
