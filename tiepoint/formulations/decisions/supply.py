"""Which buses have supply, as a decision in the model.

A bus that is off is fed from nowhere: by an ideal branch from a made-up source, which carries its
own load and nothing else, while all its real branches count as open. So every restoration is a
radial plan of a slightly larger network, and the model's equations, ranges and cuts stay as they
are. The made-up source is at the lower voltage limit, so that it cannot lift a real bus.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from tiepoint.formulations import distflow
from tiepoint.formulations.components import Expr
from tiepoint.formulations.flow_model import FlowModel
from tiepoint.formulations.radiality import open_indicators
from tiepoint.formulations.relaxation import DecisionModel, Relaxation
from tiepoint.graph.outage import Outage
from tiepoint.model.arrays import Bools
from tiepoint.model.elements import Branch, Bus
from tiepoint.model.grid import terminals
from tiepoint.model.network import Network
from tiepoint.model.plan import GridPlan
from tiepoint.model.problem import Decision, Problem

_LOWEST_LEVEL_PU = 0.5
_NOWHERE = "(no supply)"


@dataclass(frozen=True, eq=False)
class Supply(Decision):
    """Any bus that the outage need not keep may be off.

    The larger network has the outage's buses and branches first. Then come the made-up source and
    its bus; and a branch between those two, followed by one to each bus that may be off.
    """

    outage: Outage

    @classmethod
    def parse(cls, network: Network, options: Mapping[str, Any]) -> None:
        """No option of `solve` asks for it."""

    @cached_property
    def optional(self) -> list[int]:
        """The buses that may be off."""
        return np.flatnonzero(~self.outage.kept).tolist()

    @property
    def buses(self) -> list[int]:
        return [*self.optional, len(self.outage.kept) + 1]

    def network(self) -> Network:
        """The larger network."""
        problem, kept = self.outage.problem, self.outage.kept
        grid, real = problem.grid, problem.network
        mark = _NOWHERE
        while any(label.startswith(mark) for label in (*real.bus_index, *real.branch_index)):
            mark = f"({mark})"
        level_pu = max(_LOWEST_LEVEL_PU, float(grid.vmin[~kept].max(initial=grid.vmin.min())))
        buses = [
            replace(bus, source=bool(is_source), source_pu=float(pu))
            for bus, is_source, pu in zip(real.buses, grid.source, grid.source_voltage, strict=True)
        ]
        buses.append(Bus(f"{mark} source", 1.0, source=True, source_pu=level_pu, inner_point=True))
        buses.append(Bus(mark, 1.0, inner_point=True))
        # A locked branch between buses that are off counts as open too.
        free = problem.switchable | (problem.present & ~kept[grid.from_bus])
        branches = [
            replace(branch, switchable=bool(may))
            for branch, may in zip(real.branches, free, strict=True)
        ]
        branches.append(Branch(mark, buses[-2].id, mark, 0.0, 0.0, switchable=False))
        ends = (real.buses[bus].id for bus in self.optional)
        branches += [Branch(f"{mark} {bus}", mark, bus, 0.0, 0.0, False) for bus in ends]
        return Network(tuple(buses), tuple(branches), name=real.name)

    def holds_in(self, problem: Problem) -> bool:
        """Whether a bus that is fed from nowhere breaks no limit by that."""
        for grid in problem.grids:
            level, ends = float(grid.source_voltage[-2]), terminals(grid)
            off = np.isin(ends.bus, self.optional)
            if (
                np.any((grid.vmin[self.buses] > level) | (grid.vmax[self.buses] < level))
                or not grid.vmin[-2] <= level <= grid.vmax[-2]
                or np.any(abs(ends.y_open[off]) * level > ends.imax[off])
            ):
                return False
        return True

    def plan(self, closed: Bools) -> GridPlan:
        """A restoration on the larger network."""
        live = self.outage.live(closed)
        used = closed & live[self.outage.problem.grid.from_bus]
        return GridPlan(np.concatenate([used, [True], ~live[self.optional]]))

    def off(self, closed: Bools) -> Bools:
        """The real buses that a plan of the larger network feeds from nowhere."""
        off = np.zeros_like(self.outage.kept)
        off[self.optional] = closed[len(self.outage.problem.present) + 1 :]
        return off

    def restoration(self, closed: Bools) -> Bools:
        """The real switches. Those between buses that are off stay as they are."""
        problem, off = self.outage.problem, self.off(closed)
        idle = off[problem.grid.from_bus] & off[problem.grid.to_bus]
        return np.where(idle, problem.present, closed[: len(idle)])

    def broken(self, problem: Problem, plan: GridPlan) -> dict[str, float]:
        real, off = self.outage.problem, self.off(plan.closed)
        at_off = off[real.grid.from_bus] | off[real.grid.to_bus]
        operated = self.restoration(plan.closed) != real.present
        beyond = {
            "a bus without supply is connected": np.sum(plan.closed[: len(at_off)] & at_off),
            "it operates a locked branch": np.sum(operated > real.switchable),
            "it takes too many operations": operated.sum() - self.outage.most_operations,
        }
        return {rule: float(excess) for rule, excess in beyond.items() if excess > 0}

    def add_to(self, model: Relaxation) -> SupplyModel:
        return SupplyModel(self, model)


class SupplyModel(DecisionModel):
    """`off` is 1 for a bus without supply."""

    def __init__(self, rules: Supply, model: Relaxation) -> None:
        self._graph, add, real = model.graph, model.plan, rules.outage.problem
        self._states = {
            through.far: state
            for state, through in enumerate(model.graph.throughs)
            if through.outlet.branch > len(real.present) and through.far < len(rules.outage.kept)
        }
        self.off = {bus: model.y[state] for bus, state in self._states.items()}
        opened, operations = open_indicators(model.graph, model.y), []
        for branch in np.flatnonzero(real.usable).tolist():
            label, is_open = real.network.branches[branch].id, opened.get(branch, 0)
            ends = int(real.grid.from_bus[branch]), int(real.grid.to_bus[branch])
            off = {self._graph.buses[bus]: self.off[bus] for bus in ends if bus in self.off}
            for bus, is_off in off.items():
                rule = is_off <= is_open if real.switchable[branch] else is_off == is_open
                add.require("off_is_apart", (label, bus), rule)
            if not real.present[branch]:
                operations.append(1 - is_open)
            elif real.switchable[branch] and len(off) < 2:
                operations.append(is_open)
            elif real.switchable[branch]:  # no operation, if both its buses are off
                idle = add.variable("idle", label, 0, 1)
                for bus, is_off in off.items():
                    add.require("idle_if_off", (label, bus), idle <= is_off)
                operations.append(is_open - idle)
        self.unsupplied: Expr = sum(
            float(rules.outage.weight[bus]) * is_off for bus, is_off in self.off.items()
        )
        add.require("most_operations", None, sum(operations) <= rules.outage.most_operations)

    def constrain(self, flow: FlowModel) -> None:
        """From nowhere comes what the bus itself draws, and no more."""
        level = float(flow.grid.source_voltage[-2])
        arcs, ends = {arc.state: arc for arc in flow.arcs}, terminals(flow.grid)
        hanging = np.zeros(len(flow.grid.source), np.complex128)  # what its open branches draw
        np.add.at(hanging, ends.bus, ends.y_open.conj() * level**2)
        for bus, state in self._states.items():
            own = complex(*distflow.net_load(flow.grid, bus, (level, level), level**2))
            label, arc, drawn = self._graph.buses[bus], arcs[state], own + hanging[bus]
            flow.add.require("own_load_p", label, arc.p == float(drawn.real) * self.off[bus])
            flow.add.require("own_load_q", label, arc.q == float(drawn.imag) * self.off[bus])
