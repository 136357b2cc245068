"""`tiepoint compare`."""

from __future__ import annotations

from argparse import ArgumentParser
from typing import Any

import tiepoint
from tiepoint.cli.flags import add_case, add_problem
from tiepoint.cli.output import INTERRUPTED, NO_PLAN, OK, print_json


def add_arguments(parser: ArgumentParser) -> None:
    """The methods, the case and the problem."""
    add = parser.add_argument_group("methods").add_argument
    add(
        "--methods",
        metavar="NAMES",
        help="some of gssa, hc-aco, loadability-exchange, abc, branch-exchange (default: all)",
    )
    add("--runs", type=int, metavar="N", help="runs of each random method (default 10)")
    add("--seed", type=int, metavar="N", help="seed of the random numbers (default 0)")
    add(
        "--parameters",
        action="append",
        metavar="abc.cycles=100",
        help="replace a paper's parameter; repeatable",
    )
    parser.add_argument("--report", metavar="FILE.html", help="write a report with plots")
    add_problem(parser)
    add_case(parser)


def execute(options: dict[str, Any], as_json: bool) -> int:
    """Run the methods and the proof."""
    from tiepoint.report.terminal.compare import show_compare
    from tiepoint.report.terminal.progress import live_progress

    with live_progress() as progress:
        result = tiepoint.compare(progress=progress, **options)
    if as_json:
        print_json(result.to_dict())
    else:
        show_compare(result)
    if result.interrupted:
        return INTERRUPTED
    has_plan = result.optimum.flow is not None or result.methods["within_limits"].any()
    return OK if has_plan else NO_PLAN
