"""One-line diagrams of a result: before and after on one layout and one colour scale."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Literal

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from tiepoint.model.errors import InputError
from tiepoint.report.figures import style
from tiepoint.report.figures.drawing import Drawing, scene_for_key
from tiepoint.report.figures.layout import Placement
from tiepoint.report.figures.panel import DASHES, MARGIN_PT, WIRE, Panel
from tiepoint.report.figures.scene import ROLE_COLOURS, Scene
from tiepoint.report.figures.scenes import Drawn

_TITLE_INCHES = 0.3
_KEY_INCHES = 0.62


def one_line(
    result: Drawn, state: Literal["before", "after"] | None = None, *, ax: Axes | None = None
) -> Figure:
    """The one-line diagram: switches, DG, voltage as colour and power as line width.

    A solve or a restoration is drawn before and after, or in the one `state`. Given `ax`, one
    state is drawn there, the last by default, without the key.
    """
    drawing = Drawing(result)
    shown = [
        one for one in drawing.scenes if state in (None, "after" if one.operated else "before")
    ]
    if not shown:
        raise InputError(f"There is no state {state!r} to draw", "Leave the state out.")
    if ax is None:
        return figure_of(drawing, shown)
    Panel(ax, drawing, shown[-1]).draw()
    return ax.figure.figure


def figure_of(drawing: Drawing, scenes: list[Scene]) -> Figure:
    """Some scenes of a drawing, one under another, and their key."""
    panel_inches = _panel_inches(drawing.layout)
    height = len(scenes) * (panel_inches + _TITLE_INCHES) + _KEY_INCHES
    figure = style.new_figure(height)
    for row, scene in enumerate(reversed(scenes)):
        bottom = _KEY_INCHES + row * (panel_inches + _TITLE_INCHES)
        Panel(
            figure.add_axes((0, bottom / height, 1, panel_inches / height)), drawing, scene
        ).draw()
        _title(figure, scene, (bottom + panel_inches + 0.06) / height)
    _key(figure, drawing, scenes, height)
    return figure


def _panel_inches(layout: Placement) -> float:
    points, margins = layout.points, 2 * MARGIN_PT / 72
    shape = float(np.ptp(points.imag)) / (float(np.ptp(points.real)) or 1e-9)
    tallest = 3.6 if len(layout.positions) <= 25 else 9.0
    return min(tallest, (style.WIDTH_INCHES - margins) * shape + margins)


def _title(figure: Figure, scene: Scene, y: float) -> None:
    figure.text(0.012, y, scene.title, size=12, weight="bold", color=style.INK, parse_math=False)
    if (flow := scene.flow) is not None and flow.vmin_bus:
        mean = "mean " if scene.over_periods else ""
        figures = f"{mean}loss {flow.loss_kw:,.1f} kW, lowest voltage {flow.vmin_pu:.4f} pu"
        figure.text(0.988, y, figures, size=10, color=style.INK, ha="right")


def _key(figure: Figure, drawing: Drawing, scenes: list[Scene], height: float) -> None:
    symbols = list(_symbols(scenes))
    figure.legend(
        handles=symbols,
        loc="center left",
        bbox_to_anchor=(0.005, _KEY_INCHES / 2 / height),
        ncols=5 if len(symbols) <= 5 else 4,
        handletextpad=0.4,
        frameon=False,
        fontsize=8,
        labelcolor=style.MUTED,
        columnspacing=0.9,
    )
    if (scene := scene_for_key(scenes)).values is not None:
        bar = figure.add_axes((0.78, 0.26 / height, 0.17, 0.08 / height))
        extend = "max" if drawing.exceeds_scale else "neither"
        figure.colorbar(drawing.colours, bar, orientation="horizontal", extend=extend)
        bar.locator_params(nbins=4)
        if drawing.exceeds_scale:
            low, high = drawing.colours.get_clim()
            bar.set_xticks([low, high], [f"{low:.3g}", f"{high:.3g} or more"])
        bar.spines[:].set_visible(False)
        bar.tick_params(colors=style.MUTED, labelsize=8, length=2)
        bar.set_title(scene.colour_title, fontsize=8, color=style.MUTED, pad=4)


def _symbols(scenes: list[Scene]) -> Iterator[Line2D]:
    def mark(name: str, marker: str, fill: str, edge: str) -> Line2D:
        return Line2D([], [], label=name, ls="", marker=marker, mfc=fill, mec=edge, ms=6)

    yield mark("source", "s", style.INK, style.INK)
    yield Line2D([], [], label=scene_for_key(scenes).width_title, c=WIRE, lw=2)
    yield Line2D(
        [], [], label="open", c=style.BEFORE, ls=DASHES, marker="s", mfc="w", mec=style.MUTED, ms=5
    )
    roles, done = {one.role for one in scenes[-1].switches}, scenes[-1].operated
    for role, title, is_open in (
        ("closes", "the plan closes", not done),
        ("opens", "the plan opens", done),
        ("isolates", "opened to isolate", True),
    ):
        if role in roles:
            yield mark(title, "s", "white" if is_open else ROLE_COLOURS[role], ROLE_COLOURS[role])
    tints = {tint.name: tint.colour for scene in scenes for tint in scene.tints if tint.is_used}
    for name, colour in tints.items():
        yield Line2D([], [], label=name, c=colour, lw=6, solid_capstyle="butt")
    if units := [unit for scene in scenes if scene.flow for unit in scene.flow.dg]:
        yield mark(
            "new units" if any(one.kind for one in units) else "new DG",
            "D",
            style.DG_FILL,
            style.DG,
        )
    if any(scene.violations for scene in scenes):
        yield mark("outside a limit", "o", "white", style.LIMIT)
