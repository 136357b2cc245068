"""How high a junction's voltage can be, given what it sends into a link.

Along a path of plain branches with r, x >= 0 the squared voltage falls by at least
2(rP + xQ) on each. P is at least the load known to lie beyond that branch, less everything in
the block that can flow back. So at an end of a link that takes P and Q:

    v <= level - 2 (R P + X Q)

where R and X are the least that any path from the top of the block has, and `level` is the
most that any path leaves. A block with a negative reactance, or with a tap that is not at a
source, has no such rule: its levels are infinite.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from tiepoint.graph.blocks import SOURCES
from tiepoint.graph.links import SwitchGraph
from tiepoint.model.arrays import Floats, Ints
from tiepoint.model.grid import Grid, seen_from_fed_bus


@dataclass(frozen=True)
class Headroom:
    """By the number of a link's end. One that nothing can feed has a level of -inf."""

    level: Floats
    impedance: Floats  # R and X as two rows


@dataclass(frozen=True)
class _Paths:
    """Which through states can come just before each end, within one block."""

    inlet: Ints  # where each through starts
    through: Ints
    end: Ints
    at_top: Ints
    ends: int
    longest: int

    def best(self, start: Floats, step: Floats) -> tuple[Floats, Floats]:
        """The greatest sum over walks from a top, at each end and after each through.

        No path is longer than `longest`, so stopping there covers them all.
        """
        at_end = np.full(self.ends, -np.inf)
        at_end[self.at_top] = start[self.at_top]
        for _ in range(self.longest):
            before = at_end.copy()
            np.maximum.at(at_end, self.end, (at_end[self.inlet] + step)[self.through])
            if np.array_equal(before, at_end):
                break
        return at_end, at_end[self.inlet] + step


def find_headroom(
    graph: SwitchGraph, grid: Grid, behind: Floats, reverse: Floats, v_high: Floats
) -> tuple[Headroom, Floats]:
    """The rule at every end, and `v_high` lowered where it allows."""
    blocks, paths = graph.blocks, _find_paths(graph)
    end_bus = np.array([end.bus for ends in graph.ends for end in ends], np.int64)
    end_block = np.repeat(blocks.of_branch[[link.branches[0] for link in graph.links]], 2)
    series, load, own_drop, gain = _through_totals(graph, grid, np.maximum(behind, 0))
    block = blocks.of_bus[[through.far for through in graph.throughs]]
    from_source = grid.source[end_bus[paths.inlet]]
    regular = np.ones(len(blocks.top) + 1, dtype=np.bool_)
    regular[block[(gain != 1) & ~from_source]] = False
    regular[blocks.of_branch[grid.z.imag < 0]] = False

    least = np.array([-paths.best(np.zeros(paths.ends), -row)[0] for row in series])
    least[~np.isfinite(least)] = 0
    lift = 2 * np.sum(series * reverse[:, block], axis=0)
    tap = np.where(from_source, (gain - 1) * v_high[end_bus[paths.inlet]], 0)
    step = tap + lift - own_drop - 2 * np.sum(least[:, paths.inlet] * load, axis=0)
    # Levels count from the top's voltage, which is known at once only for sources.
    start = np.where(grid.source[end_bus], v_high[end_bus], 0)
    level, arrival = paths.best(start, step)

    v_high = np.append(v_high, 0)  # so that a top of SOURCES adds nothing
    for bus in (bus for bus in blocks.order if bus in graph.feeding):
        own, feeding = blocks.of_bus[bus], graph.feeding[bus]
        if blocks.is_bridge[own]:
            sent = gain[feeding[0]] * v_high[graph.throughs[feeding[0]].near]
            highest = sent - _bridge_drop(graph, grid, feeding[0], behind, reverse[:, own])
        else:
            highest = v_high[blocks.top[own]] + arrival[feeding].max()
        if regular[own] or (blocks.is_bridge[own] and series[1, feeding[0]] >= 0):
            v_high[bus] = min(v_high[bus], highest)
    ruled = (regular & ~np.append(blocks.is_bridge, True))[end_block]
    level += v_high[np.append(blocks.top, SOURCES)[end_block]]
    return Headroom(np.where(ruled, level, np.inf), least), v_high[:-1]


def _find_paths(graph: SwitchGraph) -> _Paths:
    blocks, pairs, at_top = graph.blocks, [], []
    for end in (end for ends in graph.ends for end in ends):
        block = blocks.of_branch[end.branch]
        if block < 0 or blocks.of_bus[end.bus] != block or blocks.is_bridge[block]:
            at_top.append(end.number)
        else:
            feeding = graph.feeding[end.bus]
            pairs += [(s, end.number) for s in feeding if graph.throughs[s].link != end.link]
    through, to_end = np.array(pairs, dtype=np.int64).reshape(-1, 2).T
    members = np.bincount(blocks.of_bus[list(graph.feeding)], minlength=1)
    return _Paths(
        np.array([through.inlet.number for through in graph.throughs], dtype=np.int64),
        through,
        to_end,
        np.array(at_top, dtype=np.int64),
        2 * len(graph.links),
        int(members.max()),
    )


def _through_totals(
    graph: SwitchGraph, grid: Grid, known: Floats
) -> tuple[Floats, Floats, Floats, Floats]:
    """By through: R and X; the known load along it; the drop from that load; the squared tap."""
    totals = np.zeros((6, len(graph.throughs)))
    drawn = (known[0] + 1j * known[1]).tolist()
    for number, through in enumerate(graph.throughs):
        run = graph.run(through.inlet)
        series, load, drop, gain = 0j, 0j, 0.0, 1.0
        for branch, bus in zip(run.branches, run.buses[1:], strict=True):
            z, gain = seen_from_fed_bus(grid, branch, bus)
            series += z
            load += drawn[bus]
            drop += 2 * (series * drawn[bus].conjugate()).real
        totals[:, number] = series.real, series.imag, load.real, load.imag, drop, gain
    return totals[:2], totals[2:4], totals[4], totals[5]


def _bridge_drop(
    graph: SwitchGraph, grid: Grid, number: int, behind: Floats, reverse: Floats
) -> float:
    """The least drop along a link that every plan closes."""
    through = graph.throughs[number]
    run = graph.run(through.inlet)
    variable = reverse - np.maximum(-behind[:, through.far], 0)
    drop = 0.0
    for branch, bus in zip(run.branches, run.buses[1:], strict=True):
        z, least = seen_from_fed_bus(grid, branch, bus)[0], behind[:, bus] - variable
        drop += 2 * (z.real * least[0] + z.imag * least[1])
    return drop
