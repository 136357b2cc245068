"""The constraints that a user has added to a model, and their check on exact values."""

from __future__ import annotations

from collections import defaultdict
from typing import Any

import numpy as np
import pyomo.core as pyo
from scipy.optimize import Bounds, LinearConstraint, milp

from tiepoint.formulations.relaxation import Relaxation
from tiepoint.formulations.user_variables import PUBLIC
from tiepoint.methods.branch_and_cut.matrix import Columns
from tiepoint.model.arrays import Floats
from tiepoint.model.errors import InputError
from tiepoint.model.problem import Candidate
from tiepoint.results.periods import plan_flow
from tiepoint.validation.evaluate import exact_loss_kw

_INTERNAL = ("plan", "period")  # blocks, which make a variable for any index that is asked for
_TOLERANCE = 1e-7  # on a user's constraint, relative to the size of its terms
_UNDERSTOOD = {pyo.Var, pyo.Constraint, pyo.Objective, pyo.Block, pyo.Expression, pyo.Suffix}
_UNDERSTOOD |= {pyo.Param, pyo.Set, pyo.SetOf, pyo.RangeSet}


def own_parts(model: Relaxation) -> list[tuple[object, ...]]:
    """The state of all that the bound relies on, to tell later whether it was edited."""
    cost, present = model.pyomo.component("cost"), model.pyomo.component_data_objects(active=True)
    active = set(map(id, present))
    return [
        (id(cost) in active and (id(cost), id(cost.expr), cost.sense),),
        *((id(v) in active, v.bounds, v.fixed, v.is_integer()) for v in model.add.variables()),
        *((id(row) in active, id(row.expr)) for row in model.add.rows()),
        (sum(_top_name(variable) in _INTERNAL for variable in model.variables()),),
        *((id(cone.expr),) for cone in model.add.cones),
        *((id(model.pyomo.component(name)),) for name in PUBLIC),
    ]


class UserRules:
    """All that was added to a model, whose `own_parts` must still be as `built`."""

    def __init__(self, model: Relaxation, built: list[tuple[object, ...]]) -> None:
        self._problem, now = model.problem, own_parts(model)
        if (
            now[0] != built[0]
            or len([*model.pyomo.component_data_objects(pyo.Objective, True)]) > 1
        ):
            raise InputError("The model's objective was changed", "Use the objective option.")
        if now != built:
            cure = f"Leave it as it was. Fix, bound or constrain {', '.join(PUBLIC)} instead."
            raise InputError("A part of the model was edited, replaced or switched off", cure)
        for part in model.pyomo.component_objects(active=True):
            if part.ctype not in _UNDERSTOOD:
                message = f"{part.name} is a {part.ctype.__name__}, which cannot be checked"
                raise InputError(message, "State it as linear constraints on integer variables.")
        variables, constraints = model.variables(), model.rows()[len(model.add.rows()) :]
        self._columns = columns = Columns(variables)
        self._rows = columns.rows(constraints)
        self._by_name: dict[str, list[int]] = defaultdict(list)
        for number, variable in enumerate(columns.variables):
            self._by_name[_top_name(variable)].append(number)
        taken = (*_INTERNAL, *PUBLIC)
        self._free = [k for name, at in self._by_name.items() if name not in taken for k in at]
        public = [k for name in PUBLIC for k in self._by_name.get(name, ())]
        if not np.isin(self._rows.matrix.indices, [*self._free, *public]).all():
            cure = f"Use {', '.join(PUBLIC)} and variables of your own."
            raise InputError("A constraint uses the model's internal variables", cure)
        limited = np.isfinite(columns.low) | np.isfinite(columns.high) | columns.integer
        narrowed = [variables[k] for k in public if limited[k]]
        self._names = sorted(map(_top_name, [*constraints, *narrowed]))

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
            beyond = np.maximum(self._columns.low[at] - values, values - self._columns.high[at])
            fraction = abs(values - np.rint(values)) * self._columns.integer[at]
            if np.any(np.maximum(beyond, fraction) > slack):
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
