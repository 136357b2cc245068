"""A case with a plan and its conditions written into it, so that `runpf` gives our figures."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from tiepoint.formats.matpower import case as layout
from tiepoint.formats.matpower.build import GEN_COLUMNS, fixed_unit, source_unit, widened
from tiepoint.formats.matpower.case import BranchRow, BusRow, OwnCase
from tiepoint.formats.matpower.expressions import Value, numeric, scalar, unknown_in
from tiepoint.formats.matpower.extension import VERSION_2_COLUMNS
from tiepoint.formats.origin import apply_plan
from tiepoint.formats.reading import Log
from tiepoint.formats.two_ports import Pi
from tiepoint.model.arrays import Complexes, Floats
from tiepoint.model.conditions import Conditions
from tiepoint.model.grid import build_grid, column
from tiepoint.model.network import Network
from tiepoint.model.plan import Plan
from tiepoint.validation.meshed import Phases, meshed_flow

_SMALL_X_PU = 1e-7  # MATPOWER divides by the impedance, and does not converge below this


class PlannedCase:
    """The `fields` to write, and a `log` of where MATPOWER sees the network otherwise."""

    def __init__(
        self, own: OwnCase, network: Network, plan: Plan, options: Mapping[str, Any]
    ) -> None:
        self._own, self._network = own, apply_plan(network, plan, options)
        self.log = Log()
        self.fields = self._kept_fields()
        old = self.fields.pop(layout.EXTENSION, {})
        self._extension = dict(old) if isinstance(old, dict) else {}
        voltage = self._start()
        self._loads(voltage)
        self._branches()
        self._branch_shunts(voltage)
        self._generators(network, plan)
        self._extension.pop("format_version", None)
        if self._extension:
            # The first release would misread these columns, so it must refuse them.
            later = not self._extension.keys().isdisjoint(VERSION_2_COLUMNS)
            self.fields[layout.EXTENSION] = {"format_version": scalar(1 + later), **self._extension}

    def _kept_fields(self) -> dict[str, Value]:
        """In version 2, and without the results of an earlier run."""
        case = self._own.case
        lost = [name for name, value in case.fields.items() if unknown_in(value)]
        self.log.tell("Left out, as its value is not known: {}.", [f"mpc.{name}" for name in lost])
        dropped = {*lost, *layout.RESULT_FIELDS, layout.ZIP_FIELD}
        fields = {name: value for name, value in case.fields.items() if name not in dropped}
        bus, gen, branch = (numeric(fields[name]) for name in layout.COLUMNS)
        if case.is_version_1:
            gen, branch = gen[:, :10], branch[:, :11]
        return fields | {
            "version": "2",
            "bus": widened(bus.tolist(), len(BusRow._fields)),
            "gen": widened(gen.tolist(), GEN_COLUMNS),
            "branch": widened(branch.tolist(), len(BranchRow._fields) + 2),
        }

    def _column(self, table: str, name: str) -> Floats:
        return numeric(self.fields[table])[:, layout.COLUMNS[table].index(name)]

    def _set_buses(self, name: str, values: Floats) -> None:
        """A figure that only went through a change of units keeps its digits."""
        cells, rows = self._column("bus", name), list(self._own.bus_rows)
        cells[rows] = np.where(np.isclose(cells[rows], values, 1e-14, 0), cells[rows], values)

    def _extend(self, name: str, rows: Sequence[int], values: Any) -> None:
        """Set a column of the extension, which is left out where it is all zero."""
        cells = np.zeros((len(numeric(self.fields[name.partition("_")[0]])), 1))
        cells[list(rows), 0] = values
        self._extension.pop(name, None)
        if cells.any():
            self._extension[name] = cells

    def _start(self) -> Complexes:
        """Start `runpf` at the solution: from a flat start, it fails behind a phase shift."""
        network = self._network
        grid, phases = build_grid(network, Conditions()), Phases.of(network)
        closed = column(network.branches, "closed") != 0
        mesh = meshed_flow(grid, phases, closed)
        voltage = np.where(mesh.live & mesh.solved, mesh.voltage, 1)
        if not mesh.solved:
            self.log.notes.append(
                "No load flow of this state was found, so runpf is likely to fail."
            )
        for name, own, solved in (
            ("Vm", "source_pu", abs(voltage)),
            ("Va", "source_deg", np.angle(voltage, deg=True)),
        ):
            self._set_buses(name, np.where(grid.source, column(network.buses, own), solved))
        kinds = np.select([grid.source, mesh.live], [layout.SLACK, layout.LOAD], layout.ISOLATED)
        self._set_buses("type", kinds)
        self._extend("bus_cut_off", self._own.bus_rows, ~mesh.live)
        dead = [network.buses[at].id for at in np.flatnonzero(~mesh.live)]
        self.log.tell("Bus {} is cut off, and written as isolated, of type 4.", dead)
        return voltage

    def _loads(self, voltage: Complexes) -> None:
        buses, rows, v_pu = self._network.buses, self._own.bus_rows, abs(voltage)
        for name in layout.SHARES:
            self._extend(f"bus_{name}", rows, column(buses, name))
        for name, part, unit in (("Pd", "p", "kw"), ("Qd", "q", "kvar")):
            factor = 1 + column(buses, f"{part}_impedance_share") * (v_pu**2 - 1)
            factor += column(buses, f"{part}_current_share") * (v_pu - 1)
            self._extend(f"bus_{part}_factor", rows, factor * (factor != 1))
            # A slack's output is free, so generation there can only be written as negative load.
            at_source = column(buses, f"gen_{unit}") * column(buses, "source")
            self._set_buses(name, (column(buses, f"{part}_{unit}") * factor - at_source) / 1000)
        if any(f"bus_{name}" in self._extension for name in layout.SHARES):
            self.log.notes.append(
                "Voltage-dependent loads are written as the constant power that they draw in this "
                "state. In another state MATPOWER's figures will differ."
            )

    def _branches(self) -> None:
        pairs = [(at, b) for b in self._network.branches for at in self._own.branch_rows[b.id]]
        rows, lines = [at for at, _ in pairs], [line for _, line in pairs]
        self._column("branch", "status")[rows] = column(lines, "closed")
        self._extend("branch_locked", rows, 1 - column(lines, "switchable"))
        if isinstance(ends := self._extension.get("branch_open_at"), list):
            whole = {at for at, line in pairs if line.open_at == "both"}
            blank: list[Value] = [""]
            kept = [blank if at in whole else cell for at, cell in enumerate(ends)]
            self._extension["branch_open_at"] = kept
        r, x = self._column("branch", "r"), self._column("branch", "x")
        x -= numeric(self._extension.get("branch_added_x", scalar(0))).ravel()
        added = _SMALL_X_PU * (np.hypot(r, x) < _SMALL_X_PU)
        x += added
        self._extend("branch_added_x", range(len(x)), added)
        if added.any():
            self.log.notes.append(
                f"Branches without impedance were given {_SMALL_X_PU:g} pu of reactance."
            )
        if "branch_imax_from_ratio" in self._extension:
            self.log.notes.append(
                "Where the ends of a branch are rated differently, rateA is the lower rating."
            )

    def _branch_shunts(self, voltage: Complexes) -> None:
        """Lend to the buses, in MVA, the admittance that MATPOWER's branch model cannot hold."""
        buses, index = self._network.buses, self._network.bus_index
        lent = np.zeros(len(buses), dtype=np.complex128)
        for whole in self._network.branches:
            for branch in self._own.members.get(whole.id, (whole,)):
                start, end = index[branch.from_bus], index[branch.to_bus]
                z, y_from, y_to, ratio, _, _ = Pi.of(branch, buses[end].kv)
                if whole.closed:
                    lent[start] += (y_from - 1j * y_to.imag) / ratio**2
                    lent[end] += y_to.real
                elif whole.open_at == "to":
                    lent[start] += (y_from + y_to / (1 + z * y_to)) / ratio**2
                elif whole.open_at == "from":
                    lent[end] += y_to + y_from / (1 + z * y_from)
        self._set_buses("Gs", column(buses, "shunt_kw") / 1000 + lent.real)
        self._set_buses("Bs", lent.imag - column(buses, "shunt_kvar") / 1000)
        self._extend("bus_branch_gs", self._own.bus_rows, lent.real)
        self._extend("bus_branch_bs", self._own.bus_rows, lent.imag)
        if lent.any():
            live = self._column("bus", "type")[list(self._own.bus_rows)] != layout.ISOLATED
            lent_kw = 1000 * (lent.real * live) @ abs(voltage) ** 2
            self.log.notes.append(
                "Iron loss and the charging of half-open lines are written as bus shunts, so "
                f"MATPOWER's loss leaves out {lent_kw:.3f} kW."
            )

    def _generators(self, before: Network, plan: Plan) -> None:
        numbers = self._column("bus", "bus_i")[list(self._own.bus_rows)].tolist()
        kinds = numeric(self._own.case.fields["bus"])[list(self._own.bus_rows), 1]
        at_bus, running = self._column("gen", "bus"), self._column("gen", "status") > 0
        added, frozen = [], []
        for at in np.flatnonzero(kinds != layout.LOAD).tolist():
            bus, units = self._network.buses[at], running & (at_bus == numbers[at])
            if bus.source:
                self._column("gen", "Vg")[units] = bus.source_pu
                added += [] if units.any() else [source_unit(numbers[at], bus)]
            elif units.any():  # also a source that another one stands for
                was = before.buses[at]
                self._column("gen", "Qg")[units] = was.gen_kvar / 1000 / units.sum()
                self._column("gen", "Pg")[units] *= kinds[at] != layout.SLACK
                frozen.append(bus.id)
        self.log.tell("Bus {} is written as type 1: its generator's output is fixed.", frozen)
        for unit in plan.dg:
            if not before.buses[at := before.bus_index[unit.bus]].source:
                added.append(fixed_unit(numbers[at], unit.p_kw, unit.q_kvar))
        self.log.tell(
            "Generation at the source {} is written as negative load.",
            [bus.id for bus in self._network.buses if bus.source and (bus.gen_kw or bus.gen_kvar)],
        )
        self.fields |= dict(_with_units(self.fields, added))


def _with_units(
    fields: Mapping[str, Value], rows: Sequence[Sequence[float]]
) -> Iterator[tuple[str, Value]]:
    """The fields that have a row for each generator, with these added at no cost."""
    gen, cost = numeric(fields["gen"]), fields.get("gencost")
    yield "gen", np.vstack([gen, widened(rows, GEN_COLUMNS)])
    if isinstance(cost, np.ndarray) and gen.size and len(cost) in (len(gen), 2 * len(gen)):
        free = widened([[2, 0, 0, 1, 0]] * len(rows), cost.shape[1])
        halves = np.split(cost, len(cost) // len(gen))  # active, then any reactive costs
        yield "gencost", np.vstack([part for half in halves for part in (half, free)])
    for name, entry in (("gentype", "OT"), ("genfuel", "other"), ("gen_name", "DG")):
        if isinstance(cells := fields.get(name), list):
            cell: list[Value] = [entry]
            yield name, [*cells, *[cell] * len(rows)]
