"""A long profile in few points: the loss over time, and duration curves."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.figure import Figure

from tiepoint.model.arrays import Floats
from tiepoint.model.errors import InputError
from tiepoint.report.figures import style
from tiepoint.report.wording import period_times
from tiepoint.results.flow import FlowResult
from tiepoint.results.solve import SolveResult

_MOST_POINTS = 400
_LIMIT_IN_VIEW_PU = 0.04


def periods_of(result: SolveResult | FlowResult) -> pd.DataFrame:
    """The result's table of periods."""
    if not isinstance(result, FlowResult):
        style.expect(result, SolveResult, "solve or flow")
    if result.periods is None:
        raise InputError("The result has no periods", "Give profiles to solve or flow.")
    return result.periods


def by_state(periods: pd.DataFrame, column: str) -> Iterator[tuple[str | None, str, Floats]]:
    """The name, the colour and the column of each state that has it."""
    has_before = f"before_{column}" in periods
    states = [("Before", style.BEFORE, f"before_{column}")] if has_before else []
    for name, colour, key in (*states, ("After" if has_before else None, style.AFTER, column)):
        if np.isfinite(values := periods[key].to_numpy(dtype=float)).any():
            yield name, colour, values


def loss_over_time(periods: pd.DataFrame, ax: Axes | None) -> Figure:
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
    for name, colour, loss_kw in by_state(periods, "loss_kw"):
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


def loading_duration(result: SolveResult | FlowResult, *, ax: Axes | None = None) -> Figure:
    """For how many hours the most loaded branch of the moment is at a loading or above it."""
    periods = periods_of(result)
    if not (states := list(by_state(periods, "max_loading"))):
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
    periods = periods_of(result)
    ax = style.chart(ax, "Hours at this voltage or beyond", "Voltage, pu", 2.8)
    for column, sign, dashes, side in (
        ("vmax_pu", 1, ":", "highest"),
        ("vmin_pu", -1, "-", "lowest"),
    ):
        for name, colour, v_pu in by_state(periods, column):
            hours, values = _duration(sign * v_pu, periods)
            ax.plot(hours, sign * values, linestyle=dashes, color=colour, label=_label(name, side))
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


def _label(state: str | None, curve: str) -> str:
    return f"{state}, {curve}" if state else curve.capitalize()
