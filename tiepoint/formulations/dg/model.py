"""New DG in the general Pyomo model: its variables, its rules, and the exact sizing of a plan."""

from __future__ import annotations

import math
from collections.abc import Mapping

import numpy as np

from tiepoint.formulations.bounds import Injection
from tiepoint.formulations.cuts import Expr
from tiepoint.formulations.dg.boxes import Boxes, pruning_kw
from tiepoint.formulations.dg.ceilings import rules_of, size_ceilings
from tiepoint.formulations.dg.layout import allowed_dg, build_layout
from tiepoint.formulations.dg.polish import resize
from tiepoint.formulations.dg.radial import Radials
from tiepoint.formulations.relaxation import Generation, Relaxation, Values
from tiepoint.formulations.run import Run
from tiepoint.formulations.section import Section
from tiepoint.model.arrays import Bools, Floats, Ints
from tiepoint.model.problem import LIMIT_TOLERANCE, Candidate
from tiepoint.validation.evaluate import evaluate

_MOST_BOXES = 5000


def generation_for(run: Run) -> Generation:
    """The DG of a run's problem, for plans that are no worse than its best."""
    return _Units(run)


class _Units:
    """At each candidate bus: whether a unit is built, its size and its kvar, in per unit."""

    def __init__(self, run: Run) -> None:
        self._run, self._problem, self._rules = run, run.problem, rules_of(run.problem)
        # A cost is at least the loss only for that objective, weighted with deviation or not.
        self._loss_kw = run.cost if run.problem.objective.name == "loss" else math.inf
        self._ceilings = size_ceilings(run.problem, self._loss_kw)
        self._built: dict[int, Expr] = {}
        self._size: dict[int, Expr] = {}
        self._kvar: dict[int, Expr] = {}
        self._standard: list[Expr] = []

    @property
    def injection(self) -> Injection:
        rules, ceilings = self._rules, self._ceilings
        total = min(
            rules.total_kw / self._problem.grid.base_kva,
            float(np.sort(ceilings)[-rules.units :].sum()),
        )
        least = complex(0, min(0, rules.kvar_per_size[0]))
        most = complex(rules.kw_per_size, max(0, rules.kvar_per_size[1]))
        low, high = (np.asarray(ceilings * end, np.complex128) for end in (least, most))
        return Injection(low, high, total * least, total * most)

    def build(self, model: Relaxation) -> Mapping[int, tuple[Expr, Expr]]:
        """min built <= size <= max built; at most `units` are built; the total is in its range."""
        rules, section, base_kva = self._rules, model.section, self._problem.grid.base_kva
        self._standard = []
        for bus in rules.candidates:
            add_size = self._add_standard_size if rules.sizes_kw else self._add_free_size
            self._built[bus], self._size[bus] = add_size(section, bus)
            self._kvar[bus] = self._add_kvar(section, bus)
        section.require("dg_units", sum(self._built.values()), high=rules.units)
        if rules.total_min_kw > 0 or rules.total_kw < math.inf:
            total = sum(self._size.values())
            section.require(
                "dg_total", total, rules.total_min_kw / base_kva, rules.total_kw / base_kva
            )
        return {
            bus: (rules.kw_per_size * self._size[bus], self._kvar[bus])
            for bus in rules.candidates
            if self._ceilings[bus] > 0
        }

    def _add_free_size(self, section: Section, bus: int) -> tuple[Expr, Expr]:
        most, least = float(self._ceilings[bus]), self._rules.min_kw / self._problem.grid.base_kva
        built, size = section.binary(f"dg_built_{bus}"), section.variable(f"dg_size_{bus}", 0, most)
        section.require(f"dg_max_{bus}", size - most * built, high=0)
        if least > 0:
            section.require(f"dg_min_{bus}", size - least * built, low=0)
        return built, size

    def _add_standard_size(self, section: Section, bus: int) -> tuple[Expr, Expr]:
        sizes = [size_kw / self._problem.grid.base_kva for size_kw in self._rules.sizes_kw]
        chosen = [section.binary(f"dg_standard_{bus}_{step}") for step in range(len(sizes))]
        size = section.variable(f"dg_size_{bus}", 0, float(self._ceilings[bus]))
        stated = sum(step * is_chosen for step, is_chosen in zip(sizes, chosen, strict=True))
        section.require(f"dg_standard_{bus}", size - stated, 0, 0)
        section.require(f"dg_one_{bus}", sum(chosen), high=1)
        self._standard += chosen
        return sum(chosen), size

    def _add_kvar(self, section: Section, bus: int) -> Expr:
        (least, most), size = self._rules.kvar_per_size, self._size[bus]
        if not self._rules.ranged:
            return least * size
        ceiling = float(self._ceilings[bus])
        kvar = section.variable(f"dg_kvar_{bus}", min(0, least) * ceiling, max(0, most) * ceiling)
        section.require(f"dg_kvar_least_{bus}", kvar - least * size, low=0)
        section.require(f"dg_kvar_most_{bus}", kvar - most * size, high=0)
        return kvar

    def constrain(self, model: Relaxation) -> None:
        """With the export ban, every source supplies active power in every period."""
        for period in model.periods if self._rules.no_export else ():
            for source, (supplied, _) in period.supply.items():
                outward = period.variable(f"dg_supplied_{source}", -LIMIT_TOLERANCE, math.inf)
                period.require(f"dg_no_export_{source}", outward - supplied, 0, 0)

    def realise(self, closed: Bools, values: Values) -> Candidate:
        """The solution's sites, sized on the exact load flow."""
        run, problem = self._run, self._problem
        sites, x = self._read(values)
        as_solved = evaluate(problem, closed, allowed_dg(problem, sites, x))
        radial = Radials(problem, math.inf)(closed)
        polished = resize(problem, radial, closed, sites, x, run.stopped)
        return polished if run.accepts(polished) else as_solved

    def settle(self, closed: Bools, values: Values) -> tuple[float, Expr]:
        """A bound for this tree, and an expression that is 0 for just the choices it covers."""
        rules, problem = self._rules, self._problem
        sites, x = self._read(values)
        if rules.sizes_kw and not rules.ranged and not problem.objective.is_loss:
            plan = evaluate(problem, closed, allowed_dg(problem, sites, x))
            flipped = sum(1 - step if values(step) > 0.5 else step for step in self._standard)
            if plan.excess == math.inf:
                return -math.inf, flipped
            self._run.offer(plan)
            return (plan.cost if plan.feasible else math.inf), flipped
        elsewhere = sum(built for bus, built in self._built.items() if bus not in sites)
        if not problem.objective.is_loss:
            return -math.inf, elsewhere
        return self._least_loss_kw(closed, sites, x), elsewhere

    def _least_loss_kw(self, closed: Bools, sites: Ints, x: Floats) -> float:
        """A bound over every size at these sites, no unit included."""
        run, problem = self._run, self._problem
        radial = Radials(problem, run.cost)(closed)
        boxes = Boxes(problem, build_layout(problem, len(sites)), radial, closed, sites, x)
        while boxes.next_kw < pruning_kw(run) and boxes.visited < _MOST_BOXES and not run.stopped():
            if (plan := boxes.visit(pruning_kw(run))) is not None:
                run.offer(plan)
        return min(boxes.bound_kw, pruning_kw(run))

    def _read(self, values: Values) -> tuple[Ints, Floats]:
        """The sites that are built, filled up to the number of units, and their variables."""
        rules = self._rules
        ranked = sorted(rules.candidates, key=lambda bus: -values(self._built[bus]))
        sites = sorted(ranked[: rules.units])
        x = [values(self._size[bus]) for bus in sites]
        x += [values(self._kvar[bus]) for bus in sites if rules.ranged]
        return np.array(sites, np.int64), np.array(x, np.float64)
