"""Typed records from stored JSON: the inverse of `json_data`, checked field by field."""

from __future__ import annotations

import json
import math
from collections.abc import Mapping
from dataclasses import MISSING, fields, is_dataclass
from functools import cache
from pathlib import Path
from types import NoneType, UnionType
from typing import Any, Literal, TypeVar, Union, get_args, get_origin, get_type_hints

import pandas as pd

from tiepoint.formats.files import decode, file_error, read_bytes
from tiepoint.model.errors import InputError
from tiepoint.model.solve_result import FORMAT_VERSION

_Record = TypeVar("_Record")
RESAVE = "Give a file that Tiepoint saved, unchanged."


def read_stored(path: Path) -> dict[str, Any]:
    """The object in a JSON file that Tiepoint wrote, in a format version that it knows."""
    text, _ = decode(read_bytes(path), str(path))
    try:
        data = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise file_error(path, f"this is not JSON: {error}", RESAVE) from error
    version = data.get("format_version") if isinstance(data, dict) else None
    if type(version) is not int or version < 1:
        raise file_error(path, "this is not a saved result: it has no format_version", RESAVE)
    if version > FORMAT_VERSION:
        message = f"it has format version {version}, and this release reads up to {FORMAT_VERSION}"
        raise file_error(path, message, "Upgrade Tiepoint.")
    return dict(data)


def record(kind: type[_Record], data: Any, **given: Any) -> _Record:
    """A dataclass from its JSON form. `given` fields are taken as they are.

    Unknown keys are ignored and a missing key takes the field's default, so a field that is
    added with a default leaves older files readable.
    """
    if not isinstance(data, Mapping):
        raise _wrong(kind.__name__, data)
    values = dict(given)
    for name, hint, required in _layout(kind):  # type: ignore[arg-type]
        if name in given:
            continue
        if name in data:
            values[name] = _typed(hint, data[name], name)
        elif required:
            raise InputError(f"the key {name} is missing", RESAVE)
    return kind(**values)


@cache
def _layout(kind: Any) -> list[tuple[str, Any, bool]]:
    hints = get_type_hints(kind)
    return [
        (key.name, hints[key.name], key.default is MISSING and key.default_factory is MISSING)
        for key in fields(kind)
    ]


def _typed(hint: Any, value: Any, name: str) -> Any:
    origin, arguments = get_origin(hint), get_args(hint)
    if origin in (UnionType, Union):
        if value is None and NoneType in arguments:
            return None
        return _typed(arguments[0], value, name)
    if hint is Any or (origin is Literal and value in arguments):
        return value
    if hint is float and type(value) in (int, float) and abs(value) < 1e300:
        return float(value)
    if hint in (str, bool, int) and type(value) is hint:
        return value
    if origin is tuple and isinstance(value, list):
        return tuple(_typed(arguments[0], entry, name) for entry in value)
    if origin is Mapping and isinstance(value, dict):
        return {key: _typed(arguments[1], entry, name) for key, entry in value.items()}
    if hint is pd.DataFrame and isinstance(value, list):
        return _frame(value, name)
    if isinstance(hint, type) and is_dataclass(hint):
        return record(hint, value)
    raise _wrong(name, value)


def _frame(rows: list[Any], name: str) -> pd.DataFrame:
    if not all(isinstance(row, dict) and row.keys() == rows[0].keys() for row in rows):
        raise InputError(f"the rows of the table {name} do not have the same keys", RESAVE)
    return pd.DataFrame({key: _column([row[key] for row in rows]) for key in next(iter(rows), ())})


def _column(cells: list[Any]) -> list[Any]:
    if all(cell is None for cell in cells):
        return [math.nan] * len(cells)
    return [tuple(cell) if isinstance(cell, list) else cell for cell in cells]


def _wrong(name: str, value: Any) -> InputError:
    return InputError(f"{name} cannot be {repr(value)[:60]}", RESAVE)
