"""`tiepoint solve`."""

from __future__ import annotations

import time
from argparse import ArgumentParser
from typing import Any

import tiepoint
from tiepoint.cli.flags import add_case, add_problem
from tiepoint.cli.output import INTERRUPTED, NO_PLAN, OK, print_json


def add_arguments(parser: ArgumentParser) -> None:
    """The case, the problem, and where the results go."""
    add_problem(parser)
    add = parser.add_argument_group("results").add_argument
    add("--price", type=float, metavar="X", help="of one MWh lost; needs --profiles")
    add("--out", metavar="DIR", help="save the result, and its tables as CSV")
    add("--report", metavar="FILE.html", help="write a self-contained report")
    add("--save-network", metavar="PATH", help="write the case with the plan applied")
    add_case(parser)


def execute(options: dict[str, Any], as_json: bool) -> int:
    """Solve, showing progress on a terminal."""
    started = time.monotonic()
    from tiepoint.report.terminal.progress import live_progress
    from tiepoint.report.terminal.solve import show_solve, show_written

    solve = tiepoint.solve  # loads the libraries, which may take up to half the time limit
    if (limit_s := options.get("time_limit", 0)) > 0:
        options["time_limit"] = limit_s - min(time.monotonic() - started, limit_s / 2)
    with live_progress() as progress:
        result = solve(progress=progress, **options)
    if as_json:
        print_json(result.to_dict())
    else:
        show_solve(result)
        network = None if result.flow is None else options.get("save_network")
        show_written([options.get("out"), options.get("report"), network], result.save_notes)
    if result.interrupted:
        return INTERRUPTED
    return NO_PLAN if result.flow is None else OK
