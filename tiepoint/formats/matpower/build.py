"""Any network as a MATPOWER case, apart from what depends on its state."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence

import numpy as np

from tiepoint.formats.matpower import case as layout
from tiepoint.formats.matpower.case import BranchRow, BusRow, Case, GenRow, OwnCase
from tiepoint.formats.matpower.expressions import Value, scalar
from tiepoint.formats.matpower.extension import extension_columns
from tiepoint.formats.numerals import whole_labels
from tiepoint.formats.sources import NO_LIMIT_MW
from tiepoint.model.arrays import Floats
from tiepoint.model.conditions import DEFAULT_VMAX_PU, DEFAULT_VMIN_PU
from tiepoint.model.elements import Branch, Bus
from tiepoint.model.network import Network
from tiepoint.model.source_limits import OUTWARD, limits_at

GEN_COLUMNS = 21
_BASE_MVA = 10.0


def built(network: Network) -> OwnCase:
    """A case to which PlannedCase has yet to add loads, shunts, voltages and sources."""
    buses, branches = network.buses, network.branches
    own_numbers = whole_labels([bus.id for bus in buses], least=1)
    number = dict(zip(network.bus_index, own_numbers or range(1, len(buses) + 1), strict=True))
    kv = {bus.id: bus.kv for bus in buses}
    units = [bus for bus in buses if not bus.source and (bus.gen_kw or bus.gen_kvar)]
    gens = [source_unit(number[bus.id], bus) for bus in buses if bus.source]
    gens += [fixed_unit(number[bus.id], bus.gen_kw, bus.gen_kvar) for bus in units]
    lines = [[*_branch_row(branch, number, kv), -360, 360] for branch in branches]
    by_row = all(branch.id == str(row) for row, branch in enumerate(branches, 1))
    fields: dict[str, Value] = {
        "version": "2",
        "baseMVA": scalar(_BASE_MVA),
        "bus": widened([_bus_row(bus, number[bus.id]) for bus in buses], len(BusRow._fields)),
        "gen": widened(gens, GEN_COLUMNS),
        "branch": widened(lines, len(BranchRow._fields) + 2),
        layout.EXTENSION: extension_columns("bus", buses, bool(own_numbers))
        | extension_columns("branch", branches, by_row),
    }
    rows = {branch.id: (at,) for at, branch in enumerate(branches)}
    return OwnCase(Case(network.name, fields), range(len(buses)), rows, {})


def widened(rows: Sequence[Sequence[float]], width: int) -> Floats:
    """The rows, cut or filled with zeros."""
    padded = [[*row, *[0.0] * (width - len(row))][:width] for row in rows]
    return np.array(padded, dtype=np.float64).reshape(-1, width)


def _bus_row(bus: Bus, number: int) -> BusRow:
    kind = layout.SLACK if bus.source else layout.LOAD
    vmax, vmin = bus.vmax_pu or DEFAULT_VMAX_PU, bus.vmin_pu or DEFAULT_VMIN_PU
    return BusRow(number, kind, 0, 0, 0, 0, 1, 1, 0, bus.kv, 1, vmax, vmin)


def source_unit(number: float, bus: Bus) -> GenRow:
    """The generator of a slack bus."""
    pmin, pmax, qmin, qmax = (
        way * NO_LIMIT_MW if kw is None else kw / 1000
        for way, kw in zip(OUTWARD, limits_at(bus).values(), strict=True)
    )
    return GenRow(number, 0, 0, qmax, qmin, bus.source_pu, _BASE_MVA, 1, pmax, pmin)


def fixed_unit(number: float, p_kw: float, q_kvar: float) -> GenRow:
    """A generator of constant output."""
    mw, mvar = p_kw / 1000, q_kvar / 1000
    return GenRow(number, mw, mvar, mvar, mvar, 1, _BASE_MVA, 1, mw, mw)


def _branch_row(branch: Branch, number: Mapping[str, int], kv: Mapping[str, float]) -> BranchRow:
    to_kv = kv[branch.to_bus]
    base_ohm = to_kv * to_kv / _BASE_MVA
    is_line = branch.ratio == 1 and not branch.shift_deg and kv[branch.from_bus] == to_kv
    return BranchRow(
        fbus=number[branch.from_bus],
        tbus=number[branch.to_bus],
        r=branch.r_ohm / base_ohm,
        x=branch.x_ohm / base_ohm,
        b=branch.b_us * 1e-6 * base_ohm,
        rateA=(branch.imax_a or 0) * min(1, branch.imax_from_ratio) * math.sqrt(3) * to_kv / 1000,
        rateB=0,
        rateC=0,
        ratio=0 if is_line else branch.ratio,
        angle=branch.shift_deg,
        status=branch.closed,
    )
