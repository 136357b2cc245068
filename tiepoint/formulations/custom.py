"""A model that a user can extend with constraints of their own, export, and solve."""

from __future__ import annotations

import math
import os
import time
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import pyomo.core as pyo

from tiepoint.formulations.certify import Certifier
from tiepoint.formulations.diagnosis import diagnose
from tiepoint.formulations.export import add_rows, write_model
from tiepoint.formulations.general import typical_loss_kw
from tiepoint.formulations.layout import build_layout
from tiepoint.formulations.lindistflow import solve_lindistflow
from tiepoint.formulations.matrix import Columns
from tiepoint.formulations.pool import CutPool
from tiepoint.formulations.relaxation import Recipe, Relaxation, build_relaxation
from tiepoint.formulations.result import solve_result
from tiepoint.formulations.run import Run, catching_ctrl_c
from tiepoint.formulations.solve import check_settings, optimise
from tiepoint.formulations.user_rules import UserRules, add_public_variables
from tiepoint.heuristics.descent import nearest_radial
from tiepoint.heuristics.search import first_plans
from tiepoint.model.errors import InputError
from tiepoint.model.problem import Problem
from tiepoint.model.settings import Settings
from tiepoint.model.solve_result import Progress, SolveResult
from tiepoint.model.values import choice

_GENERATED = ("generated_cuts", "generated_cones")


class Formulation:
    """The bus-level model of one problem.

    Add linear constraints, and variables if you need them, to `pyomo`. They may use
    `closed[branch]`, `p_kw[branch]`, `q_kvar[branch]` (entering at the from bus),
    `v_squared[bus]`, `dg_kw[bus]`, `dg_kvar[bus]` and `loss_kw`.
    """

    def __init__(self, problem: Problem, options: Mapping[str, Any]) -> None:
        self._problem, self._options = problem, dict(options)
        settings = Settings.parse(options)
        check_settings(problem, settings)
        choice("formulation", settings.formulation, ("auto", "socp", "lindistflow"))
        start = nearest_radial(problem)
        if start is None:
            raise InputError("The locked switches allow no radial plan", "Run solve to see why.")
        self._run = Run(problem, settings)
        self._plans = first_plans(problem, start, lambda: False)
        self._run.offer(self._plans[0])
        self._model = self._build(settings.formulation == "lindistflow")
        self._own = set(map(id, self.pyomo.component_data_objects((pyo.Var, pyo.Constraint))))

    @property
    def pyomo(self) -> Any:
        """The Pyomo ConcreteModel, without its cuts."""
        return self._model.pyomo

    def solve(self, progress: Callable[[Progress], None] | None = None) -> SolveResult:
        """The best plan whose exact load flow also meets the added constraints."""
        run = self._run
        run.restart(Settings.parse(self._options, time.monotonic()), progress)
        rules = UserRules(run, self._model, self._own)
        run.accepts = rules.hold_for
        try:
            with catching_ctrl_c(run.interrupt):
                optimise(run, lambda run: self._prove(run, rules))
                if rules.count:
                    run.remark(f"The plan and the bound respect {rules.describe()}.")
                added = rules.describe() if rules.count else None
                why = diagnose(run, optimise, added) if run.bound == math.inf else None
                return solve_result(run, why, rules.count)
        finally:
            self._remove_generated()

    def write(self, path: str | os.PathLike[str]) -> None:
        """Export as .lp or .mps, with tangents for the cones. Its optimum is a lower bound."""
        columns = Columns(self.pyomo)
        pool = CutPool(self._model.families, columns)
        try:
            add_rows(self.pyomo, columns, pool.seeds())
            for points in filter(None, map(self._model.points, self._plans)):
                add_rows(self.pyomo, columns, pool.lacking_at(points, 1e-5))
            write_model(self.pyomo, Path(path))
        finally:
            self._remove_generated()

    def _build(self, lossless: bool) -> Relaxation:
        """With no ceiling: an added constraint may rule the best known plan out."""
        problem, generation = self._problem, None
        loss_kw = typical_loss_kw(self._run)
        self._run.restart(self._run.settings, None)
        if problem.dg is not None:
            from tiepoint.formulations.dg.model import generation_for

            generation = generation_for(self._run)
        layout = build_layout(problem, problem.grid.source & False)
        model = build_relaxation(Recipe(layout, math.inf, loss_kw, generation, lossless))
        add_public_variables(model)
        return model

    def _prove(self, run: Run, rules: UserRules) -> None:
        if self._model.recipe.lossless:
            solve_lindistflow(run, self._model, constrained=rules.count > 0)
            return
        run.formulation = "socp"
        self._remove_generated()  # by a turn of SCIP's that was given up
        certifier = Certifier(run, self._model)
        certifier.solve_root()
        certifier.close_gap()

    def _remove_generated(self) -> None:
        for name in _GENERATED:
            self.pyomo.del_component(name)
