"""A column's cells as numbers in the model's units, or as truth values."""

from __future__ import annotations

import math
from collections.abc import Collection, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from typing import TypeVar

from tiepoint.formats.reading import Log, Reading
from tiepoint.formats.tables.feeder.blocks import LOADS, Block
from tiepoint.formats.tables.feeder.vocabulary import IMPEDANCE, PER_UNIT, POWER, Unit
from tiepoint.formats.tables.sheets import MERGED, is_hidden_figure, shown
from tiepoint.formats.tables.table_file import header_key
from tiepoint.model.errors import InputError, list_labels

_Blank = TypeVar("_Blank", float, float | None)
_Word = TypeVar("_Word")

BLANKS = frozenset(("", "-", "--", "\u2013", "\u2014"))
_STAND_IN = 1.0  # for a faulty cell: valid in every field, so that the other checks can run


def words(yes: str, no: str) -> dict[str, bool]:
    """Words for true and false."""
    return dict.fromkeys(yes.split(), True) | dict.fromkeys(no.split(), False)


YES_NO = words("1 true t yes y wahr vrai ja si oui", "0 false f no n falsch faux nein non")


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

    def numbers(self, name: str, blank: _Blank, required: bool = False) -> list[_Blank]:
        """The column as it stands. A missing column or a blank cell gives `blank`."""
        if name not in self:
            return [blank] * len(self.block.rows)
        texts = self.block.texts(name)
        if self.block.sheet.plain_numbers and "_" not in "".join(texts):
            with suppress(ValueError):
                plain: list[_Blank] = [float(text) for text in texts]
                if math.isfinite(sum(filter(None, plain))):
                    return plain
        if not required:
            self._refuse_merged(name)
        if not required and (blank is not None or not self.is_native(name)):
            self._note_blanks(name, "not given" if blank is None else f"{blank:g}")
        unlimited = ("inf", "none", "\u221e") if blank is None else ()
        return [
            blank
            if not required and (text in BLANKS or text.lower() in unlimited)
            else self._number(text, at, name)
            for at, text in enumerate(texts)
        ]

    def is_native(self, name: str) -> bool:
        """Whether the table has this column under its native name."""
        return name in self and self.block.columns[name].name.lower() == name

    def _refuse_merged(self, name: str) -> None:
        """Such a cell is not left blank, so the default may not be what is meant."""
        for at, text in enumerate(self.block.texts(name)):
            if is_hidden_figure(text):
                self.fault(*MERGED, at, name)

    def _note_blanks(self, name: str, taken_as: str) -> None:
        block = self.block
        excused = self.unloaded if name in LOADS else ()
        blank = (at for at, text in enumerate(block.texts(name)) if text in BLANKS)
        if rows := [str(block.rows[at].number) for at in blank if at not in excused]:
            self.log.notes.append(
                f"{block.sheet.file}, row {list_labels(rows, 10)}: blank cells of "
                f"{block.columns[name].name} were read as {taken_as}."
            )

    def _number(self, text: str, at: int, name: str) -> float:
        block = self.block
        try:
            return block.sheet.number(text, block.rows[at].number, block.columns[name].name)
        except InputError as error:
            self.log.faults += error.findings
            return _STAND_IN

    def scaled(self, name: str, blank: _Blank, required: bool = False) -> list[_Blank]:
        """The column times the factor of the unit in its name, if it has one."""
        unit = self.block.columns[name].unit if name in self else None
        return times(self.numbers(name, blank, required), (unit or Unit()).factor)

    def powers(self, name: str, blank: _Blank, required: bool = False) -> list[_Blank]:
        """The column in kW, kvar or kVA."""
        values = self.numbers(name, blank, required)
        if not any(values):
            return values
        unit = self._unit(name, self.reading.power_unit, "kw", POWER)
        return times(values, 1000 * self.base_mva() if unit.per == PER_UNIT else unit.factor)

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
            return times(values, unit.factor)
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
            self.log.notes.append(
                f"Column {column.name} has its own unit, so {option} is not used."
            )
        if column.unit is None and stated is None:
            what, assumed = ("power", "kW and kvar") if units is POWER else ("impedance", "ohms")
            self.assumed.add(what)
            if self.block.sheet.scaled_up:
                message = f"the program multiplies the table, so its {what} may not be in {assumed}"
                self.fault(message, f"Give the unit of the figures as written with {option}.")
            self.log.notes.append(
                f"The header gives no unit of {what}: assumed {assumed}. "
                f"If that is wrong, give the unit with {option}."
            )
        return column.unit or units[stated or usual]

    def base_mva(self) -> float:
        """The base of per-unit figures, which is never assumed."""
        if self.reading.base_mva is None:
            cure = "Give it in MVA with --base-mva."
            self.fault("per-unit figures need a power base", cure)
        return self.reading.base_mva or _STAND_IN

    def ask_for_unit(self, name: str, units: str) -> None:
        """Log that a column cannot be read without its unit."""
        cure = f"Put one ({units}) in its name, in the file or with --{self.block.kind}-columns."
        self.fault("the column has no unit", cure, None, name)

    def choices(
        self, name: str, known: Mapping[str, _Word], wanted: str, blank: _Word | None = None
    ) -> list[_Word]:
        """The column as one of a few words, in any letter case."""
        texts = self.block.texts(name)
        meant = {text: blank if text in BLANKS else known.get(_word(text)) for text in set(texts)}
        if blank is not None:
            self._refuse_merged(name)
        if name in ("switchable", "locked"):
            self._note_blanks(name, "no lock")
        values = []
        for at, text in enumerate(texts):
            value = meant[text]
            if value is None:
                message = f"{shown(text)} is not valid" if text else "the cell is blank"
                self.fault(message, f"Give {wanted}.", at, name)
                value = next(iter(known.values()))
            values.append(value)
        return values


def times(values: list[_Blank], factor: float) -> list[_Blank]:
    """Each value multiplied; blanks stay."""
    return values if factor == 1 else [value * factor if value else value for value in values]


def _word(text: str) -> str:
    if text[0] in "+-.0123456789":
        whole, _, decimals = text.replace(",", ".").partition(".")
        return text if decimals.strip("0") else whole
    return header_key(text)
