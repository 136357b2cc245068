"""`tiepoint loadability`."""

from __future__ import annotations

from argparse import ArgumentParser
from typing import Any

import tiepoint
from tiepoint.cli.flags import add_case, add_plan
from tiepoint.cli.output import OK, print_json


def add_arguments(parser: ArgumentParser) -> None:
    """The plan, the case and how much to show."""
    parser.add_argument("--curve", action="store_true", help="show every point of the curve")
    add_plan(parser)
    add_case(parser)


def execute(options: dict[str, Any], as_json: bool) -> int:
    """Find the critical loading."""
    from tiepoint.report.terminal.loadability import show_loadability

    whole_curve = options.pop("curve", False)
    result = tiepoint.loadability(**options)
    if as_json:
        print_json(result.to_dict())
    else:
        show_loadability(result, whole_curve)
    return OK
