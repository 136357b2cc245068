"""Voltages, loadings and losses of the present state beside the plan's."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from tiepoint.model.errors import InputError
from tiepoint.model.names import Names
from tiepoint.report.figures import style
from tiepoint.report.figures.durations import by_state, loss_over_time, periods_of
from tiepoint.report.figures.scene import shown_flow
from tiepoint.results.flow import FlowResult
from tiepoint.results.solve import SolveResult

_MOST_IN_ORDER = 140
MOST_BARS = 40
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
    in_order = len(buses) <= _MOST_IN_ORDER
    ax = style.chart(ax, "Bus" if in_order else "Buses, sorted by voltage", "Voltage, pu")
    places = np.arange(len(buses))
    for name, flow, colour in states:
        for column, dashes in (("v_pu", "-"), ("v_highest_pu", ":")):
            if column in flow.buses:
                v_pu = flow.buses[column].to_numpy()
                extreme = "lowest" if column == "v_pu" else "highest"
                ax.plot(
                    places,
                    v_pu if in_order else np.sort(v_pu),
                    linestyle=dashes,
                    marker="o" if len(buses) <= 70 and column == "v_pu" else "",
                    markersize=3.5,
                    color=colour,
                    label=f"{name}, {extreme}" if "v_highest_pu" in flow.buses else name,
                )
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
        name = state.name if isinstance(result, SolveResult) else None
        shown = values if in_order else np.sort(values)
        ax.plot(shown, marker=marker, markersize=3.5, color=state.colour, label=name)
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
    if len(periods := periods_of(result)) > MOST_BARS:
        return loss_over_time(periods, ax)
    ax = style.chart(ax, "Period", "Loss, kW", 2.6)
    if states := list(by_state(periods, "loss_kw")):
        _paired_bars(ax, [state[:2] for state in states], np.array([state[2] for state in states]))
    style.label_ticks(ax, periods["period"].tolist(), 24)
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
        over_periods = "v_highest_pu" in result.buses
        return [_State("Voltage" if over_periods else None, shown_flow(result), style.AFTER)]
    style.expect(result, SolveResult, "solve or flow")
    both = (
        ("Before" if result.flow else "Present state", result.before, style.BEFORE),
        ("After", result.flow, style.AFTER),
    )
    states = [
        _State(name, shown_flow(flow), colour) for name, flow, colour in both if flow is not None
    ]
    if not states:
        raise InputError("The result has no load flow to draw", "Look at its status first.")
    return states
