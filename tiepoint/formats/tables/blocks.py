"""Finding the tables on a sheet: below titles, one under another, or side by side."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from itertools import zip_longest
from typing import NamedTuple

from tiepoint.formats.numerals import NUMBER
from tiepoint.formats.reading import Log
from tiepoint.formats.sheets import Row, Sheet
from tiepoint.formats.table_file import overlong_rows
from tiepoint.formats.tables.vocabulary import Kind, Meaning, Unit, is_unit, meaning
from tiepoint.model.errors import Finding

_WIDEST_HEADER = 300
_FLOAT_LABEL = re.compile(r"\d+[.,]0")
_LOADS = {"p_kw", "q_kvar", "s_kva", "power_factor", "capacitor", "kv"}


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

    def texts(self, name: str) -> list[str]:
        """The cells of one column."""
        at = self.columns[name].position
        return [cells[at] if at < len(cells) else "" for _, cells in self.rows]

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
        return Finding(message, cure, self.sheet.file, row, column)


def find_blocks(sheet: Sheet, rows: Sequence[Row], log: Log) -> tuple[list[Block], list[Row]]:
    """The tables under known headers, and the rows above the first of them."""
    starts: list[tuple[int, int, Sequence[str]]] = []
    for at, row in enumerate(rows):
        if not has_number(row) and (not starts or at >= starts[-1][1]):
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
            blocks += blocks_under(sheet, rows[start].number, names, rows[first:end], log)
        previous = names
    return blocks, list(rows[: starts[0][0]] if starts else rows)


def has_number(row: Row) -> bool:
    """Whether any cell is a number, which no header is."""
    return any(len(cell) < 100 and NUMBER.fullmatch(cell) for cell in row.cells)


def blocks_under(
    sheet: Sheet, header_row: int | None, names: Sequence[str], rows: Sequence[Row], log: Log
) -> list[Block]:
    """The one or two tables that these column names describe; none if they describe neither."""
    parts = _parts(names)
    width = max((at + 1 for at, name in enumerate(names) if name), default=0)
    long = (row for row in rows if len(row.cells) > width)
    log.faults += overlong_rows(sheet, [row for row in long if has_number(row)], width)
    blocks = []
    for kind, span in parts:
        block = Block(kind, sheet, header_row, {}, list(rows), beside=len(parts) > 1)
        named = [(at, _meaning(kind, names[at], not block.beside)) for at in span if names[at]]
        for at, found in sorted(named, key=lambda pair: bool(pair[1] and pair[1].weak)):
            if found is None or (found.weak and found.field in block.columns):
                block.ignored += [names[at]] if names[at] != "-" else []
            elif found.field in block.columns:
                message = f"columns {block.columns[found.field].name} and {names[at]} say the same"
                log.faults.append(Finding(message, "Rename or remove one.", sheet.file, header_row))
            else:
                block.columns[found.field] = Column(at, names[at], found.unit)
        blocks.append(block)
    return blocks


def _meaning(kind: Kind, name: str, may_carry_load: bool) -> Meaning | None:
    found = meaning(kind, name)
    if found is None and kind == "branch" and may_carry_load:
        load = meaning("bus", name)
        return load if load and load.field in _LOADS else None
    return found


def _with_second_line(row: Row, below: Row) -> list[str] | None:
    """The header, where units or the names under a merged cell continue it on the next row."""
    lower = [cell for cell in below.cells if cell.strip("-")]
    if not lower or len(below.cells) > _WIDEST_HEADER or has_number(below) or _parts(below.cells):
        return None
    names = []
    for top, low in zip_longest(row.cells, below.cells, fillvalue=""):
        joined = f"{top} {low}".strip()
        if not low.strip("-") or (top and is_unit(low)) or _is_known(joined):
            names.append(joined if low.strip("-") else top)
        elif _is_known(low):
            names.append(low)
        else:
            return None
    return names


def _is_known(name: str) -> bool:
    return bool(meaning("bus", name) or meaning("branch", name))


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
        return [("bus", whole)] if is_table("bus", whole, True) else []
    pairs = [pair for pair in _splits(whole) if all(is_table(*part, False) for part in pair)]
    return max(pairs, key=merit) if pairs else [("branch", whole)]


def _splits(whole: range) -> Iterator[list[tuple[Kind, range]]]:
    for cut in whole[1:]:
        yield [("bus", whole[:cut]), ("branch", whole[cut:])]
        yield [("branch", whole[:cut]), ("bus", whole[cut:])]
