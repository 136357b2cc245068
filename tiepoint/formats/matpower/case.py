"""A MATPOWER case as data, and the names of its columns."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from tiepoint.formats.matpower.expressions import Value, numeric
from tiepoint.model.elements import Branch
from tiepoint.model.errors import Finding
from tiepoint.model.network import Network

EXTENSION = "tiepoint"  # a struct for what MATPOWER has no column for
ZIP_FIELD = "sys_wide_zip_loads"
NOT_MODELLED = {"dcline": "a DC line", "bus3p": "a three-phase bus", "busdc": "a DC bus"}
USED_FIELDS = ("baseMVA", "bus", "gen", "branch", EXTENSION, ZIP_FIELD, *NOT_MODELLED)
RESULT_FIELDS = ("success", "et", "iterations", "order", "f", "x", "om", "mu", "raw", "var")
UNRATED_MVA = 1e10  # and above
SHARES = ("p_impedance_share", "p_current_share", "q_impedance_share", "q_current_share")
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
    """A row of `mpc.gen`, without capability curve and ramps."""

    bus: float
    Pg: float
    Qg: float
    Qmax: float
    Qmin: float
    Vg: float
    mBase: float
    status: float
    Pmax: float = math.inf
    Pmin: float = -math.inf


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


COLUMNS = {"bus": BusRow._fields, "gen": GenRow._fields, "branch": BranchRow._fields}


@dataclass(frozen=True, eq=False)
class Case:
    """The fields of `mpc`, in MATPOWER's units, and where each matrix's rows stand in the file."""

    file: str
    fields: Mapping[str, Value]
    row_lines: Mapping[str, Sequence[int]] = field(default_factory=dict)
    remarks: tuple[str, ...] = ()

    @property
    def is_version_1(self) -> bool:
        """As `loadcase` decides. Such a case has results where the next has limits."""
        if "version" in self.fields:
            return isinstance(version := self.fields["version"], str) and version == "1"
        return int(numeric(self.fields["gen"]).shape[1]) < 21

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
    """A case, with the rows of the network's buses and branches."""

    case: Case
    bus_rows: Sequence[int]
    branch_rows: Mapping[str, tuple[int, ...]]
    members: Mapping[str, tuple[Branch, ...]]  # of each equivalent of parallel branches

    def regrouped(self, members: Mapping[str, tuple[str, ...]], unmerged: Network) -> OwnCase:
        """With the rows and the members of these groups of parallel branches."""
        rows, branches = dict(self.branch_rows), {}
        for group, labels in members.items():
            rows[group] = tuple(rows[label][0] for label in labels)
            branches[group] = tuple(unmerged.branches[unmerged.branch_index[b]] for b in labels)
        return OwnCase(self.case, self.bus_rows, rows, branches)
