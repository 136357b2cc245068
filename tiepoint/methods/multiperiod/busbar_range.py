"""A close range of a busbar's voltage in a few steps, over all plans that are cheap enough.

A feeder that just breaks a voltage limit passes the test at the voltages that any plan at all could
give its busbar, and is then refused once for each plan of the others. Good plans differ far less.
What they draw is bounded group by group, so their combinations are never listed.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from tiepoint.graph.states import States
from tiepoint.methods.multiperiod.branching import WIDEST_WINDOW
from tiepoint.methods.multiperiod.levels import Levels
from tiepoint.methods.multiperiod.limits import LimitTest
from tiepoint.methods.multiperiod.plan_sets import groups_of, is_one_plan
from tiepoint.methods.multiperiod.substation import Busbar
from tiepoint.model.arrays import Complexes, Floats
from tiepoint.search.clock import OutOfTime

_ROUNDS = 3
_MOST_SETS = 400_000  # of one piece


def busbar_ranges(
    busbar: Busbar,
    pieces: Sequence[tuple[Levels, States, float]],
    steps: list[int],
) -> dict[int, Floats] | None:
    """By step, the range of v. Each piece comes with its set, and the most loss that matters.

    None if no such plan is within the limits. Raises OutOfTime if there is too much to do.
    """
    searches = [_DrawRanges(levels) for levels, _, _ in pieces]
    ranges: dict[int, Floats] = {}
    for _ in range(_ROUNDS):
        total = np.zeros((2, len(steps)), np.complex128)
        for search, (levels, state, most_kw) in zip(searches, pieces, strict=True):
            search.begin(LimitTest(levels.piece, steps, ranges))
            if (drawn := search.drawn(state.tobytes(), most_kw)) is None:
                return None
            total += drawn
        ranges = dict(zip(steps, busbar.voltages(np.array(steps), total).T, strict=True))
    return ranges


class _DrawRanges:
    """Depth first through the sets of one piece. Bounds and children are kept between rounds."""

    def __init__(self, levels: Levels) -> None:
        self._levels = levels
        self._bounds_kw: dict[bytes, float] = {}
        self._children: dict[bytes, list[bytes]] = {}

    def begin(self, test: LimitTest) -> None:
        self._test = test
        self._known: dict[bytes, tuple[float, Complexes | None]] = {}

    def drawn(self, key: bytes, most_kw: float) -> Complexes | None:
        """`LimitTest.drawn`, over the plans of a set that may lose no more than this."""
        if self._bound_kw(key) > most_kw:
            return None
        if key in self._known and self._known[key][0] >= most_kw:
            return self._known[key][1]
        if len(self._bounds_kw) > _MOST_SETS or self._levels.clock.stopped():
            raise OutOfTime
        state = np.frombuffer(key, np.int8).copy()
        if len(groups := groups_of(self._levels.piece.net.arcs, state)) > 1:
            drawn = self._of_groups(key, list(map(bytes, groups)), most_kw)
        elif (drawn := self._test.drawn(state)) is None or is_one_plan(state):
            most_kw = math.inf
            self._bounds_kw[key] = math.inf if drawn is None else self._bounds_kw[key]
        else:
            drawn = self._of_children(key, state, most_kw)
        self._known[key] = most_kw, drawn
        return drawn

    def _of_groups(self, key: bytes, groups: list[bytes], most_kw: float) -> Complexes | None:
        found = []
        for group in sorted(groups, key=lambda own: not is_one_plan(np.frombuffer(own, np.int8))):
            others_kw = sum(self._bound_kw(other) for other in groups if other != group)
            if (drawn := self.drawn(group, most_kw - others_kw)) is None:
                break
            found.append(drawn)
        self._bounds_kw[key] = max(self._bounds_kw[key], sum(map(self._bound_kw, groups)))
        return np.sum(found, axis=0) if len(found) == len(groups) else None

    def _of_children(self, key: bytes, state: States, most_kw: float) -> Complexes | None:
        if key not in self._children:
            self._children[key] = []
            for child in self._levels.children(state, WIDEST_WINDOW):
                bound_kw = self._levels.bound_kw(child, 1)
                self._bounds_kw.setdefault(child.tobytes(), bound_kw)
                self._children[key].append(child.tobytes())
        children = self._children[key]
        found = [one for child in children if (one := self.drawn(child, most_kw)) is not None]
        self._bounds_kw[key] = max(self._bounds_kw[key], min(map(self._bound_kw, children)))
        if not found:
            return None
        parts = np.array(found).view(np.float64)
        return np.array([parts[:, 0].min(axis=0), parts[:, 1].max(axis=0)]).view(np.complex128)

    def _bound_kw(self, key: bytes) -> float:
        if key not in self._bounds_kw:
            state = np.frombuffer(key, np.int8).copy()
            self._bounds_kw[key] = self._levels.bound_kw(state, 1)
        return self._bounds_kw[key]
