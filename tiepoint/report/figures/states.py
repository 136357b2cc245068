"""Voltages, loadings and losses of the present state beside the plan's, by element or by period."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.figure import Figure

from tiepoint.model.arrays import Floats
from tiepoint.model.errors import InputError
from tiepoint.model.names import Names
from tiepoint.report.commands.periods import MOST_BARS, period_times
from tiepoint.report.figures import style
from tiepoint.report.figures.scene import shown_flow
from tiepoint.results.flow import FlowResult
from tiepoint.results.solve import SolveResult

_MOST_IN_ORDER = 140
_MOST_POINTS = 400
_LIMIT_IN_VIEW_PU = 0.04


class _State(NamedTuple):
    name: str | None
    flow: FlowResult
    colour: str


def voltage_profile(result: SolveResult | FlowResult, *, ax: Axes | None = None) -> Figure:
    """The voltage at each bus, with the limits. A large network's buses are sorted by voltage.

    With a load profile, each bus has its lowest and its highest voltage of any period.
    """
    states = _states(result)
    buses = states[-1].flow.buses
    in_order, over_periods = len(buses) <= _MOST_IN_ORDER, "v_highest_pu" in buses
    ax = style.chart(ax, "Bus" if in_order else "Buses, sorted by voltage", "Voltage, pu")
    places, marker = np.arange(len(buses)), "o" if len(buses) <= 70 else ""
    ordered = np.asarray if in_order else np.sort
    for name, flow, colour in states:
        lowest = f"{name or 'Voltage'}, lowest" if over_periods else name
        ax.plot(ordered(flow.buses["v_pu"]), marker=marker, ms=3.5, c=colour, label=lowest)
        if over_periods:
            highest = f"{name or 'Voltage'}, highest"
            ax.plot(ordered(flow.buses["v_highest_pu"]), ":", c=colour, label=highest)
    low, high = ax.get_ylim()
    for column, side in (("vmin_limit_pu", "lower"), ("vmax_limit_pu", "upper")):
        limit = buses[column].to_numpy()
        near = (limit > low - _LIMIT_IN_VIEW_PU) & (limit < high + _LIMIT_IN_VIEW_PU)
        if near.any() and (in_order or np.ptp(limit) == 0):  # sorted buses have lost their own
            shown = np.where(near, limit, np.nan)
            ax.step(places, shown, "--", where="mid", c=style.LIMIT, lw=1, label=f"{side} limit")
    if in_order:
        style.label_ticks(ax, list(map(Names(result.network).bus, buses["bus"])))
    ax.margins(x=0.015)
    return style.finish(ax)


def voltage_angles(result: SolveResult | FlowResult, *, ax: Axes | None = None) -> Figure:
    """The angle at each bus. A large network's buses are sorted by it."""
    return _along(result, "bus", "angle_deg", "Voltage angle, degrees", ax)


def branch_flows(
    result: SolveResult | FlowResult, *, reactive: bool = False, ax: Axes | None = None
) -> Figure:
    """The P, or the Q, that enters each branch at its from bus. Many branches are sorted by it."""
    figure = ("q_from_kvar", "Reactive power, kvar") if reactive else ("p_from_kw", "Power, kW")
    return _along(result, "branch", *figure, ax)


def _along(
    result: SolveResult | FlowResult, kind: str, column: str, y_label: str, ax: Axes | None
) -> Figure:
    """One column of the table of buses or of branches, in each state."""
    states = _states(result)
    tables = [state.flow.buses if kind == "bus" else state.flow.branches for state in states]
    if "v_highest_pu" in states[-1].flow.buses:
        y_label = f"Mean {y_label[0].lower()}{y_label[1:]}"
    in_order = len(tables[-1]) <= _MOST_IN_ORDER + 20 * (kind == "branch")
    ax = style.chart(ax, kind.capitalize() if in_order else f"Each {kind}, sorted", y_label)
    for state, table in zip(states, tables, strict=True):
        values, marker = table[column].to_numpy(), "o" if len(table) <= 75 else ""
        shown = values if in_order else np.sort(values)
        ax.plot(shown, marker=marker, markersize=3.5, color=state.colour, label=state.name)
    if in_order:
        style.label_ticks(ax, list(map(getattr(Names(result.network), kind), tables[-1][kind])))
    ax.margins(x=0.015)
    return style.finish(ax)


def loadings(result: SolveResult | FlowResult, *, ax: Axes | None = None) -> Figure:
    """The loading of the rated branches, or every branch's current where none is rated.

    Of many branches, the 40 most loaded are shown.
    """
    states = _states(result)
    branches = states[-1].flow.branches
    rated = bool(branches["loading"].notna().any())
    column, scale = ("loading", 100) if rated else ("current_a", 1)
    heights = np.array([state.flow.branches[column] * scale for state in states], dtype=float)
    shown = np.flatnonzero(np.isfinite(heights[-1]))
    x_label = "Rated branch" if rated else "Branch"
    if len(shown) > MOST_BARS:
        x_label = f"The {MOST_BARS} most loaded of {len(shown):,} {x_label.lower()}es"
        shown = shown[np.argsort(-heights.max(axis=0)[shown], kind="stable")[:MOST_BARS]]
    y_label = "Loading, % of rating" if rated else "Current, A"
    if "v_highest_pu" in states[-1].flow.buses:
        y_label = f"Peak {y_label[0].lower()}{y_label[1:]}"
    ax = style.chart(ax, x_label, y_label)
    _paired_bars(ax, [(s.name, s.colour) for s in states], heights[:, shown])
    if rated and heights[:, shown].max() > 60:
        ax.axhline(100, color=style.LIMIT, linestyle="--", linewidth=1, label="rating")
    style.label_ticks(ax, list(map(Names(result.network).branch, branches["branch"].iloc[shown])))
    return style.finish(ax)


def period_losses(result: SolveResult | FlowResult, *, ax: Axes | None = None) -> Figure:
    """The loss in each period of a load profile. Many periods are drawn as means of several."""
    if len(periods := _periods_of(result)) > MOST_BARS:
        return _loss_over_time(periods, ax)
    ax = style.chart(ax, "Period", "Loss, kW", 2.6)
    if states := list(_by_state(periods, "loss_kw")):
        _paired_bars(ax, [state[:2] for state in states], np.array([state[2] for state in states]))
    style.label_ticks(ax, periods["period"].tolist(), 24)
    return style.finish(ax)


def loading_duration(result: SolveResult | FlowResult, *, ax: Axes | None = None) -> Figure:
    """For how many hours the most loaded branch of the moment is at a loading or above it."""
    periods = _periods_of(result)
    if not (states := list(_by_state(periods, "max_loading"))):
        raise InputError("The result has no loadings to draw", "Give some branch a rating.")
    ax = style.chart(ax, "Hours at this loading or above", "Highest loading, %", 2.6)
    for name, colour, loading in states:
        ax.plot(*_duration(100 * loading, periods), color=colour, label=name)
    if ax.dataLim.y1 > 60:
        ax.axhline(100, color=style.LIMIT, linestyle="--", linewidth=1, label="rating")
    ax.margins(x=0.01)
    ax.set_ylim(bottom=0)
    return style.finish(ax)


def voltage_duration(result: SolveResult | FlowResult, *, ax: Axes | None = None) -> Figure:
    """For how many hours the highest and the lowest voltage are at a value or beyond it."""
    periods = _periods_of(result)
    ax = style.chart(ax, "Hours at this voltage or beyond", "Voltage, pu", 2.8)
    for column, sign, dashes, side in (
        ("vmax_pu", 1, ":", "highest"),
        ("vmin_pu", -1, "-", "lowest"),
    ):
        for name, colour, v_pu in _by_state(periods, column):
            hours, values = _duration(sign * v_pu, periods)
            label = f"{name}, {side}" if name else side.capitalize()
            ax.plot(hours, sign * values, linestyle=dashes, color=colour, label=label)
    (low, high), limits = ax.get_ylim(), result.limits
    for limit, side in ((limits.vmin_pu, "lower"), (limits.vmax_pu, "upper")):
        if not limits.per_bus and low - _LIMIT_IN_VIEW_PU < limit < high + _LIMIT_IN_VIEW_PU:
            ax.axhline(limit, color=style.LIMIT, linestyle="--", lw=1, label=f"{side} limit")
    ax.margins(x=0.01)
    return style.finish(ax)


def _duration(values: Floats, periods: pd.DataFrame) -> tuple[Floats, Floats]:
    """The hours and the falling values, with most points where the curve is steep: at its ends."""
    hours = periods["hours"].to_numpy(dtype=float)
    order = np.flatnonzero(hours)[np.argsort(-values[hours > 0], kind="stable")]
    ends = np.cumsum(hours[order])
    if len(order) <= _MOST_POINTS / 2:
        return np.append(0, np.repeat(ends, 2)[:-1]), np.repeat(values[order], 2)
    at_h = ends[-1] * (1 - np.cos(np.linspace(0, np.pi, _MOST_POINTS))) / 2
    return at_h, values[order[np.searchsorted(ends, at_h).clip(max=len(order) - 1)]]


def _loss_over_time(periods: pd.DataFrame, ax: Axes | None) -> Figure:
    """The mean of each day, or of as many periods as keep the points few."""
    periods = periods[periods["hours"] > 0]
    hours, times = periods["hours"].to_numpy(), period_times(periods)
    dated = bool(times.notna().all())
    width = -(-len(periods) // _MOST_POINTS)
    span = f"{width:,} periods"
    if dated and np.ptp(hours) == 0 and hours.sum() > 24 * 30 and width > 1:
        days = int(np.ceil(hours.sum() / 24 / _MOST_POINTS))
        width, span = max(1, round(24 * days / hours[0])), "day" if days == 1 else f"{days} days"
    starts = np.arange(0, len(periods), width)
    y_label = "Loss, kW" if width == 1 else f"Loss, kW: mean of each {span}"
    ax = style.chart(ax, "" if dated else "Period", y_label, 2.8)
    places, means_kw = times.to_numpy()[starts] if dated else starts, []
    for name, colour, loss_kw in _by_state(periods, "loss_kw"):
        means_kw.append(np.add.reduceat(loss_kw * hours, starts) / np.add.reduceat(hours, starts))
        ax.plot(places, means_kw[-1], color=colour, linewidth=1.1, label=name)
    if len(means_kw) == 2:
        ax.fill_between(places, means_kw[0], means_kw[1], color=style.FAINT, linewidth=0)
    if dated:
        ax.xaxis.set_major_locator(locator := AutoDateLocator(maxticks=14))  # type: ignore[no-untyped-call]
        ax.xaxis.set_major_formatter(ConciseDateFormatter(locator, show_offset=False))  # type: ignore[no-untyped-call]
    else:
        style.label_ticks(ax, periods["period"].tolist(), 12)
    ax.margins(x=0.01)
    ax.set_ylim(bottom=min(0.0, ax.dataLim.y0))
    return style.finish(ax)


def _paired_bars(ax: Axes, series: list[tuple[str | None, str]], heights: np.ndarray) -> None:
    width = 0.76 / len(series)
    for position, (name, colour) in enumerate(series):
        places = np.arange(heights.shape[1]) + (position - (len(series) - 1) / 2) * width
        if np.isfinite(heights[position]).any():
            ax.bar(places, heights[position], width, color=colour, label=name)
    ax.margins(x=max(0.01, 1.5 / max(1, heights.shape[1]) ** 2))


def _states(result: SolveResult | FlowResult) -> list[_State]:
    if isinstance(result, FlowResult):
        return [_State(None, shown_flow(result), style.AFTER)]
    style.expect(result, SolveResult, "solve or flow")
    both = (
        ("Before" if result.flow else "Present state", result.before, style.BEFORE),
        ("After", result.flow, style.AFTER),
    )
    if not (states := [_State(name, shown_flow(flow), hue) for name, flow, hue in both if flow]):
        raise InputError("The result has no load flow to draw", "Look at its status first.")
    return states


def _periods_of(result: SolveResult | FlowResult) -> pd.DataFrame:
    """The result's table of periods."""
    if not isinstance(result, FlowResult):
        style.expect(result, SolveResult, "solve or flow")
    if result.periods is None:
        raise InputError("The result has no periods", "Give profiles to solve or flow.")
    return result.periods


def _by_state(periods: pd.DataFrame, column: str) -> Iterator[tuple[str | None, str, Floats]]:
    """The name, the colour and the column of each state that has it."""
    has_before = f"before_{column}" in periods
    states = [("Before", style.BEFORE, f"before_{column}")] if has_before else []
    for name, colour, key in (*states, ("After" if has_before else None, style.AFTER, column)):
        if np.isfinite(values := periods[key].to_numpy(dtype=float)).any():
            yield name, colour, values
