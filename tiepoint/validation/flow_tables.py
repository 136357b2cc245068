"""A load flow in the user's labels and units."""

from __future__ import annotations

import numpy as np
import pandas as pd

from tiepoint.model.arrays import Bools, Complexes, Floats
from tiepoint.model.errors import NoSolutionError
from tiepoint.model.flow_result import FlowResult, Violation, VoltageLimits
from tiepoint.model.grid import Grid, base_ampere, column
from tiepoint.model.network import Network
from tiepoint.model.plan import plan_from_arrays
from tiepoint.model.problem import LIMIT_TOLERANCE
from tiepoint.model.topology import Tree, radial_tree
from tiepoint.validation.flows import Flows, branch_flows
from tiepoint.validation.sweep import State, load_flow


def flow_result(network: Network, grid: Grid, closed: Bools, dg: Complexes) -> FlowResult:
    """The load flow of a plan. Raises NotRadialError or NoSolutionError where there is none."""
    tree = radial_tree(network, grid, closed)
    state = load_flow(grid, closed, tree, dg)
    if not state.solved:
        raise NoSolutionError(
            "The plan is radial, but no load-flow solution was found: the load is probably "
            "more than the feeder can carry. Check the units and the nominal voltage."
        )
    flows = branch_flows(grid, closed, tree, state)
    buses = _bus_table(network, grid, tree, state, dg)
    branches = _branch_table(network, grid, closed, flows)
    violations = _violations(grid, buses, branches)
    plan = plan_from_arrays(network, closed, dg, grid.base_kva)
    magnitude = abs(state.voltage)
    return FlowResult(
        case=network.name,
        open=plan.open,
        dg=plan.dg,
        loss_kw=float(flows.loss.real.sum() * grid.base_kva),
        loss_kvar=float(flows.loss.imag.sum() * grid.base_kva),
        vmin_pu=float(magnitude.min()),
        vmin_bus=network.buses[magnitude.argmin()].id,
        vmax_pu=float(magnitude.max()),
        vmax_bus=network.buses[magnitude.argmax()].id,
        limits=voltage_limits(grid),
        within_limits=not violations,
        violations=violations,
        notes=network.notes,
        buses=buses,
        branches=branches,
        network=network,
    )


def voltage_limits(grid: Grid) -> VoltageLimits:
    """The limits in force."""
    per_bus = bool(np.ptp(grid.vmin) > 0 or np.ptp(grid.vmax) > 0)
    return VoltageLimits(float(grid.vmin.min()), float(grid.vmax.max()), per_bus)


def _bus_table(
    network: Network, grid: Grid, tree: Tree, state: State, dg: Complexes
) -> pd.DataFrame:
    magnitude = abs(state.voltage)
    load = grid.load_power + grid.load_current * magnitude + grid.load_impedance * magnitude**2
    supplied = np.where(grid.source, state.voltage * state.current.conj(), 0) * grid.base_kva
    return pd.DataFrame(
        {
            "bus": [bus.id for bus in network.buses],
            "v_pu": magnitude,
            "angle_deg": np.angle(state.voltage, deg=True) + _rotation_deg(network, grid, tree),
            "load_kw": load.real * grid.base_kva,
            "load_kvar": load.imag * grid.base_kva,
            "gen_kw": (grid.generation + dg).real * grid.base_kva,
            "gen_kvar": (grid.generation + dg).imag * grid.base_kva,
            "source_kw": supplied.real,
            "source_kvar": supplied.imag,
            "vmin_limit_pu": grid.vmin,
            "vmax_limit_pu": grid.vmax,
        }
    )


def _rotation_deg(network: Network, grid: Grid, tree: Tree) -> Floats:
    """The source's angle less the phase shifts on the way to each bus."""
    rotation = column(network.buses, "source_deg") * grid.source
    shift = column(network.branches, "shift_deg")
    if rotation.any() or shift.any():
        for bus in tree.order[int(grid.source.sum()) :]:
            branch = tree.feeder[bus]
            lag = shift[branch] if grid.to_bus[branch] == bus else -shift[branch]
            rotation[bus] = rotation[tree.parent[bus]] - lag
    return np.asarray((rotation + 180) % 360 - 180)


def _branch_table(network: Network, grid: Grid, closed: Bools, flows: Flows) -> pd.DataFrame:
    return pd.DataFrame(
        {
            "branch": [branch.id for branch in network.branches],
            "from_bus": [branch.from_bus for branch in network.branches],
            "to_bus": [branch.to_bus for branch in network.branches],
            "closed": closed,
            "p_from_kw": flows.s_from.real * grid.base_kva,
            "q_from_kvar": flows.s_from.imag * grid.base_kva,
            "p_to_kw": flows.s_to.real * grid.base_kva,
            "q_to_kvar": flows.s_to.imag * grid.base_kva,
            "current_a": flows.current * base_ampere(network, grid)[grid.to_bus],
            "loading": np.where(np.isfinite(grid.imax), flows.current / grid.imax, np.nan),
            "loss_kw": flows.loss.real * grid.base_kva,
            "loss_kvar": flows.loss.imag * grid.base_kva,
        }
    )


def _violations(grid: Grid, buses: pd.DataFrame, branches: pd.DataFrame) -> tuple[Violation, ...]:
    v_pu, loading = buses["v_pu"].to_numpy(), branches["loading"].to_numpy()
    current_a = branches["current_a"].to_numpy()
    supplied_kva = np.hypot(buses["source_kw"].to_numpy(), buses["source_kvar"].to_numpy())
    capacity_kva = grid.capacity * grid.base_kva
    rating_a = current_a / np.where(loading > 0, loading, np.nan)
    checks = (
        ("vmin", buses["bus"], v_pu, grid.vmin, grid.vmin - v_pu),
        ("vmax", buses["bus"], v_pu, grid.vmax, v_pu - grid.vmax),
        ("rating", branches["branch"], current_a, rating_a, loading - 1),
        ("capacity", buses["bus"], supplied_kva, capacity_kva, supplied_kva / capacity_kva - 1),
    )
    return tuple(
        Violation(kind, labels.iat[row], float(value[row]), float(limit[row]))
        for kind, labels, value, limit, excess in checks
        for row in sorted(np.flatnonzero(excess > LIMIT_TOLERANCE).tolist(), key=(-excess).item)
    )
