"""What each command's result says: one `Report` class, for the terminal and for a page alike."""

from importlib import import_module
from typing import Any

from tiepoint.report.base import Report
from tiepoint.report.blocks import Medium

# Any other report is in the file of its command's name.
_FILES = {
    "Loadability": "flow",
    **dict.fromkeys(("Cases", "Convert", "Precompile", "Verify"), "plain"),
}


def report_of(result: object, medium: Medium, in_full: bool = False) -> Report[Any]:
    """The SolveReport of a SolveResult, and so on. No other command's code is loaded."""
    command = type(result).__name__.removesuffix("Result")
    module = import_module(f"{__name__}.{_FILES.get(command, command.lower())}")
    report: Report[Any] = getattr(module, f"{command}Report")(result, medium, in_full)
    return report
