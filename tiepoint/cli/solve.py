"""`tiepoint solve`."""

from __future__ import annotations

from argparse import ArgumentParser
from typing import Any

import tiepoint
from tiepoint.cli.flags import add_case, add_problem
from tiepoint.cli.output import INTERRUPTED, NO_PLAN, OK, print_json


def add_arguments(parser: ArgumentParser) -> None:
    """The case and the problem."""
    add_problem(parser)
    add_case(parser)


def execute(options: dict[str, Any], as_json: bool) -> int:
    """Solve, showing progress on a terminal."""
    from tiepoint.report.live import live_progress
    from tiepoint.report.solve_text import show_solve

    with live_progress() as progress:
        result = tiepoint.solve(progress=progress, **options)
    if as_json:
        print_json(result.to_dict())
    else:
        show_solve(result)
    if result.interrupted:
        return INTERRUPTED
    return NO_PLAN if result.flow is None else OK
