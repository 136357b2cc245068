"""Numbers as people write them: decimal commas, grouped thousands, typographic minus signs."""

from __future__ import annotations

import math
import re
import unicodedata
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from decimal import Decimal, InvalidOperation
from typing import Any

from tiepoint.model.values import number

NUMBER = re.compile(r"[+\-\u2212]?(?:\d+[.,]?\d*|[.,]\d+)(?:[eEdD][+\-\u2212]?\d+)?")
_EITHER = re.compile(r"[+-]?[1-9]\d{0,2}([.,])\d{3}")
_GROUPED = re.compile(r"([+-]?[1-9]\d{0,2}([., '])\d{3}(?:\2\d{3})*)(?:(?!\2)[.,](\d*))?")
_PLAIN_SIGNS = str.maketrans({"\u2212": "-", "\u2013": "-", "\u2019": "'", "\u066b": "."})
_SOLVER_NOISE = 1e-7  # share by which two converged load flows may differ
_LONGEST = 400  # keeps the patterns quick on a cell of any length


def parse_number(text: str, decimal: str | None) -> float:
    """The finite number that `text` spells, or ValueError.

    `decimal` is the file's decimal mark. Only a number such as 1,200 needs it.
    """
    if len(text) > _LONGEST or "_" in text:
        raise ValueError(text)
    if not text.isascii():
        text = unicodedata.normalize("NFKC", text).translate(_PLAIN_SIGNS)
    if either := _EITHER.fullmatch(text):
        if decimal is None:
            raise ValueError(text)
        text = text.replace(either[1], "." if either[1] == decimal else "")
    elif NUMBER.fullmatch(text):
        text = text.replace(",", ".").lower().replace("d", "e")
    elif grouped := _GROUPED.fullmatch(text):
        text = f"{grouped[1].replace(grouped[2], '')}.{grouped[3] or 0}"
    value = float(text)
    if not math.isfinite(value):
        raise ValueError(text)
    return value


def is_number(text: str) -> bool:
    """Whether `text` spells a finite number under either decimal mark."""
    try:
        parse_number(text, ".")
    except ValueError:
        return False
    return True


def is_ambiguous(text: str) -> bool:
    """Whether the value of `text` depends on the decimal mark."""
    return _EITHER.fullmatch(text) is not None


def decimal_marks(cells: Iterable[str]) -> set[str]:
    """The decimal marks that the cells use beyond doubt."""
    marks: set[str] = set()
    for cell in cells:
        may_add = ("," in cell and "," not in marks) or ("." in cell and "." not in marks)
        if not may_add or len(cell) > _LONGEST:
            continue
        if NUMBER.fullmatch(cell):
            if not _EITHER.fullmatch(cell):
                marks.add("," if "," in cell else ".")
        elif (grouped := _GROUPED.fullmatch(cell)) and grouped[3] is not None:
            marks.add(cell[len(grouped[1])])
    return marks


def number_text(value: float) -> str:
    """The shortest text that reads back as exactly `value`."""
    return repr(float(value) + 0.0).removesuffix(".0")


def whole_labels(labels: Sequence[str], least: int) -> list[int] | None:
    """The labels as numbers, if each is just the plain spelling of a small whole number."""
    if not all(re.fullmatch("0|[1-9][0-9]{0,6}", label) for label in labels):
        return None
    numbers = list(map(int, labels))
    return numbers if min(numbers, default=least) >= least else None


@dataclass(frozen=True)
class Printed:
    """A figure, and the span of true values that would be printed so."""

    value: float
    low: float
    high: float

    @classmethod
    def parse(cls, option: str, given: Any) -> Printed:
        """The last digit may be rounded or cut off: 202.677 prints as 202.68 or as 202.67."""
        value = number(option, given, 0)
        step = last_digit(str(given).strip())
        return cls(value, value - step / 2, value + step)

    def widened(self, margin: float) -> Printed:
        """The same figure, with more room on both sides."""
        return Printed(self.value, self.low - margin, self.high + margin)

    def admits(self, exact: float | None) -> bool:
        """Whether the figure is a correct print of `exact`."""
        noise = _SOLVER_NOISE * abs(self.value)
        return exact is not None and self.low - noise <= exact <= self.high + noise


def last_digit(text: str) -> float:
    """The value of one in the last printed place: 0.01 for 136.30."""
    try:
        return 10.0 ** min(15, int(Decimal(text).as_tuple().exponent))
    except InvalidOperation:  # not text, but an object that converts to a number
        return 0.0
