"""How high a junction's voltage can be, given what it sends into a link.

Along a path of plain branches with r, x >= 0 the squared voltage falls by at least
2(rP + xQ) on each. P is at least the load known to lie beyond that branch, less everything in
the block that can flow back. So at one end of a link, a *port*, that takes P and Q:

    v <= level - 2 (R P + X Q)

where R and X are the least that any path from the top of the block has, and `level` is the
most that any path leaves. A block with a negative reactance, or with a tap that is not at a
source, has no such rule: its levels are infinite.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from tiepoint.formulations.blocks import SOURCES
from tiepoint.formulations.layout import Layout
from tiepoint.model.arrays import Floats, Ints
from tiepoint.model.grid import Grid


@dataclass(frozen=True)
class Headroom:
    """By port, which is 2 * link + side. A port that nothing can feed has a level of -inf."""

    level: Floats
    impedance: Floats  # R and X as two rows


@dataclass(frozen=True)
class _Paths:
    """Which through states can come just before each port, within one block."""

    port_of: Ints  # where each through starts
    through: Ints
    port: Ints
    at_top: Ints
    ports: int
    longest: int

    def best(self, start: Floats, step: Floats) -> tuple[Floats, Floats]:
        """The greatest sum over walks from a top, at each port and after each through.

        No path is longer than `longest`, so stopping there covers them all.
        """
        at_port = np.full(self.ports, -np.inf)
        at_port[self.at_top] = start[self.at_top]
        for _ in range(self.longest):
            before = at_port.copy()
            np.maximum.at(at_port, self.port, (at_port[self.port_of] + step)[self.through])
            if np.array_equal(before, at_port):
                break
        return at_port, at_port[self.port_of] + step


def find_headroom(
    layout: Layout, grid: Grid, behind: Floats, reverse: Floats, v_high: Floats
) -> tuple[Headroom, Floats]:
    """The rule at every port, and `v_high` lowered where it allows."""
    blocks, paths = layout.blocks, _find_paths(layout)
    port_bus = np.array([link.buses[end] for link in layout.links for end in (0, -1)], np.int64)
    port_block = np.repeat(blocks.of_branch[[link.branches[0] for link in layout.links]], 2)
    series, load, own_drop, gain = _through_totals(layout, grid, np.maximum(behind, 0))
    block = blocks.of_bus[[through.far for through in layout.throughs]]
    from_source = grid.source[port_bus[paths.port_of]]
    regular = np.ones(len(blocks.top) + 1, dtype=np.bool_)
    regular[block[(gain != 1) & ~from_source]] = False
    regular[blocks.of_branch[grid.z.imag < 0]] = False

    least = np.array([-paths.best(np.zeros(paths.ports), -row)[0] for row in series])
    least[~np.isfinite(least)] = 0
    lift = 2 * np.sum(series * reverse[:, block], axis=0)
    tap = np.where(from_source, (gain - 1) * v_high[port_bus[paths.port_of]], 0)
    step = tap + lift - own_drop - 2 * np.sum(least[:, paths.port_of] * load, axis=0)
    # Levels count from the top's voltage, which is known at once only for sources.
    start = np.where(grid.source[port_bus], v_high[port_bus], 0)
    level, arrival = paths.best(start, step)

    v_high = np.append(v_high, 0)  # so that a top of SOURCES adds nothing
    for bus in (bus for bus in blocks.order if bus in layout.feeding):
        own, feeding = blocks.of_bus[bus], layout.feeding[bus]
        if blocks.is_bridge[own]:
            sent = gain[feeding[0]] * v_high[layout.throughs[feeding[0]].near]
            highest = sent - _bridge_drop(layout, grid, feeding[0], behind, reverse[:, own])
        else:
            highest = v_high[blocks.top[own]] + arrival[feeding].max()
        if regular[own] or (blocks.is_bridge[own] and series[1, feeding[0]] >= 0):
            v_high[bus] = min(v_high[bus], highest)
    ruled = (regular & ~np.append(blocks.is_bridge, True))[port_block]
    level += v_high[np.append(blocks.top, SOURCES)[port_block]]
    return Headroom(np.where(ruled, level, np.inf), least), v_high[:-1]


def _find_paths(layout: Layout) -> _Paths:
    blocks, pairs, at_top = layout.blocks, [], []
    for number, link in enumerate(layout.links):
        block = blocks.of_branch[link.branches[0]]
        for side, bus in enumerate((link.buses[0], link.buses[-1])):
            port = 2 * number + side
            if block < 0 or blocks.of_bus[bus] != block or blocks.is_bridge[block]:
                at_top.append(port)
            else:
                feeding = layout.feeding[bus]
                pairs += [(s, port) for s in feeding if layout.throughs[s].link != number]
    through, to_port = np.array(pairs, dtype=np.int64).reshape(-1, 2).T
    members = np.bincount(blocks.of_bus[list(layout.feeding)], minlength=1)
    return _Paths(
        np.array([2 * link + side for link, side, _, _ in layout.throughs], dtype=np.int64),
        through,
        to_port,
        np.array(at_top, dtype=np.int64),
        2 * len(layout.links),
        int(members.max()),
    )


def _through_totals(
    layout: Layout, grid: Grid, known: Floats
) -> tuple[Floats, Floats, Floats, Floats]:
    """By through: R and X; the known load along it; the drop from that load; the squared tap."""
    totals = np.zeros((6, len(layout.throughs)))
    drawn = (known[0] + 1j * known[1]).tolist()
    for number, (link, side, _, _) in enumerate(layout.throughs):
        run = layout.links[link].seen_from(side)
        series, load, drop, gain = 0j, 0j, 0.0, 1.0
        for branch, bus in zip(run.branches, run.buses[1:], strict=True):
            z, gain = seen_from_fed_bus(grid, branch, bus)
            series += z
            load += drawn[bus]
            drop += 2 * (series * drawn[bus].conjugate()).real
        totals[:, number] = series.real, series.imag, load.real, load.imag, drop, gain
    return totals[:2], totals[2:4], totals[4], totals[5]


def _bridge_drop(layout: Layout, grid: Grid, number: int, behind: Floats, reverse: Floats) -> float:
    """The least drop along a link that every plan closes."""
    through = layout.throughs[number]
    run = layout.links[through.link].seen_from(through.side)
    variable = reverse - np.maximum(-behind[:, through.far], 0)
    drop = 0.0
    for branch, bus in zip(run.branches, run.buses[1:], strict=True):
        z, least = seen_from_fed_bus(grid, branch, bus)[0], behind[:, bus] - variable
        drop += 2 * (z.real * least[0] + z.imag * least[1])
    return drop


def seen_from_fed_bus(grid: Grid, branch: int, bus: int) -> tuple[complex, float]:
    """A branch's impedance referred to the bus it feeds, and its gain in squared voltage."""
    z, tap = complex(grid.z[branch]), float(grid.ratio[branch]) ** 2
    return (z, 1 / tap) if grid.to_bus[branch] == bus else (z * tap, tap)
