"""A curve of plans: loss against switching effort, or against voltage deviation."""

from __future__ import annotations

from dataclasses import dataclass, field

import pandas as pd

from tiepoint.model.flow_result import VoltageLimits
from tiepoint.model.json_data import JsonResult


@dataclass(frozen=True, eq=False, kw_only=True)
class TradeoffResult(JsonResult):
    """`points` has a row for each point, by rising effort or falling deviation.

    Its first column is `max_switching` or `deviation_weight`, as `against` is "switching" or
    "deviation". Then come status, value, bound and gap, as in `solve` with that option, and the
    plan's loss_kw, voltage_deviation_pu, vmin_pu, operations, open and dg.

    `proved` says that every point is, and `complete` that no point is missing. On the curve of
    a small feeder against deviation, the weights are blank: each value is the least loss of
    any plan that deviates less than the row before.
    """

    case: str
    against: str
    proved: bool
    complete: bool
    seconds: float
    before_loss_kw: float | None
    before_deviation_pu: float | None
    interrupted: bool = field(repr=False)
    limits: VoltageLimits = field(repr=False)
    notes: tuple[str, ...] = field(repr=False)
    points: pd.DataFrame = field(repr=False)
    objective: str = "loss"
