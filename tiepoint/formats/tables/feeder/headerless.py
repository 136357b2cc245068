"""Tables without a known header, whose columns the user names."""

from __future__ import annotations

import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from itertools import zip_longest

from tiepoint.formats.numerals import is_number
from tiepoint.formats.tables.feeder.blocks import Block, blocks_under, has_number, is_remark
from tiepoint.formats.tables.feeder.vocabulary import TEXTS, Kind, is_known, meaning
from tiepoint.formats.tables.sheets import Row, Sheet, column_of
from tiepoint.model.errors import InputError, list_labels

TIES = re.compile(r"(?<![a-z])tie|open", re.IGNORECASE)
_BUS_FILE = re.compile("bus(?!$)|^bus|load|node", re.IGNORECASE)
_BRANCH_FILE = re.compile("line|branch", re.IGNORECASE)
_WORD = re.compile(r"^(?![+-]?[\d.,]+[eEdD][+-]?\d+$)[^#]*?[^\W\d_]")
_FRACTION = re.compile(r"[+-]?\d*[.,]\d*[1-9]\d*")
_YEAR = re.compile(r"20[0-5]\d")
_COUNTING = "".join(f"{at}," for at in range(40))

Names = Mapping[Kind, Sequence[str] | None]
Pairs = list[frozenset[str]]


@dataclass
class Run:
    """Neighbouring rows of numbers, which start at column `left`."""

    sheet: Sheet
    rows: list[Row]
    left: int
    width: int

    def column(self, offset: int) -> list[str]:
        """The cells of a column, with whole numbers spelt plainly."""
        return [text.removesuffix(".0") for text in column_of(self.rows, self.left + offset)]

    def pairs(self, start: int, end: int) -> Pairs:
        """Two columns as the ends of branches, in either direction."""
        return list(map(frozenset, zip(self.column(start), self.column(end), strict=True)))

    @property
    def kind_by_name(self) -> Kind | None:
        """What the name of the file, worksheet or matrix says that it holds."""
        if _BRANCH_FILE.search(self.sheet.name):
            return "branch"
        return "bus" if _BUS_FILE.search(self.sheet.name) else None


def find_runs(sheet: Sheet, rows: Sequence[Row], stated: Names | None = None) -> list[Run]:
    """A run ends where another width follows a gap, or where a header comes between."""
    runs: list[Run] = []
    after_header = False
    for row, below in zip_longest(rows, rows[1:]):
        filled = [at for at, cell in enumerate(row.cells) if cell]
        if len(filled) < 2 or not has_number(row) or is_remark(row):
            after_header |= len(filled) > 2 and not is_remark(row)
            continue
        if stated and below and _is_header(row, below, stated):
            after_header = True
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


def _is_header(row: Row, below: Row, stated: Names) -> bool:
    """Whether a row with numbers in it, such as years, names the columns of the row below."""
    if row.number == 1 and _COUNTING.startswith(",".join(row.cells) + ","):  # as pandas names them
        is_wide = len(row.cells) > 4 and any(map(_FRACTION.fullmatch, below.cells))
        return is_wide or row.cells[:2] == below.cells[:2]
    if not any(map(_WORD.search, row.cells)) or any(map(_FRACTION.fullmatch, row.cells)):
        return False
    filled = [at for at, cell in enumerate(below.cells) if cell]
    pairs = list(zip_longest(row.cells, below.cells, fillvalue=""))[filled[0] : filled[-1] + 1]
    fitting = [(kind, names) for kind, names in stated.items() if len(names or ()) == len(pairs)]
    return bool(fitting) and all(_heads(kind, names or (), pairs) for kind, names in fitting)


def _heads(kind: Kind, names: Sequence[str], pairs: Sequence[tuple[str, str]]) -> bool:
    """By words above figures; or by years, or the right word, above each column of labels."""
    labels, figures, words = [], [], 0
    for name, (top, low) in zip(names, pairs, strict=True):
        is_word = bool(_WORD.search(top)) and top.lower() not in ("nan", "inf", "none")
        words += is_word
        if (column := meaning(kind, name)) is None:
            continue
        if column.field in ("id", "from_bus", "to_bus"):
            own = meaning(kind, top)
            labels.append(bool(own and own.field == column.field and is_number(low)))
        elif column.field not in TEXTS and is_number(low):
            figures.append((is_word, bool(_YEAR.fullmatch(top)) and not _YEAR.fullmatch(low)))
    has_word, are_years = any(word for word, _ in figures), all(year for _, year in figures)
    is_source = kind == "bus" and {top for top, _ in pairs[1:]} <= {"0", "1"}  # called Busbar
    is_titled = set(labels) == {True} and not is_source
    return (has_word and words > 1) or (len(figures) > 1 and are_years) or is_titled


def named_blocks(sheets: Sequence[Sheet], stated: Names) -> list[Block]:
    """The tables that --bus-columns and --branch-columns describe."""
    blocks = []
    for kind, runs in named_runs(sheets, stated).items():
        for run in runs:
            names = [*[""] * run.left, *(stated[kind] or ())]
            blocks += (found := blocks_under(run.sheet, None, names, run.rows))
            if kind not in {block.kind for block in found}:
                example = "bus, p and q" if kind == "bus" else "from, to, r and x"
                raise InputError(f"--{kind}-columns lacks a needed column", f"Name {example}.")
    return blocks


def named_runs(sheets: Sequence[Sheet], stated: Names) -> dict[Kind, list[Run]]:
    """The run that each list of names fits, and after the branches any further runs of ties."""
    runs = [run for sheet in sheets for run in find_runs(sheet, sheet.rows, stated)]
    chosen: dict[Kind, list[Run]] = {}
    pairs: Pairs = []
    if names := stated.get("branch"):
        ends = _position("branch", names, "from_bus"), _position("branch", names, "to_bus")
        main, *rivals = _best_fits("branch", names, runs, ())
        pairs, ties = main.pairs(*ends), []
        for run in runs:
            below = run.sheet is main.sheet and run.rows[0].number > main.rows[0].number
            is_named = run.width == main.width and TIES.search(run.sheet.name)
            fits = is_named or (below and 4 <= run.width <= main.width)
            if fits and are_ties(run.pairs(*ends), pairs, below and run.width == main.width):
                ties.append(run)
        _refuse_rivals("branch", main, [run for run in rivals if run not in ties])
        chosen["branch"] = [main, *ties]
    if names := stated.get("bus"):
        free = [run for run in runs if run not in chosen.get("branch", ())]
        if any(run.width == len(names) for run in runs) > any(r.width == len(names) for r in free):
            cure = "Put the tables in files named buses and branches."
            raise InputError("--bus-columns and --branch-columns fit the same table", cure)
        main, *rivals = _best_fits("bus", names, free, frozenset().union(*pairs))
        _refuse_rivals("bus", main, rivals)
        chosen["bus"] = [main]
    return chosen


def are_ties(pairs: Pairs, others: Pairs, may_add_buses: bool = False) -> bool:
    """Whether these are further branches between the buses of the others."""
    buses = frozenset().union(*others)
    joins = all(len(pair) == 2 and (may_add_buses or pair <= buses) for pair in pairs)
    return joins and set(others).isdisjoint(pairs) and (not may_add_buses or bool(pairs[0] & buses))


def _position(kind: Kind, names: Sequence[str], field: str) -> int:
    found = (meaning(kind, name) for name in names)
    return next((at for at, each in enumerate(found) if each and each.field == field), 0)


def _best_fits(
    kind: Kind, names: Sequence[str], runs: Sequence[Run], buses: Collection[str]
) -> list[Run]:
    """The runs of this width whose content and name fit best, the longest first."""
    for name in names:
        if name != "-" and not is_known(name):
            cure = "Use the names of the native format, and - for a column to skip."
            raise InputError(f"--{kind}-columns: {name!r} is not a known column", cure)
    fitting = [run for run in runs if run.width == len(names)]
    if not fitting:
        found = "; ".join(f"{run.width} in {run.sheet.file}" for run in runs[:5]) or "no table"
        message = f"--{kind}-columns names {len(names)} columns, but there are {found}"
        raise InputError(message, "Name every column, with - for one to skip.")

    def merit(run: Run) -> tuple[bool, ...]:
        if kind == "bus":
            labels = run.column(_position(kind, names, "id"))
            fits = 2 * len({label for label in labels if not buses or label in buses}) > len(labels)
        else:
            labels = run.column(_position(kind, names, "to_bus"))
            resistances = run.column(_position(kind, names, "r_ohm"))
            fits = not set(resistances) <= {"0", "1"} and not re.search("[.,]", "".join(labels))
        return len(run.rows) > 1, fits, run.kind_by_name == kind

    best = max(map(merit, fitting))
    return sorted((run for run in fitting if merit(run) == best), key=lambda run: -len(run.rows))


def _refuse_rivals(kind: Kind, main: Run, rivals: Sequence[Run]) -> None:
    if others := [run.sheet for run in rivals if run.sheet is not main.sheet]:
        message = f"--{kind}-columns fits both {main.sheet.file} and {others[0].file}"
        names = list_labels([sheet.name for sheet in (main.sheet, *others)])
        cure = f"Of {names}, keep one among the tables that you list with --sheets."
        raise InputError(message, cure)
