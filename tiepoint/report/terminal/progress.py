"""On standard error while a solve runs: one live line, and a notice if the gap stalls."""

from __future__ import annotations

import math
import sys
import threading
import time
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import TYPE_CHECKING

from tiepoint.jit.compiling import Compiler, kernels_loaded

if TYPE_CHECKING:
    from tiepoint.results.solve import Progress

_STALL_S = 20.0
_STALL_SHARE = 0.9  # a gap has stalled if this much of it is left after that time
_LOOK_EVERY_S = 0.5
_COMPILING = (
    "Compiling inner loops for this kind of problem, once. That can take half a minute; "
    "`tiepoint precompile` does it ahead for every kind."
)


class StallWatch:
    """Tells from a solve's reports, and from their absence, whether it has stalled."""

    def __init__(self, gap_asked: float) -> None:
        self._gap_asked = gap_asked
        self._latest: Progress | None = None
        self._solves, self._watched = 0, (0, 0)
        self._gaps: deque[tuple[float, float]] = deque()  # by the time of each look

    def update(self, progress: Progress) -> None:
        """Called by the solve. Where its clock goes back, another solve has begun."""
        self._solves += self._latest is not None and progress.seconds < self._latest.seconds
        self._latest = progress

    def notice(self, now_s: float) -> str | None:
        """Take a look, and say what the user should be told, if anything."""
        latest, gaps = self._latest, self._gaps
        if self._watched != (watched := (self._solves, kernels_loaded())):  # compiling is no stall
            self._watched = watched
            gaps.clear()
        # With neither a value nor a bound, it is proved that there is no plan.
        if latest is None or (latest.value is None and latest.bound is None):
            return None
        gaps.append((now_s, gap := _gap(latest)))
        while len(gaps) > 1 and gaps[1][0] <= now_s - _STALL_S:
            gaps.popleft()
        then_s, earlier = gaps[0]
        if now_s - then_s < _STALL_S or gap < _STALL_SHARE * earlier or gap <= self._gap_asked:
            return None
        limit = "--time-limit S ends a solve by itself."
        if latest.value is None:
            return f"The search has stalled, with no plan yet. Ctrl-C stops it; {limit}"
        where = f" at {gap:.2%}" if gap < math.inf else ""
        return (
            f"The gap has stalled{where}, so a proof may take very long. "
            f"Ctrl-C stops and keeps the best plan, with its bound; {limit}"
        )


@contextmanager
def live_progress(endless_gap: float | None = None) -> Iterator[Callable[[Progress], None] | None]:
    """The callback for a solve, if any. `endless_gap` is its aim, where it has no time limit."""
    with _live_line() as show:
        if endless_gap is None:
            yield show
            return
        watch, done = StallWatch(endless_gap), threading.Event()

        def update(progress: Progress) -> None:
            watch.update(progress)
            if show is not None:
                show(progress)

        thread = threading.Thread(target=_tell_once, args=(watch, done), daemon=True)
        thread.start()
        try:
            yield update
        finally:
            done.set()
            thread.join()


@contextmanager
def telling_of_compiling(wanted: bool) -> Iterator[None]:
    """On a terminal, one line when the compiler first starts."""

    def tell() -> None:
        Compiler.on_start = None
        print(f"tiepoint: {_COMPILING}", file=sys.stderr, flush=True)

    Compiler.on_start = tell if wanted and sys.stderr.isatty() else None
    try:
        yield
    finally:
        Compiler.on_start = None


def _tell_once(watch: StallWatch, done: threading.Event) -> None:
    """In a thread of its own, since a solve that has stalled reports nothing."""
    while not done.wait(_LOOK_EVERY_S):
        if notice := watch.notice(time.monotonic()):
            with suppress(OSError):  # nobody reads the pipe any more
                print(f"tiepoint: {notice}", file=sys.stderr, flush=True)
            return


@contextmanager
def _live_line() -> Iterator[Callable[[Progress], None] | None]:
    """A callback that shows value, bound and time; None where there is no terminal."""
    if not sys.stderr.isatty():
        yield None
        return
    from rich.console import Console
    from rich.live import Live

    started = time.monotonic()
    figures = "starting"

    def update(progress: Progress) -> None:
        nonlocal figures
        figures = _describe(progress)

    def line() -> str:
        doing = "compiling; " if Compiler.under_way else ""
        return f"{time.monotonic() - started:5.1f} s  {doing}{figures}"

    console = Console(stderr=True, highlight=False)
    with Live(console=console, get_renderable=line, transient=True, redirect_stdout=False):
        yield update


def _describe(progress: Progress) -> str:
    value, bound = progress.value, progress.bound
    parts = ["no plan yet" if value is None else f"value {value:.6g}"]
    if bound is not None:
        parts.append(f"bound {bound:.6g}")
    if (gap := _gap(progress)) < math.inf:
        parts.append(f"gap {gap:.3%}")
    return "  ".join([*parts, "(Ctrl-C keeps the best plan)"])


def _gap(progress: Progress) -> float:
    value, bound = progress.value, progress.bound
    if value is None or bound is None:
        return math.inf
    return abs(value - bound) / max(abs(value), 1e-6)
