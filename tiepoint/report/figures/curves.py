"""Curves: a proof's progress, the heuristics' convergence, the nose and a trade-off."""

from __future__ import annotations

from itertools import cycle

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, StrMethodFormatter

from tiepoint.formulations.objectives import objective_named, parse_objective
from tiepoint.model.solve_result import SolveResult
from tiepoint.report.figures import style
from tiepoint.studies.loadability import LoadabilityResult
from tiepoint.studies.results import CompareResult, TradeoffResult

_MOST_FAINT_RUNS = 20


def value_and_bound(result: SolveResult, *, ax: Axes | None = None) -> Figure:
    """The best plan's value and the proved bound over time. The optimum lies between them."""
    style.expect(result, SolveResult, "solve")
    ax = style.chart(ax, "Seconds", _value_label(result), 2.6)
    seconds, value, bound = result.history[["seconds", "value", "bound"]].to_numpy(dtype=float).T
    ax.fill_between(seconds, value, bound, step="post", color=style.AFTER, alpha=0.08, lw=0)
    for name, series, colour in (("best plan", value, style.AFTER), ("bound", bound, style.CLOSED)):
        if np.isfinite(series).any():
            ax.step(seconds, series, where="post", color=colour, label=name, lw=1.8)
            ax.plot(seconds[-1], series[-1], "o", color=colour, ms=7 if series is value else 4)
    ax.set_xlim(left=0)
    ax.ticklabel_format(axis="y", useOffset=False)
    return style.finish(ax)


def convergence(result: CompareResult, *, ax: Axes | None = None) -> Figure:
    """Each method's value against the load flows it has used: its best run bold, others faint."""
    style.expect(result, CompareResult, "compare")
    optimum = result.optimum
    ax = style.chart(ax, "Load flows", _value_label(optimum), 3.8)
    sign = objective_named(optimum.objective).sign
    for method, colour in zip(result.methods["method"], cycle(style.SERIES)):
        own = result.history[result.history["method"] == method]
        runs = [run for _, run in own.groupby("run")]
        runs.sort(key=lambda run: (sign * run["value"].iloc[-1], run["load_flows"].iloc[-1]))
        for rank, run in enumerate(runs[: _MOST_FAINT_RUNS + 1]):
            flows, values = np.maximum(1, run["load_flows"]), run["value"]
            if rank:
                ax.step(flows, values, where="post", color=colour, lw=0.8, alpha=0.22)
            else:
                ax.step(flows, values, where="post", c=colour, lw=1.9, label=style.label(method))
                ax.plot(flows[-1:], values[-1:], "o", color=colour, ms=5)
    if optimum.value is not None:
        name = "optimum" if optimum.status == "optimal" else "solver's best"
        ax.axhline(optimum.value, color=style.INK, ls="--", lw=1, label=name, zorder=1)
    if optimum.bound is not None and optimum.status != "optimal":
        ax.axhline(optimum.bound, color=style.INK, ls=":", lw=1, label="bound", zorder=1)
    if not result.history.empty:
        ax.set_xscale("log")
        ax.xaxis.set_major_formatter(StrMethodFormatter("{x:,.0f}"))
        ax.tick_params(axis="x", which="minor", labelbottom=False)
    return style.finish(ax)


def nose_curve(*results: LoadabilityResult, ax: Axes | None = None) -> Figure:
    """The lowest voltage against the load, dashed past the nose. Several plans share one plot."""
    style.expect(results[0] if results else None, LoadabilityResult, "loadability")
    ax = style.chart(ax, "Load factor", "Lowest voltage, pu", 3.6)
    for result, colour in zip(results, cycle(style.SERIES)):
        style.expect(result, LoadabilityResult, "loadability")
        curve = result.curve[["load_factor", "vmin_pu"]].to_numpy(dtype=float)
        turn = int(result.curve["upper"].sum())
        plan = f"open {' '.join(result.open) or 'none'}{', with DG' if result.dg else ''}"
        ax.plot(*curve[:turn].T, color=colour, lw=1.9, label=style.label(plan, 40))
        ax.plot(*curve[turn - 1 :].T, color=colour, lw=1.2, ls="--")
        if result.load_factor is not None and result.vmin_pu is not None:
            point = result.load_factor, result.vmin_pu
            ax.plot(*point, "o", color=colour)
            _note(ax, f"{result.load_factor:.4g}\n{result.p_mw:.4g} MW", point, colour, (7, 0))
    ax.axhline(results[0].limits.vmin_pu, color=style.LIMIT, ls="--", lw=1, label="lower limit")
    ax.margins(x=0.1)
    ax.set_xlim(left=0)
    return style.finish(ax, 3)


def tradeoff_curve(result: TradeoffResult, *, ax: Axes | None = None) -> Figure:
    """The best value against switching operations or voltage deviation. Hollow is not proved."""
    style.expect(result, TradeoffResult, "tradeoff")
    switching = result.against == "switching"
    x_label = "Switching operations allowed" if switching else "Voltage deviation, pu"
    objective = objective_named(result.objective)
    ax = style.chart(ax, x_label, _axis_label(objective.name, objective.unit), 3.4)
    along = "max_switching" if switching else "voltage_deviation_pu"
    figure = "loss_kw" if objective.is_loss else "value"
    points = result.points.reindex(columns=[along, figure, "status"]).dropna().sort_values(along)
    x, y = points[[along, figure]].to_numpy(dtype=float).T
    proved = (points["status"] == "optimal").to_numpy()
    ax.step(x, y, where="post", color=style.AFTER, lw=1.4)
    for chosen, fill, name in ((proved, style.AFTER, "proved"), (~proved, "white", "not proved")):
        if chosen.any():
            ax.plot(x[chosen], y[chosen], "o", c=style.AFTER, mfc=fill, label=name)
    for point in zip(x, y, strict=True) if len(x) <= 14 else ():
        _note(ax, f"{point[1]:.5g}", point, style.INK, (4, 9))
    if objective.is_loss and result.before_loss_kw is not None:
        ax.axhline(result.before_loss_kw, color=style.BEFORE, ls="--", lw=1, label="present loss")
    if switching:
        ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    ax.margins(x=0.07, y=0.12)
    return style.finish(ax)


def _value_label(result: SolveResult) -> str:
    objective = parse_objective(result.options)
    name = "Weighted loss" if objective.deviation_weight else objective.name
    if result.periods is not None and objective.sign > 0:
        name = f"mean {name}"
    return _axis_label(name, objective.unit)


def _axis_label(name: str, unit: str) -> str:
    return ", ".join(filter(None, [name.replace("-", " ").capitalize(), unit]))


def _note(
    ax: Axes, text: str, point: tuple[float, float], colour: str, offset_pt: tuple[float, float]
) -> None:
    ax.annotate(
        text, point, offset_pt, textcoords="offset points", va="center", fontsize=8, color=colour
    )
