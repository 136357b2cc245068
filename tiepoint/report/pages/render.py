"""A result as one self-contained HTML page: no script, and nothing to fetch."""

from __future__ import annotations

from collections.abc import Callable
from functools import cache

from jinja2 import Environment, PackageLoader, StrictUndefined
from markupsafe import Markup

from tiepoint._version import __version__
from tiepoint.model.errors import InputError
from tiepoint.model.solve_result import SolveResult
from tiepoint.report.pages.audit import audit_page
from tiepoint.report.pages.compare import compare_page
from tiepoint.report.pages.elements import Badge, Page, PageTable, Picture
from tiepoint.report.pages.embedding import inline_svg
from tiepoint.report.pages.solve import solve_page
from tiepoint.report.pages.study import study_page
from tiepoint.report.safe_text import printable
from tiepoint.studies.audit.result import AuditResult
from tiepoint.studies.compare.result import CompareResult
from tiepoint.studies.scenarios.result import StudyResult


def render_page(result: object) -> str:
    """The report of a solve, a comparison, an audit or a study."""
    page = report_of(result)
    if page is None:
        cure = "Give a result of solve, compare, audit or study."
        raise InputError(f"A {type(result).__name__} has no report", cure)
    return render("report.html", page, inline_svg)


def report_of(result: object) -> Page | None:
    """What the report says, if this kind of result has one."""
    if isinstance(result, SolveResult):
        return solve_page(result)
    if isinstance(result, CompareResult):
        return compare_page(result)
    if isinstance(result, AuditResult):
        return audit_page(result)
    return study_page(result) if isinstance(result, StudyResult) else None


def render(template: str, page: Page, embed: Callable[[Picture], Markup]) -> str:
    """Fill a template. `embed` turns a picture into markup."""
    return _environment().get_template(template).render(page=page, embed=embed, version=__version__)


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
