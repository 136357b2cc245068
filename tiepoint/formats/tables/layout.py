"""From the sheets of a case to its one table of branches and its table of buses, if any."""

from __future__ import annotations

import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

from tiepoint.formats.numerals import parse_number
from tiepoint.formats.reading import Log, Reading
from tiepoint.formats.sheets import Row, Sheet, too_large
from tiepoint.formats.table_file import header_key
from tiepoint.formats.tables.blocks import Block, find_blocks
from tiepoint.formats.tables.headerless import ask_for_columns, find_runs, is_remark, named_blocks
from tiepoint.formats.tables.vocabulary import Kind
from tiepoint.model.errors import Finding, InputError, list_labels
from tiepoint.model.network_checks import MAX_BRANCHES, MAX_BUSES

_SETTING = re.compile(
    r"(?:param )?([^\W\d][\w ()]{0,30}?) ?(?::=|=|:) ?([\w.,+-]+?)( ?kV| ?MVA)?;?"
)
_SETTINGS = {
    **dict.fromkeys(("vnominal", "vnom", "kv", "basekv", "vbase", "vbasekv", "basevoltage"), "kv"),
    **dict.fromkeys(("busse", "barrase", "slack", "slackbus", "sourcebus"), "source"),
    **dict.fromkeys(("basemva", "sbasemva"), "base_mva"),
}


def find_layout(
    sheets: Sequence[Sheet], reading: Reading, log: Log
) -> tuple[Block | None, Block, Reading]:
    """The buses, the branches, and the options completed by any settings above the tables."""
    blocks = (
        named_blocks(sheets, reading, log) if reading.bus_columns or reading.branch_columns else []
    )
    taken = {(block.sheet, row.number) for block in blocks for row in block.rows}
    named = {block.kind for block in blocks}
    unread: list[tuple[Sheet, list[Row]]] = []
    for sheet in sheets:
        rows = (
            [row for row in sheet.rows if (sheet, row.number) not in taken] if taken else sheet.rows
        )
        found, above = find_blocks(sheet, rows, log)
        blocks += [block for block in found if block.rows and block.kind not in named]
        unread.append((sheet, above))
    buses, branches = _only("bus", blocks), _only("branch", blocks)
    if branches is None or (buses is None and not {"p_kw", "s_kva"} & set(branches.columns)):
        raise InputError(_missing(unread, branches, buses))
    for sheet, above in unread:
        if any(block.sheet is sheet for block in blocks):
            log.notes += sheet.notes
            reading = _with_settings(sheet, above, reading, log)
            for run in find_runs(sheet, above):
                if len(run.rows) > 2:
                    span = f"{run.rows[0].number} to {run.rows[-1].number}"
                    log.notes.append(f"{sheet.file}: rows {span} were not read.")
        else:
            log.notes.append(f"{sheet.file} has no table of buses or branches, and was not read.")
    return buses, branches, reading


def _only(kind: Kind, blocks: Sequence[Block]) -> Block | None:
    found = [block for block in blocks if block.kind == kind]
    if len(found) > 1:
        places = list_labels([f"{block.sheet.file} (row {block.header_row})" for block in found], 5)
        cure = "Give the one file to read, or choose worksheets with --sheets."
        raise InputError(f"There is more than one {kind} table: {places}", cure)
    most = MAX_BUSES if kind == "bus" else MAX_BRANCHES
    if found and not found[0].beside and len(found[0].rows) > most:
        raise too_large(found[0].sheet.file, f"{MAX_BUSES:,} buses and {MAX_BRANCHES:,} branches")
    return found[0] if found else None


def _missing(
    unread: Sequence[tuple[Sheet, list[Row]]], branches: Block | None, buses: Block | None
) -> list[Finding]:
    runs = [run for sheet, rows in unread for run in find_runs(sheet, rows)]
    runs = [run for run in runs if len(run.rows) > 1] or runs
    if runs:
        return [ask_for_columns(run) for run in sorted(runs, key=lambda run: -len(run.rows))[:2]]
    if branches:
        cure = "Give the folder that holds both tables, or add --bus-table FILE."
        return [Finding("there are branches but no buses or loads", cure, branches.sheet.file)]
    cure = "It needs rows under a header such as: branch, from_bus, to_bus, r_ohm, x_ohm, closed."
    if buses:
        cure += " If it is in another file, give the folder that holds both."
    files = list_labels([sheet.file for sheet, _ in unread], 5)
    return [Finding("there is no table of branches", cure, files)]


def _with_settings(sheet: Sheet, rows: Sequence[Row], reading: Reading, log: Log) -> Reading:
    """Lines such as `Vnominal = 11.4` stand in for options that were not given."""
    for row in rows[:100]:
        line = " ".join(filter(None, row.cells))[:100].lstrip("%#/ " if is_remark(row) else "")
        setting = _SETTING.fullmatch(line)
        option = _SETTINGS.get(header_key(setting[1])) if setting else None
        if not setting or not option or getattr(reading, option) is not None:
            continue
        with suppress(ValueError):
            text = setting[2]
            value = text if option == "source" else parse_number(text, ".")
            reading = replace(reading, **{option: getattr(Reading.parse({option: value}), option)})
            log.notes.append(f"{sheet.file}, row {row.number}: took {option} = {text}.")
    return reading
