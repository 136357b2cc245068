"""Cuts as Pyomo constraints, and a model as an LP or MPS file."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Callable
from pathlib import Path
from typing import Any

import pyomo.core as pyo

from tiepoint.formats.files import atomic_path
from tiepoint.formats.seal import refuse_users_file, sealed
from tiepoint.methods.branch_and_cut.matrix import Columns, Rows
from tiepoint.model.errors import InputError

_LONGEST_NAME = 230  # the formats allow 255, and Pyomo adds a little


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
    refuse_users_file(path)
    with atomic_path(path) as scratch:
        model.write(
            str(scratch),
            format={"lp": "cpxlp"}.get(suffix, suffix),
            io_options={"labeler": _labeler()},
        )
        # SCIP cannot read a square as Pyomo spaces it.
        scratch.write_bytes(sealed(scratch.read_bytes().replace(b" ^ 2", b"^2"), f".{suffix}"))


def _labeler() -> Callable[[Any], str]:
    """Names as in the model, in the characters that solvers read, and each one once."""
    taken: Counter[str] = Counter()

    def label(item: Any) -> str:
        name = item.name.translate(str.maketrans("[]", "()", "'\""))
        name = re.sub(r"[^A-Za-z0-9_.,()]", "_", name)[:_LONGEST_NAME]
        taken[name] += 1
        return name if taken[name] == 1 else f"{name}#{taken[name]}"

    return label
