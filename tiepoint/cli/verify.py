"""`tiepoint verify`."""

from __future__ import annotations

from argparse import ArgumentParser
from typing import Any

import tiepoint
from tiepoint.cli.output import INTERRUPTED, NO_PLAN, OK, print_json
from tiepoint.cli.read_flags import add_read_flags


def add_arguments(parser: ArgumentParser) -> None:
    """The saved result and its case."""
    add = parser.add_argument
    add("result", metavar="RESULT", help="a folder from solve --out, or a result's JSON file")
    add("case", nargs="?", metavar="CASE", help="default: the network saved with the result")
    add("--solve-again", action="store_true", help="test the bound too, by a new solve")
    add("--time-limit", type=float, metavar="S", help="for that solve")
    add_read_flags(parser)


def execute(options: dict[str, Any], as_json: bool) -> int:
    """Check a saved result again."""
    result = tiepoint.verify(**options)
    if as_json:
        print_json(result.to_dict())
    else:
        from tiepoint.report.terminal.verify import show_verify

        show_verify(result)
    if result.interrupted:
        return INTERRUPTED
    return OK if result.passed else NO_PLAN
