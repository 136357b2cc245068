"""The words and figures of a restoration and of N-1, the same on the terminal and on a page."""

from __future__ import annotations

from collections.abc import Iterator

from tiepoint.model.names import Names
from tiepoint.model.network import Network
from tiepoint.model.violation import Violation
from tiepoint.report.tables import Tone
from tiepoint.report.wording import count, eased_facts
from tiepoint.results.restore import RestoreResult
from tiepoint.studies.contingency import ContingencyResult

_WOULD_BREAK = {
    "vmin": "{at} would fall to {value:.4f} pu, below {limit:g}",
    "vmax": "{at} would rise to {value:.4f} pu, above {limit:g}",
    "rating": "{at} would carry {value:.1f} A, above {limit:.1f}",
    "capacity": "{at} would supply {value:.0f} kVA, above {limit:g}",
    "pmin": "{at} would supply {value:.0f} kW, below {limit:g}",
    "pmax": "{at} would supply {value:.0f} kW, above {limit:g}",
    "qmin": "{at} would supply {value:.0f} kvar, below {limit:g}",
    "qmax": "{at} would supply {value:.0f} kvar, above {limit:g}",
    "operations": "it would take more operations than the {limit:g} allowed",
    "load-flow": "with {at} there would be no load flow",
    "time": "time ran out, and a longer search may restore more",
}
LIMIT_NAMES = {
    "vmin": "low voltage at",
    "vmax": "high voltage at",
    "rating": "rating of",
    "capacity": "capacity of",
    "pmin": "least power of",
    "pmax": "greatest power of",
    "qmin": "least reactive power of",
    "qmax": "greatest reactive power of",
    "operations": "number of operations",
    "load-flow": "no load flow with",
    "time": "time ran out",
}
_MOST_LIMITS = 3


def restoration_verdict(result: RestoreResult) -> tuple[str, Tone]:
    """Good only if it is proved and nobody stays off."""
    if result.unsupplied_kw is None:
        proved = result.status == "infeasible"
        return "no plan is within the limits" + (", proved" if proved else " so far"), "bad"
    proof = "proved" if result.status == "optimal" else "not proved the best"
    if result.unsupplied_kw == 0:
        is_lost = result.interrupted_kw and not result.zone.planned
        outcome = "all load restored" if is_lost else "no load is lost"
        return f"{outcome}, {proof}", "good" if result.status == "optimal" else "warn"
    return (
        f"{result.unsupplied_kw:,.1f} kW stay off, {proof}",
        "bad" if result.shed_buses else "warn",
    )


def describe_fault(result: RestoreResult) -> str:
    """The faulted branches and buses, with their names."""
    names, zone = Names(result.network), result.zone
    branches = map(names.branch.phrase, zone.faulted_branches)
    return ", ".join([*branches, *map(names.bus.phrase, zone.faulted_buses)])


def load_facts(result: RestoreResult) -> Iterator[tuple[str, str]]:
    """Who loses supply, who gets it back, and why the rest do not."""
    names = Names(result.network)
    if result.breakers:
        buses = count(len(names.bus.distinct(result.tripped_buses)), "bus")
        yield "Trips", f"{', '.join(result.breakers)}: {result.tripped_load_kw:,.1f} kW at {buses}"
    if result.zone.planned:
        yield "Behind it", f"{result.interrupted_kw:,.1f} kW"
    else:
        yield "Interrupted", f"{result.interrupted_kw:,.1f} kW after isolation"
    if result.tripped_kw or result.keep_off:
        back = "" if result.operations is None else "; with supply, it may come back"
        back += f", but not at {names.bus.listed(result.keep_off)}" if result.keep_off else ""
        yield "Generation", f"{result.tripped_kw:,.1f} kW have tripped{back}"
    yield from eased_facts(result.network, result.eased_limits)
    if result.operations is None or result.unsupplied_buses is None:
        if result.limited_by:
            yield "Obstacle", describe_obstacle(result.network, result.limited_by[0])
        return
    if result.operations and not (result.restored_buses or result.shed_buses):
        steps = count(result.operations, "operation")
        yield "Switching", f"{steps} for a radial state within the limits"
    elif result.operations:
        yield (
            "Moved" if result.zone.planned else "Restored",
            f"{result.restored_kw:,.1f} kW, by {count(result.operations, 'operation')}",
        )
    if result.unreachable_kw:
        yield "Out of reach", f"{result.unreachable_kw:,.1f} kW, which no switching can supply"
    if result.limited_kw:
        shed = f", of which {result.shed_kw:,.1f} kW are shed" if result.shed_kw else ""
        yield "Kept off", f"{result.limited_kw:,.1f} kW{shed}"
        limits = [
            describe_obstacle(result.network, one)
            for one in result.limited_by[:_MOST_LIMITS]
            if one.kind != "time"
        ]
        if limits:
            yield "With more", "; or ".join(limits)
    if result.options.get("profiles") is not None and result.peak_unsupplied_kw:
        peak_kw, mean_kw = result.peak_unsupplied_kw, result.unsupplied_kw
        yield "Off at peak", f"{peak_kw:,.1f} kW, beside a mean of {mean_kw:,.1f} kW"
    if result.shed_buses:
        yield "Shed", names.bus.listed(result.shed_buses)
    if result.unsupplied_buses:
        yield "Buses off", names.bus.listed(result.unsupplied_buses)


def describe_obstacle(network: Network, limit: Violation) -> str:
    """What supplying more would break, as a clause."""
    at = Names(network).place(limit.kind, limit.at) if limit.at else ""
    return _WOULD_BREAK[limit.kind].format(**{**vars(limit), "at": at})


def proof_facts(result: RestoreResult) -> Iterator[tuple[str, str]]:
    """What is proved, level by level."""
    weighted = result.value is not None and abs(result.value - (result.unsupplied_kw or 0)) > 1e-6
    unit = "kW, weighted by priority" if weighted else "kW"
    if result.bound is not None:
        gap = "" if "load" in result.proved or not result.gap else f"; gap {result.gap:.2%}"
        yield "Load", f"no plan leaves off less than {result.bound:,.1f} {unit}{gap}"
    if result.operations_bound is not None:
        yield "Operations", f"no such plan takes fewer than {result.operations_bound}"
    if result.loss_bound_kw is not None:
        yield "Loss", f"no such plan loses less than {result.loss_bound_kw:.3f} kW"


def contingency_verdict(result: ContingencyResult) -> tuple[str, Tone]:
    """Good only if every outage is proved to leave nobody off."""
    total = len(result.outages)
    parts = [f"{result.without_plan} without a plan"] if result.without_plan else []
    if off := result.unreachable + result.limited + result.undecided:
        parts.append(f"{off} {'leaves' if off == 1 else 'leave'} load off")
    if pending := int(result.outages["status"].eq("pending").sum()):
        parts.append(f"{pending} not run")
    if unproved := int(result.outages["status"].eq("feasible").sum()):
        parts.append(f"{unproved} not proved")
    if late := int(result.outages["out_of_time"].sum()):
        parts.append(f"time ran out on {late}")
    if not parts:
        return f"all load is restored after each of {count(total, 'outage')}, proved", "good"
    tone: Tone = "bad" if result.without_plan else "warn"
    return f"of {count(total, 'outage')}, {', '.join(parts)}", tone


def outage_rows(result: ContingencyResult, most: int) -> list[dict[str, object]]:
    """The first rows as JSON data, with the outage and its limit in words."""
    rows: list[dict[str, object]] = result.to_dict()["outages"][:most]
    names = Names(result.network)
    for row in rows:
        fault, kind, at = str(row["fault"]), str(row["limit"]), str(row["limit_at"] or "")
        row["outage"] = names.branch.in_full(fault)
        kept_off = row["limit"] and (row["limited_kw"] or row["unsupplied_kw"] is None)
        limit = f"{LIMIT_NAMES[kind]} {at and names.place(kind, at)}" if kept_off else ""
        row["limit"] = limit.strip()
        for key in ("unreachable_kw", "limited_kw"):
            row[key] = row[key] or None
        if result.options.get("profiles") is None:
            row["peak_unsupplied_kw"] = None
    return rows
