"""Colours, and axes that look alike. Nothing here touches pyplot or its global settings."""

from __future__ import annotations

import io
from collections.abc import Sequence
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from tiepoint.model.errors import InputError
from tiepoint.report.safe_text import printable

INK = "#1e293b"
MUTED = "#64748b"
FAINT = "#e2e8f0"
BEFORE = "#a3afc0"
AFTER = "#1d4ed8"
OPENED = "#d0184c"
CLOSED = "#12853f"
DG = "#7e22ce"
DG_FILL = "#f3e8ff"
LIMIT = "#b91c1c"
SERIES = (AFTER, "#d97706", CLOSED, DG, OPENED, "#0891b2", "#78350f", MUTED)

WIDTH_INCHES = 9.0
FONT_PT = 9.0


class _Figure(Figure):
    """A notebook shows a bare Figure only once pyplot has been used. It always shows this."""

    def _repr_png_(self) -> bytes:
        image = io.BytesIO()
        self.savefig(image, format="png", dpi=110)
        return image.getvalue()


def new_figure(height_inches: float, **options: Any) -> Figure:
    """A white figure of the common width."""
    return _Figure(figsize=(WIDTH_INCHES, height_inches), facecolor="white", **options)


def chart(ax: Axes | None, x_label: str, y_label: str, height_inches: float = 3.0) -> Axes:
    """The caller's axes or new ones, labelled and styled."""
    ax = ax or new_figure(height_inches, layout="constrained").add_subplot()
    ax.set_xlabel(x_label, fontsize=FONT_PT, color=MUTED, parse_math=False)
    ax.set_ylabel(y_label, fontsize=FONT_PT, color=MUTED, parse_math=False)
    ax.spines[["top", "right", "left"]].set_visible(False)
    ax.spines["bottom"].set_color(BEFORE)
    ax.tick_params(which="both", colors=MUTED, labelsize=FONT_PT - 0.5, length=0, pad=5)
    ax.grid(axis="y", color=FAINT, linewidth=0.8)
    ax.set_axisbelow(True)
    return ax


def finish(ax: Axes, columns: int = 6) -> Figure:
    """Put the legend above the plot, and give the whole figure."""
    if ax.get_legend_handles_labels()[0]:
        legend = ax.legend(
            loc="lower left",
            bbox_to_anchor=(0, 1),
            ncols=columns,
            frameon=False,
            fontsize=FONT_PT - 0.5,
            labelcolor=INK,
            borderaxespad=0.2,
            columnspacing=1.4,
        )
        for text in legend.get_texts():
            text.set_parse_math(False)
    return ax.figure.figure  # the outermost, if the axes are in a subfigure


def expect(result: object, kind: type, function: str) -> None:
    """A result of the wrong command gets a sentence, not an AttributeError."""
    if not isinstance(result, kind):
        cure = f"Give a result of {function}."
        raise InputError(f"This plot cannot be drawn from a {type(result).__name__}", cure)


def label(text: object, longest: int = 28) -> str:
    """A user's label, short enough to draw. Draw it with `parse_math=False`."""
    shown = printable(str(text))
    end = longest // 2  # names tend to differ at their ends
    return shown if len(shown) <= longest else f"{shown[: longest - end - 1]}…{shown[-end:]}"


def label_ticks(ax: Axes, labels: Sequence[object], most: int = 40) -> None:
    """Name the positions 0, 1, ... along x, leaving some out where they would crowd."""
    places = range(0, len(labels), -(-len(labels) // most) or 1)
    texts = [label(labels[place], 22) for place in places]
    crowded = len(texts) * (max(map(len, texts), default=0) + 1) > 125
    if crowded and isinstance(figure := ax.figure, _Figure):  # the plot keeps its height
        figure.set_figheight(figure.get_figheight() + 0.06 * max(map(len, texts)))
    ax.set_xticks(places, texts, rotation=90 if crowded else 0, parse_math=False)
