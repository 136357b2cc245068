"""`check`: judge someone else's plan."""

from __future__ import annotations

from typing import Unpack

from tiepoint.api.declared import with_keywords
from tiepoint.api.inputs import read_problem
from tiepoint.api.keywords import CheckKeywords
from tiepoint.formats.load import Case, load_case
from tiepoint.model.claim import Printed
from tiepoint.model.plan import GridPlan, parse_plan
from tiepoint.model.settings import Settings
from tiepoint.model.values import optional_number
from tiepoint.studies.check.examine import examine, states_dg_rules, with_dg_rules
from tiepoint.studies.check.verdict import conclude, solve_all
from tiepoint.studies.results import CheckResult


@with_keywords
def check(case: Case, **options: Unpack[CheckKeywords]) -> CheckResult:
    """Is the plan radial and within limits, what does it lose, and how far is it from optimal?

    `claimed_loss` is in kW, and is held to its last digit: give it as text, "136.30", to keep a
    final zero. `tolerance` allows a further share of it. Where the plan has DG and no rules are
    given, the optimum may use as many units, of the same total size, at any buses.
    """
    settings = Settings.parse(options)
    claimed = options.get("claimed_loss")
    claim = None if claimed is None else Printed.parse("claimed_loss", claimed)
    share = optional_number("tolerance", options.get("tolerance"), 0, 1) or 0.0
    network = load_case(case, options)
    plan = parse_plan(network, options.get("open"), options.get("dg"))
    problem = read_problem(network, with_dg_rules(plan, options))
    if "open" not in options:  # today's state, in which an outage is open
        plan = parse_plan(network, problem.labelled(GridPlan(problem.present)).open, plan.dg)
    examined = examine(problem, plan, claim, share, states_dg_rules(options))
    return conclude(examined, solve_all([examined], settings, options.get("progress")))
