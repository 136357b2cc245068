"""The steps of a profile on one network, in per unit, each worked out when it is asked for.

grids[step]              one step's `Grid`
grids.stacked(steps)     one `Grid` whose VARYING arrays are by step and bus
grids.at(row)            the `Grid` of any row of series, such as a mean: it is linear in it
grids.take(steps)        some of the steps, for `validation.steps.step_figures`
grids.with_dg(power)     the same with new units
grids.without_generation(buses)    the same once their plants have tripped
grids.varies(name)       the buses at which a VARYING array is not always zero
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple, overload

import numpy as np

from tiepoint.model.arrays import Bools, Complexes, Floats, Ints
from tiepoint.model.conditions import Conditions
from tiepoint.model.grid import Grid, split_load
from tiepoint.model.network import Network
from tiepoint.model.profile import CONSTANT, DG_OUTPUT, QUANTITIES, Profile

# A step is PLANES real arrays by bus: the two parts of each complex array, then the voltage.
VARYING = ("load_power", "load_current", "load_impedance", "generation", "source_voltage")
POWER, CURRENT, IMPEDANCE, GENERATION, HELD, PLANES = 0, 2, 4, 6, 8, 9
LOAD_KW = (POWER, CURRENT, IMPEDANCE)
_MOST_KEPT = 2_000_000  # steps times buses


class Entries(NamedTuple):
    """A sparse matrix from a row of series to the planes of a step, sorted by `place`."""

    place: Ints  # plane times the number of buses, plus bus
    series: Ints
    size: Floats


@dataclass(frozen=True, eq=False, repr=False)
class StepGrids(Sequence[Grid]):
    """`grid` gives all that is the same in every step. `dg` has the new units.

    It has a row for each kind: by bus, at full output. `dg_series` has the series of each.
    """

    grid: Grid
    series: Floats
    entries: Entries
    dg: Complexes | None = None
    _kept: dict[int, Grid] = field(default_factory=dict)  # without `dg`
    dg_series: Sequence[int] = (DG_OUTPUT,)

    @classmethod
    def of(
        cls, network: Network, conditions: Conditions, grid: Grid, profile: Profile
    ) -> StepGrids:
        """Terms of buses that the network lacks are left out, so a part can use the whole's."""
        return cls(grid, profile.series, _entries(network, conditions, grid, profile))

    def __len__(self) -> int:
        return len(self.series)

    def __iter__(self) -> Iterator[Grid]:
        return map(self._one, range(len(self.series)))

    @overload
    def __getitem__(self, step: int) -> Grid: ...
    @overload
    def __getitem__(self, step: slice) -> StepGrids: ...
    def __getitem__(self, step: int | slice) -> Grid | StepGrids:
        return self.take(step) if isinstance(step, slice) else self._one(int(step))

    def _one(self, step: int) -> Grid:
        if (grid := self._kept.get(step)) is None:
            grid = self._without_dg(self.series[step])
            if len(self.series) * (len(grid.source) + 20) <= _MOST_KEPT:
                self._kept[step] = grid
        return grid if self.dg is None else self._add_dg(grid, self.series[step])

    def at(self, row: Floats) -> Grid:
        """The grid for a row of series."""
        return self._add_dg(self._without_dg(row), row)

    def stacked(self, steps: Ints | slice) -> Grid:
        """For array code: compiled code takes one step at a time."""
        rows = self.series[steps]
        planes = (self.matrix @ rows.T).reshape(PLANES, -1, len(rows))
        return self._add_dg(with_planes(self.grid, planes), rows)

    def take(self, steps: Ints | slice) -> StepGrids:
        """These steps, in this order."""
        return replace(self, series=self.series[steps], _kept={})

    def with_dg(self, power: Complexes, series: Sequence[int] = (DG_OUTPUT,)) -> StepGrids:
        """With these new units in place of any others."""
        by_kind = power.reshape(len(series), -1)
        return StepGrids(self.grid, self.series, self.entries, by_kind, self._kept, series)

    @cached_property
    def may_feed_back(self) -> Bools:
        """The buses at which some part of the active load is ever negative."""
        (place, column, size), series = self.entries, self.series
        plane, bus = np.divmod(place, buses := len(self.grid.source))
        least = np.minimum(size * series.min(axis=0)[column], size * series.max(axis=0)[column])
        return np.isin(np.arange(buses), bus[np.isin(plane, LOAD_KW) & (least < 0)])

    def without_generation(self, buses: Bools) -> StepGrids:
        """As `grid.without_generation` in each step. A load that changes sign gets new series."""
        (place, column, size), series = self.entries, self.series
        plane, bus = np.divmod(place, len(buses))
        kept = ~(buses[bus] & (plane // 2 == GENERATION // 2))
        is_load = buses[bus] & (plane < GENERATION)
        is_kw = np.isin(plane, LOAD_KW)
        places, added = [], []
        for own in (is_load & (bus == one) for one in np.flatnonzero(buses & self.may_feed_back)):
            if (draws := series[:, column[own & is_kw]] @ size[own & is_kw] >= 0).all():
                continue
            kept &= ~own
            for at in np.unique(place[own]):
                if (drawn := draws * (series[:, column[place == at]] @ size[place == at])).any():
                    places.append(at)
                    added.append(drawn)
        new = Entries(
            np.array(places), series.shape[1] + np.arange(len(added)), np.ones(len(added))
        )
        entries = _sorted([Entries(place[kept], column[kept], size[kept]), new])
        return StepGrids(self.grid, np.column_stack([series, *added]) if added else series, entries)

    def varies(self, name: str) -> Bools:
        """The buses at which one of VARYING may be other than zero. New DG does not count."""
        plane, bus = np.divmod(self.entries.place, len(self.grid.source))
        return np.bincount(bus[plane // 2 == VARYING.index(name)], None, len(self.grid.source)) > 0

    @property
    def all_entries(self) -> Entries:
        """`entries`, with those of the new units."""
        if self.dg is None:
            return self.entries
        buses, parts = len(self.grid.source), [self.entries]
        places = GENERATION * buses + np.arange(2 * buses)
        for power, series in zip(self.dg, self.dg_series, strict=True):
            sizes = np.append(power.real, power.imag)
            parts.append(Entries(places, np.full(len(sizes), series), sizes))
        return _sorted(parts)

    def source_range(self) -> tuple[Floats, Floats]:
        """By bus, the lowest and the highest `source_voltage` of any step."""
        low, high = self.grid.source_voltage.copy(), self.grid.source_voltage.copy()
        for bus in np.flatnonzero(self.grid.source):
            own = self.entries.place == HELD * len(low) + bus
            held = self.series[:, self.entries.series[own]] @ self.entries.size[own]
            low[bus], high[bus] = held.min(), held.max()
        return low, high

    @cached_property
    def matrix(self) -> Any:
        """`entries`, as a sparse array."""
        from scipy.sparse import csr_array

        place, series, size = self.entries
        shape = PLANES * len(self.grid.source), self.series.shape[1]
        return csr_array((size, (place, series)), shape=shape)

    def _without_dg(self, row: Floats) -> Grid:
        place, series, size = self.entries
        planes = np.bincount(place, size * row[series], PLANES * len(self.grid.source))
        return with_planes(self.grid, planes.astype(np.float64, copy=False).reshape(PLANES, -1))

    def _add_dg(self, grid: Grid, rows: Floats) -> Grid:
        if self.dg is None:
            return grid
        generation = grid.generation
        for power, series in zip(self.dg, self.dg_series, strict=True):
            generation = generation + rows[..., series, None] * power
        return grid._replace(generation=generation)


def with_planes(grid: Grid, planes: Floats) -> Grid:
    """The grid of planes by bus; or, of planes by bus and step, the stacked grid."""
    power, current, impedance, generation = (
        joined(planes[plane : plane + 2]) for plane in (POWER, CURRENT, IMPEDANCE, GENERATION)
    )
    return grid._replace(
        load_power=power,
        load_current=current,
        load_impedance=impedance,
        generation=generation,
        source_voltage=planes[HELD].copy().T,
    )


def joined(parts: Floats) -> Complexes:
    """The complex array of a real and an imaginary plane, with any axis of steps first."""
    values = np.empty(parts.shape[1:], np.complex128)
    values.real, values.imag = parts
    return values.T


def single_step(grid: Grid) -> StepGrids:
    """Any grid as a profile of one step."""
    arrays = (grid.load_power, grid.load_current, grid.load_impedance, grid.generation)
    planes = [part for values in arrays for part in (values.real, values.imag)]
    sizes = np.concatenate([*planes, grid.source_voltage])
    entries = Entries(np.arange(len(sizes)), np.full(len(sizes), CONSTANT), sizes)
    return StepGrids(grid, np.ones((1, 2)), _sorted([entries]))


def _entries(network: Network, conditions: Conditions, grid: Grid, profile: Profile) -> Entries:
    buses = len(grid.source)
    scale = np.full(buses, 1 / grid.base_kva)
    one_kva = split_load(network, conditions, (1 + 1j) * conditions.load_scale * scale)
    loads = zip((POWER, CURRENT, IMPEDANCE), VARYING, one_kva, strict=False)
    # By quantity, its planes: each with the case's own figures, and those of a size of 1.
    planes: dict[str, list[tuple[int, Floats, Floats]]] = {name: [] for name in QUANTITIES}
    for plane, name, one in loads:
        planes["load_kw"].append((plane, getattr(grid, name).real, one.real))
        planes["load_kvar"].append((plane + 1, getattr(grid, name).imag, one.imag))
    planes["gen_kw"].append((GENERATION, grid.generation.real, scale))
    planes["gen_kvar"].append((GENERATION + 1, grid.generation.imag, scale))
    planes["source_pu"].append((HELD, grid.source_voltage, np.ones(buses)))
    parts = []
    for quantity, own_planes in planes.items():
        overridden = quantity == "source_pu" and conditions.source_voltage_pu is not None
        bus, series, size = _by_bus(network, None if overridden else profile, quantity)
        for plane, own, unit in own_planes:
            sizes = np.where(np.isnan(size), own[bus], size * unit[bus])
            parts.append(Entries(plane * buses + bus, series, sizes))
    return _sorted(parts)


def _by_bus(network: Network, profile: Profile | None, quantity: str) -> tuple[Ints, Ints, Floats]:
    """Every bus's terms as columns: the bus, the series and the size, NaN for the bus's own."""
    index = network.bus_index
    terms = [term for term in (profile.terms if profile else ()) if term.quantity == quantity]
    own = [(index[bus], series, size) for _, bus, series, size in terms if bus in index and bus]
    general = [(series, size) for _, bus, series, size in terms if bus is None]
    rest = np.setdiff1d(np.arange(len(index)), [bus for bus, _, _ in own])
    tables = [np.array(own, dtype=np.float64).reshape(-1, 3)]
    for term in general or [(CONSTANT, None)]:
        tables.append(np.c_[rest, np.tile(np.array(term, dtype=np.float64), (len(rest), 1))])
    buses, columns, sizes = np.concatenate(tables).T
    return buses.astype(np.int64), columns.astype(np.int64), sizes


def _sorted(parts: list[Entries]) -> Entries:
    place, series, size = (np.concatenate(column) for column in zip(*parts, strict=True))
    kept = np.flatnonzero(size)
    kept = kept[np.argsort(place[kept], kind="stable")]
    return Entries(place[kept].astype(np.int64), series[kept].astype(np.int64), size[kept])
