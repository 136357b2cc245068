"""The capacity of a bus under one plan: proved from below by slopes, from above by a load flow."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from functools import cached_property

import numpy as np

from tiepoint.graph.topology import trace
from tiepoint.methods.hosting.periods import Hulls, Leaves, PeriodSets, halves, state_rows
from tiepoint.model.arrays import Bools, Floats
from tiepoint.model.connection import BrokenLimit, Capacity, Connection
from tiepoint.model.errors import CertificateError
from tiepoint.model.tolerances import LIMIT_TOLERANCE
from tiepoint.search.clock import Clock
from tiepoint.search.frontier import Frontier
from tiepoint.search.incumbent import DEFECT
from tiepoint.validation.connected import breach_at
from tiepoint.validation.interval_limits import TreeLimits, tree_limits
from tiepoint.validation.slopes import SiteCircuit, reach
from tiepoint.validation.sweep import build_circuit, load_flow

_SHAVED = 1 - 4e-7  # a size is given a little short, so that equal periods need no finer proof
_SLACK = 0.9 * LIMIT_TOLERANCE
_FINEST_KW = 1e-4  # however large the loads of other feeders make the base
_COARSE = 1 / 40
_REACH_WORK, _HULL_WORK = 2, 0.1  # for each bus, in each period
_MOST_KEPT = 400_000  # periods times buses


def flow_work(connection: Connection) -> float:
    """About what the load flow of one period takes, with its limits."""
    return 100 + 0.3 * len(connection.grid.source)


class PlanCapacity:
    """`sets` are needed only for `capacity`, and only over many periods."""

    def __init__(
        self, connection: Connection, sets: PeriodSets | None, clock: Clock, closed: Bools
    ) -> None:
        self._connection, self._sets, self._clock, self.closed = connection, sets, clock, closed
        self._tree = trace(connection.grid, closed)
        self._states: dict[int, Floats] = {}
        self._binding = [int(np.argmax(connection.problem.dg_output))]  # at the last few sites

    def breach(self, steps: Iterable[int], site: int = 0, size: float = 0.0) -> BrokenLimit | None:
        """Of the first of these periods that has one, on the exact load flow."""
        for step in steps:
            self._clock.spend(flow_work(self._connection))
            if found := breach_at(self._connection, self.closed, self._tree, step, site, size):
                return found
        return None

    @cached_property
    def broken(self) -> BrokenLimit | None:
        """The worst breach of any period without the connection."""
        steps = [self._hulls.worst_step] if self._sets else range(len(self._connection.grids))
        found = filter(None, (self.breach([step]) for step in steps))
        return max(found, key=lambda breach: (breach.proved, breach.excess), default=None)

    def capacity(self, site: int, clock: Clock) -> Capacity:
        """Over all periods. If the clock stops, the size is what has been proved by then."""
        if self.broken:
            return self._none(self.broken)
        feeder = self._feeder(site)
        if self._sets is None:
            size, step = self._least(feeder, range(len(self._connection.grids)))
            return self._with_bound(site, size, size, step)
        proved, size, step = self._least_of_sets(feeder, self._sets, clock)
        self._binding = list(dict.fromkeys([step, *self._binding]))[:3]
        return self._with_bound(site, proved, size, step)

    def capacity_in(self, steps: Sequence[int], site: int) -> Capacity:
        """In some periods. Only the bound then holds for all."""
        if broken := self.breach(steps):
            return self._none(broken)
        size, step = self._least(self._feeder(site), steps)
        return self._with_bound(site, size, size, step)

    def _none(self, broken: BrokenLimit) -> Capacity:
        bound = -math.inf if broken.proved else self._connection.largest
        return Capacity(self.closed, -math.inf, bound, broken)

    def _least(self, feeder: SiteCircuit, steps: Iterable[int]) -> tuple[float, int]:
        """The size that is proved in these periods, and the one that stopped it."""
        size, binding, output = self._connection.largest, 0, self._connection.problem.dg_output
        for step in steps:
            proved = self._reach(feeder, self._state(step), output[step], 0.0, size, 0.0)
            if proved < size:
                size, binding = _SHAVED * proved, step
        return size, binding

    def _least_of_sets(
        self, feeder: SiteCircuit, sets: PeriodSets, clock: Clock
    ) -> tuple[float, float, int]:
        """Split the set in which least is proved, until all reach the size of the worst period."""
        size, binding = self._least(feeder, self._binding)
        output = self._connection.problem.dg_output
        frontier: Frontier[Leaves] = Frontier()
        frontier.push(0.0, sets.whole)
        while frontier.bound < size and not clock.stopped():
            start, leaves = frontier.pop()
            if leaves[1] - leaves[0] > 1:
                for half in halves(leaves):
                    proved = self._reach(feeder, *self._hulls.of(half), start, size, _COARSE)
                    frontier.push(proved, half)
                continue
            # A set is proved up to its greatest output times `start`, which covers each period's.
            for step in sets.steps(leaves).tolist():
                proved = self._reach(feeder, self._state(step), output[step], start, size, 0.0)
                if proved < size:
                    size, binding = _SHAVED * proved, step
        return min(size, frontier.bound), size, binding

    def _reach(
        self,
        feeder: SiteCircuit,
        base: Floats,
        output: float,
        start: float,
        goal: float,
        coarse: float,
    ) -> float:
        """`reach` in sizes, for a unit that gives the share `output` of its size."""
        if output == 0 or start >= goal:
            return goal
        self._clock.spend(_REACH_WORK * len(feeder.order))
        reached = reach(feeder, self._limits, base, start * output, goal * output, coarse)
        return goal if reached >= goal * output else float(reached / output)

    def _with_bound(self, site: int, proved: float, size: float, step: int) -> Capacity:
        """Look above `size` for one that breaks a limit in the period that stopped the proof."""
        largest = self._connection.largest
        if size >= largest:
            return Capacity(self.closed, proved, largest, None)
        if (found := self.breach([step], site, size)) and found.proved:
            message = f"A size that is proved within the limits breaks one: {found.kind}."
            raise CertificateError(f"{message} {DEFECT}")
        low = high = size
        finest = 1e-6 * size + min(1e-9, _FINEST_KW / self._connection.grid.base_kva)
        while not (found and found.proved):
            if high >= largest:
                return Capacity(self.closed, proved, largest, found)
            low, high = high, min(largest, size + max(finest, 3 * (high - size)))
            found = self.breach([step], site, high)
        while high - low > 2 * finest:
            middle = (low + high) / 2
            if (nearer := self.breach([step], site, middle)) and nearer.proved:
                high, found = middle, nearer
            else:
                low = middle
        return Capacity(self.closed, proved, high, found)

    @cached_property
    def _hulls(self) -> Hulls:
        assert self._sets is not None
        self._clock.spend(_HULL_WORK * len(self._sets.order) * len(self._tree.order))
        return Hulls(self._connection, self._sets, self.closed)

    @cached_property
    def _limits(self) -> TreeLimits:
        grid, supply_range = self._connection.grid, self._connection.supply_range
        return tree_limits(grid, self._tree.parent_branch, ~self.closed, supply_range, _SLACK)

    def _state(self, step: int) -> Floats:
        """One period's load flow as a hull."""
        if (hull := self._states.get(step)) is None:
            grid = self._connection.grids[step]
            circuit = build_circuit(grid, self.closed, self._tree)
            state = load_flow(grid, self.closed, self._tree)
            hull = np.array([state_rows(state, circuit.current, circuit.impedance)] * 2)
            if len(self._states) * len(grid.source) < _MOST_KEPT:
                self._states[step] = hull
        return hull

    def _feeder(self, site: int) -> SiteCircuit:
        """A source's voltage is fixed, so no other feeder changes. `trace` keeps each together."""
        connection, (order, parent, _, _) = self._connection, self._tree
        heads = np.flatnonzero(connection.grid.source[parent[order]] & (parent[order] >= 0))
        after = int(np.searchsorted(heads, np.argmax(order == site), side="right"))
        buses = order[heads[after - 1] : heads[after] if after < len(heads) else len(order)]
        circuit = build_circuit(connection.grid, self.closed, self._tree)
        return SiteCircuit(
            np.append(parent[buses[0]], buses),
            parent,
            circuit.ratio**2,
            circuit.z,
            circuit.exponent,
            site,
            connection.power,
            connection.most_rise + _SLACK,
            connection.most_fall + _SLACK,
        )
