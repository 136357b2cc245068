"""The native format's two tables: a column for each field of a bus and of a branch."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import fields
from operator import attrgetter
from pathlib import Path

from tiepoint.formats.files import atomic_path, write_text
from tiepoint.formats.tables.csv_writer import csv_text
from tiepoint.formats.tables.workbook import write_workbook
from tiepoint.model.elements import Branch, Bus
from tiepoint.model.network import Network

FILES = ("buses.csv", "branches.csv")


def write_folder(network: Network, folder: Path) -> None:
    """Write both files. Neither replaces an old one until both are complete."""
    with atomic_path(folder / FILES[0]) as buses, atomic_path(folder / FILES[1]) as branches:
        for scratch, rows in zip((buses, branches), _tables(network).values(), strict=True):
            scratch.write_text(csv_text(rows), encoding="utf-8", newline="")


def write_stacked(network: Network, target: Path) -> None:
    """Write one text file: the buses, a blank line, the branches."""
    buses, branches = _tables(network).values()
    delimiter = "," if target.suffix.lower() == ".csv" else "\t"
    write_text(target, csv_text([*buses, [], *branches], delimiter))


def write_sheets(network: Network, target: Path) -> None:
    """Write a workbook with a worksheet for each table."""
    write_workbook(_tables(network), target)


def _tables(network: Network) -> dict[str, list[Sequence[object]]]:
    return {
        "buses": _table(Bus, network.buses, "bus"),
        "branches": _table(Branch, network.branches, "branch"),
    }


def _table(kind: type[Bus | Branch], items: Sequence[object], label: str) -> list[Sequence[object]]:
    """A header and rows. An optional column is left out where every cell has its default."""
    names = [
        field.name
        for field in fields(kind)
        if not field.kw_only or any(getattr(item, field.name) != field.default for item in items)
    ]
    rows = ([_cell(cell) for cell in cells] for cells in map(attrgetter(*names), items))
    return [[label, *names[1:]], *rows]


def _cell(value: str | float | None) -> str | float | None:
    return value if value is None or isinstance(value, str) else float(value)
