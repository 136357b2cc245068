"""The constraints that a user has added to a model, and their check on exact values."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Collection
from typing import Any

import numpy as np
import pyomo.core as pyo
from scipy.optimize import Bounds, LinearConstraint, milp

from tiepoint.formulations.relaxation import Relaxation
from tiepoint.formulations.user_variables import PUBLIC
from tiepoint.model.arrays import Floats
from tiepoint.model.errors import InputError
from tiepoint.model.problem import Candidate
from tiepoint.search.branch_and_cut.matrix import Columns
from tiepoint.search.incumbent import Incumbent
from tiepoint.validation.evaluate import exact_loss_kw
from tiepoint.validation.periods import plan_flow

_INTERNAL = ("plan", "period")  # blocks, which make a variable for any index that is asked for
_TOLERANCE = 1e-7  # on a user's constraint, relative to the size of its terms


class UserRules:
    """All that was added to a model. `own` has the ids of its first variables and constraints."""

    def __init__(self, incumbent: Incumbent, model: Relaxation, own: Collection[int]) -> None:
        self._problem, self._pyomo = incumbent.problem, model.pyomo
        objectives = list(model.pyomo.component_data_objects(pyo.Objective, active=True))
        if len(objectives) != 1 or objectives[0] is not model.pyomo.component("cost"):
            raise InputError("The model's objective was changed", "Use the objective option.")
        variables, rows = model.variables(), model.rows()
        present = model.pyomo.component_data_objects((pyo.Var, pyo.Constraint), active=True)
        if sum(id(item) in own for item in present) < len(own):
            cure = "Give your own components new names, and leave the others active."
            raise InputError("A part of the model was replaced or switched off", cure)
        constraints = [row for row in rows if id(row) not in own]
        self._columns = columns = Columns(variables)
        self._rows = columns.rows(constraints)
        self._by_name: dict[str, list[int]] = defaultdict(list)
        for number, variable in enumerate(columns.variables):
            self._by_name[_top_name(variable)].append(number)
        self._free = [
            k
            for k, variable in enumerate(columns.variables)
            if id(variable) not in own and _top_name(variable) not in _INTERNAL
        ]
        public = [k for name in PUBLIC for k in self._by_name.get(name, ())]
        if not np.isin(self._rows.matrix.indices, [*self._free, *public]).all():
            cure = f"Use {', '.join(PUBLIC)} and variables of your own."
            raise InputError("A constraint uses the model's internal variables", cure)
        limited = [k for k in public if columns.low[k] > -math.inf or columns.high[k] < math.inf]
        self._names = sorted(
            map(_top_name, [*constraints, *(columns.variables[k] for k in limited)])
        )

    @property
    def count(self) -> int:
        """How many constraints were added, and how many variables were fixed or bounded."""
        return len(self._names)

    def describe(self) -> str:
        """The constraints as a phrase."""
        return f"the added constraints ({', '.join(dict.fromkeys(self._names))})"

    def hold_for(self, plan: Candidate) -> bool:
        """Whether the exact load flow meets the constraints, and any bounds set on variables."""
        x = np.zeros(len(self._columns.variables))
        for name, values in self._exact_values(plan).items():
            at = self._by_name[name]
            x[at] = values
            slack = _TOLERANCE * np.maximum(1, abs(values))
            if np.any(
                (values < self._columns.low[at] - slack) | (values > self._columns.high[at] + slack)
            ):
                return False
        matrix, free = self._rows.matrix, self._free
        slack = _TOLERANCE * np.maximum(1, abs(matrix) @ abs(x))
        low, high = self._rows.low - matrix @ x - slack, self._rows.high - matrix @ x + slack
        if not free or not len(low):
            return bool(np.all((low <= 0) & (high >= 0)))
        found = milp(
            np.zeros(len(free)),
            integrality=self._columns.integer[free],
            bounds=Bounds(self._columns.low[free], self._columns.high[free]),
            constraints=LinearConstraint(matrix[:, free], low, high),
        )
        return bool(found.success)

    def _exact_values(self, plan: Candidate) -> dict[str, Floats]:
        problem, base_kva = self._problem, self._problem.grid.base_kva
        dg = problem.dg_of(plan)
        values = {
            "closed": plan.closed.astype(float),
            "dg_kw": dg.real * base_kva,
            "dg_kvar": dg.imag * base_kva,
            "loss_kw": np.array([exact_loss_kw(problem, plan)]),
        }
        if not problem.periods:
            flow = plan_flow(problem, plan)
            values["v_squared"] = flow.buses["v_pu"].to_numpy() ** 2
            values["p_kw"] = flow.branches["p_from_kw"].to_numpy()
            values["q_kvar"] = flow.branches["q_from_kvar"].to_numpy()
        return values


def _top_name(item: Any) -> str:
    """The name of the model's own component that holds a variable or constraint."""
    component = item.parent_component()
    while component.parent_block().parent_block() is not None:
        component = component.parent_block().parent_component()
    return str(component.local_name)
