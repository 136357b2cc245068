"""Ranges of voltages, currents and flows, derived from the data and the best known loss.

Each range holds for every radial plan that is within the limits and loses no more than the
budget. None assumes a sign of any load.
"""

from __future__ import annotations

import math
import operator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from tiepoint.formulations.tightening.ceilings import series_ceiling
from tiepoint.formulations.tightening.headroom import Headroom, find_headroom
from tiepoint.graph.blocks import Blocks
from tiepoint.graph.links import SwitchGraph
from tiepoint.model.arrays import Bools, Complexes, Floats
from tiepoint.model.grid import Grid, at_voltage, is_monotone, is_passive, terminals
from tiepoint.model.problem import Problem
from tiepoint.model.tolerances import LIMIT_TOLERANCE

_BUDGET_MARGIN = 1e-6  # keeps the best plan itself inside the model


class Injection(NamedTuple):
    """The range of variable power put in at each bus, and of its sum over any set of buses.

    Real and imaginary parts are separate ranges, in per unit, and each contains zero.
    """

    low: Complexes
    high: Complexes
    total_low: complex
    total_high: complex

    @classmethod
    def none(cls, grid: Grid) -> Injection:
        """No variable power anywhere."""
        zero = np.zeros(len(grid.source), dtype=np.complex128)
        return cls(zero, zero, 0j, 0j)

    def plus(self, other: Injection) -> Injection:
        """The range of the two together."""
        return Injection._make(map(operator.add, self, other))

    def scaled(self, factor: float) -> Injection:
        """The range at a share of full output."""
        return Injection(
            self.low * factor, self.high * factor, self.total_low * factor, self.total_high * factor
        )


@dataclass(frozen=True)
class BusRanges:
    """Per unit. Arrays with two rows have active power first and reactive power second."""

    v_low: Floats  # squared voltage, by bus
    v_high: Floats
    l_high: Floats  # squared series current, by branch
    series_loss: Floats  # the most that all series impedances take together
    received_low: Floats  # by each bus but a source, from the branch that feeds it
    received_high: Floats
    draw_low: Floats  # the least that each bus draws
    apparent: Floats  # the greatest |S| that it draws or injects
    behind: Floats  # the least that a bus and the buses only it can supply draw
    reverse: Floats  # by block, the most that can flow back toward its top


@dataclass(frozen=True)
class PeriodRanges(BusRanges):
    """Narrowed for one way of folding the network."""

    flow_low: Floats  # delivered by each through state
    flow_high: Floats
    headroom: Headroom
    monotone: bool  # see `is_monotone`


def parts(power: Complexes) -> Floats:
    """Real and imaginary parts as two rows."""
    return np.array([power.real, power.imag])


def voltage_window(grid: Grid, slack: float = LIMIT_TOLERANCE) -> tuple[Floats, Floats]:
    """The squared voltages that the limits allow. A source is at its own voltage."""
    low = np.maximum(0, grid.vmin - slack) ** 2
    high = (grid.vmax + slack) ** 2
    fixed = grid.source_voltage**2
    return np.where(grid.source, fixed, low), np.where(grid.source, fixed, high)


def loss_budget(problem: Problem, period: int, ceiling: float) -> float:
    """The most that one period can lose, in per unit, in a plan that costs at most `ceiling`."""
    weight = float(problem.weights[period])
    # One period may use the whole budget only if no other can have a negative loss.
    if problem.objective.includes_loss and (weight == 1 or (weight and is_passive(problem.grid))):
        return (ceiling + abs(ceiling) * _BUDGET_MARGIN) / weight / problem.grid.base_kva
    return math.inf


def bus_ranges(
    grid: Grid, usable: Bools, blocks: Blocks, injection: Injection, budget: float
) -> BusRanges:
    """The ranges of one period. `budget` is its `loss_budget`."""
    v_low, v_high = voltage_window(grid)
    draw_low, draw_high, shunt_loss_low = draw_range(grid, usable, v_low, v_high)
    series_budget = max(0.0, budget - shunt_loss_low)
    extreme = np.maximum(
        abs(draw_low - parts(injection.high)), abs(draw_high - parts(injection.low))
    )
    apparent = np.hypot(*extreme)
    l_high = _current_limits(blocks, grid, apparent, (v_low, v_high), series_budget)
    # A series capacitor makes reactive power, which can count at either of its buses.
    made = grid.z.imag < 0
    for ends in (grid.from_bus, grid.to_bus):
        np.add.at(draw_low[1], ends[made], grid.z.imag[made] * l_high[made])

    behind = np.array([blocks.behind_bus(row) for row in draw_low])
    behind_high = np.array([blocks.behind_bus(row) for row in draw_high])
    reverse = _block_reach(blocks, -behind, injection.high, injection.total_high)
    forward = _block_reach(blocks, behind_high, -injection.low, -injection.total_low)
    series_loss, fed = _series_loss_limits(grid, l_high, series_budget), ~grid.source
    low, high = np.maximum(behind, 0), np.minimum(behind_high, 0) + series_loss[:, np.newaxis]
    low[:, fed] -= reverse[:, blocks.of_bus[fed]]
    high[:, fed] += forward[:, blocks.of_bus[fed]]
    return BusRanges(
        v_low, v_high, l_high, series_loss, low, high, draw_low, apparent, behind, reverse
    )


def derive_ranges(
    graph: SwitchGraph, grid: Grid, injection: Injection, budget: float = math.inf
) -> PeriodRanges:
    """The same, with those of the graph's states."""
    wide = bus_ranges(grid, graph.problem.usable, graph.blocks, injection, budget)
    headroom, v_high = find_headroom(graph, grid, wide.behind, wide.reverse, wide.v_high)
    far = np.array([through.far for through in graph.throughs], dtype=np.int64)
    last = [through.outlet.branch for through in graph.throughs]
    most = np.sqrt(wide.l_high[last] * v_high[far].clip(1e-12)) / np.minimum(grid.ratio[last], 1)
    return PeriodRanges(
        **vars(wide) | {"v_high": v_high},
        flow_low=np.maximum(wide.received_low[:, far], -most),
        flow_high=np.minimum(wide.received_high[:, far], most),
        headroom=headroom,
        monotone=is_monotone(grid) and not (np.any(injection.high) or np.any(injection.low)),
    )


def draw_range(
    grid: Grid, usable: Bools, v_low: Floats, v_high: Floats
) -> tuple[Floats, Floats, float]:
    """Least and most that each bus draws, its branches' shunts included; least shunt loss."""
    ends = terminals(grid)
    current = [parts(at_voltage(grid.load_current, grid.exponent, v**0.5)) for v in (v_low, v_high)]
    states = np.where(usable, ends.y_closed, ends.y_open), ends.y_open
    closed, opened = (parts(y.conj().ravel()) for y in states)

    def extreme(pick: np.ufunc) -> tuple[Floats, float]:
        shunt = [np.bincount(ends.bus.ravel(), row, len(v_low)) for row in pick(closed, opened)]
        y = parts(grid.load_impedance + grid.shunt) + shunt
        by_voltage = pick(*current) + pick(y * v_low, y * v_high)
        shunt_loss = float(pick(shunt[0] * v_low, shunt[0] * v_high).sum())
        return parts(grid.load_power - grid.generation) + by_voltage, shunt_loss

    least, shunt_loss_low = extreme(np.minimum)
    return least, extreme(np.maximum)[0], shunt_loss_low


def _current_limits(
    blocks: Blocks, grid: Grid, apparent: Floats, window: tuple[Floats, Floats], budget: float
) -> Floats:
    """The least of four bounds: Kirchhoff's current law, Ohm's law, the rating and the budget."""
    v_low, v_high = window
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        drawn = np.where(apparent > 0, apparent / np.sqrt(v_low), 0)
        in_block = np.append(blocks.over_members(blocks.behind_bus(drawn)), 0)
        # A path crosses each transformer at most once.
        taps = np.prod(np.maximum(grid.ratio, 1 / grid.ratio))
        by_kirchhoff = np.nan_to_num(in_block[blocks.of_branch] * taps, nan=0, posinf=np.inf)
    return np.asarray(np.minimum(by_kirchhoff, series_ceiling(grid, np.sqrt(v_high), budget)) ** 2)


def _series_loss_limits(grid: Grid, l_high: Floats, budget: float) -> Floats:
    """The most active and reactive power that all the series impedances can take."""
    r, x = grid.z.real, grid.z.imag
    active = min(budget, float(r[r > 0] @ l_high[r > 0]))
    tied, free = (x > 0) & (r > 0), (x > 0) & (r == 0)
    by_ratio = active * float(np.max(x[tied] / r[tied], initial=0))
    return np.array([active, min(by_ratio, x[tied] @ l_high[tied]) + x[free] @ l_high[free]])


def _block_reach(blocks: Blocks, fixed: Floats, variable: Complexes, total: complex) -> Floats:
    """By block, the largest sum that any set of its members can have."""
    return np.array(
        [
            blocks.over_members(np.maximum(own, 0))
            + np.minimum(blocks.over_members(blocks.behind_bus(extra)), most)
            for own, extra, most in zip(
                fixed, parts(variable), (total.real, total.imag), strict=True
            )
        ]
    )
