"""`flow`: the exact load flow of one plan."""

from __future__ import annotations

from dataclasses import replace
from typing import Unpack

from tiepoint.api.inputs import read_problem
from tiepoint.formats.load import Case
from tiepoint.model.errors import NotRadialError
from tiepoint.model.flow_result import FlowResult
from tiepoint.model.options import FlowOptions
from tiepoint.model.plan import Generators, parse_plan
from tiepoint.model.values import Labels
from tiepoint.validation.periods import plan_flow


def flow(
    case: Case,
    *,
    open: Labels | None = None,
    dg: Generators | None = None,
    meshed: bool = False,
    **options: Unpack[FlowOptions],
) -> FlowResult:
    """The exact load flow with the `open` branches (default: as in the case) and new `dg`.

    Raises NotRadialError for a loop or a cut-off bus, unless `meshed`, and NoSolutionError
    where no solution is found.
    """
    problem = read_problem(case, options, FlowOptions)
    plan = problem.on_grid(parse_plan(problem.network, open, dg))
    try:
        result = plan_flow(problem, plan, meshed)
    except NotRadialError as error:
        cure = "For the load flow of this state as it is, add --meshed"
        raise NotRadialError(error.loops, error.cut_off, cure) from None
    return replace(result, options=problem.options)
