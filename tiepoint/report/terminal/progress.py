"""One live line on standard error while a solve runs."""

from __future__ import annotations

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from tiepoint.model.solve_result import Progress


@contextmanager
def live_progress() -> Iterator[Callable[[Progress], None] | None]:
    """A callback that shows value, bound and time; None where there is no terminal."""
    if not sys.stderr.isatty():
        yield None
        return
    from rich.console import Console
    from rich.live import Live

    started = time.monotonic()
    figures = "starting (the first run compiles for a while)"

    def update(progress: Progress) -> None:
        nonlocal figures
        figures = _describe(progress)

    def line() -> str:
        return f"{time.monotonic() - started:5.1f} s  {figures}"

    console = Console(stderr=True, highlight=False)
    with Live(console=console, get_renderable=line, transient=True, redirect_stdout=False):
        yield update


def _describe(progress: Progress) -> str:
    value, bound = progress.value, progress.bound
    parts = ["no plan yet" if value is None else f"value {value:.6g}"]
    if bound is not None:
        parts.append(f"bound {bound:.6g}")
    if value and bound is not None:
        parts.append(f"gap {abs(value - bound) / abs(value):.3%}")
    return "  ".join([*parts, "(Ctrl-C keeps the best plan)"])
