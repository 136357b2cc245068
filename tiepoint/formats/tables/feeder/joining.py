"""Tables that belong together as one: P and Q apart, a table of ties, a table of switches."""

from __future__ import annotations

import re
from collections.abc import Hashable, Sequence
from itertools import zip_longest

from tiepoint.formats.numerals import number_text
from tiepoint.formats.reading import Log, Reading
from tiepoint.formats.tables.feeder.blocks import LOADS, Block, Column, is_yes_or_no
from tiepoint.formats.tables.feeder.headerless import TIES, are_ties
from tiepoint.formats.tables.feeder.rows import drop_other_branch_rows, drop_other_bus_rows
from tiepoint.formats.tables.feeder.vocabulary import TEXTS
from tiepoint.formats.tables.sheets import Row, StoredNumber, is_blank
from tiepoint.model.errors import InputError, list_labels

LOCKS_CURE = (
    "Name the locked branches, or none, with --locked; or else the free ones with --switchable."
)
_NOT_LOADS = re.compile(r"cap|gen|shunt|result|(?<![a-z])(dgs?|pv)(?![a-z])", re.IGNORECASE)
_POWERS = {"p_kw", "q_kvar", "capacitor", "gen_kw", "gen_kvar"}
_ENDS = {"from_bus", "to_bus"}
_LABELS = {"id", *_ENDS}


def joined(blocks: Sequence[Block], reading: Reading, log: Log) -> Block | None:
    """One table with the rows and columns of all these, which are of one kind."""
    if not blocks:
        return None
    main, *others = sorted(
        blocks, key=lambda block: ("r_ohm" not in block.columns, -len(block.rows))
    )
    for block in blocks:
        log.faults += [*block.sheet.faults, *block.faults]
        log.notes += [*block.sheet.notes, *block.notes]
    for block in blocks if others else ():
        if block.kind == "bus":
            drop_other_bus_rows(block, (), log)
        elif block.columns.keys() >= _ENDS:
            drop_other_branch_rows(block, log)
    for other in filter(lambda block: block.rows, others):
        if main.kind == "branch" and "r_ohm" in other.columns:
            fits = _add_ties(main, other, log)
        else:
            fits = _add_columns(main, other, reading, log)
        if not fits:
            places = [f"{block.sheet.file} (row {block.rows[0].number})" for block in (main, other)]
            raise InputError(
                f"There is more than one {main.kind} table: {' and '.join(places)}",
                "They do not complete each other. Give the one file to read, or list the "
                "worksheets or matrices to read with --sheets.",
            )
        log.notes.append(f"Joined {other.sheet.file} to the {main.kind} table.")
        other.tell_of_ignored(log)
    return main


def pairs_of(block: Block) -> list[frozenset[str]]:
    """Each branch's ends, in either direction; nothing if the table lacks them."""
    if not block.columns.keys() >= _ENDS:
        return []
    return list(map(frozenset, zip(block.labels("from_bus"), block.labels("to_bus"), strict=True)))


def _add_ties(main: Block, ties: Block, log: Log) -> bool:
    pairs, is_named = pairs_of(ties), bool(TIES.search(ties.sheet.name))
    if not (pairs and (is_named or ties.sheet is main.sheet)):
        return False
    if not are_ties(pairs, pairs_of(main), may_add_buses=ties.sheet is main.sheet):
        return False
    units = ((column.unit, main.columns.get(name)) for name, column in ties.columns.items())
    if any(
        own is None or unit not in (None, own.unit) for unit, own in units if unit or own is None
    ):
        return False
    columns = {name: _cells(ties, name, log) for name in ties.columns}
    count, states = len(main.rows), {"closed", "opened"}
    if not states & main.columns.keys() and is_named:
        _set(main, "closed", Column(0, "closed", None), ["1"] * count)
    for name in states & main.columns.keys() - columns.keys():
        columns[name] = ["open"] * len(ties.rows)
    if "id" in main.columns and "id" not in columns:
        columns["id"] = [str(count + at) for at in range(1, len(ties.rows) + 1)]
    # Rows are counted on after a gap, which sets ties apart.
    shift = max(0, main.rows[-1].number + 2 - ties.rows[0].number)
    main.rows += [Row(row.number + shift, []) for row in ties.rows]
    for name, cells in columns.items():
        _set(main, name, main.columns[name], main.texts(name)[:count] + cells)
    return True


def _add_columns(main: Block, other: Block, reading: Reading, log: Log) -> bool:
    """Match rows by bus, by a branch's ends, or by its label."""
    keys: Sequence[Hashable]
    own: Sequence[Hashable]
    if main.kind == "bus":
        keys, own = other.labels("id"), main.labels("id")
        if any(
            _NOT_LOADS.search(b.sheet.name) and {"p_kw", "q_kvar"} & b.columns.keys()
            for b in (main, other)
        ):
            return False
        listed = set(own)
        own += [label for label in keys if label not in listed]
        main.rows += [Row(main.rows[-1].number, []) for _ in own[len(main.rows) :]]
        _set(main, "id", main.columns["id"], own)
    else:
        keys, own = pairs_of(other), pairs_of(main)
        if "id" in other.columns and (not keys or len(set(own)) < len(own)):
            counted = [str(row) for row in range(1, len(main.rows) + 1)]
            keys, own = other.labels("id"), main.labels("id") if "id" in main.columns else counted
    if not keys or len(set(keys)) < len(keys) or not set(keys) <= set(own):
        return False
    if main.kind == "branch" and len(set(own)) < len(own):
        return False
    names = [name for name in other.columns if name not in _LABELS]
    if main.kind == "branch" and "load" not in other.sheet.name.lower():  # P and Q may be flows
        other.ignored += [other.columns[name].name for name in names if name in LOADS]
        names = [name for name in names if name not in LOADS]
    columns = {name: _cells(other, name, log) for name in names}
    if main.kind == "branch" and not names and TIES.search(other.sheet.name):
        columns["closed"] = ["0"] * len(keys)
    elif main.kind == "branch" and not reading.has_locks and _leaves_locks_open(other, len(own)):
        message = "the table lists branches, and does not say which of all can be switched"
        log.faults.append(other.fault(message, LOCKS_CURE))
    for name, cells in columns.items():
        by_key = dict(zip(keys, cells, strict=True))
        if name in main.columns:
            stated = dict(zip(own, _cells(main, name, log), strict=True))
            if name in LOADS - {"kv"} or any(stated[key] != cell for key, cell in by_key.items()):
                return False
            continue
        column = other.columns.get(name, Column(0, name, None))
        absent = {"closed": "1", "locked": "0", "switchable": "1"}.get(name, "")
        if name in _POWERS:
            absent, by_key = "0", {key: cell for key, cell in by_key.items() if not is_blank(cell)}
            expected = own if name in ("p_kw", "q_kvar") else keys
            if left := [str(key) for key in expected if key not in by_key]:
                where = f"bus {list_labels(left, 10)}" if main.kind == "bus" else "some branches"
                log.notes.append(f"{other.sheet.file} has no {column.name} for {where}: read as 0.")
        _set(main, name, column, [by_key.get(key, absent) for key in own])
    return True


def _leaves_locks_open(table: Block, branch_count: int) -> bool:
    """Whether a table about branches may be one of switches, without settling every lock."""
    is_partial, known = len(table.rows) < branch_count, table.columns.keys()
    if "locked" in known or "switchable" in known:
        return is_partial and "locked" not in known
    read = {column.position for column in table.columns.values()}
    columns = zip_longest(*(row.cells for row in table.rows), fillvalue="")
    if any(is_yes_or_no(cells) for at, cells in enumerate(columns) if at not in read):
        return True
    lists_switches = not table.ignored and known <= {*_LABELS, "closed", "opened"}
    return is_partial and lists_switches and not TIES.search(table.sheet.name)


def _cells(block: Block, name: str, log: Log) -> list[str]:
    """A column in a form that reads the same on any sheet, whatever its decimal mark."""
    cells = block.labels(name)
    for at, text in enumerate(block.texts(name) if name not in TEXTS else ()):
        if not is_blank(text) and text.lower() != "inf":
            cells[at] = "1"  # stands in for a faulty cell
            with log.collecting(block.sheet.file, block.rows[at].number, block.columns[name].name):
                cells[at] = StoredNumber(number_text(block.sheet.number(text)))
    return cells


def _set(block: Block, name: str, column: Column, cells: Sequence[str]) -> None:
    """Put a column to the right of all others, and read it in place of any of that name."""
    width = max(len(row.cells) for row in block.rows)
    width = max(width, *(column.position + 1 for column in block.columns.values()))
    block.rows = [
        Row(number, [*old, *[""] * (width - len(old)), cell])
        for (number, old), cell in zip(block.rows, cells, strict=True)
    ]
    block.columns[name] = column._replace(position=width)
