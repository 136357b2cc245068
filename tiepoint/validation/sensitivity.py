"""The loss sensitivity factor of Nayak (2014), and the buses ranked by it."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from tiepoint.model.arrays import Bools, Complexes
from tiepoint.model.dg import BY_SENSITIVITY
from tiepoint.model.errors import InputError, NoSolutionError, NotRadialError
from tiepoint.model.grid import Grid
from tiepoint.model.network import Network
from tiepoint.model.problem import Problem
from tiepoint.model.topology import Tree, radial_tree
from tiepoint.model.values import items
from tiepoint.validation.sweep import State, load_flow


def loss_sensitivity(grid: Grid, tree: Tree, state: State) -> Complexes:
    """By bus, 2 r S / V²: kW of loss for each kW (real part) and each kvar (imaginary part).

    S is the power that the bus receives, and r the resistance of the one branch that brings
    it. The real part is Nayak's factor. A source has NaN.
    """
    fed = np.flatnonzero(tree.feeder >= 0)
    branch, voltage = tree.feeder[fed], state.voltage[fed]
    referred = np.where(grid.to_bus[branch] == fed, 1.0, grid.ratio[branch] ** 2)
    factor = np.full(len(grid.source), complex(np.nan, np.nan))
    received = voltage * state.current[fed].conj()
    factor[fed] = 2 * grid.z.real[branch] * referred * received / abs(voltage) ** 2
    return factor


def sensitivity_ranking(network: Network, grid: Grid, closed: Bools, dg: Complexes) -> pd.DataFrame:
    """Every bus but the sources, highest factor first: rank, bus, branch, lsf, lsf_kvar, v_pu."""
    tree = radial_tree(network, grid, closed)
    state = load_flow(grid, closed, tree, dg)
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


def parse_with_ranked_buses(network: Network, options: Mapping[str, Any]) -> Problem:
    """As `Problem.parse`, with `dg_buses="lsf"` replaced by the buses that it stands for."""
    named = [name.lower() for name in items(options.get("dg_buses"))]
    if named != [BY_SENSITIVITY] or items(options["dg_buses"])[0] in network.bus_index:
        return Problem.parse(network, options)
    if options.get("dg_units") is None:
        raise InputError("--dg-buses lsf needs the number of buses", "Add --dg-units.")
    problem = Problem.parse(network, {**options, "dg_buses": None})
    if problem.dg is None:
        return problem
    try:
        table = sensitivity_ranking(network, problem.grid, problem.present, problem.no_dg)
    except (NotRadialError, NoSolutionError) as error:
        raise InputError(
            "--dg-buses lsf needs the load flow of the present state, which has none",
            f"{error} Name the buses, or leave the choice free.",
        ) from None
    if not problem.dg.kw_per_size:
        table = table.sort_values("lsf_kvar", ascending=False, kind="stable")
    return problem.with_options(dg_buses=table["bus"].head(problem.dg.units).tolist())
