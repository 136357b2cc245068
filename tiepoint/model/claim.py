"""What a publication says about a plan, to the precision that it prints."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from decimal import Decimal, InvalidOperation
from typing import Any

from tiepoint.model.values import number

_SOLVER_NOISE = 1e-7  # share by which two converged load flows may differ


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


@dataclass(frozen=True, kw_only=True)
class Claim:
    """One row of a table of claims. It has `loss_kw` or `saving_percent`, or both."""

    file: str
    row: int
    source: str
    case: str  # a bundled name or a path
    open: str  # as written, since only the case can tell where a label ends; blank: as built
    dg: tuple[str, ...] | None  # None: there is DG, but its buses and sizes are not all given
    options: Mapping[str, Any]
    loss_kw: Printed | None
    saving_percent: Printed | None
    vmin_pu: Printed | None
    line_loadability_mva: Printed | None
    critical_load_mw: Printed | None


def last_digit(text: str) -> float:
    """The value of one in the last printed place: 0.01 for 136.30."""
    try:
        return 10.0 ** min(15, int(Decimal(text).as_tuple().exponent))
    except InvalidOperation:  # not text, but an object that converts to a number
        return 0.0
