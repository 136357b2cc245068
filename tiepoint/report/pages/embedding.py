"""A figure as markup inside a page."""

from __future__ import annotations

import base64
import io
import re
import warnings
from collections.abc import Iterable, Iterator
from typing import Any

import matplotlib
from markupsafe import Markup
from matplotlib.figure import Figure

from tiepoint.report.pages.elements import Hint, Picture
from tiepoint.report.safe_text import printable

_RASTER_DPI = 200


def inline_svg(picture: Picture) -> Markup:
    """Sharp at any zoom, with text that can be searched. Matplotlib escapes that text."""
    figure = picture.draw()
    svg = _saved(figure, format="svg", dpi=_RASTER_DPI).decode()
    size = re.search(r'viewBox="[^"]*"', svg)
    assert size is not None
    drawing = svg[svg.index("</metadata>") + len("</metadata>") : svg.rindex("</svg>")]
    drawing = re.sub(r'<g id="[^"]*"', "<g", drawing)  # each figure would repeat them
    drawing = re.sub(r"<style.*?</style>", "", drawing, count=1)  # it would reach the whole page
    return Markup('<svg {} role="img" aria-label="{}">{}{}</svg>').format(
        Markup(size[0]),
        printable(picture.description),
        Markup(drawing),
        Markup("").join(_hot_spots(figure, picture.hints())),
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
    with matplotlib.rc_context(settings), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # the browser has its own fonts
        figure.savefig(stream, **options)
    return stream.getvalue()


def _hot_spots(figure: Figure, hints: Iterable[Hint]) -> Iterator[Markup]:
    spot = Markup('<circle class="hint" cx="{:.1f}" cy="{:.1f}" r="4.5"><title>{}</title></circle>')
    for point, text in hints:
        x, y = figure.axes[0].transData.transform((point.real, point.imag)) * 72 / figure.dpi
        yield spot.format(x, 72 * figure.get_figheight() - y, printable(text))
