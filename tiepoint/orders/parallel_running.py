"""The moment between closing one switch and opening another, by the meshed load flow."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from tiepoint.graph.topology import Tree, count_loops, feeder_numbers, path_up, trace
from tiepoint.model.arrays import Bools, Complexes, Floats, Ints
from tiepoint.model.gauges import voltage_levels_kv
from tiepoint.model.grid import Grid
from tiepoint.model.network import Network
from tiepoint.model.problem import Problem
from tiepoint.model.source_limits import OUTWARD, SOURCE_LIMITS, beyond_supply, no_supply_limits
from tiepoint.model.step_grids import StepGrids
from tiepoint.model.tolerances import LIMIT_TOLERANCE
from tiepoint.results.flow_tables import any_flow
from tiepoint.validation.flows import LIMIT_KINDS, Flows, beyond_limits
from tiepoint.validation.meshed import (
    MeshedSteps,
    Phases,
)
from tiepoint.validation.sweep import State

STEP_KINDS = (*LIMIT_KINDS, *SOURCE_LIMITS)
# For each of STEP_KINDS, how much further out what is outside already may go for a moment. Any
# exchange stirs the whole substation a little, and that is no reason to interrupt customers.
NO_WORSE_WITHIN = (1e-3, 1e-3, 1e-2, 1e-2, *[1e-2] * len(SOURCE_LIMITS))
_LIMIT_ARRAYS = ("vmin", "vmax", "imax", "capacity")
_MOST_ANGLE_DEG = 20.0  # as in a synchronism check: unlike vector groups differ by 30 or more
_FEW_PERIODS = 4
_FAR_PU = 1e6
_NEAR = 1e-3  # of a limit, for the error of a linear load flow
_NUDGE = 1e-3  # of a series' range
_BLOCK_ENTRIES = 500_000  # periods times buses


class Parallel(NamedTuple):
    """The worst of all periods. `joins` is empty within one substation."""

    outside: tuple[str, ...] | None  # the kinds of limit; None without a load flow
    broken: tuple[str, ...] = ()  # those of them that were not as far outside just before
    loading: float = math.nan  # the highest on the feeders that run in parallel
    current_a: float = math.nan  # through the switch that closes
    angle_deg: float = math.nan  # across it, just before
    joins: tuple[str, ...] = ()

    @property
    def is_safe(self) -> bool:
        """Whether the switch may be closed before another is opened."""
        return self.outside is not None and not self.broken


class _Flow(NamedTuple):
    state: State
    flows: Flows
    beyond: tuple[Floats, ...]


def in_parallel(
    problem: Problem, grids: Sequence[Grid], phases: Phases, before: Bools, tie: int | None
) -> Parallel:
    """What closing a tie between two supplied buses does. Without a tie, the loops as they are."""
    grid, closed = grids[0], before.copy()
    tree, paths = trace(grid, before), []
    if tie is not None:
        paths = [path_up(tree, int(bus[tie])) for bus in (grid.from_bus, grid.to_bus)]
        # Without a loop or a limit at a source, the other feeders have no part in it.
        is_free = np.isinf(grid.capacity).all() and problem.supply_limits is None
        if is_free and not count_loops(grid, before, tree):
            feeder = feeder_numbers(grid, tree)
            inside = np.isin(feeder, feeder[[path[0] for path in paths]]) | grid.source
            closed &= inside[grid.from_bus] & inside[grid.to_bus]
    before = closed.copy()
    closed[[] if tie is None else tie] = True
    moments = [
        _moment(problem, grids[period], phases, before, closed, tie, paths)
        for period in _telling_periods(grids, phases, closed, tie, problem.supply_limits)
    ]
    if not moments:
        return Parallel(None)
    outside = {kind for moment in moments for kind in moment.outside or ()}
    figures = [(moment.loading, moment.current_a, moment.angle_deg) for moment in moments]
    loading, current_a, angle_deg = np.fmax.reduce(figures).tolist()
    return Parallel(
        None if any(moment.outside is None for moment in moments) else _kinds(outside),
        _kinds({kind for moment in moments for kind in moment.broken}),
        loading,
        current_a,
        angle_deg,
        () if tie is None else _substations(problem.network, tree, paths, tie),
    )


def _kinds(chosen: set[str]) -> tuple[str, ...]:
    return tuple(kind for kind in (*STEP_KINDS, "angle") if kind in chosen)


def _moment(
    problem: Problem,
    grid: Grid,
    phases: Phases,
    before: Bools,
    closed: Bools,
    tie: int | None,
    paths: list[list[int]],
) -> Parallel:
    """In one period."""
    now = _flow(grid, phases, closed, _supply_limits(problem))
    was = now if tie is None else _flow(grid, phases, before, _supply_limits(problem))
    current_a = angle_deg = math.nan
    if tie is not None and was.state.solved:
        tree = trace(grid, before)
        one, other = (was.state.voltage[path[0]] for path in paths)
        if not count_loops(grid, before, tree):
            one, other = (was.state.voltage[p[0]] * _rotation(grid, phases, tree, p) for p in paths)
        angle_deg = abs(float(np.angle(one / phases.shift[tie] * np.conj(other), deg=True)))
    if not now.state.solved:
        return Parallel(None, angle_deg=angle_deg)
    if tie is not None:
        base_a = grid.base_kva / (math.sqrt(3) * problem.network.buses[grid.to_bus[tie]].kv)
        current_a = float(now.flows.current[tie]) * base_a
    broken = ["angle"] if angle_deg > _MOST_ANGLE_DEG else []
    outside = broken.copy()
    stated, in_force = problem.strict.grid, problem.grid
    eased = [getattr(stated, name) != getattr(in_force, name) for name in _LIMIT_ARRAYS]
    eased += list(_supply_limits(problem.strict) != _supply_limits(problem))
    for kind, new, old, is_eased, slack in zip(
        STEP_KINDS, now.beyond, was.beyond, eased, NO_WORSE_WITHIN, strict=True
    ):
        inherited = was.state.solved & (is_eased | (old > LIMIT_TOLERANCE))
        allowed = np.where(inherited, np.fmax(old, 0) + slack, LIMIT_TOLERANCE)
        outside += [kind] if np.any(new > LIMIT_TOLERANCE) else []
        broken += [kind] if np.any(new > allowed) else []
    rated = np.isfinite(grid.imax)
    loadings = now.flows.loading[rated] * grid.imax[rated] / stated.imax[rated]
    loading = float(loadings.max()) if rated.any() else math.nan
    return Parallel(tuple(outside), tuple(broken), loading, current_a, angle_deg)


def _supply_limits(problem: Problem) -> Floats:
    limits = problem.supply_limits
    return no_supply_limits(len(problem.grid.source)) if limits is None else limits


def _flow(grid: Grid, phases: Phases, closed: Bools, limits: Floats) -> _Flow:
    tree = trace(grid, closed)
    is_meshed = count_loops(grid, closed, tree) > 0
    state, flows = any_flow(grid, closed, tree, phases if is_meshed else None)
    given = np.where(grid.source, state.voltage * state.current.conj(), 0)
    at_sources = beyond_supply(limits, given.real, given.imag)
    return _Flow(state, flows, (*beyond_limits(grid, state, flows), *at_sources))


def _telling_periods(
    grids: Sequence[Grid], phases: Phases, closed: Bools, tie: int | None, limits: Floats | None
) -> Sequence[int]:
    """Those in which the mesh comes nearest to each kind of limit, or the tie carries most.

    The load flow is nearly linear in a profile's series. So one at their mean and one more for
    each series give the voltages and currents of every period, closely enough to rank them.
    There are none if even the mean has no load flow.
    """
    if not isinstance(grids, StepGrids) or len(grids) <= _FEW_PERIODS:
        return range(len(grids))
    grid, series = grids.grid, grids.series
    mean, nudge = series.mean(axis=0), _NUDGE * np.ptp(series, axis=0)
    equations = MeshedSteps(grid, phases, closed)
    used = grids.all_entries
    varying = np.unique(used.series[equations.blank.live[used.place % len(grid.source)]])
    varying = varying[nudge[varying] > 0]
    is_exact = len(series) <= 2 * len(varying) + 32
    rows = series if is_exact else np.tile(mean, (1 + len(varying), 1))
    if not is_exact:
        rows[1 + np.arange(len(varying)), varying] += nudge[varying]
    mesh, solved = equations.solve_steps(replace(grids, series=rows).stacked(slice(None)), False)
    if not solved.all():
        return [int(np.argmin(solved))] if is_exact else []
    carrying = closed & np.isfinite(grid.imax)
    capped, ties = grid.source & np.isfinite(grid.capacity), [] if tie is None else [tie]
    given = mesh.voltage * mesh.supplied.conj()
    # Each is a complex figure by row and element, and the limit of its magnitude.
    figures = [
        (mesh.voltage[:, mesh.live], grid.vmax[mesh.live]),
        (mesh.series[:, carrying], grid.imax[carrying]),
        (given[:, capped], grid.capacity[capped]),
        (mesh.series[:, ties], np.ones(len(ties))),
    ]
    for way, unit, limit in zip(
        OUTWARD, (1, 1, 1j, 1j), () if limits is None else limits, strict=False
    ):
        held = np.isfinite(limit)  # a straight limit is a circle with a far centre
        figures.append(
            (given[:, held] - unit * (limit[held] - way * _FAR_PU), np.full(held.sum(), _FAR_PU))
        )
    width, nearness = max(1, _BLOCK_ENTRIES // int(mesh.live.sum())), []
    for start in range(0, len(series), width):
        block = slice(start, start + width)
        nudges = (series[block] - mean)[:, varying] / nudge[varying]
        sizes = [
            abs(values[block] if is_exact else values[0] + _product(nudges, values[1:] - values[0]))
            for values, _ in figures
        ]
        beyond = [size / limit - 1 for size, (_, limit) in zip(sizes, figures, strict=True)]
        beyond.append(grid.vmin[mesh.live] - sizes[0])
        nearness.append([(part.max(axis=0), start + part.argmax(axis=0)) for part in beyond])
    return sorted({step for blocks in zip(*nearness, strict=True) for step in _peaks(blocks)})


def _peaks(blocks: Sequence[tuple[Floats, Ints]]) -> list[int]:
    """The periods of the element nearest to its limit, and of a few more that are beyond theirs.

    One that was outside already must not hide another. A block has each one's worst, and when.
    """
    beyond, steps = map(np.array, zip(*blocks, strict=True))
    worst = beyond.argmax(axis=0), np.arange(beyond.shape[1])
    order = np.argsort(-beyond[worst], kind="stable")
    chosen = order[: max(1, np.count_nonzero(beyond[worst] > -_NEAR))]
    return list(dict.fromkeys(steps[worst][chosen].tolist()))[:_FEW_PERIODS]


def _product(real: Floats, values: Complexes) -> Complexes:
    """At the cost of a real product."""
    return np.asarray(real @ np.ascontiguousarray(values).view(np.float64)).view(np.complex128)


def _rotation(grid: Grid, phases: Phases, tree: Tree, path: list[int]) -> complex:
    """What the sweep leaves out: the source's angle, and the phase shifts on the way."""
    branches = tree.parent_branch[path[:-1]]
    shifts = phases.shift[branches]
    forward = grid.to_bus[branches] == path[:-1]
    return complex(phases.source[path[-1]] * np.prod(np.where(forward, shifts.conj(), shifts)))


def _substations(network: Network, tree: Tree, paths: list[list[int]], tie: int) -> tuple[str, ...]:
    """What feeds each end, if the two differ: the nearest transformer, or else the source.

    The tie may itself be that transformer.
    """
    feeds, kv = [], voltage_levels_kv(network)
    level_kv = min(kv[path[0]] for path in paths)
    for path in paths:
        above = next((at for at, bus in enumerate(path) if kv[bus] != level_kv), None)
        if above is None:
            source = network.buses[path[-1]]
            feeds.append((("bus", source.id), source.name or f"bus {source.id}"))
        else:
            branch = network.branches[tree.parent_branch[path[above - 1]] if above else tie]
            feeds.append((("branch", branch.id), branch.name or f"branch {branch.id}"))
    return () if feeds[0][0] == feeds[1][0] else (feeds[0][1], feeds[1][1])
