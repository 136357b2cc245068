"""Finding the tables on a sheet: below titles, one under another, or side by side."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from itertools import zip_longest
from typing import NamedTuple

import numpy as np

from tiepoint.formats.numerals import NUMBER
from tiepoint.formats.reading import Log
from tiepoint.formats.tables.delimited_text import overlong_rows
from tiepoint.formats.tables.feeder.vocabulary import (
    TEXTS,
    Kind,
    Meaning,
    Unit,
    is_known,
    is_unit,
    may_matter,
    meaning,
)
from tiepoint.formats.tables.sheets import (
    SPACES,
    Row,
    Sheet,
    column_of,
    header_key,
    is_blank,
    unmerged,
)
from tiepoint.model.errors import Finding, list_labels

_WIDEST_HEADER = 300
_FLOAT_LABEL = re.compile(r"\d+[.,]0")
LOADS = {"p_kw", "q_kvar", "s_kva", "power_factor", "capacitor", "kv"}
_TWO_WAYS = ({"0", "1"}, {"yes", "no"}, {"y", "n"}, {"true", "false"}, {"x", ""})
_LOCKS = {"switchable", "locked"}
_RATINGS = ("imax_a", "imax_emergency_a", "rating")
# What a cell that is merged over several rows says of each. A load or a capacity might be shared.
_OF_EACH = {*_LOCKS, "kv", "vmin_pu", "vmax_pu", "load_class", *_RATINGS}
_ADDED: dict[Kind, set[str]] = {
    "bus": {"kv", "bus_type", "capacitor", "gen_kw"},
    "branch": {*_LOCKS, "closed", "opened", "imax_a", "rating"},
}


class Column(NamedTuple):
    """A recognised column: where it is, its name as written, and the unit in that name."""

    position: int
    name: str
    unit: Unit | None


@dataclass
class Block:
    """A table of buses or of branches. `columns` is keyed by what each column holds."""

    kind: Kind
    sheet: Sheet
    header_row: int | None
    columns: dict[str, Column]
    rows: list[Row]
    beside: bool = False  # shares its rows with the other table
    ignored: list[str] = field(default_factory=list)
    weighty: list[str] = field(default_factory=list)  # those of them that may bear on a result
    # Both count only if the table is read.
    faults: list[Finding] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)

    def texts(self, name: str) -> list[str]:
        """The cells of one column."""
        texts = column_of(self.rows, self.columns[name].position)
        return list(map(unmerged, texts)) if name in _OF_EACH else texts

    def labels(self, name: str) -> list[str]:
        """A column of labels. If all end in ".0", a program wrote whole numbers as floats."""
        texts = self.texts(name)
        if all(_FLOAT_LABEL.fullmatch(text) for text in texts if text[:1].isdigit()):
            return [text[:-2] if _FLOAT_LABEL.fullmatch(text) else text for text in texts]
        return texts

    def fault(self, message: str, cure: str, at: int | None = None, name: str = "") -> Finding:
        """A fault at position `at` among the rows, in the column that holds `name`."""
        column = self.columns[name].name if name in self.columns else None
        row = None if at is None else self.rows[at].number
        return self.sheet.fault(message, cure, row, column)

    def tell_of_ignored(self, log: Log) -> None:
        """A note on the columns that were not read, and a fault for any that may matter."""
        if self.ignored:
            log.notes.append(f"{self.sheet.file}: did not read column {list_labels(self.ignored)}.")
        for name in self.weighty:
            message = "this column may hold a limit, a load or equipment, and its name is unknown"
            cure = f"Give it a native name, in the file or with --{self.kind}-columns"
            log.inexact(self.sheet.fault(message, cure, self.header_row, name), "It is left out")

    def lacks(self, name: str) -> Finding:
        """The fault of a missing column."""
        unknown = f"These are unknown: {list_labels(self.ignored)}. " * bool(self.ignored)
        cure = f"Add or rename it, or name all columns in order with --{self.kind}-columns."
        return self.sheet.fault(f"there is no column {name}", unknown + cure, self.header_row)


def find_blocks(sheet: Sheet, rows: Sequence[Row]) -> tuple[list[Block], list[Row]]:
    """The tables under known headers, and the rows above the first of them."""
    starts: list[tuple[int, int, Sequence[str]]] = []
    for at, row in enumerate(rows):
        if not has_number(row) and (not starts or at >= starts[-1][1]):
            if sheet.delimiter == SPACES and is_remark(row):
                width = len(rows[at + 1].cells) if at + 1 < len(rows) else 0
                if len(row.cells) != width or not is_worded_header(row.cells):
                    continue
            merged = _with_second_line(row, rows[at + 1]) if at + 1 < len(rows) else None
            if _parts(merged or row.cells):
                starts.append((at, at + (2 if merged else 1), merged or row.cells))
    blocks: list[Block] = []
    previous: Sequence[str] = ()
    ends = [start for start, _, _ in starts[1:]] + [len(rows)]
    for (start, first, names), end in zip(starts, ends, strict=False):
        if names == previous:  # repeated after a page break, or above the ties
            for block in blocks[-len(_parts(names)) :]:
                block.rows += rows[first:end]
        else:
            blocks += blocks_under(sheet, rows[start].number, names, rows[first:end])
        previous = names
    return blocks, list(rows[: starts[0][0]] if starts else rows)


def has_number(row: Row) -> bool:
    """Whether any cell is a number, which no header is."""
    return any(len(cell) < 100 and NUMBER.fullmatch(cell) for cell in row.cells)


def is_remark(row: Row) -> bool:
    """A comment, or a setting such as `Vnom = 11`."""
    return row.cells[0].startswith(("%", "# ", "//")) or any(
        cell in ("=", ":=") for cell in row.cells
    )


def is_worded_header(names: Sequence[str]) -> bool:
    """Whether a comment names the columns. A stray word among the first would shift them."""
    known = [*map(is_known, names), False].index(False)
    return known >= 3 and bool(_parts(names[:known]))


def blocks_under(
    sheet: Sheet, header_row: int | None, names: Sequence[str], rows: Sequence[Row]
) -> list[Block]:
    """The one or two tables that these column names describe; none if they describe neither."""
    parts = _parts(names)
    width = max((at + 1 for at, name in enumerate(names) if name), default=0)
    long = [row for row in rows if len(row.cells) > width and has_number(row)]
    blocks = []
    for kind, span in parts:
        block = Block(kind, sheet, header_row, {}, list(rows), beside=len(parts) > 1)
        block.faults += overlong_rows(sheet, long, width)
        named = [(at, _meaning(kind, names[at], not block.beside)) for at in span if names[at]]
        for at, found in sorted(named, key=lambda pair: bool(pair[1] and pair[1].weak)):
            surplus = found is not None and found.weak and found.field in block.columns
            if surplus and header_key(names[at]).endswith("name") and "name" not in block.columns:
                block.columns["name"] = Column(at, names[at], None)
            elif found is None or surplus:
                block.ignored += [names[at]] if names[at] != "-" else []
                if found is None and may_matter(names[at], (row.cell(at) for row in rows)):
                    block.weighty.append(names[at])
            elif found.field in block.columns:
                _keep_one(block, found.field, Column(at, names[at], found.unit))
            else:
                block.columns[found.field] = Column(at, names[at], found.unit)
        label = block.columns.get("id")
        if label and "switch" in label.name.lower() and is_yes_or_no(block.texts("id"), 3):
            cure = "Name it closed or switchable, in the file or with --branch-columns."
            block.faults.append(block.fault("this is a state or a lock", cure, None, "id"))
        blocks.append(block)
    return blocks


def is_yes_or_no(cells: Sequence[str], least: int = 2) -> bool:
    """Whether a column of at least so many rows divides them in two."""
    words = {cell.lower() for cell in cells}
    return len(cells) >= least and words in _TWO_WAYS


def _keep_one(block: Block, name: str, second: Column) -> None:
    """Of two columns for one thing, keep the plainer, provided that they are equivalent."""
    both = [block.columns[name], second]
    both.sort(key=lambda column: (bool(column.unit and column.unit.per), column.unit is None))
    rows = [row for row in block.rows if has_number(row)]
    kept, other = (replace(block, rows=rows, columns={name: column}) for column in both)
    block.columns[name] = both[0]
    if _equivalent(kept, other, name):
        block.notes.append(f"{block.sheet.file}: read column {both[0].name}, not {both[1].name}.")
    else:
        message = f"columns {both[0].name} and {both[1].name} hold one thing, and differ"
        cure = f"Remove one, or name all columns, and that one as -, with --{block.kind}-columns."
        block.faults.append(block.sheet.fault(message, cure, block.header_row))


def _equivalent(kept: Block, other: Block, name: str) -> bool:
    texts, others = kept.texts(name), other.texts(name)
    unit, other_unit = (block.columns[name].unit or Unit() for block in (kept, other))
    if name == "id":  # two sets of labels, unless one is a column of switches
        distinct = all(len(set(cells)) == len(cells) for cells in (texts, others))
        return texts == others or (
            distinct and (kept.kind == "branch" or {*texts}.isdisjoint(others))
        )
    if name not in TEXTS and not has_number(Row(0, others)):  # such as each load's name
        return True
    if unit.per != other_unit.per or (texts == others and unit == other_unit):
        return not unit.per or unit == other_unit  # the other needs a base or a length
    filled = [not (is_blank(one) and is_blank(two)) for one, two in zip(texts, others, strict=True)]
    values = kept.sheet.numbers(texts)[filled] * unit.factor
    other_values = kept.sheet.numbers(others)[filled] * other_unit.factor
    rounding = 0.005 * abs(values).max(initial=0)
    return bool(np.isfinite(rounding) and np.allclose(values, other_values, 0, rounding))


def _meaning(kind: Kind, name: str, may_carry_load: bool) -> Meaning | None:
    found = meaning(kind, name)
    if found is None and kind == "branch" and may_carry_load:
        load = meaning("bus", name)
        return load if load and load.field in LOADS else None
    return found


def _with_second_line(row: Row, below: Row) -> list[str] | None:
    """The header, where units or the names under a merged cell continue it on the next row."""
    lower = [cell for cell in below.cells if cell.strip("-")]
    if not lower or len(below.cells) > _WIDEST_HEADER or has_number(below) or _parts(below.cells):
        return None
    names = []
    for top, low in zip_longest(row.cells, below.cells, fillvalue=""):
        joined = f"{top} {low}".strip()
        if not low.strip("-") or (top and is_unit(low)) or is_known(joined):
            names.append(joined if low.strip("-") else top)
        elif is_known(low):
            names.append(low)
        else:
            return None
    return names


def _parts(names: Sequence[str]) -> list[tuple[Kind, range]]:
    """The kind and the span of each table in a header; nothing if the row is no header."""
    if not 2 <= len(names) <= _WIDEST_HEADER:
        return []
    as_branch = [meaning("branch", name) for name in names]
    as_bus = [meaning("bus", name) for name in names]
    if sum(bool(one or other) for one, other in zip(as_bus, as_branch, strict=True)) < 2:
        return []

    def held(kind: Kind, span: range) -> set[str]:
        found = (as_bus if kind == "bus" else as_branch)[span.start : span.stop]
        return {"weak" if each.weak else each.field for each in found if each}

    def is_table(kind: Kind, span: range, alone: bool) -> bool:
        fields = held(kind, span)
        if kind == "branch":
            return fields >= {"from_bus", "to_bus"} or fields >= {"r_ohm", "x_ohm"}
        has_label = "id" in fields or (alone and "weak" in fields)
        return has_label and bool(fields & {"p_kw", "q_kvar", "s_kva", "source"})

    def merit(parts: list[tuple[Kind, range]]) -> tuple[int, bool, bool]:
        kind, right = parts[1]
        leads = bool(held(kind, right[:1]) & {"id", "weak"})
        return sum(len(held(*part)) for part in parts), not names[right.start - 1], leads

    whole = range(len(names))
    if not is_table("branch", whole, True):
        # A table that only adds columns to the buses or to the branches also counts.
        for kind, more in _ADDED.items():
            fields = held(kind, whole)
            if (kind == "bus" and is_table(kind, whole, True)) or (
                ("id" in fields and fields & more) or ("weak" in fields and fields & more & _LOCKS)
            ):
                return [(kind, whole)]
        return []
    pairs = [pair for pair in _splits(whole) if all(is_table(*part, False) for part in pair)]
    return max(pairs, key=merit) if pairs else [("branch", whole)]


def _splits(whole: range) -> Iterator[list[tuple[Kind, range]]]:
    for cut in whole[1:]:
        yield [("bus", whole[:cut]), ("branch", whole[cut:])]
        yield [("branch", whole[:cut]), ("bus", whole[cut:])]
