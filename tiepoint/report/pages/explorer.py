"""The data of the map that a page's script draws: the network, and each state's figures."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np
from matplotlib.cm import ScalarMappable
from matplotlib.colors import to_hex

from tiepoint.model.arrays import Bools, Complexes
from tiepoint.model.elements import Branch, Bus
from tiepoint.model.gauges import chains_of
from tiepoint.model.grid import column
from tiepoint.model.names import Namer
from tiepoint.report.figures.diagram import carried_kva
from tiepoint.report.figures.layout import lay_out
from tiepoint.report.figures.one_line import (
    colour_scale,
    exceeds_scale,
    scale_title,
    scenes_of,
    width_title,
)
from tiepoint.report.figures.scene import ROLE_COLOURS, Scene
from tiepoint.report.pages.elements import Explorer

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


def explorer_data(explorer: Explorer) -> dict[str, Any]:
    """Plain JSON data. Each table is by column, and a set of elements is a list of positions."""
    scenes = scenes_of(explorer.result)
    network, layout = scenes[0].network, lay_out(scenes[0].network)
    everything = np.concatenate([layout.positions, *layout.routes])
    corner = complex(everything.real.min(), everything.imag.max())
    scale = _SPAN / (max(np.ptp(everything.real), np.ptp(everything.imag)) or 1.0)

    def placed(points: Complexes) -> list[list[int]]:
        moved = (points - corner).conj() * scale  # y runs down a screen
        return list(np.column_stack([moved.real, moved.imag]).round().astype(int).tolist())

    kv, level = np.unique(column(network.buses, "kv"), return_inverse=True)
    lower_end = np.minimum(level[layout.from_bus], level[layout.to_bus])
    crowded = len(network.buses) > _MOST_UNFOLDED_BUSES and (kv[lower_end] > _LOW_KV).any()
    colours, names = colour_scale(scenes), scenes[0].names
    flows = [scene.flow for scene in scenes if scene.flow is not None]
    greatest_kva = max((carried_kva(flow).max(initial=0) for flow in flows), default=0)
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
    return {
        "buses": {
            **_names(names.bus, network.buses),
            "at": placed(layout.positions),
            "level": level.tolist(),
            "sources": _where(column(network.buses, "source") != 0),
            "remarks": {network.bus_index[one]: text for one, text in explorer.on_buses.items()},
        },
        "branches": {
            **_names(names.branch, network.branches),
            "ends": np.column_stack([layout.from_bus, layout.to_bus]).tolist(),
            "routes": {at: placed(way) for at, way in enumerate(layout.routes) if len(way) > 2},
            "at": placed(layout.middles),
            "level": lower_end.tolist(),
            "remarks": {
                scenes[0].position(one, False): text for one, text in explorer.on_branches.items()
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
        "levels": [
            {
                "name": f"{own:g} kV",
                "folded": bool(crowded and own <= _LOW_KV and at not in telling),
            }
            for at, own in enumerate(kv.tolist())
        ],
        "scale": _scale(colours, scenes),
        "solid": width_title(scenes),
        "roles": ROLE_COLOURS,
        "states": [_state(scene, kept, colours, greatest_kva) for scene in scenes],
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


def _scale(colours: ScalarMappable, scenes: list[Scene]) -> dict[str, Any] | None:
    shaded = scenes[0].shades is not None
    if not shaded and all(scene.flow is None for scene in scenes):
        return None
    low, high = (format(end, ".3g" if shaded else ".3f") for end in colours.get_clim())
    return {
        "title": scale_title(scenes),
        "ends": [low, high + " or more" * exceeds_scale(scenes[0], colours)],
        "colours": [to_hex(colours.cmap(share)) for share in np.linspace(0, 1, _SHADES)],
    }


def _state(
    scene: Scene, kept: list[int], colours: ScalarMappable, greatest_kva: float
) -> dict[str, Any]:
    network, flow, values = scene.network, scene.flow, scene.shades
    if values is None:
        blank = np.full(len(network.buses), np.nan)
        values = blank if flow is None else flow.buses["v_pu"].to_numpy()
    low, high = colours.get_clim()
    shade = ((values - low) / (high - low) * (_SHADES - 1)).clip(0, _SHADES - 1).round()
    share = np.zeros(len(network.branches))
    if flow is not None and greatest_kva > 0:
        share = carried_kva(flow) / greatest_kva
    broken, switches = scene.violations, [scene.switches[at] for at in kept]
    return {
        "title": scene.title,
        "shade": np.nan_to_num(shade, nan=-1).astype(int).tolist(),
        "width": (_WIDTHS * np.sqrt(share)).round().astype(int).tolist(),
        "open": _where(~scene.closed),
        "openSwitches": _where([one.is_open for one in switches]),
        "roles": {role: _where([one.role == role for one in switches]) for role in ROLE_COLOURS},
        "tints": [
            {"name": name, "colour": colour, "branches": _where(lines), "buses": _where(buses)}
            for name, colour, lines, buses in scene.tints
            if lines.any() or buses.any()
        ],
        "broken": {
            "buses": [scene.position(one.at, True) for one in broken if one.kind != "rating"],
            "branches": [scene.position(one.at, False) for one in broken if one.kind == "rating"],
        },
        "callouts": list(_callouts(scene, kept)),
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


def _callouts(scene: Scene, kept: list[int]) -> Iterator[dict[str, Any]]:
    """The most important first, since one that finds no room is left out."""
    switches = [scene.switches[one] for one in kept]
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
