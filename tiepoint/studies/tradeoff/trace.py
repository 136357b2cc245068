"""From a problem to one of its two trade-off curves."""

from __future__ import annotations

import math
import time

import pandas as pd

from tiepoint.model.errors import InputError
from tiepoint.model.values import choice
from tiepoint.studies.results import TradeoffResult
from tiepoint.studies.tradeoff.curves import deviation_curve, switching_curve
from tiepoint.studies.tradeoff.points import CurvePoint, Tracing
from tiepoint.validation.flow_tables import voltage_limits
from tiepoint.validation.periods import present_flow

# How each curve is traced, and the option of `solve` that varies along it.
_CURVES = {
    "switching": (switching_curve, "max_switching"),
    "deviation": (deviation_curve, "deviation_weight"),
}


def trace_tradeoff(tracing: Tracing, against: str) -> TradeoffResult:
    """Solve for every point of the curve."""
    problem, started = tracing.problem, time.monotonic()
    curve, option = _CURVES[choice("against", against, _CURVES)]
    if against == "deviation" and not problem.objective.is_loss:
        raise InputError(
            "The curve against deviation sets the objective itself",
            "Leave out --objective and --deviation-weight.",
        )
    points, complete = curve(tracing)
    table = pd.DataFrame([{option: point.setting} | _row(tracing, point) for point in points])
    counts = ["operations", *([option] if against == "switching" else [])]
    before = present_flow(problem)
    return TradeoffResult(
        case=problem.network.name,
        against=against,
        objective=problem.objective.name,
        proved=bool(table["status"].isin(["optimal", "infeasible"]).all()),
        complete=complete,
        seconds=time.monotonic() - started,
        before_loss_kw=None if before is None else before.loss_kw,
        before_deviation_pu=None if before is None else before.voltage_deviation_pu,
        interrupted=tracing.interrupted,
        limits=voltage_limits(problem.grid),
        notes=(*problem.network.notes, *dict.fromkeys(tracing.cautions)),
        points=table.astype(dict.fromkeys(counts, "Int64")),
    )


def _row(tracing: Tracing, point: CurvePoint) -> dict[str, object]:
    sign = tracing.problem.objective.sign
    value, bound = (
        sign * cost if math.isfinite(cost) else math.nan
        for cost in (point.cost, min(point.bound, point.cost))
    )
    gap = abs(value - bound) / abs(value) if value else math.nan
    status = point.status(tracing.settings.gap)
    return {"status": status, "value": value, "bound": bound, "gap": gap, **vars(point.plan)}
