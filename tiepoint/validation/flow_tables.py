"""A load flow in the user's labels and units."""

from __future__ import annotations

from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from tiepoint.model.arrays import Bools, Floats
from tiepoint.model.errors import NoSolutionError
from tiepoint.model.flow_result import FlowResult, Violation, VoltageLimits
from tiepoint.model.grid import Grid, base_ampere, column
from tiepoint.model.network import Network
from tiepoint.model.problem import LIMIT_TOLERANCE
from tiepoint.model.topology import Tree, count_loops, radial_tree, supplied, trace
from tiepoint.validation import indices
from tiepoint.validation.flows import LIMIT_KINDS, Flows, beyond_limits, branch_flows
from tiepoint.validation.meshed import Phases, as_state, meshed_branch_flows, meshed_flow
from tiepoint.validation.sweep import State, load_flow

_Columns: TypeAlias = dict[str, Any]
_TOO_MUCH = (
    "the load is probably more than the feeder can carry. Check the units and the nominal voltage."
)
_NO_FLOW = f"The plan is radial, but no load-flow solution was found: {_TOO_MUCH}"
_NO_PARTIAL_FLOW = f"No load-flow solution was found for the supplied buses: {_TOO_MUCH}"
_NO_MESHED_FLOW = (
    "No load-flow solution was found. The load may be more than the network can carry, or a "
    "loop may join points that differ in phase or voltage."
)


def flow_result(network: Network, grid: Grid, closed: Bools, meshed: bool = False) -> FlowResult:
    """The load flow of a plan. Raises NoSolutionError, and NotRadialError unless `meshed`."""
    tree = trace(grid, closed) if meshed else radial_tree(network, grid, closed)
    live, loops = supplied(grid, tree), count_loops(grid, closed, tree)
    if tree.radial:
        state = load_flow(grid, closed, tree)
        flows = branch_flows(grid, closed, tree, state)
        rotation = _rotation_deg(network, grid, tree)
    else:
        phases = Phases.of(network)
        mesh = meshed_flow(grid, phases, closed)
        state = as_state(grid, phases, tree, mesh, loops > 0)
        flows, rotation = meshed_branch_flows(grid, phases, closed, mesh), np.zeros(len(live))
    if not state.solved:
        raise NoSolutionError(
            _NO_MESHED_FLOW if loops else _NO_FLOW if tree.radial else _NO_PARTIAL_FLOW
        )
    lines = indices.feeds(grid, tree, state)
    buses = pd.DataFrame(_bus_columns(network, grid, tree, state, lines, rotation))
    branches = pd.DataFrame(
        _branch_columns(network, grid, closed, flows) | _line_indices(grid, tree, lines)
    )
    si_min, weakest_bus = _least(buses["stability_index"], buses["bus"])
    lli_min, weakest_line = _least(branches["loadability_index"], branches["branch"])
    least_mva, least_branch = _least(branches["max_loadability_mva"], branches["branch"])
    violations = _violations(grid, buses, branches, beyond_limits(grid, state, flows))
    magnitude = np.where(grid.inner_point & ~grid.source, np.nan, abs(state.voltage))
    nominal = grid.load_power + grid.load_current + grid.load_impedance
    return FlowResult(
        case=network.name,
        open=tuple(network.branches[branch].id for branch in np.flatnonzero(~closed)),
        dg=(),
        loss_kw=float(flows.loss.real.sum() * grid.base_kva),
        loss_kvar=float(flows.loss.imag.sum() * grid.base_kva),
        vmin_pu=float(np.nanmin(magnitude)),
        vmin_bus=network.buses[np.nanargmin(magnitude)].id,
        vmax_pu=float(np.nanmax(magnitude)),
        vmax_bus=network.buses[np.nanargmax(magnitude)].id,
        voltage_deviation_pu=indices.voltage_deviation_pu(state),
        si_min=si_min,
        weakest_bus=weakest_bus,
        lli_min=lli_min,
        weakest_line=weakest_line,
        line_loadability_mva=least_mva,
        line_loadability_branch=least_branch,
        limits=voltage_limits(grid),
        within_limits=not violations,
        violations=violations,
        closed_loops=loops,
        unsupplied_kw=float(nominal.real[~live].sum() * grid.base_kva),
        unsupplied_buses=tuple(network.buses[bus].id for bus in np.flatnonzero(~live)),
        notes=network.notes,
        buses=buses,
        branches=branches,
        network=network,
    )


def voltage_limits(grid: Grid) -> VoltageLimits:
    """The limits in force."""
    real = grid.source | ~grid.inner_point
    vmin, vmax = grid.vmin[real], grid.vmax[real]
    per_bus = bool(np.ptp(vmin) > 0 or np.ptp(vmax) > 0)
    return VoltageLimits(float(vmin.min()), float(vmax.max()), per_bus)


def _bus_columns(
    network: Network,
    grid: Grid,
    tree: Tree,
    state: State,
    lines: indices.Feeds,
    rotation_deg: Floats,
) -> _Columns:
    magnitude = abs(state.voltage)
    load = grid.load_power + grid.load_current * magnitude + grid.load_impedance * magnitude**2
    load, generation = (np.where(np.isnan(magnitude), 0, s) for s in (load, grid.generation))
    given = np.where(grid.source, state.voltage * state.current.conj(), 0) * grid.base_kva
    return {
        "bus": [bus.id for bus in network.buses],
        "v_pu": magnitude,
        "angle_deg": np.angle(state.voltage, deg=True) + rotation_deg,
        "load_kw": load.real * grid.base_kva,
        "load_kvar": load.imag * grid.base_kva,
        "gen_kw": generation.real * grid.base_kva,
        "gen_kvar": generation.imag * grid.base_kva,
        "source_kw": given.real,
        "source_kvar": given.imag,
        "vmin_limit_pu": grid.vmin,
        "vmax_limit_pu": grid.vmax,
        "deviation_pu": abs(magnitude - 1),
        "stability_index": indices.stability_index(lines),
        "loss_sensitivity": indices.loss_sensitivity(grid, tree, state).real,
    }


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


def _branch_columns(network: Network, grid: Grid, closed: Bools, flows: Flows) -> _Columns:
    return {
        "branch": [branch.id for branch in network.branches],
        "from_bus": [branch.from_bus for branch in network.branches],
        "to_bus": [branch.to_bus for branch in network.branches],
        "closed": closed,
        "p_from_kw": flows.s_from.real * grid.base_kva,
        "q_from_kvar": flows.s_from.imag * grid.base_kva,
        "p_to_kw": flows.s_to.real * grid.base_kva,
        "q_to_kvar": flows.s_to.imag * grid.base_kva,
        "current_a": flows.current * base_ampere(network, grid)[grid.to_bus],
        "loading": np.where(np.isfinite(grid.imax), flows.loading, np.nan),
        "loss_kw": flows.loss.real * grid.base_kva,
        "loss_kvar": flows.loss.imag * grid.base_kva,
    }


def _line_indices(grid: Grid, tree: Tree, lines: indices.Feeds) -> _Columns:
    def by_branch(by_bus: Floats) -> Floats:
        values = np.full(len(grid.z), np.nan)
        values[tree.feeder[tree.feeder >= 0]] = by_bus[tree.feeder >= 0]
        return values

    most_mva = indices.maximum_loadability_mva(grid, lines)
    return {
        "loadability_index": by_branch(indices.loadability_index(lines)),
        "max_loadability_mva": by_branch(most_mva),
        "loadability_margin_mva": by_branch(most_mva - abs(lines.received) * grid.base_kva / 1000),
    }


def _least(index: pd.Series[float], labels: pd.Series[str]) -> tuple[float | None, str | None]:
    values = np.asarray(index, dtype=np.float64)
    row = indices.place_of_least(values)
    return (None, None) if row is None else (float(values[row]), str(labels.iat[row]))


def _violations(
    grid: Grid, buses: pd.DataFrame, branches: pd.DataFrame, beyond: tuple[Floats, ...]
) -> tuple[Violation, ...]:
    v_pu, loading = buses["v_pu"].to_numpy(), branches["loading"].to_numpy()
    current_a = branches["current_a"].to_numpy()
    supplied_kva = np.hypot(buses["source_kw"].to_numpy(), buses["source_kvar"].to_numpy())
    checks = (
        (buses["bus"], v_pu, grid.vmin),
        (buses["bus"], v_pu, grid.vmax),
        (branches["branch"], current_a, current_a / np.where(loading > 0, loading, np.nan)),
        (buses["bus"], supplied_kva, grid.capacity * grid.base_kva),
    )
    return tuple(
        Violation(kind, labels.iat[row], float(value[row]), float(limit[row]))
        for kind, (labels, value, limit), excess in zip(LIMIT_KINDS, checks, beyond, strict=True)
        for row in sorted(np.flatnonzero(excess > LIMIT_TOLERANCE).tolist(), key=(-excess).item)
    )


def sensitivity_ranking(network: Network, grid: Grid, closed: Bools) -> pd.DataFrame:
    """Every bus but the sources, highest factor first: rank, bus, branch, lsf, lsf_kvar, v_pu."""
    tree = radial_tree(network, grid, closed)
    state = load_flow(grid, closed, tree)
    if not state.solved:
        raise NoSolutionError("The plan is radial, but no load-flow solution was found.")
    factor = indices.loss_sensitivity(grid, tree, state)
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
