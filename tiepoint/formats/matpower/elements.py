"""The rows of a MATPOWER case as buses and branches."""

from __future__ import annotations

import math
from collections import defaultdict
from typing import Any

import numpy as np

from tiepoint.formats import regulated
from tiepoint.formats.files import too_large
from tiepoint.formats.matpower import case as layout
from tiepoint.formats.matpower.case import BranchRow, BusRow, Case, GenRow
from tiepoint.formats.matpower.expressions import unknown_in
from tiepoint.formats.matpower.extension import extension_rows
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
        self._bus_extras = extension_rows(case, "bus", len(self.bus))
        self.labels: dict[float, str] = {}
        for at, (row, extras) in enumerate(zip(self.bus, self._bus_extras, strict=True)):
            self.labels[row.bus_i] = extras.pop("label", None) or number_text(row.bus_i)
            if extras.pop("cut_off", False) and row.type == layout.ISOLATED:
                self.bus[at] = row._replace(type=layout.LOAD)
        isolated = {row.bus_i for row in self.bus if row.type == layout.ISOLATED}
        self.bus_rows = [at for at, row in enumerate(self.bus) if row.bus_i not in isolated]
        self.branch_rows = [
            at for at, row in enumerate(self.branch) if isolated.isdisjoint(row[:2])
        ]
        if isolated:
            named = list_labels([number_text(number) for number in sorted(isolated)])
            log.notes.append(f"Left out bus {named}: of type 4, isolated.")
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
        message, cure = "mpc.baseMVA is not valid", "Give a number above zero."
        self._log.faults.append(Finding(message, cure, self.case.file))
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

    def _sort_generators(self, gens: list[GenRow]) -> None:
        for at, gen in enumerate(gens):
            label = self.labels.get(gen.bus, number_text(gen.bus))
            if (kind := self.types.get(gen.bus)) is None:
                self._fault("gen", at, "bus", f"there is no bus {label}", "Correct the number.")
            elif math.isnan(gen.status):
                self._fault("gen", at, "status", "nan is not valid", "Give 1 or 0.")
            elif gen.status > 0:
                self.gens[gen.bus].append(self._checked(at, gen, _GEN_NEEDS.get(kind, ())))
                if kind == layout.VOLTAGE_CONTROLLED:
                    self.setpoints[label] = gen.Vg
                    if not self._reading.freeze_pv:
                        message = f"the unit at bus {label} {regulated.REFUSAL}"
                        self._fault("gen", at, None, message, regulated.CURE)

    def _checked(self, at: int, gen: GenRow, needed: tuple[str, ...]) -> GenRow:
        """With 1 in each faulty cell, so that the fault is not reported at the bus again."""
        for name in needed:
            value = getattr(gen, name)
            if not (0.01 <= value <= 10 if name == "Vg" else math.isfinite(value)):
                cure = f"Give a {'per-unit figure' if name == 'Vg' else 'finite number'}."
                self._fault("gen", at, name, f"{value:g} is not valid", cure)
                gen = gen._replace(**{name: 1.0})
        return gen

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
        if self._reading.kv is None and not all(row.baseKV for row in self.bus):
            self._fault(
                "bus", None, "baseKV", "there is no nominal voltage", "Give it in kV with --kv."
            )
        elif self._reading.kv and all(row.baseKV for row in self.bus):
            self._log.notes.append("The file has its own nominal voltages, so --kv is not used.")
        shares = self._zip_shares()
        return [self._bus(at, self._bus_extras[at] | shares) for at in self.bus_rows]

    def _bus(self, at: int, extras: dict[str, Any]) -> Bus:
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
            extras["vmin_pu"] = row.Vmin or None
            extras["vmax_pu"] = None if row.Vmax in (0, math.inf) else row.Vmax
        return Bus(
            self.labels.get(row.bus_i, "nan"),
            self._kv.get(row.bus_i, 1.0),
            1000 * row.Pd / extras.pop("p_factor", 1),  # the load's share of its nominal value
            1000 * row.Qd / extras.pop("q_factor", 1),
            row.type == layout.SLACK,
            shunt_kw=1000 * (row.Gs - extras.pop("branch_gs", 0.0)),  # the branches' part
            shunt_kvar=1000 * (extras.pop("branch_bs", 0.0) - row.Bs),
            inner_point=bool(extras.pop("inner_point", False)),
            **extras,
        )

    def branches(self) -> list[Branch]:
        """Every branch between buses that are not isolated, labelled by its row from 1."""
        extras = extension_rows(self.case, "branch", len(self.branch))
        return [self._branch(at, extras[at]) for at in self.branch_rows]

    def _branch(self, at: int, extras: dict[str, Any]) -> Branch:
        row = self.branch[at]
        if row.status not in (0, 1):
            self._fault("branch", at, "status", f"{row.status:g} is not valid", "Give 1 or 0.")
        kv = self._kv.get(row.tbus, 1.0)
        kv = kv if 1e-9 < kv < 1e9 else 1.0  # the fault is reported at the bus
        base_ohm = kv * kv / self.base_mva
        # A branch can carry no more for long than for a short time.
        mva = row.rateA or min((one for one in (row.rateB, row.rateC) if one > 0), default=0)
        rated = not (mva == 0 or mva >= layout.UNRATED_MVA)
        to_mva = mva / min(1, extras.get("imax_from_ratio", 1))
        return Branch(
            extras.pop("label", str(at + 1)),
            self.labels.get(row.fbus) or number_text(row.fbus),
            self.labels.get(row.tbus) or number_text(row.tbus),
            r_ohm=row.r * base_ohm,
            x_ohm=(row.x - extras.pop("added_x", 0.0)) * base_ohm,
            closed=row.status != 0,
            switchable=not extras.pop("locked", False),
            imax_a=1000 * to_mva / (math.sqrt(3) * kv) if rated else None,
            b_us=1e6 * row.b / base_ohm,
            ratio=row.ratio or 1.0,
            shift_deg=row.angle,
            **extras,
        )

    def placed(self, fault: Finding) -> Finding:
        """One of the model's findings, in the case's own rows and column names."""
        table, rows = (
            ("bus", self.bus_rows) if fault.file == "buses" else ("branch", self.branch_rows)
        )
        at = None if fault.row is None else rows[fault.row - 1]
        cure = "Give the substation bus type 3." if fault.column == "source" else fault.cure
        column = _COLUMNS.get(fault.column or "", fault.column)
        return self.case.fault(table, at, column, fault.message, cure)
