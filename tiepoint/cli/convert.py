"""`tiepoint convert`."""

from __future__ import annotations

from argparse import ArgumentParser
from typing import Any

import tiepoint
from tiepoint.cli.flags import add_plan
from tiepoint.cli.output import OK, print_json
from tiepoint.cli.read_flags import add_read_flags


def add_arguments(parser: ArgumentParser) -> None:
    """The case, where to write it, and any plan to apply."""
    parser.add_argument("case", metavar="IN", help="a bundled name or a path")
    parser.add_argument(
        "target",
        metavar="OUT",
        help="a folder (native), .json (pandapower), .m or .mat (MATPOWER), .xlsx, .csv or .tsv",
    )
    add_plan(parser)
    add_read_flags(parser)


def execute(options: dict[str, Any], as_json: bool) -> int:
    """Write the case."""
    result = tiepoint.convert(**options)
    if as_json:
        print_json(result.to_dict())
        return OK
    from tiepoint.report.terminal.console import say
    from tiepoint.report.terminal.flow import show_notes

    show_notes(result.notes)
    size = f"{result.bus_count} buses and {result.branch_count} branches"
    say(f"Wrote {size} to {' and '.join(result.files)}")
    return OK
