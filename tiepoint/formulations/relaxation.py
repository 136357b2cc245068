"""What a model is built from, and what it holds once built."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from tiepoint.formulations.components import Components, Expr, Power
from tiepoint.formulations.flow_model import FlowModel
from tiepoint.formulations.tightening.cuts import CutFamily, ExactFlow
from tiepoint.formulations.tightening.ranges import Injection, derive_ranges, loss_budget
from tiepoint.graph.links import SwitchGraph
from tiepoint.model.arrays import Bools
from tiepoint.model.conditions import Period
from tiepoint.model.plan import GridPlan, Setting
from tiepoint.model.problem import Problem
from tiepoint.validation.flows import solved_flows

Values = Callable[[Expr], float]  # reads an expression at one solution of the model


@dataclass(frozen=True)
class Recipe:
    """The model contains every plan that is within the limits and costs no more than `ceiling`."""

    graph: SwitchGraph
    ceiling: float = math.inf
    typical_loss_kw: float = 0.0  # only scales the model
    lossless: bool = False  # LinDistFlow
    written_out: bool = False  # see `Components`
    cones: bool = False  # implies `written_out`


class DecisionModel:
    """A decision's variables in one model. This base is a decision that has none."""

    def injection_range(self, period: Period) -> Injection | None:
        """The range of what `injected` can be, in any plan that the model must contain."""

    def injected(self, period: Period) -> Mapping[int, Power]:
        """The per-unit power that the decision puts in, by bus."""
        return {}

    def constrain(self, flow: FlowModel) -> None:
        """Add the decision's rules on one period's load flow."""

    def yearly_cost(self) -> Expr:
        """`Decision.yearly_cost` in the model."""
        return 0

    def read(self, values: Values) -> Setting | None:
        """What a solution has decided."""

    def differs_from(self, values: Values) -> Expr | None:
        """0 for this solution's setting and at least 1 for any other; None if it is continuous."""
        return 0


@dataclass(eq=False)
class Relaxation:
    """The Pyomo model, and its parts by position. `plan` holds what all periods share."""

    recipe: Recipe
    add: Components
    plan: Components
    y: list[Expr] = field(default_factory=list)  # by state
    decisions: dict[str, DecisionModel] = field(default_factory=dict)
    flows: list[FlowModel] = field(default_factory=list)  # by period
    further_flows: list[FlowModel] = field(default_factory=list)  # that an objective adds

    @property
    def pyomo(self) -> Any:
        """The ConcreteModel."""
        return self.add.block

    @property
    def graph(self) -> SwitchGraph:
        """The junctions, links and states."""
        return self.recipe.graph

    @property
    def problem(self) -> Problem:
        """What the model relaxes."""
        return self.graph.problem

    @property
    def loss_unit(self) -> float:
        """What the loss variables count in: a hundredth of a typical feeder's loss, in per unit."""
        grid = self.problem.grid
        feeders = max(1, int(np.sum(grid.source[grid.from_bus] != grid.source[grid.to_bus])))
        typical = self.recipe.typical_loss_kw / grid.base_kva / feeders or 0.02
        return min(max(typical / 100, 1e-6), 1e-3)

    @property
    def families(self) -> list[tuple[int | None, CutFamily]]:
        """Each family of cuts that has members, with the period whose load flow it describes."""
        flows = [*enumerate(self.flows), *((None, flow) for flow in self.further_flows)]
        return [(at, family) for at, flow in flows for family in flow.families if family.quantities]

    def variables(self) -> list[Any]:
        """The model's own, then any that were added to `pyomo`."""
        own = self.add.variables()
        return own + self._added(own, "Var")

    def rows(self) -> list[Any]:
        """The linear constraints in the same order. Added ones must be linear too."""
        own = self.add.rows()
        return own + self._added(own + self.add.cones, "Constraint")

    def _added(self, own: list[Any], kind: str) -> list[Any]:
        import pyomo.core

        known = set(map(id, own))
        present = self.pyomo.component_data_objects(getattr(pyomo.core, kind), active=True)
        return [item for item in present if id(item) not in known]

    def begin_period(self, number: int, reach: Injection) -> FlowModel:
        """The next of `flows`, as yet empty, with the ranges that the decisions' `reach` leaves."""
        recipe, grid = self.recipe, self.problem.grids[number]
        ranges = derive_ranges(
            self.graph, grid, reach, loss_budget(self.problem, number, recipe.ceiling)
        )
        add = self.add.part("period", self.problem.period_labels[number])
        flow = FlowModel(
            add, self.graph, self.y, grid, ranges, self.loss_unit, recipe.lossless, recipe.cones
        )
        self.flows.append(flow)
        return flow

    def mean(self, term: Callable[[FlowModel], Expr]) -> Expr:
        """A term of each period, averaged by the hours."""
        weighted = zip(self.problem.weights.tolist(), self.flows, strict=True)
        return sum(weight * term(flow) for weight, flow in weighted)

    def injected(self, period: Period) -> tuple[dict[int, Power], Injection]:
        """What all the decisions inject at each bus, and its range."""
        powers: dict[int, Power] = {}
        reach = Injection.none(self.problem.grid)
        for decision in self.decisions.values():
            if (own := decision.injection_range(period)) is not None:
                reach = reach.plus(own)
            for bus, (p, q) in decision.injected(period).items():
                powers[bus] = (powers[bus][0] + p, powers[bus][1] + q) if bus in powers else (p, q)
        return powers, reach

    def read(self, closed: Bools, values: Values) -> GridPlan:
        """The plan of a solution with these switch states."""
        settings = {name: decision.read(values) for name, decision in self.decisions.items()}
        return GridPlan(closed, {name: one for name, one in settings.items() if one is not None})

    def differs_from(self, closed: Bools) -> Expr:
        """An expression that is 0 for a plan that opens these switches, and else at least 1."""
        openings = self.y[len(self.graph.throughs) :]
        chosen = np.flatnonzero(~closed[self.graph.opened_branch])
        return len(chosen) - sum(openings[number] for number in chosen)

    def exact_flows(self, plan: GridPlan) -> list[ExactFlow] | None:
        """The plan's load flow in each period; None if it has none."""
        found = []
        for _, closed, tree, (voltage, current, solved) in solved_flows(self.problem, plan):
            if not solved:
                return None
            v, chosen = (
                (voltage * voltage.conj()).real,
                self.graph.chosen(closed, tree.parent_branch),
            )
            found.append(ExactFlow(chosen, v, voltage * current.conj()))
        return found
