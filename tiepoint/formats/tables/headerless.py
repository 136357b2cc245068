"""Tables without a known header, whose columns the user names."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass

from tiepoint.formats.reading import Log, Reading
from tiepoint.formats.sheets import Row, Sheet
from tiepoint.formats.tables.blocks import Block, blocks_under, has_number
from tiepoint.formats.tables.vocabulary import Kind, meaning
from tiepoint.model.errors import Finding, InputError

_BUS_FILE = re.compile("bus(?!$)|^bus|load|node", re.IGNORECASE)
_BRANCH_FILE = re.compile("line|branch", re.IGNORECASE)


@dataclass(eq=False)
class Run:
    """Neighbouring rows of numbers, which start at column `left`."""

    sheet: Sheet
    rows: list[Row]
    left: int
    width: int


def find_runs(sheet: Sheet, rows: Sequence[Row]) -> list[Run]:
    """A run ends where another width follows a gap, or where a header comes between."""
    runs: list[Run] = []
    after_header = False
    for row in rows:
        filled = [at for at, cell in enumerate(row.cells) if cell]
        if len(filled) < 2 or not has_number(row) or is_remark(row):
            after_header |= len(filled) > 2 and not is_remark(row)
            continue
        left, width = filled[0], filled[-1] + 1 - filled[0]
        run = runs[-1] if runs and not after_header else None
        if run and (row.number == run.rows[-1].number + 1 or width == run.width):
            run.rows.append(row)
            right = max(run.left + run.width, left + width)
            run.left = min(run.left, left)
            run.width = right - run.left
        else:
            runs.append(Run(sheet, [row], left, width))
        after_header = False
    return runs


def is_remark(row: Row) -> bool:
    """A comment, or a setting such as `Vnom = 11`."""
    return row.cells[0].startswith(("%", "# ", "//")) or any(
        cell in ("=", ":=") for cell in row.cells
    )


def named_blocks(sheets: Sequence[Sheet], reading: Reading, log: Log) -> list[Block]:
    """The tables that --bus-columns and --branch-columns describe, matched by their width."""
    runs = [run for sheet in sheets for run in find_runs(sheet, sheet.rows)]
    stated: dict[Kind, tuple[str, ...] | None] = {
        "branch": reading.branch_columns,
        "bus": reading.bus_columns,
    }
    chosen = {kind: _choose(kind, names, runs) for kind, names in stated.items() if names}
    if len(set(chosen.values())) < len(chosen):
        cure = "Put the tables in files named buses and branches."
        raise InputError("--bus-columns and --branch-columns fit the same table", cure)
    blocks = []
    for kind, run in chosen.items():
        rows = list(run.rows)
        for below in runs[runs.index(run) + 1 :] if kind == "branch" else ():
            is_ties = below.sheet is run.sheet and 4 <= below.width <= run.width
            if not is_ties or below in chosen.values():
                break
            rows += below.rows
        names = [*[""] * run.left, *(stated[kind] or ())]
        blocks += (found := blocks_under(run.sheet, None, names, rows, log))
        if kind not in {block.kind for block in found}:
            example = "bus,p_kw,q_kvar" if kind == "bus" else "from,to,r_ohm,x_ohm"
            raise InputError(f"--{kind}-columns lacks a needed column", f"Name at least {example}.")
    return blocks


def _choose(kind: Kind, names: tuple[str, ...], runs: Sequence[Run]) -> Run:
    for name in names:
        if name != "-" and not (meaning("bus", name) or meaning("branch", name)):
            cure = "Use the names of the native format, and - for a column to skip."
            raise InputError(f"--{kind}-columns: {name!r} is not a known column", cure)
    fitting = [run for run in runs if run.width == len(names)]
    if not fitting:
        found = "; ".join(f"{run.width} in {run.sheet.file}" for run in runs[:5]) or "no table"
        message = f"--{kind}-columns names {len(names)} columns, but there are {found}"
        raise InputError(message, "Name every column, with - for one to skip.")
    longest = [run for run in fitting if len(run.rows) > 1] or fitting
    alike = [run for run in longest if _kind_by_name(run) == kind] or longest
    if len({run.sheet for run in alike}) > 1:
        files = " and ".join(run.sheet.file for run in alike[:2])
        raise InputError(f"--{kind}-columns fits both {files}", "Keep one case in one place.")
    return alike[0] if kind == "bus" else alike[-1]


def _kind_by_name(run: Run) -> Kind | None:
    if _BRANCH_FILE.search(run.sheet.name):
        return "branch"
    return "bus" if _BUS_FILE.search(run.sheet.name) else None


def ask_for_columns(run: Run) -> Finding:
    """The option to add for a table without a known header, with the likeliest names."""

    def holds_only(offset: int, texts: str) -> bool:
        at = run.left + offset
        return all(row.cells[at] in texts.split() for row in run.rows if at < len(row.cells))

    kind = _kind_by_name(run) or ("branch" if run.width > 3 else "bus")
    names = ["bus", "p_kw", "q_kvar"]
    if kind == "branch":
        third = run.left + 2
        numbered = run.width > 4 and all("".join(r.cells[third:][:1]).isdigit() for r in run.rows)
        names = ["branch"] * numbered + ["from", "to", "r_ohm", "x_ohm"]
        if run.width > len(names) and holds_only(len(names), "0 1"):
            names.append("closed")
        elif run.width == len(names) + 2:
            names += ["p_kw", "q_kvar"]
    listed = ",".join((names + ["-"] * min(run.width, 50))[: run.width])
    cure = (
        f"Name them in order, with - for one to skip. If they are so, add --{kind}-columns {listed}"
    )
    message = f"these {run.width} columns have no header that Tiepoint knows"
    return Finding(message, cure, run.sheet.file, run.rows[0].number)
