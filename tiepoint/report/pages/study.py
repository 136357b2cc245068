"""The page of a study."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from functools import partial

from tiepoint.model.errors import InputError
from tiepoint.report.figures.charts import study_values
from tiepoint.report.pages import elements
from tiepoint.report.pages.elements import Page, PageTable, Picture, Section
from tiepoint.report.pages.solve import certificate_section, diagram_section
from tiepoint.report.study_wording import named_plans
from tiepoint.report.tables import TableColumn
from tiepoint.report.wording import count, tone_of
from tiepoint.studies.scenarios.result import StudyResult

_MOST_ROWS = 1000
_MOST_PLANS = 10
_MEANINGS = {
    "optimal": "a plan, proved the best",
    "feasible": "a plan, with an open gap",
    "infeasible": "proved to have no plan",
    "unknown": "no plan and no proof",
    "error": "could not be solved",
    "pending": "not run yet",
}
_IN_HEADLINE = {"infeasible": "infeasible", "unknown": "without a plan", "error": "failed"}
_FIGURES = (
    TableColumn("status", "Status", elements.status_badge),
    TableColumn("value", "Value", ".6g"),
    TableColumn("bound", "Bound", ".6g"),
    TableColumn("loss_mwh", "MWh", ",.2f"),
    TableColumn("cost", "Cost", ",.0f"),
    TableColumn("yearly_saving", "Saving a year", ",.0f"),
    TableColumn("vmin_pu", "Lowest, pu", ".4f"),
    TableColumn("open", "Open", lambda labels: labels if len(labels) <= 80 else labels[:78] + "…"),
    TableColumn("dg", "DG, bus:kW"),
)


def study_page(result: StudyResult) -> Page:
    """How the scenarios ended, their values and plans, and the plan that wins most often."""
    result = replace(result, results=named_plans(result))
    table = result.results
    tally = table["status"].value_counts()
    others = [f"{tally[word]} {_IN_HEADLINE[word]}" for word in _IN_HEADLINE if word in tally]
    proved = f"{tally.get('optimal', 0)} of {count(len(table), 'scenario')} solved with a proof"
    verdict = "; ".join([proved, *others])
    varied = f"The study varies {', '.join(result.axes)}. " if result.axes else ""
    sections = [Section("Scenarios", [_scenario_table(result)], brief=True)]
    if table["value"].notna().any():
        hollow = (
            "Hollow points are not proved optimal." if table["status"].eq("feasible").any() else ""
        )
        chart = Picture(partial(study_values, result), "Value of each scenario", hollow)
        sections = [Section("Overview", [chart], brief=True), *sections, *_plan_sections(result)]
    return Page(
        "Study",
        result.name,
        verdict,
        tone_of(tally.index),
        f"{varied}Each value is from the exact load flow of that scenario's own plan, and no plan "
        "beats its bound.",
        elements.tally_tiles(table["status"], _MEANINGS),
        notes=result.notes,
        sections=sections,
    )


def _scenario_table(result: StudyResult) -> PageTable:
    columns = [
        TableColumn("scenario", ""),
        *(TableColumn(axis, axis) for axis in result.axes),
        *_FIGURES,
    ]
    caption = ""
    if "loss_mwh" in result.results:
        caption = "With a profile, a loss is the mean over its hours, and a voltage the worst."
    table = elements.frame_table(result.results, columns, caption, _MOST_ROWS)
    messages = result.results["message"].head(_MOST_ROWS).tolist()
    return replace(table, remarks=messages if any(messages) else ())


def _plan_sections(result: StudyResult) -> Iterator[Section]:
    solved = result.results[result.results["value"].notna()]
    keys = ["case", "open"] if "case" in result.axes else ["open"]
    plans = solved.groupby(keys, sort=False)["scenario"].agg(["size", list]).reset_index()
    plans = plans.sort_values("size", ascending=False, kind="stable")
    columns = (
        TableColumn("case", "Case"),
        TableColumn("open", "Open", lambda labels: labels or "none"),
        TableColumn("size", "Wins", "d"),
        TableColumn("list", "Scenarios"),
    )
    yield Section("Switch plans", [elements.frame_table(plans, columns, most=_MOST_PLANS)])
    scenario = plans["list"].iloc[0][0]
    with suppress(InputError):  # a study's table may be handed on without its scenarios' files
        solution = result.solution(scenario)
        title = f"The most frequent plan, in scenario {scenario}"
        yield replace(diagram_section(solution, title), brief=False)
        title = f"Certificate of scenario {scenario}"
        yield replace(certificate_section(solution), title=title)
