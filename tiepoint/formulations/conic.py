"""The true cones, for a conic solver that Pyomo can call."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
import pyomo.environ  # noqa: F401  (registers the solvers)
from pyomo.contrib.solver.common.factory import SolverFactory
from pyomo.contrib.solver.common.results import SolutionStatus, TerminationCondition

from tiepoint.formulations.cones import add_true_cones
from tiepoint.formulations.engine import Outcome, Search
from tiepoint.formulations.export import add_rows
from tiepoint.formulations.matrix import Columns, Rows
from tiepoint.formulations.relaxation import Relaxation
from tiepoint.formulations.run import Run
from tiepoint.model.arrays import Floats, Ints
from tiepoint.model.errors import InputError

_PYOMO_NAMES = {"scip": "scip_direct"}
_OPTIONS: dict[str, dict[str, object]] = {
    "scip": {
        "numerics/feastol": 1e-7,  # the default of 1e-6 on each cone adds up to more than the gap
        "nlp/disable": True,  # only heuristics use Ipopt, which can hang in the PySCIPOpt wheel
    }
}
_SOLVER_ERROR = 2e-5  # its bounds cannot be checked, and have been 5e-6 too high
_STOPPED = (
    TerminationCondition.convergenceCriteriaSatisfied,
    TerminationCondition.maxTimeLimit,
    TerminationCondition.interrupted,
)


def conic_solver(name: str) -> Any:
    """A solver of Pyomo's, or an error that says how to get it."""
    solver = SolverFactory(_PYOMO_NAMES[name]) if name in _PYOMO_NAMES else None
    if solver is None:
        raise InputError(
            f"--solver cannot be {name!r}", f"Give one of: highs, {', '.join(_PYOMO_NAMES)}."
        )
    if not solver.available():
        raise InputError(f"The solver {name} is not installed", f"Install the extra [{name}].")
    return solver


class ConicEngine:
    """Solves the whole model afresh each time. It needs no tangents, and no first LP."""

    def __init__(self, run: Run, model: Relaxation, columns: Columns) -> None:
        self._run, self._pyomo, self._columns = run, model.pyomo, columns
        add_true_cones(model)

    def add_rows(self, rows: Rows) -> None:
        """Add constraints."""
        add_rows(self._pyomo, self._columns, rows)

    def relax(self, fixed: tuple[Ints, Floats] | None = None) -> Outcome:
        """With the switches fixed, solve; otherwise leave the root to the solver."""
        if fixed is None:
            return Outcome()
        variables = [self._columns.variables[column] for column in fixed[0]]
        for variable, value in zip(variables, fixed[1].tolist(), strict=True):
            variable.fix(value)
        try:
            return self._solve()
        finally:
            for variable in variables:
                variable.unfix()

    def search(self, search: Search) -> None:
        """Solve, judge the solver's plan, and solve again if that plan stood in the way."""
        while not search.stop():
            outcome = self._solve()
            search.on_bound(outcome.bound)
            if outcome.x is None or not search.on_solution(outcome):
                return

    def _solve(self) -> Outcome:
        run, name = self._run, self._run.settings.solver
        if run.stopped():
            return Outcome()
        results = conic_solver(name).solve(
            self._pyomo,
            load_solutions=False,
            raise_exception_on_nonoptimal_result=False,
            time_limit=max(0.01, run.seconds_left) if run.seconds_left < math.inf else None,
            rel_gap=run.settings.gap / 2,
            solver_options=_OPTIONS.get(name, {}),
        )
        ending = results.termination_condition
        if ending == TerminationCondition.interrupted:
            run.interrupt.set()  # the solver caught the Ctrl-C
        if ending == TerminationCondition.provenInfeasible:
            return Outcome(math.inf)
        known = ending in _STOPPED and results.objective_bound is not None
        bound = float(results.objective_bound) if known else -math.inf
        bound -= _SOLVER_ERROR * abs(bound) if math.isfinite(bound) else 0
        if results.solution_status not in (SolutionStatus.optimal, SolutionStatus.feasible):
            return Outcome(bound)
        values = results.solution_loader.get_vars()
        x = [values.get(v, v.value if v.fixed else 0.0) for v in self._columns.variables]
        return Outcome(bound, np.array(x, dtype=float))
