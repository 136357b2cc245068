"""`solve`: the optimal plan, with its certificate."""

from __future__ import annotations

import time
from collections.abc import Callable
from typing import Unpack

from tiepoint.api.inputs import read_problem
from tiepoint.formats.load import Case
from tiepoint.formulations.solve import solve_problem
from tiepoint.model.options import SolveOptions
from tiepoint.model.settings import Settings
from tiepoint.model.solve_result import Progress, SolveResult


def solve(
    case: Case,
    *,
    progress: Callable[[Progress], None] | None = None,
    **options: Unpack[SolveOptions],
) -> SolveResult:
    """Find the best radial plan within the limits, and prove that no plan is better.

    A time limit or Ctrl-C returns the best verified plan so far, with its bound. `progress`
    is called whenever the value or the bound improves.
    """
    settings = Settings.parse(options, started=time.monotonic())
    return solve_problem(read_problem(case, options, SolveOptions), settings, progress)
