"""A MATPOWER case as data, and the names of its columns."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

from tiepoint.formats.matpower.expressions import Value
from tiepoint.model.errors import Finding

EXTENSION = "tiepoint"  # a struct for what MATPOWER has no column for
EXTENSION_VERSION = 1
BUS_EXTRAS = ("capacity_kva", "x", "y")
SHARES = ("p_impedance_share", "p_current_share", "q_impedance_share", "q_current_share")
BRANCH_EXTRAS = ("g_us", "g_from_us", "b_from_us")
LOAD, VOLTAGE_CONTROLLED, SLACK, ISOLATED = 1, 2, 3, 4


class BusRow(NamedTuple):
    """A row of `mpc.bus`."""

    bus_i: float
    type: float
    Pd: float
    Qd: float
    Gs: float
    Bs: float
    area: float
    Vm: float
    Va: float
    baseKV: float
    zone: float
    Vmax: float
    Vmin: float


class GenRow(NamedTuple):
    """A row of `mpc.gen`, as far as a load flow needs it."""

    bus: float
    Pg: float
    Qg: float
    Qmax: float
    Qmin: float
    Vg: float
    mBase: float
    status: float


class BranchRow(NamedTuple):
    """A row of `mpc.branch`, as far as a load flow needs it."""

    fbus: float
    tbus: float
    r: float
    x: float
    b: float
    rateA: float
    rateB: float
    rateC: float
    ratio: float
    angle: float
    status: float


@dataclass(frozen=True, eq=False)
class Case:
    """The fields of `mpc`, in MATPOWER's units, and where each matrix's rows stand in the file."""

    file: str
    fields: Mapping[str, Value]
    row_lines: Mapping[str, list[int]] = field(default_factory=dict)
    remarks: tuple[str, ...] = ()

    def fault(
        self, table: str, at: int | None, column: str | None, message: str, cure: str
    ) -> Finding:
        """A fault in row `at` of a matrix: placed by its line, or else by its row from 1."""
        lines = self.row_lines.get(table, [])
        if at is not None and at < len(lines):
            return Finding(message, cure, self.file, lines[at], column)
        return Finding(
            message, cure, f"{self.file}, mpc.{table}", None if at is None else at + 1, column
        )


@dataclass(frozen=True, eq=False)
class OwnCase:
    """The user's case, with the number of each bus and the rows of each branch of the network."""

    case: Case
    bus_numbers: Mapping[str, float]
    branch_rows: Mapping[str, tuple[int, ...]]
