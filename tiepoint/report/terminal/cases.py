"""The bundled feeders, as a table."""

from typing import Any

from tiepoint.report.terminal.console import show_table


def show_cases(result: Any) -> None:
    """A row for each feeder of a CasesResult."""
    cells = "{name}", "{buses}", "{open}", "{kv:g}", "{load_kw:.0f}", "{citation}"
    rows = ([cell.format(**case) for cell in cells] for case in result.to_dict()["cases"])
    show_table(["Case", "Buses", "Ties", "kV", "Load kW", "Source"], rows, "lrrrrl")
