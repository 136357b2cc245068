"""Changes to a net's tables, made in a copy of its file's document or of its object."""

from __future__ import annotations

import copy
from collections import defaultdict
from collections.abc import Mapping
from typing import Any, cast

import pandas as pd

from tiepoint.formats.pandapower.document import Document, Frame
from tiepoint.formats.pandapower.net import Net
from tiepoint.formats.reading import Log

# What the old rows hold in a column that an edit adds; else nothing.
_ABSENT = {"scaling": 1.0, "in_service": True, "closed": True, "q_mvar": 0.0, "z_ohm": 0.0}
_ZERO_IF_ABSENT = ("const_", "gf_", "bf_", "gt_", "bt_")


class Edits:
    """New cells and rows. `net` shows the tables as they were."""

    def __init__(self, own: Document | Mapping[str, Any]) -> None:
        self._own, self.net = own, Net.of(own, Log())
        self._cells: defaultdict[str, dict[int, dict[str, Any]]] = defaultdict(dict)
        self.options: dict[str, Any] = {}  # for the load flow

    def set(self, table: str, index: int, /, **cells: Any) -> None:
        """Change cells of a row."""
        self._cells[table].setdefault(index, {}).update(cells)

    def add(self, table: str, /, **cells: Any) -> int:
        """Add a row, and return its index."""
        index = max([-1, *self.net.table(table), *self._cells[table]]) + 1
        self.set(table, index, **cells)
        return index

    def applied(self) -> Document | Mapping[str, Any]:
        """The new net. Any edit empties the results, which runpp might otherwise start from."""
        frames = {name: self._frame(name) for name in self._cells}
        results = [name for name in self.net.names if frames and str(name).startswith("res_")]
        stale = {name: old for name in results if (old := self.net.frame(name)) and old.rows}
        frames |= {name: Frame(old.columns, [], []) for name, old in stale.items()}
        flags: dict[str, Any] = dict.fromkeys(
            ("converged", "OPF_converged") if stale else (), False
        )
        if self.options:
            flags["user_pf_options"] = {**self.net.value("user_pf_options"), **self.options}
        if isinstance(self._own, Document):
            return Document(self._own.file, {**self._own.with_frames(frames).entries, **flags})
        net = cast("dict[str, Any]", copy.deepcopy(self._own))
        for name, frame in frames.items():
            like = net[name] if isinstance(net.get(name), pd.DataFrame) else pd.DataFrame()
            index = pd.Index(frame.index, dtype="int64", name=like.index.name)
            table = pd.DataFrame(frame.rows, index, frame.columns, object)
            net[name] = table.infer_objects().astype(like.dtypes.to_dict())
        net.update(flags)
        return net

    def _frame(self, name: str) -> Frame:
        frame, types = self.net.frame(name) or Frame([], [], []), self._types(name)
        frame = Frame(list(frame.columns), list(frame.index), [list(row) for row in frame.rows])
        rows = dict(zip(frame.index, frame.rows, strict=True))
        for index, cells in self._cells[name].items():
            for column in (column for column in cells if column not in frame.columns):
                frame.columns.append(column)
                for row in frame.rows:
                    row.append(_blank(column, ""))
            if index not in rows:
                rows[index] = [_blank(str(key), str(types.get(key))) for key in frame.columns]
                frame.index.append(index)
                frame.rows.append(rows[index])
            for column, cell in cells.items():
                rows[index][frame.columns.index(column)] = cell
        return frame

    def _types(self, name: str) -> Mapping[Any, Any]:
        if not self.net.frame(name):
            return {}
        if not isinstance(self._own, Document):
            return dict(self._own[name].dtypes)
        types = self._own.entries[name].get("dtype")
        return types if isinstance(types, dict) else {}


def _blank(column: str, dtype: str) -> object:
    """What a row has in a column that no edit speaks of."""
    if column in _ABSENT or column.startswith(_ZERO_IF_ABSENT):
        return _ABSENT.get(column, 0.0)
    if dtype == "bool":
        return column in ("current_source", "switchable")
    return 0 if dtype.startswith(("int", "uint")) else None
