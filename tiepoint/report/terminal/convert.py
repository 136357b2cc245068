"""What a conversion wrote."""

from typing import Any

from tiepoint.report.terminal.console import say
from tiepoint.report.terminal.flow import show_notes


def show_convert(result: Any) -> None:
    """The notes and the files of a ConvertResult."""
    show_notes(result.notes)
    size = f"{result.bus_count} buses and {result.branch_count} branches"
    say(f"Wrote {size} to {' and '.join(result.files)}")
