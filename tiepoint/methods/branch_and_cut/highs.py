"""The one place that speaks to HiGHS: a linear programme whose every bound is checked.

HiGHS is trusted to find good multipliers, and for nothing else. For any multipliers y, with
d = c - A'y, weak duality gives

    c'x >= sum of y_i (the side of row i that y_i faces) + sum of the least d_j x_j in its range

and that sum is what is reported (Neumaier and Shcherbina 2004). Infeasibility is checked the
same way, on the dual ray. HiGHS's mixed-integer solver is not used: it takes no lazy
constraints and no cutoff, and its presolve calls some feasible models of this kind infeasible.

Most inequalities are slack most of the time, so HiGHS holds only those lately in use.
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple, Protocol

import highspy
import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array, vstack

from tiepoint.methods.branch_and_cut.engine import Solution
from tiepoint.methods.branch_and_cut.matrix import Affine, Rows
from tiepoint.model.arrays import Floats, Ints
from tiepoint.search.clock import Clock

_OPTIONS = {
    "output_flag": False,
    "small_matrix_value": 1e-12,  # the default, 1e-9, would drop r² + x² of short branches
    "simplex_dual_edge_weight_strategy": 1,  # Devex: exact weights cost too much to renew
}
_UNLIMITED = 2**31 - 1
_EACH_SOLVE = {
    "presolve": "off",
    "solver": "simplex",
    "objective_bound": math.inf,
    "simplex_iteration_limit": _UNLIMITED,
}
_TYPICAL_COST = 1000.0  # the objective is scaled to this, so that absolute tolerances are small
_LARGE_ROWS = 12_000  # from here the interior-point method beats the simplex method
_STEEPEST = 1e10
_RAY_MARGIN = 1e-11
_VIOLATED = 1e-6
_NO_REDUCED_COST = 1e-7  # HiGHS's dual tolerance; applied only to a variable without a bound
_IDLE_SOLVES = 12
_Status = highspy.HighsModelStatus
_STATUS = np.array(
    [getattr(highspy.HighsBasisStatus, name) for name in ("kLower", "kBasic", "kUpper")],
    dtype=object,
)


class Basis(NamedTuple):
    """Small enough to keep one for every open node."""

    basic_columns: NDArray[np.uint8]  # as bits
    tight_rows: NDArray[np.int32]


class Ranges(Protocol):
    """Of the columns."""

    low: Floats
    high: Floats


class LinearProgram:
    """`low` and `high` are the columns' current ranges."""

    def __init__(self, columns: Ranges, cost: Affine, typical_cost: float, clock: Clock) -> None:
        self.low, self.high = columns.low.copy(), columns.high.copy()
        self._scale, self._offset = _TYPICAL_COST / typical_cost, float(cost.constant[0])
        self._costs = cost.matrix.toarray()[0] * self._scale
        self._rows = Rows(csr_array((0, len(self.low))), np.zeros(0), np.zeros(0))
        self._transposed = self._rows.matrix.T
        self._waiting: list[Rows] = []
        self._loaded = np.zeros(0, dtype=np.int64)  # the rows that HiGHS holds, in its order
        self._last_used = np.zeros(0, dtype=np.int64)
        self._solves = self._purged_at = 0
        self._clock = clock
        self._highs = highspy.Highs()
        self._set(**_OPTIONS)
        self._highs.addVars(len(self.low), self.low, self.high)
        everyone = np.arange(len(self._costs), dtype=np.int32)
        self._highs.changeColsCost(len(everyone), everyone, self._costs)
        self._highs.cbSimplexInterrupt += self._interrupt_if_stopped
        self._highs.cbIpmInterrupt += self._interrupt_if_stopped

    def add_rows(self, rows: Rows) -> None:
        """Add constraints. One that is too steep to solve with is left out, which is safe."""
        steep = ~(abs(rows.matrix.data) < _STEEPEST)
        if steep.any():
            row = np.searchsorted(rows.matrix.indptr, np.flatnonzero(steep), side="right") - 1
            kept = np.setdiff1d(np.arange(len(rows.low)), row)
            rows = Rows(rows.matrix[kept], rows.low[kept], rows.high[kept])
        if len(rows.low):
            self._waiting.append(rows)

    def minimise(self, columns: list[int], sign: float) -> None:
        """From now on the cost is the sum of these columns, times `sign`."""
        self._costs, self._offset = np.zeros(len(self.low)), 0.0
        self._costs[columns] = sign * self._scale
        everyone = np.arange(len(self._costs), dtype=np.int32)
        self._highs.changeColsCost(len(everyone), everyone, self._costs)

    def set_ranges(self, columns: Ints, low: Floats, high: Floats) -> None:
        """Change the ranges of some columns."""
        changed = (self.low[columns] != low) | (self.high[columns] != high)
        columns, low, high = columns[changed], low[changed], high[changed]
        self.low[columns], self.high[columns] = low, high
        self._highs.changeColsBounds(len(columns), columns.astype(np.int32), low, high)

    @property
    def is_large(self) -> bool:
        """Whether a solve from nothing is better left to the interior-point method."""
        return len(self._loaded) + sum(len(rows.low) for rows in self._waiting) > _LARGE_ROWS

    def solve(self, cutoff: float = math.inf) -> Solution:
        """Solve on the rows in use. It may stop early once its bound has passed `cutoff`."""
        solution = self.estimate(cutoff, _UNLIMITED)
        for afresh in (False, True):
            if solution.x is None and solution.bound < cutoff and not self._clock.stopped():
                if afresh:
                    self._highs.clearSolver()
                solution = self._run()
        return solution

    def estimate(self, cutoff: float, most_iterations: int) -> Solution:
        """A valid bound after a few steps of the dual simplex method."""
        scaled = (cutoff - self._offset) * self._scale
        return self._run(objective_bound=scaled, simplex_iteration_limit=most_iterations)

    def solve_afresh(self, interior: bool = False, basis: bool = True) -> Solution:
        """Solve with presolve, whose mistakes the check catches, and not from the last basis."""
        self._highs.clearSolver()
        method = "ipx" if interior else "choose"
        return self._run(presolve="on", solver=method, run_crossover="on" if basis else "off")

    def load_violated(self, x: Floats) -> bool:
        """Bring back the rows that a solution breaks, and say whether there were any."""
        activity = self._rows.matrix @ x
        violation = np.maximum(self._rows.low - activity, activity - self._rows.high)
        violation[self._loaded] = 0
        broken = np.flatnonzero(violation > _VIOLATED)
        self._load(broken)
        return len(broken) > 0

    def unload_idle(self) -> None:
        """Now and then, just after a solve, take out the inequalities that have long been idle."""
        if self._solves - self._purged_at < _IDLE_SOLVES / 2:
            return
        self._purged_at, loaded = self._solves, self._loaded
        basic = np.asarray(self._highs.getBasicVariables()[1])
        out = np.zeros(len(loaded), dtype=np.bool_)
        out[-1 - basic[basic < 0]] = True
        out &= self._solves - self._last_used[loaded] >= _IDLE_SOLVES
        out &= self._rows.low[loaded] < self._rows.high[loaded]
        self._highs.deleteRows(int(out.sum()), np.flatnonzero(out).astype(np.int32))
        self._loaded = loaded[~out]

    def basis(self) -> Basis:
        """The basis of the last solve, in a form that outlasts changes to the rows."""
        basic = np.asarray(self._highs.getBasicVariables()[1])
        is_basic = np.zeros(len(self.low), dtype=np.bool_)
        is_basic[basic[basic >= 0]] = True
        tight = np.delete(self._loaded, -1 - basic[basic < 0])
        return Basis(np.packbits(is_basic), tight.astype(np.int32))

    def restore(self, basis: Basis) -> None:
        """Start the next solve from this basis."""
        self._load_waiting()
        is_tight = np.zeros(len(self._rows.low), dtype=np.bool_)
        is_tight[basis.tight_rows] = True
        missing = is_tight.copy()
        missing[self._loaded] = False
        self._load(np.flatnonzero(missing))
        # The dual simplex method moves each column to the end that its reduced cost asks for.
        columns = np.unpackbits(basis.basic_columns, count=len(self.low))
        rows = np.where(is_tight, 2 * np.isinf(self._rows.low), 1)[self._loaded]
        statuses = highspy.HighsBasis()
        statuses.col_status, statuses.row_status = _STATUS[columns].tolist(), _STATUS[rows].tolist()
        statuses.alien = False
        self._highs.setBasis(statuses)

    def _run(self, **options: object) -> Solution:
        self._load_waiting()
        self._solves += 1
        if not len(self.low):
            feasible = np.all((self._rows.low <= _VIOLATED) & (self._rows.high >= -_VIOLATED))
            return (
                Solution(self._offset, np.zeros(0), np.zeros(0)) if feasible else Solution(math.inf)
            )
        if self._clock.stopped():
            return Solution()
        self._set(**{**_EACH_SOLVE, **options})
        self._highs.run()
        self._clock.spend(self._work())
        status = self._highs.getModelStatus()
        if status == _Status.kInfeasible:
            return Solution(math.inf) if self._has_ray() else Solution()
        found = self._highs.getSolution()
        if not found.dual_valid:
            return Solution()
        multipliers = np.array(found.row_dual)
        self._last_used[self._loaded[multipliers != 0]] = self._solves
        bound, reduced = self._dual_bound(self._costs, multipliers)
        # Without a basis HiGHS may doubt an interior point, which serves for cuts all the same.
        usable = status == _Status.kUnknown and options.get("run_crossover") == "off"
        x = np.array(found.col_value) if usable or status == _Status.kOptimal else None
        return Solution(bound / self._scale + self._offset, x, reduced / self._scale)

    def _work(self) -> float:
        """Of the last solve, with what Python does round it."""
        info, size = self._highs.getInfo(), len(self._loaded) + len(self.low)
        steps = max(0, info.simplex_iteration_count) + 30 * max(0, info.ipm_iteration_count)
        return float(300 + size * (1 + 0.02 * steps))

    def _has_ray(self) -> bool:
        if np.any(self.low > self.high):
            return True
        _, found, ray = self._highs.getDualRay()
        if not found or not np.any(ray):
            return False
        self._last_used[self._loaded[ray != 0]] = self._solves
        ray = ray / abs(ray).max()
        # The proof must stand clear of the rounding in its own sums.
        return self._dual_bound(0 * self._costs, ray)[0] > _RAY_MARGIN * max(100, abs(ray).sum())

    def _dual_bound(self, costs: Floats, multipliers: Floats) -> tuple[float, Floats]:
        rows, y = self._rows, np.zeros(len(self._rows.low))
        y[self._loaded] = multipliers
        sides = np.where(y > 0, rows.low, rows.high)
        y[np.isinf(sides)] = 0
        reduced = costs - self._transposed @ y
        ends = np.where(reduced > 0, self.low, self.high)
        counted = np.isfinite(ends) | (abs(reduced) > _NO_REDUCED_COST)
        bound = float(y[y != 0] @ sides[y != 0] + reduced[counted] @ ends[counted])
        return (-math.inf if math.isnan(bound) else bound), reduced

    def _load_waiting(self) -> None:
        known, parts = len(self._rows.low), [self._rows, *self._waiting]
        if self._waiting:
            self._rows = Rows(
                vstack([part.matrix for part in parts], format="csr"),
                np.concatenate([part.low for part in parts]),
                np.concatenate([part.high for part in parts]),
            )
            self._waiting, self._transposed = [], self._rows.matrix.T
            self._last_used = np.resize(self._last_used, len(self._rows.low))
            self._load(np.arange(known, len(self._rows.low)))

    def _load(self, chosen: Ints) -> None:
        if not len(chosen):
            return
        matrix, low, high = self._rows.matrix[chosen], self._rows.low, self._rows.high
        arrays = (matrix.indptr[:-1].astype(np.int32), matrix.indices.astype(np.int32), matrix.data)
        _ensure(self._highs.addRows(len(chosen), low[chosen], high[chosen], matrix.nnz, *arrays))
        self._loaded = np.concatenate([self._loaded, chosen])
        self._last_used[chosen] = self._solves

    def _interrupt_if_stopped(self, event: Any) -> None:
        if self._clock.stopped():
            event.interrupt()

    def _set(self, **options: object) -> None:
        for name, value in options.items():
            _ensure(self._highs.setOptionValue(name, value))


def _ensure(status: Any) -> None:
    """HiGHS reports a refused option or row only through its return value."""
    if status == highspy.HighsStatus.kError:
        raise RuntimeError("HiGHS refused an option or a row of the model.")
