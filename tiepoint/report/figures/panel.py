"""The one-line diagram of one state of a network."""

from __future__ import annotations

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection

from tiepoint.model.arrays import Bools, Complexes, Floats
from tiepoint.model.grid import column
from tiepoint.report.figures.callouts import Callouts
from tiepoint.report.figures.drawing import Drawing
from tiepoint.report.figures.scene import ROLE_COLOURS, Remark, Scene
from tiepoint.report.figures.style import BEFORE, CLOSED, DG_FILL, INK, LIMIT, MUTED, OPENED, label

MARGIN_PT = 26.0
WIRE = "#475569"
DASHES = (0, (2.5, 2))

_MOST_NAMED_BUSES = 140
_MOST_NAMED_SWITCHES = 90
_MOST_VECTOR_BUSES = 2500


class Panel:
    """Draws a scene on axes whose place on the page is fixed, so that sizes can follow it."""

    def __init__(self, ax: Axes, drawing: Drawing, scene: Scene) -> None:
        self._ax, self._drawing, self._scene = ax, drawing, scene
        self._layout = layout = drawing.layout
        self._scale = _frame(ax, layout.points)
        lengths = abs(layout.positions[layout.from_bus] - layout.positions[layout.to_bus])
        typical_pt = float(np.median(lengths)) * self._scale if len(lengths) else 30.0
        share = 0.42 if len(layout.positions) <= _MOST_NAMED_BUSES else 0.32
        self._bus_pt = float(np.clip(share * typical_pt, 1.3 if len(lengths) > 700 else 4, 9))
        self._switch_pt = float(np.clip(1.1 * self._bus_pt, 3.6, 7.5))
        self._small = len(layout.positions) <= _MOST_NAMED_BUSES and typical_pt > 12
        self._raster = len(layout.positions) > _MOST_VECTOR_BUSES
        drawn = [_sampled(route, 2.5 / self._scale) for route in layout.routes]
        self._callouts = Callouts(ax, self._scale, np.concatenate([layout.positions, *drawn]))

    def draw(self) -> None:
        """The symbols first, so that the labels can keep clear of them."""
        values = self._scene.values
        colours = BEFORE if values is None else self._drawing.colours.to_rgba(values)
        self._branches(colours)
        self._buses(colours)
        self._switches()
        self._tints()
        remarks = [(remark, self._mark(remark)) for remark in self._scene.remarks()]
        if self._small:
            self._name_buses()
        for remark, place in remarks:
            if remark.text:
                self._callouts.add(place, remark.text, remark.colour, 8, boxed=True)
        self._name_switches()

    def _branches(self, bus_colours: Any) -> None:
        scene = self._scene
        thinnest = float(np.clip(self._bus_pt / 7, 0.35, 1.0))
        widths = thinnest * (1 + 3 * self._drawing.widths(scene))
        done = scene.changed & scene.operated
        self._lines(~scene.closed & ~done, BEFORE, thinnest, DASHES)
        self._lines(~scene.closed & done, OPENED, 1.2 * thinnest, DASHES)
        kept = scene.closed & ~done
        coloured = self._raster and scene.flow is not None  # the buses are too small to show it
        self._lines(kept, bus_colours[self._layout.to_bus[kept]] if coloured else WIRE, widths)
        self._lines(scene.closed & done, CLOSED, widths)
        overloaded = np.isin(np.arange(len(done)), scene.outside(on_buses=False))
        self._lines(overloaded, "#fca5a5", widths + 4, zorder=0.5)

    def _lines(
        self,
        chosen: Bools,
        colour: Any,
        width: Floats | float,
        dashes: Any = "-",
        zorder: float = 1,
    ) -> None:
        if not chosen.any():
            return
        routes = (self._layout.routes[branch] for branch in np.flatnonzero(chosen))
        lines = LineCollection(
            [np.column_stack([route.real, route.imag]) for route in routes],
            colors=colour,
            linewidths=width if isinstance(width, float) else width[chosen],
            linestyles=dashes,
            capstyle="round" if dashes == "-" else "butt",
            joinstyle="round",
            zorder=zorder,
            rasterized=self._raster,
        )
        self._ax.add_collection(lines, autolim=False)

    def _buses(self, colours: Any) -> None:
        scene, positions = self._scene, self._layout.positions
        rim = 0.0 if self._raster else self._bus_pt / 16
        plain = scene.flow is None and scene.tints  # the colours of the branches are the point
        scale = 0.55 if plain else 1 if scene.shades is None or self._small else 1.45
        self._marks(positions, self._bus_pt * scale, "o", colours, INK, rim, 3, self._raster)
        outside = sorted({*scene.outside(on_buses=True)})
        ring_pt = 1.55 * self._bus_pt
        self._marks(positions[outside], ring_pt, "o", "none", LIMIT, ring_pt / 12, 3, self._raster)
        sources = positions[column(self._scene.network.buses, "source") != 0]
        source_pt = max(1.5 * self._bus_pt, 7.0 if len(sources) < 20 else 3.5)
        self._marks(sources, source_pt, "s", INK, "white", 0.6, 6)
        for source in sources:
            self._callouts.reserve(source, source_pt / 2)
        for position in positions if self._small else ():
            self._callouts.reserve(position, self._bus_pt / 2)

    def _switches(self) -> None:
        size = self._switch_pt
        shown = [one for one in self._scene.switches if one.is_open or one.role]
        places = np.array([self._layout.switch_place(one.branch, one.side) for one in shown])
        is_open = np.array([one.is_open for one in shown], dtype=np.bool_)
        roles = np.array([one.role for one in shown], dtype=str)
        self._marks(places[roles == ""], 0.7 * size, "s", "white", MUTED, 0.6)
        for role, colour in ROLE_COLOURS.items():
            self._marks(places[(roles == role) & ~is_open], size, "s", colour, "white", 0.4, 5)
            self._marks(places[(roles == role) & is_open], size, "s", "white", colour, size / 5, 5)
        for place in places[: 4 * _MOST_NAMED_SWITCHES]:
            self._callouts.reserve(place, size / 2)

    def _tints(self) -> None:
        positions, band_pt = self._layout.positions, max(1.5 * self._bus_pt, 2.5)
        for _, colour, branches, buses in self._scene.tints:
            self._lines(branches, colour, band_pt, zorder=0.4)
            self._marks(positions[buses], 1.25 * band_pt, "o", colour, colour, 0, 0.4)

    def _mark(self, remark: Remark) -> complex:
        """Draw its symbol, and give its place."""
        at, layout = self._scene.position(remark.label, remark.on_bus), self._layout
        place = (
            complex(layout.positions[at]) if remark.on_bus else layout.switch_place(at, remark.side)
        )
        symbols = {
            "cross": (10.0, "X", remark.colour, "white", 0.7, 7.0),
            "ring": (max(2.2 * self._bus_pt, 16), "o", "none", remark.colour, 1.6, 7.0),
            "diamond": (max(1.9 * self._bus_pt, 10), "D", DG_FILL, remark.colour, 1.3, 2.5),
        }
        if symbol := symbols.get(remark.mark):
            self._marks(np.array([place]), *symbol)
            self._callouts.reserve(place, symbol[0] / 2)
        return place

    def _name_buses(self) -> None:
        size_pt = 7.5 if self._bus_pt > 7 else 6.0
        names = [label(self._scene.names.bus(bus.id)) for bus in self._scene.network.buses]
        if max(map(len, names)) <= 8 or len(names) <= 20:
            for name, position in zip(names, self._layout.positions, strict=True):
                self._callouts.add(position, name, MUTED, size_pt, boxed=False)

    def _name_switches(self) -> None:
        scene = self._scene
        named = [one for one in scene.switches if one.role]
        if len(named) > _MOST_NAMED_SWITCHES:
            return
        few = len(named) <= 16
        if few and self._small:
            named += [one for one in scene.switches if one.is_open and not one.role][:16]
        for one in named:
            text = scene.order_for(one) if few and one.role else scene.name_of(one)
            place = self._layout.switch_place(one.branch, one.side)
            size_pt = 6.5 if not few else 8 if one.role else 7
            self._callouts.add(place, text, ROLE_COLOURS.get(one.role, MUTED), size_pt, boxed=True)

    def _marks(
        self,
        points: Complexes,
        size_pt: float,
        marker: str,
        fill: Any,
        edge: str,
        edge_pt: float,
        zorder: float = 4,
        raster: bool = False,
    ) -> None:
        if len(points):
            self._ax.scatter(
                points.real,
                points.imag,
                s=(size_pt * (0.75 if marker == "D" else 1)) ** 2,
                marker=marker,
                facecolors=fill,
                edgecolors=edge,
                linewidths=edge_pt,
                zorder=zorder,
                rasterized=raster,
            )


def _frame(ax: Axes, points: Complexes) -> float:
    """Centre the points, equally scaled both ways, and give the typographic points to a unit."""
    box = ax.get_window_extent()
    width_pt, height_pt = (side * 72 / ax.figure.dpi for side in (box.width, box.height))
    scale = min(
        max(room - 2 * MARGIN_PT, room / 2) / (float(np.ptp(along)) or 1e-9)
        for room, along in ((width_pt, points.real), (height_pt, points.imag))
    )
    for set_limits, room, along in (
        (ax.set_xlim, width_pt, points.real),
        (ax.set_ylim, height_pt, points.imag),
    ):
        middle = (along.min() + along.max()) / 2
        set_limits(middle - room / scale / 2, middle + room / scale / 2)
    ax.set_aspect("equal")
    ax.set_axis_off()
    return float(scale)


def _sampled(route: Complexes, spacing: float) -> Complexes:
    count = int(min(40, abs(np.diff(route)).max() / spacing)) + 1
    if count == 1:
        return route
    return np.asarray(np.linspace(route[:-1], route[1:], count, endpoint=False).ravel())
