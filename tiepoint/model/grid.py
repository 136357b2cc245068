"""A network under given conditions, as per-unit arrays for compiled code."""

from __future__ import annotations

import math
from collections.abc import Sequence
from operator import attrgetter
from typing import NamedTuple

import numpy as np

from tiepoint.model.arrays import Bools, Complexes, Floats, Ints
from tiepoint.model.conditions import CONSTANT_CURRENT, DEFAULT_VMAX_PU, DEFAULT_VMIN_PU, Conditions
from tiepoint.model.errors import InputError
from tiepoint.model.network import Network


class Grid(NamedTuple):
    """Per unit on `base_kva` and each bus's own voltage. Treat the arrays as read-only.

    At voltage magnitude V a bus draws
    `load_power + load_current V + (load_impedance + shunt) V² - generation`.
    Under an exponential load model, that V has the power `exponent`: its real part for P, and its
    imaginary part for Q. Neither is negative.
    """

    base_kva: float
    # By bus.
    source: Bools
    source_voltage: Floats
    capacity: Floats
    vmin: Floats
    vmax: Floats
    inner_point: Bools  # whose limits are only wide enough never to bind
    load_power: Complexes
    load_current: Complexes
    load_impedance: Complexes
    shunt: Complexes
    generation: Complexes
    # By branch. `y_from` sits behind the tap; `y_open_*` is what a bus sees of an open branch.
    from_bus: Ints
    to_bus: Ints
    z: Complexes
    ratio: Floats
    y_from: Complexes
    y_to: Complexes
    y_open_from: Complexes
    y_open_to: Complexes
    imax: Floats  # of the current at the to bus
    imax_from_ratio: Floats  # times `imax`, of the current at the from bus: before the tap
    # The branches at bus b are `adjacent[adjacent_start[b]:adjacent_start[b + 1]]`.
    adjacent_start: Ints
    adjacent: Ints
    exponent: complex


class Terminals(NamedTuple):
    """The branches as their buses see them: a row for the from ends, and one for the to ends."""

    bus: Ints
    y_closed: Complexes
    y_open: Complexes
    imax: Floats


def terminals(grid: Grid) -> Terminals:
    """Each end's shunt and rating, on its own side of the tap."""
    return Terminals(
        np.array([grid.from_bus, grid.to_bus]),
        np.array([grid.y_from / grid.ratio**2, grid.y_to]),
        np.array([grid.y_open_from, grid.y_open_to]),
        np.array([grid.imax * grid.imax_from_ratio, grid.imax]),
    )


def column(rows: Sequence[object], name: str, blank: float = math.nan) -> Floats:
    """One numeric field of every bus or branch."""
    cells = map(attrgetter(name), rows)
    return np.array([blank if cell is None else cell for cell in cells], dtype=np.float64)


def branch_labels(network: Network, chosen: Bools) -> tuple[str, ...]:
    """Of the chosen branches, in the network's order."""
    return tuple(network.branches[branch].id for branch in np.flatnonzero(chosen))


def base_ampere(network: Network, grid: Grid) -> Floats:
    """The current that is 1 pu at each bus."""
    return grid.base_kva / (math.sqrt(3) * column(network.buses, "kv"))


def build_grid(network: Network, conditions: Conditions, stated_kva: float = 0.0) -> Grid:
    """The arrays of a network, on a base that makes a feeder head carry about 1 pu.

    `stated_kva` is what a profile puts on the buses, which the case's own loads may understate.
    """
    buses, branches, index = network.buses, network.branches, network.bus_index
    source = column(buses, "source") != 0
    from_bus = np.array([index[branch.from_bus] for branch in branches], dtype=np.int64)
    to_bus = np.array([index[branch.to_bus] for branch in branches], dtype=np.int64)
    load_kva = _pair(buses, "p_kw", "q_kvar") * conditions.load_scale
    generation_kva = _pair(buses, "gen_kw", "gen_kvar")
    heads = max(1, int(np.sum(source[from_bus] != source[to_bus])))
    shunt_kva, to_kv = _pair(buses, "shunt_kw", "shunt_kvar"), column(buses, "kv")[to_bus]
    charging_kva = float(abs(_pair(branches, "g_us", "b_us")) @ to_kv**2) / 1000
    at_buses_kva = float((abs(load_kva) + abs(generation_kva) + abs(shunt_kva))[~source].sum())
    base_kva = (max(at_buses_kva, stated_kva * conditions.load_scale) + charging_kva) / heads
    base_kva = base_kva if base_kva > 1e-6 else 1000.0

    base_ohm = 1000 * to_kv**2 / base_kva
    z = _pair(branches, "r_ohm", "x_ohm") / base_ohm
    ratio = column(branches, "ratio")
    y_to = _pair(branches, "g_us", "b_us") * 0.5e-6 * base_ohm
    y_from = y_to + _pair(branches, "g_from_us", "b_from_us") * 1e-6 * base_ohm
    open_at = np.array([branch.open_at for branch in branches], dtype=str)
    ends = np.concatenate([from_bus, to_bus])
    by_bus = np.argsort(ends, kind="stable")
    grid = Grid(
        base_kva,
        source,
        _overridden(column(buses, "source_pu"), conditions.source_voltage_pu),
        column(buses, "capacity_kva", math.inf) / base_kva,
        *_voltage_limits(network, conditions),
        column(buses, "inner_point") != 0,
        *split_load(network, conditions, load_kva / base_kva),
        shunt_kva / base_kva,
        generation_kva / base_kva,
        from_bus,
        to_bus,
        z,
        ratio,
        y_from,
        y_to,
        np.where(open_at == "to", (y_from + y_to / (1 + z * y_to)) / ratio**2, 0j),
        np.where(open_at == "from", y_to + y_from / (1 + z * y_from), 0j),
        column(branches, "imax_a", math.inf) * math.sqrt(3) * to_kv / base_kva,
        column(branches, "imax_from_ratio"),
        np.searchsorted(ends[by_bus], np.arange(len(buses) + 1)).astype(np.int64),
        (by_bus % max(1, len(branches))).astype(np.int64),
        conditions.exponent,
    )
    _ease(grid, network, conditions)
    return grid


def _ease(grid: Grid, network: Network, conditions: Conditions) -> None:
    """No limit gets tighter. A part of a network skips those of the rest."""
    for kind, label, value in conditions.eased:
        index = network.branch_index if kind == "rating" else network.bus_index
        if (at := index.get(label)) is None:
            continue
        if kind == "rating":
            to_kv = network.buses[grid.to_bus[at]].kv
            grid.imax[at] = max(grid.imax[at], value * math.sqrt(3) * to_kv / grid.base_kva)
        elif kind == "capacity":
            grid.capacity[at] = max(grid.capacity[at], value / grid.base_kva)
        elif kind == "vmax":
            grid.vmax[at] = max(grid.vmax[at], value)
        elif kind == "vmin":
            grid.vmin[at] = min(grid.vmin[at], value)


def rating_stretch(network: Network, grid: Grid) -> Floats:
    """By branch, the rating in force over its own: 1 unless it is eased."""
    own = column(network.branches, "imax_a") / base_ampere(network, grid)[grid.to_bus]
    return np.where(grid.imax > own * (1 + 1e-12), grid.imax / own, 1.0)


def with_gross_load(network: Network, conditions: Conditions, grid: Grid, buses: Bools) -> Grid:
    """At these buses, the load without the generation that is netted into it."""
    netted = _pair(network.buses, "netted_kw", "netted_kvar") * buses * conditions.load_scale
    power, current, impedance = split_load(network, conditions, netted / grid.base_kva)
    return grid._replace(
        load_power=grid.load_power + power,
        load_current=grid.load_current + current,
        load_impedance=grid.load_impedance + impedance,
    )


def without_generation(grid: Grid, buses: Bools) -> Grid:
    """At these buses, generation is off. So is a negative load, with its reactive power."""
    draws = ~(buses & (nominal_load(grid).real < 0))
    return scale_load(grid, draws.astype(np.float64))._replace(generation=grid.generation * ~buses)


def nominal_load(grid: Grid) -> Complexes:
    """What each bus's load draws at 1 pu."""
    return np.asarray(grid.load_power + grid.load_current + grid.load_impedance)


def at_voltage(load: Complexes, exponent: complex, magnitude: Floats) -> Complexes:
    """What `load_current` draws."""
    if exponent == CONSTANT_CURRENT:
        return np.asarray(load * magnitude)
    by_p, by_q = magnitude**exponent.real, magnitude**exponent.imag
    return np.asarray(load.real * by_p + 1j * load.imag * by_q)


def drawn_load(grid: Grid, magnitude: Floats) -> Complexes:
    """What each bus's load draws at these voltages."""
    by_exponent = at_voltage(grid.load_current, grid.exponent, magnitude)
    return np.asarray(grid.load_power + by_exponent + grid.load_impedance * magnitude**2)


def scale_load(grid: Grid, factor: float | Floats) -> Grid:
    """The same grid with every load multiplied. Generation and shunts stay."""
    return grid._replace(
        load_power=grid.load_power * factor,
        load_current=grid.load_current * factor,
        load_impedance=grid.load_impedance * factor,
    )


def seen_from_fed_bus(grid: Grid, branch: int, bus: int) -> tuple[complex, float]:
    """A branch's impedance referred to the bus it feeds, and its gain in squared voltage."""
    z, tap = complex(grid.z[branch]), float(grid.ratio[branch]) ** 2
    return (z, 1 / tap) if grid.to_bus[branch] == bus else (z * tap, tap)


def is_passive(grid: Grid) -> bool:
    """Whether no branch has a negative shunt conductance, so that no loss offsets another."""
    return bool(np.all(grid.y_from.real >= 0) and np.all(grid.y_to.real >= 0))


def is_monotone(grid: Grid) -> bool:
    """Whether flows only grow toward the sources and voltages only fall away from them."""
    # What stands at a source changes no flow but the source's own, which matters to a capacity.
    load = (grid.load_power - grid.generation)[~grid.source | np.isfinite(grid.capacity)]
    others = (grid.load_current, grid.load_impedance, grid.shunt, grid.y_from, grid.y_to)
    return bool(
        np.all((load.real >= 0) & (load.imag >= 0))
        and not any(np.any(values) for values in others)
        and np.all(grid.z.imag >= 0)
        and np.all(grid.ratio == 1)
        and np.all(grid.vmax[~grid.source] >= grid.source_voltage[grid.source].max())
    )


def _pair(rows: Sequence[object], real: str, imaginary: str) -> Complexes:
    return np.asarray(column(rows, real) + 1j * column(rows, imaginary), dtype=np.complex128)


def _overridden(own: Floats, override: float | None) -> Floats:
    return own if override is None else np.full_like(own, override)


def _voltage_limits(network: Network, conditions: Conditions) -> tuple[Floats, Floats]:
    vmin = _overridden(column(network.buses, "vmin_pu", DEFAULT_VMIN_PU), conditions.vmin_pu)
    vmax = _overridden(column(network.buses, "vmax_pu", DEFAULT_VMAX_PU), conditions.vmax_pu)
    if np.any(vmin > vmax):
        bus = int(np.argmax(vmin > vmax))
        raise InputError(
            f"At bus {network.buses[bus].id} the lower voltage limit, {vmin[bus]:g} pu, "
            f"is above the upper one, {vmax[bus]:g} pu",
            "Correct --vmin or --vmax.",
        )
    inner = column(network.buses, "inner_point") != 0
    vmin[inner], vmax[inner] = 0.6 * vmin.min(), 1.4 * vmax.max()
    return vmin, vmax


def split_load(
    network: Network, conditions: Conditions, load: Complexes
) -> tuple[Complexes, Complexes, Complexes]:
    """The constant-power, constant-current and constant-impedance parts."""

    def part(kind: str, position: int) -> Complexes:
        if conditions.zip_shares is not None:
            return load * conditions.zip_shares[position]
        shares = _pair(network.buses, f"p_{kind}_share", f"q_{kind}_share")
        return np.asarray(load.real * shares.real + 1j * load.imag * shares.imag, np.complex128)

    impedance, current = part("impedance", 0), part("current", 1)
    return load - impedance - current, current, impedance
