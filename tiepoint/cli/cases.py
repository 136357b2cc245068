"""`tiepoint cases`."""

from __future__ import annotations

from argparse import ArgumentParser
from typing import Any

import tiepoint
from tiepoint.cli.output import OK, print_json


def add_arguments(parser: ArgumentParser) -> None:
    """The command has no flags of its own."""


def execute(options: dict[str, Any], as_json: bool) -> int:
    """List the bundled feeders."""
    result = tiepoint.cases()
    if as_json:
        print_json(result.to_dict())
        return OK
    from tiepoint.report.terminal.console import show_table

    rows = (
        [
            *(str(case[key]) for key in ("name", "buses", "open")),
            f"{case['kv']:g}",
            f"{case['load_kw']:.0f}",
            case["citation"],
        ]
        for case in result.to_dict()["cases"]
    )
    show_table(["Case", "Buses", "Ties", "kV", "Load kW", "Source"], rows, "lrrrrl")
    return OK
