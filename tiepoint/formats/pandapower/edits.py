"""Changes to a net's tables, made in a copy of its document."""

from __future__ import annotations

from collections import defaultdict
from typing import Any

from tiepoint.formats.pandapower.document import NO_FRAME, Document, Frame
from tiepoint.formats.pandapower.net import PART_OF, Net
from tiepoint.formats.reading import Log

# What a row holds in a column that no edit speaks of; else nothing.
_ABSENT = {"scaling": 1.0, "in_service": True, "closed": True, "q_mvar": 0.0, "z_ohm": 0.0}
_ZERO_IF_ABSENT = ("const_", "gf_", "bf_", "gt_", "bt_")
_BESIDE_X_PU = 1e-6


class Edits:
    """New cells and rows, with `notes` on them. `net` shows the tables as they were.

    They are gathered, since adding rows to a net one by one takes minutes on a large feeder.
    """

    def __init__(self, document: Document) -> None:
        self.net = Net(document, Log())
        self.options: dict[str, Any] = {}  # for the load flow
        self.notes: list[str] = []
        self._cells: defaultdict[str, dict[int, dict[str, Any]]] = defaultdict(dict)
        self._next: dict[str, int] = {}

    def set(self, table: str, index: int, /, **cells: Any) -> None:
        """Change cells of a row, which may be new."""
        self._cells[table].setdefault(index, {}).update(cells)
        self._next[table] = max(self._next_index(table), index + 1)

    def add(self, table: str, /, **cells: Any) -> int:
        """Add a row after all that there are, and return its index."""
        self.set(table, index := self._next_index(table), **cells)
        return index

    def _next_index(self, table: str) -> int:
        return self._next.get(table) or max([-1, *self.net.table(table)]) + 1

    def add_power(self, table: str, bus: int, kva: complex, **cells: Any) -> None:
        """Add a load or a static generator."""
        power = {"bus": bus, "p_mw": kva.real / 1000, "q_mvar": kva.imag / 1000}
        self.add(table, **power, scaling=1.0, in_service=True, **cells)

    def add_impedance(self, z: complex, y_from: complex, y_to: complex, **cells: Any) -> None:
        """Add a pi section, in per unit on 1 MVA."""
        series = {"rft_pu": z.real, "xft_pu": z.imag, "rtf_pu": z.real, "xtf_pu": z.imag}
        shunts = {
            "gf_pu": y_from.real,
            "bf_pu": y_from.imag,
            "gt_pu": y_to.real,
            "bt_pu": y_to.imag,
        }
        self.add("impedance", sn_mva=1.0, **series, **shunts, **cells)

    def add_bus_beside(self, bus: int, kv: float) -> int:
        """Add a bus that pandapower keeps apart from this one, and that we read as part of it."""
        shared = {"name": f"Tiepoint generation at bus {bus}", "in_service": True, PART_OF: bus}
        new = self.add("bus", vn_kv=kv, type="n", geo=None, **shared)
        self.add_impedance(1j * _BESIDE_X_PU, 0j, 0j, from_bus=bus, to_bus=new, **shared)
        self.notes.append(
            "Generation next to a voltage-dependent load is on a bus of its own, behind "
            f"{_BESIDE_X_PU:g} pu of reactance, as pandapower would make it follow the voltage too."
        )
        return new

    def applied(self) -> Document:
        """The new net. Any edit empties the results, which runpp might otherwise start from."""
        document, values = self.net.document, dict[str, Any]()
        frames = {name: self._frame(name) for name in self._cells}
        for name in document.entries if frames else ():
            if str(name).startswith("res_") and (old := document.frame(name)) and old.rows:
                frames[name] = old._replace(labels=[], rows=[])
                values = {"converged": False, "OPF_converged": False}
        if self.options:
            values["user_pf_options"] = {**document.value("user_pf_options"), **self.options}
        return document.changed(frames, values)

    def _frame(self, name: str) -> Frame:
        old, edited = self.net.document.frame(name) or NO_FRAME, self._cells[name]
        stated = dict.fromkeys(column for cells in edited.values() for column in cells)
        columns = [*old.columns, *(column for column in stated if column not in old.columns)]
        blank = [_blank(str(column), str(old.types.get(column))) for column in columns]
        rows = {at: row + blank[len(row) :] for at, row in zip(old.labels, old.rows, strict=True)}
        places = {column: columns.index(column) for column in stated}
        for index, cells in edited.items():
            row = rows.setdefault(index, list(blank))
            for column, cell in cells.items():
                row[places[column]] = cell
        return Frame(columns, list(rows), list(rows.values()), old.types)


def load_shares(p_z: float, p_i: float, q_z: float, q_i: float) -> dict[str, float]:
    """The cells of a load's voltage dependence."""
    shares = {"z_p": p_z, "i_p": p_i, "z_q": q_z, "i_q": q_i}
    return {f"const_{name}_percent": round(100 * share, 12) for name, share in shares.items()}


def _blank(column: str, dtype: str) -> object:
    if column in _ABSENT or column.startswith(_ZERO_IF_ABSENT):
        return _ABSENT.get(column, 0.0)
    if dtype == "bool":
        return column in ("current_source", "switchable")
    return 0 if dtype.startswith(("int", "uint")) else None
