"""Charts of a whole run: a proof, a comparison, a nose curve, a trade-off, a study or an audit."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import cycle

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, StrMethodFormatter

from tiepoint.formulations.objectives import objective_named, parse_objective
from tiepoint.model.names import Names
from tiepoint.report.blocks import Row, cell
from tiepoint.report.commands.audit import MOST_CHARTED
from tiepoint.report.figures import style
from tiepoint.results.json_data import json_data
from tiepoint.results.solve import SolveResult
from tiepoint.studies.loadability import LoadabilityResult
from tiepoint.studies.results import AuditResult, CompareResult, TradeoffResult
from tiepoint.studies.scenarios.result import StudyResult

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
    return _beside_the_optimum(ax, result)


def mean_convergence(result: CompareResult, *, ax: Axes | None = None) -> Figure:
    """Each method's mean value over its runs, against the plans it has tried."""
    style.expect(result, CompareResult, "compare")
    ax = style.chart(ax, "Evaluations", f"{_value_label(result.optimum)}, mean of the runs", 3.8)
    for method, colour in zip(result.methods["method"], cycle(style.SERIES)):
        if not (own := result.mean_curves[result.mean_curves["method"] == method]).empty:
            tries, means = np.maximum(1, own["evaluations"]), own["mean"]
            ax.step(tries, means, where="post", c=colour, lw=1.9, label=style.label(method))
            ax.plot(tries[-1:], means[-1:], "o", color=colour, ms=5)
    return _beside_the_optimum(ax, result)


def _beside_the_optimum(ax: Axes, result: CompareResult) -> Figure:
    optimum = result.optimum
    if optimum.value is not None:
        name = "optimum" if optimum.status == "optimal" else "solver's best"
        ax.axhline(optimum.value, color=style.INK, ls="--", lw=1, label=name, zorder=1)
    if optimum.bound is not None and optimum.status != "optimal":
        ax.axhline(optimum.bound, color=style.INK, ls=":", lw=1, label="bound", zorder=1)
    if not result.history.empty:
        ax.set_xscale("log")
        ax.xaxis.set_major_formatter(StrMethodFormatter("{x:,.0f}"))
        ax.tick_params(axis="x", which="minor", labelbottom=False)
    return style.finish(ax, 5)


def nose_curve(*results: LoadabilityResult, ax: Axes | None = None) -> Figure:
    """The lowest voltage against the load, dashed past the nose. Several plans share one plot."""
    plans = _plans(results)
    ax = style.chart(ax, "Load factor", "Lowest voltage, pu", 3.6)
    for result, label, colour in plans:
        curve = result.curve[["load_factor", "vmin_pu"]].to_numpy(dtype=float)
        turn = int(result.curve["upper"].sum())
        ax.plot(*curve[:turn].T, color=colour, lw=1.9, label=label)
        ax.plot(*curve[turn - 1 :].T, color=colour, lw=1.2, ls="--")
        if result.load_factor is not None and result.vmin_pu is not None:
            point = result.load_factor, result.vmin_pu
            ax.plot(*point, "o", color=colour)
            _note(ax, f"{result.load_factor:.4g}\n{result.p_mw:.4g} MW", point, colour, (7, 0))
    ax.axhline(results[0].limits.vmin_pu, color=style.LIMIT, ls="--", lw=1, label="lower limit")
    ax.margins(x=0.1)
    ax.set_xlim(left=0)
    return style.finish(ax, 3)


def stability_curve(
    *results: LoadabilityResult, reactive: bool = False, ax: Axes | None = None
) -> Figure:
    """The least stability index, and dotted the lowest voltage, against the total load."""
    plans = _plans(results)
    along, x_label = ("q_mvar", "Total load, Mvar") if reactive else ("p_mw", "Total load, MW")
    ax = style.chart(ax, x_label, "Stability index; dotted, voltage", 3.6)
    for result, label, colour in plans:
        curve = result.curve[result.curve["upper"]]
        ax.plot(curve[along], curve["si_min"], color=colour, lw=1.9, label=label)
        ax.plot(curve[along], curve["vmin_pu"], color=colour, lw=1.2, ls=":")
    ax.set_ylim(bottom=0)
    return style.finish(ax, 3)


def _plans(results: Sequence[LoadabilityResult]) -> list[tuple[LoadabilityResult, str, str]]:
    """Each with its label and its colour."""
    style.expect(results[0] if results else None, LoadabilityResult, "loadability")
    labels = []
    for result in results:
        style.expect(result, LoadabilityResult, "loadability")
        opened = " ".join(map(Names(result.network).branch, result.open))
        labels.append(style.label(f"open {opened or 'none'}{', with DG' * bool(result.dg)}", 40))
    return list(zip(results, labels, cycle(style.SERIES)))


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


def study_values(result: StudyResult, *, ax: Axes | None = None) -> Figure:
    """The value of each scenario: as lines over a numeric option where the study is a grid.

    Hollow points are not proved optimal. Where objectives differ, the loss is drawn instead.
    """
    style.expect(result, StudyResult, "study")
    table = result.results
    is_loss = "objective" in result.axes or np.allclose(
        table["value"], table["loss_kw"], equal_nan=True
    )
    loss = "Mean loss, kW" if "loss_mwh" in table else "Loss, kW"
    column, y_label = ("loss_kw", loss) if is_loss else ("value", "Value")
    along, names = _lines(result)
    ax = style.chart(ax, along or "Scenario", y_label, 3.6)
    if along is None:
        _points(ax, table.assign(place=range(len(table))), "place", column, style.AFTER)
        style.label_ticks(ax, table["scenario"].tolist())
        ax.margins(x=0.5 / len(table) + 0.01)
        return style.finish(ax)
    for (name, rows), colour in zip(table.groupby(names, sort=False), cycle(style.SERIES)):
        line = rows.sort_values(along)
        ax.plot(line[along], line[column], c=colour, lw=1.5, label=style.label(name, 44) or None)
        _points(ax, line, along, column, colour)
    return style.finish(ax, 3)


def claims_chart(result: AuditResult) -> Figure:
    """Each claimed loss beside the plan's exact loss and the bound that no plan beats."""
    claims = result.claims.head(MOST_CHARTED)
    ax = style.chart(None, "Loss, kW", "", 1.0 + 0.21 * len(claims))
    rows = np.arange(len(claims))
    claimed, exact, bound = claims[["claimed_loss_kw", "loss_kw", "bound_kw"]].to_numpy(float).T
    ax.hlines(rows, claimed, exact, color=style.OPENED, linewidth=1.2)
    ax.plot(bound, rows, "|", color=style.CLOSED, ms=12, mew=2, label="no plan beats this")
    ax.plot(claimed, rows, "o", color=style.OPENED, mfc="none", ms=8, label="claimed")
    ax.plot(exact, rows, "o", color=style.AFTER, ms=4.5, label="exact load flow")
    names = [f"{row + 1}. {style.label(name, 44)}" for row, name in enumerate(claims["source"])]
    ax.set_yticks(rows, names, parse_math=False)
    ax.set_ylim(len(claims) - 0.4, -0.6)
    return style.finish(ax)


def _lines(result: StudyResult) -> tuple[str | None, pd.Series[str]]:
    """The numeric option with the most values, and the line that the others put each row on.

    There is no such option where the lines would be too many.
    """
    table = result.results
    varied = [axis for axis in result.axes if table[axis].nunique(dropna=False) > 1]
    numeric = [one for one in varied if table[one].dtype.kind in "if" and table[one].notna().all()]
    along = max(numeric, key=lambda axis: table[axis].nunique(), default=None)

    def name(row: Row) -> str:
        values = ((axis, "default" if row[axis] is None else cell(row[axis])) for axis in varied)
        return ", ".join(f"{axis} {value}" for axis, value in values if axis != along)

    names = pd.Series(map(name, json_data(table)), index=table.index, dtype=str)
    return along if names.nunique() <= min(len(style.SERIES), len(table) / 2) else None, names


def _points(ax: Axes, rows: pd.DataFrame, x: str, y: str, colour: str) -> None:
    proved = rows["status"] == "optimal"
    for chosen, fill in ((rows[proved], colour), (rows[~proved], "white")):
        ax.plot(chosen[x], chosen[y], "o", color=colour, mfc=fill, ms=5 if len(rows) < 200 else 2)
