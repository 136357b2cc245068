"""A result as a self-contained HTML page, with nothing to fetch, or in a notebook."""

from __future__ import annotations

import base64
import hashlib
import io
import re
import threading
from collections.abc import Callable
from dataclasses import replace
from functools import cache
from typing import Any

import matplotlib
from jinja2 import Environment, PackageLoader, StrictUndefined
from markupsafe import Markup
from matplotlib.figure import Figure

from tiepoint._version import __version__
from tiepoint.formats.quiet import ignoring_warnings
from tiepoint.model.errors import InputError
from tiepoint.report.pages.audit import audit_page
from tiepoint.report.pages.compare import compare_page
from tiepoint.report.pages.contingency import contingency_page
from tiepoint.report.pages.elements import Explorer, Page, PageTable, Picture
from tiepoint.report.pages.explorer import explorer_data
from tiepoint.report.pages.hosting import hosting_page
from tiepoint.report.pages.restore import restore_page
from tiepoint.report.pages.solve import solve_page
from tiepoint.report.pages.study import study_page
from tiepoint.report.pages.summaries import brief_page
from tiepoint.report.safe_text import printable
from tiepoint.report.tables import Badge
from tiepoint.results.hosting import HostingResult
from tiepoint.results.restore import RestoreResult
from tiepoint.results.solve import SolveResult
from tiepoint.studies.contingency import ContingencyResult
from tiepoint.studies.results import AuditResult, CompareResult
from tiepoint.studies.scenarios.result import StudyResult

_REPORTS: dict[type, Callable[[Any], Page]] = {
    SolveResult: solve_page,
    CompareResult: compare_page,
    AuditResult: audit_page,
    StudyResult: study_page,
    RestoreResult: restore_page,
    ContingencyResult: contingency_page,
    HostingResult: hosting_page,
}
_SCRIPTS = ("tables.js", "drawing.js", "search.js", "explorer.js")
_RASTER_DPI = 200
_DRAWING = threading.RLock()  # matplotlib's settings belong to the whole process


def render_page(result: Any) -> str:
    """The report of a result that has one."""
    if type(result) not in _REPORTS:
        cure = "Give a result of solve, restore, contingency, hosting, compare, audit or study."
        raise InputError(f"A {type(result).__name__} has no report", cure)
    page, environment = _REPORTS[type(result)](result), _environment()
    # The browser runs this script and no other, so a label could not run even if it got out.
    script = "\n".join(environment.get_template(name).render() for name in _SCRIPTS)
    digest = base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()
    more = {"script": Markup(script), "digest": digest, "explore": explorer_data}
    return _render("report.html", result, page, embed=inline_svg, **more)


def notebook_html(result: object) -> str:
    """The top of a report, or figures and tables, in a fragment whose styles stay inside it."""
    page = _REPORTS.get(type(result), brief_page)(result)
    sections = [section for section in page.sections if section.brief]
    return _render("notebook.html", result, replace(page, sections=sections), embed=png_image)


def _render(name: str, result: object, page: Page, **more: object) -> str:
    stopped = getattr(result, "interrupted", False)
    template = _environment().get_template(name)
    with _DRAWING:
        return template.render(page=page, interrupted=stopped, version=__version__, **more)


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
    environment.tests["explorer"] = lambda block: isinstance(block, Explorer)
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "allow_nan": False}
    environment.tests["badge"] = lambda cell: isinstance(cell, Badge)
    return environment


def inline_svg(picture: Picture) -> Markup:
    """Sharp at any zoom, with text that can be searched. Matplotlib escapes that text."""
    figure = picture.draw()
    svg = _saved(figure, format="svg", dpi=_RASTER_DPI).decode()
    size = re.search(r'viewBox="[^"]*"', svg)
    assert size is not None
    drawing = svg[svg.index("</metadata>") + len("</metadata>") : svg.rindex("</svg>")]
    drawing = re.sub(r'<g id="[^"]*"', "<g", drawing)  # each figure would repeat them
    drawing = re.sub(r"<style.*?</style>", "", drawing, count=1)  # it would reach the whole page
    return Markup('<svg {} role="img" aria-label="{}">{}</svg>').format(
        Markup(size[0]),
        printable(picture.description),
        Markup(drawing),
    )


def png_image(picture: Picture) -> Markup:
    """For notebooks, some of which strip inline SVG."""
    data = base64.b64encode(_saved(picture.draw(), format="png", dpi=130)).decode()
    image = Markup('<img src="data:image/png;base64,{}" alt="{}">')
    return image.format(data, printable(picture.description))


def _saved(figure: Figure, **options: Any) -> bytes:
    stream = io.BytesIO()
    # Whatever the user's own settings are, nothing may end up in a second file or be cropped.
    settings: Any = {
        "svg.fonttype": "none",
        "svg.hashsalt": "tiepoint",
        "svg.image_inline": True,
        "savefig.bbox": None,
    }
    # Only these are put back: `rc_context` would also undo what another thread sets meanwhile.
    with _DRAWING, ignoring_warnings("Glyph .* missing"):  # the browser has its own fonts
        users = {key: matplotlib.rcParams[key] for key in settings}
        matplotlib.rcParams.update(settings)
        try:
            figure.savefig(stream, **options)
        finally:
            matplotlib.rcParams.update(users)
    return stream.getvalue()
