"""pandapower's JSON as plain data, and a net object made from that.

`pandapower.from_json` imports the modules and builds the objects that a file names, so it is
never called on a user's file. Here a table is only ever lists of numbers and texts.
"""

from __future__ import annotations

import json
import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from tiepoint.formats.files import decode, file_error, read_bytes
from tiepoint.model.errors import InputError

_CURE = "Save the net with pandapower.to_json, version 2 or later."
_DTYPES = {"bool", "boolean", "float64", "float32", "int64", "int32", "uint32", "uint64", "Int64"}


@dataclass
class Frame:
    """A table. `rows` have one cell for each column."""

    columns: list[Any]
    index: list[Any]
    rows: list[list[Any]]


@dataclass(frozen=True, eq=False)
class Document:
    """A net's entries as they stand in its file, with tables still packed."""

    file: str
    entries: Mapping[str, Any]

    def frame(self, name: str) -> Frame | None:
        """The unpacked table; None if the entry is not a table."""
        entry = self.entries.get(name)
        if not isinstance(entry, dict) or entry.get("_class") not in ("DataFrame", "GeoDataFrame"):
            return None
        body = _parsed(entry.get("_object"), self.file)
        packed = body if isinstance(body, dict) else {}
        parts: list[Any] = [packed.get(key) for key in ("columns", "index", "data")]
        if all(isinstance(part, list) for part in parts):
            frame = Frame(*parts)
            widths = (len(row) if isinstance(row, list) else -1 for row in frame.rows)
            if len(frame.index) == len(frame.rows) and set(widths) <= {len(frame.columns)}:
                return frame
        raise file_error(self.file, f"the table {name} cannot be read", _CURE)

    def value(self, name: str) -> Any:
        """An entry that is a number, a text or a dictionary."""
        return unwrapped(self.entries.get(name))

    def with_frames(self, frames: Mapping[str, Frame]) -> Document:
        """The same net with some tables replaced."""
        entries = dict(self.entries)
        for name, frame in frames.items():
            body = json.dumps({"columns": frame.columns, "index": frame.index, "data": frame.rows})
            blank = {"_module": "pandas.core.frame", "_class": "DataFrame", "orient": "split"}
            entries[name] = {**(entries[name] if self.frame(name) else blank), "_object": body}
        return Document(self.file, entries)

    def text(self) -> str:
        """The content of a file."""
        net = {
            "_module": "pandapower.auxiliary",
            "_class": "pandapowerNet",
            "_object": self.entries,
        }
        return json.dumps(net, indent=2)


def read_document(path: Path, encoding: str | None) -> Document:
    """The net in a JSON file."""
    file = str(path)
    top = _parsed(decode(read_bytes(path), file, encoding)[0], file)
    if isinstance(top, dict) and top.get("_class") == "pandapowerNet":
        top = _parsed(top.get("_object"), file)
    document = Document(file, top if isinstance(top, dict) else {})
    refuse_version_1(file, document.entries, document.value("version"))
    if not document.frame("bus"):
        if "certificate" in document.entries:
            cure = "Give the case, or a network that --save-network wrote."
            raise file_error(file, "this is a result of Tiepoint, and no case", cure)
        cure = f"{_CURE} Give any other network as tables, or as a MATPOWER case."
        raise file_error(file, "this is not a pandapower net, the only JSON that is read", cure)
    return document


def refuse_version_1(file: str, entries: Mapping[str, Any], version: Any) -> None:
    """Before pandapower 2, powers were in kW, and generation was negative."""
    is_old = "sn_kva" in entries or str(version).startswith(("0.", "1."))
    if is_old and "ext_grid" in entries and "sn_mva" not in entries:
        message = f"this net is of pandapower {str(version or 1)[:20]}, and 2 or later is needed"
        cure = (
            "Load it with pandapower.from_json, which converts it, and save it again with "
            "pandapower.to_json."
        )
        raise file_error(file, message, cure)


def unwrapped(value: Any) -> Any:
    """A NumPy number, which is stored with its type, as a plain one."""
    if isinstance(value, dict) and value.get("_module") == "numpy":
        inner = value.get("_object")
        is_truth = str(value.get("_class")).startswith("bool") and isinstance(inner, str)
        return str(inner).lower() == "true" if is_truth else inner
    return value


def _parsed(text: Any, file: str) -> Any:
    try:
        return json.loads(text) if isinstance(text, str) else text
    except (ValueError, RecursionError) as error:
        raise file_error(file, f"it is not valid JSON: {error}", _CURE) from error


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
