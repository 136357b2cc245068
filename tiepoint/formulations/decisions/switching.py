"""A limit on switching. Closing an open switch and opening a closed one are an operation each."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from tiepoint.formulations.radiality import open_indicators
from tiepoint.formulations.relaxation import DecisionModel, Relaxation
from tiepoint.model.network import Network
from tiepoint.model.plan import GridPlan
from tiepoint.model.problem import Decision, Problem
from tiepoint.model.values import whole_number


@dataclass(frozen=True)
class SwitchingLimit(Decision):
    """At most so many operations."""

    most: int

    @classmethod
    def parse(cls, network: Network, options: Mapping[str, Any]) -> SwitchingLimit | None:
        most = options.get("max_switching")
        return None if most is None else cls(whole_number("max_switching", most))

    def broken(self, problem: Problem, plan: GridPlan) -> dict[str, float]:
        operations = problem.operations(plan.closed)
        if operations <= self.most or not self.most:  # a limit of 0 locks every switch
            return {}
        return {
            f"it takes {operations} operations, and {self.most} are allowed": operations - self.most
        }

    def add_to(self, model: Relaxation) -> DecisionModel:
        present = model.problem.present
        ties = int(np.count_nonzero(model.problem.switchable & ~present))
        opened = open_indicators(model.graph, model.y).items()
        operations = ties + sum(is_open if present[at] else -is_open for at, is_open in opened)
        model.plan.require("max_switching", None, operations <= self.most)
        return DecisionModel()
