"""How much energy a mesh leaves to spare, for each set of sites.

Take any sizes, and the Ohmic flow f* that serves the least draws with them. A plan's flow is
f* + D. Its energy is that of f*, plus that of D, plus terms that are linear in the plan's sizes and
surplus draws. Bounding those terms leaves a *slack* for the energy of D. The sizes of least energy
make the slack least, but nothing rests on finding them. Any cost of the sizes counts as energy.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from tiepoint.jit.compiling import kernel
from tiepoint.methods.dg.meshes.data import P, Q, Sizes
from tiepoint.methods.dg.meshes.ohmic import Ohmic
from tiepoint.methods.dg.quadratic import (
    Quadratic,
    blank_quadratic,
    inner,
    lower_bound,
    minimise_freely,
    minimise_in_region,
    ridge_of,
)
from tiepoint.model.arrays import Floats, Ints


class SiteSets(NamedTuple):
    """By set of sites."""

    slots: Ints  # by variable, its site's position in `Ohmic.site`
    x: Floats  # the sizes of f*
    slack: Floats


@kernel
def size_sets(sizes: Sizes, mesh: Ohmic, most_energy: float, sets: SiteSets, left: Ints) -> int:
    """Size each set for the least energy, and keep at the front of `left` those with slack."""
    energy = 0.0  # without units, less the gain in the parts that no size moves
    for t in range(len(sizes.moved)):
        for part in range(2):
            potential = mesh.potential[t, part]
            gain = 0.0 if sizes.moved[t, part] else _surplus_gain(mesh, t, part, potential)
            energy += sizes.duration[t] * (inner(potential, mesh.draw[t, part]) - 2 * gain)
    sizing = blank_quadratic(sizes.rows, sizes.limits)
    with_units = np.empty(mesh.draw.shape[2])
    kept = 0
    for which in left:
        slots, x = sets.slots[which], sets.x[which]
        _state_sizing(sizes, mesh, slots, sizing)
        if not minimise_freely(sizing, x):
            minimise_in_region(sizing, x)
        slack, ridge = most_energy - energy - lower_bound(sizing, x), ridge_of(sizing.curvature)
        for k in range(len(x)):  # `sift` counts the ridge as curvature
            slack += ridge * (sizing.region.high[k] - sizing.region.low[k]) ** 2
        for t in range(len(sizes.moved)):
            for part in range(2):
                if sizes.moved[t, part]:
                    _fill_potentials(sizes, mesh, t, part, slots, x, with_units)
                    slack += 2 * sizes.duration[t] * _surplus_gain(mesh, t, part, with_units)
        if not slack < 0:
            left[kept], sets.slack[which], kept = which, slack, kept + 1
    return kept


@kernel("lean")
def _surplus_gain(mesh: Ohmic, t: int, part: int, potential: Floats) -> float:
    """The most that the surplus draws can gain at negative potentials."""
    lowest = by_bus = 0.0
    for bus in range(len(potential)):
        lowest = min(lowest, potential[bus])
        by_bus -= min(0.0, potential[bus]) * mesh.width[t, part, bus]
    return float(min(by_bus, -lowest * mesh.total[t, part]))


@kernel("lean")
def _fill_potentials(
    sizes: Sizes, mesh: Ohmic, t: int, part: int, slots: Ints, x: Floats, potential: Floats
) -> None:
    """Those of f*."""
    for bus in range(len(potential)):
        potential[bus] = mesh.potential[t, part, bus]
    for k in range(len(x)):
        given, slot = sizes.injected[t, part, k] * x[k], slots[k]
        for bus in range(len(potential)):
            potential[bus] -= given * mesh.site_potential[t, slot, bus]


@kernel("lean")
def _state_sizing(sizes: Sizes, mesh: Ohmic, slots: Ints, sizing: Quadratic) -> None:
    """A set's energy as a function of its sizes, but for a constant."""
    fill_curvature(sizes, mesh, slots, sizing.curvature)
    for k in range(len(slots)):
        bus, pull = mesh.site[slots[k]], -sizes.cost[k] / 2
        for t in range(len(sizes.duration)):
            for part in range(2):
                pull += (
                    sizes.duration[t] * sizes.injected[t, part, k] * mesh.potential[t, part, bus]
                )
        sizing.pull[k] = pull
        sizing.region.low[k], sizing.region.high[k] = sizes.low[k, bus], sizes.high[k, bus]


@kernel("lean")
def fill_curvature(sizes: Sizes, mesh: Ohmic, slots: Ints, matrix: Floats) -> None:
    """The lower half of the energy's matrix in the sizes."""
    injected = sizes.injected
    for k in range(len(slots)):
        for other in range(k + 1):
            bus, shared = mesh.site[slots[other]], 0.0
            for t in range(len(injected)):
                alike = injected[t, P, k] * injected[t, P, other]
                alike += injected[t, Q, k] * injected[t, Q, other]
                shared += sizes.duration[t] * alike * mesh.site_potential[t, slots[k], bus]
            matrix[k, other] = shared
