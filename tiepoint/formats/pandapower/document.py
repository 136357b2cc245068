"""A net's entries as plain data, from its JSON file or its object, and an object made from them.

`pandapower.from_json` imports the modules and builds the objects that a file names, so it is
never called on a user's file. Here a table is only ever lists of numbers and texts.
"""

from __future__ import annotations

import copy
import json
import warnings
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from tiepoint.formats.files import decode, file_error, read_bytes
from tiepoint.model.errors import InputError

_CURE = "Save the net with pandapower.to_json, version 2 or later."
_DTYPES = {"bool", "boolean", "float64", "float32", "int64", "int32", "uint32", "uint64", "Int64"}


class Frame(NamedTuple):
    """A table. `rows` have one cell for each column, and `types` are pandas's, by column."""

    columns: list[Any]
    labels: list[Any]  # the index
    rows: list[list[Any]]
    types: Mapping[Any, Any]


NO_FRAME = Frame([], [], [], {})


@dataclass(frozen=True, eq=False)
class Document:
    """`entries` are the net object itself, or those of its file, with tables still packed."""

    entries: Mapping[str, Any]
    file: str = "the net"
    is_file: bool = False

    def frame(self, name: str) -> Frame | None:
        """The table of this name; None if the entry is not a table."""
        return self.unpacked(self.entries.get(name), name)

    def unpacked(self, entry: Any, name: str) -> Frame | None:
        """The same for an entry, or a part of one, that is at hand."""
        if isinstance(entry, pd.DataFrame):
            rows = entry.astype(object).to_numpy().tolist()
            return Frame(entry.columns.tolist(), entry.index.tolist(), rows, dict(entry.dtypes))
        if not isinstance(entry, dict) or entry.get("_class") not in ("DataFrame", "GeoDataFrame"):
            return None
        body, types = _parsed(entry.get("_object"), self.file), entry.get("dtype")
        packed = body if isinstance(body, dict) else {}
        columns, labels, rows = map(packed.get, ("columns", "index", "data"))
        if isinstance(columns, list) and isinstance(labels, list) and isinstance(rows, list):
            widths = {len(row) if isinstance(row, list) else -1 for row in rows}
            if len(labels) == len(rows) and widths <= {len(columns)}:
                return Frame(columns, labels, rows, types if isinstance(types, dict) else {})
        raise file_error(self.file, f"the table {name} cannot be read", _CURE)

    def data_frame(self, entry: Any, name: str) -> pd.DataFrame | None:
        """As `unpacked`, but for pandas."""
        if isinstance(entry, pd.DataFrame):
            return entry
        frame = self.unpacked(entry, name)
        return None if frame is None else pd.DataFrame(frame.rows, frame.labels, frame.columns)

    def value(self, name: str) -> Any:
        """An entry that is a number, a text or a dictionary."""
        return unwrapped(self.entries.get(name))

    def changed(self, frames: Mapping[str, Frame], values: Mapping[str, Any]) -> Document:
        """A copy with some tables and other entries replaced."""
        entries: Any = dict(self.entries) if self.is_file else copy.deepcopy(self.entries)
        for name, (columns, labels, rows, types) in frames.items():
            old = entries[name] if self.frame(name) else None
            if self.is_file:
                blank = {"_module": "pandas.core.frame", "_class": "DataFrame", "orient": "split"}
                body = json.dumps({"columns": columns, "index": labels, "data": rows})
                entries[name] = {**(old or blank), "_object": body}
            else:
                index = pd.Index(
                    labels, dtype="int64", name=None if old is None else old.index.name
                )
                entries[name] = (
                    pd.DataFrame(rows, index, columns, object).infer_objects().astype(types)
                )
        entries.update(values)
        return replace(self, entries=entries)

    def text(self) -> str:
        """The content of a file."""
        if not self.is_file:
            return str(library().to_json(self.entries))
        net = {"_module": "pandapower.auxiliary", "_class": "pandapowerNet"}
        return json.dumps({**net, "_object": self.entries}, indent=2)


def read_document(path: Path, encoding: str | None) -> Document:
    """The net in a JSON file."""
    file = str(path)
    top = _parsed(decode(read_bytes(path), file, encoding)[0], file)
    if isinstance(top, dict) and top.get("_class") == "pandapowerNet":
        top = _parsed(top.get("_object"), file)
    document = Document(top if isinstance(top, dict) else {}, file, is_file=True)
    _refuse_version_1(file, document.entries, document.value("version"))
    if not document.frame("bus"):
        if "certificate" in document.entries:
            cure = "Give the case, or a network that --save-network wrote."
            raise file_error(file, "this is a result of Tiepoint, and no case", cure)
        cure = f"{_CURE} Give any other network as tables, or as a MATPOWER case."
        raise file_error(file, "this is not a pandapower net, the only JSON that is read", cure)
    return document


def _refuse_version_1(file: str, entries: Mapping[str, Any], version: Any) -> None:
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
    if not document.is_file:
        return document.entries
    pandapower = library()
    net = pandapower.create_empty_network()
    net["format_version"] = document.value("format_version") or document.value("version")
    left_out = []
    for name, entry in document.entries.items():
        try:
            net[name] = _plain(entry, document)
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


def _plain(entry: Any, document: Document) -> Any:
    entry = unwrapped(entry)
    if isinstance(entry, list):
        return [_plain(item, document) for item in entry]
    if not isinstance(entry, dict):
        return entry
    if "_module" not in entry:
        return {key: _plain(item, document) for key, item in entry.items()}
    if (frame := document.unpacked(entry, "table")) is None:
        raise TypeError("an object")
    rows = [[_plain(c, document) if type(c) is dict else c for c in row] for row in frame.rows]
    table = pd.DataFrame(rows, frame.labels or pd.Index([], dtype="int64"), frame.columns, object)
    return table.astype({c: to for c, to in frame.types.items() if c in table and to in _DTYPES})
