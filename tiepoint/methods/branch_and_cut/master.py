"""A relaxation loaded into a solver, and the cuts that tighten it."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np
from scipy.sparse import csr_array

from tiepoint.formulations.components import Expr
from tiepoint.formulations.relaxation import Relaxation, Values
from tiepoint.graph.topology import trace
from tiepoint.methods.branch_and_cut.cut_pool import CutPool
from tiepoint.methods.branch_and_cut.engine import Engine, Solution
from tiepoint.methods.branch_and_cut.highs import LinearProgram
from tiepoint.methods.branch_and_cut.matrix import Affine, Columns, Rows
from tiepoint.methods.branch_and_cut.tree import TreeEngine
from tiepoint.model.arrays import Bools, Floats, Ints
from tiepoint.model.problem import Candidate
from tiepoint.search.incumbent import Incumbent

_MOST_ROOT_ROUNDS = 40
_MOST_PLAN_ROUNDS = 8
_WORK_OF_CUTS = 500  # of seeking them in one period
_STALLED = 0.01  # of the open gap, gained in one round


class Master:
    """The problem that bounds every plan at once."""

    def __init__(self, incumbent: Incumbent, model: Relaxation) -> None:
        self.incumbent, self.model = incumbent, model
        self.columns = Columns(model.variables(), model.add.check)
        self.cost = self.columns.affine([model.pyomo.cost.expr])
        self._y = self.columns.affine(model.y)
        self._pool = CutPool(model.families, self.columns)
        self.engine = self._engine()
        self.fine_error = 0.2 * incumbent.settings.gap  # what the cuts may leave at a plan
        # The error that one cut may leave, if all together are to leave the whole loss.
        typical_loss = model.recipe.typical_loss_kw / model.problem.grid.base_kva
        self._share = max(typical_loss / model.loss_unit, 1.0) / max(1, 2 * len(model.graph.links))
        self._share *= float(model.problem.weights.max()) * len(model.flows)

    def _engine(self) -> Engine:
        if self.incumbent.settings.uses_scip:
            from tiepoint.methods.branch_and_cut.scip import ConicEngine

            return ConicEngine(self.incumbent, self.model, self.columns)
        typical = abs(self.incumbent.cost) if 1e-6 < abs(self.incumbent.cost) < math.inf else 1.0
        if self.incumbent.problem.objective.is_loss:
            typical = max(self.model.recipe.typical_loss_kw, 1e-3)
        engine = TreeEngine(
            LinearProgram(self.columns, self.cost, typical, self.incumbent.clock),
            self.columns,
            self._ordered_sets(),
        )
        engine.add_rows(self.columns.rows(self.model.rows()))
        engine.add_rows(self._pool.seeds())
        return engine

    def closed(self, x: Floats) -> Bools:
        """The switch states of a solution."""
        return self.model.graph.closed(self._y(x) > 0.5)

    def values(self, x: Floats) -> Values:
        """A reader of expressions at a solution."""
        return lambda expression: float(self.columns.affine([expression])(x)[0])

    def require_one(self, expression: Expr) -> None:
        """Add `expression >= 1`."""
        self.engine.add_rows(Rows.at_least_zero(self.columns.affine([expression - 1])))

    def forbid(self, x: Floats) -> bool:
        """Cut off this value of the integer variables. False unless they are all binary."""
        columns = self.columns
        if np.any(columns.integer & ((columns.low < 0) | (columns.high > 1))):
            return False
        signs = np.where(x > 0.5, -1.0, 1.0) * columns.integer
        body = Affine(csr_array([signs]), np.array([np.sum(signs < 0) - 1.0]))
        return self._add(Rows.at_least_zero(body))

    def cut_off(self, x: Floats, error: float) -> bool:
        """Add the cuts that a solution breaks, unless they move its cost by less than `error`."""
        self.incumbent.clock.spend(_WORK_OF_CUTS * len(self.model.flows) + len(x))
        return self._add(self._pool.violated_by(x, error * self._share))

    def learn(self, plan: Candidate) -> None:
        """Add the tangents at a plan's load flow. A conic solver needs none."""
        if not self.incumbent.settings.uses_scip and (points := self.model.exact_flows(plan)):
            self._add(self._pool.lacking_at(points, self.fine_error * self._share))

    def solve_root(self, on_bound: Callable[[float], None]) -> Solution:
        """Solve without integrality, adding cuts while they raise the bound."""
        incumbent, best = self.incumbent, Solution()
        for _ in range(_MOST_ROOT_ROUNDS):
            solution = self.engine.relax()
            on_bound(solution.bound)
            gain, best = solution.bound - best.bound, solution
            if solution.x is None or solution.bound >= incumbent.target:
                break
            scale = max(abs(solution.bound), 1e-9)
            open_gap = min(incumbent.cost - solution.bound, 0.05 * scale)
            error = max(incumbent.settings.gap, 0.05 * open_gap / scale)
            if gain < _STALLED * open_gap or not self.cut_off(solution.x, error):
                break
        return best

    def solve_plan(self, closed: Bools) -> Solution:
        """The relaxation's own value of one tree, with the cuts that this tree needs."""
        graph = self.model.graph
        chosen = graph.chosen(closed, trace(graph.problem.grid, closed).parent_branch)
        states, columns = self._y.matrix.nonzero()
        fixed = (columns.astype(np.int64), chosen[states].astype(np.float64))
        enough = (self.incumbent.cost + self.incumbent.target) / 2
        for _ in range(_MOST_PLAN_ROUNDS):
            solution = self.engine.relax(fixed)
            if solution.x is None or solution.bound >= enough:
                break
            if not self.cut_off(solution.x, self.fine_error):
                break
        return solution

    def _ordered_sets(self) -> list[Ints]:
        """The columns of each link's states, from fed by its last bus to fed by its first."""
        graph, sets = self.model.graph, []
        column = dict(zip(*(part.tolist() for part in self._y.matrix.nonzero()), strict=True))
        for states in graph.states_of_link:
            side = {s: graph.throughs[s].inlet.side for s in states if s < len(graph.throughs)}
            if len(states) > 1:
                ordered = sorted(states, key=lambda state: -side.get(state, 0.5))
                sets.append(np.array([column[state] for state in ordered], dtype=np.int64))
        return sets

    def _add(self, rows: Rows) -> bool:
        self.engine.add_rows(rows)
        return len(rows.low) > 0
