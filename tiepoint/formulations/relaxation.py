"""The Pyomo model: a mixed-integer linear relaxation of the exact problem, before its cuts."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Protocol

import numpy as np
import pyomo.core as pyo

from tiepoint.formulations.bounds import Bounds, Injection, derive_bounds
from tiepoint.formulations.cuts import CutFamily, Expr, Point
from tiepoint.formulations.layout import Layout
from tiepoint.formulations.physics import Physics
from tiepoint.formulations.radiality import add_connectivity, add_states, add_switching_limit
from tiepoint.formulations.section import Section
from tiepoint.model.arrays import Bools
from tiepoint.model.problem import Candidate
from tiepoint.model.topology import trace
from tiepoint.validation.sweep import load_flow

Values = Callable[[Expr], float]  # reads an expression at one solution of the model
_BUDGET_MARGIN = 1e-6  # keeps the best plan itself inside the model


class Generation(Protocol):
    """New DG, as the model and the certifying loop see it."""

    @property
    def injection(self) -> Injection:
        """The range of the units' sizes."""

    def build(self, model: Relaxation) -> Mapping[int, tuple[Expr, Expr]]:
        """Add the DG variables, and return the per-unit P and Q size at each candidate bus."""

    def constrain(self, model: Relaxation) -> None:
        """Add what depends on `model.periods`."""

    def realise(self, closed: Bools, values: Values) -> Candidate:
        """A plan, judged by `evaluate`, on this tree with DG like the solution's."""

    def settle(self, closed: Bools, values: Values) -> tuple[float, Expr]:
        """A lower bound on the cost of this tree with the solution's discrete DG choices.

        Also an expression that is 0 for those choices, and at least 1 for any others.
        """


@dataclass(frozen=True)
class Recipe:
    """All that a model is built from.

    The model contains every plan that is within the limits and costs no more than `ceiling`.
    """

    layout: Layout
    ceiling: float = math.inf
    typical_loss_kw: float = 0.0
    generation: Generation | None = None
    lossless: bool = False


@dataclass(eq=False)
class Relaxation:
    """`section` holds the switch states `y`, and is the place for further variables."""

    recipe: Recipe
    pyomo: pyo.ConcreteModel
    section: Section
    y: list[Expr]
    unit: float  # of the loss variables, in per unit
    periods: list[Physics] = field(default_factory=list)
    sizes: Mapping[int, tuple[Expr, Expr]] = field(default_factory=dict)
    loss_kw: Expr = 0
    # Each family with the period whose load flow it describes, or None.
    families: list[tuple[int | None, CutFamily]] = field(default_factory=list)

    @property
    def layout(self) -> Layout:
        """The junctions, links and states."""
        return self.recipe.layout

    def points(self, plan: Candidate) -> list[Point] | None:
        """The plan's load flow in each period; None if it has none."""
        problem, points = self.layout.problem, []
        tree = trace(problem.grid, plan.closed)
        chosen = self.layout.chosen(plan.closed, tree.feeder)
        for grid, output in zip(problem.grids, problem.dg_output, strict=True):
            state = load_flow(grid, plan.closed, tree, plan.dg * output)
            if not state.solved:
                return None
            points.append(
                Point(
                    chosen,
                    (state.voltage * state.voltage.conj()).real,
                    state.voltage * state.current.conj(),
                )
            )
        return points

    def differs_from(self, closed: Bools) -> Expr:
        """An expression that is 0 for a plan that opens these switches, and else at least 1."""
        openings = self.y[len(self.layout.throughs) :]
        chosen = np.flatnonzero(~closed[self.layout.opened_branch])
        return len(chosen) - sum(openings[number] for number in chosen)


def build_relaxation(recipe: Recipe, check: Callable[[], None] = lambda: None) -> Relaxation:
    """Build the model. `check` is called between steps, and may raise to abandon it."""
    pyomo = pyo.ConcreteModel(name="tiepoint")
    pyomo.plan = pyo.Block()
    section = Section(pyomo.plan, check)
    model = Relaxation(recipe, pyomo, section, add_states(section, recipe.layout), _unit(recipe))
    if recipe.generation is not None:
        model.sizes = recipe.generation.build(model)
    _add_periods(model)
    add_connectivity(section, model.layout, model.y, model.periods[0].bounds)
    add_switching_limit(section, model.layout, model.y)
    if recipe.generation is not None:
        recipe.generation.constrain(model)
    pyomo.cost = pyo.Objective(expr=_cost(model))
    for number, period in enumerate(model.periods):
        model.families += [(number, family) for family in period.families()]
    return model


def _unit(recipe: Recipe) -> float:
    """A hundredth of the loss of a typical feeder."""
    grid = recipe.layout.problem.grid
    feeders = max(1, int(np.sum(grid.source[grid.from_bus] != grid.source[grid.to_bus])))
    typical = recipe.typical_loss_kw / grid.base_kva / feeders or 0.02
    return min(max(typical / 100, 1e-6), 1e-3)


def _add_periods(model: Relaxation) -> None:
    recipe, problem = model.recipe, model.layout.problem
    model.pyomo.period = pyo.Block(range(len(problem.grids)))
    for number, grid in enumerate(problem.grids):
        output = float(problem.dg_output[number])
        block = model.pyomo.period[number]
        section = Section(block, model.section.check)
        bounds = _bounds(recipe, number)
        physics = Physics(section, model.layout, model.y, grid, bounds, model.unit, recipe.lossless)
        physics.build({bus: (output * p, output * q) for bus, (p, q) in model.sizes.items()})
        model.periods.append(physics)
        kw_per_unit = float(problem.weights[number]) * model.unit * grid.base_kva
        model.loss_kw += kw_per_unit * sum(physics.losses)


def _bounds(recipe: Recipe, number: int) -> Bounds:
    problem = recipe.layout.problem
    grid, weight, budget = problem.grids[number], float(problem.weights[number]), math.inf
    # One period may use the whole budget only if no other can have a negative loss.
    passive = np.all(grid.y_from.real >= 0) and np.all(grid.y_to.real >= 0)
    if problem.objective.name == "loss" and weight > 0 and (passive or weight == 1):
        budget = (recipe.ceiling + abs(recipe.ceiling) * _BUDGET_MARGIN) / weight / grid.base_kva
    injection = Injection.none(grid) if recipe.generation is None else recipe.generation.injection
    output = float(problem.dg_output[number])
    return derive_bounds(recipe.layout, grid, injection.scaled(output), budget)


def _cost(model: Relaxation) -> Expr:
    if model.layout.problem.objective.is_loss:
        return model.loss_kw
    from tiepoint.formulations.objectives.cost import build_cost

    return build_cost(model)
