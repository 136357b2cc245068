"""Which buses are sources and which branches are ties, where no column says so."""

from __future__ import annotations

import shlex
from collections import Counter
from collections.abc import Collection, Sequence

from tiepoint.formats.tables.feeder.buses import has_load
from tiepoint.formats.tables.feeder.cells import Cells
from tiepoint.formats.tables.sheets import is_blank
from tiepoint.graph.forest import Forest
from tiepoint.model.errors import Finding, list_labels

Ends = Sequence[tuple[str, str]]
_MOST_SUGGESTED = 200
_BEYOND_CHANCE = 5


def unmarked_sources(cells: Cells, ends: Ends, bus_cells: Cells | None) -> list[str]:
    """The root of a single table is its source. Anywhere else the user must say."""
    roots = _roots(ends)
    if bus_cells is None and not roots:  # a tie ends at the source
        roots = _roots([pair for pair, has in zip(ends, has_load(cells), strict=True) if has])
    if bus_cells is None and len(roots) == 1:
        cells.note(f"Took bus {roots[0]} for the source, as no branch leads to it.")
        return roots
    cure = "Name the substation buses with --source."
    if roots == [ends[0][0]] and bus_cells and not _is_loaded(bus_cells, roots[0]):
        cure = _suggestion("Name the substation buses", "--source", roots) or cure
    elif roots:
        cure = f"No branch leads to bus {list_labels(roots, 10)}. {cure}"
    cells.fault("nothing marks a source", cure)
    return roots or [ends[0][0]]


def stated_ties(cells: Cells, labels: Sequence[str], ties: Collection[str]) -> list[bool]:
    """Whether each branch is closed, by --ties."""
    known = set(labels)
    if list(ties) == ["none"] and "none" not in known:
        ties = ()
    if unknown := [label for label in ties if label not in known]:
        message = f"--ties: the case has no branch {list_labels(unknown)}"
        cells.log.faults.append(Finding(message, f"Use its own labels, such as {labels[-1]}."))
    opened = set(ties)
    return [label not in opened for label in labels]


def unmarked_ties(
    cells: Cells, labels: Sequence[str], ends: Ends, sources: Collection[str], single_table: bool
) -> list[bool]:
    """Whether each branch is closed. Ties are recognised only where the table sets them apart."""
    rows = cells.block.rows
    loaded = has_load(cells) if single_table else [True] * len(ends)
    forest = Forest(sources)
    closed = [True] * len(ends)
    for at in sorted(range(len(ends)), key=lambda at: not loaded[at]):
        closed[at] = forest.join(*ends[at])
    ties = [at for at, state in enumerate(closed) if not state]
    if not ties:
        return closed
    named = [labels[at] for at in ties]
    at_the_end = ties[0] > 0 and ties[0] + len(ties) == len(ends)
    if single_table and not any(loaded[at] for at in ties):
        why = "they close loops and carry no load"
    elif at_the_end and single_table and not any(cells.numbers("p_kw", 0.0)[ties[0] :]):
        why = "they come last, close loops and carry no load"
    elif at_the_end and rows[ties[0]].number > rows[ties[0] - 1].number + 1:
        why = "they close loops and stand apart at the end"
    else:
        message = f"there is no status column, and {len(ties)} of the branches must be ties"
        cure = "Name those that are open today, or none, with --ties."
        if len(set(labels)) < len(labels):  # they will be numbered by row
            named = [str(at + 1) for at in ties] if may_renumber(cells, labels) else []
        # A tie that is listed early leaves a closed branch to close its loop, perhaps the last.
        if at_the_end and (len(ties) >= _BEYOND_CHANCE or _lead_outwards(ends[: ties[0]], sources)):
            cure = _suggestion("Name them", "--ties", named) or cure
        cells.fault(message, cure)
        return closed
    cells.note(f"Took branch {list_labels(named)} for the ties: {why}.")
    return closed


def may_renumber(cells: Cells, labels: Sequence[str]) -> bool:
    """Whether the branch labels in the options would mean the same after numbering by row."""
    reading = cells.reading
    given = {*(reading.ties or ()), *(reading.locked or ()), *(reading.switchable or ())}
    return all(label == str(at) for at, label in enumerate(labels, 1) if label in given)


def _lead_outwards(ends: Ends, sources: Collection[str]) -> bool:
    """Whether the branches are listed as a feeder is numbered: each leads on to the next bus."""
    fed = Counter([*sources, *(end for _, end in ends)])
    order = [(len(end), end) for _, end in ends if end.isdecimal()]
    outwards = max(fed.values()) == 1 and all(start in fed for start, _ in ends)
    return outwards and order == sorted(order)


def _is_loaded(cells: Cells, bus: str) -> bool:
    block = cells.block
    loads = block.texts("p_kw") if "p_kw" in cells else [""] * len(block.rows)
    text = dict(zip(block.labels("id"), loads, strict=True)).get(bus, "")
    return not is_blank(text) and bool(text.strip("0.,"))


def _roots(ends: Ends) -> list[str]:
    receiving = {end for _, end in ends}
    return list(dict.fromkeys(start for start, _ in ends if start and start not in receiving))


def _suggestion(task: str, option: str, labels: Sequence[str]) -> str | None:
    """An option to paste, if these labels can be given so."""
    if not 0 < len(labels) <= _MOST_SUGGESTED or any("," in x or x[:1] in "-" for x in labels):
        return None
    return f"{task}. If it is so, add {option} {shlex.quote(','.join(labels))}"
