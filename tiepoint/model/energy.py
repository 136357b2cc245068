"""The energy that a plan loses over a load profile, and what it costs."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import pandas as pd

from tiepoint.model.errors import InputError
from tiepoint.model.values import optional_number


@dataclass(frozen=True, kw_only=True)
class Energy:
    """Totals over the profile's `hours`. None marks a state without a load flow, or no price.

    `price` is for one MWh, and the three costs are in its currency.
    """

    hours: float
    loss_mwh: float | None
    before_loss_mwh: float | None
    saved_mwh: float | None
    price: float | None = None
    cost: float | None = None
    before_cost: float | None = None
    saved_cost: float | None = None

    @classmethod
    def of(cls, periods: pd.DataFrame) -> Energy:
        """The totals of a result's table of periods."""
        after, before = (periods[key].sum(skipna=False) for key in ("loss_mwh", "before_loss_mwh"))
        return cls(
            hours=float(periods["hours"].sum()),
            loss_mwh=_known(after),
            before_loss_mwh=_known(before),
            saved_mwh=_known(before - after),
        )

    def priced(self, price: float | None) -> Energy:
        """The same totals at another price."""

        def cost(mwh: float | None) -> float | None:
            return None if mwh is None or price is None else mwh * price

        return replace(
            self,
            price=price,
            cost=cost(self.loss_mwh),
            before_cost=cost(self.before_loss_mwh),
            saved_cost=cost(self.saved_mwh),
        )


def parse_price(price: Any, options: Mapping[str, Any]) -> float | None:
    """The price of a MWh. Without a profile, the peak loss would be billed for the whole year."""
    if price is not None and options.get("profiles") is None:
        raise InputError(
            "--price needs --profiles, which says for how many hours the load lasts",
            "For a constant load, give a table with the columns hours,load and the row 8760,1.",
        )
    return optional_number("price", price, 0)


def _known(figure: float) -> float | None:
    return None if math.isnan(figure) else float(figure)
