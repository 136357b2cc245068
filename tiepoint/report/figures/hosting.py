"""What the one-line diagram shows of hosting: each bus's capacity, and the bottlenecks."""

from __future__ import annotations

import numpy as np
from matplotlib import colormaps
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize

from tiepoint.model.arrays import Floats
from tiepoint.model.names import Names
from tiepoint.model.values import items
from tiepoint.report.figures.scene import Remark, Scene, taken_out
from tiepoint.report.figures.style import INK, label
from tiepoint.report.hosting_wording import LIMITS, amount, bottlenecks
from tiepoint.results.hosting import HostingResult

_MOST_NAMED, _SMALL = 12, 25  # a few coloured buses are lost among many blank ones


def hosting_scene(result: HostingResult) -> Scene:
    """The present state. A bus without a capacity is blank."""
    network, table = result.network, result.buses
    megawatts = np.full(len(network.buses), np.nan)
    megawatts[[network.bus_index[bus] for bus in table["bus"]]] = table["hosting_kw"] / 1000
    names, crosses = Names(network), []
    for kind, at, buses in bottlenecks(result):
        text = f"{LIMITS[kind]} {label(names.of_kind(kind)(at))} stops {buses} buses"
        crosses.append(Remark(at, kind != "rating", text))
    if (
        len(known := table.dropna(subset="hosting_kw")) <= _MOST_NAMED
        and len(network.buses) > _SMALL
    ):
        crosses += [
            Remark(bus, True, f"{label(names.bus(bus))}: {amount(kw)}", "", INK)
            for bus, kw in known[["bus", "hosting_kw"]].to_numpy()
        ]
    isolation = taken_out(network, items(result.options.get("out_of_service")))
    closed = np.array([one.closed and one.id not in isolation for one in network.branches], bool)
    return Scene(
        f"Capacity for {result.kind}" + ", each bus with its best plan" * result.switching,
        network,
        closed,
        flow=None,
        changed=np.zeros_like(closed),
        operated=False,
        crosses=tuple(crosses),
        shades=np.minimum(megawatts, np.finfo(np.float32).max),
        isolation=isolation,
        broken_today=result.violations,
    )


def capacity_colours(megawatts: Floats) -> ScalarMappable:
    """The buses next to a source can take far more than the rest, and may lie beyond the scale."""
    known = megawatts[megawatts < 1e30]
    low, high = 0.0, 1.0
    if len(known):
        first, third = np.quantile(known, [0.25, 0.75])
        low, high = known.min(), min(known.max(), third + 1.5 * (third - first))
    scale = Normalize(*((low, high) if high > 1.01 * low + 1e-3 else (0.0, max(high, 1e-3))))
    return ScalarMappable(scale, colormaps["viridis"].with_extremes(bad="white"))
