"""`tradeoff`: the curve of loss against switching effort or voltage deviation."""

from __future__ import annotations

from typing import Unpack

from tiepoint.api.declared import with_keywords
from tiepoint.api.inputs import read_problem
from tiepoint.api.keywords import TradeoffKeywords
from tiepoint.formats.load import Case
from tiepoint.model.settings import Settings
from tiepoint.studies.results import TradeoffResult
from tiepoint.studies.tradeoff.points import Tracing
from tiepoint.studies.tradeoff.trace import trace_tradeoff


@with_keywords
def tradeoff(case: Case, **options: Unpack[TradeoffKeywords]) -> TradeoffResult:
    """The best plan for each number of operations, or for each level of voltage deviation.

    Every point is a solve with a bound of its own. The time limit is for the whole curve.
    """
    settings = Settings.parse(options)
    problem = read_problem(case, options)
    return trace_tradeoff(Tracing(problem, settings, options.get("progress")), options["against"])
