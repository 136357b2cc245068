"""The rows of a MATPOWER case as buses and branches."""

from __future__ import annotations

import math
from collections import defaultdict
from typing import Any

import numpy as np

from tiepoint.formats import regulated
from tiepoint.formats.files import file_error, too_large
from tiepoint.formats.matpower import case as layout
from tiepoint.formats.matpower.case import BranchRow, BusRow, Case, GenRow
from tiepoint.formats.matpower.expressions import unknown_in
from tiepoint.formats.matpower.script import refusal
from tiepoint.formats.numerals import number_text
from tiepoint.formats.reading import Log, Reading
from tiepoint.formats.sources import stated_limits
from tiepoint.model.elements import Branch, Bus
from tiepoint.model.errors import Finding, list_labels
from tiepoint.model.network_checks import MAX_BRANCHES
from tiepoint.model.source_limits import summed

_COLUMNS = {
    "bus": "bus_i",
    "kv": "baseKV",
    "p_kw": "Pd",
    "q_kvar": "Qd",
    "source": "type",
    "shunt_kw": "Gs",
    "shunt_kvar": "Bs",
    "vmin_pu": "Vmin",
    "vmax_pu": "Vmax",
    "from_bus": "fbus",
    "to_bus": "tbus",
    "r_ohm": "r",
    "x_ohm": "x",
    "b_us": "b",
    "imax_a": "rateA",
    "shift_deg": "angle",
    "source_deg": "Va",
    "source_pu": "Vm",
}
# What a load flow takes from a generator, by the type of its bus.
_GEN_NEEDS: dict[float, tuple[str, ...]] = {
    layout.LOAD: ("Pg", "Qg"),
    layout.VOLTAGE_CONTROLLED: ("Pg", "Vg"),
    layout.SLACK: ("Vg",),
}
_DC_STATUS = 2  # the column of mpc.dcline


class Elements:
    """Converts one case. Faults and assumptions go to the log."""

    def __init__(self, case: Case, reading: Reading, log: Log) -> None:
        self.case, self._reading, self._log = case, reading, log
        for name in layout.USED_FIELDS:
            if unknown := unknown_in(case.fields.get(name, "")):
                raise refusal(unknown, case.file if unknown.line else f"{case.file}, mpc.{name}")
        self.base_mva = self._base()
        self.bus = [BusRow(*row) for row in self._matrix("bus", BusRow)]
        self.branch = [BranchRow(*row) for row in self._matrix("branch", BranchRow)]
        gens = [GenRow(*row) for row in self._matrix("gen", GenRow)]
        log.raise_faults()
        for at, cut_off in enumerate(self._extra("bus_cut_off", len(self.bus))):
            if cut_off and self.bus[at].type == layout.ISOLATED:
                self.bus[at] = self.bus[at]._replace(type=layout.LOAD)
        isolated = {row.bus_i for row in self.bus if row.type == layout.ISOLATED}
        self.bus_rows = [at for at, row in enumerate(self.bus) if row.bus_i not in isolated]
        self.branch_rows = [
            at for at, row in enumerate(self.branch) if isolated.isdisjoint(row[:2])
        ]
        if isolated:
            named = list_labels([number_text(number) for number in sorted(isolated)])
            log.notes.append(f"Left out bus {named}: of type 4, isolated.")
        own = self._extra("bus_label", len(self.bus), str)
        self.labels = {
            row.bus_i: label or number_text(row.bus_i)
            for row, label in zip(self.bus, own, strict=True)
        }
        self._kv = {row.bus_i: row.baseKV or reading.kv or 1.0 for row in self.bus}
        self.gens: defaultdict[float, list[GenRow]] = defaultdict(list)
        self.types = {row.bus_i: row.type for row in self.bus}
        self.setpoints: dict[str, float] = {}
        self._sort_generators(gens)
        self._refuse_others()

    def _base(self) -> float:
        base = self.case.fields.get("baseMVA")
        if isinstance(base, np.ndarray) and base.size == 1 and 1e-9 < base.item() < 1e9:
            return float(base.item())
        self._log.faults.append(
            Finding("mpc.baseMVA is not valid", "Give a number above zero.", self.case.file)
        )
        return 1.0

    def _matrix(self, name: str, row: type[BusRow | GenRow | BranchRow]) -> list[list[float]]:
        matrix, width = self.case.fields.get(name), len(row._fields) - len(row._field_defaults)
        if isinstance(matrix, np.ndarray) and matrix.ndim == 2:
            if len(matrix) > MAX_BRANCHES:
                raise too_large(self.case.file, f"{MAX_BRANCHES:,} rows in a matrix")
            if (matrix.size and matrix.shape[1] >= width) or (name != "bus" and not matrix.size):
                return list(matrix[:, : len(row._fields)].tolist()) if matrix.size else []
        message = f"mpc.{name} is missing, or has fewer than {width} columns"
        self._log.faults.append(Finding(message, "See MATPOWER's caseformat.", self.case.file))
        return []

    def _extra(self, name: str, count: int, kind: type = float) -> list[Any]:
        """A column of the extension that Tiepoint writes; None where there is no value."""
        extension = self.case.fields.get(layout.EXTENSION)
        if not isinstance(extension, dict) or name not in extension:
            return [None] * count
        column = extension[name]
        cells: list[Any] = column.ravel().tolist() if isinstance(column, np.ndarray) else []
        cells = [row[0] for row in column] if isinstance(column, list) else cells
        version = np.ravel(np.array(extension.get("format_version"), dtype=object)).tolist()
        fits = len(cells) == count and all(isinstance(cell, kind) for cell in cells)
        if name.partition("_")[2] not in layout.BUS_EXTRAS:  # which alone may be blank
            fits = fits and all(cell == cell for cell in cells)
        if not fits or version not in ([1], [2]):
            message = (
                f"mpc.{layout.EXTENSION}.{name} does not fit the case, or is of a later version"
            )
            raise file_error(self.case.file, message, "Give it one value a row, or remove it.")
        return [None if cell == "" or cell != cell else cell for cell in cells]

    def _extras(self, table: str, names: tuple[str, ...], count: int) -> list[dict[str, Any]]:
        columns = [self._extra(f"{table}_{name}", count) for name in names]
        rows = (zip(names, row, strict=True) for row in zip(*columns, strict=True))
        return [{name: cell for name, cell in row if cell is not None} for row in rows]

    def _sort_generators(self, gens: list[GenRow]) -> None:
        types = self.types
        for at, gen in enumerate(gens):
            label = self.labels.get(gen.bus, number_text(gen.bus))
            if gen.bus not in types:
                self._fault("gen", at, "bus", f"there is no bus {label}", "Correct the number.")
            elif math.isnan(gen.status):
                self._fault("gen", at, "status", "nan is not valid", "Give 1 or 0.")
            elif gen.status > 0:
                self.gens[gen.bus].append(gen)
                for name in _GEN_NEEDS.get(types[gen.bus], ()):
                    value = getattr(gen, name)
                    if not (0.01 <= value <= 10 if name == "Vg" else math.isfinite(value)):
                        cure = f"Give a {'per-unit figure' if name == 'Vg' else 'finite number'}."
                        self._fault("gen", at, name, f"{value:g} is not valid", cure)
                        self.gens[gen.bus][-1] = self.gens[gen.bus][-1]._replace(**{name: 1.0})
                if types[gen.bus] == layout.VOLTAGE_CONTROLLED:
                    self.setpoints[label] = gen.Vg
                    if not self._reading.freeze_pv:
                        message = f"the unit at bus {label} {regulated.REFUSAL}"
                        self._fault("gen", at, None, message, regulated.CURE)

    def _refuse_others(self) -> None:
        for name, what in layout.NOT_MODELLED.items():
            matrix = self.case.fields.get(name)
            if isinstance(matrix, np.ndarray) and matrix.size:
                has_status = name == "dcline" and matrix.shape[1] > _DC_STATUS
                for at in np.flatnonzero(matrix[:, _DC_STATUS] if has_status else [1]).tolist():
                    self._fault(name, at, None, f"{what} cannot be modelled", f"Remove mpc.{name}.")
        if "userfcn" in self.case.fields:
            self._fault("userfcn", None, None, "a callback could change the data", "Remove it.")

    def _zip_shares(self) -> dict[str, float]:
        """The load model of the whole system, which MATPOWER 8 takes from the case."""
        if (weights := self.case.fields.get(layout.ZIP_FIELD)) is None:
            return {}
        given = weights if isinstance(weights, dict) else {}
        p, q = (np.ravel(np.array(given.get(key, ()), dtype=object)) for key in ("pw", "qw"))
        q = q if q.size else p
        for w in (p, q):
            if [type(one) for one in w] != [float] * 3 or not abs(w.sum() - 1) < 1e-9:
                cure = "Give pw and qw three shares each, P, I and Z, that add up to 1."
                self._fault(layout.ZIP_FIELD, None, None, "this is not a load model", cure)
                return {}
        self._log.notes.append(f"Loads follow the voltage, as mpc.{layout.ZIP_FIELD} says.")
        return dict(zip(layout.SHARES, (p[2], p[1], q[2], q[1]), strict=True))

    def _fault(
        self, table: str, at: int | None, column: str | None, message: str, cure: str
    ) -> None:
        self._log.faults.append(self.case.fault(table, at, column, message, cure))

    def buses(self) -> list[Bus]:
        """Every bus that is not isolated."""
        count = len(self.bus)
        if self._reading.kv is None and not all(row.baseKV for row in self.bus):
            self._fault(
                "bus", None, "baseKV", "there is no nominal voltage", "Give it in kV with --kv."
            )
        elif self._reading.kv and all(row.baseKV for row in self.bus):
            self._log.notes.append("The file has its own nominal voltages, so --kv is not used.")
        extras = self._extras("bus", (*layout.BUS_EXTRAS, *layout.SHARES), count)
        lent = self._extras("bus", ("branch_gs", "branch_bs", "p_factor", "q_factor"), count)
        shares = self._zip_shares()
        classes = self._extra("bus_load_class", count, str)
        inner = [bool(mark) for mark in self._extra("bus_inner_point", count)]
        return [
            self._bus(
                at, lent[at], load_class=classes[at], inner_point=inner[at], **extras[at] | shares
            )
            for at in self.bus_rows
        ]

    def _bus(self, at: int, lent: dict[str, float], **extras: Any) -> Bus:
        """`lent` has the branches' part of the shunt, and the load's share of its nominal value."""
        row = self.bus[at]
        if row.type not in (layout.LOAD, layout.VOLTAGE_CONTROLLED, layout.SLACK):
            self._fault("bus", at, "type", f"{row.type:g} is not a bus type", "Give 1, 2, 3 or 4.")
        if not row.bus_i.is_integer():
            self._fault("bus", at, "bus_i", f"{row.bus_i:g} is not valid", "Give a whole number.")
        gens = self.gens[row.bus_i]
        if row.type == layout.SLACK:
            extras |= {"source_pu": gens[-1].Vg if gens else row.Vm, "source_deg": row.Va}
            limits = [stated_limits(gen.Pmin, gen.Pmax, gen.Qmin, gen.Qmax) for gen in gens]
            extras |= summed(limits) if gens else {}
        else:
            extras["gen_kw"] = 1000.0 * sum(gen.Pg for gen in gens)
            extras["gen_kvar"] = 1000.0 * sum(gen.Qg for gen in gens) * (row.type == layout.LOAD)
        if row.Vmin != row.Vmax:
            extras |= {
                "vmin_pu": row.Vmin or None,
                "vmax_pu": row.Vmax if 0 != row.Vmax != math.inf else None,
            }
        return Bus(
            self.labels.get(row.bus_i, "nan"),
            self._kv.get(row.bus_i, 1.0),
            1000 * row.Pd / (lent.get("p_factor") or 1),
            1000 * row.Qd / (lent.get("q_factor") or 1),
            row.type == layout.SLACK,
            shunt_kw=1000 * (row.Gs - lent.get("branch_gs", 0.0)),
            shunt_kvar=1000 * (lent.get("branch_bs", 0.0) - row.Bs),
            **extras,
        )

    def branches(self) -> list[Branch]:
        """Every branch between buses that are not isolated, labelled by its row from 1."""
        count = len(self.branch)
        extras = self._extras("branch", layout.BRANCH_EXTRAS, count)
        labels, open_at, protection, disconnector = (
            self._extra(f"branch_{name}", count, str)
            for name in ("label", "open_at", "protection", "disconnector")
        )
        locked, added_x = (self._extra(f"branch_{name}", count) for name in ("locked", "added_x"))
        from_ratios = [ratio or 1.0 for ratio in self._extra("branch_imax_from_ratio", count)]
        branches = []
        for at in self.branch_rows:
            row = self.branch[at]
            if row.status not in (0, 1):
                self._fault("branch", at, "status", f"{row.status:g} is not valid", "Give 1 or 0.")
            kv = self._kv.get(row.tbus, 1.0)
            kv = kv if 1e-9 < kv < 1e9 else 1.0  # the fault is reported at the bus
            base_ohm = kv * kv / self.base_mva
            # A branch can carry no more for long than for a short time.
            mva = row.rateA or min((one for one in (row.rateB, row.rateC) if one > 0), default=0)
            rated = not (mva == 0 or mva >= layout.UNRATED_MVA)
            to_mva = mva / min(1, from_ratios[at])
            branches.append(
                Branch(
                    labels[at] or str(at + 1),
                    self.labels.get(row.fbus) or number_text(row.fbus),
                    self.labels.get(row.tbus) or number_text(row.tbus),
                    r_ohm=row.r * base_ohm,
                    x_ohm=(row.x - (added_x[at] or 0.0)) * base_ohm,
                    closed=row.status != 0,
                    switchable=not locked[at],
                    imax_a=1000 * to_mva / (math.sqrt(3) * kv) if rated else None,
                    imax_from_ratio=from_ratios[at],
                    b_us=1e6 * row.b / base_ohm,
                    ratio=row.ratio or 1.0,
                    shift_deg=row.angle,
                    open_at=open_at[at] or "both",
                    protection=protection[at] or "none",
                    disconnector=disconnector[at] or "none",
                    **extras[at],
                )
            )
        return branches

    def placed(self, fault: Finding) -> Finding:
        """One of the model's findings, in the case's own rows and column names."""
        table, rows = (
            ("bus", self.bus_rows) if fault.file == "buses" else ("branch", self.branch_rows)
        )
        at = None if fault.row is None else rows[fault.row - 1]
        cure = "Give the substation bus type 3." if fault.column == "source" else fault.cure
        column = _COLUMNS.get(fault.column or "", fault.column)
        return self.case.fault(table, at, column, fault.message, cure)
