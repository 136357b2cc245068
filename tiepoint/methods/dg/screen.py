"""A lower bound on the loss of every radial plan inside a meshed network, for each set of sites.

The energy of a flow is the sum of r |S|² over the branches, so the loss is at least the energy
over the greatest squared voltage. Of all flows that serve given draws, the one of least energy
obeys Ohm's law on the resistances, and closing a branch can only lower it. docs/methods/dg.md has
the proof in full; `Screen` checks each of its conditions, and weakens the bound where one fails.
Here the loss includes the cost of the units' sizes, if they have one.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from functools import cache, lru_cache

import numpy as np

from tiepoint.formulations.decisions.dg import rules_of
from tiepoint.graph.topology import trace
from tiepoint.jit.compiling import kernel
from tiepoint.methods.dg.draws import is_inductive, least_draws, parts_of
from tiepoint.methods.dg.energy import QuadraticForm, least_energies, resistance_matrix
from tiepoint.methods.dg.sites import Sites
from tiepoint.model.arrays import Bools, Floats, Ints
from tiepoint.model.grid import Grid
from tiepoint.model.problem import Problem
from tiepoint.model.tolerances import LIMIT_SLACK
from tiepoint.search.clock import Clock
from tiepoint.search.incumbent import Incumbent
from tiepoint.search.scopes import site_sets

_STEPS_A_SLICE = 5_000_000  # a step is about one set of sites
_WORK_A_STEP, _WORK_A_MESH, _WORK_AN_ENTRY = 0.003, 80, 0.008
_KEPT_A_SLICE = 4096
_MOST_PATH_STEPS = 20_000_000
_MOST_RANKED, _BANDS = 1_000_000, 8
_ROUNDING = 1e-8
_STEP = 1.2  # a loss is rounded up to a power of this, so that the paths are seldom walked


class Screen:
    """The screening bound of a problem to which the method applies."""

    def __init__(self, problem: Problem, clock: Clock) -> None:
        grid, rules = problem.grid, rules_of(problem)
        usable, draws = problem.usable, least_draws(problem)
        self._problem, self._clock = problem, clock
        self._resistance = grid.z.real * np.minimum(1, grid.ratio**2)
        self._parts = list(parts_of(problem, draws))
        self._sites = Sites(problem, [part for part in self._parts if part.dg_share.any()])
        self._untapped = bool(np.all(grid.ratio[usable] == 1))
        q_injected = any(kind.kvar_per_size[1] > 0 for kind in rules.kinds)
        self._q_flows_outward = (
            is_inductive(problem) and not q_injected and bool(np.all(draws[:, 1] >= 0))
        )
        self._least_q = draws[:, 1].min(axis=0)
        self._rise = cache(self._rise_at)
        with np.errstate(divide="ignore", invalid="ignore"):
            rise = np.where(grid.z == 0, 0.0, abs(grid.z) ** 2 / grid.z.real)
        self._path_rise = longest_path(grid, usable, rise, 0 * self._least_q)
        self._standing = _standing_loss(problem)
        self.top_voltage = lru_cache(2)(self._top_voltage)

    def _top_voltage(self, loss_kw: float) -> float:
        """What energy is divided by, for plans that lose at most `loss_kw`."""
        grid, weights = self._problem.grid, self._problem.weights
        top = float(grid.vmax[~grid.source].max() + LIMIT_SLACK) ** 2
        if self._untapped and loss_kw < math.inf:
            loss = max(0.0, loss_kw / grid.base_kva - self._standing) / weights[weights > 0].min()
            source = float(grid.source_voltage[grid.source].max())
            if self._path_rise < math.inf:
                top = min(top, (source + math.sqrt(loss * self._path_rise)) ** 2)
            if self._q_flows_outward:
                top = min(top, source**2 + self._rise(math.ceil(math.log(loss + 1e-12, _STEP))))
        return top * (1 + _ROUNDING)

    def _rise_at(self, steps: int) -> float:
        grid = self._problem.grid
        return longest_path(grid, self._problem.usable, _STEP**steps * grid.z.real, self._least_q)

    def fixed_kw(self, loss_kw: float) -> float:
        """The quick bound: only the part of the loss that no DG can lower."""
        return min(loss_kw, self.bound_kw(self.mesh(self._problem.usable, loss_kw).fixed, loss_kw))

    def bound_kw(self, energy: float, loss_kw: float) -> float:
        """A plan of this least energy loses at least this much, or else more than `loss_kw`."""
        series = max(0.0, energy) / self.top_voltage(loss_kw)
        return (self._standing + series) * self._problem.grid.base_kva

    def energy_within(self, loss_kw: float, cutoff_kw: float | None = None) -> float:
        """A plan whose least energy reaches this loses at least `loss_kw`, or a greater cutoff."""
        top = self.top_voltage(loss_kw if cutoff_kw is None else cutoff_kw)
        return (loss_kw / self._problem.grid.base_kva - self._standing) * top

    def mesh(self, closed: Bools, loss_kw: float) -> QuadraticForm:
        """The connected network of these branches, for plans that lose at most `loss_kw`."""
        grid, by_ground = self._problem.grid, {}
        tree, fixed, matrices, potentials = trace(grid, closed), 0.0, [], []
        for part in self._parts:
            if (key := part.grounded.tobytes()) not in by_ground:
                by_ground[key] = resistance_matrix(
                    grid, tree, closed, self._resistance, part.grounded
                )
            potential = np.einsum("ij,j", by_ground[key], part.draw)  # `@` may start threads
            if part.dg_share.any():
                matrices.append(by_ground[key])
                potentials.append(potential)
            else:
                shift = 2 * part.error_bound * float(abs(potential).max())
                allowance = shift * loss_kw / grid.base_kva if shift else 0.0
                fixed += max(0.0, float(potential @ part.draw) - allowance)
        self._clock.spend(_WORK_A_MESH + _WORK_AN_ENTRY * len(closed) ** 2)
        return self._sites.form(fixed, matrices, potentials, self.top_voltage(loss_kw))

    def least_energy(self, mesh: QuadraticForm, ceiling: float = math.inf) -> float:
        """The least energy over every set of sites, or `ceiling` if that is less."""
        if not len(mesh.energy):
            return mesh.fixed
        for least, _ in self._scan(mesh, ceiling - mesh.fixed, -math.inf):
            self._clock.check()
            energy = mesh.fixed + least
        return energy

    def sets_below(self, mesh: QuadraticForm, ceiling: float) -> Iterator[Ints]:
        """The sets of sites whose energy may be under `ceiling`, a slice at a time."""
        for _, sets in self._scan(mesh, -math.inf, ceiling - mesh.fixed):
            yield self._sites.bus[sets]

    def ranked_sets(self, known_kw: float, cutoff_kw: float) -> tuple[Ints, Floats] | None:
        """The sets that the whole mesh leaves, each with a bound. None if they are too many."""
        mesh, found = self.mesh(self._problem.usable, cutoff_kw), list[Ints]()
        least, ceiling = self.energy_within(known_kw, cutoff_kw), self.energy_within(cutoff_kw)
        tops, bounds_kw = [ceiling], list[float]()
        if cutoff_kw < math.inf and site_sets(self._problem) > _BANDS:
            tops += np.linspace(ceiling, least, _BANDS + 1)[1:-1].tolist()
        for top, bottom in zip(tops, [*tops[1:], least], strict=True):
            for sets in self.sets_below(mesh, top):
                found.append(sets)
                bounds_kw += [self.bound_kw(bottom, cutoff_kw)] * len(sets)
                if top == ceiling and len(bounds_kw) > _MOST_RANKED:
                    return None
        # Each set counts in the lowest band that has it.
        sets, last = np.unique(np.concatenate(found)[::-1], axis=0, return_index=True)
        return sets, np.array(bounds_kw)[::-1][last]

    def likeliest_sites(self, closed: Bools, loss_kw: float) -> Ints | None:
        """The set of sites of least energy, as a guess at the best one."""
        mesh = self.mesh(closed, loss_kw)
        least = self.least_energy(mesh)
        slices = self.sets_below(mesh, least + _ROUNDING * abs(least))
        return next((sets[0] for sets in slices if len(sets)), None)

    def _scan(
        self, form: QuadraticForm, least: float, below: float
    ) -> Iterator[tuple[float, Ints]]:
        """`least_energies`, a slice at a time.

        First each part that only the last kinds act on gets a floor: its least over their sets.
        """
        form, cursor, done = form._replace(floor=form.floor.copy()), form.first.copy(), False
        kept = np.empty((_KEPT_A_SLICE + len(self._sites.bus), len(cursor)), np.int64)
        for part in range(len(form.floor) if len(form.floor) > 1 else 0):
            if (alone := self._sites.alone(form, part)) is not None:
                for floor, _ in self._scan(alone, math.inf, -math.inf):
                    form.floor[part] = max(0.0, floor)
                    yield least, kept[:0]
        while not done:
            least, found, steps, done = least_energies(
                form, cursor, least, below, kept, _STEPS_A_SLICE
            )
            self._clock.spend(_WORK_A_STEP * steps * len(form.floor))
            yield least, kept[:found]


def screen_of(incumbent: Incumbent) -> Screen:
    """For `Incumbent.once`."""
    return Screen(incumbent.problem, incumbent.clock)


def _standing_loss(problem: Problem) -> float:
    """The least loss in the shunts of the branches that stay closed."""
    grid = problem.grid
    low = np.maximum(grid.vmin - LIMIT_SLACK, 0) ** 2
    loss = grid.y_from.real / grid.ratio**2 * low[grid.from_bus] + grid.y_to.real * low[grid.to_bus]
    return float(loss[problem.present & ~problem.switchable].sum())


@kernel
def longest_path(grid: Grid, usable: Bools, length: Floats, q: Floats) -> float:
    """The longest path from a source that passes no other, less the drop in v that its own q cause.

    With too many paths, the length of every branch.
    """
    buses = len(grid.source)
    visited, longest, steps = grid.source.copy(), 0.0, 0
    path, slots, lengths = np.empty(buses, np.int64), np.empty(buses, np.int64), np.zeros(buses)
    reactance, whole = np.zeros(buses), length.sum()
    for source in range(buses):
        depth = 0 if grid.source[source] else -1
        path[0], slots[0] = source, grid.adjacent_start[source]
        while depth >= 0 and steps < _MOST_PATH_STEPS:
            bus, steps = path[depth], steps + 1
            if slots[depth] == grid.adjacent_start[bus + 1] or lengths[depth] + whole < longest:
                visited[bus], depth = depth == 0, depth - 1
                continue
            branch = grid.adjacent[slots[depth]]
            other = grid.from_bus[branch] + grid.to_bus[branch] - bus
            slots[depth] += 1
            if usable[branch] and not visited[other]:
                visited[other], depth = True, depth + 1
                path[depth], slots[depth] = other, grid.adjacent_start[other]
                reactance[depth] = reactance[depth - 1] + grid.z[branch].imag
                lengths[depth] = (
                    lengths[depth - 1] + length[branch] - 2 * reactance[depth] * q[other]
                )
                longest = max(longest, lengths[depth])
    return longest if steps < _MOST_PATH_STEPS else whole
