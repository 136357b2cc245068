"""`solve` and `tradeoff`: the optimal plan with its certificate, and a curve of such plans."""

from __future__ import annotations

from typing import Unpack

from tiepoint.api.declared import with_keywords
from tiepoint.api.inputs import read_problem
from tiepoint.api.keywords import SolveKeywords, TradeoffKeywords
from tiepoint.api.outputs import Outputs
from tiepoint.formats.load import Case
from tiepoint.model.settings import Settings
from tiepoint.results.solve import SolveResult, parse_price
from tiepoint.solver.solve import solve_problem
from tiepoint.studies.groups import solve_by_groups
from tiepoint.studies.results import TradeoffResult
from tiepoint.studies.tradeoff import trace_tradeoff


@with_keywords
def solve(case: Case, **options: Unpack[SolveKeywords]) -> SolveResult:
    """Find the best radial plan within the limits, and prove that no plan is better.

    A time limit or Ctrl-C returns the best verified plan so far, with its bound. The paths `out`,
    `report` and `save_network` are checked before the solve. If one still cannot be written, the
    SaveError holds the result.
    """
    settings = Settings.parse(options)
    problem = read_problem(case, options, values_energy=True)
    price = parse_price(options.get("price"), options)
    by, progress = options.get("group_by"), options.get("progress")
    with Outputs(options, problem.network, case) as outputs:
        if by is None:
            result = solve_problem(problem, settings, progress)
        else:
            result = solve_by_groups(problem, settings, by, progress)
        return outputs.write(result.priced(price))


@with_keywords
def tradeoff(case: Case, **options: Unpack[TradeoffKeywords]) -> TradeoffResult:
    """The best plan for each number of operations, or for each level of voltage deviation.

    Every point is a solve with a bound of its own. The time limit is for the whole curve.
    """
    settings = Settings.parse(options)
    problem = read_problem(case, options)
    return trace_tradeoff(problem, settings, options["against"], options.get("progress"))
