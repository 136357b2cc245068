"""`tiepoint tradeoff`."""

from __future__ import annotations

from argparse import ArgumentParser
from typing import Any

import tiepoint
from tiepoint.cli.flags import add_case, add_problem
from tiepoint.cli.output import INTERRUPTED, NO_PLAN, OK, print_json


def add_arguments(parser: ArgumentParser) -> None:
    """The curve, the problem and the case."""
    parser.add_argument("--against", metavar="WHAT", help="switching (default) or deviation")
    add_problem(parser)
    add_case(parser)


def execute(options: dict[str, Any], as_json: bool) -> int:
    """Trace the curve, showing each solve's progress on a terminal."""
    from tiepoint.report.terminal.progress import live_progress
    from tiepoint.report.terminal.tradeoff import show_tradeoff

    with live_progress() as progress:
        curve = tiepoint.tradeoff(progress=progress, **options)
    if as_json:
        print_json(curve.to_dict())
    else:
        show_tradeoff(curve)
    if curve.interrupted:
        return INTERRUPTED
    return OK if curve.points["value"].notna().any() else NO_PLAN
