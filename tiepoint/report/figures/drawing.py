"""What a printed diagram and a page's map share: the scenes, the layout and the scales."""

from __future__ import annotations

import numpy as np
from matplotlib import colormaps
from matplotlib.cm import ScalarMappable
from matplotlib.colors import LinearSegmentedColormap, Normalize

from tiepoint.model.arrays import Floats
from tiepoint.report.figures.layout import lay_out
from tiepoint.report.figures.scene import Scene
from tiepoint.report.figures.scenes import Drawn, scenes_of
from tiepoint.report.figures.style import MUTED
from tiepoint.results.flow import FlowResult

_VOLTAGES = LinearSegmentedColormap.from_list(
    "voltage", ["#9a3412", "#f59e0b", "#fdeba8", "#a5cdf7", "#2563eb"]
).with_extremes(bad=MUTED)  # a bus without supply


class Drawing:
    """Every state of a result has the same `layout`, `colours` of buses and widths of lines."""

    def __init__(self, result: Drawn) -> None:
        self.scenes = scenes_of(result)
        self.layout = lay_out(self.scenes[0].network)
        flows = [scene.flow for scene in self.scenes if scene.flow is not None]
        self._greatest_kva = max((_carried_kva(flow).max(initial=0) for flow in flows), default=0)
        shades = self.scenes[0].shades
        self.colours = _voltage_colours(flows) if shades is None else _capacity_colours(shades)
        # Whether the last colour stands for greater values too.
        self.exceeds_scale = shades is not None and (shades > self.colours.get_clim()[1]).any()

    def widths(self, scene: Scene) -> Floats:
        """Of each branch, from 0 to 1."""
        if scene.flow is None or not self._greatest_kva:
            return np.zeros(len(scene.closed))
        return np.sqrt(_carried_kva(scene.flow) / self._greatest_kva)


def scene_for_key(scenes: list[Scene]) -> Scene:
    """One with a load flow, if there is any."""
    return max(scenes, key=lambda scene: scene.flow is not None)


def _carried_kva(flow: FlowResult) -> Floats:
    """The apparent power that enters each branch; 0 where that is not known."""
    return np.nan_to_num(np.hypot(flow.branches["p_from_kw"], flow.branches["q_from_kvar"]))


def _voltage_colours(flows: list[FlowResult]) -> ScalarMappable:
    lowest = min((flow.vmin_pu for flow in flows if flow.vmin_bus), default=0.9)
    highest = max((flow.buses["v_pu"].max() for flow in flows if flow.vmin_bus), default=1.0)
    return ScalarMappable(Normalize(min(lowest, highest - 0.01), highest), _VOLTAGES)


def _capacity_colours(megawatts: Floats) -> ScalarMappable:
    """The buses next to a source can take far more than the rest, and may lie beyond the scale."""
    known = megawatts[megawatts < 1e30]
    low, high = 0.0, 1.0
    if len(known):
        first, third = np.quantile(known, [0.25, 0.75])
        low, high = known.min(), min(known.max(), third + 1.5 * (third - first))
    scale = Normalize(*((low, high) if high > 1.01 * low + 1e-3 else (0.0, max(high, 1e-3))))
    return ScalarMappable(scale, colormaps["viridis"].with_extremes(bad="white"))
