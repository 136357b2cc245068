"""The branches of a table, column by column."""

from __future__ import annotations

import math
from collections.abc import Sequence

from tiepoint.formats.tables.feeder.cells import Cells, Columns, elements
from tiepoint.formats.tables.sheets import YES_NO, words
from tiepoint.model.elements import Branch

_STATES = words(
    "closed close on nc normallyclosed inservice sectionalizing sectionalising",
    "open opened off normallyopen outofservice tie",
)
_SHUNTS = ("g_us", "b_us", "g_from_us", "b_from_us")
_AT_ENDS = ("open_at", "remote", "protection", "disconnector")
_OPEN_AT = {end: end for end in ("both", "from", "to")}
_ENDS = {word: "both" if yes else "none" for word, yes in YES_NO.items()}
_ENDS |= {"none": "none", **_OPEN_AT}


def branch_labels(cells: Cells) -> list[str]:
    """The table's own labels, or the rows counted from 1."""
    if "id" in cells and not cells.reading.renumber_branches:
        return cells.block.labels("id")
    if not cells.reading.renumber_branches:
        cells.note("The branches have no labels, and were numbered by row from 1.")
    return [str(number) for number in range(1, len(cells.block.rows) + 1)]


def marked_closed(cells: Cells) -> list[bool] | None:
    """The state of each branch by the table's own column; None where there is none."""
    if "closed" in cells:
        return cells.choices("closed", YES_NO | _STATES, "1 or closed, 0 or open")
    if "opened" in cells:
        closed = {word: not is_open for word, is_open in YES_NO.items()} | _STATES | {"x": False}
        return cells.choices("opened", closed, "yes or no", True)
    return None


def read_branches(
    cells: Cells,
    labels: Sequence[str],
    ends: Sequence[tuple[str, str]],
    closed: Sequence[bool],
    to_kv: Sequence[float],
) -> list[Branch]:
    """One branch for each row."""
    impedances = cells.ohms("r_ohm", to_kv), cells.ohms("x_ohm", to_kv)
    unit = cells.block.columns["r_ohm"].unit
    if "length" in cells and unit is None and cells.reading.impedance_unit is None:
        cure = (
            "If they are per km, name the columns r_ohm_per_km and x_ohm_per_km, in the file or "
            "with --branch-columns. If they are totals, add --impedance-unit ohm"
        )
        cells.fault("beside a length, impedances without a unit may be per km", cure, None, "r_ohm")
    elif "length" in cells and not (unit and unit.per == "km"):
        cells.note(
            "Impedances were read as totals, not multiplied by the length. "
            "If they are per km, name the columns r_ohm_per_km and x_ohm_per_km."
        )
    rows = zip(labels, *zip(*ends, strict=True), *impedances, closed, strict=True)
    return elements(Branch, rows, _optional_columns(cells, to_kv))


def _optional_columns(cells: Cells, to_kv: Sequence[float]) -> Columns:
    def shunt(name: str, _: float) -> list[float]:
        return cells.microsiemens(name, to_kv)

    def ends(name: str, default: str) -> list[str]:
        if name == "open_at":
            return cells.choices(name, _OPEN_AT, "both, from or to", default)
        return cells.choices(name, _ENDS, "from, to, both or none", default)

    columns = cells.keywords(Branch, dict.fromkeys(_SHUNTS, shunt) | dict.fromkeys(_AT_ENDS, ends))
    if "locked" in cells:
        locked = cells.choices("locked", YES_NO | {"x": True}, "1 or 0", False)
        free = columns.get("switchable", [True] * len(locked))
        columns["switchable"] = [may and not lock for may, lock in zip(free, locked, strict=True)]
    if "ratio" in cells:  # as in MATPOWER, 0 marks a line
        columns["ratio"] = [ratio or 1.0 for ratio in columns["ratio"]]
    if "imax_a" in cells and cells.block.columns["imax_a"].unit is None:
        cells.note("The header gives no unit of current: assumed amperes.")
    if "rating" in cells and "imax_a" not in cells:
        columns["imax_a"] = _ratings(cells, to_kv)
    return columns


def _ratings(cells: Cells, to_kv: Sequence[float]) -> list[float | None]:
    unit = cells.block.columns["rating"].unit
    if unit is None:
        cells.ask_for_unit("rating", "A, kVA or MVA")
    ratings: list[float | None] = cells.scaled("rating", None)
    if unit and unit.per == "kv":
        return [kva and kva / (math.sqrt(3) * kv) for kva, kv in zip(ratings, to_kv, strict=True)]
    return ratings
