"""A plan for each season, or other group of periods, beside the one fixed plan."""

from __future__ import annotations

from dataclasses import dataclass, field, replace

import pandas as pd


@dataclass(frozen=True, eq=False, kw_only=True)
class GroupPlans:
    """Totals are None where a group, or the whole profile, has no plan or no bound.

    `plans` has a row a group: group, hours, status, loss_mwh, bound_mwh, fixed_loss_mwh, saved_mwh
    and open. `changes` has one for each way in which a group follows another, the profile's start
    following its end: from_group, to_group, times, operations, close and open.
    """

    by: str
    loss_mwh: float | None
    saved_mwh: float | None  # against the fixed plan
    most_saved_mwh: float | None  # by any plans for these groups
    operations: int | None  # in one pass through the profile
    saved_cost: float | None = None
    plans: pd.DataFrame = field(repr=False)
    changes: pd.DataFrame = field(repr=False)

    def priced(self, price: float | None) -> GroupPlans:
        """The same with its saving valued at `price` a MWh."""
        if price is None or self.saved_mwh is None:
            return replace(self, saved_cost=None)
        return replace(self, saved_cost=price * self.saved_mwh)
