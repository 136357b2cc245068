"""The one clock: a time limit, Ctrl-C, and a count of the work done.

Choices between methods go by work and not by seconds, so that the same input gives the same plan.
Each search says what it spends. Seconds matter only where the user has set a time limit.
"""

from __future__ import annotations

import math
import signal
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from tiepoint.model.problem import Problem
from tiepoint.validation.steps import MOST_ONE_BY_ONE

SECOND = 1e6  # units of work. One takes a usual core about a microsecond
_GRACE_S = 0.25


class OutOfTime(Exception):
    """Ends a step in the middle, once its clock has stopped."""


class Clock:
    """It stops at `deadline`, which is on `time.monotonic`, after `most_work`, or with `parent`."""

    def __init__(
        self, deadline: float = math.inf, most_work: float = math.inf, parent: Clock | None = None
    ) -> None:
        self.deadline, self.most_work, self._parent = deadline, most_work, parent
        self.root: Clock = parent.root if parent else self
        self.interrupt: threading.Event = parent.interrupt if parent else threading.Event()
        self._all_work = 0.0  # only the root's counts
        self._started, self._work_before = time.monotonic(), self.root._all_work
        self._grace_ends = math.inf

    def budget(self, work: float = math.inf, seconds: float = math.inf) -> Clock:
        """A clock for a part of this one's work and time, from now."""
        return Clock(time.monotonic() + seconds, work, self)

    def overtime(self, seconds: float) -> Clock:
        """So many seconds from now, even if this clock's time is up. Ctrl-C still stops it."""
        clock = Clock(time.monotonic() + seconds)
        clock.interrupt = self.interrupt
        return clock

    def share(self, parts: float, work: float = math.inf) -> Clock:
        """A budget with one of so many equal parts of the time left."""
        return self.budget(work, self.seconds_left / parts)

    @property
    def seconds(self) -> float:
        """Since it started."""
        return time.monotonic() - self._started

    @property
    def seconds_left(self) -> float:
        """Negative once the time is up."""
        left_s = self.deadline - time.monotonic()
        return left_s if self._parent is None else min(left_s, self._parent.seconds_left)

    @property
    def work(self) -> float:
        """What was spent since it started, on any clock with the same root."""
        return self.root._all_work - self._work_before

    def spend(self, work: float) -> None:
        """Count work that was done."""
        self.root._all_work += work

    def metered(self, work: float) -> Callable[[], bool]:
        """`stopped`, for a loop that asks once in each step of so much work."""

        def stopped() -> bool:
            self.spend(work)
            return self.stopped()

        return stopped

    def stopped(self) -> bool:
        """Whether the time or the work is used up, or the user has pressed Ctrl-C."""
        if self.work >= self.most_work or time.monotonic() >= self.deadline:
            return True
        return self.interrupt.is_set() if self._parent is None else self._parent.stopped()

    def check(self) -> None:
        """Raise OutOfTime once it has stopped."""
        if self.stopped():
            raise OutOfTime

    def overdue(self) -> bool:
        """Whether the time is up, and the short grace for tidying up a plan has passed too."""
        if self.seconds_left > 0 and not self.interrupt.is_set():
            return False
        self._grace_ends = min(self._grace_ends, time.monotonic() + _GRACE_S)
        return time.monotonic() > self._grace_ends or bool(self._parent and self._parent.overdue())

    @contextmanager
    def catching_ctrl_c(self) -> Iterator[Clock]:
        """Within this, the first Ctrl-C stops the clock. A second one raises as usual."""
        if threading.current_thread() is not threading.main_thread():
            yield self
            return

        def request_stop(*_: object) -> None:
            if self.interrupt.is_set():
                raise KeyboardInterrupt
            self.interrupt.set()

        previous = signal.signal(signal.SIGINT, request_stop)
        try:
            yield self
        finally:
            signal.signal(
                signal.SIGINT, signal.default_int_handler if previous is None else previous
            )


def load_flow_work(problem: Problem) -> float:
    """About what judging one plan takes. A long profile is solved in blocks, far more quickly."""
    periods, branches = len(problem.grids), len(problem.present)
    return min(periods, MOST_ONE_BY_ONE) * (15 + 0.15 * branches) + 0.03 * periods * branches
