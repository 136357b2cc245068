"""The fields of a MATPOWER case as a .m or a .mat file."""

from __future__ import annotations

import re
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from tiepoint.formats.files import atomic_path, write_text
from tiepoint.formats.matpower.build import built, with_plan
from tiepoint.formats.matpower.case import BranchRow, BusRow, GenRow, OwnCase
from tiepoint.formats.matpower.expressions import Value
from tiepoint.formats.numerals import number_text
from tiepoint.formats.origin import apply_plan, own_data
from tiepoint.model.errors import InputError
from tiepoint.model.network import Network
from tiepoint.model.plan import Plan

_NAME = re.compile(r"[A-Za-z]\w{0,62}", re.ASCII)
_HEADINGS = {"bus": BusRow._fields, "gen": GenRow._fields, "branch": BranchRow._fields}


def write_matpower(network: Network, plan: Plan, target: Path) -> tuple[str, ...]:
    """Write the file, and return notes on what MATPOWER will not see."""
    own = own_data(network)
    if isinstance(own, OwnCase):
        _write(with_plan(own, plan, network), target)
        return ()
    fields, notes = built(apply_plan(network, plan))
    _write(fields, target)
    return notes


def _write(fields: Mapping[str, Value], target: Path) -> None:
    if target.suffix.lower() == ".mat":
        from scipy.io import savemat

        with atomic_path(target) as scratch, scratch.open("wb") as stream:
            savemat(stream, {"mpc": _for_scipy(dict(fields))}, long_field_names=True)
        return
    name = target.stem if _NAME.fullmatch(target.stem) else "tiepoint_case"
    lines = [f"function mpc = {name}", "% MATPOWER case written by Tiepoint.", ""]
    write_text(target, "\n".join([*lines, *_statements("mpc", fields), ""]))


def _for_scipy(value: Value) -> Any:
    if isinstance(value, dict):
        return {key: _for_scipy(entry) for key, entry in value.items() if _NAME.fullmatch(key)}
    if not isinstance(value, list):
        return value
    cells = np.full((len(value), max(map(len, value), default=0)), "", dtype=object)
    for row, entries in enumerate(value):
        for column, entry in enumerate(entries):
            cells[row, column] = _for_scipy(entry)
    return cells


def _statements(prefix: str, struct: Mapping[str, Value]) -> Iterator[str]:
    for key, value in struct.items():
        if not _NAME.fullmatch(key):
            continue
        if isinstance(value, dict):
            yield from _statements(f"{prefix}.{key}", value)
            continue
        if prefix == "mpc" and key in _HEADINGS:
            yield "\n%\t" + "\t".join(_HEADINGS[key])
        yield f"{prefix}.{key} = {_literal(value)};"


def _literal(value: Value) -> str:
    if isinstance(value, dict) or (isinstance(value, str) and re.search(r"[\0\r\n]", value)):
        raise InputError(f"A .m file cannot hold {repr(value)[:60]}", "Write a .mat file.")
    if isinstance(value, str):
        return "'" + value.replace("'", "''") + "'"
    if isinstance(value, list):
        return "{\n" + "".join("\t" + "\t".join(map(_literal, row)) + ";\n" for row in value) + "}"
    rows = ["\t".join(map(number_text, row)) for row in value.tolist()] if value.size else []
    text = rows[0] if value.size == 1 else "[\n" + "".join(f"\t{row};\n" for row in rows) + "]"
    return text.replace("inf", "Inf").replace("nan", "NaN")
