"""Exact AC load flow of any switch state: with loops, joined sources or buses cut off.

Newton's method on the bus voltages and the branches' series currents together. No impedance is
inverted, so a switch of zero ohms needs no special care. In a loop, phase shifts and source
angles drive currents, so unlike the sweep this needs them.
"""

from __future__ import annotations

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from tiepoint.graph.topology import Tree, supplied, trace
from tiepoint.model.arrays import Bools, Complexes, Ints
from tiepoint.model.grid import Grid, at_voltage, column, terminals
from tiepoint.model.network import Network
from tiepoint.model.step_grids import VARYING
from tiepoint.validation.flows import Flows, branch_flows
from tiepoint.validation.sweep import State

_TOLERANCE = 1e-10  # on the last change of any voltage, and on Ohm's law, in pu
_MOST_STEPS = 40
_LONGEST_STEP = 0.25  # pu; a longer one might jump to another solution
_LEAST_STRIDE = 2.0**-10  # of the load
# Stands for zero ohms in the Jacobian alone, so ideal switches in a loop share its current.
_IDEAL_SWITCH = 1e-10
_MOST_DENSE = 400  # buses for which a dense inverse is quicker than sparse factors


class Phases(NamedTuple):
    """The angles that a Grid leaves out, as numbers of magnitude 1."""

    source: Complexes  # by bus
    shift: Complexes  # by branch

    @classmethod
    def of(cls, network: Network) -> Phases:
        degrees = column(network.buses, "source_deg"), column(network.branches, "shift_deg")
        return cls(*(np.exp(1j * np.radians(angle)) for angle in degrees))


class MeshedFlow(NamedTuple):
    """A load flow with true angles. Whatever is cut off has no voltage and no current."""

    live: Bools
    voltage: Complexes
    supplied: Complexes  # the current that each source gives; zero at other buses
    series: Complexes  # by branch, towards the to bus
    solved: bool


def meshed_flow(grid: Grid, phases: Phases, closed: Bools) -> MeshedFlow:
    """Solve for the buses that a source reaches.

    The load is put on at once if Newton's method takes that smoothly, and otherwise in stages.
    So the solution is the one that grows out of the no-load state, and not one at a low voltage.
    """
    equations = _Equations(grid, phases, closed)
    with np.errstate(all="ignore"):
        mesh = equations.solve(equations.blank, 0)
        done, stride = 0.0, 1.0
        while mesh.solved and done < 1 and stride >= _LEAST_STRIDE:
            trial = equations.solve(mesh, done + stride)
            if trial.solved:
                mesh, done = trial, done + stride
            else:
                stride /= 2
    return mesh._replace(solved=done >= 1)


class _Equations:
    """Kirchhoff's law at each free bus, and Ohm's on each live branch."""

    def __init__(self, grid: Grid, phases: Phases, closed: Bools) -> None:
        live = supplied(grid, trace(grid, closed))
        self._free = np.flatnonzero(live & ~grid.source)
        self._used = used = np.flatnonzero(closed & live[grid.from_bus])
        self._grid, self._z = grid, grid.z[used]
        # By end and branch: the bus, and what its voltage adds to the drop along the branch.
        self._ends = np.array([grid.from_bus[used], grid.to_bus[used]])
        self._gains = np.array([1 / (grid.ratio * phases.shift)[used], -np.ones(len(used))])
        self._y, ends = grid.shunt.conj(), terminals(grid)
        np.add.at(self._y, ends.bus, np.where(closed, ends.y_closed, ends.y_open))
        self._power = grid.load_power - grid.generation
        voltage = np.where(grid.source, grid.source_voltage * phases.source, live + 0j)
        self.blank = MeshedFlow(
            live, voltage, 0 * voltage, np.zeros(len(closed), np.complex128), False
        )

    def solve(self, start: MeshedFlow, share: float) -> MeshedFlow:
        """With this share of all load and generation. Gives up unless the steps keep shrinking."""
        grid, free, used = self._grid, self._free, self._used
        voltage, series = start.voltage.copy(), start.series.copy()
        power, steady, y = (
            share * part.conj() for part in (self._power, grid.load_current, grid.load_impedance)
        )
        y, change = y + self._y, _LONGEST_STEP if share else np.inf
        for _ in range(_MOST_STEPS):
            v = np.where(voltage == 0, 1, voltage)
            own = at_voltage(steady, grid.exponent, abs(v)) / abs(v) ** 2  # as an admittance
            leaving = power / v.conj() + own * v + y * voltage
            np.add.at(leaving, self._ends, self._gains.conj() * series[used])
            unexplained = (self._gains * voltage[self._ends]).sum(axis=0) - self._z * series[used]
            if change < _TOLERANCE:
                solved = bool(abs(unexplained).max(initial=0) < _TOLERANCE)
                return MeshedFlow(
                    start.live, voltage, np.where(grid.source, leaving, 0), series, solved
                )
            half = (grid.exponent.real * own.real + 1j * grid.exponent.imag * own.imag) / 2
            a, b = y + half, -(power + (own - half) * abs(v) ** 2) / v.conj() ** 2
            step = self._step(a[free], b[free], np.append(leaving[free], unexplained))
            voltage[free] -= step[: len(free)]
            series[used] -= step[len(free) :]
            before, change = change, float(abs(step[: len(free)]).max(initial=0))
            if not change < before:
                break
        return start._replace(solved=False)

    def _step(self, a: Complexes, b: Complexes, mismatch: Complexes) -> Complexes:
        """A change dV of a bus's voltage changes the current it draws by a dV + b conj(dV)."""
        from scipy.sparse.linalg import splu

        jacobian, order = self._jacobian
        plus, minus = (np.append(a + sign * b, self._laws[0]) for sign in (1, -1))
        jacobian.data = np.concatenate([plus.real, -minus.imag, plus.imag, minus.real])[order]
        try:
            factors = splu(jacobian, relax=2, panel_size=2)
        except RuntimeError:  # singular
            return mismatch * np.nan
        real, imaginary = factors.solve(np.append(mismatch.real, mismatch.imag)).reshape(2, -1)
        return np.asarray(real + 1j * imaginary)

    @cached_property
    def _laws(self) -> tuple[Complexes, Ints, Ints]:
        """The matrix of both laws: its fixed entries, and then the rows and columns of all.

        The first are the free buses' own entries, which depend on what they draw.
        """
        buses, is_free = len(self._free), ~self._grid.source[self._ends]
        branch, bus = buses + np.nonzero(is_free)[1], self._free.searchsorted(self._ends[is_free])
        z, gains = np.where(self._z == 0, _IDEAL_SWITCH, self._z), self._gains[is_free]
        own = np.arange(buses + len(z))
        rows, columns = np.concatenate([own, branch, bus]), np.concatenate([own, bus, branch])
        return np.concatenate([-z, gains, gains.conj()]), rows, columns

    @cached_property
    def _jacobian(self) -> tuple[Any, Ints]:
        """In real numbers and still blank, with the order in which it stores `_step`'s entries."""
        from scipy.sparse import csc_array

        (fixed, rows, columns), size = self._laws, len(self._free) + len(self._used)
        rows = np.concatenate([rows, rows, rows + size, rows + size], dtype=np.int32)
        columns = np.concatenate([columns, columns + size, columns, columns + size])
        sample = np.append(np.full(len(self._free), 1 + 1j), fixed)
        kept = np.flatnonzero(np.concatenate([sample.real, sample.imag, sample.imag, sample.real]))
        order = kept[np.lexsort((rows[kept], columns[kept]))]
        starts = columns[order].searchsorted(np.arange(2 * size + 1)).astype(np.int32)
        return csc_array((np.zeros(len(order)), rows[order], starts), shape=(2 * size,) * 2), order


class MeshedSteps(_Equations):
    """Many steps at once. The network is factorised without its loads, whose currents iterate."""

    def __init__(self, grid: Grid, phases: Phases, closed: Bools) -> None:
        from scipy.sparse import csc_array
        from scipy.sparse.linalg import splu

        super().__init__(grid, phases, closed)
        self._phases, self._closed = phases, closed
        (fixed, *places), size = self._laws, len(self._free) + len(self._used)
        try:
            matrix = csc_array((np.append(self._y[self._free], fixed), places), shape=(size, size))
            self._factors: Any = splu(matrix)
        except (RuntimeError, ValueError):  # singular, or empty
            self._factors = None
        self._inverse = None
        if self._factors is not None and len(self._free) <= _MOST_DENSE:
            self._inverse = self._response(np.eye(len(self._free), dtype=np.complex128))

    def solve_steps(self, grid: Grid, every_step: bool) -> tuple[MeshedFlow, Bools]:
        """For a stacked grid: the flows by step, and which steps are solved."""
        steps, live = len(grid.load_power), self.blank.live
        voltage = np.where(grid.source, grid.source_voltage * self._phases.source, 0)
        series = np.zeros((steps, len(self._closed)), np.complex128)
        mesh, solved = MeshedFlow(live, voltage, 0 * voltage, series, True), np.zeros(steps, bool)
        if self._factors is not None:
            with np.errstate(all="ignore"):
                solved = self._iterate(grid, mesh)
        for step in np.flatnonzero(~solved).tolist():
            own: dict[str, Any] = {name: getattr(grid, name)[step].copy() for name in VARYING}
            one = meshed_flow(grid._replace(**own), self._phases, self._closed)
            voltage[step], mesh.supplied[step], series[step], solved[step] = one[1:]
            if not (one.solved or every_step):
                break
        return mesh, solved

    def _iterate(self, grid: Grid, mesh: MeshedFlow) -> Bools:
        """Fill `mesh`, whose sources have their voltage, from the no-load state."""
        free, voltage = self._free, mesh.voltage.T
        loads = grid.load_power - grid.generation, grid.load_current, grid.load_impedance
        power, steady, y = (part.T.conj() for part in loads)
        dependent = bool(steady.any() or y.any())

        def drawn(buses: Any, v: Complexes) -> Complexes:
            current: Complexes = power[buses] / v.conj()
            if dependent:
                own = at_voltage(steady[buses], grid.exponent, np.abs(v)) / abs(v) ** 2
                current += (own + y[buses]) * v
            return current

        gains, at_source = self._gains[..., None], grid.source[self._ends]
        unexplained = (gains * voltage[self._ends]).sum(axis=0)
        idle = self._factors.solve(np.vstack([0 * voltage[free], -unexplained]))
        v, change = idle[: len(free)], np.full(voltage.shape[1], np.inf)
        for _ in range(_MOST_STEPS):
            current = drawn(free, v)
            drop = self._response(current) if self._inverse is None else self._inverse @ current
            new = idle[: len(free)] - drop
            moved, v = abs(new - v).max(axis=0, initial=0), new
            # A step whose changes have once failed to shrink is given up.
            change = np.where((moved < change) | (moved < _TOLERANCE / 10), moved, np.nan)
            if not np.any(change >= _TOLERANCE / 10):
                break
        series = (idle - self._response(drawn(free, v), whole=True))[len(free) :]
        voltage[free], mesh.series[:, self._used] = v, series.T
        held = voltage[grid.source]
        mesh.supplied.T[grid.source] = self._y[grid.source, None] * held + drawn(grid.source, held)
        sent = gains[at_source].conj() * series[np.nonzero(at_source)[1]]
        np.add.at(mesh.supplied.T, self._ends[at_source], sent)
        # An ideal switch between two different voltages has no load flow, but a huge current here.
        is_real = abs(series[self._z == 0]).max(axis=0, initial=0) * _IDEAL_SWITCH < 1e-8
        return np.asarray((change < _TOLERANCE / 10) & is_real)

    def _response(self, current: Complexes, whole: bool = False) -> Complexes:
        """What these drawn currents take off the free voltages; if `whole`, off the series too."""
        nothing = np.zeros((len(self._used), current.shape[1]))
        solution: Complexes = self._factors.solve(np.vstack([current, nothing]))
        return solution if whole else solution[: len(self._free)]


def meshed_branch_flows(grid: Grid, phases: Phases, closed: Bools, mesh: MeshedFlow) -> Flows:
    """Terminal flows. Each branch is taken as a tree of its own, seen from behind its shift."""
    each = np.arange(len(closed))
    apart = grid._replace(from_bus=each + len(each), to_bus=each)
    voltage = np.append(mesh.voltage[grid.to_bus], mesh.voltage[grid.from_bus] / phases.shift)
    state = State(voltage, mesh.series, mesh.solved)
    return branch_flows(apart, closed, Tree(each, apart.from_bus, each, True), state)


def as_state(grid: Grid, mesh: MeshedFlow) -> State:
    """In the sweep's terms, with NaN for the voltage of a dead bus and the current of a subtree."""
    current = np.where(grid.source, mesh.supplied, np.nan)
    return State(np.where(mesh.live, mesh.voltage, np.nan), current, mesh.solved)
