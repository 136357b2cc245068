"""What a net holds and the model does not: refused if it can change a result, else noted."""

from __future__ import annotations

import math
import re
from collections import defaultdict
from collections.abc import Sequence

from tiepoint.formats.pandapower.branches import ENDS
from tiepoint.formats.pandapower.buses import GENERATORS
from tiepoint.formats.pandapower.net import Element, Net
from tiepoint.formats.pandapower.series import has_series
from tiepoint.model.errors import Finding, list_labels

UNUSED_SERIES = "The net's time series are used only with --profiles case."
_READ = {*ENDS, *GENERATORS, "bus", "load", "asymmetric_load", "motor", "ward", "gen", "shunt"}
_READ |= {"ext_grid", "trafo_characteristic_table", "shunt_characteristic_table"}
_REFUSED = {
    "xward": "an extended ward, which controls a voltage",
    "dcline": "a DC line, which controls the voltage at both ends",
    "svc": "a static var compensator",
    "ssc": "a static synchronous compensator",
    "tcsc": "a controlled series capacitor",
    **dict.fromkeys(("vsc", "vsc_stacked", "vsc_bipolar", "b2b_vsc", "bi_vsc"), "a converter"),
    **dict.fromkeys(("line_dc", "load_dc", "source_dc"), "part of a DC grid"),
}
# Results, drawings, and what only other calculations or refused elements use.
_WITHOUT_EFFECT = re.compile(
    r"(res)?_.*|.*(geodata|_cost|characteristic|_spline)|q_capability.*"
    r"|measurement|group|controller|bus_dc|substation|output_writer|loadcases"
)
_LOCKS_READ = ("switchable", "locked", "closed", "remote")
_LIKE_A_LOCK = re.compile(r"lock|switch|fixed|frozen|opera|remote|manual|control|allow", re.I)


def account_for_the_rest(net: Net) -> None:
    """Log a fault or a note for each table, column and option that is not applied."""
    _tables(net)
    _limits(net)
    _possible_locks(net)
    _shared_tap_tables(net)
    if not all(map(has_series, net.active("controller"))):
        net.log.notes.append("Controllers are not run: taps and outputs stay as they are.")
    _options(net)


def check_frozen(gens: Sequence[Element], kvar: float) -> None:
    """Where the net enforces them, the generators of one bus must be within their Q limits."""
    low = sum(-math.inf if (q := gen.optional("min_q_mvar")) is None else q for gen in gens)
    high = sum(math.inf if (q := gen.optional("max_q_mvar")) is None else q for gen in gens)
    if gens[0].net.option("enforce_q_lims", False) and not low <= kvar / 1000 <= high:
        message = f"{gens[0]} needs {kvar:.1f} kvar to hold its voltage, which is beyond its limits"
        gens[0].inexact(message, "Make it an sgen at that limit", "It is fixed beyond them")


def _options(net: Net) -> None:
    slacks = [*net.active("ext_grid"), *net.active("gen")]
    # Each with our value, whether the net has anything that it bears on, and what we do.
    options = {
        "tdpf": (False, True, "Lines are not heated by their current"),
        "distributed_slack": (False, len(slacks) > 1, "Each source supplies its own part"),
        "trafo_loading": (
            "current",
            bool(net.active("trafo") or net.active("trafo3w")),
            "Transformers are rated by current",
        ),
    }
    for name, (ours, matters, instead) in options.items():
        if matters and net.option(name, ours) != ours:
            message = f"the load-flow option {name} cannot be modelled"
            net.log.inexact(Finding(message, "Remove it from user_pf_options", net.file), instead)
    if not net.option("ac", True):
        net.log.notes.append("The net asks for a DC load flow. Tiepoint's is the AC one.")


def _tables(net: Net) -> None:
    unknown = []
    if "profiles" in net.document.entries or any(map(has_series, net.active("controller"))):
        net.log.notes.append(UNUSED_SERIES)
    for table in net.document.entries:
        if not isinstance(table, str) or table in _READ or _WITHOUT_EFFECT.fullmatch(table):
            continue
        frame = net.document.frame(table)
        columns = set(map(str, frame.columns)) if frame else set()
        # An element of a later pandapower must not vanish either.
        wired = "in_service" in columns and not columns.isdisjoint(("bus", "from_bus", "hv_bus"))
        if table in _REFUSED or wired:
            what = _REFUSED.get(table, "of an unknown kind")
            for row in net.active(table):
                cure = "Replace it with elements that are read, or set it out of service."
                row.fault(f"{row} is {what}, and cannot be modelled", cure)
        elif frame and frame.rows:
            unknown.append(table)
    net.log.tell("These tables are not read: {}.", sorted({*unknown}))


def _limits(net: Net) -> None:
    """Limits that only pandapower's optimal power flow, or an option of its load flow, applies."""
    enforced = net.option("enforce_q_lims", False)
    for table in ("load", "sgen", "storage", "gen"):
        for row in net.active(table):
            if row.cells.get("controllable") is True and table != "gen":
                row.remark("controllable, but kept at its present power")
            if enforced and row.cells.get("reactive_capability_curve") is True:
                message = f"the capability curve of {row} is not read"
                row.inexact(message, "Give min_q_mvar and max_q_mvar", "It is left out")


def _possible_locks(net: Net) -> None:
    for table in ENDS:
        rows = list(net.table(table).values())
        suspects = [
            name
            for name in (rows[0].cells if rows else ())
            if _LIKE_A_LOCK.search(name)
            or (table == "switch" and any(type(row.cells[name]) is bool for row in rows))
        ]
        if names := [name for name in suspects if name not in _LOCKS_READ]:
            net.log.notes.append(
                f"Column {list_labels(names)} of table {table} is not read. "
                "To lock a row, give it False in a column named switchable."
            )


def _shared_tap_tables(net: Net) -> None:
    for table in ("trafo", "trafo3w"):
        sharing = defaultdict(list)
        for row in net.table(table).values():
            if row.truth("tap_dependency_table", False):
                sharing[row.optional("id_characteristic_table")].append(row)
            if row.truth("tap2_dependency_table", False):
                message = f"the table for the second tap changer of {row} is not read"
                row.inexact(message, "Give its tap2_step_percent", "That step is used")
        for rows in sharing.values():
            for row in rows if len({row.optional("tap_pos") for row in rows}) > 1 else ():
                row.remark("each has its own step of a shared table; runpp gives all the same one")
