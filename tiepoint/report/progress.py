"""On standard error while a command runs: a live line or a bar, and a notice if the gap stalls."""

from __future__ import annotations

import math
import sys
import threading
import time
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from typing import TYPE_CHECKING, Any

from tiepoint.jit.compiling import Compiler, kernels_loaded

if TYPE_CHECKING:
    from tiepoint.results.solve import Progress

_STALL_SHARE = 0.9  # a gap has stalled if this much of it is left after the watch's time
_LOOKS = 40  # in that time
_LINES_IN_A_LOG = 50
_COMPILING = (
    "Compiling inner loops for this kind of problem, once. That can take half a minute; "
    "`tiepoint precompile` does it ahead for every kind."
)


class StallWatch:
    """Tells from a solve's reports, and from their absence, whether it has stalled."""

    def __init__(self, gap_asked: float, stall_s: float = 20.0) -> None:
        self._gap_asked, self.stall_s = gap_asked, stall_s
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
        while len(gaps) > 1 and gaps[1][0] <= now_s - self.stall_s:
            gaps.popleft()
        then_s, earlier = gaps[0]
        if now_s - then_s < self.stall_s or gap < _STALL_SHARE * earlier or gap <= self._gap_asked:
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
def live_progress(watch: StallWatch | None) -> Iterator[Callable[[Progress], None] | None]:
    """The callback for a solve: on a terminal, or for a `watch`. Otherwise None."""
    started, figures = time.monotonic(), "starting"

    def update(progress: Progress) -> None:
        nonlocal figures
        figures = _describe(progress)
        if watch is not None:
            watch.update(progress)

    def line() -> str:
        doing = "compiling; " if Compiler.under_way else ""
        return f"{time.monotonic() - started:5.1f} s  {doing}{figures}"

    with ExitStack() as stack:
        if sys.stderr.isatty():
            from rich.live import Live

            stack.enter_context(Live(get_renderable=line, **_passing()))
        if watch is not None:
            done = threading.Event()
            thread = threading.Thread(target=_tell_once, args=(watch, done), daemon=True)
            thread.start()
            stack.callback(thread.join)
            stack.callback(done.set)
        yield update if watch or sys.stderr.isatty() else None


@contextmanager
def counted_progress(what: str) -> Iterator[Callable[[int, int], None]]:
    """A bar on a terminal; elsewhere, a few lines that suit a log."""

    def log(done: int, total: int) -> None:
        if done == total or done % max(1, total // _LINES_IN_A_LOG) == 0:
            print(f"{done} of {total} {what} done", file=sys.stderr, flush=True)

    if not sys.stderr.isatty():
        yield log
        return
    from rich import progress

    columns = progress.BarColumn(), progress.MofNCompleteColumn(), progress.TimeElapsedColumn()
    with progress.Progress(what, *columns, **_passing()) as bar:
        task = bar.add_task("", total=None)
        yield lambda done, total: bar.update(task, completed=done, total=total)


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
    while not done.wait(watch.stall_s / _LOOKS):
        if notice := watch.notice(time.monotonic()):
            with suppress(OSError):  # nobody reads the pipe any more
                print(f"tiepoint: {notice}", file=sys.stderr, flush=True)
            return


def _passing() -> dict[str, Any]:
    """Rich's options for a display on standard error that leaves nothing behind."""
    from rich.console import Console

    console = Console(stderr=True, highlight=False)
    return {"console": console, "transient": True, "redirect_stdout": False}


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
