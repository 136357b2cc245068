"""What to tell the user of tables without a known header.

Names are offered as an option only where the figures themselves account for every column, since
the option will be pasted. They carry no unit, which would override the options that give one.
"""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Sequence
from contextlib import suppress

from tiepoint.formats.plausibility import LEAST_KW
from tiepoint.formats.reading import Reading
from tiepoint.formats.tables.feeder.blocks import Block, has_number
from tiepoint.formats.tables.feeder.headerless import Run, named_runs
from tiepoint.formats.tables.feeder.vocabulary import Kind
from tiepoint.formats.tables.sheets import Sheet, is_blank
from tiepoint.graph.forest import Forest
from tiepoint.model.errors import Finding, InputError

_UNKNOWN = "?"
_OTHER_UNIT = re.compile(
    r"(?<![a-z])(p\.? ?u|per.unit|mw|mvar?|w|watts?|km|mi|miles?|k?ft|[mk](ohms?|\u03c9))(?![a-z])"
    r"|(?<![a-z])(x|reactance)\b.*\b(r|resistance)(?![a-z])|(?<![a-z])(qd?|reactive)\b.*\b(pd?|active)\b",
    re.IGNORECASE,
)


def ask_for_columns(
    sheets: Sequence[Sheet], runs: list[Run], found: dict[Kind, Block], reading: Reading
) -> list[Finding]:
    """A fault for the likeliest table of each kind that was not found."""
    runs = sorted(runs, key=lambda run: -len(run.rows))
    guesses: dict[Kind, tuple[Run, list[str]]] = {}
    buses: set[str] = set()
    if "branch" in found:
        ends = (name for name in ("from_bus", "to_bus") if name in found["branch"].columns)
        buses = {label for name in ends for label in found["branch"].labels(name)}
    else:
        alone = len(runs) == 1 and not found
        for run in runs:
            if names := _branch_names(run, alone, reading):
                guesses["branch"] = run, names
                buses = {*run.column(names.index("from")), *run.column(names.index("to"))}
                runs = [other for other in runs if other is not run]
                break
    for run in runs if "bus" not in found else ():
        labels = run.column(0)
        if len(set(labels)) == len(labels) > len(buses) / 2 and buses.issuperset(labels):
            guesses["bus"] = run, ["bus", *_bus_names(run, reading)]
            runs = [other for other in runs if other is not run]
            break
    sure = {kind: names for kind, (run, names) in guesses.items() if _is_sure(run, names)}
    stated = {"bus": reading.bus_columns, "branch": reading.branch_columns}
    chosen: dict[Kind, list[Run]] = {}
    with suppress(InputError):
        chosen = named_runs(
            sheets, {kind: sure.get(kind) or stated[kind] for kind in ("bus", "branch")}
        )
    faults = []
    for kind, (run, names) in guesses.items():
        if kind in sure and chosen.get(kind, [])[:1] == [run]:
            cure = f"If they are so, add --{kind}-columns {','.join(names)}"
        else:
            cure = f"They may be {', '.join(names)}. {_name_them(f'--{kind}-columns')}"
        faults.append(_fault(run, cure))
    missing = [f"--{kind}-columns" for kind in stated if kind not in {*found, *guesses}]
    return faults + [_fault(run, _name_them(" or ".join(missing))) for run in runs[: len(missing)]]


def _name_them(options: str) -> str:
    return f"Name them in order, and any to skip as -, with {options}."


def _fault(run: Run, cure: str) -> Finding:
    message = f"these {run.width} columns have no header that Tiepoint knows"
    return run.sheet.fault(message, cure, run.rows[0].number)


def _is_sure(run: Run, names: Sequence[str]) -> bool:
    """Not if the text above may name the columns, in words, units or an order of its own."""
    above = [row for row in run.sheet.rows if row.number <= run.rows[0].number]
    texts = [list(filter(None, row.cells)) for row in above[-5:] if not has_number(row)]
    has_header = run.sheet.delimiter != " " and any(len(cells) >= run.width for cells in texts)
    hints = any(_OTHER_UNIT.search(" ".join(cells)[:300]) for cells in texts)
    return _UNKNOWN not in names and not has_header and not hints


def _figures(run: Run, offset: int) -> list[float]:
    """A column without its blanks; nothing if it holds text."""
    try:
        return [run.sheet.number(text) for text in run.column(offset) if not is_blank(text)]
    except InputError:
        return []


def _branch_names(run: Run, with_loads: bool, reading: Reading) -> list[str] | None:
    """Two or three columns of whole numbers that form a network, then two of fractions."""
    whole = [all(map(str.isdecimal, run.column(at))) for at in range(min(run.width, 5))]
    count = whole.index(False) if False in whole else 0
    if count not in (2, 3) or whole[count : count + 2] != [False, False]:
        return None
    orders = (
        [["from", "to"]] if count == 2 else [["branch", "from", "to"], ["from", "to", "branch"]]
    )
    fitting = [names for names in orders if _forms_network(run, names)]
    if len(fitting) != 1 or not _figures(run, count) or not _figures(run, count + 1):
        return None
    names = [*fitting[0], "r", "x"]
    ends = list(zip(run.column(names.index("from")), run.column(names.index("to")), strict=True))
    for at in range(len(names), run.width):
        states = run.column(at)
        if len(set(states)) == 1 and states[0] in ("0", "1"):
            names.append("-")
        elif set(states) == {"0", "1"} and "closed" not in names and _is_radial(ends, states):
            names.append("closed")
        else:
            names.append(_UNKNOWN)
    return _with_loads(run, names, 0, reading) if with_loads else names


def _forms_network(run: Run, names: Sequence[str]) -> bool:
    starts, ends = run.column(names.index("from")), run.column(names.index("to"))
    labels = run.column(names.index("branch")) if "branch" in names else []
    forest = Forest[str]()
    joined = sum(map(forest.join, starts, ends))
    parts = len({*starts, *ends}) - joined
    return (
        (len(starts[0]), starts[0]) < (len(ends[0]), ends[0])  # numbering starts at the source
        and all(map(str.__ne__, starts, ends))
        and len(set(labels)) >= 0.9 * len(labels)
        and parts <= 1 + len(starts) // 8
    )


def _is_radial(ends: Sequence[tuple[str, str]], states: Sequence[str]) -> bool:
    """Whether the branches marked 1 reach every bus, and those marked 0 close the loops."""
    forest = Forest[str]()
    ordered = sorted(zip(states, ends, strict=True), reverse=True)
    return all(forest.join(*pair) == (state == "1") for state, pair in ordered)


def _bus_names(run: Run, reading: Reading) -> list[str]:
    names = []
    for at in range(1, run.width):
        counts = Counter(run.column(at))
        if set(counts) == {"0"}:
            names.append("-")
        elif _marks_one_bus(counts) and "type" not in names:
            names.append("type")
        else:
            names.append(_UNKNOWN)
    return _with_loads(run, names, 1, reading)


def _marks_one_bus(counts: Counter[str]) -> bool:
    """By MATPOWER's 3 among 1s, or by a 1 among 0s or 3s."""
    ranked = tuple(text for text, _ in counts.most_common())
    is_marked = ranked in (("1", "3"), ("0", "1"), ("3", "1"))
    return is_marked and counts[ranked[0]] > counts[ranked[1]] == 1


def _with_loads(run: Run, names: list[str], offset: int, reading: Reading) -> list[str]:
    """Two last unknown columns are loads if they stand together and have a load's power factor."""
    at = names.index(_UNKNOWN) if names.count(_UNKNOWN) == 2 else len(names)
    if names[at : at + 2] != [_UNKNOWN] * 2:
        return names
    active, reactive = _figures(run, at + offset), _figures(run, at + offset + 1)
    in_unit = bool(active) and (reading.power_unit is not None or max(active) > LEAST_KW)
    if in_unit and len(set(reactive)) > 2 and 0.1 * sum(active) < sum(reactive) < sum(active):
        return [*names[:at], "p", "q", *names[at + 2 :]]
    return names
