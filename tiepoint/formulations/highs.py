"""The one place that speaks to HiGHS.

The model goes in as arrays through highspy. Pyomo's own interface takes cuts one expression
at a time, has no callbacks, and loses the best solution on Ctrl-C.
"""

from __future__ import annotations

import math
import queue
import threading
import time
from collections.abc import Callable
from typing import Any

import highspy
import numpy as np

from tiepoint.formulations.engine import Outcome, Search
from tiepoint.formulations.matrix import Affine, Columns, Rows
from tiepoint.formulations.run import Run
from tiepoint.model.arrays import Floats, Ints

_OPTIONS = {
    "output_flag": False,
    "threads": 1,
    "presolve": "off",  # it calls some feasible models infeasible
    "small_matrix_value": 1e-12,  # the default, 1e-9, would drop r² + x² of short branches
    "mip_rel_gap": 0.0,
    "mip_pscost_minreliable": 2,
}
# With a good first plan these only cost time.
_HEURISTICS = ("feasibility_jump", "rins", "rens", "root_reduced_cost")
_TYPICAL_COST = 1000.0  # the objective is scaled to this, so that absolute tolerances are small
_LARGE_ROWS = 15_000  # from here the interior-point method beats even a warm simplex
_GRACE_S = 1.5
_POLL_S = 0.1
_Status = highspy.HighsModelStatus


class HighsEngine:
    """HiGHS runs in a thread of its own, which keeps Ctrl-C and the progress line alive."""

    def __init__(self, run: Run, columns: Columns, cost: Affine, typical_cost: float) -> None:
        self._run, self._columns = run, columns
        self._scale = _TYPICAL_COST / typical_cost
        self._costs = cost.matrix.toarray()[0] * self._scale
        self._offset = float(cost.constant[0])
        self._highs = highspy.Highs()
        self._abandoned = False
        self._set(**_OPTIONS)
        self._highs.addVars(len(columns.low), columns.low, columns.high)
        self._set_costs(self._costs)
        self._highs.cbSimplexInterrupt += self._interrupt_if_stopped
        self._highs.cbIpmInterrupt += self._interrupt_if_stopped

    def add_rows(self, rows: Rows) -> None:
        """Add constraints."""
        matrix = rows.matrix
        if matrix.shape[0] and not self._abandoned:
            arrays = (matrix.indptr[:-1].astype(np.int32), matrix.indices.astype(np.int32))
            _ensure(
                self._highs.addRows(
                    len(rows.low), rows.low, rows.high, matrix.nnz, *arrays, matrix.data
                )
            )

    def relax(self, fixed: tuple[Ints, Floats] | None = None) -> Outcome:
        """Solve without integrality, from the last basis unless columns are fixed."""
        if self._abandoned:
            return Outcome()
        is_large = fixed is None and self._highs.getNumRow() > _LARGE_ROWS
        self._set(solver="ipx" if is_large else "choose", run_crossover="off" if is_large else "on")
        if fixed is None:
            return self._solve_lp()
        chosen, values = fixed[0].astype(np.int32), fixed[1]
        self._highs.changeColsBounds(len(chosen), chosen, values, values)
        self._highs.clearSolver()  # presolve removes most of such a model
        outcome = self._solve_lp()
        if not self._abandoned:
            low, high = self._columns.low[chosen], self._columns.high[chosen]
            self._highs.changeColsBounds(len(chosen), chosen, low, high)
            self._highs.clearSolver()
        return outcome

    def search(self, search: Search) -> Outcome:
        """Solve with integrality, passing on each better solution and bound as it comes."""
        outcome = Outcome()
        if self._abandoned:
            return outcome
        if not self._columns.integer.any():
            return self._solve_lp()
        found: queue.SimpleQueue[Floats] = queue.SimpleQueue()

        def note_bound(event: Any) -> None:
            outcome.bound = min(search.cutoff, self._unscaled(event.data_out.mip_dual_bound))
            self._interrupt_if_stopped(event)

        def report() -> None:
            while not found.empty():
                outcome.solutions.append(found.get())
                search.on_solution(outcome.solutions[-1])
            search.on_bound(outcome.bound)

        highs = self._highs
        highs.cbMipInterrupt.clear()
        highs.cbMipImprovingSolution.clear()
        highs.cbMipInterrupt += note_bound
        highs.cbMipImprovingSolution += lambda e: found.put(np.array(e.data_out.mip_solution))
        self._prepare_search(search)
        status = self._solve(report)
        if status == _Status.kInfeasible:
            outcome.bound, outcome.complete = search.cutoff, True
        elif status in (_Status.kOptimal, _Status.kTimeLimit, _Status.kInterrupt):
            # With a cutoff below the optimum, HiGHS still says "optimal", of any solution it met.
            outcome.bound = min(search.cutoff, self._unscaled(highs.getInfo().mip_dual_bound))
            outcome.complete = status == _Status.kOptimal
        if outcome.complete and status == _Status.kOptimal:
            found.put(np.array(highs.getSolution().col_value))
        report()
        if not self._abandoned:
            self._set_integrality(False)
            # An LP counts its time limit from the first solve, so callbacks stop it instead.
            self._set(objective_bound=math.inf, time_limit=math.inf)
        return outcome

    def _prepare_search(self, search: Search) -> None:
        guided = search.start is not None or search.cutoff < math.inf
        self._set(
            solver="choose",
            run_crossover="on",
            mip_lp_solver="ipx" if self._highs.getNumRow() > _LARGE_ROWS else "choose",
            time_limit=max(0.0, self._run.seconds_left),
            mip_abs_gap=search.gap * self._scale,
            objective_bound=(search.cutoff - self._offset) * self._scale,
            mip_heuristic_effort=0.0 if guided else 0.05,
            **{f"mip_heuristic_run_{name}": not guided for name in _HEURISTICS},
        )
        self._highs.clearSolver()
        self._set_integrality(True)
        if search.start is not None:
            solution = highspy.HighsSolution()
            solution.col_value = search.start
            self._highs.setSolution(solution)

    def _solve_lp(self) -> Outcome:
        status = self._solve(lambda: None)
        if status == _Status.kOptimal:
            x = np.array(self._highs.getSolution().col_value)
            return Outcome(self._unscaled(self._highs.getObjectiveValue()), [x], complete=True)
        if status == _Status.kModelEmpty:
            return Outcome(self._offset, [np.zeros(0)], complete=True)
        return Outcome(math.inf, complete=True) if status == _Status.kInfeasible else Outcome()

    def _solve(self, poll: Callable[[], None]) -> Any:
        """The model status; None if HiGHS had to be left behind to keep the time limit."""
        if self._abandoned or self._run.stopped():
            return None
        worker = threading.Thread(target=self._highs.run, name="highs")
        worker.start()
        give_up_at = math.inf
        try:
            while worker.is_alive() and time.monotonic() < give_up_at:
                worker.join(_POLL_S)
                poll()
                if self._run.stopped():
                    give_up_at = min(give_up_at, time.monotonic() + _GRACE_S)
        finally:
            self._abandoned = worker.is_alive()
        return None if self._abandoned else self._highs.getModelStatus()

    def _interrupt_if_stopped(self, event: Any) -> None:
        if self._abandoned or self._run.stopped():
            event.interrupt()

    def _unscaled(self, objective: float) -> float:
        return objective / self._scale + self._offset

    def _set_costs(self, costs: Floats) -> None:
        self._highs.changeColsCost(len(costs), np.arange(len(costs), dtype=np.int32), costs)

    def _set_integrality(self, integer: bool) -> None:
        chosen = np.flatnonzero(self._columns.integer).astype(np.int32)
        self._highs.changeColsIntegrality(
            len(chosen), chosen, np.full(len(chosen), integer, np.uint8)
        )

    def _set(self, **options: object) -> None:
        for name, value in options.items():
            _ensure(self._highs.setOptionValue(name, value))


def _ensure(status: Any) -> None:
    """HiGHS reports a refused option or row only through its return value."""
    if status == highspy.HighsStatus.kError:
        raise RuntimeError("HiGHS refused an option or a row of the model.")
