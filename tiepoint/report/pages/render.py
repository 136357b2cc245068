"""A result as a self-contained HTML page, with no script and nothing to fetch, or in a notebook."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import cache
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined
from markupsafe import Markup

from tiepoint._version import __version__
from tiepoint.model.errors import InputError
from tiepoint.model.solve_result import SolveResult
from tiepoint.report.pages.audit import audit_page
from tiepoint.report.pages.compare import compare_page
from tiepoint.report.pages.elements import Page, PageTable, Picture
from tiepoint.report.pages.embedding import inline_svg, png_image
from tiepoint.report.pages.solve import solve_page
from tiepoint.report.pages.study import study_page
from tiepoint.report.pages.summaries import brief_page
from tiepoint.report.safe_text import printable
from tiepoint.report.tables import Badge
from tiepoint.studies.results import AuditResult, CompareResult
from tiepoint.studies.scenarios.result import StudyResult

_REPORTS: dict[type, Callable[[Any], Page]] = {
    SolveResult: solve_page,
    CompareResult: compare_page,
    AuditResult: audit_page,
    StudyResult: study_page,
}


def render_page(result: Any) -> str:
    """The report of a solve, a comparison, an audit or a study."""
    if type(result) not in _REPORTS:
        cure = "Give a result of solve, compare, audit or study."
        raise InputError(f"A {type(result).__name__} has no report", cure)
    return _render("report.html", result, _REPORTS[type(result)](result), inline_svg)


def notebook_html(result: object) -> str:
    """The top of a report, or figures and tables, in a fragment whose styles stay inside it."""
    page = _REPORTS.get(type(result), brief_page)(result)
    sections = [section for section in page.sections if section.brief]
    return _render("notebook.html", result, replace(page, sections=sections), png_image)


def _render(name: str, result: object, page: Page, embed: Callable[[Picture], Markup]) -> str:
    stopped = getattr(result, "interrupted", False)
    template = _environment().get_template(name)
    return template.render(page=page, interrupted=stopped, embed=embed, version=__version__)


@cache
def _environment() -> Environment:
    environment = Environment(
        loader=PackageLoader("tiepoint.report.pages"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        finalize=lambda value: printable(value) if type(value) is str else value,
    )
    environment.tests["table"] = lambda block: isinstance(block, PageTable)
    environment.tests["picture"] = lambda block: isinstance(block, Picture)
    environment.tests["badge"] = lambda cell: isinstance(cell, Badge)
    return environment
