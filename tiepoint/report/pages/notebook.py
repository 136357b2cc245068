"""A result in a notebook: the top of its report, or its figures and tables."""

from __future__ import annotations

from dataclasses import replace

from tiepoint.report.pages.embedding import png_image
from tiepoint.report.pages.render import render, report_of
from tiepoint.report.pages.summaries import brief_page


def notebook_html(result: object) -> str:
    """A fragment whose styles reach nothing outside it."""
    page = report_of(result) or brief_page(result)
    sections = [section for section in page.sections if section.brief]
    return render("notebook.html", replace(page, sections=sections), png_image)
