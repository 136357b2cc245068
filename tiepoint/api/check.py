"""`check`: judge someone else's plan."""

from __future__ import annotations

import time
from collections.abc import Callable
from typing import Unpack

from tiepoint.api.inputs import read_problem
from tiepoint.formats.load import Case, load_case
from tiepoint.model.claim import Printed
from tiepoint.model.options import SolveOptions, checked
from tiepoint.model.plan import Generators, GridPlan, parse_plan
from tiepoint.model.settings import Settings
from tiepoint.model.solve_result import Progress
from tiepoint.model.values import Labels, optional_number
from tiepoint.studies.check.examine import examine, states_dg_rules, with_dg_rules
from tiepoint.studies.check.result import CheckResult
from tiepoint.studies.check.verdict import conclude, solve_all


def check(
    case: Case,
    *,
    open: Labels | None = None,
    dg: Generators | None = None,
    claimed_loss: float | str | None = None,
    tolerance: float | None = None,
    progress: Callable[[Progress], None] | None = None,
    **options: Unpack[SolveOptions],
) -> CheckResult:
    """Is the plan radial and within limits, what does it lose, and how far is it from optimal?

    `claimed_loss` is in kW, and is held to its last digit: give it as text, "136.30", to keep a
    final zero. `tolerance` allows a further share of it. Where the plan has DG and no rules are
    given, the optimum may use as many units, of the same total size, at any buses.
    """
    settings = Settings.parse(options, started=time.monotonic())
    claim = None if claimed_loss is None else Printed.parse("claimed_loss", claimed_loss)
    share = optional_number("tolerance", tolerance, 0, 1) or 0.0
    stated = checked(options, SolveOptions)
    network = load_case(case, stated)
    plan = parse_plan(network, open, dg)
    problem = read_problem(network, with_dg_rules(plan, stated), SolveOptions)
    if open is None:  # today's state, in which an outage is open
        plan = parse_plan(network, problem.labelled(GridPlan(problem.present)).open, plan.dg)
    examined = examine(problem, plan, claim, share, states_dg_rules(stated))
    return conclude(examined, solve_all([examined], settings, progress))
