"""Cuts as Pyomo constraints, and a model as an LP or MPS file."""

from __future__ import annotations

from pathlib import Path

import pyomo.core as pyo

from tiepoint.formats.files import atomic_path
from tiepoint.formulations.matrix import Columns, Rows
from tiepoint.model.errors import InputError


def add_rows(model: pyo.Block, columns: Columns, rows: Rows) -> None:
    """Append rows of the form `low <= body` to `model.generated_cuts`."""
    if model.component("generated_cuts") is None:
        model.generated_cuts = pyo.ConstraintList()
    for row, low in enumerate(rows.low.tolist()):
        body = columns.expression(rows.matrix, row)
        if not isinstance(body, int | float):
            model.generated_cuts.add(body >= low)
        elif low > 1e-9:
            model.generated_cuts.add(0 * columns.variables[0] >= low)


def write_model(model: pyo.Block, path: Path) -> None:
    """Write the format that the suffix names."""
    import pyomo.environ  # noqa: F401  (registers the writers)

    suffix = path.suffix.lower().lstrip(".")
    if suffix not in ("lp", "mps"):
        raise InputError(f"Cannot tell the format of {path}", "End its name in .lp or .mps.")
    with atomic_path(path) as scratch:
        model.write(
            str(scratch),
            format={"lp": "cpxlp"}.get(suffix, suffix),
            io_options={"symbolic_solver_labels": True},
        )
