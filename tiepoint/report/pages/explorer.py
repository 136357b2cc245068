"""The data of the map that a page's script draws: the network, and each state's figures."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np
from matplotlib.colors import to_hex

from tiepoint.model.arrays import Bools, Complexes
from tiepoint.model.elements import Branch, Bus
from tiepoint.model.gauges import chains_of
from tiepoint.model.grid import column
from tiepoint.model.names import Namer
from tiepoint.report.blocks import Diagram
from tiepoint.report.figures.drawing import Drawing, scene_for_key
from tiepoint.report.figures.scene import ROLE_COLOURS, Scene, Switch

_SHADES, _WIDTHS = 24, 6
_SPAN = 10**7  # coordinates are whole numbers up to this
_MOST_UNFOLDED_BUSES = 1500
_LOW_KV = 1.0
# Column, title, title over a profile, unit, factor and decimals.
_Figure = tuple[str, str, str, str, int, int]
_BUS_FIGURES = (
    ("v_pu", "Voltage", "Lowest voltage", "pu", 1, 4),
    ("v_highest_pu", "", "Highest voltage", "pu", 1, 4),
    ("load_kw", "Load", "Mean load", "kW", 1, 1),
    ("gen_kw", "Generation", "Mean generation", "kW", 1, 1),
    ("source_kw", "Supplies", "Mean supply", "kW", 1, 1),
)
_BRANCH_FIGURES = (
    ("current_a", "Current", "Peak current", "A", 1, 1),
    ("loading", "Loading", "Peak loading", "%", 100, 1),
    ("p_from_kw", "P at the from bus", "Mean P at the from bus", "kW", 1, 1),
    ("q_from_kvar", "Q at the from bus", "Mean Q at the from bus", "kvar", 1, 1),
    ("loss_kw", "Loss", "Mean loss", "kW", 1, 3),
)


def explorer_data(drawing: Drawing, diagram: Diagram) -> dict[str, Any]:
    """Plain JSON data. Each table is by column, and a set of elements is a list of positions."""
    scenes, layout, everything = drawing.scenes, drawing.layout, drawing.layout.points
    network, names = scenes[0].network, scenes[0].names
    corner = complex(everything.real.min(), everything.imag.max())
    scale = _SPAN / (max(np.ptp(everything.real), np.ptp(everything.imag)) or 1.0)

    def placed(points: Complexes) -> list[list[int]]:
        moved = (points - corner).conj() * scale  # y runs down a screen
        return list(np.column_stack([moved.real, moved.imag]).round().astype(int).tolist())

    kv, level = np.unique(column(network.buses, "kv"), return_inverse=True)
    lower_end = np.minimum(level[layout.from_bus], level[layout.to_bus])
    crowded = len(network.buses) > _MOST_UNFOLDED_BUSES and (kv[lower_end] > _LOW_KV).any()
    # A switch that has no name and is never open is nothing but its branch.
    kept = [
        at
        for at, states in enumerate(zip(*(scene.switches for scene in scenes), strict=True))
        if any(one.name or one.is_open for one in states)
    ]
    switches = [scenes[0].switches[at] for at in kept]
    telling = {lower_end[one.branch] for one in switches if one.role}
    for scene in scenes:  # the levels that the result is about
        telling.update(*(lower_end[tint.branches] for tint in scene.tints))
        telling.update(() if scene.shades is None else level[~np.isnan(scene.shades)])
    folded = {*_where(kv <= _LOW_KV)} - telling if crowded else set()
    return {
        "buses": {
            **_names(names.bus, network.buses),
            "at": placed(layout.positions),
            "level": level.tolist(),
            "sources": _where(column(network.buses, "source") != 0),
            "remarks": {network.bus_index[one]: text for one, text in diagram.on_buses.items()},
        },
        "branches": {
            **_names(names.branch, network.branches),
            "ends": np.column_stack([layout.from_bus, layout.to_bus]).tolist(),
            "routes": {at: placed(way) for at, way in enumerate(layout.routes) if len(way) > 2},
            "at": placed(layout.middles),
            "level": lower_end.tolist(),
            "remarks": {
                scenes[0].position(one, False): text for one, text in diagram.on_branches.items()
            },
        },
        "switches": {
            "name": [one.name for one in switches],
            "branch": [one.branch for one in switches],
            "bus": [one.device and network.bus_index.get(one.device.bus) for one in switches],
            "on": {
                at: one.device.on for at, one in enumerate(switches) if one.device and one.device.on
            },
            "at": placed(np.array([layout.switch_place(one.branch, one.side) for one in switches])),
            "level": [int(lower_end[one.branch]) for one in switches],
        },
        "levels": [{"name": f"{own:g} kV", "folded": at in folded} for at, own in enumerate(kv)],
        "scale": _scale(drawing),
        "solid": scene_for_key(scenes).width_title,
        "roles": ROLE_COLOURS,
        "states": [_state(drawing, scene, kept) for scene in scenes],
    }


def _names(namer: Namer[Any], rows: Sequence[Bus | Branch]) -> dict[str, list[str]]:
    """Unchanged, so that a search finds them. The script shows them as text alone."""
    return {
        "id": [row.id for row in rows],
        "name": [row.name or "" for row in rows],
        "short": [namer(row.id) for row in rows],
    }


def _where(chosen: Bools | list[bool]) -> list[int]:
    return list(np.flatnonzero(chosen).tolist())


def _scale(drawing: Drawing) -> dict[str, Any] | None:
    if (scene := scene_for_key(drawing.scenes)).values is None:
        return None
    colours, spec = drawing.colours, ".3f" if scene.shades is None else ".3g"
    low, high = (format(end, spec) for end in colours.get_clim())
    return {
        "title": scene.colour_title,
        "ends": [low, f"{high} or more" if drawing.exceeds_scale else high],
        "colours": [to_hex(colours.cmap(share)) for share in np.linspace(0, 1, _SHADES)],
    }


def _state(drawing: Drawing, scene: Scene, kept: list[int]) -> dict[str, Any]:
    values = np.full(len(scene.network.buses), np.nan) if scene.values is None else scene.values
    low, high = drawing.colours.get_clim()
    shade = ((values - low) / (high - low) * (_SHADES - 1)).clip(0, _SHADES - 1).round()
    switches = [scene.switches[at] for at in kept]
    return {
        "title": scene.title,
        "shade": np.nan_to_num(shade, nan=-1).astype(int).tolist(),
        "width": (_WIDTHS * drawing.widths(scene)).round().astype(int).tolist(),
        "open": _where(~scene.closed),
        "openSwitches": _where([one.is_open for one in switches]),
        "roles": {role: _where([one.role == role for one in switches]) for role in ROLE_COLOURS},
        "tints": [
            {"name": name, "colour": colour, "branches": _where(lines), "buses": _where(buses)}
            for name, colour, lines, buses in scene.tints
            if lines.any() or buses.any()
        ],
        "broken": {"buses": scene.outside(True), "branches": scene.outside(False)},
        "callouts": list(_callouts(scene, switches)),
        "figures": {
            "buses": list(_figures(scene, "buses", _BUS_FIGURES)),
            "branches": [*_figures(scene, "branches", _BRANCH_FIGURES), *_member_loadings(scene)],
        },
    }


def _figures(scene: Scene, kind: str, wanted: Iterable[_Figure]) -> Iterator[dict[str, Any]]:
    table = getattr(scene.flow, kind, {})
    for key, title, over_periods, unit, factor, decimals in wanted:
        if key in table and (values := factor * table[key].to_numpy(float))[values == values].any():
            rounded = (values.round(decimals) + 0.0).astype(object)
            known = np.where(np.isfinite(values), rounded, np.array(None)).tolist()
            title = over_periods if scene.over_periods else title
            yield {"title": title, "unit": unit, "decimals": decimals, "values": known}


def _member_loadings(scene: Scene) -> Iterator[dict[str, Any]]:
    """Of each of parallel branches that do not share their current evenly."""
    if scene.gauged is None or (flow := scene.gauged.flow) is None:
        return
    loading = flow.branches.set_index("branch")["loading"]
    for group, chain in chains_of(flow.network).items():
        by_member = loading[[gauge.id for gauge in chain[:-1]]].groupby(scene.names.branch).max()
        for member, share in by_member.dropna().items():
            title = f"{'Peak loading' if scene.over_periods else 'Loading'} of {member}"
            values = {scene.position(group, False): round(100 * share, 1)}
            yield {"title": title, "unit": "%", "decimals": 1, "values": values}


def _callouts(scene: Scene, switches: list[Switch]) -> Iterator[dict[str, Any]]:
    """The most important first, since one that finds no room is left out."""
    at_ends = {(one.branch, one.side): at for at, one in enumerate(switches) if one.side}
    for label, on_bus, text, mark, colour, side in scene.remarks():
        at = scene.position(label, on_bus)
        kind = "buses" if on_bus else "branches"
        if side and (at, side) in at_ends:
            kind, at = "switches", at_ends[at, side]
        yield {"kind": kind, "at": at, "text": text, "colour": colour, "mark": mark}
    for at, switch in enumerate(switches):
        if switch.role:
            text, colour = scene.order_for(switch), ROLE_COLOURS[switch.role]
            yield {"kind": "switches", "at": at, "text": text, "colour": colour, "mark": ""}
