"""The rows of a table that are not data: subtitles, totals and padding."""

from __future__ import annotations

import math
import re
from collections.abc import Collection
from itertools import compress

from tiepoint.formats.reading import Log
from tiepoint.formats.tables.feeder.blocks import Block, has_number, is_remark
from tiepoint.formats.tables.sheets import SPACES, TOTALS, Row, is_blank, shown
from tiepoint.model.errors import list_labels

_TOTAL = re.compile(rf"(grand |sub-?)?({TOTALS})\b|[\u03a3\u2211]$", re.IGNORECASE)
_TOTAL_TOLERANCE = 1e-3  # a printed total is rounded


def drop_other_branch_rows(block: Block, log: Log) -> None:
    """Leave the rows that describe a branch."""
    ends = zip(block.labels("from_bus"), block.labels("to_bus"), strict=True)
    keep = []
    for at, (row, (start, end)) in enumerate(zip(block.rows, ends, strict=True)):
        if start and end:
            keep.append(has_number(row) or _is_data(block, row, log))
        else:
            is_sum = not (start or end) and _is_sum(block, at, ("r_ohm", "p_kw"))
            is_total = is_sum or any(map(_TOTAL.match, row.cells))
            keep.append(not is_total and _is_data(block, row, log))
    block.rows = list(compress(block.rows, keep))


def drop_other_bus_rows(block: Block, connected: Collection[str], log: Log) -> None:
    """Leave the rows that describe a bus. A label that some branch uses always stays."""
    keep, padding = [], []
    for at, label in enumerate(block.labels("id")):
        row = block.rows[at]
        if label and label in connected:
            keep.append(True)
        elif _TOTAL.match(label) or (not label and any(map(_TOTAL.match, _own_cells(block, row)))):
            keep.append(False)
        elif (block.beside or not label) and _is_sum(block, at, ("p_kw", "s_kva")):
            log.notes.append(f"{block.sheet.file}, row {row.number}: took it for a row of totals.")
            keep.append(False)
        elif block.beside and label and set(_own_cells(block, row)) <= {label, "", "0"}:
            padding.append(label)
            keep.append(False)
        else:
            keep.append(_is_data(block, row, log))
    if padding:
        log.notes.append(f"Left out bus {list_labels(padding)}: no load and no branch.")
    block.rows = list(compress(block.rows, keep))


def refuse_shifted_rows(block: Block, log: Log) -> None:
    """Between spaces a missing cell leaves no gap, so the cells after it change their column.

    A row may end early only where that leaves out a whole load, or nothing of it.
    """
    places = [block.columns[name].position for name in ("p_kw", "q_kvar") if name in block.columns]
    if block.sheet.delimiter == SPACES and len(places) == 2:
        for at, row in enumerate(block.rows):
            if min(places) < len(row.cells) <= max(places):
                message = "a value is missing, and spaces do not show which"
                log.faults.append(block.fault(message, "Fill it in, with 0 for no load.", at))


def _own_cells(block: Block, row: Row) -> list[str]:
    return [row.cell(column.position) for column in block.columns.values()]


def _is_data(block: Block, row: Row, log: Log) -> bool:
    filled = [cell for cell in _own_cells(block, row) if cell.strip("-=_")]  # not a ruled line
    is_text = not has_number(row) and (len(filled) < 2 or block.sheet.delimiter == SPACES)
    if filled and (is_text or is_remark(row)):
        text = shown(" ".join(filter(None, row.cells)))
        log.notes.append(f"{block.sheet.file}, row {row.number}: skipped {text}.")
        return False
    return bool(filled)


def _is_sum(block: Block, at: int, names: tuple[str, ...]) -> bool:
    """Whether this is the table's last row, and adds up one of these columns."""
    below = (block.rows[later] for later in range(at + 1, len(block.rows)))
    if not any(_own_cells(block, block.rows[at])) or any(any(_own_cells(block, r)) for r in below):
        return False
    for texts in (block.texts(name) for name in names if name in block.columns):
        parts = block.sheet.numbers([text for text in texts[:at] if not is_blank(text)])
        (total,) = block.sheet.numbers([texts[at]])
        if sum(parts != 0) > 1 and math.isclose(sum(parts), total, rel_tol=_TOTAL_TOLERANCE):
            return True
    return False
