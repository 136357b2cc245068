"""`tiepoint flow`."""

from __future__ import annotations

from argparse import ArgumentParser
from typing import Any

import tiepoint
from tiepoint.cli.flags import add_case, add_plan
from tiepoint.cli.output import OK, print_json


def add_arguments(parser: ArgumentParser) -> None:
    """The case, the plan and how much to show."""
    add_plan(parser)
    add_case(parser)
    parser.add_argument("--meshed", action="store_true", help="allow loops, and buses cut off")
    parser.add_argument("--tables", action="store_true", help="show every bus and branch")


def execute(options: dict[str, Any], as_json: bool) -> int:
    """Run one load flow."""
    tables = options.pop("tables", False)
    result = tiepoint.flow(**options)
    if as_json:
        print_json(result.to_dict())
    else:
        from tiepoint.report.terminal.flow import show_flow

        show_flow(result, tables)
    return OK
