"""From the sheets of a case to its one table of branches and its table of buses, if any."""

from __future__ import annotations

import re
import shlex
from bisect import bisect_left
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import groupby

from tiepoint.formats.files import too_large
from tiepoint.formats.numerals import parse_number
from tiepoint.formats.reading import Log, Reading
from tiepoint.formats.tables.feeder.advice import ask_for_columns
from tiepoint.formats.tables.feeder.blocks import (
    Block,
    find_blocks,
    has_number,
    is_remark,
    is_yes_or_no,
)
from tiepoint.formats.tables.feeder.headerless import (
    TIES,
    Names,
    Run,
    are_ties,
    find_runs,
    named_blocks,
)
from tiepoint.formats.tables.feeder.joining import LOCKS_CURE, joined, pairs_of
from tiepoint.formats.tables.feeder.vocabulary import Kind
from tiepoint.formats.tables.sheets import Row, Sheet, header_key
from tiepoint.model.errors import Finding, InputError, list_labels
from tiepoint.model.network_checks import MAX_BRANCHES, MAX_BUSES

_SETTING = re.compile(
    r"(?:param |let )?([^\W\d][\w ()]{0,30}?) ?(?::=|=|:) ?([\w.,+-]+?)( ?kV| ?MVA)?;?"
)
_SETTINGS = {
    **dict.fromkeys(("vnominal", "vnom", "kv", "basekv", "vbase", "vbasekv", "basevoltage"), "kv"),
    **dict.fromkeys(("kvbase", "kvb", "vnomkv", "vnkv", "nominalvoltage"), "kv"),
    **dict.fromkeys(("busse", "barrase", "slack", "slackbus", "sourcebus", "nref"), "source"),
    **dict.fromkeys(("basemva", "sbasemva", "mvabase", "mvab"), "base_mva"),
}
_LOCKS = re.compile(r"(?<!b)lock|switchable|can_?sw|fixed|always|^sw(itch(es)?)?$", re.IGNORECASE)
NOT_BUILT = re.compile("result|output|solution|cand|option|plan(?!t)|propos|new", re.IGNORECASE)
_EQUIPMENT = re.compile(
    r"(?<![a-z])(s?gens?|dgs?|pvs?|caps?|loads?|[pq]g|qc|imax)(?![a-z])|generat|capacit|shunt|solar|wind"
    r"|trafo|transformer|regulator|limit|rating|ampacit",
    re.IGNORECASE,
)
_NO_EQUIPMENT = re.compile("prof|curve|shape|hour|time|series|cost|price|fact|flow", re.IGNORECASE)
_KINDS: tuple[Kind, ...] = ("bus", "branch")


def find_layout(
    sheets: Sequence[Sheet], reading: Reading, log: Log
) -> tuple[Block | None, Block, Reading]:
    """The buses, the branches, and the options completed by any settings beside the tables."""
    stated: Names = {"bus": reading.bus_columns, "branch": reading.branch_columns}
    blocks = named_blocks(sheets, stated) if any(stated.values()) else []
    taken = {(block.sheet, row.number) for block in blocks for row in block.rows}
    named = {block.kind for block in blocks}
    unread: list[tuple[Sheet, list[Row]]] = []
    for sheet in sheets:
        for is_taken, rows in groupby(sheet.rows, lambda row: (sheet, row.number) in taken):  # noqa: B023
            if not is_taken:
                found, above = find_blocks(sheet, list(rows))
                unread.append((sheet, above))
                for block in found:
                    if block.kind in named and {"p_kw", "r_ohm"} & block.columns.keys():
                        unread.append((sheet, block.rows))  # the user named another such table
                    elif block.rows:
                        blocks.append(block)
    listed = next((block for block in blocks if block.kind == "bus"), None)
    blocks = _without_idle_bus_tables(blocks, unread)
    if any(find_runs(*rows) for rows in unread) and not any("r_ohm" in b.columns for b in blocks):
        # The branches proper may be those without a header.
        blocks = [block for block in blocks if block.kind == "bus" or "x_ohm" in block.columns]
    blocks += _bare_ties(blocks, unread)
    tables = {kind: table for kind in _KINDS if (table := _only(kind, blocks, reading, log))}
    buses, branches = tables.get("bus"), tables.get("branch")
    runs = [run for sheet, rows in unread for run in find_runs(sheet, rows)]
    if branches is None or (buses is None and not _has_loads(branches)):
        runs = [run for run in runs if len(run.rows) > 1] or runs
        if branches and listed and all(run.rows[0] in listed.rows for run in runs):
            lacking = listed.lacks("p_kw")
            message = f"the case has no loads: {lacking.message}, here or with the branches"
            raise InputError([replace(lacking, message=message)])
        raise InputError(ask_for_columns(sheets, runs, tables, reading) or _missing(sheets, tables))
    used = dict.fromkeys(block.sheet for block in blocks)
    for sheet in used:
        above = [row for other, rows in unread if other is sheet for row in rows[:100]]
        reading = _with_settings(sheet, [*sheet.settings, *above], reading, log)
    unused = [sheet for sheet in sheets if sheet not in used]
    _refuse_unread_equipment(list(used), runs, reading, log)
    _tell_of_the_rest(unused, runs, branches, reading, log)
    return buses, branches, reading


def _refuse_unread_equipment(
    used: Sequence[Sheet], runs: Sequence[Run], reading: Reading, log: Log
) -> None:
    """A table of generators, capacitors or ratings must not be left out unasked."""
    message = "by its name or header this table holds equipment or limits, and it cannot be joined"
    cure = "Put its figures in the table of buses or branches, in columns such as gen_kw or imax_a"
    for run in runs:
        sheet, first = run.sheet, run.rows[0]
        at = bisect_left(sheet.rows, first.number, key=lambda row: row.number)
        above = [row for row in sheet.rows[max(0, at - 2) : at] if not has_number(row)]
        heading = " ".join(cell for row in above for cell in row.cells)[:300]
        heading += "" if sheet in used else f" {sheet.name}"
        is_table = (
            len(run.rows) > 1
            or sheet not in used
            or (above and len(above[-1].cells) == len(first.cells))
        )
        is_idle = NOT_BUILT.search(heading) or _NO_EQUIPMENT.search(heading)
        if is_idle or not (is_table and _EQUIPMENT.search(heading)):
            continue
        fault = sheet.fault(message, cure, first.number)
        if sheet in used:
            log.inexact(fault, "It is left out")
        elif not reading.sheets:
            names = shlex.quote(",".join(one.name for one in used))
            way_out = f"If it is no part of the case, add --sheets {names}"
            log.faults.append(replace(fault, cure=f"{cure}. {way_out}"))


def _tell_of_the_rest(
    unused: Sequence[Sheet], runs: Sequence[Run], branches: Block, reading: Reading, log: Log
) -> None:
    """Note what was not read. A plan must not rest on locks that were skipped."""
    named = (s for s in unused if _LOCKS.search(s.name) and not TIES.search(s.name))
    doubtful = {sheet: sheet.rows[0].number for sheet in named}
    doubtful |= {run.sheet: run.rows[0].number for run in runs if _may_hold_locks(run, branches)}
    if not reading.has_locks:
        message = "this table may say which branches can be switched, and has no known header"
        log.faults += [Finding(message, LOCKS_CURE, s.file, row) for s, row in doubtful.items()]
    for run in runs:
        if run.sheet not in unused and len(run.rows) > 1:
            span = f"{run.rows[0].number} to {run.rows[-1].number}"
            log.notes.append(f"{run.sheet.file}: rows {span} were not read.")
    log.notes += [f"{sheet.file} was not read as a table of buses or branches." for sheet in unused]


def _bare_ties(blocks: Sequence[Block], unread: list[tuple[Sheet, list[Row]]]) -> list[Block]:
    """A matrix of ties without a header has the columns of the branches, if it is as wide."""
    found = []
    lines = [block for block in blocks if "r_ohm" in block.columns]
    for main in lines[:1] if any(TIES.search(sheet.name) for sheet, _ in unread) else ():
        for sheet, rows in unread:
            runs = find_runs(sheet, rows) if TIES.search(sheet.name) else []
            if sheet is not main.sheet and [run.width for run in runs] == [len(main.rows[0].cells)]:
                ties = Block("branch", sheet, None, dict(main.columns), runs[0].rows)
                if pairs_of(ties) and are_ties(pairs_of(ties), pairs_of(main)):
                    found.append(ties)
                    rows.clear()
    return found


def _has_loads(block: Block) -> bool:
    return not block.columns.keys().isdisjoint(("p_kw", "q_kvar", "s_kva"))


def _without_idle_bus_tables(
    blocks: list[Block], unread: list[tuple[Sheet, list[Row]]]
) -> list[Block]:
    """Tables that only add to the loads need those, and results or proposals are no data."""
    listed = any(block.kind == "bus" and _has_loads(block) for block in blocks)
    kept = []
    for block in blocks:
        adds = block.kind == "bus" and not _has_loads(block) and "source" not in block.columns
        levels = set(block.texts("kv")) if "kv" in block.columns else ()
        has_output = not block.columns.keys().isdisjoint(("gen_kw", "capacitor"))
        in_doubt = NOT_BUILT.search(block.sheet.name) or (has_output and block.ignored)
        if adds and (not listed or in_doubt or len(levels) > max(1, len(block.rows) / 2)):
            unread.append((block.sheet, block.rows))
        else:
            kept.append(block)
    return kept


def _only(kind: Kind, blocks: Sequence[Block], reading: Reading, log: Log) -> Block | None:
    found = joined([block for block in blocks if block.kind == kind], reading, log)
    most = MAX_BUSES if kind == "bus" else MAX_BRANCHES
    if found and not found.beside and len(found.rows) > most:
        raise too_large(found.sheet.file, f"{MAX_BUSES:,} buses and {MAX_BRANCHES:,} branches")
    return found


def _may_hold_locks(run: Run, branches: Block) -> bool:
    """By a column of 0 and 1 beside the branches' ends, or with a row for each branch."""
    pairs, offsets = set(pairs_of(branches)), range(min(run.width, 20))
    return any(is_yes_or_no(run.column(at)) for at in offsets[1:]) and (
        (len(run.rows) == len(branches.rows) and run.kind_by_name != "bus")
        or any(pairs.issuperset(run.pairs(at, at + 1)) for at in offsets[:2])
    )


def _missing(sheets: Sequence[Sheet], tables: dict[Kind, Block]) -> list[Finding]:
    if "branch" in tables:
        cure = "Give the folder that holds both tables, or the file of buses with --bus-table."
        return [tables["branch"].fault("there are branches but no buses or loads", cure)]
    cure = "It needs rows under a header such as: branch, from_bus, to_bus, r_ohm, x_ohm, closed."
    if tables:
        cure += " If it is in another file, give the folder that holds both."
    files = list_labels([sheet.file for sheet in sheets], 5)
    return [Finding("there is no table of branches", cure, files)]


def _with_settings(sheet: Sheet, rows: Sequence[Row], reading: Reading, log: Log) -> Reading:
    """Lines such as `Vnominal = 11.4` stand in for options that were not given."""
    file = sheet.file.removesuffix(f", {sheet.name}")
    for row in rows:
        line = " ".join(filter(None, row.cells))[:100].lstrip("%#/ " if is_remark(row) else "")
        setting = _SETTING.fullmatch(line)
        option = _SETTINGS.get(header_key(setting[1])) if setting else None
        if not setting or not option or getattr(reading, option) is not None:
            continue
        with suppress(ValueError):
            text = setting[2]
            value = text if option == "source" else parse_number(text, ".")
            reading = replace(reading, **{option: getattr(Reading.parse({option: value}), option)})
            log.notes.append(f"{file}, row {row.number}: took {option} = {text}.")
    return reading
