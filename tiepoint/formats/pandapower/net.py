"""One view of a net's tables, whether they come from an object or from a file."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from numbers import Real
from typing import Any, cast

import numpy as np
import pandas as pd

from tiepoint.formats.files import too_large
from tiepoint.formats.pandapower.document import NO_FRAME, Document, unwrapped
from tiepoint.formats.reading import Log
from tiepoint.model.errors import Finding, list_labels
from tiepoint.model.network_checks import MAX_BRANCHES

LABEL = "tiepoint_label"  # a column that keeps labels which cannot be an index
PART_OF = "tiepoint_part_of"  # marks a bus, and its link, that only stand beside another bus
_STAND_IN = 1.0  # for a faulty cell, so that the other checks can run


@dataclass(frozen=True)
class Element:
    """A row of a table. A bad cell is logged as a fault, with its table, index and column."""

    net: Net
    table: str
    index: int
    cells: Mapping[str, Any]

    def __str__(self) -> str:
        name = self.text("name")
        return f"{self.table} {self.index}" + (f" ({name[:60]})" if name else "")

    def finding(self, message: str, cure: str, column: str | None = None) -> Finding:
        """A fault in this row."""
        return Finding(message, cure, f"{self.net.file}, table {self.table}", self.index, column)

    def fault(self, message: str, cure: str, column: str | None = None) -> None:
        """Log a fault in this row."""
        self.net.log.faults.append(self.finding(message, cure, column))

    def inexact(self, message: str, cure: str, instead: str, column: str | None = None) -> None:
        """Log what cannot be modelled of this row, as `Log.inexact` does."""
        self.net.log.inexact(self.finding(message, cure, column), instead)

    def remark(self, text: str) -> None:
        """Note something of this row. Rows with the same remark share one note."""
        self.net.remarks.setdefault((self.table, text), {})[str(self.index)] = None

    def _cell(self, column: str) -> Any:
        cell = unwrapped(self.cells.get(column))
        return None if cell is pd.NA or (isinstance(cell, float) and math.isnan(cell)) else cell

    def optional(self, column: str) -> float | None:
        """A finite number; None if the cell is blank or infinite."""
        cell = self._cell(column)
        if cell is None or (isinstance(cell, float) and math.isinf(cell)):
            return None
        if isinstance(cell, float | int | Real) and -1e30 < cast("float", cell) < 1e30:
            return float(cell)
        self.fault(f"{repr(cell)[:60]} is not a number", "Give a finite number.", column)
        return _STAND_IN

    def number(self, column: str, absent: float | None = None) -> float:
        """A finite number. `absent` serves where the table has no such column."""
        if absent is not None and column not in self.cells:
            return absent
        value = self.optional(column)
        if value is None:
            self.fault("the value is missing or not finite", "Give a finite number.", column)
        return _STAND_IN if value is None else value

    def positive(self, column: str, absent: float | None = None) -> float:
        """A number that can be divided by."""
        value = self.number(column, absent)
        if value < 1e-9:
            self.fault(f"{value:g} is not valid", "Give a number above zero.", column)
        return _STAND_IN if value < 1e-9 else value

    def truth(self, column: str, absent: bool) -> bool:
        """A truth value; `absent` if the cell is blank."""
        cell = self._cell(column)
        if cell is not None and not (pd.api.types.is_scalar(cell) and cell in (False, True)):
            self.fault(f"{repr(cell)[:60]} is not valid", "Give True or False.", column)
            return absent
        return absent if cell is None else bool(cell)

    def state(self, column: str) -> bool:
        """A truth value that may not be blank; True where the table has no such column."""
        if column in self.cells and self._cell(column) is None:
            self.fault("the value is missing", "Give True or False.", column)
        return self.truth(column, True)

    def switchable(self, otherwise: bool) -> bool:
        """What the row's own `switchable` or `locked` says; `otherwise` if both are blank."""
        stated = [
            self._cell(name) is not None for name in ("switchable", "locked") if name in self.cells
        ]
        if stated and not any(stated):
            self.remark("the lock is blank, and counts as not stated")
        free = self.truth("switchable", True) and not self.truth("locked", False)
        return free and (otherwise or self._cell("switchable") is not None)

    def text(self, column: str) -> str:
        """A text; empty if the cell holds anything else."""
        cell = self.cells.get(column)
        return cell if isinstance(cell, str) else ""

    def name(self, label: str) -> str | None:
        """What the user calls it, unless that is its label."""
        cell = self._cell("name")
        name = str(cell).strip() if isinstance(cell, str | int) else ""
        return name if name not in ("", label) else None

    @property
    def in_service(self) -> bool:
        """As pandapower takes it."""
        return self.state("in_service")

    def bus(self, column: str = "bus") -> int | None:
        """The index of the bus in this column; None, and a fault, if there is no such bus."""
        index = self.number(column)
        if index in self.net.table("bus"):
            return int(index)
        self.fault(f"there is no bus {index:g}", "Add the bus, or correct the index.", column)
        return None

    @property
    def site(self) -> int | None:
        """The bus at which a load or generator counts: its own, or the one that this is part of."""
        if (bus := self.bus()) is None:
            return None
        host = self.net.table("bus")[bus]
        return bus if host.optional(PART_OF) is None else host.bus(PART_OF)

    def characteristic(self, table: str, position: str) -> Element | None:
        """The row of a characteristic table for this element's present step."""
        wanted = self.number("id_characteristic_table"), self.number(position)
        for step in self.net.table(table).values():
            if (step.optional("id_characteristic"), step.optional("step")) == wanted:
                return step
        self.fault(f"{table} has no row for this step", "Add it.", position)
        return None


class Net:
    """A document's tables by name, read on first use."""

    def __init__(self, document: Document, log: Log) -> None:
        self.document, self.file, self.log = document, document.file, log
        self.remarks: dict[tuple[str, str], dict[str, None]] = {}
        self._tables: dict[str, dict[int, Element]] = {}

    def table(self, name: str) -> dict[int, Element]:
        """The rows by index; none if the net has no such table."""
        if name not in self._tables:
            self._tables[name] = {row.index: row for row in self._rows(name)}
        return self._tables[name]

    def active(self, name: str) -> list[Element]:
        """The rows that are in service."""
        return [row for row in self.table(name).values() if row.in_service]

    def option(self, name: str, default: Any) -> Any:
        """A load-flow option that is stored with the net, and so rules its `runpp`."""
        options = self.document.value("user_pf_options")
        given = unwrapped(options.get(name, default)) if isinstance(options, dict) else default
        if isinstance(default, bool) and pd.api.types.is_scalar(given) and given is not pd.NA:
            return bool(given)
        if isinstance(given, {str: str, float: Real}.get(type(default), ())):
            return given
        message = f"the load-flow option {name} cannot be {repr(given)[:60]}"
        self.log.faults.append(Finding(message, "Correct user_pf_options.", self.file))
        return default

    def notes(self) -> list[str]:
        """The remarks on rows."""
        return [
            f"Table {table}, row {list_labels(list(rows), 10)}: {text}."
            for (table, text), rows in self.remarks.items()
        ]

    @cached_property
    def hertz(self) -> float:
        """The net's frequency."""
        given = self.document.value("f_hz")
        if isinstance(given, float | int | np.number) and 0 < given < 1e6:
            return float(given)
        if given is not None:
            self.log.faults.append(Finding("f_hz is not valid", "Give 50 or 60.", self.file))
        return 50.0

    def _rows(self, name: str) -> Iterator[Element]:
        frame = self.document.frame(name) or NO_FRAME
        if len(frame.rows) > 2 * MAX_BRANCHES:
            raise too_large(self.file, f"{2 * MAX_BRANCHES:,} rows in a table")
        columns, seen = list(map(str, frame.columns)), set()
        for index, cells in zip(frame.labels, frame.rows, strict=True):
            if type(index) is not int or index in seen or abs(index) > 2**53:
                message = f"the index {repr(index)[:60]} appears twice, or is not a whole number"
                place = f"{self.file}, table {name}"
                self.log.faults.append(Finding(message, "Give each row its own index.", place))
                continue
            seen.add(index)
            yield Element(self, name, index, dict(zip(columns, cells, strict=True)))


def labels_of(rows: Mapping[int, Element], prefix: str = "") -> dict[int, str]:
    """A label for each row: its index, unless Tiepoint wrote the table and kept another."""
    return {index: row.text(LABEL) or f"{prefix}{index}" for index, row in rows.items()}
