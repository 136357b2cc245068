"""`tradeoff`: the curve of loss against switching effort or voltage deviation."""

from __future__ import annotations

import time
from collections.abc import Callable
from typing import Literal, Unpack

from tiepoint.api.inputs import read_problem
from tiepoint.formats.load import Case
from tiepoint.model.options import SolveOptions
from tiepoint.model.settings import Settings
from tiepoint.model.solve_result import Progress
from tiepoint.studies.tradeoff.points import Tracing
from tiepoint.studies.tradeoff.result import TradeoffResult
from tiepoint.studies.tradeoff.trace import trace_tradeoff


def tradeoff(
    case: Case,
    *,
    against: Literal["switching", "deviation"] = "switching",
    progress: Callable[[Progress], None] | None = None,
    **options: Unpack[SolveOptions],
) -> TradeoffResult:
    """The best plan for each number of operations, or for each level of voltage deviation.

    Every point is a solve with a bound of its own. The time limit is for the whole curve.
    """
    settings = Settings.parse(options, started=time.monotonic())
    problem = read_problem(case, options, SolveOptions)
    return trace_tradeoff(Tracing(problem, settings, progress), against)
