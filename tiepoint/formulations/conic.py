"""The true cones, for SCIP or any other conic solver that Pyomo can call."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
import pyomo.environ as pyo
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

_PYOMO_NAMES = {"scip": "scip_direct", "gurobi": "gurobi_persistent", "xpress": "xpress_direct"}
# The default of 1e-6 on each cone adds up to more than the gap.
_OPTIONS: dict[str, dict[str, object]] = {"scip": {"numerics/feastol": 1e-7}}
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
        package = {"scip": "pyscipopt", "gurobi": "gurobipy"}.get(name, name)
        raise InputError(f"The solver {name} is not installed", f"Run `pip install {package}`.")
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
            return self.search(Search(0.1 * (self._run.cost - self._run.target)))
        finally:
            for variable in variables:
                variable.unfix()

    def search(self, search: Search) -> Outcome:
        """Solve with integrality."""
        run = self._run
        if run.stopped():
            return Outcome()
        # As a constraint, the best plan's cost prunes just as a start would.
        ceiling = search.cutoff if search.start is None else run.cost - search.gap
        if ceiling < math.inf:
            self._pyomo.ceiling = pyo.Constraint(expr=(None, self._pyomo.cost.expr, ceiling))
        try:
            outcome = self._solve(search.gap)
        finally:
            self._pyomo.del_component("ceiling")
        outcome.bound = min(outcome.bound, ceiling)
        for x in outcome.solutions:
            search.on_solution(x)
        return outcome

    def _solve(self, gap: float) -> Outcome:
        run, name = self._run, self._run.settings.solver
        results = conic_solver(name).solve(
            self._pyomo,
            load_solutions=False,
            raise_exception_on_nonoptimal_result=False,
            time_limit=max(0.01, run.seconds_left) if run.seconds_left < math.inf else None,
            abs_gap=gap,
            rel_gap=0.0,
            solver_options=_OPTIONS.get(name, {}),
        )
        ending = results.termination_condition
        if ending == TerminationCondition.interrupted:
            run.interrupt.set()  # the solver caught the Ctrl-C
        if ending == TerminationCondition.provenInfeasible:
            return Outcome(math.inf, complete=True)
        outcome = Outcome(complete=ending == TerminationCondition.convergenceCriteriaSatisfied)
        if ending in _STOPPED and results.objective_bound is not None:
            outcome.bound = float(results.objective_bound)
        if results.solution_status in (SolutionStatus.optimal, SolutionStatus.feasible):
            values = results.solution_loader.get_vars()
            row = [values.get(v, v.value if v.fixed else 0.0) for v in self._columns.variables]
            outcome.solutions.append(np.array(row, dtype=float))
        return outcome
