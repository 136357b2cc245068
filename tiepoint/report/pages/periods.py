"""The sections of a page on a load profile. They stay small however many periods it has."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial

import pandas as pd

from tiepoint.model.names import Names
from tiepoint.report.figures.durations import loading_duration, voltage_duration
from tiepoint.report.figures.states import MOST_BARS, period_losses
from tiepoint.report.groups import CHANGE_COLUMNS, PLAN_COLUMNS, change_rows, worth_of_groups
from tiepoint.report.pages import elements
from tiepoint.report.pages.elements import MOST_ROWS, PageTable, Picture, Section, frame_table
from tiepoint.report.tables import TableColumn
from tiepoint.report.wording import moment_tables, period_times, yearly_saving
from tiepoint.results.solve import SolveResult

_PERIODS = (
    TableColumn("period", "Period"),
    TableColumn("hours", "Hours", ",g"),
    TableColumn("before_loss_kw", "Before, kW", ",.2f"),
    TableColumn("loss_kw", "After, kW", ",.2f"),
    TableColumn("loss_mwh", "After, MWh", ",.3f"),
    TableColumn("before_vmin_pu", "Lowest before, pu", ".4f"),
    TableColumn("vmin_pu", "Lowest after, pu", ".4f"),
    TableColumn("max_loading", "Loading", ".1%"),
    TableColumn("before_within_limits", "Limits before", elements.limits_badge),
)
_TOTALS = (
    TableColumn("hours", "Hours", ",g"),
    TableColumn("before_loss_mwh", "Before, MWh", ",.3f"),
    TableColumn("loss_mwh", "After, MWh", ",.3f"),
    TableColumn("saved_mwh", "Saved, MWh", ",.3f"),
    TableColumn("outside_h", "Outside limits before, h", ",g"),
)
_BROKEN = (
    TableColumn("period", "Period"),
    TableColumn("hours", "Hours", ",g"),
    TableColumn("limit", "Limit"),
    TableColumn("excess", "Excess", ".5f"),
)
_MOST_MONTHS = 24


def periods_section(result: SolveResult) -> Iterator[Section]:
    """The load profile, if there is one."""
    if (periods := result.periods) is None or not (result.flow or result.before):
        return
    picture = Picture(partial(period_losses, result), "Loss in each period")
    tables = [frame_table(periods, _PERIODS)] if len(periods) <= MOST_ROWS else _totals(periods)
    if len(periods) > MOST_BARS:
        moments = [PageTable(*table, "lll", in_order=True) for table in moment_tables(result)]
        yield Section("Worst moments", moments, brief=True)
    yield Section("Periods", [*filter(None, [yearly_saving(result)]), picture, *tables])
    if len(periods) > MOST_BARS:
        yield Section("Duration curves", list(_durations(result, periods)))


def groups_section(result: SolveResult) -> Iterator[Section]:
    """The plans for groups of periods, if they were asked for."""
    if (groups := result.groups) is None:
        return
    names = Names(result.network)
    tables = [frame_table(groups.plans, PLAN_COLUMNS, names=names)]
    if groups.operations:
        changes = pd.DataFrame(change_rows(names, groups.changes[groups.changes["operations"] > 0]))
        tables.append(frame_table(changes, CHANGE_COLUMNS, "The operations between the plans."))
    yield Section(f"A plan for each {groups.by}", [worth_of_groups(groups), *tables], brief=True)


def nearest_section(result: SolveResult) -> Iterator[Section]:
    """Where no plan holds in every period: the nearest one, and when it does not hold."""
    if (why := result.infeasibility) is not None and why.periods is not None:
        worst = why.periods.sort_values("excess", ascending=False, kind="stable")
        caption = "An excess is in pu for a voltage, and else a share of the limit."
        branches = Names(result.network).branch.listed(why.nearest_open or (), MOST_ROWS)
        opened = f"It has these branches open: {branches}."
        yield Section("The nearest plan", [opened, frame_table(worst, _BROKEN, caption, 20)])


def _durations(result: SolveResult, periods: pd.DataFrame) -> Iterator[Picture]:
    left_out = " Periods of no duration are not drawn." if (periods["hours"] == 0).any() else ""
    if periods[["max_loading", "before_max_loading"]].notna().any(axis=None):
        caption = f"The most loaded branch of each period.{left_out}"
        yield Picture(partial(loading_duration, result), "Duration of loading", caption)
    caption = f"The highest and the lowest voltage of each period.{left_out}"
    yield Picture(partial(voltage_duration, result), "Duration of voltage", caption)


def _totals(periods: pd.DataFrame) -> list[PageTable]:
    """By month or by year, where the periods have dates."""
    months = period_times(periods).dropna().to_numpy().astype("M8[M]")
    if not len(months):
        return []
    unit, title = ("M", "Month") if len(pd.unique(months)) <= _MOST_MONTHS else ("Y", "Year")
    dated = periods[period_times(periods).notna()]
    known = dated["before_loss_mwh"].notna()
    sums = dated[["hours", "before_loss_mwh", "loss_mwh"]].assign(
        saved_mwh=dated["before_loss_mwh"] - dated["loss_mwh"],
        outside_h=(dated["hours"] * dated["before_within_limits"].eq(False)).where(known),
        span=months.astype(f"M8[{unit}]").astype(str),
    )
    table = sums.groupby("span").sum(min_count=1).reset_index()
    return [frame_table(table, (TableColumn("span", title), *_TOTALS))]
