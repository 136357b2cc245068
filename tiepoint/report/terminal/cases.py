"""The bundled feeders, and what a conversion wrote."""

from typing import Any

from tiepoint.report.terminal.console import say, show_notes, show_table


def show_cases(result: Any) -> None:
    """A row for each feeder of a CasesResult."""
    cells = "{name}", "{buses}", "{open}", "{kv:g}", "{load_kw:.0f}", "{citation}"
    rows = ([cell.format(**case) for cell in cells] for case in result.to_dict()["cases"])
    show_table(["Case", "Buses", "Ties", "kV", "Load kW", "Source"], rows, "lrrrrl")


def show_convert(result: Any) -> None:
    """The notes and the files of a ConvertResult."""
    show_notes(result.notes)
    size = f"{result.bus_count} buses and {result.branch_count} branches"
    say(f"Wrote {size} to {' and '.join(result.files)}")
