"""New units of one kind or several: their rules, and their part of the model."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, reduce
from typing import Any, cast

import numpy as np

from tiepoint.formulations.components import Components, Expr, Power
from tiepoint.formulations.flow_model import FlowModel
from tiepoint.formulations.relaxation import DecisionModel, Relaxation, Values
from tiepoint.formulations.tightening.ceilings import useful_output
from tiepoint.formulations.tightening.ranges import Injection
from tiepoint.model.arrays import Complexes, Floats, Ints
from tiepoint.model.conditions import Period
from tiepoint.model.errors import InputError
from tiepoint.model.network import Network
from tiepoint.model.objective import HOSTING_CAPACITY
from tiepoint.model.options import DgOptions, flag
from tiepoint.model.plan import GridPlan, Units
from tiepoint.model.problem import Decision, Problem
from tiepoint.model.tolerances import LIMIT_TOLERANCE
from tiepoint.model.unit_kind import OPTION_OF_COLUMN, SIZE_TOLERANCE_KW, UnitKind, size_span
from tiepoint.model.values import yes_or_no
from tiepoint.validation.worst_steps import excess_by_step, least_supplied, supply_excess


@dataclass(frozen=True)
class DgRules(Decision):
    """The kinds of which a plan may have units, and the rules that cover them all.

    Units of different kinds may share a bus. Generators come before capacitors.
    """

    kinds: tuple[UnitKind, ...]
    total_kw: float = math.inf
    total_min_kw: float = 0.0
    no_export: bool = False
    idle_too: bool = False  # the limits and the ban also hold with all units off

    @classmethod
    def parse(cls, network: Network, options: Mapping[str, Any]) -> DgRules | None:
        """The rules that the options state, or None where no DG is to be placed."""
        no_export = yes_or_no("dg_no_export", options.get("dg_no_export"))
        stated = _stated_kinds(network, options)
        total_min_kw, total_kw = size_span(options, "dg_total_min_kw", "dg_total_kw")
        # A total is in kW, unless all sizes are in kvar.
        in_kw = any(kind.kw_per_size for kind in stated)
        kinds = tuple(
            replace(kind, in_total=bool(kind.kw_per_size) == in_kw)
            for kind in sorted(stated, key=lambda kind: not kind.kw_per_size)
            if kind.count
        )
        idle_too = options.get("objective") == HOSTING_CAPACITY
        return cls(kinds, total_kw, total_min_kw, no_export, idle_too) if kinds else None

    def broken(self, problem: Problem, plan: GridPlan) -> dict[str, float]:
        base_kva, excess, beyond_kw = problem.grid.base_kva, dict[str, float](), {}
        units, total_kw = plan.settings.get("dg"), 0.0
        strangers = np.count_nonzero(units.power) if isinstance(units, Units) else 0
        for kind, power in zip(self.kinds, problem.units_of(plan), strict=True):
            sites, of = power.nonzero()[0].tolist(), _of_kind(kind)
            built = [power.item(site) * base_kva for site in sites]
            total_kw += kind.in_total * sum(map(kind.size_of, built))
            strangers -= len(sites)
            beyond_kw[f"a unit's size is not allowed{of}"] = sum(map(kind.off_size_kw, built))
            off_kva = sum(map(kind.off_factor_kva, built))
            beyond_kw[f"a unit's power factor is not allowed{of}"] = off_kva
            excess[f"there are more units than allowed{of}"] = len(sites) - kind.count
            elsewhere = sum(site not in kind.candidates for site in sites)
            excess[f"a unit is at a bus that is not allowed{of}"] = elsewhere
        beyond_kw["the total size is too great"] = total_kw - self.total_kw
        beyond_kw["the total size is too small"] = self.total_min_kw - total_kw
        sized = {rule: kw / base_kva for rule, kw in beyond_kw.items() if kw > SIZE_TOLERANCE_KW}
        excess = sized | excess | {"a unit is of a kind that is not allowed": int(strangers)}
        if self.no_export:
            least = least_supplied(problem, plan).min()
            excess["power is exported to a source"] = -float(least) - LIMIT_TOLERANCE
        if self.idle_too and plan.settings:
            idle = excess_by_step(problem.grids, plan.closed).max()
            if idle < math.inf:
                idle += supply_excess(problem, problem.grids, plan.closed).max()
            if self.no_export and idle < math.inf:
                least = least_supplied(problem, GridPlan(plan.closed)).min()
                idle += max(0.0, -least - LIMIT_TOLERANCE)
            excess["it is outside the limits with the new units off"] = min(float(idle), 1e6)
        return {rule: amount for rule, amount in excess.items() if amount > 0}

    def add_to(self, model: Relaxation) -> DgModel:
        return DgModel(self, model)

    def yearly_cost(self, problem: Problem, plan: GridPlan) -> float:
        by_kind = zip(self.kinds, problem.units_of(plan) * problem.grid.base_kva, strict=True)
        return sum(
            kind.yearly_cost(unit) for kind, kva in by_kind for unit in kva[kva != 0].tolist()
        )

    @property
    def buses(self) -> tuple[int, ...]:
        return self.candidates

    @cached_property
    def candidates(self) -> tuple[int, ...]:
        """The buses at which a unit of some kind may stand."""
        return tuple(dict.fromkeys(bus for kind in self.kinds for bus in kind.candidates))

    @property
    def units(self) -> int:
        """How many there may be in all."""
        return len(self.kind_of_unit)

    @cached_property
    def kind_of_unit(self) -> Ints:
        """A set of sites has a bus for each unit, kind after kind. These are the kinds."""
        return np.repeat(np.arange(len(self.kinds)), [kind.count for kind in self.kinds])

    @cached_property
    def unit_kinds(self) -> list[UnitKind]:
        """The same, not by position."""
        return [self.kinds[at] for at in self.kind_of_unit]

    def most_kw(self, kind: UnitKind, units: int = 1) -> float:
        """The greatest size that so many units of a kind can have together."""
        return min(units * kind.max_kw, self.total_kw if kind.in_total else math.inf)

    def size_ceilings(self, problem: Problem, loss_kw: float) -> Floats:
        """By kind and bus, a per-unit size that no unit needs to exceed with so little loss."""
        base_kva = problem.grid.base_kva
        ceilings = np.zeros((len(self.kinds), len(problem.no_dg)))
        # The power of another decision could flow anywhere, which `useful_output` does not allow.
        alone = not any(other.buses for other in problem.decisions.values() if other is not self)
        for at, kind in enumerate(self.kinds):
            useful = np.full(len(problem.no_dg), math.inf)
            if alone:  # the generators come first, so their ceilings are known by now
                absorbed = self.absorbed(problem, kind, ceilings)
                useful = useful_output(problem, loss_kw, problem.outputs[:, at], absorbed)
            least_kw, most_kw = self.total_min_kw * kind.in_total, self.most_kw(kind)
            for bus in kind.candidates:
                needed_kw = max(useful[bus] * base_kva, least_kw)
                ceilings[at, bus] = min(most_kw, kind.sizes_around(needed_kw)[1]) / base_kva
            if np.isinf(ceilings[at]).any():
                cure = "Add --dg-max-kw." if kind.name is None else "Give it a max_kw."
                raise InputError(f"Nothing limits the size of a unit{_of_kind(kind)}", cure)
        return ceilings

    def absorbed(self, problem: Problem, giver: UnitKind, ceilings: Floats) -> Floats:
        """By period, the most that other new units can take of what sizes a kind: only kvar."""
        if giver.kw_per_size:
            return np.zeros(len(problem.outputs))
        taken = [kind.count * max(0.0, -kind.kvar_per_size[0]) for kind in self.kinds]
        return np.asarray(problem.outputs @ (taken * ceilings.max(axis=1)))


def dg_rules(problem: Problem) -> DgRules | None:
    """The rules for a problem's new DG, if it has any."""
    return cast(DgRules | None, problem.decisions.get("dg"))


def rules_of(problem: Problem) -> DgRules:
    """The DG rules of a problem that has some."""
    return cast(DgRules, problem.decisions["dg"])


def with_cells(problem: Problem, **columns: Sequence[Any]) -> dict[str, Any]:
    """Options that change columns of the table of units, each given for all of `problem.kinds`."""
    if "units" not in problem.options:
        stated = (name for name in columns if name in OPTION_OF_COLUMN)  # the options have no costs
        return {OPTION_OF_COLUMN[name]: columns[name][0] for name in stated}
    changes = {
        kind.name: {name: cells[at] for name, cells in columns.items()}
        for at, kind in enumerate(problem.kinds)
    }
    unused = {"count": 0, "buses": None}  # which then fits any part of the network
    return {"units": [row | changes.get(row["kind"], unused) for row in problem.options["units"]]}


def injection_range(kind: UnitKind, ceilings: Floats, most_total: float) -> Injection:
    """Of all units of a kind at full output, given the greatest size at each bus."""
    total = min(most_total, float(np.sort(ceilings)[-kind.count :].sum()))
    least = complex(0, min(0, kind.kvar_per_size[0]))
    most = complex(kind.kw_per_size, max(0, kind.kvar_per_size[1]))
    low, high = (np.asarray(ceilings * end, np.complex128) for end in (least, most))
    return Injection(low, high, total * least, total * most)


def _stated_kinds(network: Network, options: Mapping[str, Any]) -> list[UnitKind]:
    flags = [name for name in sorted(DgOptions.__optional_keys__) if options.get(name) is not None]
    if "units" in flags:
        for column, name in OPTION_OF_COLUMN.items():
            if name in flags:
                cure = f"Put it in the table's column {column}."
                raise InputError(f"{flag(name)} cannot stand beside --units", cure)
        return [UnitKind.from_row(network, row) for row in options["units"]]
    for name in () if {"dg_units", "dg_buses"} & {*flags} else flags:
        if options[name] is not False:
            cure = "Add --dg-units or --dg-buses."
            raise InputError(f"{flag(name)} has no effect without new DG", cure)
    return [UnitKind.from_options(network, options)]


def _of_kind(kind: UnitKind) -> str:
    return "" if kind.name is None else f" ({kind.name})"


class DgModel(DecisionModel):
    """The variables of each kind, and the rules that cover them all."""

    def __init__(self, rules: DgRules, model: Relaxation) -> None:
        problem, add = model.problem, model.plan.part("dg")
        self._rules, self._labels, base_kva = rules, model.graph.buses, problem.grid.base_kva
        loss_kw = model.recipe.ceiling if problem.objective.includes_loss else math.inf
        self.kinds = [
            KindModel(kind, add if kind.name is None else add.part("kind", kind.name), model, most)
            for kind, most in zip(rules.kinds, rules.size_ceilings(problem, loss_kw), strict=True)
        ]
        self._most = [rules.most_kw(kind, kind.count) / base_kva for kind in rules.kinds]
        sizes = [size for own in self.kinds if own.kind.in_total for size in own.size.values()]
        if sizes and (rules.total_min_kw > 0 or rules.total_kw < math.inf):
            low, high = rules.total_min_kw / base_kva, rules.total_kw / base_kva
            add.require("total_size", None, (low, sum(sizes), high))

    def injection_range(self, period: Period) -> Injection:
        ranges = (
            injection_range(own.kind, own.ceilings, most).scaled(period.output(own.kind.profile))
            for own, most in zip(self.kinds, self._most, strict=True)
        )
        return reduce(Injection.plus, ranges)

    def injected(self, period: Period) -> dict[int, Power]:
        powers: dict[int, Power] = {}
        for own in self.kinds:
            for bus, (p, q) in own.injected(period.output(own.kind.profile)):
                powers[bus] = (powers[bus][0] + p, powers[bus][1] + q) if bus in powers else (p, q)
        return powers

    def constrain(self, flow: FlowModel) -> None:
        """With the export ban, every source supplies active power."""
        for source, (p, _) in flow.supply.items() if self._rules.no_export else ():
            flow.add.require("no_export", ("dg", self._labels[source]), p >= -LIMIT_TOLERANCE)

    def yearly_cost(self) -> Expr:
        return sum(own.yearly_cost() for own in self.kinds)

    def read(self, values: Values) -> Units:
        return Units(np.array([own.read(values) for own in self.kinds]), self._rules.kinds)

    def differs_from(self, values: Values) -> Expr | None:
        if any(kind.ranged or not kind.sizes_kw for kind in self._rules.kinds):
            return None
        chosen = [has for own in self.kinds for at_bus in own.standard.values() for has in at_bus]
        return sum(1 - has if values(has) > 0.5 else has for has in chosen)


class KindModel:
    """At each candidate bus: whether a unit is built, its size and its kvar, in per unit."""

    def __init__(
        self, kind: UnitKind, add: Components, model: Relaxation, ceilings: Floats
    ) -> None:
        self.kind, self._add, self.ceilings = kind, add, ceilings
        self._base_kva, self._labels = model.problem.grid.base_kva, model.graph.buses
        self.built: dict[int, Expr] = {}
        self.size: dict[int, Expr] = {}
        self.kvar: dict[int, Expr] = {}
        self.standard: dict[int, list[Expr]] = {}
        for bus in kind.candidates:
            (self._add_standard_size if kind.sizes_kw else self._add_free_size)(bus)
            self._add_kvar(bus)
        add.require("unit_count", None, sum(self.built.values()) <= kind.count)

    def _add_free_size(self, bus: int) -> None:
        """least built <= size <= most built"""
        add, label, most = self._add, self._labels[bus], float(self.ceilings[bus])
        built = self.built[bus] = add.binary("built", label)
        size = self.size[bus] = add.variable("size", label, 0, most)
        add.require("size_high", label, size <= most * built)
        if self.kind.min_kw > 0:
            add.require("size_low", label, size >= self.kind.min_kw / self._base_kva * built)

    def _add_standard_size(self, bus: int) -> None:
        """size = the one standard size that is chosen, if any"""
        add, label, sizes_kw = self._add, self._labels[bus], self.kind.sizes_kw
        chosen = self.standard[bus] = [add.binary("has_size", (label, kw)) for kw in sizes_kw]
        self.built[bus] = sum(chosen)
        self.size[bus] = add.variable("size", label, 0, float(self.ceilings[bus]))
        stated = sum(kw / self._base_kva * has for kw, has in zip(sizes_kw, chosen, strict=True))
        add.require("standard_size", label, self.size[bus] == stated)
        add.require("one_size", label, self.built[bus] <= 1)

    def _add_kvar(self, bus: int) -> None:
        """least size <= kvar <= most size, from the range of the power factor"""
        (least, most), size, label = self.kind.kvar_per_size, self.size[bus], self._labels[bus]
        self.kvar[bus] = least * size
        if self.kind.ranged:
            ends = (end * float(self.ceilings[bus]) for end in (min(0, least), max(0, most)))
            kvar = self.kvar[bus] = self._add.variable("kvar", label, *ends)
            self._add.require("kvar_low", label, kvar >= least * size)
            self._add.require("kvar_high", label, kvar <= most * size)

    def injected(self, output: float) -> Iterator[tuple[int, Power]]:
        """By bus, at this share of the sizes."""
        for bus, size in self.size.items():
            if self.ceilings[bus] > 0:
                yield bus, (output * self.kind.kw_per_size * size, output * self.kvar[bus])

    def yearly_cost(self) -> Expr:
        """cost per kW times the sizes, plus cost per unit times the units built"""
        by_size = self.kind.cost_per_kw * self._base_kva * sum(self.size.values())
        return by_size + self.kind.cost_per_unit * sum(self.built.values())

    def read(self, values: Values) -> Complexes:
        """By bus, what a solution builds."""
        kind, power = self.kind, np.zeros(len(self._labels), np.complex128)
        for bus in (bus for bus, built in self.built.items() if values(built) > 0.5):
            size = values(self.size[bus])
            if kind.sizes_kw:  # without the solver's rounding
                size = kind.sizes_kw[np.argmax([*map(values, self.standard[bus])])] / self._base_kva
            kvar = values(self.kvar[bus]) if kind.ranged else kind.injection(size).imag
            power[bus] = complex(kind.kw_per_size * size, kvar)
        return power
