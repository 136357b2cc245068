"""`check`, `audit` and `compare`: other people's plans, claims and methods beside the optimum."""

from __future__ import annotations

import os
from collections import Counter
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, Unpack

from tiepoint.api.declared import with_keywords
from tiepoint.api.inputs import noted, read_inputs, read_problem, stated_problem
from tiepoint.api.keywords import AuditKeywords, CheckKeywords, CompareKeywords
from tiepoint.api.outputs import Outputs
from tiepoint.formats.load import Case
from tiepoint.formats.numerals import Printed
from tiepoint.formats.tables.claims import BUNDLED_CLAIMS, ClaimTable, read_claims
from tiepoint.heuristics.published.catalogue import METHOD_NAMES, published_methods
from tiepoint.heuristics.user_heuristic import own_methods
from tiepoint.model.conditions import Conditions
from tiepoint.model.errors import InputError
from tiepoint.model.options import FlowOptions, PathName, select
from tiepoint.model.plan import GridPlan, parse_plan
from tiepoint.model.settings import Settings
from tiepoint.model.values import optional_number, whole_number
from tiepoint.search.scopes import refuse_long_profile
from tiepoint.studies.audit import audit_claims
from tiepoint.studies.check.examine import examine, rules_like, stated_plan
from tiepoint.studies.check.verdict import conclude, solve_all
from tiepoint.studies.compare import Effort, compare_methods
from tiepoint.studies.idle_options import Call, refuse_idle_price
from tiepoint.studies.idle_reading import after_reading
from tiepoint.studies.results import AuditResult, CheckResult, CompareResult

_RUNS = 10
_MOST_RUNS = 100_000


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
    refuse_idle_price(options)
    network, stated = read_inputs(case, options)
    by_table = stated_problem(network, stated) if "units" in stated else None
    kinds = () if by_table is None else by_table.kinds
    plan = stated_plan(network, options.get("open"), options.get("dg"), kinds)
    problem = by_table or stated_problem(network, {**stated, **rules_like(plan, options)})
    problem = noted(Call("check", options, problem, plan))
    if "open" not in options:  # today's state, in which an outage is open
        plan = parse_plan(network, problem.labelled(GridPlan(problem.present)).open, plan.dg)
    examined = examine(problem, plan, claim, share, options)
    return conclude(examined, solve_all([examined], settings, options.get("progress")))


@with_keywords
def audit(claims: PathName | None = None, **options: Unpack[AuditKeywords]) -> AuditResult:
    """Compute a verdict on each row of a CSV or Excel file; without one, on the bundled claims.

    The columns are source, case, open, dg and claimed_loss_kw. A figure is held to its last
    printed digit, and `tolerance` allows a further share of it.
    """
    settings = Settings.parse(options)
    defaults = select(options, FlowOptions)
    Conditions.parse(defaults)  # a bad option is no fault of any row
    share = optional_number("tolerance", options.get("tolerance"), 0, 1) or 0.0
    if not isinstance(claims, str | os.PathLike | None):
        raise InputError(f"The claims cannot be a {type(claims).__name__}", "Give a file's path.")
    path = BUNDLED_CLAIMS if claims is None else claims

    def read(stated: Mapping[str, Any]) -> ClaimTable:
        table = read_claims(path, stated.get("encoding"))
        return replace(table, name="bundled claims") if claims is None else table

    table = read(defaults)
    with Outputs(options, claims) as outputs:
        result = audit_claims(table, defaults, settings, share, options.get("progress"))
        notes = after_reading(result.notes, path, defaults, read, table)
        return outputs.write(replace(result, notes=tuple(notes)))


@with_keywords
def compare(case: Case, **options: Unpack[CompareKeywords]) -> CompareResult:
    """Run the published `methods` (default: all) and your own `heuristics` beside the optimum.

    `parameters` may be a mapping, as in {"abc.cycles": 100}. A time limit or Ctrl-C returns
    what there is by then.
    """
    settings = Settings.parse(options)
    own = own_methods(options.get("heuristics"))
    names = Counter([*METHOD_NAMES, *(method.name for method in own)])
    if taken := [name for name, count in names.items() if count > 1]:
        cure = "Give `heuristics` as a mapping from distinct names to functions."
        raise InputError(f"Two methods are called {taken[0]}", cure)
    chosen = [*published_methods(options.get("methods"), options.get("parameters")), *own]
    if not chosen:
        raise InputError("There is no method to run", f"Give some of: {', '.join(METHOD_NAMES)}.")
    runs = whole_number("runs", options.get("runs", _RUNS), 1, _MOST_RUNS)
    seed = whole_number("seed", options.get("seed", 0))
    budget = whole_number("budget", options["budget"], 1) if "budget" in options else None
    problem = read_problem(case, options)
    refuse_long_profile(problem, "compare")
    effort = Effort(runs, seed, budget)
    with Outputs(options, problem.network, case) as outputs:
        result = compare_methods(problem, settings, chosen, effort, options.get("progress"))
        return outputs.write(result)
