"""Net objects, which need pandapower itself."""

from __future__ import annotations

import warnings
from typing import Any

import pandas as pd

from tiepoint.formats.pandapower.document import Document, unwrapped
from tiepoint.model.errors import InputError

_DTYPES = {"bool", "boolean", "float64", "float32", "int64", "int32", "uint32", "uint64", "Int64"}


def library() -> Any:
    """The pandapower module."""
    try:
        import pandapower
    except ImportError as error:
        cure = "Install Tiepoint with its pandapower extra, or run: pip install pandapower"
        raise InputError("Making a pandapower net needs pandapower", cure) from error
    return pandapower


def net_object(document: Document) -> Any:
    """A net of the document's tables and plain entries. No object that it names is built."""
    pandapower = library()
    net = pandapower.create_empty_network()
    net["format_version"] = document.value("format_version") or document.value("version")
    left_out = []
    for name, entry in document.entries.items():
        try:
            net[name] = _plain(entry, document.file)
        except (TypeError, ValueError, RecursionError):
            left_out.append(name)
    if left_out:
        warnings.warn(
            f"{document.file}: left out {', '.join(left_out)}, which only code can rebuild. "
            "To keep them, pass the net as an object, or save the plan as JSON.",
            stacklevel=4,
        )
    pandapower.convert_format(net)
    return net


def _plain(entry: Any, file: str) -> Any:
    entry = unwrapped(entry)
    if isinstance(entry, list):
        return [_plain(item, file) for item in entry]
    if not isinstance(entry, dict):
        return entry
    if "_module" not in entry:
        return {key: _plain(item, file) for key, item in entry.items()}
    frame = Document(file, {"table": entry}).frame("table")
    if frame is None:
        raise TypeError("an object")
    rows = [
        [_plain(cell, file) if type(cell) is dict else cell for cell in row] for row in frame.rows
    ]
    table = pd.DataFrame(
        rows, frame.index or pd.Index([], dtype="int64"), frame.columns, dtype=object
    )
    types = entry["dtype"] if isinstance(entry.get("dtype"), dict) else {}
    return table.astype(
        {key: kind for key, kind in types.items() if key in table and kind in _DTYPES}
    )
