"""One-line diagrams of a result: before and after on one layout and one colour scale."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Literal

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import LinearSegmentedColormap, Normalize
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from tiepoint.model.errors import InputError
from tiepoint.model.grid import column
from tiepoint.model.network import Network
from tiepoint.model.values import items
from tiepoint.report.figures import style
from tiepoint.report.figures.diagram import DASHES, MARGIN_PT, WIRE, Panel, carried_kva
from tiepoint.report.figures.hosting import capacity_colours, hosting_scene
from tiepoint.report.figures.layout import Placement, lay_out
from tiepoint.report.figures.outages import contingency_scene, restoration_scenes
from tiepoint.report.figures.scene import ROLE_COLOURS, Scene, taken_out
from tiepoint.results.flow import FlowResult
from tiepoint.results.hosting import HostingResult
from tiepoint.results.restore import RestoreResult
from tiepoint.results.solve import SolveResult
from tiepoint.studies.contingency import ContingencyResult

_VOLTAGES = LinearSegmentedColormap.from_list(
    "voltage", ["#9a3412", "#f59e0b", "#fdeba8", "#a5cdf7", "#2563eb"]
).with_extremes(bad=style.MUTED)  # a bus without supply
_Drawn = SolveResult | RestoreResult | ContingencyResult | HostingResult | FlowResult | Network
_TITLE_INCHES = 0.3
_KEY_INCHES = 0.62


def one_line(
    result: _Drawn,
    state: Literal["before", "after"] | None = None,
    *,
    ax: Axes | None = None,
) -> Figure:
    """The one-line diagram: switches, DG, voltage as colour and power as line width.

    A solve or a restoration is drawn before and after, or in the one `state`. Given `ax`, one
    state is drawn there, the last by default, without the key.
    """
    scenes = scenes_of(result)
    shown = [scene for scene in scenes if state is None or scene.operated == (state == "after")]
    if not shown or state not in (None, "before", "after"):
        raise InputError(f"There is no state {state!r} to draw", "Leave the state out.")
    layout = lay_out(scenes[0].network)
    flows = [scene.flow for scene in scenes if scene.flow is not None]
    colours = colour_scale(scenes)
    greatest_kva = max((carried_kva(flow).max(initial=0) for flow in flows), default=0)
    if ax is not None:
        Panel(ax, shown[-1], layout).draw(colours, greatest_kva)
        return ax.figure.figure
    panel_inches = _panel_inches(layout)
    height = len(shown) * (panel_inches + _TITLE_INCHES) + _KEY_INCHES
    figure = style.new_figure(height)
    for row, scene in enumerate(reversed(shown)):
        bottom = _KEY_INCHES + row * (panel_inches + _TITLE_INCHES)
        panel = figure.add_axes((0, bottom / height, 1, panel_inches / height))
        Panel(panel, scene, layout).draw(colours, greatest_kva)
        _title(figure, scene, (bottom + panel_inches + 0.06) / height)
    _key(figure, shown, colours, height)
    return figure


def scenes_of(result: _Drawn) -> list[Scene]:
    """The states that a result has, in their order."""
    return [scene.as_shown() for scene in _scenes(result)]


def _scenes(result: _Drawn) -> list[Scene]:
    if isinstance(result, RestoreResult):
        return restoration_scenes(result)
    if isinstance(result, ContingencyResult):
        return [contingency_scene(result)]
    if isinstance(result, HostingResult):
        return [hosting_scene(result)]
    if not isinstance(result, SolveResult | FlowResult | Network):
        cure = "Give a network, or a result of flow, solve, restore, contingency or hosting."
        raise InputError(f"A {type(result).__name__} has no one-line diagram", cure)
    network = result if isinstance(result, Network) else result.network
    today = column(network.branches, "closed") != 0
    none = np.zeros_like(today)
    if isinstance(result, Network):
        return [Scene(style.label(network.name), network, today, None, none, False)]
    if isinstance(result, FlowResult):
        closed = result.branches["closed"].to_numpy()
        return [Scene(style.label(network.name), network, closed, result, closed != today, True)]
    isolation = taken_out(network, items(result.options.get("out_of_service")))
    today[[network.branch_index[name] for name in isolation]] = False
    before = Scene("Present state", network, today, result.before, none, False, isolation=isolation)
    before = replace(before, eased=result.eased_limits)
    if result.flow is None:
        return [before]
    closed = result.flow.branches["closed"].to_numpy()
    before = replace(before, title="Before", changed=closed != today)
    after = replace(before, title="After", closed=closed, flow=result.flow, operated=True)
    return [before, replace(after, broken_today=before.violations)]


def scale_title(scenes: Sequence[Scene]) -> str:
    """What the colour of a bus shows."""
    if scenes[0].shades is not None:
        return "Capacity, MW"
    return "Lowest voltage, pu" if any(one.over_periods for one in scenes) else "Voltage, pu"


def width_title(scenes: Sequence[Scene]) -> str:
    """What a solid line shows."""
    if all(scene.flow is None for scene in scenes):
        return "closed"
    return f"closed, width by {'mean ' * any(one.over_periods for one in scenes)}power"


def exceeds_scale(scene: Scene, colours: ScalarMappable) -> bool:
    """Whether the last colour stands for greater values too."""
    return scene.shades is not None and bool((scene.shades > colours.get_clim()[1]).any())


def colour_scale(scenes: Sequence[Scene]) -> ScalarMappable:
    """One for the buses of all the states."""
    if scenes[0].shades is not None:
        return capacity_colours(scenes[0].shades)
    flows = [scene.flow for scene in scenes if scene.flow is not None and scene.flow.vmin_bus]
    lowest = min((flow.vmin_pu for flow in flows), default=0.9)
    highest = max((flow.buses["v_pu"].max() for flow in flows), default=1.0)
    return ScalarMappable(Normalize(min(lowest, highest - 0.01), highest), _VOLTAGES)


def _panel_inches(layout: Placement) -> float:
    points = np.concatenate([layout.positions, *layout.routes])
    margins = 2 * MARGIN_PT / 72
    shape = float(np.ptp(points.imag)) / (float(np.ptp(points.real)) or 1e-9)
    tallest = 3.6 if len(layout.positions) <= 25 else 9.0
    return min(tallest, (style.WIDTH_INCHES - margins) * shape + margins)


def _title(figure: Figure, scene: Scene, y: float) -> None:
    figure.text(0.012, y, scene.title, size=12, weight="bold", color=style.INK, parse_math=False)
    if (flow := scene.flow) is not None and flow.vmin_bus:
        mean = "mean " if scene.over_periods else ""
        figures = f"{mean}loss {flow.loss_kw:,.1f} kW, lowest voltage {flow.vmin_pu:.4f} pu"
        figure.text(0.988, y, figures, size=10, color=style.INK, ha="right")


def _key(figure: Figure, scenes: Sequence[Scene], colours: ScalarMappable, height: float) -> None:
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
    if scenes[0].shades is not None or any(scene.flow is not None for scene in scenes):
        bar = figure.add_axes((0.78, 0.26 / height, 0.17, 0.08 / height))
        beyond = exceeds_scale(scenes[0], colours)
        figure.colorbar(
            colours, bar, orientation="horizontal", extend="max" if beyond else "neither"
        )
        bar.locator_params(nbins=4)
        if beyond:
            low, high = colours.get_clim()
            bar.set_xticks([low, high], [f"{low:.3g}", f"{high:.3g} or more"])
        bar.spines[:].set_visible(False)
        bar.tick_params(colors=style.MUTED, labelsize=8, length=2)
        bar.set_title(scale_title(scenes), fontsize=8, color=style.MUTED, pad=4)


def _symbols(scenes: Sequence[Scene]) -> Iterator[Line2D]:
    def mark(name: str, marker: str, fill: str, edge: str) -> Line2D:
        return Line2D([], [], label=name, ls="", marker=marker, mfc=fill, mec=edge, ms=6)

    flows = [scene.flow for scene in scenes if scene.flow is not None]
    yield mark("source", "s", style.INK, style.INK)
    yield Line2D([], [], label=width_title(scenes), c=WIRE, lw=2)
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
    tints = (
        tint for scene in scenes for tint in scene.tints if tint.branches.any() or tint.buses.any()
    )
    for name, colour in {tint.name: tint.colour for tint in tints}.items():
        yield Line2D([], [], label=name, c=colour, lw=6, solid_capstyle="butt")
    if any(flow.dg for flow in flows):
        has_kinds = any(unit.kind for flow in flows for unit in flow.dg)
        yield mark("new units" if has_kinds else "new DG", "D", "#f3e8ff", style.DG)
    if any(scene.violations for scene in scenes):
        yield mark("outside a limit", "o", "white", style.LIMIT)
