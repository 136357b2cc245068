"""A model that a user can extend with constraints of their own, export, and solve."""

from __future__ import annotations

import math
import os
import time
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

from tiepoint.formats.files import user_path
from tiepoint.formulations.build import build_model
from tiepoint.formulations.relaxation import Recipe
from tiepoint.formulations.user_variables import add_user_variables
from tiepoint.graph.links import build_graph
from tiepoint.heuristics.descent import nearest_radial
from tiepoint.heuristics.first_plans import first_plans
from tiepoint.methods.branch_and_cut.cut_pool import CutPool
from tiepoint.methods.branch_and_cut.export import add_rows, write_model
from tiepoint.methods.branch_and_cut.lazy_constraints import search_of
from tiepoint.methods.branch_and_cut.matrix import Columns
from tiepoint.model.errors import InputError
from tiepoint.model.problem import Problem
from tiepoint.model.settings import Settings
from tiepoint.model.values import choice
from tiepoint.results.solve import Progress, SolveResult
from tiepoint.search.incumbent import Incumbent
from tiepoint.search.scheduler import Method, always
from tiepoint.search.scopes import refuse_long_profile
from tiepoint.solver.diagnosis import diagnose
from tiepoint.solver.optimise import optimise
from tiepoint.solver.result import solve_result
from tiepoint.solver.solve import check_settings
from tiepoint.solver.table import OPENING
from tiepoint.solver.user_constraints import UserRules, own_parts


class Formulation:
    """The bus-level model of one problem.

    Add linear constraints, and variables if you need them, to `pyomo`. They may use
    `closed[branch]`, `p_kw[branch]`, `q_kvar[branch]` (entering at the from bus),
    `v_squared[bus]`, `dg_kw[bus]`, `dg_kvar[bus]` and `loss_kw`.
    """

    def __init__(self, problem: Problem, options: Mapping[str, Any], cones: bool = False) -> None:
        self._options, self._cones = dict(options), cones
        settings = Settings.parse(options)
        refuse_long_profile(problem, "formulate")
        check_settings(problem, settings)
        choice("formulation", settings.formulation, ("auto", "socp", "lindistflow"))
        start = nearest_radial(problem)
        if start is None:
            raise InputError("The locked switches allow no radial plan", "Run solve to see why.")
        self._incumbent = Incumbent(problem, settings)
        self._plans = first_plans(problem, start, lambda: False)
        self._incumbent.offer(self._plans[0])
        # With no ceiling: an added constraint may rule the best known plan out.
        recipe = Recipe(
            build_graph(problem),
            typical_loss_kw=self._incumbent.typical_loss_kw,
            lossless=settings.formulation == "lindistflow",
            written_out=True,
            cones=cones or settings.uses_scip,
        )
        self._model = build_model(recipe)
        add_user_variables(self._model)
        self._restore()
        self._as_built = own_parts(self._model)

    @property
    def pyomo(self) -> Any:
        """The Pyomo ConcreteModel. It holds the cones only if they were asked for."""
        return self._model.pyomo

    def solve(self, progress: Callable[[Progress], None] | None = None) -> SolveResult:
        """The best plan whose exact load flow also meets the added constraints."""
        incumbent = self._incumbent
        incumbent.restart(Settings.parse(self._options, time.monotonic()), progress)
        rules = UserRules(self._model, self._as_built)
        incumbent.accepts, incumbent.role = rules.hold_for, "as-it-is"
        start = partial(self._prove, rules=rules)
        own = Method[Incumbent]("model", 100, always, always, start, is_basic=True)
        try:
            for cone in self._model.add.cones:
                cone.activate()
            with incumbent.clock.catching_ctrl_c():
                optimise(incumbent, (*OPENING, own))
                if rules.count:
                    incumbent.remark(f"The plan and the bound respect {rules.describe()}.")
                added = rules.describe() if rules.count else None
                why = diagnose(incumbent, added) if incumbent.bound == math.inf else None
                return solve_result(incumbent, why, rules.count)
        finally:
            self._restore()

    def write(self, path: str | os.PathLike[str]) -> None:
        """Export as .lp or .mps, with the cones or their tangents. Its optimum is a lower bound."""
        columns = Columns(self._model.variables())
        pool = CutPool([] if self._cones else self._model.families, columns)
        try:
            add_rows(self.pyomo, columns, pool.seeds())
            for points in filter(None, map(self._model.exact_flows, self._plans)):
                add_rows(self.pyomo, columns, pool.lacking_at(points, 1e-5))
            write_model(self.pyomo, user_path(path))
        finally:
            self._restore()

    def _prove(self, incumbent: Incumbent, rules: UserRules) -> None:
        self.pyomo.del_component("generated_cuts")  # by a turn of SCIP's that was given up
        search = search_of(incumbent, self._model, constrained=rules.count > 0)
        search.solve_root()
        search.close_gap()

    def _restore(self) -> None:
        """Leave the model as the user asked for it."""
        self.pyomo.del_component("generated_cuts")
        for cone in () if self._cones else self._model.add.cones:
            cone.deactivate()
