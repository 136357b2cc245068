"""The passes of the tree search: near the best plan, for a bound, and for the proof."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import cached_property

import numpy as np

from tiepoint.graph.blocks import find_blocks
from tiepoint.graph.topology import islands
from tiepoint.methods.restoration.ledger import LOAD, OPERATIONS, Ledger
from tiepoint.methods.restoration.trees import depth_first
from tiepoint.methods.restoration.trees.depth_first import EXHAUSTED, FOUND, WORK, blank_room
from tiepoint.methods.restoration.trees.growth import Rules
from tiepoint.methods.restoration.trees.limit_cuts import Arcs, Draws, arcs_and_draws
from tiepoint.model.arrays import Bools
from tiepoint.model.grid import Grid, nominal_load
from tiepoint.search.incumbent import first_plans_allowed
from tiepoint.validation.restored import binding_period, judge

_METHOD = "trees"
_SLICE = 100_000  # of work between looks at the clock: some milliseconds
_WORK_A_PLAN = 2000  # what the exact load flow of a plan costs, beside the search
_NEARBY_SLICES = 4
_FIRST_SHARE = 1 / 32
_SLICES_FOR_PROOF = 4  # for each that goes into a bound

# A pass yields False after each slice of work, and True once it has seen all its plans.
Pass = Iterator[bool]


class TreeSearch:
    """`load` and `ties` each work until their `pause`, and go on from there when called again."""

    def __init__(self, ledger: Ledger) -> None:
        self._ledger, self._outage = ledger, ledger.outage
        self._for_load, self._for_ties = self._least_load(), self._equal_plans()
        self._blame = np.where(self._outage.supplied, 0.0, 1.0)
        self.nodes = 0

    def load(self, pause: Callable[[], bool]) -> bool:
        """Prove the least unsupplied load. True once there is nothing more to give."""
        return self._run(self._for_load, pause)

    def ties(self, pause: Callable[[], bool]) -> bool:
        """Prove the fewest operations and the least loss at that load."""
        return self._run(self._for_ties, pause)

    def in_full(self, most_operations: int) -> None:
        """Offer every plan that leaves no weight off, up to so many operations or the best's."""
        ledger = self._ledger

        def budget() -> tuple[float, int]:
            fewest = ledger.value(OPERATIONS) if ledger.value(LOAD) == 0 else most_operations
            return 0.0, int(min(fewest, most_operations, self._outage.most_operations))

        steps = self._pass(budget)
        while not next(steps):
            if ledger.stopped():
                return
        if ledger.value(LOAD) == 0 and ledger.value(OPERATIONS) <= most_operations:
            ledger.prove_ties(_METHOD)

    def _run(self, steps: Iterator[None], pause: Callable[[], bool]) -> bool:
        return not any(pause() or self._ledger.finished for _ in steps)

    def _least_load(self) -> Iterator[None]:
        bounding = self._rising_bound()
        for slices, _ in enumerate(self._proof_of_load(), 1):
            yield None
            if slices % _SLICES_FOR_PROOF == 0:
                yield next(bounding)

    def _proof_of_load(self) -> Iterator[None]:
        yield from self._nearby(self._better)
        steps = self._pass(self._better)
        while not next(steps):
            yield None
        self._ledger.prove(LOAD, self._ledger.value(LOAD) - max(0.0, self._ledger.margin), _METHOD)

    def _rising_bound(self) -> Iterator[None]:
        """Passes that each take a share of the gap. Small budgets also lead to good plans."""
        ledger, share = self._ledger, _FIRST_SHARE
        while ledger.best is None:
            yield None
        while True:
            aim = ledger.bounds[LOAD] + share * (ledger.value(LOAD) - ledger.bounds[LOAD])

            def budget(aim: float = aim) -> tuple[float, int]:
                return min(
                    aim, ledger.value(LOAD) - abs(ledger.margin)
                ), self._outage.most_operations

            steps = self._pass(budget)
            while not next(steps):
                yield None
            ledger.prove(LOAD, budget()[0], _METHOD)
            share = min(2 * share, 0.5)
            yield None

    def _equal_plans(self) -> Iterator[None]:
        yield from self._nearby(self._quicker)
        steps = self._pass(self._quicker)
        while not (self._ledger.is_proved(OPERATIONS) or next(steps)):
            yield None
        self._ledger.prove(OPERATIONS, self._ledger.value(OPERATIONS), _METHOD)
        steps = self._pass(self._as_good)
        while not next(steps):
            yield None
        self._ledger.prove_ties(_METHOD)

    def _better(self) -> tuple[float, int]:
        ledger, outage = self._ledger, self._outage
        most = min(ledger.value(LOAD) - ledger.margin, 2 * float(outage.weight.sum()))
        return most, outage.most_operations

    def _as_good(self) -> tuple[float, int]:
        return self._ledger.as_much_off, int(self._ledger.value(OPERATIONS))

    def _quicker(self) -> tuple[float, int]:
        most_off, operations = self._as_good()
        return most_off, operations - 1

    def _nearby(self, budget: Callable[[], tuple[float, int]]) -> Iterator[None]:
        """Short passes that may close only one more tie between supplied buses than the best."""
        ledger, problem = self._ledger, self._outage.problem
        grid, supplied = problem.grid, self._outage.supplied
        ties = (
            problem.switchable & ~problem.present & supplied[grid.from_bus] & supplied[grid.to_bus]
        )
        while first_plans_allowed():
            before = ledger.best
            for tie in (None, *np.flatnonzero(ties).tolist()):
                usable = problem.usable & (~ties | self._liked())
                if tie is not None and usable[tie]:
                    continue
                usable[[] if tie is None else [tie]] = True
                steps = self._pass(budget, usable)
                for _ in range(_NEARBY_SLICES):
                    if next(steps):
                        break
                yield None
            if ledger.best is before:
                return

    def _liked(self) -> Bools:
        best = self._ledger.best
        return self._outage.problem.present if best is None else best.closed

    def _pass(self, budget: Callable[[], tuple[float, int]], usable: Bools | None = None) -> Pass:
        """Offer every plan within the budget of load and of operations, which may fall."""
        outage, (arcs, draws) = self._outage, self._data
        rules = self._rules._replace(liked=self._liked())
        if usable is not None:
            rules = rules._replace(allowed=rules.allowed & usable.repeat(2))
        room = blank_room(self._blame, len(rules.present))
        counts, outcome = room.walk.counts, FOUND
        while outcome != EXHAUSTED:
            until, nodes = int(counts[WORK]) + max(_SLICE, 50 * len(rules.source)), counts[-1]
            while True:
                limits = *budget(), self._surplus()
                outcome = depth_first.search(arcs, draws, rules, room, *limits, until)
                if outcome != FOUND:
                    break
                # The search may count too few operations. A plan with more, and less load
                # off, would raise the budget under which nodes were already dropped.
                if (plan := judge(outage, room.walk.closed)).operations <= limits[1]:
                    self._ledger.offer(plan)
                counts[WORK] += _WORK_A_PLAN * (1 + len(outage.problem.grids) // 10)
            self.nodes += int(counts[-1] - nodes)
            yield outcome == EXHAUSTED

    def _surplus(self) -> int:
        """Openings less closings. A part that must stay off is one more island."""
        return self._loops_less_islands + int(self._ledger.bounds[LOAD] > 0)

    @cached_property
    def _loops_less_islands(self) -> int:
        """Today's loops among the buses that keep their supply, less the dead parts in reach."""
        outage, problem = self._outage, self._outage.problem
        grid, kept = problem.grid, outage.kept
        dead = np.unique(islands(grid, problem.present)[outage.reachable & ~outage.supplied])
        inside = problem.present & kept[grid.from_bus] & kept[grid.to_bus]
        return int(inside.sum()) - int(np.sum(kept & ~grid.source)) - len(dead)

    @cached_property
    def _period(self) -> Grid:
        """The cuts of any period are valid."""
        return binding_period(self._outage)

    @cached_property
    def _data(self) -> tuple[Arcs, Draws]:
        return arcs_and_draws(self._period, self._outage.problem.usable)

    @cached_property
    def _rules(self) -> Rules:
        outage, problem, grid = self._outage, self._outage.problem, self._period
        size = abs(nominal_load(grid) - grid.generation).astype(np.float64)
        size += 0.01 * (float(size.mean()) or 1.0)  # an empty bus takes room on a run too
        return Rules(
            grid.source,
            outage.kept,
            outage.weight,
            find_blocks(grid, problem.usable).behind_bus(size),
            problem.present,
            problem.present & ~problem.switchable,
            problem.present,
            problem.usable.repeat(2) & ~grid.source[self._data[0].head],
        )
