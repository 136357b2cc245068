"""Exact AC load flow of any switch state: with loops, joined sources or buses cut off.

Newton's method on the bus voltages and the branches' series currents together. No impedance is
inverted, so a switch of zero ohms needs no special care. In a loop, phase shifts and source
angles drive currents, so unlike the sweep this needs them.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from tiepoint.model.arrays import Bools, Complexes
from tiepoint.model.grid import Grid, column
from tiepoint.model.network import Network
from tiepoint.model.topology import Tree, islands
from tiepoint.validation.flows import Flows, branch_flows
from tiepoint.validation.sweep import State

_TOLERANCE = 1e-10  # on the last change of any voltage, and on Ohm's law, in pu
_MOST_STEPS = 40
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


class Mesh(NamedTuple):
    """A load flow with true angles. Whatever is cut off has no voltage and no current."""

    live: Bools
    voltage: Complexes
    supplied: Complexes  # the current that each source gives; zero at other buses
    series: Complexes  # by branch, towards the to bus
    solved: bool


def meshed_flow(grid: Grid, phases: Phases, closed: Bools, dg: Complexes) -> Mesh:
    """Solve from the no-load state, with `dg` injected at each bus that a source reaches."""
    from scipy import sparse
    from scipy.sparse.linalg import splu

    island = islands(grid, closed)
    live = np.isin(island, island[grid.source])
    free, used = np.flatnonzero(live & ~grid.source), np.flatnonzero(closed & live[grid.from_bus])
    z, count = grid.z[used], len(free) + len(used)
    gains = np.concatenate([1 / (grid.ratio * phases.shift)[used], -np.ones(len(used))])
    ends = np.concatenate([grid.from_bus[used], grid.to_bus[used]])
    drop = sparse.csc_array(
        (gains, (np.tile(np.arange(len(used)), 2), ends)), shape=(len(used), len(live))
    )
    y = (grid.load_impedance + grid.shunt).conj()
    np.add.at(y, grid.from_bus, np.where(closed, grid.y_from / grid.ratio**2, grid.y_open_from))
    np.add.at(y, grid.to_bus, np.where(closed, grid.y_to, grid.y_open_to))
    power, steady = (grid.load_power - grid.generation - dg).conj(), grid.load_current.conj()

    def leaving(load: float) -> Complexes:
        """By bus, the current into its branches and its load. Kirchhoff's law makes it zero."""
        v = np.where(voltage == 0, 1, voltage)
        drawn = load * (power / v.conj() + steady * v / abs(v)) + y * voltage
        return np.asarray(drawn + drop.conj().T @ series)

    # A step changes the mismatches by `linear @ step + a * step + b * conj(step)`.
    across = sparse.coo_array(drop[:, free])
    rows, columns = across.row + len(free), across.col
    linear = sparse.coo_array((across.data, (rows, columns)), shape=(count, count))
    linear = linear + linear.conj().T
    a = np.concatenate([y[free], -np.where(z == 0, _IDEAL_SWITCH, z)])
    b = np.zeros(count, np.complex128)
    voltage = np.where(grid.source, grid.source_voltage * phases.source, 0j)
    series = np.zeros(len(used), np.complex128)
    change = before = np.inf if count else 0.0
    with np.errstate(all="ignore"):
        for number in range(_MOST_STEPS if count else 0):
            mismatch = np.concatenate([leaving(min(number, 1))[free], drop @ voltage - z * series])
            if number:  # the first step, without load, finds the start
                v = voltage[free]
                a[: len(free)] = y[free] + 0.5 * steady[free] / abs(v)
                b[: len(free)] = -(power[free] + 0.5 * steady[free] * abs(v)) / v.conj() ** 2
            plus, minus = (linear + sparse.diags_array(a + sign * b) for sign in (1, -1))
            blocks = [[plus.real, -minus.imag], [plus.imag, minus.real]]
            try:
                factors = splu(sparse.block_array(blocks, format="csc"), relax=2, panel_size=2)
            except RuntimeError:  # singular
                break
            real, imaginary = factors.solve(np.append(mismatch.real, mismatch.imag)).reshape(2, -1)
            step = real + 1j * imaginary
            voltage[free] -= step[: len(free)]
            series -= step[len(free) :]
            before, change = change, float(abs(step[: len(free)]).max(initial=0))
            # Steps that grow again have passed the nose, and might end on a low-voltage solution.
            if number and (change < _TOLERANCE or (number > 2 and not change < before)):
                break
        ohms_law = abs(drop @ voltage - z * series).max(initial=0)
        supplied = np.where(grid.source, leaving(1), 0)
    every = np.zeros(len(closed), np.complex128)
    every[used] = series
    return Mesh(live, voltage, supplied, every, bool(change < _TOLERANCE > ohms_law))


def meshed_branch_flows(grid: Grid, phases: Phases, closed: Bools, mesh: Mesh) -> Flows:
    """Terminal flows. Each branch is taken as a tree of its own, seen from behind its shift."""
    each = np.arange(len(closed))
    apart = grid._replace(from_bus=each + len(each), to_bus=each)
    voltage = np.append(mesh.voltage[grid.to_bus], mesh.voltage[grid.from_bus] / phases.shift)
    state = State(voltage, mesh.series, mesh.solved)
    return branch_flows(apart, closed, Tree(each, apart.from_bus, each, True), state)


def as_state(grid: Grid, phases: Phases, tree: Tree, mesh: Mesh, has_loops: bool) -> State:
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
