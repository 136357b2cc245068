"""A network as a MATPOWER case: the user's own with a plan applied, or one built anew."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from tiepoint.formats.matpower import case as layout
from tiepoint.formats.matpower.case import BranchRow, BusRow, GenRow, OwnCase
from tiepoint.formats.matpower.expressions import Value, numeric, scalar
from tiepoint.formats.numerals import whole_labels
from tiepoint.formats.parallels import Pi
from tiepoint.model.arrays import Complexes, Floats
from tiepoint.model.conditions import DEFAULT_VMAX_PU, DEFAULT_VMIN_PU
from tiepoint.model.network import Branch, Bus, Network
from tiepoint.model.plan import Plan

_BASE_MVA = 10.0
_GEN_COLUMNS = 21
_SMALL_X_PU = 1e-7  # MATPOWER divides by the impedance
_UNLIMITED_MW = 9999.0


def with_plan(own: OwnCase, plan: Plan, network: Network) -> dict[str, Value]:
    """The user's case with new branch states, and a generator for each DG unit."""
    fields = dict(own.case.fields)
    branch, opened = numeric(fields["branch"]).copy(), set(plan.open)
    for line in network.branches:
        branch[own.branch_rows[line.id], BranchRow._fields.index("status")] = line.id not in opened
    fields["branch"] = branch
    if not plan.dg:
        return fields
    gen, count = numeric(fields["gen"]), len(plan.dg)
    width = gen.shape[1] if gen.size else _GEN_COLUMNS
    rows = [_fixed_unit(own.bus_numbers[unit.bus], unit.p_kw, unit.q_kvar) for unit in plan.dg]
    fields["gen"] = np.vstack([gen.reshape(-1, width), _widened(rows, width)])
    cost = fields.get("gencost")
    if isinstance(cost, np.ndarray) and gen.size and len(cost) in (len(gen), 2 * len(gen)):
        free = _widened([[2, 0, 0, 1, 0]] * count, cost.shape[1])
        halves = np.split(cost, len(cost) // len(gen))  # active, then any reactive costs
        fields["gencost"] = np.vstack([part for half in halves for part in (half, free)])
    for name, entry in (("gentype", "OT"), ("genfuel", "other")):
        if isinstance(cells := fields.get(name), list):
            added: list[Value] = [entry]
            fields[name] = [*cells, *[added] * count]
    return fields


def built(network: Network) -> tuple[dict[str, Value], tuple[str, ...]]:
    """A case for any network, and notes on what MATPOWER will not see."""
    buses, branches = network.buses, network.branches
    own_numbers = whole_labels([bus.id for bus in buses], least=1)
    number = dict(zip(network.bus_index, own_numbers or range(1, len(buses) + 1), strict=True))
    kv = {bus.id: bus.kv for bus in buses}
    lent = _branch_shunts(network, kv)
    added_x = [_SMALL_X_PU * (not branch.r_ohm and not branch.x_ohm) for branch in branches]
    extension = _extension(network, bool(own_numbers), lent, added_x)
    bus_rows = [_bus_row(bus, number[bus.id], y) for bus, y in zip(buses, lent, strict=True)]
    branch_rows = [
        [*_branch_row(branch, number, kv, x), -360, 360]
        for branch, x in zip(branches, added_x, strict=True)
    ]
    fields: dict[str, Value] = {
        "version": "2",
        "baseMVA": scalar(_BASE_MVA),
        "bus": _widened(bus_rows, len(BusRow._fields)),
        "gen": _widened([row for bus in buses for row in _gens(bus, number[bus.id])], _GEN_COLUMNS),
        "branch": _widened(branch_rows, len(BranchRow._fields) + 2),
    }
    if extension:
        fields[layout.EXTENSION] = {"format_version": scalar(layout.EXTENSION_VERSION), **extension}
    told = {
        "MATPOWER will take the voltage-dependent loads for constant power.": any(
            f"bus_{name}" in extension for name in layout.SHARES
        ),
        "Iron loss and the charging of half-open lines are written as bus shunts, "
        "which MATPOWER does not count as loss.": lent.any(),
        f"Branches without impedance were given {_SMALL_X_PU:g} pu of reactance.": any(added_x),
        "Where the ends of a branch are rated differently, rateA is the lower rating.": (
            "branch_imax_from_ratio" in extension
        ),
    }
    return fields, tuple(note for note, applies in told.items() if applies)


def _widened(rows: Sequence[Sequence[float]], width: int) -> Floats:
    padded = [[*row, *[0.0] * (width - len(row))][:width] for row in rows]
    return np.array(padded, dtype=np.float64).reshape(-1, width)


def _bus_row(bus: Bus, number: int, lent: complex) -> BusRow:
    kind = layout.SLACK if bus.source else layout.LOAD
    # A slack's output is free, so generation there can only be written as negative load.
    p_kw, q_kvar = bus.p_kw - bus.source * bus.gen_kw, bus.q_kvar - bus.source * bus.gen_kvar
    gs, bs = bus.shunt_kw / 1000 + lent.real, lent.imag - bus.shunt_kvar / 1000
    vm, va = (bus.source_pu, bus.source_deg) if bus.source else (1.0, 0.0)
    vmax, vmin = bus.vmax_pu or DEFAULT_VMAX_PU, bus.vmin_pu or DEFAULT_VMIN_PU
    return BusRow(
        number, kind, p_kw / 1000, q_kvar / 1000, gs, bs, 1, vm, va, bus.kv, 1, vmax, vmin
    )


def _gens(bus: Bus, number: int) -> Iterator[list[float]]:
    if bus.source:
        most = _UNLIMITED_MW
        yield [*GenRow(number, 0, 0, most, -most, bus.source_pu, _BASE_MVA, 1), most, -most]
    elif bus.gen_kw or bus.gen_kvar:
        yield _fixed_unit(number, bus.gen_kw, bus.gen_kvar)


def _fixed_unit(number: float, p_kw: float, q_kvar: float) -> list[float]:
    mw, mvar = p_kw / 1000, q_kvar / 1000
    return [*GenRow(number, mw, mvar, mvar, mvar, 1, _BASE_MVA, 1), mw, mw]


def _branch_row(
    branch: Branch, number: Mapping[str, int], kv: Mapping[str, float], added_x: float
) -> BranchRow:
    to_kv = kv[branch.to_bus]
    base_ohm = to_kv * to_kv / _BASE_MVA
    is_line = branch.ratio == 1 and not branch.shift_deg and kv[branch.from_bus] == to_kv
    return BranchRow(
        fbus=number[branch.from_bus],
        tbus=number[branch.to_bus],
        r=branch.r_ohm / base_ohm,
        x=branch.x_ohm / base_ohm + added_x,
        b=branch.b_us * 1e-6 * base_ohm,
        rateA=(branch.imax_a or 0) * min(1, branch.imax_from_ratio) * math.sqrt(3) * to_kv / 1000,
        rateB=0,
        rateC=0,
        ratio=0 if is_line else branch.ratio,
        angle=branch.shift_deg,
        status=branch.closed,
    )


def _branch_shunts(network: Network, kv: Mapping[str, float]) -> Complexes:
    """By bus, in MVA: the admittance of branches that MATPOWER's branch model cannot hold."""
    lent = np.zeros(len(network.buses), dtype=np.complex128)
    for branch in network.branches:
        z, y_from, y_to, ratio, _, _ = Pi.of(branch, kv[branch.to_bus])
        start, end = network.bus_index[branch.from_bus], network.bus_index[branch.to_bus]
        if branch.closed:
            lent[start] += (y_from - 1j * y_to.imag) / ratio**2
            lent[end] += y_to.real
        elif branch.open_at == "to":
            lent[start] += (y_from + y_to / (1 + z * y_to)) / ratio**2
        elif branch.open_at == "from":
            lent[end] += y_to + y_from / (1 + z * y_from)
    return lent


def _extension(
    network: Network, numbered: bool, lent: Complexes, added_x: Sequence[float]
) -> dict[str, Value]:
    """The columns that differ from what the reader assumes without them."""
    buses, branches = network.buses, network.branches
    by_row = all(branch.id == str(row) for row, branch in enumerate(branches, 1))
    texts = {
        "bus_label": [] if numbered else [bus.id for bus in buses],
        "bus_load_class": [bus.load_class or "" for bus in buses],
        "branch_label": [] if by_row else [branch.id for branch in branches],
        "branch_open_at": [branch.open_at.replace("both", "") for branch in branches],
    }
    numbers: dict[str, Sequence[float | None]] = {
        **{f"bus_{key}": [getattr(bus, key) for bus in buses] for key in layout.SHARES},
        **{f"branch_{key}": [getattr(b, key) for b in branches] for key in layout.BRANCH_EXTRAS},
        "bus_branch_gs": lent.real.tolist(),
        "bus_branch_bs": lent.imag.tolist(),
        "branch_locked": [not branch.switchable for branch in branches],
        "branch_added_x": added_x,
        "branch_imax_from_ratio": [b.imax_from_ratio * (b.imax_from_ratio != 1) for b in branches],
    }
    numbers = {name: cells for name, cells in numbers.items() if any(cells)}
    for key in layout.BUS_EXTRAS:
        if any(getattr(bus, key) is not None for bus in buses):
            numbers[f"bus_{key}"] = [getattr(bus, key) for bus in buses]
    return {
        **{name: [[text] for text in cells] for name, cells in texts.items() if any(cells)},
        **{name: np.array(cells, dtype=np.float64)[:, None] for name, cells in numbers.items()},
    }
