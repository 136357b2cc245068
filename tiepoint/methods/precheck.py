"""Limits that no switching can relieve, found without a search.

Every squared voltage starts as the interval that its limits allow. Whatever the plan, a block
takes the load of its members through the branches at its top, and a bridge is closed and feeds
the same buses. That gives intervals for those flows, and from them new ones for the voltages.
Each plan within the voltage limits stays inside them all, with any new DG that the rules allow.
No sign of a load is assumed. Only the ceiling on a voltage inside a loop has conditions: see
`_Intervals._narrow_loops`.
"""

from __future__ import annotations

import heapq
import math
from collections.abc import Iterator

import numpy as np

from tiepoint.formulations.decisions.dg import DgRules, dg_rules, rules_of
from tiepoint.formulations.tightening.ranges import draw_range, parts
from tiepoint.graph.blocks import SOURCES, find_blocks
from tiepoint.graph.topology import islands, merged_nodes
from tiepoint.methods.first_plans import radial_start
from tiepoint.model.arrays import Bools, Floats, Ints
from tiepoint.model.devices import called
from tiepoint.model.gauges import is_gauge
from tiepoint.model.grid import Grid, base_ampere, terminals
from tiepoint.model.names import Names
from tiepoint.model.problem import Problem
from tiepoint.model.tolerances import LIMIT_SLACK, LIMIT_TOLERANCE
from tiepoint.results.solve import Infeasibility
from tiepoint.search.incumbent import Incumbent
from tiepoint.search.scopes import decides_only_dg
from tiepoint.validation.worst_steps import excess_by_step

_MARGIN = 10 * LIMIT_SLACK  # it also covers the rounding of long sums
_HUGE = 1e30  # stands for no limit, and gives no NaN when multiplied by zero
_PASSES = 5
_MOST_PERIODS = 3
_MOST_SUSPECTS = 2  # of each kind
_MOST_PATH_STEPS = 400
_MOST_TOTALS = 100_000


def rule_out(incumbent: Incumbent) -> None:
    """Prove that there is no plan, if none is radial or every one meets an obstacle."""
    start = incumbent.once(radial_start)
    if start is None or (not incumbent.best and find_obstacle(incumbent.problem, start)):
        incumbent.method = "precheck"
        incumbent.prove(math.inf, "precheck")


def find_obstacle(problem: Problem, closed: Bools) -> Infeasibility | None:
    """A limit or rule that every plan breaks. The radial plan `closed` picks the periods."""
    grid = problem.grid
    for bus in np.flatnonzero(grid.source).tolist():
        low, high = (held[bus] for held in problem.source_range)
        sides = ("vmin", low, grid.vmin[bus], -1), ("vmax", high, grid.vmax[bus], 1)
        for kind, held, limit, sign in sides:
            if sign * (held - limit) > LIMIT_TOLERANCE:
                label = called(problem.network.buses[bus])
                message = f"Source {label} holds {held:g} pu, against its limit of {limit:g} pu."
                return Infeasibility(kind=kind, message=message)
    if (rules := dg_rules(problem)) and not _total_exists(rules):
        return Infeasibility(kind="rules", message=_total_message(rules))
    if problem.has_settings and not decides_only_dg(problem):  # the intervals know no other
        return None
    excess = excess_by_step(problem.grids, closed)
    for period in np.argsort(-excess, kind="stable")[:_MOST_PERIODS].tolist():
        if excess[period] > 0 and (found := next(_Intervals(problem, period).broken(), None)):
            when = f" in period {problem.periods[period].name}" if problem.periods else ""
            within = "" if found[0] in ("vmin", "vmax") else " within the voltage limits"
            message = f"{found[1]}{when}. No plan{within} can relieve that."
            return Infeasibility(kind=found[0], message=message)
    return None


def _total_exists(rules: DgRules) -> bool:
    """False only if no units of the allowed sizes add up to a total within its range."""
    least, most = rules.total_min_kw - 1e-5, rules.total_kw + 1e-5
    spans = np.zeros((1, 2))  # the ranges of the totals of the units so far
    for kind in (kind for kind in rules.unit_kinds if kind.in_total):
        own = [(size, size) for size in kind.sizes_kw] or [(kind.min_kw, kind.max_kw)]
        if np.any(spans[:, 1] >= least) or len(spans) * len(own) > _MOST_TOTALS:
            return True
        spans = np.vstack([spans, *(spans + span for span in own)])
        spans = np.unique(spans[spans[:, 0] <= most].round(9), axis=0)
    return bool(np.any(spans[:, 1] >= least))


def _total_message(rules: DgRules) -> str:
    unit, offers = "kW", []
    for kind in (kind for kind in rules.kinds if kind.in_total):
        span = f"{kind.min_kw:g}" + (f" to {kind.max_kw:g}" if kind.max_kw < math.inf else "+")
        sizes, unit = " or ".join(f"{size:g}" for size in kind.sizes_kw) or span, kind.size_unit
        offers.append(f"up to {kind.count} of {sizes} {unit}")
    upper = f"to {rules.total_kw:g} {unit}" if rules.total_kw < math.inf else f"{unit} or more"
    return (
        f"No such total of new DG exists: {' and '.join(offers) or 'no generators'} "
        f"cannot add up to {rules.total_min_kw:g} {upper}."
    )


def _least_size(span: Floats) -> Floats:
    """The least magnitude in a box, whose axes are (low, high) and then (real, imaginary)."""
    return np.asarray(np.hypot(*np.maximum(0, np.maximum(span[0], -span[1]))))


class _Intervals:
    """The intervals of one period, in per unit. Powers have the axes of `_least_size`."""

    def __init__(self, problem: Problem, period: int) -> None:
        self.network, grid = problem.network, problem.grids[period]
        locked = problem.present & ~problem.switchable
        group = merged_nodes(grid, locked)
        # A switch that would close a loop of locked branches stays open.
        self.usable = locked | (problem.switchable & (group[grid.from_bus] != group[grid.to_bus]))
        self.blocks = blocks = find_blocks(grid, self.usable)
        always = locked | np.append(blocks.is_bridge, False)[blocks.of_branch]
        self.ends = terminals(grid)
        y_open = np.where(always, self.ends.y_closed, self.ends.y_open)
        self.grid: Grid = grid._replace(y_open_from=y_open[0], y_open_to=y_open[1])
        self.floor = np.maximum(grid.vmin - _MARGIN, 1e-6) ** 2
        self.ceiling = (grid.vmax + _MARGIN) ** 2
        self.low = np.where(grid.source, grid.source_voltage**2, self.floor)
        self.high = np.where(grid.source, grid.source_voltage**2, self.ceiling)

        # A head is a branch at the top of its block. Its impedance is referred to its far bus.
        self.inside = np.flatnonzero(blocks.of_branch >= 0)
        forward = blocks.of_bus[grid.from_bus] != blocks.of_branch
        self.heads = self.inside[
            (forward | (blocks.of_bus[grid.to_bus] != blocks.of_branch))[self.inside]
        ]
        self.near = np.where(forward, grid.from_bus, grid.to_bus)
        self.far = grid.from_bus + grid.to_bus - self.near
        self.gain = np.where(forward, 1 / grid.ratio, grid.ratio) ** 2
        self.referred = np.where(forward, 1.0, grid.ratio**2)
        self.z = parts(grid.z * self.referred)
        self.bridges = self.heads[always[self.heads] & blocks.is_bridge[self._block(self.heads)]]
        self.loops = {
            block: self.inside[self._block(self.inside) == block]
            for block in np.flatnonzero(~blocks.is_bridge).tolist()
        }
        self.dg = self._dg_by_block(problem, problem.outputs[period])

    def _block(self, branches: Ints) -> Ints:
        return np.asarray(self.blocks.of_branch[branches])

    def _dg_by_block(self, problem: Problem, outputs: Floats) -> Floats:
        """The range of what new DG adds to the draw of each block."""
        blocks = self.blocks
        added = np.zeros((2, 2, len(blocks.top)))
        for kind, output in zip(problem.kinds, outputs.tolist(), strict=True):
            sites = np.isin(np.arange(len(self.low)), kind.candidates).astype(np.float64)
            units = np.minimum(blocks.over_members(blocks.behind_bus(sites)), kind.count)
            most_kw = rules_of(problem).most_kw(kind, kind.count)
            size_kw = np.minimum(units * min(kind.max_kw, _HUGE), most_kw) + 1e-5 * units
            least, most = kind.kvar_per_size
            per_size = -np.array([[kind.kw_per_size, max(0, most)], [0, min(0, least)]])
            added += per_size[..., np.newaxis] * size_kw * output / self.grid.base_kva
        return added

    def broken(self) -> Iterator[tuple[str, str]]:
        """Narrow the intervals. The first limit that they rule out is its kind and a clause."""
        loss = None
        for turn in range(_PASSES):
            loss = self._add_up(loss)
            yield from self._overloaded()
            yield from self._beyond_capacity()
            yield from self._narrow(self._suspects() if turn in (1, 3) else set())

    def _add_up(self, loss: Floats | None) -> Floats:
        """The flows, from the voltages and each block's series loss. Returns narrower losses."""
        grid, blocks, inside, bridges = self.grid, self.blocks, self.inside, self.bridges
        self.draw = np.array(draw_range(grid, self.usable, self.low, self.high)[:2])
        # Kirchhoff's current law bounds any branch of a block. A path crosses a tap only once.
        drawn = np.hypot(*abs(self.draw).max(axis=0)) / np.sqrt(self.low)
        current = blocks.over_members(blocks.behind_bus(drawn))
        current += np.hypot(*abs(self.dg).max(axis=0)) / math.sqrt(self.low.min())
        taps = min(_HUGE, float(np.prod(np.maximum(grid.ratio, 1 / grid.ratio))))
        self.l = np.zeros((2, len(grid.z)))
        self.l[1, inside] = np.minimum(_HUGE**2, current[self._block(inside)] * taps) ** 2
        fixed, hung = self.draw.copy(), blocks.top != SOURCES
        loss = self._series_loss() if loss is None else loss
        np.add.at(fixed.T, blocks.top[hung], loss.T[hung])
        self.behind = np.array([[blocks.behind_bus(row) for row in end] for end in fixed])
        self.taken = np.array([[blocks.over_members(row) for row in end] for end in self.behind])
        self.taken += self.dg
        flow, far = self.taken[..., self._block(bridges)], self.far[bridges]
        self.l[0, bridges] = _least_size(flow) ** 2 / self.high[far]
        most = (abs(flow).max(axis=0) ** 2).sum(axis=0) / self.low[far]
        self.l[1, bridges] = np.minimum(self.l[1, bridges], most)
        loss = self._series_loss()
        self.sent = self.taken + loss
        return loss

    def _series_loss(self) -> Floats:
        by_branch = np.sort(self.l[:, np.newaxis] * self.z, axis=0)
        loss = np.zeros(self.dg.shape)
        np.add.at(loss.T, self._block(self.inside), by_branch.T[self.inside])
        return loss

    def _overloaded(self) -> Iterator[tuple[str, str]]:
        """Half-open branches, then bridges, then the heads of a block together."""
        grid, heads, branches = self.grid, self.heads, self.network.branches
        ampere, names = base_ampere(self.network, grid), Names(self.network)
        for bus, _, y, rating in zip(*self.ends, strict=True):
            current = abs(y) * np.sqrt(self.low[bus])
            for k in np.flatnonzero(~self.usable & (current > rating * (1 + _MARGIN))):
                amperes = f"{current[k] * ampere[bus[k]]:.4g} A"
                branch = names.branch.called(branches[k].id)
                draws = f"Branch {branch} is open at one end and draws at least {amperes}"
                yield "rating", f"{draws}, against its rating of {rating[k] * ampere[bus[k]]:.4g} A"
        # A terminal's current differs from the series current by that of its shunt.
        by_shunt = abs(grid.y_to) * np.sqrt(self.high[grid.to_bus])
        from_shunt = abs(grid.y_from) * np.sqrt(self.high[grid.from_bus]) / grid.ratio
        at_from = self.ends.imax[0] * grid.ratio
        series = np.sqrt(self.l[0] * self.referred)
        self.loading = np.maximum((series - by_shunt) / grid.imax, (series - from_shunt) / at_from)
        for k in np.argsort(-self.loading)[:1]:
            if self.loading[k] > 1 + _MARGIN:
                share = f"at least {100 * self.loading[k]:.1f}% of its rating"
                branch, far = branches[k].id, self.network.buses[self.far[k]]
                # A gauge holds the rating of one of several ways.
                only = (
                    ""
                    if is_gauge(grid)[k]
                    else f", the only way to bus {names.bus.called(far.id)},"
                )
                yield "rating", f"Branch {names.branch.called(branch)}{only} carries {share}"
        most = np.minimum(grid.imax + by_shunt, at_from + from_shunt)
        most *= np.sqrt(self.gain * self.high[self.near] / self.referred)
        carried = np.bincount(self._block(heads), most[heads], len(self.blocks.top))
        needed = _least_size(self.sent)
        for block in np.flatnonzero(needed > carried * (1 + _MARGIN)):
            listed = ", ".join(called(branches[k]) for k in heads[self._block(heads) == block])
            kva = f"at least {needed[block] * grid.base_kva:.1f} kVA"
            rated = f"ratings allow {carried[block] * grid.base_kva:.1f} kVA"
            yield "rating", f"The supply through branch {listed} is {kva}, where the {rated}"

    def _beyond_capacity(self) -> Iterator[tuple[str, str]]:
        """Each source alone, then those that share loads together."""
        grid, blocks, heads = self.grid, self.blocks, self.heads
        limited = np.flatnonzero(grid.source & np.isfinite(grid.capacity)).tolist()
        if not limited:
            return
        # What a block can draw from one of several sources: any share of its members' draws.
        some = self.sent - self.taken + self.dg
        some[0] += [blocks.over_members(row) for row in np.minimum(self.behind[0], 0)]
        some[1] += [blocks.over_members(row) for row in np.maximum(self.behind[1], 0)]
        island = islands(grid, self.usable)
        shared = {tuple(np.flatnonzero(grid.source & (island == island[bus]))) for bus in limited}
        for group in map(np.array, dict.fromkeys([*zip(limited), *sorted(shared)])):
            own = np.isin(self.near[heads], group)
            fed, others = np.unique(self._block(heads[own])), self._block(heads[~own])
            span = np.where(np.isin(fed, others), some[..., fed], self.sent[..., fed]).sum(axis=2)
            needed = float(_least_size(span + self.draw[..., group].sum(axis=2))) * grid.base_kva
            capacity = grid.capacity[group].sum() * grid.base_kva
            if needed > capacity * (1 + _MARGIN):
                names = " with ".join(called(self.network.buses[bus]) for bus in group)
                supplies = f"Source {names} supplies at least {needed:.1f} kVA"
                yield "capacity", f"{supplies}, against a capacity of {capacity:g} kVA"

    def _suspects(self) -> set[int]:
        """Where a lower ceiling may decide: the buses on the way to the tightest limits."""
        loaded = [k for k in np.argsort(-self.loading)[:_MOST_SUSPECTS] if self.loading[k] > 0.7]
        room = np.where(self.grid.source, np.inf, self.high - self.floor)
        found = set()
        for bus in [*self.far[loaded].tolist(), *np.argsort(room)[:_MOST_SUSPECTS].tolist()]:
            while bus != SOURCES and not self.grid.source[bus]:
                found.add(bus)
                bus = int(self.blocks.top[self.blocks.of_bus[bus]])
        return found

    def _narrow(self, suspects: set[int]) -> Iterator[tuple[str, str]]:
        """The voltages, from the sources outward."""
        blocks, bridges, low, high = self.blocks, self.bridges, self.low, self.high
        z = self.z[:, bridges]
        drop = 2 * np.sort(self.taken[..., self._block(bridges)] * z, axis=0).sum(axis=1)
        drop += (z**2).sum(axis=0) * self.l[:, bridges]
        fed_by = dict(
            zip(self.far[bridges].tolist(), zip(bridges, *drop, strict=True), strict=True)
        )
        waiting, worst = dict(self.loops), None
        for bus in blocks.order:
            if bus in fed_by:
                k, least, most = fed_by[bus]
                low[bus] = max(low[bus], self.gain[k] * low[self.near[k]] - most - _MARGIN)
                high[bus] = min(high[bus], self.gain[k] * high[self.near[k]] - least + _MARGIN)
            elif (block := int(blocks.of_bus[bus])) in waiting:
                self._narrow_loops(block, waiting.pop(block), suspects)
            if high[bus] < self.floor[bus] or low[bus] > self.ceiling[bus]:
                worst = bus
                break
        if worst is not None:
            too_low = high[worst] < self.floor[worst]
            kind, side, v = ("vmin", "most", high) if too_low else ("vmax", "least", low)
            has = f"has at {side} {math.sqrt(max(0, v[worst])):.5f} pu"
            limit = f"its limit of {getattr(self.grid, kind)[worst]:g} pu"
            yield kind, f"Bus {called(self.network.buses[worst])} {has}, against {limit}"

    def _narrow_loops(self, block: int, branches: Ints, suspects: set[int]) -> None:
        """Lower the ceilings in a block with no negative reactance, and no tap but at its heads.

        Losses then only add to a drop. So a branch drops at least 2 (r P + x Q), summed over the
        members known to be behind it and over all others for which that is negative.
        """
        grid, is_head = self.grid, np.isin(branches, self.heads)
        if np.any(grid.z.imag[branches] < 0) or np.any(grid.ratio[branches[~is_head]] != 1):
            return
        members = np.flatnonzero(self.blocks.of_bus == block)
        z, least = 2 * self.z[:, branches].T, self.behind[0]
        giving = members[(least[:, members] < 0).any(axis=0)]
        drop = np.minimum(z @ least[:, giving], 0).sum(axis=1) + z @ self.dg[0, :, block]
        start = np.where(is_head, (self.gain * self.high[self.near])[branches], -np.inf)
        ceiling = start.max() - drop.sum()
        self.high[members] = np.minimum(self.high[members], ceiling + _MARGIN)
        ways: dict[int, list[tuple[int, int]]] = {bus: [] for bus in members.tolist()}
        ends = zip(self.near[branches].tolist(), self.far[branches].tolist(), strict=True)
        for k, (near, far) in enumerate(ends):
            ways[far].append((k, SOURCES if is_head[k] else near))
            if not is_head[k]:
                ways[near].append((k, far))
        for target in sorted(suspects & ways.keys()):
            # Best first over the paths back to the top. Unused branches count only if they rise.
            paths: list[tuple[float, int, float, tuple[int, ...], Floats]]
            paths = [(-ceiling, 0, 0.0, (target,), drop)]
            for step in range(_MOST_PATH_STEPS):
                if not paths or paths[0][3][-1] == SOURCES:
                    break
                _, _, dropped, path, drops = heapq.heappop(paths)
                drops = drops + np.maximum(z @ least[:, path[-1]], 0)
                rest = start.max() - np.minimum(drops, 0).sum()
                for k, bus in ways[path[-1]]:
                    if bus not in path:
                        reach = start[k] if bus == SOURCES else rest + min(drops[k], 0)
                        total, order = dropped + drops[k], step * len(branches) + k
                        heapq.heappush(paths, (total - reach, order, total, (*path, bus), drops))
            if paths:
                self.high[target] = min(self.high[target], _MARGIN - paths[0][0])
