"""The exact judge of one size of a new connection, under one radial plan."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from tiepoint.graph.topology import Tree, trace
from tiepoint.model.arrays import Bools, Complexes, Floats, Ints
from tiepoint.model.connection import BrokenLimit, Connection
from tiepoint.model.grid import Grid
from tiepoint.model.source_limits import SOURCE_LIMITS, beyond_supply
from tiepoint.model.tolerances import LIMIT_TOLERANCE
from tiepoint.validation.enclosure import runs_empty
from tiepoint.validation.flows import LIMIT_KINDS, Flows, beyond_limits, branch_flows
from tiepoint.validation.steps import solved_blocks
from tiepoint.validation.sweep import State, load_flow

KINDS = (*LIMIT_KINDS, "export", *SOURCE_LIMITS)
NO_FLOW = "load-flow"


def breach_at(
    connection: Connection, closed: Bools, tree: Tree, step: int, site: int = 0, size: float = 0.0
) -> BrokenLimit | None:
    """The limit that is broken furthest in one period, if any is."""
    grid = without = connection.grids[step]
    if size:
        generation = grid.generation.copy()
        generation[site] += connection.injected(step, size)
        grid = grid._replace(generation=generation)
    state = load_flow(grid, closed, tree)
    if not state.solved:
        return BrokenLimit(NO_FLOW, -1, step, math.inf, runs_empty(grid, closed, tree))
    excesses = _beyond(connection, grid, state, branch_flows(grid, closed, tree, state))
    beyond = dict(zip(KINDS, excesses, strict=True))
    if size and connection.limits_change and (base := load_flow(without, closed, tree)).solved:
        change = abs(state.voltage) - abs(base.voltage)
        beyond |= {"rise": change - connection.most_rise, "fall": -change - connection.most_fall}
    excess, kind = max((float(values.max()), kind) for kind, values in beyond.items())
    if excess <= LIMIT_TOLERANCE:
        return None
    return BrokenLimit(kind, int(np.argmax(beyond[kind])), step, excess)


def excesses(
    connection: Connection, closed: Bools, tree: Tree, step: int, given: Complexes
) -> Floats:
    """With these injections by bus, the excess over every limit; all 1 without a load flow."""
    grid = connection.grids[step]
    grid = grid._replace(generation=grid.generation + given)
    state = load_flow(grid, closed, tree)
    with np.errstate(all="ignore"):
        found = _beyond(connection, grid, state, branch_flows(grid, closed, tree, state))
    limited = np.concatenate(found)[connection.in_force]
    return limited if state.solved else np.ones(len(limited))


def _beyond(connection: Connection, grid: Grid, state: State, flows: Flows) -> tuple[Floats, ...]:
    given = state.voltage * state.current.conj()
    of_sources = beyond_supply(connection.supply_limits, given.real, given.imag)
    return *beyond_limits(grid, state, flows), connection.least_supply - given.real, *of_sources


def stacked_flows(
    connection: Connection, closed: Bools, steps: Ints
) -> Iterator[tuple[Grid, State, tuple[Floats, ...]]]:
    """Some periods at a time, without the connection; and the excess over each of KINDS.

    The arrays are by period first. Without a load flow the excess is infinite, and the rest
    is not solved.
    """
    tree, live = trace(connection.grid, closed), np.ones(len(connection.grid.source), np.bool_)
    for block in solved_blocks(connection.grids.take(steps), closed, tree, None, False):
        with np.errstate(all="ignore"):
            grid, state, flows = block.stacked(live)
            beyond = _beyond(connection, grid, state, flows)
        for values in beyond:
            values[~block.solved] = math.inf
        yield grid, state, beyond
