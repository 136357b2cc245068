"""Notes on what a case states and Tiepoint does not use, or not quite as MATPOWER does."""

from __future__ import annotations

import math

import numpy as np

from tiepoint.formats.matpower import case as layout
from tiepoint.formats.matpower.elements import Elements
from tiepoint.formats.matpower.expressions import numeric
from tiepoint.formats.reading import Log
from tiepoint.model.conditions import DEFAULT_VMAX_PU, DEFAULT_VMIN_PU
from tiepoint.model.network import Network

# Fields that bear on no load flow, limit or switch.
_INERT = {"version", "areas", "gencost", "dclinecost", "gentype", "genfuel", "name", "freq"}
_WIDEST = {"bus": 17, "gen": 25, "branch": 21}  # with the columns of results
_CONSTRAINTS = ("if", "A", "user_constraints")
_WIDEST_DEG, _LOWEST_PU = 30, 0.5  # a feeder's voltage collapses before it gets there


def note_unused(elements: Elements, network: Network, log: Log) -> None:
    """`network` has its voltage-controlled generators fixed already."""
    fields = elements.case.fields
    known = {*_INERT, *layout.USED_FIELDS, *layout.RESULT_FIELDS}
    others = [
        f"mpc.{name}"
        for name, value in fields.items()
        if name not in known and not name.endswith("_name")
        if not isinstance(value, np.ndarray) or value.size
    ]
    others += [
        f"mpc.{name} beyond column {width}"
        for name, width in _WIDEST.items()
        if numeric(fields[name])[:, width:].any()
    ]
    log.tell("Not used, whatever limits or equipment they describe: {}.", others)
    for name in (name for name in _CONSTRAINTS if f"mpc.{name}" in others):
        fault = elements.case.fault(
            name, None, None, "these limits cannot be modelled", "Remove them"
        )
        log.inexact(fault, "They are not held")
    _bus_notes(elements, log)
    _branch_notes(elements, log)
    _generator_notes(elements, network, log)


def _bus_notes(elements: Elements, log: Log) -> None:
    rows = {elements.labels[elements.bus[at].bus_i]: elements.bus[at] for at in elements.bus_rows}
    loads = {label: row for label, row in rows.items() if row.type != layout.SLACK}
    pinned = (label for label, row in loads.items() if row.Vmin == row.Vmax != 0)
    log.tell("Vmin equals Vmax at bus {}: read as no limits of its own.", pinned)
    log.tell(
        f"Vmin or Vmax is 0 or infinite at bus {{}}: {DEFAULT_VMIN_PU:g} or {DEFAULT_VMAX_PU:g} pu "
        "holds in its place, unless --vmin or --vmax is given.",
        (label for label, row in loads.items() if {row.Vmin, row.Vmax} & {0, math.inf}),
    )
    log.tell(
        "Bus {} is of type 3 and has no generator in service. It is a source at its Vm, as in "
        "MATPOWER 8. If it is not to supply, give it type 1.",
        (bus for bus, row in rows.items() if bus not in loads and not elements.gens[row.bus_i]),
    )
    held = {bus: elements.gens[row.bus_i] for bus, row in rows.items() if row.type != layout.LOAD}
    mixed = (bus for bus, gens in held.items() if len({gen.Vg for gen in gens}) > 1)
    log.tell("The generators at bus {} differ in Vg. The last one's holds, as in MATPOWER.", mixed)


def _branch_notes(elements: Elements, log: Log) -> None:
    rows = [elements.branch[at] for at in elements.branch_rows]
    if any(0 < row.rateA < layout.UNRATED_MVA for row in rows):
        log.notes.append(
            "rateA limits the current: that many MVA at nominal voltage, as with MATPOWER's "
            "opf.flow_lim = 'I'. Its default limits the MVA at the actual voltage."
        )
    numbered = [(str(at + 1), elements.branch[at]) for at in elements.branch_rows]
    log.tell(
        "The branch in row {} has no rateA, so the lower of rateB and rateC is its rating.",
        (label for label, row in numbered if not row.rateA and (row.rateB or row.rateC)),
    )
    if not elements.case.is_version_1:
        least, most = (numeric(elements.case.fields["branch"])[:, at : at + 1] for at in (11, 12))
        free = np.hstack([least <= -360, most >= 360]).all(axis=1)
        free |= (np.hstack([least, most]) == 0).all(axis=1)
        limited = [at for at in elements.branch_rows if not free[at]]
        log.tell(
            "The angle limits of the branch in row {} are not held.",
            (str(at + 1) for at in limited),
        )
        for at in limited:
            # MATPOWER takes a limit of 0 as none, if the other is not 0.
            low, high, row = least[at, 0] or -360, most[at, 0] or 360, elements.branch[at]
            if min(row.angle - low, high - row.angle) < _widest_angle_deg(row, elements.base_mva):
                message, cure = "an angle limit may bind, and cannot be modelled", "Give a rateA"
                log.inexact(
                    elements.case.fault("branch", at, None, message, cure), "It is not held"
                )


def _widest_angle_deg(row: layout.BranchRow, base_mva: float) -> float:
    """Across the impedance, in any state within the ratings and usable voltages."""
    drop_pu = math.hypot(row.r, row.x) * (row.rateA / base_mva or math.inf)
    return min(_WIDEST_DEG, math.degrees(math.asin(min(1.0, drop_pu / _LOWEST_PU))))


def _generator_notes(elements: Elements, network: Network, log: Log) -> None:
    """As in `runpf`, a generator that is no source gives what the case says."""
    units = []
    for number, gens in elements.gens.items():
        at = network.bus_index.get(elements.labels[number])
        if at is None or not gens or elements.types[number] == layout.SLACK:
            continue
        bus = network.buses[at]
        for fixed, low, high in (
            (bus.gen_kw, sum(g.Pmin for g in gens), sum(g.Pmax for g in gens)),
            (bus.gen_kvar, sum(g.Qmin for g in gens), sum(g.Qmax for g in gens)),
        ):
            units += [] if low - 1e-9 <= fixed / 1000 <= high + 1e-9 else [bus.id]
    log.tell(
        "The generation at bus {} is outside its Pmin, Pmax, Qmin or Qmax, and stays so.",
        dict.fromkeys(units),
    )
    log.tell(
        "The dispatchable load at bus {} is fixed at its Pg and Qg, whatever the load scale.",
        (
            elements.labels[number]
            for number, gens in elements.gens.items()
            if any(gen.Pmin < 0 == gen.Pmax for gen in gens)
        ),
    )
