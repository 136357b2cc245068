"""Which buses are sources and which branches are ties, where no column says so."""

from __future__ import annotations

import shlex
from collections.abc import Collection, Sequence

from tiepoint.formats.forest import Forest
from tiepoint.formats.tables.cells import BLANKS, Cells
from tiepoint.model.errors import Finding, list_labels

Ends = Sequence[tuple[str, str]]
_MOST_SUGGESTED = 200


def unmarked_sources(cells: Cells, ends: Ends, single_table: bool) -> list[str]:
    """The root of a single table is its source. Anywhere else the user must say."""
    roots = _roots(ends)
    if single_table and not roots:  # a tie ends at the source
        roots = _roots([pair for pair, has in zip(ends, _has_load(cells), strict=True) if has])
    if single_table and len(roots) == 1:
        cells.log.notes.append(f"Took bus {roots[0]} for the source, as no branch leads to it.")
        return roots
    likely = roots if single_table and roots else (roots or [ends[0][0]])[:1]
    cure = f"Name the substation buses. If it is so, add --source {_listed(likely)}"
    cells.log.faults.append(Finding("nothing marks a source", cure, cells.block.sheet.file))
    return likely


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
    has_load = _has_load(cells) if single_table else [True] * len(ends)
    forest = Forest(sources)
    closed = [True] * len(ends)
    for at in sorted(range(len(ends)), key=lambda at: not has_load[at]):
        closed[at] = forest.join(*ends[at])
    ties = [at for at, state in enumerate(closed) if not state]
    if not ties:
        return closed
    named = [labels[at] for at in ties]
    at_the_end = ties[0] > 0 and ties[0] + len(ties) == len(ends)
    if single_table and not any(has_load[at] for at in ties):
        why = "they close loops and carry no load"
    elif at_the_end and single_table and not any(cells.numbers("p_kw", 0.0)[ties[0] :]):
        why = "they come last, close loops and carry no load"
    elif at_the_end and rows[ties[0]].number > rows[ties[0] - 1].number + 1:
        why = "they close loops and stand apart at the end"
    else:
        message = f"there is no status column, and {len(ties)} of the branches must be ties"
        cure = f"Name them, or give --ties none. If it is so, add --ties {_listed(named)}"
        cells.log.faults.append(Finding(message, cure, cells.block.sheet.file))
        return closed
    cells.log.notes.append(f"Took branch {list_labels(named)} for the ties: {why}.")
    return closed


def _has_load(cells: Cells) -> list[bool]:
    return [
        text not in BLANKS for text in cells.block.texts("p_kw" if "p_kw" in cells else "s_kva")
    ]


def _roots(ends: Ends) -> list[str]:
    receiving = {end for _, end in ends}
    return list(dict.fromkeys(start for start, _ in ends if start and start not in receiving))


def _listed(labels: Sequence[str]) -> str:
    more = ",..." if len(labels) > _MOST_SUGGESTED else ""
    return shlex.quote(",".join(labels[:_MOST_SUGGESTED]) + more)
