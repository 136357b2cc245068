"""A result as a self-contained HTML page, with nothing to fetch, or in a notebook."""

from __future__ import annotations

import base64
import hashlib
import io
import re
import threading
from collections.abc import Callable, Iterator
from functools import cache
from itertools import groupby
from pkgutil import resolve_name
from typing import Any, NamedTuple

import matplotlib
from jinja2 import Environment, PackageLoader, StrictUndefined
from markupsafe import Markup
from matplotlib.figure import Figure

from tiepoint._version import __version__
from tiepoint.formats.quiet import ignoring_warnings
from tiepoint.model.errors import InputError
from tiepoint.report.blocks import Diagram, Fact, Picture, Section, Table, Toned
from tiepoint.report.commands import report_of
from tiepoint.report.figures.drawing import Drawing
from tiepoint.report.figures.one_line import figure_of
from tiepoint.report.pages.explorer import explorer_data
from tiepoint.report.safe_text import printable

_WITH_A_PAGE = ("solve", "restore", "contingency", "hosting", "compare", "audit", "study")
_SCRIPTS = ("tables.js", "drawing.js", "search.js", "explorer.js")
_RASTER_DPI = 200
_DRAWING = threading.Lock()  # matplotlib's settings belong to the whole process
# In lines of a table: what a picture takes, and what is printed without a page break.
_PICTURE_LINES, _SHEET_LINES, _LETTERS_A_LINE = 14, 28, 90


class _Image(NamedTuple):
    markup: Markup
    caption: str


def render_page(result: object) -> str:
    """The report of a result that has one."""
    if type(result).__name__.removesuffix("Result").lower() not in _WITH_A_PAGE:
        cure = f"Give a result of {', '.join(_WITH_A_PAGE[:-1])} or {_WITH_A_PAGE[-1]}."
        raise InputError(f"A {type(result).__name__} has no report", cure)
    # The browser runs this script and no other, so a label could not run even if it got out.
    script = "\n".join(_environment().get_template(name).render() for name in _SCRIPTS)
    digest = base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()
    return _render("report.html", result, whole=True, script=Markup(script), digest=digest)


def notebook_html(result: object) -> str:
    """The brief sections of a report, in a fragment whose styles stay inside it."""
    return _render("notebook.html", result, whole=False)


def _render(template: str, result: object, whole: bool, **more: object) -> str:
    report = report_of(result, "page")
    with _DRAWING:
        sections = [(one, [*_parts(one, whole)]) for one in report.sections() if whole or one.brief]
    page = _environment().get_template(template)
    return page.render(report=report, sections=sections, whole=whole, version=__version__, **more)


def _parts(section: Section, whole: bool) -> Iterator[str | Table | _Image | dict[str, Any]]:
    """Paragraphs, tables, images and the data of maps. Facts that follow each other are a table."""
    embed = _inline_svg if whole else _png_image
    for are_facts, run in groupby(filter(None, section.blocks), lambda one: isinstance(one, Fact)):
        blocks: list[Any] = list(run)
        if are_facts:
            blocks = [Table((), [(name, text) for name, text, _ in blocks if text], "ll")]
        for block in blocks:
            match block:
                case Picture(plot, result, description, caption):
                    figure = resolve_name(f"tiepoint.report.figures.{plot}")(result)
                    yield _Image(embed(figure, description), caption)
                case Diagram():
                    drawing = Drawing(block.result)
                    yield from _diagrams(block, drawing, embed)
                    if whole:
                        yield explorer_data(drawing, block)
                case _:
                    yield block.text if isinstance(block, Toned) else block


def _diagrams(
    diagram: Diagram, drawing: Drawing, embed: Callable[[Figure, str], Markup]
) -> Iterator[_Image]:
    """Each state is a picture of its own, so that a sheet may end between them."""
    for scene in drawing.scenes[-1:] if diagram.last_only else drawing.scenes:
        description = f"One-line diagram of {diagram.result.case}: {scene.title}"
        caption = "Colours show each bus's lowest voltage in any period or load case."
        explained = scene.over_periods and scene is drawing.scenes[-1]
        yield _Image(embed(figure_of(drawing, [scene]), description), caption * explained)


def _fits_a_sheet(parts: list[object]) -> bool:
    lines = _PICTURE_LINES * sum(isinstance(part, _Image) for part in parts)
    for table in (part for part in parts if isinstance(part, Table)):
        letters = sum(len(str(text)) for text in (*table.remarks, *table.rows))
        lines += len(table.rows) + letters // _LETTERS_A_LINE
    return lines < _SHEET_LINES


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
    environment.tests["table"] = lambda part: isinstance(part, Table)
    environment.tests["image"] = lambda part: isinstance(part, _Image)
    environment.tests["fitting_a_sheet"] = _fits_a_sheet
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "allow_nan": False}
    return environment


def _inline_svg(figure: Figure, description: str) -> Markup:
    """Sharp at any zoom, with text that can be searched. Matplotlib escapes that text."""
    svg = _saved(figure, format="svg", dpi=_RASTER_DPI).decode()
    size = re.search(r'viewBox="[^"]*"', svg)
    assert size is not None
    drawing = svg[svg.index("</metadata>") + len("</metadata>") : svg.rindex("</svg>")]
    drawing = re.sub(r'<g id="[^"]*"', "<g", drawing)  # each figure would repeat them
    drawing = re.sub(r"<style.*?</style>", "", drawing, count=1)  # it would reach the whole page
    image = Markup('<svg {} role="img" aria-label="{}">{}</svg>')
    return image.format(Markup(size[0]), printable(description), Markup(drawing))


def _png_image(figure: Figure, description: str) -> Markup:
    """For notebooks, some of which strip inline SVG."""
    data = base64.b64encode(_saved(figure, format="png", dpi=130)).decode()
    image = Markup('<img src="data:image/png;base64,{}" alt="{}">')
    return image.format(data, printable(description))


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
    with ignoring_warnings("Glyph .* missing"):  # the browser has its own fonts
        users = {key: matplotlib.rcParams[key] for key in settings}
        matplotlib.rcParams.update(settings)
        try:
            figure.savefig(stream, **options)
        finally:
            matplotlib.rcParams.update(users)
    return stream.getvalue()
