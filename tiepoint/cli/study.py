"""`tiepoint study`."""

from __future__ import annotations

from argparse import ArgumentParser
from typing import Any

import tiepoint
from tiepoint.cli.output import INTERRUPTED, NO_PLAN, OK, print_json


def add_arguments(parser: ArgumentParser) -> None:
    """The study file, its folder, and where it runs."""
    add = parser.add_argument
    add("file", metavar="FILE.toml", help="a case, options, and a grid or list of scenarios")
    add("--out", required=True, metavar="DIR", help="results go here; running again resumes")
    add("--workers", type=int, metavar="N", help="local processes (default: one a core)")
    add("--scheduler", metavar="ADDRESS", help="run on this Dask cluster instead")
    add("--report", metavar="FILE.html", help="write a self-contained report")


def execute(options: dict[str, Any], as_json: bool) -> int:
    """Run the study, showing progress on standard error."""
    from tiepoint.report.terminal.solve import show_written
    from tiepoint.report.terminal.study import show_study, study_progress

    with study_progress() as progress:
        result = tiepoint.study(progress=progress, **options)
    if as_json:
        print_json(result.to_dict())
    else:
        show_study(result)
        show_written([options["out"], options.get("report")])
    if result.interrupted:
        return INTERRUPTED
    return NO_PLAN if result.failed else OK
