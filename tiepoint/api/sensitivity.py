"""`loss_sensitivity`: the buses ranked as sites for DG."""

from __future__ import annotations

from typing import Unpack

import pandas as pd

from tiepoint.api.inputs import read_problem
from tiepoint.formats.load import Case
from tiepoint.model.options import FlowOptions
from tiepoint.model.plan import Generators, parse_plan
from tiepoint.model.values import Labels
from tiepoint.validation.sensitivity import sensitivity_ranking


def loss_sensitivity(
    case: Case,
    *,
    open: Labels | None = None,
    dg: Generators | None = None,
    **options: Unpack[FlowOptions],
) -> pd.DataFrame:
    """The buses by falling loss sensitivity factor, for the same plan as `flow` takes.

    `lsf` is 2 r P / V² of the `branch` that feeds the bus, in kW of loss for each kW received.
    `lsf_kvar` is the same for reactive power.
    """
    problem = read_problem(case, options, FlowOptions)
    plan = problem.on_grid(parse_plan(problem.network, open, dg))
    return sensitivity_ranking(problem.network, problem.grids_of(plan)[0], plan.closed)
