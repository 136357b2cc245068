"""The loss sensitivity factor of Nayak (2014), and the buses ranked by it."""

from __future__ import annotations

import numpy as np
import pandas as pd

from tiepoint.model.arrays import Bools, Complexes
from tiepoint.model.errors import NoSolutionError
from tiepoint.model.grid import Grid
from tiepoint.model.network import Network
from tiepoint.model.topology import Tree, radial_tree
from tiepoint.validation.indices import feeds
from tiepoint.validation.sweep import State, load_flow


def loss_sensitivity(grid: Grid, tree: Tree, state: State) -> Complexes:
    """By bus, 2 r S / V²: kW of loss for each kW (real part) and each kvar (imaginary part).

    S is the power that the bus receives, and r the resistance of the one branch that brings
    it. The real part is Nayak's factor. A source has NaN.
    """
    lines = feeds(grid, tree, state)
    factor = 2 * lines.z.real * lines.received * abs(state.voltage) ** -2.0
    return np.where(tree.feeder >= 0, factor, complex(np.nan, np.nan))


def sensitivity_ranking(network: Network, grid: Grid, closed: Bools) -> pd.DataFrame:
    """Every bus but the sources, highest factor first: rank, bus, branch, lsf, lsf_kvar, v_pu."""
    tree = radial_tree(network, grid, closed)
    state = load_flow(grid, closed, tree)
    if not state.solved:
        raise NoSolutionError("The plan is radial, but no load-flow solution was found.")
    factor = loss_sensitivity(grid, tree, state)
    fed = np.flatnonzero(~grid.source)
    ranked = fed[np.argsort(-factor.real[fed], kind="stable")]
    return pd.DataFrame(
        {
            "rank": np.arange(1, len(ranked) + 1),
            "bus": [network.buses[bus].id for bus in ranked],
            "branch": [network.branches[branch].id for branch in tree.feeder[ranked]],
            "lsf": factor.real[ranked],
            "lsf_kvar": factor.imag[ranked],
            "v_pu": abs(state.voltage[ranked]),
        }
    )
