"""A load flow in the user's labels and units."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from tiepoint.graph.topology import Tree, count_loops, radial_tree, supplied, trace
from tiepoint.model.arrays import Bools, Floats
from tiepoint.model.elements import Branch, Bus
from tiepoint.model.errors import NoSolutionError
from tiepoint.model.gauges import gauge_points, gauges_by_group
from tiepoint.model.grid import Grid, base_ampere, branch_labels, column, drawn_load, rating_stretch
from tiepoint.model.network import Network
from tiepoint.model.source_limits import OUTWARD, SOURCE_LIMITS, supply_limits
from tiepoint.model.tolerances import LIMIT_TOLERANCE
from tiepoint.model.violation import Violation
from tiepoint.results.flow import FlowResult, VoltageLimits
from tiepoint.validation import indices
from tiepoint.validation.flows import LIMIT_KINDS, Flows, branch_flows
from tiepoint.validation.meshed import Phases, as_state, meshed_branch_flows, meshed_flow
from tiepoint.validation.sweep import State, load_flow

Columns: TypeAlias = dict[str, Floats]
_TOO_MUCH = (
    "the load is probably more than the feeder can carry. Check the units and the nominal voltage."
)
_NO_FLOW = f"The plan is radial, but no load-flow solution was found: {_TOO_MUCH}"
_NO_PARTIAL_FLOW = f"No load-flow solution was found for the supplied buses: {_TOO_MUCH}"
_NO_MESHED_FLOW = (
    "No load-flow solution was found. The load may be more than the network can carry, or a "
    "loop may join points that differ in phase or voltage."
)


def flow_result(
    network: Network, grid: Grid, closed: Bools, meshed: bool = False, limits: Floats | None = None
) -> FlowResult:
    """The load flow of a plan. Raises NoSolutionError, and NotRadialError unless `meshed`."""
    switches = SwitchState(network, grid, closed, meshed)
    by_bus, by_branch = switches.columns(grid, *switches.solved(grid))
    return switches.result(by_bus, by_branch, float(switches.unsupplied_kw(grid)), limits)


def any_flow(grid: Grid, closed: Bools, tree: Tree, phases: Phases | None) -> tuple[State, Flows]:
    """Of the supplied buses. `phases` are given for a state with loops, and only then."""
    if phases is not None:
        mesh = meshed_flow(grid, phases, closed)
        return as_state(grid, mesh), meshed_branch_flows(grid, phases, closed, mesh)
    used = closed & supplied(grid, tree)[grid.from_bus]
    state = load_flow(grid, used, tree)
    return state, branch_flows(grid, used, tree, state)


class SwitchState:
    """A state of the switches, and how its load flows are put in the user's terms.

    `columns` and `unsupplied_kw` take one load flow, or several that are stacked by step.
    """

    def __init__(self, network: Network, grid: Grid, closed: Bools, meshed: bool) -> None:
        self._network, self._grid, self.closed = network, grid, closed
        self.tree = tree = trace(grid, closed) if meshed else radial_tree(network, grid, closed)
        self.live, self.loops = supplied(grid, tree), count_loops(grid, closed, tree)
        self.phases = Phases.of(network) if self.loops else None
        self.why_no_flow = (
            _NO_MESHED_FLOW if self.loops else _NO_FLOW if tree.radial else _NO_PARTIAL_FLOW
        )
        self._rotation_deg = 0.0 if self.loops else _rotation_deg(network, grid, tree)
        self._ampere = base_ampere(network, grid)[grid.to_bus]
        self._stretch = rating_stretch(network, grid)
        self._gauges, self._gauge_points = gauges_by_group(grid), gauge_points(grid)

    def solved(self, grid: Grid) -> tuple[State, Flows]:
        """One period's load flow, with NaN for the voltage of a dead bus. May raise."""
        state, flows = any_flow(grid, self.closed, self.tree, self.phases)
        if not state.solved:
            raise NoSolutionError(self.why_no_flow)
        if self.phases is None:
            state.voltage[~self.live] = state.current[~self.live] = np.nan
        return state, flows

    def columns(self, grid: Grid, state: State, flows: Flows) -> tuple[Columns, Columns]:
        """The figures by bus and by branch."""
        lines = indices.feeds(grid, self.tree, state)
        by_bus = _bus_columns(grid, self.tree, state, lines)
        by_bus["angle_deg"] += self._rotation_deg
        by_branch = _branch_columns(grid, flows, self._ampere)
        by_branch["loading"] *= self._stretch  # the figure is against the branch's own rating
        self._read_gauges(by_bus, by_branch)
        return by_bus, by_branch | _line_indices(grid, self.tree, lines)

    def _read_gauges(self, by_bus: Columns, by_branch: Columns) -> None:
        """Keep only their currents, which count while the group is closed, and load the group."""
        for group, gauges in self._gauges.items():
            for name in ("p_from_kw", "q_from_kvar", "p_to_kw", "q_to_kvar"):
                by_branch[name][..., gauges] = np.nan
            for name in ("current_a", "loading"):
                by_branch[name][..., gauges] *= self.closed[group]
            by_branch["loading"][..., group] = by_branch["loading"][..., gauges].max(axis=-1)
        for name in ("deviation_pu", "loss_sensitivity") if self._gauges else ():
            by_bus[name][..., self._gauge_points] = np.nan

    def unsupplied_kw(self, grid: Grid) -> Floats:
        """The load that is cut off, at nominal voltage. A negative one is generation."""
        parts = grid.load_power, grid.load_current, grid.load_impedance
        load = np.sum([part.real[..., ~self.live] for part in parts], axis=0)
        return np.asarray(load.clip(0).sum(axis=-1) * grid.base_kva)

    def result(
        self, by_bus: Columns, by_branch: Columns, unsupplied_kw: float, limits: Floats | None
    ) -> FlowResult:
        """From `columns`, or from their means and worst values over a profile.

        `limits` are the sources' on P and Q, where those are not the network's own.
        """
        network, grid = self._network, self._grid
        limits = supply_limits(network, grid) if limits is None else limits
        by_bus = dict(by_bus)
        given = [by_bus.pop(kind) for kind in SOURCE_LIMITS]
        buses = pd.DataFrame({"bus": [bus.id for bus in network.buses], **by_bus})
        branches = pd.DataFrame(
            {
                "branch": [branch.id for branch in network.branches],
                "from_bus": [branch.from_bus for branch in network.branches],
                "to_bus": [branch.to_bus for branch in network.branches],
                "closed": self.closed,
                **by_branch,
            }
        )
        si_min, weakest_bus = _least(buses["stability_index"], buses["bus"])
        lli_min, weakest_line = _least(branches["loadability_index"], branches["branch"])
        least_mva, least_branch = _least(branches["max_loadability_mva"], branches["branch"])
        extremes = by_bus["v_pu"], by_bus.get("v_highest_pu", by_bus["v_pu"])
        violations = self._violations(*extremes, by_bus["source_kva"], by_branch)
        violations += supply_violations(network, grid, limits, given)
        lowest, highest = np.where(grid.inner_point & ~grid.source, np.nan, extremes)
        del buses["source_kva"], branches["limiting_a"]
        vmin_pu, vmin_bus = _extreme(network, lowest, np.nanargmin)
        vmax_pu, vmax_bus = _extreme(network, highest, np.nanargmax)
        return FlowResult(
            case=network.name,
            open=branch_labels(network, ~self.closed),
            dg=(),
            loss_kw=float(by_branch["loss_kw"].sum()),
            loss_kvar=float(by_branch["loss_kvar"].sum()),
            vmin_pu=vmin_pu,
            vmin_bus=vmin_bus,
            vmax_pu=vmax_pu,
            vmax_bus=vmax_bus,
            voltage_deviation_pu=float(np.nansum(by_bus["deviation_pu"])),
            si_min=si_min,
            weakest_bus=weakest_bus,
            lli_min=lli_min,
            weakest_line=weakest_line,
            line_loadability_mva=least_mva,
            line_loadability_branch=least_branch,
            limits=voltage_limits(grid),
            within_limits=not violations,
            violations=violations,
            closed_loops=self.loops,
            unsupplied_kw=unsupplied_kw,
            unsupplied_buses=tuple(network.buses[bus].id for bus in np.flatnonzero(~self.live)),
            notes=network.notes,
            buses=_with_names(buses, network.buses),
            branches=_with_names(branches, network.branches),
            network=network,
        )

    def _violations(
        self, lowest: Floats, highest: Floats, source_kva: Floats, by_branch: Columns
    ) -> tuple[Violation, ...]:
        grid, network = self._grid, self._network
        buses, branches = list(network.bus_index), list(network.branch_index)
        loading, current_a = by_branch["loading"] / self._stretch, by_branch["limiting_a"]
        loading[list(self._gauges)] = np.nan  # a group's gauges say which member is too full
        capacity_kva = grid.capacity * grid.base_kva
        checks = (
            (buses, lowest, grid.vmin, grid.vmin - lowest),
            (buses, highest, grid.vmax, highest - grid.vmax),
            (branches, current_a, current_a / np.where(loading > 0, loading, np.nan), loading - 1),
            (buses, source_kva, capacity_kva, source_kva / capacity_kva - 1),
        )
        return tuple(
            Violation(kind, labels[row], float(value[row]), float(limit[row]))
            for kind, (labels, value, limit, excess) in zip(LIMIT_KINDS, checks, strict=True)
            for row in sorted(np.flatnonzero(excess > LIMIT_TOLERANCE).tolist(), key=(-excess).item)
        )


def supply_violations(
    network: Network, grid: Grid, limits: Floats, given: Sequence[Floats]
) -> tuple[Violation, ...]:
    """`given` has, for each of SOURCE_LIMITS, the worst power by bus. All is in per unit."""
    return tuple(
        Violation(
            kind,
            network.buses[at].id,
            float(power[at] * grid.base_kva),
            round(float(limit[at] * grid.base_kva), 8),
        )
        for kind, way, limit, power in zip(SOURCE_LIMITS, OUTWARD, limits, given, strict=True)
        for at in np.flatnonzero(way * (power - limit) > LIMIT_TOLERANCE).tolist()
    )


def _extreme(network: Network, magnitude: Floats, pick: Any) -> tuple[float, str]:
    """A voltage and its bus; NaN and no label where nothing has supply."""
    if np.isnan(magnitude).all():
        return np.nan, ""
    return float(magnitude[pick(magnitude)]), network.buses[pick(magnitude)].id


def _with_names(table: pd.DataFrame, elements: Sequence[Bus | Branch]) -> pd.DataFrame:
    if any(element.name for element in elements):
        table["name"] = [element.name or "" for element in elements]
    return table


def voltage_limits(grid: Grid) -> VoltageLimits:
    """The limits in force."""
    real = grid.source | ~grid.inner_point
    vmin, vmax = grid.vmin[real], grid.vmax[real]
    per_bus = bool(np.ptp(vmin) > 0 or np.ptp(vmax) > 0)
    return VoltageLimits(float(vmin.min()), float(vmax.max()), per_bus)


def _bus_columns(grid: Grid, tree: Tree, state: State, lines: indices.Feeds) -> Columns:
    magnitude = np.abs(state.voltage)
    load = drawn_load(grid, magnitude)
    load, generation = (np.where(np.isnan(magnitude), 0, s) for s in (load, grid.generation))
    given = np.where(grid.source, lines.received, 0) * grid.base_kva
    return {
        "v_pu": magnitude,
        "angle_deg": np.angle(state.voltage, deg=True),
        "load_kw": load.real * grid.base_kva,
        "load_kvar": load.imag * grid.base_kva,
        "gen_kw": generation.real * grid.base_kva,
        "gen_kvar": generation.imag * grid.base_kva,
        "source_kw": given.real,
        "source_kvar": given.imag,
        "source_kva": abs(given),  # for the violations alone, as are the next four
        **dict.fromkeys(("pmin", "pmax"), given.real / grid.base_kva),
        **dict.fromkeys(("qmin", "qmax"), given.imag / grid.base_kva),
        "vmin_limit_pu": grid.vmin,
        "vmax_limit_pu": grid.vmax,
        "deviation_pu": abs(magnitude - 1),
        "stability_index": indices.stability_index(lines),
        "loss_sensitivity": indices.loss_sensitivity(tree, state, lines).real,
    }


def _rotation_deg(network: Network, grid: Grid, tree: Tree) -> Floats:
    """The source's angle less the phase shifts on the way to each bus."""
    rotation = column(network.buses, "source_deg") * grid.source
    shift = column(network.branches, "shift_deg")
    if rotation.any() or shift.any():
        for bus in tree.order[int(grid.source.sum()) :]:
            branch = tree.parent_branch[bus]
            lag = shift[branch] if grid.to_bus[branch] == bus else -shift[branch]
            rotation[bus] = rotation[tree.parent[bus]] - lag
    return np.asarray((rotation + 180) % 360 - 180)


def _branch_columns(grid: Grid, flows: Flows, ampere: Floats) -> Columns:
    current_a = flows.current * ampere
    return {
        "p_from_kw": flows.s_from.real * grid.base_kva,
        "q_from_kvar": flows.s_from.imag * grid.base_kva,
        "p_to_kw": flows.s_to.real * grid.base_kva,
        "q_to_kvar": flows.s_to.imag * grid.base_kva,
        "current_a": current_a,
        "loading": np.where(np.isfinite(grid.imax), flows.loading, np.nan),
        "limiting_a": current_a,  # at that loading, for the violations alone
        "loss_kw": flows.loss.real * grid.base_kva,
        "loss_kvar": flows.loss.imag * grid.base_kva,
    }


def _line_indices(grid: Grid, tree: Tree, lines: indices.Feeds) -> Columns:
    # A branch that feeds no bus gets the NaN of a bus that no branch feeds.
    fed = np.full(len(grid.z), tree.parent_branch.argmin())
    fed[tree.parent_branch[tree.parent_branch >= 0]] = np.flatnonzero(tree.parent_branch >= 0)

    def by_branch(by_bus: Floats) -> Floats:
        return np.asarray(by_bus.T[fed].T)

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


def sensitivity_ranking(network: Network, grid: Grid, closed: Bools) -> pd.DataFrame:
    """Every bus but the sources, highest factor first: rank, bus, branch, lsf, lsf_kvar, v_pu."""
    tree = radial_tree(network, grid, closed)
    state = load_flow(grid, closed, tree)
    if not state.solved:
        raise NoSolutionError("The plan is radial, but no load-flow solution was found.")
    factor = indices.loss_sensitivity(tree, state, indices.feeds(grid, tree, state))
    fed = np.flatnonzero(~grid.source & ~gauge_points(grid))
    ranked = fed[np.argsort(-factor.real[fed], kind="stable")]
    return pd.DataFrame(
        {
            "rank": np.arange(1, len(ranked) + 1),
            "bus": [network.buses[bus].id for bus in ranked],
            "branch": [network.branches[branch].id for branch in tree.parent_branch[ranked]],
            "lsf": factor.real[ranked],
            "lsf_kvar": factor.imag[ranked],
            "v_pu": abs(state.voltage[ranked]),
        }
    )
