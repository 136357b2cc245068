"""What is to be solved, and a plan's standing within it."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from tiepoint.model.arrays import Bools, Complexes, Floats
from tiepoint.model.conditions import CONSTANT_OUTPUT, Conditions, Period
from tiepoint.model.errors import InputError
from tiepoint.model.grid import (
    Grid,
    branch_labels,
    build_grid,
    column,
    with_gross_load,
    without_generation,
)
from tiepoint.model.hashing import sha256_of
from tiepoint.model.network import Network
from tiepoint.model.objective import Objective
from tiepoint.model.plan import Generator, GridPlan, Plan, Units, dg_plan, kind_in_table
from tiepoint.model.profile import DG_OUTPUT, Profile
from tiepoint.model.source_limits import is_limited, supply_limits
from tiepoint.model.step_grids import StepGrids
from tiepoint.model.unit_kind import UnitKind
from tiepoint.model.values import positions
from tiepoint.model.violation import Violation

EASED = "eased_limits"  # in a problem's options, so that the problems made from it ease the same


class Decision(ABC):
    """The rules of something that a plan decides. See `formulations/decisions`."""

    @classmethod
    @abstractmethod
    def parse(cls, network: Network, options: Mapping[str, Any]) -> Decision | None:
        """The rules that the options state, or None if they do not ask for this decision."""

    @abstractmethod
    def broken(self, problem: Problem, plan: GridPlan) -> dict[str, float]:
        """The rules that a plan with a load flow breaks, in words, each with its excess."""

    @abstractmethod
    def add_to(self, model: Any) -> Any:
        """Add variables and constraints to a `Relaxation`, and return a `DecisionModel`."""

    @property
    def buses(self) -> Sequence[int]:
        """Where the decision may inject or draw power."""
        return ()

    def yearly_cost(self, problem: Problem, plan: GridPlan) -> float:
        """Of what a plan has decided here. Only the objective cost counts it."""
        return 0.0


@dataclass(frozen=True, eq=False)
class Problem:
    """A network, its conditions, the objective and what a plan may do.

    `options` are the keywords it was built from, as plain JSON data or a `Profile`, so that
    `parse_problem(network, options)` builds it again.
    """

    network: Network
    options: Mapping[str, Any]
    conditions: Conditions
    objective: Objective
    decisions: Mapping[str, Decision]
    keep_switches: bool
    max_switching: int | None
    out_of_service: tuple[int, ...]
    periods: Sequence[Period]  # empty without a profile
    stated_kva: float = field(default=0.0, kw_only=True)  # of the profile, for `build_grid`
    lost_sources: tuple[int, ...] = field(default=(), kw_only=True)  # taken out by a fault
    tripped: tuple[int, ...] = field(default=(), kw_only=True)  # buses whose generation is off

    @cached_property
    def grid(self) -> Grid:
        """The arrays at the case's own load, before any profile."""
        return without_generation(self._as_built, self._tripped) if self.tripped else self._as_built

    @cached_property
    def _tripped(self) -> Bools:
        return np.isin(np.arange(len(self.network.buses)), self.tripped)

    @cached_property
    def _as_built(self) -> Grid:
        grid = build_grid(self.network, self.conditions, self.stated_kva)
        for dead_end in (grid.y_open_from, grid.y_open_to):
            dead_end[list(self.out_of_service)] = 0  # isolated at both ends
        grid.source[list(self.lost_sources)] = False
        if self.tripped:
            return with_gross_load(self.network, self.conditions, grid, self._tripped)
        return grid

    @cached_property
    def supply_limits(self) -> Floats | None:
        """The sources' limits on P and Q, as `supply_limits` gives them. None if none has any."""
        if not any(map(is_limited, self.network.buses)):
            return None
        return supply_limits(self.network, self.grid, self.conditions.eased)

    @cached_property
    def all_periods(self) -> Sequence[Period]:
        """The profile's periods; without a profile, one at the case's own load."""
        return self.periods or (Period(),)

    @cached_property
    def profile(self) -> Profile:
        """`all_periods` as arrays."""
        return Profile.of(self.all_periods)

    @cached_property
    def period_labels(self) -> list[str]:
        """Their names, or their numbers where a name stands twice."""
        names = list(self.profile.names)
        return names if len({*names}) == len(names) else [str(n + 1) for n in range(len(names))]

    @cached_property
    def steps(self) -> StepGrids:
        """`profile` in per unit."""
        steps = StepGrids.of(self.network, self.conditions, self._as_built, self.profile)
        return steps.without_generation(self._tripped) if self.tripped else steps

    @cached_property
    def consumption(self) -> StepGrids:
        """The periods with the load alone. While a load is negative, it is generation."""
        return self.steps.without_generation(np.ones_like(self.grid.source))

    @cached_property
    def grids(self) -> Sequence[Grid]:
        """One grid for each period; without a profile, just `grid`.

        A period may draw power where `grid` has none, and have another source voltage.
        """
        return self.steps if self.periods else (self.grid,)

    @cached_property
    def source_range(self) -> tuple[Floats, Floats]:
        """By bus, the lowest and the highest `source_voltage` of any period."""
        if isinstance(self.grids, StepGrids):
            return self.grids.source_range()
        held = np.array([grid.source_voltage for grid in self.grids])
        return held.min(axis=0), held.max(axis=0)

    @cached_property
    def moves_sources(self) -> bool:
        """Whether a source has another voltage in some period than in `grid`."""
        return bool(np.any(np.array(self.source_range) != self.grid.source_voltage))

    def ever_has(self, *names: str) -> Bools:
        """The buses where one of these loads or generation of `Grid` is not always zero."""
        grids = self.grids
        found = [getattr(self.grid, name) != 0 for name in names]
        if isinstance(grids, StepGrids):
            found += [grids.varies(name) for name in names]
        else:
            found += [getattr(grid, name) != 0 for name in names for grid in grids]
        return np.asarray(np.any(found, axis=0))

    @cached_property
    def weights(self) -> Floats:
        """Each period's share of the time. A loss over periods is their weighted mean."""
        return np.asarray(self.profile.hours / self.profile.hours.sum())

    @cached_property
    def dg_output(self) -> Floats:
        """Output of new DG in each period, as a share of its size."""
        return self.profile.series[:, DG_OUTPUT].copy()

    @cached_property
    def kinds(self) -> tuple[UnitKind, ...]:
        """The kinds of new unit that a plan may have."""
        return getattr(self.decisions.get("dg"), "kinds", ())

    @cached_property
    def outputs(self) -> Floats:
        """By period and kind, the output of a new unit as a share of its size."""
        return np.ascontiguousarray(self.profile.series[:, self._series_of(self.kinds)])

    def _series_of(self, kinds: Iterable[UnitKind]) -> list[int]:
        return [self.profile.outputs[kind.profile] for kind in kinds]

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
    def usable(self) -> Bools:
        """Whether some plan may have each branch closed."""
        return np.asarray(self.present | self.switchable)

    @cached_property
    def most_opened_and_closed(self) -> tuple[int, int]:
        """How many switches a radial plan may open, and how many it may close.

        It has a fixed number of closed branches, so openings and closings pair up.
        """
        operations = 2 * len(self.present) if self.max_switching is None else self.max_switching
        gained = int(np.sum(~self.grid.source)) - int(self.present.sum())
        return (operations - gained) // 2, (operations + gained) // 2

    @cached_property
    def has_settings(self) -> bool:
        """Whether a plan decides more than the state of the switches."""
        return any(decision.buses for decision in self.decisions.values())

    @cached_property
    def no_dg(self) -> Complexes:
        """The DG array of a plan without new DG."""
        return np.zeros(len(self.network.buses), dtype=np.complex128)

    @cached_property
    def sha256(self) -> str:
        """Hash of the network and the options."""
        return sha256_of(self.network.sha256, self.stated)

    @property
    def stated(self) -> dict[str, Any]:
        """The options as a user gives them."""
        return {name: value for name, value in self.options.items() if name != EASED}

    @property
    def eased_limits(self) -> tuple[Violation, ...]:
        """The limits that today's state breaks, and that have moved out to its values."""
        return tuple(self.options.get(EASED, ()))

    def eased(self, limits: tuple[Violation, ...]) -> Problem:
        """The same problem with these limits eased, and no others."""
        conditions = replace(self.conditions, eased=tuple((v.kind, v.at, v.value) for v in limits))
        return replace(self, options={**self.options, EASED: limits}, conditions=conditions)

    @cached_property
    def strict(self) -> Problem:
        """The same problem under the limits as they are stated."""
        return self.eased(()) if self.eased_limits else self

    def over(self, profile: Profile) -> Problem:
        """The same problem for other periods, on the same base, so that plans carry over."""
        return replace(self, options={**self.options, "profiles": profile}, periods=profile)

    def operations(self, closed: Bools) -> int:
        """How many switches a plan operates."""
        return int(np.count_nonzero(closed != self.present))

    def switching_excess(self, closed: Bools) -> int:
        """Locked switches that a plan operates, plus operations beyond the allowed number."""
        beyond = 0 if self.max_switching is None else self.operations(closed) - self.max_switching
        return int(np.count_nonzero((closed != self.present) > self.switchable)) + max(0, beyond)

    def grids_of(self, plan: GridPlan) -> Sequence[Grid]:
        """Each period's grid under a plan."""
        if not plan.settings:
            return self.grids
        units, *others = plan.settings.values()
        if isinstance(units, Units) and not others and isinstance(self.grids, StepGrids):
            return self.grids.with_dg(units.power, self._series_of(units.kinds))
        return list(map(plan.applied, self.grids, self.all_periods))

    def dg_of(self, plan: GridPlan) -> Complexes:
        """By bus, the per-unit power of all of a plan's new units."""
        units = plan.settings.get("dg")
        return np.array(units.power.sum(axis=0) if isinstance(units, Units) else self.no_dg)

    def units_of(self, plan: GridPlan) -> Complexes:
        """By each of `kinds` and by bus, the per-unit power of a plan's new units."""
        power = np.zeros((len(self.kinds), len(self.no_dg)), np.complex128)
        if isinstance(units := plan.settings.get("dg"), Units):
            by_name = {kind.name: row for kind, row in zip(units.kinds, units.power, strict=True)}
            for at, kind in enumerate(self.kinds):
                power[at] = by_name.get(kind.name, 0)
        return power

    def with_units(self, closed: Bools, power: Complexes) -> GridPlan:
        """The inverse of `units_of`."""
        return dg_plan(closed, power, self.kinds)

    def labelled(self, plan: GridPlan) -> Plan:
        """A plan in the user's labels."""
        opened = branch_labels(self.network, ~plan.closed)
        if not isinstance(units := plan.settings.get("dg"), Units):
            return Plan(opened)
        buses, found = self.network.buses, []
        for kind, kva in zip(units.kinds, units.power * self.grid.base_kva, strict=True):
            found += [
                Generator(buses[site].id, float(kva[site].real), float(kva[site].imag), kind.name)
                for site in np.flatnonzero(kva)
            ]
        return Plan(opened, tuple(found))

    def on_grid(self, plan: Plan) -> GridPlan:
        """The inverse of `labelled`."""
        closed, by_kind = np.ones(len(self.present), dtype=np.bool_), dict[UnitKind, Complexes]()
        closed[positions("open", plan.open, self.network.branch_index, "branch")] = False
        sites = positions("dg", (unit.bus for unit in plan.dg), self.network.bus_index, "bus")
        for site, unit in zip(sites, plan.dg, strict=True):
            if kva := complex(unit.p_kw, unit.q_kvar):
                power = by_kind.setdefault(self.kind_of(unit), self.no_dg.copy())
                power[site] += kva / self.grid.base_kva
        return dg_plan(closed, np.array(list(by_kind.values())), tuple(by_kind))

    def kind_of(self, unit: Generator) -> UnitKind:
        """The kind that a unit names, or else the only one that it can be."""
        if not self.kinds and not unit.p_kw:  # a capacitor follows no curve
            return UnitKind(unit.kind, kw_per_size=0, kvar_per_size=(1, 1), profile=CONSTANT_OUTPUT)
        if any(kind.name is not None for kind in self.kinds):
            return kind_in_table(self.network, self.kinds, unit)
        if unit.kind is not None and self.periods and "units" not in self.options:
            message = f"--dg: nothing says which profile the kind {unit.kind} follows"
            raise InputError(message, "Add --units.")
        return self.kinds[0] if self.kinds else UnitKind(unit.kind)


@dataclass(frozen=True, eq=False)
class Candidate(GridPlan):
    """A plan, judged by the exact load flow.

    `cost` is what is minimised: the objective's value, negated where more is better. `excess`
    adds up how far the plan is outside the limits and rules. Both are infinite for a plan that
    is not radial or has no load flow.
    """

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
