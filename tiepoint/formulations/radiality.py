"""The switch states, and what makes them a radial plan."""

from __future__ import annotations

from collections import Counter, defaultdict

import numpy as np

from tiepoint.formulations.bounds import Bounds
from tiepoint.formulations.cuts import Expr
from tiepoint.formulations.layout import Layout
from tiepoint.formulations.section import Section
from tiepoint.model.arrays import Bools

_NEGLIGIBLE_LOAD = 1e-4  # per unit: what the solver's tolerance might supply out of nothing


def add_states(section: Section, layout: Layout) -> list[Expr]:
    """A binary y for each state. Each link has one state, and each junction one feeder."""
    y: list[Expr] = [1] * layout.states
    for link, states in enumerate(layout.states_of_link):
        if len(states) != 1:
            for state in states:
                y[state] = section.binary(f"y_{state}")
        section.require(f"one_state_{link}", sum(y[state] for state in states), 1, 1)
    for bus, feeding in layout.feeding.items():
        section.require(f"one_feeder_{bus}", sum(y[state] for state in feeding), 1, 1)
    return y


def open_indicators(layout: Layout, y: list[Expr]) -> dict[int, Expr]:
    """For each branch that a plan can open, 1 if it does."""
    return dict(zip(layout.opened_branch.tolist(), y[len(layout.throughs) :], strict=True))


def add_switching_limit(section: Section, layout: Layout, y: list[Expr]) -> None:
    """Closing an open switch and opening a closed one are one operation each."""
    problem = layout.problem
    if problem.max_switching is None:
        return
    to_close = int(np.count_nonzero(problem.switchable & ~problem.present))
    opened = open_indicators(layout, y).items()
    change = sum(is_open if problem.present[branch] else -is_open for branch, is_open in opened)
    section.require("max_switching", to_close + change, high=problem.max_switching)


def add_connectivity(section: Section, layout: Layout, y: list[Expr], bounds: Bounds) -> None:
    """Rule out a ring of junctions that feed each other, where the power balance does not.

    A ring must be able to cover its own load. Among the junctions that could lie on one, each
    takes a unit of a fictitious commodity, which only a feeder from elsewhere can supply.
    """
    on_ring = _possible_rings(layout, bounds)
    junctions = sorted({layout.throughs[state].far for state in np.flatnonzero(on_ring)})
    block_size = Counter(layout.blocks.of_bus[junctions].tolist())
    net: dict[int, Expr] = defaultdict(int)
    for bus in junctions:
        most = block_size[int(layout.blocks.of_bus[bus])]
        for state in layout.feeding[bus]:
            if not on_ring[state]:
                net[bus] += most * y[state]
                continue
            carried = section.variable(f"commodity_{state}", 0, most)
            section.require(f"commodity_{state}", carried - (most - 1) * y[state], high=0)
            net[bus] += carried
            net[layout.throughs[state].near] -= carried
    for bus in junctions:
        section.require(f"connected_{bus}", net[bus], low=1)


def _possible_rings(layout: Layout, bounds: Bounds) -> Bools:
    """The throughs whose load the block's own generation could cover, and that form a ring."""
    possible = np.zeros(len(layout.throughs), dtype=np.bool_)
    for state, (link, side, near, far) in enumerate(layout.throughs):
        block = layout.blocks.of_bus[far]
        if layout.blocks.of_bus[near] == block:
            load = (
                bounds.behind[0, list(layout.links[link].seen_from(side).buses[1:])].clip(0).sum()
            )
            possible[state] = load <= bounds.reverse[0, block] + _NEGLIGIBLE_LOAD
    while True:
        fed_by: dict[int, set[int]] = defaultdict(set)
        for state in np.flatnonzero(possible).tolist():
            fed_by[layout.throughs[state].far].add(layout.throughs[state].link)
        stuck = [
            state
            for state in np.flatnonzero(possible).tolist()
            if not fed_by[layout.throughs[state].near] - {layout.throughs[state].link}
        ]
        if not stuck:
            return possible
        possible[stuck] = False
