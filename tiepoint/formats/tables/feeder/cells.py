"""A column's cells as numbers in the model's units, or as truth values."""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, TypeVar, cast

import numpy as np

from tiepoint.formats.reading import Log, Reading
from tiepoint.formats.tables.feeder.blocks import LOADS, Block
from tiepoint.formats.tables.feeder.vocabulary import IMPEDANCE, PER_UNIT, POWER, TEXTS, Unit
from tiepoint.formats.tables.sheets import (
    BLANK,
    MERGED,
    YES_NO,
    header_key,
    is_blank,
    is_hidden_figure,
    shown,
)
from tiepoint.model.elements import Branch, Bus, data_fields
from tiepoint.model.errors import list_labels

_Blank = TypeVar("_Blank", float, float | None)
_Word = TypeVar("_Word")
_Element = TypeVar("_Element", Bus, Branch)
Columns = dict[str, list[Any]]

STAND_IN = 1.0  # for a faulty cell: valid in every field, so that the other checks can run


@dataclass
class Cells:
    """Reads the columns of one table. Faults and assumptions go to the log."""

    block: Block
    reading: Reading
    log: Log
    assumed: set[str] = field(default_factory=set)  # the quantities whose unit was not given
    unloaded: Collection[int] = ()  # rows that are not expected to have a load

    def __contains__(self, name: str) -> bool:
        return name in self.block.columns

    def fault(self, message: str, cure: str, at: int | None = None, name: str = "") -> None:
        """Log a fault of the table, placed as by `Block.fault`."""
        self.log.faults.append(self.block.fault(message, cure, at, name))

    def note(self, text: str) -> None:
        """Log an assumption."""
        self.log.notes.append(text)

    def is_native(self, name: str) -> bool:
        """Whether the table has this column under its native name."""
        return name in self and self.block.columns[name].name.lower() == name

    def keywords(
        self, kind: type[Bus | Branch], special: Mapping[str, Callable[[str, Any], list[Any]]]
    ) -> Columns:
        """The optional fields that have a column. A `special` reader gets the name and default."""
        columns: Columns = {}
        for own in data_fields(kind):
            name, default = own.name, cast(Any, own.default)
            if not own.kw_only or name not in self:
                continue
            if name in special:
                columns[name] = special[name](name, default)
            elif isinstance(default, bool):
                columns[name] = self.choices(name, YES_NO, "1 or 0", default)
            elif name in TEXTS:
                columns[name] = [text or None for text in self.block.texts(name)]
            else:
                columns[name] = self.scaled(name, default)
        return columns

    def numbers(self, name: str, blank: _Blank, required: bool = False) -> list[_Blank]:
        """The column as it stands. A missing column or a blank cell gives `blank`."""
        if name not in self:
            return [blank] * len(self.block.rows)
        texts = self.block.texts(name)
        numbers = self.block.sheet.numbers(texts)
        values: list[_Blank] = numbers.tolist()
        lacking = np.flatnonzero(~np.isfinite(numbers)).tolist()
        if lacking and not required:
            self._refuse_merged(name)
            if blank is not None or not self.is_native(name):
                self._note_blanks(name, "not given" if blank is None else f"{blank:g}")
        unlimited = ("inf", "none", "\u221e") if blank is None else ()
        for at in lacking:
            values[at] = blank
            if required or not (is_blank(texts[at]) or texts[at].lower() in unlimited):
                self.fault(*self.block.sheet.why_no_number(texts[at]), at, name)
                values[at] = STAND_IN
        return values

    def _refuse_merged(self, name: str) -> None:
        """Such a cell is not left blank, so the default may not be what is meant."""
        for at, text in enumerate(self.block.texts(name)):
            if is_hidden_figure(text):
                self.fault(*MERGED, at, name)

    def _note_blanks(self, name: str, taken_as: str) -> None:
        block, excused = self.block, self.unloaded if name in LOADS else ()
        blank = (at for at, text in enumerate(block.texts(name)) if is_blank(text))
        if rows := [str(block.rows[at].number) for at in blank if at not in excused]:
            place = f"{block.sheet.file}, row {list_labels(rows, 10)}"
            self.note(
                f"{place}: blank cells of {block.columns[name].name} were read as {taken_as}."
            )

    def scaled(self, name: str, blank: _Blank, required: bool = False) -> list[_Blank]:
        """The column times the factor of the unit in its name, if it has one."""
        unit = self.block.columns[name].unit if name in self else None
        return _times(self.numbers(name, blank, required), (unit or Unit()).factor)

    def powers(self, name: str, blank: _Blank, required: bool = False) -> list[_Blank]:
        """The column in kW, kvar or kVA."""
        values = self.numbers(name, blank, required)
        if not any(values):
            return values
        unit = self._unit(name, self.reading.power_unit, "kw", POWER)
        return _times(values, 1000 * self.base_mva() if unit.per == PER_UNIT else unit.factor)

    def ohms(self, name: str, to_kv: Sequence[float]) -> list[float]:
        """The column in ohms."""
        values = self.numbers(name, 0.0, required=True)
        unit = self._unit(name, self.reading.impedance_unit, "ohm", IMPEDANCE)
        if unit.per == PER_UNIT:
            base_mva = self.base_mva()
            return [pu * kv * kv / base_mva for pu, kv in zip(values, to_kv, strict=True)]
        return self._over_length(name, values, unit)

    def microsiemens(self, name: str, to_kv: Sequence[float]) -> list[float]:
        """The column in microsiemens. No unit is usual enough to assume."""
        values = self.numbers(name, 0.0)
        if not any(values):
            return values
        unit = self.block.columns[name].unit
        if unit is None and self.reading.impedance_unit != PER_UNIT:
            self.ask_for_unit(name, "uS, S or pu")
            return values
        if unit is None or unit.per == PER_UNIT:
            base_us = 1e6 * self.base_mva()
            return [pu * base_us / kv / kv for pu, kv in zip(values, to_kv, strict=True)]
        return self._over_length(name, values, unit)

    def _over_length(self, name: str, values: list[float], unit: Unit) -> list[float]:
        if unit.per != "km":
            return _times(values, unit.factor)
        if "length" not in self:
            cure = "Add a column such as length_km."
            self.fault("there is no length", cure, None, name)
        elif self.block.columns["length"].unit is None:
            self.ask_for_unit("length", "km or m")
        lengths = self.scaled("length", 1.0, required=True)
        return [value * unit.factor * km for value, km in zip(values, lengths, strict=True)]

    def _unit(self, name: str, stated: str | None, usual: str, units: Mapping[str, Unit]) -> Unit:
        column = self.block.columns[name]
        option = "--power-unit" if units is POWER else "--impedance-unit"
        if column.unit and stated and units[stated] != column.unit:
            self.note(f"Column {column.name} has its own unit, so {option} is not used.")
        if column.unit is None and stated is None:
            what, assumed = ("power", "kW and kvar") if units is POWER else ("impedance", "ohms")
            self.assumed.add(what)
            if self.block.sheet.scaled_up:
                message = f"the program multiplies the table, so its {what} may not be in {assumed}"
                self.fault(message, f"Give the unit of the figures as written with {option}.")
            self.note(
                f"The header gives no unit of {what}: assumed {assumed}. "
                f"If that is wrong, give the unit with {option}."
            )
        return column.unit or units[stated or usual]

    def base_mva(self) -> float:
        """The base of per-unit figures, which is never assumed."""
        if self.reading.base_mva is None:
            cure = "Give it in MVA with --base-mva."
            self.fault("per-unit figures need a power base", cure)
        return self.reading.base_mva or STAND_IN

    def ask_for_unit(self, name: str, units: str) -> None:
        """Log that a column cannot be read without its unit."""
        cure = f"Put one ({units}) in its name, in the file or with --{self.block.kind}-columns."
        self.fault("the column has no unit", cure, None, name)

    def choices(
        self, name: str, known: Mapping[str, _Word], wanted: str, blank: _Word | None = None
    ) -> list[_Word]:
        """The column as one of a few words, in any letter case."""
        texts = self.block.texts(name)
        meant = {text: blank if is_blank(text) else known.get(_word(text)) for text in set(texts)}
        if blank is not None:
            self._refuse_merged(name)
        if name in ("switchable", "locked"):
            self._note_blanks(name, "no lock")
        values = []
        for at, text in enumerate(texts):
            value = meant[text]
            if value is None:
                message = f"{shown(text)} is not valid" if text else BLANK
                self.fault(message, f"Give {wanted}.", at, name)
                value = next(iter(known.values()))
            values.append(value)
        return values


def elements(
    kind: type[_Element], rows: Iterable[Sequence[Any]], columns: Columns
) -> list[_Element]:
    """One for each row of leading fields, with its further fields from the columns."""
    if not columns:
        return [kind(*row) for row in rows]
    whole = zip(rows, *columns.values(), strict=True)
    return [kind(*row, **dict(zip(columns, more, strict=True))) for row, *more in whole]


def _times(values: list[_Blank], factor: float) -> list[_Blank]:
    return values if factor == 1 else [value * factor if value else value for value in values]


def _word(text: str) -> str:
    if text[0] in "+-.0123456789":
        whole, _, decimals = text.replace(",", ".").partition(".")
        return text if decimals.strip("0") else whole
    return header_key(text)
