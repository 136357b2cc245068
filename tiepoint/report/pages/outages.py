"""The pages of a restoration and of N-1."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial
from typing import Literal

from tiepoint.model.errors import list_labels
from tiepoint.model.names import Names
from tiepoint.model.restore_result import RestoreResult
from tiepoint.report import outage_wording as wording
from tiepoint.report.figures.one_line import one_line
from tiepoint.report.figures.states import loadings, voltage_profile
from tiepoint.report.pages import elements
from tiepoint.report.pages.elements import (
    Explorer,
    Page,
    PageTable,
    Picture,
    Section,
    Tile,
    facts,
)
from tiepoint.report.pages.solve import flags_text, schedule_table
from tiepoint.report.tables import TableColumn, filled, tabulate
from tiepoint.report.wording import count, describe_limits
from tiepoint.studies.contingency import ContingencyResult

_MOST_ROWS = 1000
_COLUMNS = (
    TableColumn("outage", "Outage"),
    TableColumn("status", "Status", elements.proof_badge),
    TableColumn("interrupted_kw", "Interrupted, kW", ",.0f"),
    TableColumn("unsupplied_kw", "Stays off, kW", ",.0f"),
    TableColumn("unreachable_kw", "Out of reach", ",.0f"),
    TableColumn("limited_kw", "By a limit", ",.0f"),
    TableColumn("operations", "Operations", "d"),
    TableColumn("loss_kw", "Loss, kW", ",.1f"),
    TableColumn("limit", "Limit"),
)


def restore_page(result: RestoreResult) -> Page:
    """Who stays off and why, the schedule, the diagrams and the certificate."""
    verdict, tone = wording.restoration_verdict(result)
    isolation = ("Isolation", list_labels(result.isolation) or "no switch needs to open")
    sections = [Section("The outage", [facts([isolation, *wording.load_facts(result)])], True)]
    if result.schedule is not None and not result.schedule.empty:
        text = (
            "Isolation comes first. A step that closes and then opens keeps supply, and the moment "
            "in between is checked by a meshed load flow. The figures are those after each step."
        )
        sections.append(
            Section(
                "Switching schedule",
                [text, schedule_table(Names(result.network), result.schedule)],
                True,
            )
        )
    states: list[Literal["before", "after"]] = ["before", "after"] if result.flow else ["before"]
    diagrams = (_diagram(result, state) for state in states)
    sections.append(Section("One-line diagram", [*diagrams, Explorer(result)]))
    if (flow := result.flow) is not None and flow.vmin_bus:
        pictures = [
            Picture(partial(voltage_profile, flow), "Voltage profile after restoration"),
            Picture(partial(loadings, flow), "Branch loadings after restoration"),
        ]
        sections.append(Section("Voltages and loadings afterwards", pictures))
    return Page(
        "Restoration",
        result.case,
        verdict[0].upper() + verdict[1:],
        tone,
        f"The fault is on {wording.describe_fault(result)}. {result.message}".strip(),
        list(_tiles(result)),
        result.network.notes,
        [*sections, _certificate(result)],
    )


def _tiles(result: RestoreResult) -> Iterator[Tile]:
    yield Tile("Interrupted", f"{result.interrupted_kw:,.0f}", "kW", "after isolation")
    if result.flow is not None:
        yield Tile("Restored", f"{result.restored_kw:,.0f}", "kW", "by switching")
        yield Tile("Stays off", f"{result.unsupplied_kw:,.0f}", "kW", "at nominal voltage")
        yield Tile("Operations", str(result.operations), "", "after isolation")
        yield Tile("Loss", f"{result.flow.loss_kw:,.2f}", "kW", "of the restored network")


def _diagram(result: RestoreResult, state: Literal["before", "after"]) -> Picture:
    moment = "isolation" if state == "before" else "restoration"
    description = f"One-line diagram of {result.case}, after {moment}"
    return Picture(partial(one_line, result, state), description)


def _certificate(result: RestoreResult) -> Section:
    proof = result.certificate
    rows = [
        ("Status", result.status),
        *wording.proof_facts(result),
        ("Limits", describe_limits(result.limits)),
        ("Options", flags_text(result.options) or "the defaults"),
        ("Method", f"{proof.method}, {result.seconds:.2f} s"),
        ("Case SHA-256", proof.case_sha256),
        ("Input SHA-256", proof.input_sha256),
        ("Versions", ", ".join(f"{name} {number}" for name, number in proof.versions.items())),
    ]
    return Section("Certificate", [facts(rows)])


def contingency_page(result: ContingencyResult) -> Page:
    """The tally, a map, and the outages ranked."""
    verdict, tone = wording.contingency_verdict(result)
    rows, total = wording.outage_rows(result, _MOST_ROWS), len(result.outages)
    caption = f"The first {_MOST_ROWS} of {total:,} rows." if total > _MOST_ROWS else ""
    messages = [str(row["message"]) for row in rows]
    table = PageTable(
        *tabulate(rows, filled(rows, _COLUMNS)), caption, messages if any(messages) else ()
    )
    description = f"Map of {result.case}, coloured by what each outage leaves off"
    picture = Picture(partial(one_line, result), description)
    tiles = [
        Tile("Restored", str(result.restored), "", "no load stays off"),
        Tile("Out of reach", str(result.unreachable), "", "no switching can supply the rest"),
        Tile("Limited", str(result.limited), "", "a limit keeps load off"),
        *(
            [Tile("No plan", str(result.without_plan), "", "see the table")]
            * (result.without_plan > 0)
        ),
    ]
    options = f" Options: {text}." if (text := flags_text(result.options)) else ""
    return Page(
        "N-1",
        result.case,
        verdict[0].upper() + verdict[1:],
        tone,
        f"Each of {count(total, 'outage')} is isolated, and then restored as far as the limits "
        f"allow. For {result.proved} of them it is proved that no plan does better.{options}",
        tiles,
        result.notes,
        [
            Section("Map", [picture, Explorer(result, on_branches=dict(_outcomes(result)))], True),
            Section("Outages, the worst first", [table], True),
        ],
    )


def _outcomes(result: ContingencyResult) -> Iterator[tuple[str, str]]:
    for row in result.outages.dropna(subset="unsupplied_kw").to_dict("records"):
        if row["fault"] in result.network.branch_index:
            operations = count(int(row["operations"]), "operation")
            yield (
                row["fault"],
                f"If it fails, {row['unsupplied_kw']:,.0f} kW stay off; {operations}",
            )
