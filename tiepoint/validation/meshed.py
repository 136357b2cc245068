"""Exact AC load flow of any switch state: with loops, joined sources or buses cut off.

Newton's method on the bus voltages and the branches' series currents together. No impedance is
inverted, so a switch of zero ohms needs no special care. In a loop, phase shifts and source
angles drive currents, so unlike the sweep this needs them.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from tiepoint.model.arrays import Bools, Complexes
from tiepoint.model.grid import Grid, column, terminals
from tiepoint.model.network import Network
from tiepoint.model.topology import Tree, islands
from tiepoint.validation.flows import Flows, branch_flows
from tiepoint.validation.sweep import State

_TOLERANCE = 1e-10  # on the last change of any voltage, and on Ohm's law, in pu
_MOST_STEPS = 40
_LONGEST_STEP = 0.25  # pu; a longer one might jump to another solution
_LEAST_STRIDE = 2.0**-10  # of the load
# Stands for zero ohms in the Jacobian alone, so ideal switches in a loop share its current.
_IDEAL_SWITCH = 1e-10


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
        from scipy import sparse

        island = islands(grid, closed)
        live = np.isin(island, island[grid.source])
        self._free = np.flatnonzero(live & ~grid.source)
        self._used = used = np.flatnonzero(closed & live[grid.from_bus])
        self._grid, self._z = grid, grid.z[used]
        gains = np.append(1 / (grid.ratio * phases.shift)[used], -np.ones(len(used)))
        places = np.tile(np.arange(len(used)), 2), np.append(grid.from_bus[used], grid.to_bus[used])
        self._drop = sparse.csc_array((gains, places), shape=(len(used), len(live)))
        self._gather = self._drop.conj().T
        across, count = self._drop[:, self._free].tocoo(), len(self._free) + len(used)
        rows, columns = across.row + len(self._free), across.col
        # The Jacobian in real numbers: the laws' fixed part, then the diagonals of its four blocks.
        rows, columns = np.append(rows, columns), np.append(columns, rows)
        self._fixed = np.append(across.data, across.data.conj())
        rows, columns = (np.append(index, np.arange(count)) for index in (rows, columns))
        self._places = (
            np.concatenate([rows, rows, rows + count, rows + count]),
            np.concatenate([columns, columns + count, columns, columns + count]),
        )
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
            leaving = power / v.conj() + steady * v / abs(v) + y * voltage
            leaving += self._gather @ series[used]
            unexplained = self._drop @ voltage - self._z * series[used]
            if change < _TOLERANCE:
                solved = bool(abs(unexplained).max(initial=0) < _TOLERANCE)
                return MeshedFlow(
                    start.live, voltage, np.where(grid.source, leaving, 0), series, solved
                )
            a = y + 0.5 * steady / abs(v)
            b = -(power + 0.5 * steady * abs(v)) / v.conj() ** 2
            step = self._step(a[free], b[free], np.append(leaving[free], unexplained))
            voltage[free] -= step[: len(free)]
            series[used] -= step[len(free) :]
            before, change = change, float(abs(step[: len(free)]).max(initial=0))
            if not change < before:
                break
        return start._replace(solved=False)

    def _step(self, a: Complexes, b: Complexes, mismatch: Complexes) -> Complexes:
        """A change dV of a bus's voltage changes the current it draws by a dV + b conj(dV)."""
        from scipy.sparse import csc_array
        from scipy.sparse.linalg import splu

        z = np.where(self._z == 0, _IDEAL_SWITCH, self._z)
        plus, minus = (np.concatenate([self._fixed, a + sign * b, -z]) for sign in (1, -1))
        entries = np.concatenate([plus.real, -minus.imag, plus.imag, minus.real])
        jacobian = csc_array((entries, self._places), shape=(2 * len(mismatch),) * 2)
        jacobian.eliminate_zeros()
        try:
            factors = splu(jacobian, relax=2, panel_size=2)
        except RuntimeError:  # singular
            return mismatch * np.nan
        real, imaginary = factors.solve(np.append(mismatch.real, mismatch.imag)).reshape(2, -1)
        return np.asarray(real + 1j * imaginary)


def meshed_branch_flows(grid: Grid, phases: Phases, closed: Bools, mesh: MeshedFlow) -> Flows:
    """Terminal flows. Each branch is taken as a tree of its own, seen from behind its shift."""
    each = np.arange(len(closed))
    apart = grid._replace(from_bus=each + len(each), to_bus=each)
    voltage = np.append(mesh.voltage[grid.to_bus], mesh.voltage[grid.from_bus] / phases.shift)
    state = State(voltage, mesh.series, mesh.solved)
    return branch_flows(apart, closed, Tree(each, apart.from_bus, each, True), state)


def as_state(grid: Grid, phases: Phases, tree: Tree, mesh: MeshedFlow, has_loops: bool) -> State:
    """In the sweep's terms, with NaN for what has no meaning.

    That is the voltage of a dead bus and, given loops, the current of a bus's subtree.
    """
    current = np.where(grid.source, mesh.supplied, np.nan)
    if not has_loops:
        fed = np.flatnonzero(tree.feeder >= 0)
        branch = tree.feeder[fed]
        backward = -1 / (grid.ratio * phases.shift)[branch].conj()
        current[fed] = mesh.series[branch] * np.where(grid.to_bus[branch] == fed, 1, backward)
    return State(np.where(mesh.live, mesh.voltage, np.nan), current, mesh.solved)
