"""One radial plan in every period, with each limit as a linear row, for compiled code."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from tiepoint.formulations.decisions.dg import rules_of
from tiepoint.formulations.tightening.ceilings import current_ceilings, drawn_ceilings
from tiepoint.graph.topology import Tree, trace
from tiepoint.jit.compiling import kernel
from tiepoint.methods.dg.quadratic import Region
from tiepoint.methods.dg.variables import SizeVariables, size_variables
from tiepoint.model.arrays import Bools, Complexes, Floats, Ints
from tiepoint.model.grid import Terminals, terminals
from tiepoint.model.problem import Problem
from tiepoint.model.source_limits import OUTWARD
from tiepoint.model.tolerances import LIMIT_SLACK
from tiepoint.validation.sweep import (
    Circuit,
    build_circuit,
    dot,
    newton,
    no_load_voltage,
    squared,
    sweep,
)


class Limits(NamedTuple):
    """Row k demands `by_l l + Re(conj(by_s) S) + by_v v <= most` at `bus[k]`, in every period.

    S is the power that the bus receives, v its squared voltage and l = |S|² / v.
    """

    bus: Ints
    by_l: Floats
    by_s: Complexes
    by_v: Floats
    most: Floats


class Radial(NamedTuple):
    """The fields of `Circuit`, with a row for each period where they vary; and the limits."""

    closed: Bools
    variables: SizeVariables
    tree: Tree
    ratio: Floats
    gain: Floats  # its square
    z: Complexes
    power: Complexes
    current: Complexes
    impedance: Complexes
    exponent: complex
    conductance: Floats  # the branch shunts at each bus, whose draw counts as loss
    weights: Floats
    no_load: Complexes
    v_low: Floats
    v_high: Floats
    l_high: Floats
    size_high: Floats  # by kind and bus
    limits: Limits


class Radials:
    """Builds the `Radial` of any plan of a problem, for plans that lose at most `loss_kw`."""

    def __init__(self, problem: Problem, loss_kw: float) -> None:
        grid = problem.grid
        self.problem, self.loss_kw, self.variables = problem, loss_kw, size_variables(problem)
        self.work = 80 + len(problem.grids) * (15 + len(problem.present) / 10)  # of building one
        self._currents = current_ceilings(problem, loss_kw)
        self._drawn = drawn_ceilings(problem)
        self._size = rules_of(problem).size_ceilings(problem, loss_kw)
        self._bus_limits = _joined(_bus_limits(problem))
        self._ends = ends = terminals(grid)
        self._open_loading = (abs(ends.y_open) / ends.imax) ** 2  # squared, for each unit of v
        low, high = np.maximum(grid.vmin - LIMIT_SLACK, 1e-6), grid.vmax + LIMIT_SLACK
        held = np.array([period.source_voltage for period in problem.grids])
        self._v_low = np.where(grid.source, np.maximum(low, held), low) ** 2
        self._v_high = np.where(grid.source, np.minimum(high, held), high) ** 2

    def __call__(self, closed: Bools) -> Radial:
        problem, grid = self.problem, self.problem.grid
        tree = trace(grid, closed)
        circuits = [build_circuit(period, closed, tree) for period in problem.grids]
        first, fed = circuits[0], np.flatnonzero(tree.parent_branch >= 0)
        branch = tree.parent_branch[fed]
        current = np.full((len(circuits), len(grid.source)), math.inf)
        referred = np.where(grid.to_bus[branch] == fed, 1.0, grid.ratio[branch])
        current[:, fed] = self._currents[:, branch] / referred
        limits = self._bus_limits
        if len(rated := fed[np.isfinite(grid.imax[branch])]):
            limits = _joined([limits, *_ratings(self._ends, tree, first, rated)])
        bus, by_v = self._ends.bus, self._open_loading
        if (hung := ~closed & (by_v * self._v_high.max(axis=0)[bus] > 1)).any():
            limits = _joined([limits, _rows(bus[hung], 0, 0, by_v[hung], 1)])
        return Radial(
            closed,
            self.variables,
            tree,
            first.ratio,
            first.ratio**2,
            first.z,
            np.array([circuit.power for circuit in circuits]),
            np.array([circuit.current for circuit in circuits]),
            np.array([circuit.impedance for circuit in circuits]),
            grid.exponent,
            (first.impedance - problem.grids[0].load_impedance - grid.shunt).real.copy(),
            problem.weights.astype(np.float64),
            np.array([no_load_voltage(period, first, tree) for period in problem.grids]),
            self._v_low,
            self._v_high,
            current**2,
            self._size_high(tree, first.z, current),
            limits,
        )

    def _size_high(self, tree: Tree, z: Complexes, current: Floats) -> Floats:
        """No unit gives more than all draws and losses, plus what a branch above it carries."""
        problem, rules, highest = self.problem, rules_of(self.problem), self._size.copy()
        for at, (kind, output) in enumerate(zip(rules.kinds, problem.outputs.T, strict=True)):
            period = int(np.argmax(output * np.sqrt(problem.weights + 1e-12)))
            if output[period] > 0:
                lossy = abs(z.real if kind.kw_per_size else z.imag)
                spent = self._drawn[period] + lossy[lossy > 0] @ current[period, lossy > 0] ** 2
                spent += rules.absorbed(problem, kind, highest)[period]
                carried = _least_on_path(tree, current[period] * np.sqrt(self._v_high[period]))
                highest[at] = np.minimum(highest[at], (spent + carried) / output[period])
        return highest


@kernel
def _least_on_path(tree: Tree, by_bus: Floats) -> Floats:
    for bus in tree.order:
        if tree.parent[bus] >= 0:
            by_bus[bus] = min(by_bus[bus], by_bus[tree.parent[bus]])
    return by_bus


def _rows(bus: Ints, by_l: object, by_s: object, by_v: object, most: object) -> Limits:
    columns = (by_l, float), (by_s, complex), (by_v, float), (most, float)
    return Limits._make([bus, *(np.full(len(bus), value, kind) for value, kind in columns)])


def _joined(parts: Iterable[Limits]) -> Limits:
    return Limits(*(np.concatenate(column) for column in zip(*parts, strict=True)))


def _bus_limits(problem: Problem) -> Iterator[Limits]:
    """Where a source's voltage varies, its capacity is eased to the current at the lowest."""
    grid, least_held = problem.grid, problem.source_range[0]
    fed, sources = np.flatnonzero(~grid.source), np.flatnonzero(grid.source)
    capped = sources[np.isfinite(grid.capacity[sources])]
    yield _rows(fed, 0, 0, -1, -(grid.vmin[fed] ** 2))
    yield _rows(fed, 0, 0, 1, grid.vmax[fed] ** 2)
    yield _rows(capped, (least_held[capped] / grid.capacity[capped]) ** 2, 0, 0, 1)
    if rules_of(problem).no_export:
        yield _rows(sources, 0, -1, 0, 0)
    if problem.supply_limits is not None:
        for way, by_s, limit in zip(OUTWARD, (1, 1, 1j, 1j), problem.supply_limits, strict=True):
            held = np.flatnonzero(np.isfinite(limit))
            yield _rows(held, 0, way * by_s, 0, way * limit[held])


def _ratings(ends: Terminals, tree: Tree, circuit: Circuit, fed: Ints) -> list[Limits]:
    """The current at either end of a branch is a I + b V, in the terms of the bus that it feeds."""
    branch, ratio = tree.parent_branch[fed], circuit.ratio[fed]
    side = (ends.bus[1, branch] == fed).astype(np.int64)
    near, far = ends.y_closed[side, branch], ends.y_closed[1 - side, branch]
    currents = ((np.ones(len(fed)), -near), (ratio + far * circuit.z[fed] / ratio, far / ratio))
    scales = ends.imax[side, branch] ** -2.0, ends.imax[1 - side, branch] ** -2.0
    return [
        _rows(fed, scale * np.abs(a) ** 2, scale * 2 * a * b.conj(), scale * abs(b) ** 2, 1)
        for (a, b), scale in zip(currents, scales, strict=True)
    ]


@kernel
def allowed_sizes(radial: Radial, sites: Ints) -> Region:
    """The whole range of the variables at a set of sites."""
    variables = radial.variables
    low, high = variables.least.copy(), variables.most.copy()
    for k in range(len(low)):
        size = radial.size_high[variables.kind[k], sites[variables.unit[k]]]
        low[k], high[k] = low[k] * size, high[k] * size
    return Region(low, high, variables.rows, variables.limits)


class OperatingPoint(NamedTuple):
    """A load flow by period and bus, and by period and row how far it is beyond each limit."""

    voltage: Complexes
    s: Complexes
    v: Floats
    beyond: Floats


@kernel
def flat_point(radial: Radial) -> OperatingPoint:
    """A workspace for a load flow, starting from the no-load voltages."""
    voltage, beyond = radial.no_load.copy(), np.empty((len(radial.weights), len(radial.limits.bus)))
    return OperatingPoint(voltage, np.empty_like(voltage), np.empty(voltage.shape), beyond)


@kernel
def solve_point(radial: Radial, sites: Ints, x: Floats, point: OperatingPoint) -> float:
    """Move `point` to the sizes x. Returns the mean loss, or infinity without a load flow."""
    limits, variables, loss = radial.limits, radial.variables, 0.0
    for period in range(len(radial.weights)):
        power = radial.power[period].copy()
        for k in range(len(x)):
            power[sites[variables.unit[k]]] -= x[k] * variables.injected[period, k]
        current, impedance = radial.current[period], radial.impedance[period]
        circuit = Circuit(radial.ratio, radial.z, power, current, impedance, radial.exponent)
        state = swept = sweep(circuit, radial.tree, point.voltage[period].copy())
        if not state.solved:
            state = newton(circuit, radial.tree, radial.no_load[period].copy())
        if not state.solved:  # the same starts as `load_flow` has
            state = newton(circuit, radial.tree, swept.voltage)
        if not state.solved:
            return math.inf
        for bus in range(len(power)):
            point.voltage[period, bus] = state.voltage[bus]
            point.s[period, bus] = state.voltage[bus] * state.current[bus].conjugate()
            point.v[period, bus] = v = squared(state.voltage[bus])
            series = radial.z[bus].real * squared(state.current[bus])
            loss += radial.weights[period] * (series + radial.conductance[bus] * v)
        for row in range(len(limits.bus)):
            bus = limits.bus[row]
            point.beyond[period, row] = (
                limits.by_l[row] * squared(state.current[bus])
                + dot(limits.by_s[row], point.s[period, bus])
                + limits.by_v[row] * point.v[period, bus]
                - limits.most[row]
            )
    return loss
