"""A whole study, or a whole audit, in one picture."""

from __future__ import annotations

from itertools import cycle

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from tiepoint.report.figures import style
from tiepoint.studies.results import AuditResult
from tiepoint.studies.scenarios.result import StudyResult

MOST_CLAIMS = 40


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
    along = _line_axis(result)
    ax = style.chart(ax, along or "Scenario", y_label, 3.6)
    if along is None:
        _points(ax, table.assign(place=range(len(table))), "place", column, style.AFTER)
        style.label_ticks(ax, table["scenario"].tolist())
        ax.margins(x=0.5 / len(table) + 0.01)
        return style.finish(ax)
    lines = table.sort_values(along).groupby(_line_names(result, along), sort=False)
    for name, colour in zip(_line_names(result, along).unique(), cycle(style.SERIES)):
        line = lines.get_group(name)
        ax.plot(line[along], line[column], c=colour, lw=1.5, label=style.label(name, 44) or None)
        _points(ax, line, along, column, colour)
    return style.finish(ax, 3)


def claims_chart(result: AuditResult) -> Figure:
    """Each claimed loss beside the plan's exact loss and the bound that no plan beats."""
    claims = result.claims.head(MOST_CLAIMS)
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


def _line_axis(result: StudyResult) -> str | None:
    """The numeric option with the most values, if the others make few enough lines."""
    table = result.results
    numeric = [
        axis
        for axis in result.axes
        if table[axis].dtype.kind in "if"
        and table[axis].notna().all()
        and table[axis].nunique() > 1
    ]
    along = max(numeric, key=lambda axis: table[axis].nunique(), default=None)
    if along is None:
        return None
    lines = _line_names(result, along).nunique()
    return along if lines <= min(len(style.SERIES), len(table) / 2) else None


def _line_names(result: StudyResult, along: str) -> pd.Series[str]:
    def shown(value: object) -> str:
        if isinstance(value, float):
            return "default" if np.isnan(value) else f"{value:g}"
        return "default" if value is None else str(value)

    table = result.results
    others = [a for a in result.axes if a != along and table[a].nunique(dropna=False) > 1]
    names = [
        ", ".join(f"{axis} {shown(table[axis].iloc[row])}" for axis in others)
        for row in range(len(table))
    ]
    return pd.Series(names, index=table.index, dtype=str)


def _points(ax: Axes, rows: pd.DataFrame, x: str, y: str, colour: str) -> None:
    proved = rows["status"] == "optimal"
    for chosen, fill in ((rows[proved], colour), (rows[~proved], "white")):
        ax.plot(chosen[x], chosen[y], "o", color=colour, mfc=fill, ms=5 if len(rows) < 200 else 2)
