"""The energy that is lost over a profile."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import pandas as pd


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
        totals = periods.reindex(columns=["loss_mwh", "before_loss_mwh"]).sum(skipna=False)
        after, before = totals.tolist()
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


def _known(figure: float) -> float | None:
    return None if math.isnan(figure) else float(figure)
