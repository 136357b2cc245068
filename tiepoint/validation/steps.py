"""The exact load flow of one switch state in every step of a profile, a block at a time.

    step_figures(problem.grids_of(plan), plan.closed)    a radial plan: a few figures by step

A step that the block's iteration does not solve goes to the solver of a single state.
"""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterator, Sequence
from functools import partial
from typing import Any, NamedTuple, TypeVar
from weakref import WeakKeyDictionary

import numpy as np

from tiepoint.graph.topology import Tree, supplied, trace
from tiepoint.model.arrays import Bools, Complexes, Floats, Ints
from tiepoint.model.grid import Grid
from tiepoint.model.step_grids import PLANES, StepGrids, joined, single_step, with_planes
from tiepoint.model.tolerances import LIMIT_TOLERANCE
from tiepoint.validation import block_sweep as kernels
from tiepoint.validation.flows import Flows
from tiepoint.validation.meshed import MeshedSteps, Phases, as_state
from tiepoint.validation.sweep import State, build_circuit, load_flow

MOST_ONE_BY_ONE = 32  # periods; more repay the setting up of a block
_BLOCK_ENTRIES = 12_800  # steps times buses: so a block's sweep stays within a core's own cache
_Value = TypeVar("_Value")
_MOST_KEPT = 6  # load flows over a long profile, each of which can take seconds
_kept: WeakKeyDictionary[object, dict[Hashable, Any]] = WeakKeyDictionary()


class StepFigures(NamedTuple):
    """By step. Without a load flow, the loss and the excess are infinite, and the rest NaN or 0."""

    solved: Bools
    loss_kw: Floats
    vmin_pu: Floats
    vmin_bus: Ints
    vmax_pu: Floats
    vmax_bus: Ints
    loading: Floats  # the highest; NaN where no branch has a rating
    loading_branch: Ints
    excess: Floats  # by step and each of LIMIT_KINDS, as `limit_excess` gives it

    @classmethod
    def of(cls, rows: Floats) -> StepFigures:
        """From the rows of `block_figures`, with NaN in the steps that are not solved."""
        solved = ~np.isnan(rows[kernels.STEP_LOSS])
        extremes = (kernels.LOWEST, kernels.HIGHEST, kernels.FULLEST)
        low, high, full = (np.where(solved, rows[row + 1], 0).astype(np.int64) for row in extremes)
        excess = np.where(solved, rows[kernels.EXCESS :], np.inf)
        excess[excess <= LIMIT_TOLERANCE] = 0
        loss_kw = np.where(solved, rows[kernels.STEP_LOSS], np.inf)
        vmin, vmax, loading = (rows[row] for row in extremes)
        return cls(solved, loss_kw, vmin, low, vmax, high, loading, full, excess.T)

    @property
    def within_limits(self) -> Bools:
        """Whether a step has a load flow that meets every limit."""
        return np.asarray(~self.excess.any(axis=1))


class SolvedBlock(NamedTuple):
    """Some steps, solved. The next block overwrites the arrays."""

    steps: slice
    solved: Bools
    figures: Floats
    grid: Grid  # for what the steps share
    planes: Floats
    voltage: Floats
    current: Floats
    flows: Floats

    def stacked(self, live: Bools) -> tuple[Grid, State, Flows]:
        """As for one step, but each array by step and then by bus or branch."""
        voltage = joined(self.voltage)
        voltage[:, ~live] = np.nan
        state = State(voltage, joined(self.current[:, : len(live)]), True)
        s_from, s_to, loss = (
            joined(self.flows[plane : plane + 2])
            for plane in (kernels.S_FROM, kernels.S_TO, kernels.LOSS)
        )
        current, loading = np.sqrt(self.flows[kernels.CURRENT_SQUARED :])
        flows = Flows(s_from, s_to, loss, current.T, loading.T)
        return with_planes(self.grid, self.planes), state, flows


def recent(owner: object, key: Hashable, compute: Callable[[], _Value]) -> _Value:
    """What `compute` gives, which must depend on nothing but the frozen `owner` and the key."""
    own = _kept.setdefault(owner, {})
    value: _Value = own.pop(key) if key in own else compute()
    own[key] = value
    if len(own) > _MOST_KEPT:
        del own[next(iter(own))]
    return value


def step_figures(grids: Sequence[Grid], closed: Bools, every_step: bool = True) -> StepFigures:
    """Of a radial plan; any other has no step solved.

    Without `every_step`, the first step that has no load flow leaves the later ones unsolved.
    """
    if not isinstance(grids, StepGrids):
        return _step_figures(grids, closed, every_step)
    key, solve = closed.tobytes(), partial(_step_figures, grids, closed, every_step)
    went_on, figures = recent(grids, key, lambda: (every_step, solve()))
    if every_step and not (went_on or figures.solved.all()):
        return recent(grids, (key, every_step), solve)
    return figures


def _step_figures(grids: Sequence[Grid], closed: Bools, every_step: bool) -> StepFigures:
    tree = trace(grids.grid if isinstance(grids, StepGrids) else grids[0], closed)
    if not tree.radial:
        return StepFigures.of(np.full((kernels.FIGURES, len(grids)), np.nan))
    return tree_figures(grids, closed, tree, every_step)


def tree_figures(
    grids: Sequence[Grid], closed: Bools, tree: Tree, every_step: bool = False
) -> StepFigures:
    """As `step_figures`, of a tree that may leave buses without supply."""
    rows = np.full((kernels.FIGURES, len(grids)), np.nan)
    for block in solved_blocks(grids, closed, tree, None, every_step):
        rows[:, block.steps] = block.figures
    return StepFigures.of(rows)


def solved_blocks(
    grids: Sequence[Grid], closed: Bools, tree: Tree, phases: Phases | None, every_step: bool
) -> Iterator[SolvedBlock]:
    """All steps in order. `phases` are given for a state with loops, and only then."""
    first = 0
    for run in [grids] if isinstance(grids, StepGrids) else map(single_step, grids):
        solver = _Solver(run, closed, tree, phases)
        for start in range(0, len(run), solver.width):
            block = solver.solve(start, first, every_step)
            yield block
            if not (every_step or block.solved.all()):
                return
        first += len(run)


class _Solver:
    """One state of the switches, and the arrays of one block."""

    def __init__(self, grids: StepGrids, closed: Bools, tree: Tree, phases: Phases | None) -> None:
        grid, buses = grids.grid, len(grids.grid.source)
        closed = closed & supplied(grid, tree)[grid.from_bus]
        self._grids, self._closed, self._tree = grids, closed, tree
        self.width = 16 * min(16, max(1, round(_BLOCK_ENTRIES / buses / 16)))
        self._entries, self._live = grids.all_entries, supplied(grid, tree)
        self._dependent = grids.varies("load_current") | grids.varies("load_impedance")
        unloaded = grid._replace(load_impedance=0 * grid.load_impedance)
        self._circuit = build_circuit(unloaded, closed, tree)
        if phases is None:
            forward = tree.parent_branch[grid.to_bus] == np.arange(len(closed))
            factor = np.where(forward, 1.0, -grid.ratio) * closed
            row, turn = np.where(forward, grid.to_bus, grid.from_bus), np.ones(len(closed), complex)
            self._carriers, self._mesh = kernels.Carriers(row, factor, turn), None
        else:  # the series currents follow those of the buses
            row = buses + np.arange(len(closed))
            self._carriers = kernels.Carriers(row, np.ones(len(closed)), 1 / phases.shift)
            self._mesh = MeshedSteps(grid, phases, closed)
        self._allocate(min(self.width, len(grids)))

    def _allocate(self, steps: int) -> None:
        buses, branches = len(self._live), len(self._closed)
        self._planes = np.zeros((PLANES, buses, steps))
        self._voltage = np.empty((2, buses, steps))
        self._current = np.empty((2, buses + (branches if self._mesh else 0), steps))
        self._flows = np.empty((kernels.FLOW_PLANES, branches, steps))
        self._figures = np.empty((kernels.FIGURES, steps))

    def solve(self, start: int, first: int, every_step: bool) -> SolvedBlock:
        """The block that begins at `start`. `first` steps come before these grids."""
        series = np.ascontiguousarray(self._grids.series[start : start + self.width].T)
        if (steps := series.shape[1]) != self._figures.shape[1]:
            self._allocate(steps)
        grid, figures = self._grids.grid, self._figures
        kernels.fill_planes(self._entries, series, self._planes.reshape(-1, steps))
        if self._mesh is None:
            solved = self._sweep(start, every_step)
        else:
            solved = self._solve_mesh(self._mesh, every_step)
        arrays = self._voltage, self._current, self._flows
        kernels.block_flows(grid, self._closed, self._carriers, *arrays)
        kernels.block_figures(grid, self._live, *arrays, figures)
        if not solved.all():
            figures[:, ~solved] = np.nan
        span = slice(first + start, first + start + steps)
        return SolvedBlock(span, solved, figures, grid, self._planes, *arrays)

    def _sweep(self, start: int, every_step: bool) -> Bools:
        arrays = self._planes, self._voltage, self._current
        self._voltage[:, dead := ~self._live] = 1.0  # anything to divide by: they feed no bus
        solved = kernels.sweep_block(self._circuit, self._tree, self._dependent, *arrays)
        for step in () if solved.all() else np.flatnonzero(~solved).tolist():
            state = load_flow(self._grids[start + step], self._closed, self._tree)
            self._store(step, state.voltage, state.current)
            solved[step] = state.solved
            if not (state.solved or every_step):
                break
        self._voltage[:, dead] = self._current[:, dead] = 0.0
        return solved

    def _solve_mesh(self, equations: MeshedSteps, every_step: bool) -> Bools:
        grid = with_planes(self._grids.grid, self._planes)
        mesh, solved = equations.solve_steps(grid, every_step)
        current = as_state(grid, mesh).current
        self._store(slice(None), mesh.voltage.T, np.hstack([current, mesh.series]).T)
        return solved

    def _store(self, steps: int | slice, voltage: Complexes, current: Complexes) -> None:
        for planes, values in ((self._voltage, voltage), (self._current, current)):
            planes[0, :, steps], planes[1, :, steps] = values.real, values.imag
