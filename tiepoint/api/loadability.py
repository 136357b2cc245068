"""`loadability`: the critical loading of one plan, and its nose curve."""

from __future__ import annotations

from typing import Unpack

from tiepoint.api.inputs import read_problem
from tiepoint.formats.load import Case
from tiepoint.model.options import FlowOptions
from tiepoint.model.plan import Generators, parse_plan
from tiepoint.model.values import Labels
from tiepoint.studies.loadability import LoadabilityResult, critical_loading


def loadability(
    case: Case,
    *,
    open: Labels | None = None,
    dg: Generators | None = None,
    **options: Unpack[FlowOptions],
) -> LoadabilityResult:
    """By what factor every load can grow before the voltage collapses. Generation stays.

    Where the load model has no nose, the result says so and gives the limit that binds instead.
    """
    problem = read_problem(case, options, FlowOptions)
    return critical_loading(problem, problem.on_grid(parse_plan(problem.network, open, dg)))
