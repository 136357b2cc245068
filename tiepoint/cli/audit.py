"""`tiepoint audit`."""

from __future__ import annotations

from argparse import ArgumentParser
from typing import Any

import tiepoint
from tiepoint.cli.output import INTERRUPTED, OK, print_json
from tiepoint.cli.read_flags import add_read_flags


def add_arguments(parser: ArgumentParser) -> None:
    """The file, how strict to be, and what holds for rows that do not say."""
    add = parser.add_argument
    add(
        "claims",
        nargs="?",
        metavar="CLAIMS.csv",
        help="columns source, case, open, dg, claimed_loss_kw (default: the four papers' claims)",
    )
    add("--tolerance", type=float, metavar="X", help="share allowed beyond rounding (default 0)")
    add("--report", metavar="FILE.html", help="write a report")
    add = parser.add_argument_group("proof").add_argument
    add("--gap", type=float, metavar="X", help="relative gap to prove (default 1e-4)")
    add("--time-limit", type=float, metavar="S", help="for all claims together")
    add("--formulation", metavar="NAME", help="as for solve")
    add("--solver", metavar="NAME", help="as for solve")
    add = parser.add_argument_group("conditions, for rows without their own").add_argument
    for flag in ("--source-voltage", "--vmin", "--vmax"):
        add(flag, type=float, metavar="PU", help="as for check")
    add("--load-scale", type=float, metavar="X", help="as for check")
    add("--load-model", metavar="MODEL", help="as for check")
    add_read_flags(parser)


def execute(options: dict[str, Any], as_json: bool) -> int:
    """Judge every claim. The table is the answer, whatever its verdicts."""
    from tiepoint.report.terminal.audit import show_audit
    from tiepoint.report.terminal.progress import live_progress

    with live_progress() as progress:
        result = tiepoint.audit(progress=progress, **options)
    if as_json:
        print_json(result.to_dict())
    else:
        show_audit(result)
    return INTERRUPTED if result.interrupted else OK
