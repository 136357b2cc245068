"""Indices of a solved load flow. Each is by bus, for the branch that feeds that bus.

With u the squared voltage at the sending end, behind any tap, and S = P + jQ the power that
leaves the series impedance z = r + jx at the receiving end:

    stability index        u² - 4 (Px - Qr)² - 4 (Pr + Qx) u     Chakravorty and Das 2001
    loadability index      u / 2 (Pr + Qx + |z| |S|)             Nagaraju et al.
    maximum loadability    loadability index times |S|
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from tiepoint.graph.topology import Tree
from tiepoint.model.arrays import Complexes, Floats
from tiepoint.model.grid import Grid
from tiepoint.validation.sweep import State

NO_FLOW_PU = 1e-9  # below this, the angle of a flow is rounding noise


class Feeds(NamedTuple):
    """The branch that feeds each bus, in per unit. `sending` is NaN at a source."""

    sending: Floats  # squared voltage
    z: Complexes
    received: Complexes


def feeds(grid: Grid, tree: Tree, state: State) -> Feeds:
    """What the line indices are computed from."""
    received = state.voltage * state.current.conj()
    if len(grid.z) == 0:
        return Feeds(
            np.full(received.shape, np.nan), np.zeros(len(tree.parent_branch), complex), received
        )
    branch = tree.parent_branch
    tap = grid.ratio[branch] ** 2
    forward = grid.from_bus[branch] == tree.parent
    sending = abs(state.voltage[..., tree.parent]) ** 2 * np.where(forward, 1 / tap, tap)
    z = grid.z[branch] * np.where(forward, 1.0, tap)
    return Feeds(np.where(branch < 0, np.nan, sending), z, received)


def stability_index(lines: Feeds) -> Floats:
    """About 1 without load, and 0 where the line alone is at its nose. NaN at a source."""
    product = lines.received * lines.z.conj()
    return np.asarray(lines.sending * (lines.sending - 4 * product.real) - 4 * product.imag**2)


def loadability_index(lines: Feeds) -> Floats:
    """How many times its present flow a line could deliver at its present sending voltage.

    NaN at a source and on a line without flow; infinite where nothing limits the line.
    """
    product = lines.received * lines.z.conj()
    with np.errstate(divide="ignore"):
        index = lines.sending / (2 * (product.real + abs(product)))
    return np.where(abs(lines.received) > NO_FLOW_PU, index, np.nan)


def maximum_loadability_mva(grid: Grid, lines: Feeds) -> Floats:
    """The most that each line could deliver at its present power factor."""
    return np.asarray(loadability_index(lines) * abs(lines.received) * (grid.base_kva / 1000))


def voltage_deviation_pu(state: State) -> float:
    """The sum of |V - 1| over all supplied buses, sources included."""
    return float(np.nansum(abs(abs(state.voltage) - 1)))


def least(index: Floats) -> float:
    """The least value that is not NaN; infinite if there is none."""
    return float(np.fmin.reduce(index, initial=np.inf))


def place_of_least(index: Floats) -> int | None:
    """The bus with the least value, or None if no value is finite."""
    return int(np.nanargmin(index)) if least(index) < np.inf else None


def loss_sensitivity(tree: Tree, state: State, lines: Feeds) -> Complexes:
    """By bus, 2 r S / V²: kW of loss for each kW (real part) and each kvar (imaginary part).

    S is the power that the bus receives, and r the resistance of the one branch that brings
    it. The real part is the factor of Nayak (2014). A source has NaN.
    """
    twice_r = np.where(tree.parent_branch >= 0, 2 * lines.z.real, np.nan)
    return np.asarray(lines.received * (twice_r / abs(state.voltage) ** 2))
