"""What is to be solved, and a plan's standing within it."""

from __future__ import annotations

import hashlib
import json
import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from tiepoint.model.arrays import Bools, Complexes, Floats
from tiepoint.model.conditions import Conditions, Period
from tiepoint.model.dg import DgRules
from tiepoint.model.grid import Grid, build_grid, column, in_period
from tiepoint.model.network import Network
from tiepoint.model.objective import Objective
from tiepoint.model.options import ProblemOptions, select
from tiepoint.model.plan import Plan, plan_arrays, plan_from_arrays
from tiepoint.model.values import items, positions, whole_number, yes_or_no

# A limit counts as met up to this excess: pu for voltages, a share of the rating otherwise.
LIMIT_TOLERANCE = 1e-9


@dataclass(frozen=True, eq=False)
class Problem:
    """A network, its conditions, the objective and what a plan may do.

    `options` are the keywords it was built from, as plain JSON data, so that
    `Problem.parse(network, options)` builds it again.
    """

    network: Network
    options: Mapping[str, Any]
    conditions: Conditions
    objective: Objective
    dg: DgRules | None
    keep_switches: bool
    max_switching: int | None
    out_of_service: tuple[int, ...]
    periods: tuple[Period, ...]  # empty without a profile

    @classmethod
    def parse(cls, network: Network, options: Mapping[str, Any]) -> Problem:
        """Build from keywords. `profiles`, if given, is a list of periods."""
        stated = _plain(select(options, ProblemOptions))
        most = stated.get("max_switching")
        outages = items(stated.get("out_of_service"))
        return cls(
            network,
            stated,
            Conditions.parse(stated),
            Objective.parse(stated),
            DgRules.parse(network, stated),
            yes_or_no("keep_switches", stated.get("keep_switches")),
            None if most is None else whole_number("max_switching", most),
            tuple(positions("out_of_service", outages, network.branch_index, "branch")),
            tuple(Period(**period) for period in stated.get("profiles", ())),
        )

    def with_options(self, **changes: Any) -> Problem:
        """The same problem with some options changed, or removed by None."""
        return Problem.parse(self.network, {**self.options, **changes})

    @cached_property
    def grid(self) -> Grid:
        """The arrays at the case's own load, before any profile."""
        grid = build_grid(self.network, self.conditions)
        for dead_end in (grid.y_open_from, grid.y_open_to):
            dead_end[list(self.out_of_service)] = 0  # isolated at both ends
        return grid

    @cached_property
    def grids(self) -> tuple[Grid, ...]:
        """One grid for each period; without a profile, just `grid`."""
        return tuple(in_period(self.network, self.grid, row) for row in self.periods) or (
            self.grid,
        )

    @cached_property
    def weights(self) -> Floats:
        """Each period's share of the time. A loss over periods is their weighted mean."""
        hours = np.array([period.hours for period in self.periods] or [1.0])
        return np.asarray(hours / hours.sum())

    @cached_property
    def dg_output(self) -> Floats:
        """Output of new DG in each period, as a share of its size."""
        return np.array([period.dg for period in self.periods] or [1.0])

    @cached_property
    def present(self) -> Bools:
        """Whether each branch is closed today. An outage is open, and is no operation."""
        closed = column(self.network.branches, "closed") != 0
        closed[list(self.out_of_service)] = False
        return np.asarray(closed)

    @cached_property
    def switchable(self) -> Bools:
        """Whether a plan may change each branch's state."""
        free = column(self.network.branches, "switchable") != 0
        free[list(self.out_of_service)] = False
        return np.asarray(free & (not self.keep_switches and self.max_switching != 0))

    @cached_property
    def no_dg(self) -> Complexes:
        """The DG array of a plan without new DG."""
        return np.zeros(len(self.network.buses), dtype=np.complex128)

    @cached_property
    def sha256(self) -> str:
        """Hash of the network and the options."""
        text = json.dumps([self.network.sha256, self.options], sort_keys=True)
        return hashlib.sha256(text.encode()).hexdigest()

    def operations(self, closed: Bools) -> int:
        """How many switches a plan operates."""
        return int(np.count_nonzero(closed != self.present))

    def plan(self, closed: Bools, dg: Complexes) -> Plan:
        """Arrays as a plan in the user's labels."""
        return plan_from_arrays(self.network, closed, dg, self.grid.base_kva)

    def arrays(self, plan: Plan) -> tuple[Bools, Complexes]:
        """A plan in the user's labels as arrays."""
        return plan_arrays(self.network, plan, self.grid.base_kva)


@dataclass(frozen=True, eq=False)
class Candidate:
    """A plan as arrays, judged by the exact load flow.

    `cost` is what is minimised: the objective's value, negated where more is better. `excess`
    adds up how far the plan is outside the limits and rules. Both are infinite for a plan that
    is not radial or has no load flow.
    """

    closed: Bools
    dg: Complexes
    cost: float = math.inf
    excess: float = math.inf

    @property
    def feasible(self) -> bool:
        """Whether the plan meets every limit and rule."""
        return self.excess == 0

    @property
    def rank(self) -> tuple[float, float]:
        """Sorts feasible plans first by cost, then the others by their distance from it."""
        return self.excess, self.cost


def _plain(value: Any) -> Any:
    """JSON data with one spelling for each value, so that equal options hash alike."""
    if isinstance(value, Period):
        return _plain(vars(value))
    if isinstance(value, Mapping):
        return {str(key): _plain(entry) for key, entry in value.items()}
    if isinstance(value, np.generic):
        return _plain(value.item())
    if isinstance(value, float) and value.is_integer() and abs(value) < 1e15:
        return int(value)
    if isinstance(value, Iterable) and not isinstance(value, str):
        return [_plain(entry) for entry in value]
    return value
