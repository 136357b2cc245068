"""The page of a restoration, after a fault or for planned work."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial

from tiepoint.model.errors import list_labels
from tiepoint.model.names import Names
from tiepoint.report import outage_wording as wording
from tiepoint.report.figures.one_line import one_line
from tiepoint.report.figures.outages import restoration_scenes
from tiepoint.report.figures.states import loadings, voltage_profile
from tiepoint.report.pages.elements import (
    MOST_LISTED,
    Explorer,
    Page,
    PageTable,
    Picture,
    Section,
    Tile,
    facts,
)
from tiepoint.report.pages.order import order_section
from tiepoint.report.pages.solve import alerts, flags_text, provenance
from tiepoint.report.wording import count, describe_limits
from tiepoint.results.restore import RestoreResult


def restore_page(result: RestoreResult) -> Page:
    """The order, who is off and why, the map and the certificate."""
    verdict, tone = wording.restoration_verdict(result)
    planned = result.zone.planned
    isolation = ("Isolation", list_labels(result.isolation) or "no switch needs to open")
    outage = [isolation, *(fact for fact in wording.load_facts(result) if fact[0] != "Buses off")]
    pictures = [
        Picture(
            partial(one_line, result, "after" if scene.operated else "before"),
            f"One-line diagram of {result.case}: {scene.title.lower()}",
        )
        for scene in restoration_scenes(result)
    ]
    sections = [
        *order_section(result),
        Section("Who is off", _who_is_off(result), True),
        Section("The work" if planned else "The outage", [facts(outage)], True),
        Section("Map", [*pictures, Explorer(result)]),
    ]
    if (flow := result.flow) is not None and flow.vmin_bus:
        when = "during the work" if planned else "after restoration"
        pictures = [
            Picture(partial(voltage_profile, flow), f"Voltage profile {when}"),
            Picture(partial(loadings, flow), f"Branch loadings {when}"),
        ]
        sections.append(Section(f"Voltages and loadings {when}", pictures))
    cause = f"The {'work' if planned else 'fault'} is on {wording.describe_fault(result)}."
    return Page(
        "Planned work" if planned else "Restoration",
        result.case,
        verdict[0].upper() + verdict[1:],
        tone,
        f"{cause} {result.message}".strip(),
        list(_tiles(result)),
        result.notes,
        [*sections, _certificate(result)],
        alerts(result.network, eased=result.eased_limits),
    )


def _who_is_off(result: RestoreResult) -> list[str | PageTable]:
    """Every bus that loses supply, by when it gets it back."""
    bus, planned = Names(result.network).bus, result.zone.planned
    off = result.unsupplied_buses
    if off is None:  # there is no plan
        off = result.tripped_buses if result.before is None else result.before.unsupplied_buses
    waiting = () if planned or result.flow is None else result.restored_buses
    later, shed = {*off, *waiting}, set(result.shed_buses)
    groups = {
        "Off for the work" if planned else "Off until the repair": [
            b for b in off if b not in shed
        ],
        "Shed for a limit": result.shed_buses,
        "Off until switching": waiting,
        "Off until reclosing": [b for b in result.tripped_buses if b not in later],
        "Generation to keep off": result.keep_off,
    }
    rows = [
        (title, f"{count(len(bus.distinct(buses)), 'bus')}: {bus.listed(buses, MOST_LISTED)}")
        for title, buses in groups.items()
        if buses
    ]
    if result.schedule is not None and result.schedule["interrupted_buses"].any():
        rows.append(("Off during a step", "see the switching order"))
    return [facts(rows) if rows else "Nobody is off."]


def _tiles(result: RestoreResult) -> Iterator[Tile]:
    planned, over_periods = result.zone.planned, result.options.get("profiles") is not None
    if result.breakers:
        buses = count(len(Names(result.network).bus.distinct(result.tripped_buses)), "bus")
        yield Tile("Off at the trip", f"{result.tripped_load_kw:,.1f}", "kW", f"at {buses}")
    if not planned:
        yield Tile("Interrupted", f"{result.interrupted_kw:,.1f}", "kW", "after isolation")
    if result.flow is None:
        return
    if result.restored_buses or not result.operations:
        by = f"by {count(result.operations or 0, 'operation')}"
        yield Tile("Moved" if planned else "Restored", f"{result.restored_kw:,.1f}", "kW", by)
    else:
        yield Tile("Operations", str(result.operations), "", "besides the isolation")
    peak = f"a mean; {result.peak_unsupplied_kw or 0:,.1f} kW at peak"
    detail = peak if over_periods else "at nominal voltage"
    yield Tile("Stays off", f"{result.unsupplied_kw:,.1f}", "kW", detail)
    loss = "Mean loss" if over_periods else "Loss"
    yield Tile(
        loss,
        f"{result.flow.loss_kw:,.2f}",
        "kW",
        "during the work" if planned else "after restoration",
    )


def _certificate(result: RestoreResult) -> Section:
    proof = result.certificate
    rows = [
        ("Status", result.status),
        *wording.proof_facts(result),
        ("Limits", describe_limits(result.limits)),
        ("Options", flags_text(result.options) or "the defaults"),
        ("Method", f"{proof.method}, {result.seconds:.2f} s"),
        *provenance(proof),
    ]
    return Section("Certificate", [facts(rows)])
