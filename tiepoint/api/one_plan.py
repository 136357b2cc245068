"""`flow`, `loadability` and `loss_sensitivity`: exact figures of one plan."""

from __future__ import annotations

from dataclasses import replace
from typing import Unpack

import pandas as pd

from tiepoint.api.declared import with_keywords
from tiepoint.api.inputs import read_plan
from tiepoint.api.keywords import FlowKeywords, LoadabilityKeywords, PlanKeywords
from tiepoint.formats.load import Case
from tiepoint.model.errors import NotRadialError
from tiepoint.results.flow import FlowResult
from tiepoint.results.flow_tables import sensitivity_ranking
from tiepoint.results.periods import plan_flow
from tiepoint.results.solve import parse_price
from tiepoint.studies.loadability import LoadabilityResult, critical_loading


@with_keywords
def flow(case: Case, **options: Unpack[FlowKeywords]) -> FlowResult:
    """The exact load flow with the `open` branches (default: as in the case) and new `dg`.

    With `profiles` it covers every period, and gives the energy, the hours outside the limits
    and the worst moments.

    Raises NotRadialError for a loop or a cut-off bus, unless `meshed`, and NoSolutionError
    where no solution is found.
    """
    problem, plan = read_plan("flow", case, options)
    price = parse_price(options.get("price"), options)
    try:
        result = plan_flow(problem, plan, options["meshed"])
    except NotRadialError as error:
        cure = "For the load flow of this state as it is, add --meshed"
        raise NotRadialError(error.loops, error.cut_off, cure) from None
    energy = result.energy and result.energy.priced(price)
    return replace(result, options=problem.options, energy=energy)


@with_keywords
def loadability(case: Case, **options: Unpack[LoadabilityKeywords]) -> LoadabilityResult:
    """By what factor every load can grow before the voltage collapses. Generation stays.

    Where the load model has no nose, the result says so and gives the limit that binds instead.
    `freeze_loads` treats voltage-dependent loads as Murthy et al. do, which gives them a nose.
    """
    return critical_loading(*read_plan("loadability", case, options), options["freeze_loads"])


@with_keywords
def loss_sensitivity(case: Case, **options: Unpack[PlanKeywords]) -> pd.DataFrame:
    """The buses by falling loss sensitivity factor, for the same plan as `flow` takes.

    `lsf` is 2 r P / V² of the `branch` that feeds the bus, in kW of loss for each kW received.
    `lsf_kvar` is the same for reactive power.
    """
    problem, plan = read_plan("loss_sensitivity", case, options)
    return sensitivity_ranking(problem.network, problem.grids_of(plan)[0], plan.closed)
