"""`tiepoint check`."""

from __future__ import annotations

from argparse import ArgumentParser
from typing import Any

import tiepoint
from tiepoint.cli.flags import add_case, add_plan, add_problem
from tiepoint.cli.output import INTERRUPTED, NO_PLAN, OK, print_json


def add_arguments(parser: ArgumentParser) -> None:
    """The plan, the claim, and the problem whose optimum the plan is set against."""
    add_plan(parser)
    add = parser.add_argument_group("claim").add_argument
    add("--claimed-loss", metavar="KW", help="the figure to confirm or refute, as printed")
    add("--tolerance", type=float, metavar="X", help="share allowed beyond rounding (default 0)")
    add_problem(parser)
    add_case(parser)


def execute(options: dict[str, Any], as_json: bool) -> int:
    """Judge one plan."""
    from tiepoint.report.terminal.check import show_check
    from tiepoint.report.terminal.progress import live_progress

    with live_progress() as progress:
        result = tiepoint.check(progress=progress, **options)
    if as_json:
        print_json(result.to_dict())
    else:
        show_check(result)
    if result.interrupted:
        return INTERRUPTED
    return OK if result.passed else NO_PLAN
