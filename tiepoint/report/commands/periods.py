"""What a solve says of a load profile. It stays short however many periods that has."""

from __future__ import annotations

from collections.abc import Iterator

import pandas as pd

from tiepoint.report.base import MOST_ROWS, Report
from tiepoint.report.blocks import (
    Block,
    Column,
    Picture,
    Section,
    Table,
    Text,
    limits_badge,
    with_names,
)
from tiepoint.report.commands.flow import MOMENTS, describe_moment, moments_apart
from tiepoint.report.wording import count, describe_switches, saved_kw, worth
from tiepoint.results.json_data import json_data
from tiepoint.results.solve import GroupPlans, SolveResult

MOST_BARS = 40
_MOST_PERIODS, _MOST_CHANGES = 24, 30  # on the terminal
_MOST_MONTHS = 24
_YEAR_H, _LEAP_YEAR_H, _MEAN_YEAR_H = 8760, 8784, 8766
_PERIOD, _HOURS = Column("period", "Period"), Column("hours", "Hours", ",g")
_PERIODS = (
    *(_PERIOD, _HOURS),
    Column("before_loss_kw", "Loss before, kW", ".3f"),
    Column("loss_kw", "after", ".3f"),
    Column("loss_mwh", "after, MWh", ",.3f", "page"),
    Column("before_vmin_pu", "Lowest before, pu", ".5f"),
    Column("vmin_pu", "after", ".5f"),
    Column("max_loading", "Loading", ".1%", "page"),
    Column("before_within_limits", "Limits before", limits_badge, "page"),
)
_TOTALS = (
    _HOURS,
    Column("before_loss_mwh", "Before, MWh", ",.3f"),
    Column("loss_mwh", "After, MWh", ",.3f"),
    Column("saved_mwh", "Saved, MWh", ",.3f"),
    Column("outside_h", "Outside limits before, h", ",g"),
)
_BROKEN = (_PERIOD, _HOURS, Column("limit", "Limit"), Column("excess", "Excess", ".5f"))
_PLANS = (
    Column("group", "Group"),
    _HOURS,
    Column("fixed_loss_mwh", "Fixed plan, MWh", ",.3f"),
    Column("loss_mwh", "Own plan, MWh", ",.3f"),
    Column("saved_mwh", "Saved, MWh", ",.3f"),
    Column("status", "Status"),
    Column("open", "Open"),
)
_CHANGES = (
    Column("from_group", "From"),
    Column("to_group", "To"),
    Column("times", "Times", ",d"),
    Column("close", "Close"),
    Column("open", "Open"),
)


def periods_text(report: Report[SolveResult], periods: pd.DataFrame) -> Iterator[Text]:
    """Every period of a few, and of many the worst."""
    if len(periods) <= _MOST_PERIODS:
        yield report.table(periods, _PERIODS, blank="-")
        return
    for table in _moments(report):
        yield from (table, "")
    yield f"--out and --json give all {len(periods):,} periods."


def period_sections(report: Report[SolveResult], periods: pd.DataFrame) -> Iterator[Section]:
    """The losses, and of many periods the worst moments and the duration curves."""
    result = report.result
    if len(periods) > MOST_BARS:
        yield Section("Worst moments", list(_moments(report)), brief=True)
    picture = Picture("states.period_losses", result, "Loss in each period")
    few = len(periods) <= MOST_ROWS
    table = report.table(periods, _PERIODS) if few else _totals(report, periods)
    yield Section("Periods", [_yearly_saving(result), picture, table])
    if len(periods) > MOST_BARS:
        yield Section("Duration curves", list(_durations(result, periods)))


def nearest_section(report: Report[SolveResult]) -> Iterator[Section]:
    """Where no plan holds in every period: the nearest one, and when it does not hold."""
    if (why := report.result.infeasibility) is not None and why.periods is not None:
        worst = why.periods.sort_values("excess", ascending=False, kind="stable")
        caption = "An excess is in pu for a voltage, and else a share of the limit."
        opened = f"It has these branches open: {report.open_branches(why.nearest_open)}."
        yield Section("The nearest plan", [opened, report.table(worst, _BROKEN, caption, most=20)])


def group_plans(report: Report[SolveResult], groups: GroupPlans) -> Iterator[Text]:
    """What a plan for each group of periods is worth, the plans, and the operations between."""
    yield _worth_of_groups(groups)
    yield report.table(with_names(json_data(groups.plans), report.names), _PLANS, blank="-")
    if groups.operations:
        rows = [
            row | {verb: describe_switches(report.names, row[verb]) for verb in ("close", "open")}
            for row in json_data(groups.changes[groups.changes["operations"] > 0])
        ]
        most, rest = None if report.on_page else _MOST_CHANGES, "more changes: see --json or --out"
        caption = "The operations between the plans."
        yield from ("", report.table(rows, _CHANGES, caption, most=most, rest=rest))


def period_times(periods: pd.DataFrame) -> pd.Series[pd.Timestamp]:
    """The times by which a profile with timestamps names its periods; NaT for any other name."""
    names = periods["period"].str.removesuffix(" again")
    names = names.where(names.str.fullmatch(r"\d{4}-\d\d-\d\d( [\d:]{5,8})?"))
    return pd.to_datetime(names, format="ISO8601", errors="coerce")


def _moments(report: Report[SolveResult]) -> Iterator[Table]:
    """A row for each figure: its worst period today, and under the plan."""
    states = [moments_apart(f) if f else {} for f in (report.result.before, report.result.flow)]
    for title in states[0] | states[1]:
        cells = [
            {one.kind: describe_moment(report.names, one) for one in state.get(title, ())}
            for state in states
        ]
        kinds = [kind for kind in MOMENTS if any(kind in state for state in cells)]
        rows = [[MOMENTS[kind][0], *(state.get(kind, "-") for state in cells)] for kind in kinds]
        yield Table([title, "Before", "After"], rows, "lll")


def _yearly_saving(result: SolveResult) -> str:
    """A sentence, if the plan saves energy over a year or more. Less would not stand for a year."""
    energy = result.energy
    if energy is None or energy.hours < _YEAR_H - 1 or not saved_kw(result):
        return ""
    years = 1 if energy.hours <= _LEAP_YEAR_H + 1 else energy.hours / _MEAN_YEAR_H
    saved = f"{(energy.saved_mwh or 0) / years:,.3f} MWh a year"
    mean = "" if years == 1 else f", as the mean of {years:.1f} years"
    return f"The plan saves {saved}{worth(energy.saved_cost and energy.saved_cost / years)}{mean}."


def _durations(result: SolveResult, periods: pd.DataFrame) -> Iterator[Block]:
    left_out = " Periods of no duration are not drawn." if (periods["hours"] == 0).any() else ""
    if periods[["max_loading", "before_max_loading"]].notna().any(axis=None):
        caption = f"The most loaded branch of each period.{left_out}"
        yield Picture("states.loading_duration", result, "Duration of loading", caption)
    caption = f"The highest and the lowest voltage of each period.{left_out}"
    yield Picture("states.voltage_duration", result, "Duration of voltage", caption)


def _totals(report: Report[SolveResult], periods: pd.DataFrame) -> Table:
    """By month or by year, of the periods that have dates."""
    times = period_times(periods)
    dated, months = periods[times.notna()], times.dropna().to_numpy().astype("M8[M]")
    unit, title = ("M", "Month") if len(pd.unique(months)) <= _MOST_MONTHS else ("Y", "Year")
    known = dated["before_loss_mwh"].notna()
    sums = dated[["hours", "before_loss_mwh", "loss_mwh"]].assign(
        saved_mwh=dated["before_loss_mwh"] - dated["loss_mwh"],
        outside_h=(dated["hours"] * dated["before_within_limits"].eq(False)).where(known),
        span=months.astype(f"M8[{unit}]").astype(str),
    )
    totals = sums.groupby("span").sum(min_count=1).reset_index()
    return report.table(totals, (Column("span", title), *_TOTALS))


def _worth_of_groups(groups: GroupPlans) -> str:
    """What the plans save against the fixed one, and what that takes."""
    plans = f"A plan for each {groups.by}"
    if groups.loss_mwh is None or groups.operations is None:
        return f"{plans} was sought, but not every one has a plan."
    effort = f"{count(groups.operations, 'operation')} in one pass through the profile"
    if groups.saved_mwh is None:
        return f"{plans} meets the limits, with {effort}, and loses {groups.loss_mwh:,.3f} MWh."
    most = groups.most_saved_mwh
    proved = "" if most is None else f" No such plans save more than {most:,.3f} MWh."
    if not groups.operations and groups.saved_mwh <= 0:
        return f"{plans} saves nothing: the fixed plan is the best found for each.{proved}"
    fixed_mwh = groups.loss_mwh + groups.saved_mwh
    share = f" ({groups.saved_mwh / fixed_mwh:.2%})" if fixed_mwh > 0 else ""
    priced = "" if groups.saved_cost is None else f"{worth(groups.saved_cost)},"
    saved = f"{groups.saved_mwh:,.3f} MWh{share}{priced}"
    return f"{plans} saves {saved} against the fixed plan, for {effort}.{proved}"
