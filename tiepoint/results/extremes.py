"""The worst that each bus and branch sees under one state of the switches, and the limits broken.

`--no-worse` and a restoration ease each limit that today's state breaks to that worst value.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from tiepoint.model.arrays import Bools, Floats
from tiepoint.model.errors import NoSolutionError
from tiepoint.model.grid import Grid
from tiepoint.model.network import Network
from tiepoint.model.problem import Problem
from tiepoint.model.step_grids import joined
from tiepoint.model.tolerances import LIMIT_TOLERANCE
from tiepoint.model.violation import Violation
from tiepoint.results.flow_tables import SwitchState, supply_violations
from tiepoint.validation import block_sweep as kernels
from tiepoint.validation.flows import LIMIT_KINDS
from tiepoint.validation.steps import MOST_ONE_BY_ONE, solved_blocks

_JOINS = (*[np.minimum] * 2, *[np.maximum] * 5, np.add)  # of each field of Extremes


class Extremes(NamedTuple):
    """Over all periods, in per unit. A bus without supply has no voltage: NaN."""

    lowest: Floats  # by bus
    least_given: Floats  # a row for the P of a source, and one for its Q; 0 at other buses
    highest: Floats
    most_given: Floats
    supplied: Floats  # the apparent power of a source; 0 at other buses
    loading: Floats  # by branch, against the rating in force
    sent: Floats  # the apparent power that a source puts into it
    loss: Floats  # the mean

    def beyond(self, grid: Grid) -> tuple[Floats, ...]:
        """For each of LIMIT_KINDS, how far every bus or branch is beyond it."""
        used = self.supplied / grid.capacity
        return grid.vmin - self.lowest, self.highest - grid.vmax, self.loading - 1, used - 1


def extremes(problem: Problem, closed: Bools) -> Extremes | None:
    """Of any state, meshed or not. None if some period has no load flow."""
    switches = SwitchState(problem.network, problem.grid, closed, meshed=True)
    take = _in_blocks if len(problem.grids) > MOST_ONE_BY_ONE else _one_by_one
    try:
        parts = take(problem, switches)
        worst = next(parts)
        for part in parts:
            worst = Extremes._make(
                join(*pair) for join, *pair in zip(_JOINS, worst, part, strict=True)
            )
    except NoSolutionError:
        return None
    worst.lowest[~switches.live] = worst.highest[~switches.live] = np.nan
    return worst


def broken_limits(problem: Problem, worst: Extremes) -> tuple[Violation, ...]:
    """By kind, and then the worst first."""
    others = tuple(
        violation(problem.network, problem.grid, kind, at, float(beyond[at]))
        for kind, beyond in zip(LIMIT_KINDS, worst.beyond(problem.grid), strict=True)
        for at in sorted(np.flatnonzero(beyond > LIMIT_TOLERANCE).tolist(), key=(-beyond).item)
    )
    (pmin, qmin), (pmax, qmax), limits = worst.least_given, worst.most_given, problem.supply_limits
    given = pmin, pmax, qmin, qmax
    return others + (
        () if limits is None else supply_violations(problem.network, problem.grid, limits, given)
    )


def no_worse(problem: Problem, today: Problem) -> Problem:
    """The problem with each limit eased that the present state of `today` breaks."""
    if (worst := extremes(today, today.present)) is None:
        raise NoSolutionError("--no-worse goes by the present state, which has no load flow.")
    return problem.eased(broken_limits(today, worst))


def violation(network: Network, grid: Grid, kind: str, at: int, beyond: float) -> Violation:
    """In the user's labels and units. A rating is that of the branch's to end."""
    if kind == "rating":
        to_kv = network.buses[grid.to_bus[at]].kv
        limit = round(float(grid.imax[at]) * grid.base_kva / (3**0.5 * to_kv), 10)
        return Violation(kind, network.branches[at].id, limit * (1 + beyond), limit)
    label = network.buses[at].id
    if kind == "capacity":
        limit = round(float(grid.capacity[at]) * grid.base_kva, 10)
        return Violation(kind, label, limit * (1 + beyond), limit)
    limit = float((grid.vmin if kind == "vmin" else grid.vmax)[at])
    return Violation(kind, label, limit - beyond if kind == "vmin" else limit + beyond, limit)


def _one_by_one(problem: Problem, switches: SwitchState) -> Iterator[Extremes]:
    for grid, weight in zip(problem.grids, problem.weights, strict=True):
        state, flows = switches.solved(grid)
        voltage = abs(state.voltage)
        given = np.where(grid.source, state.voltage * state.current.conj(), 0)
        sent = abs(flows.s_from) * grid.source[grid.from_bus]
        sent += abs(flows.s_to) * grid.source[grid.to_bus]
        loss = weight * flows.loss.real
        both = np.array([given.real, given.imag])
        yield Extremes._make([voltage, both, voltage, both, abs(given), flows.loading, sent, loss])


def _in_blocks(problem: Problem, switches: SwitchState) -> Iterator[Extremes]:
    grid, sources = problem.grid, np.flatnonzero(problem.grid.source)
    for block in solved_blocks(
        problem.grids, switches.closed, switches.tree, switches.phases, False
    ):
        if not block.solved.all():
            raise NoSolutionError(switches.why_no_flow)
        squared = block.voltage[0] ** 2 + block.voltage[1] ** 2
        (least, most), sent = np.zeros((2, 2, len(grid.source))), np.zeros(len(grid.z))
        given = joined(block.voltage[:, sources]) * joined(block.current[:, sources]).conj()
        both, apparent = np.array([given.real, given.imag]), np.zeros(len(grid.source))
        least[:, sources], most[:, sources] = both.min(axis=1), both.max(axis=1)
        apparent[sources] = abs(given).max(axis=0)
        for plane, end in ((kernels.S_FROM, grid.from_bus), (kernels.S_TO, grid.to_bus)):
            heads = grid.source[end]
            sent[heads] += np.hypot(*block.flows[plane : plane + 2, heads]).max(axis=1)
        yield Extremes(
            np.sqrt(squared.min(axis=1)),
            least,
            np.sqrt(squared.max(axis=1)),
            most,
            apparent,
            np.sqrt(block.flows[kernels.LOADING_SQUARED].max(axis=1)),
            sent,
            block.flows[kernels.LOSS] @ problem.weights[block.steps],
        )
