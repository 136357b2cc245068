"""The results that have no report of their own, as a notebook shows them."""

from __future__ import annotations

from dataclasses import fields, replace
from functools import partial
from typing import Any

import pandas as pd

from tiepoint.model.names import Names
from tiepoint.report.figures.charts import nose_curve, tradeoff_curve
from tiepoint.report.figures.one_line import one_line
from tiepoint.report.pages import elements
from tiepoint.report.pages.elements import Page, Picture, Section, Tile
from tiepoint.report.tables import TableColumn, cell, with_names
from tiepoint.report.terminal.saved import verify_verdict
from tiepoint.report.wording import describe_violations
from tiepoint.results.flow import FlowResult
from tiepoint.results.json_data import json_data
from tiepoint.studies.loadability import LoadabilityResult
from tiepoint.studies.results import CheckResult, TradeoffResult
from tiepoint.studies.verify import VerifyResult

_MOST_ROWS = 20


def brief_page(result: Any) -> Page:
    """Any result's figures and tables, with its verdict and its picture where it has them."""
    kind = type(result).__name__.removesuffix("Result")
    page = Page(kind, getattr(result, "case", ""), "", "plain", notes=getattr(result, "notes", ()))
    if isinstance(result, FlowResult):
        return _flow_page(page, result)
    if isinstance(result, LoadabilityResult):
        picture = Picture(partial(nose_curve, result), "Nose curve")
        return replace(page, sections=[Section("", [picture, _facts(result)], brief=True)])
    blocks: list[str | Picture | elements.PageTable] = [_facts(result), *_tables(result)]
    if isinstance(result, TradeoffResult):
        blocks.insert(0, Picture(partial(tradeoff_curve, result), "Trade-off curve"))
    elif isinstance(result, VerifyResult):
        blocks = [*_tables(result), " ".join(["Not checked:", *result.not_checked])]
        page = _judged(page, verify_verdict(result).capitalize(), result.passed)
    elif isinstance(result, CheckResult):
        verdict = "The plan passes" if result.passed else "The plan or its claim fails"
        page = replace(_judged(page, verdict, result.passed), tiles=_check_tiles(result))
    return replace(page, sections=[Section("", blocks, brief=True)])


def _judged(page: Page, verdict: str, passed: bool) -> Page:
    return replace(page, verdict=verdict, tone="good" if passed else "bad")


def _flow_page(page: Page, flow: FlowResult) -> Page:
    blocks: list[Picture | elements.PageTable] = [_facts(flow, "open", "dg")]
    if len(flow.buses) <= elements.MOST_NOTEBOOK_BUSES:
        blocks.append(Picture(partial(one_line, flow), "One-line diagram"))
    verdict = "Within limits" if flow.within_limits else "Outside the limits"
    page = _judged(page, verdict, flow.within_limits)
    alerts = [describe_violations(_names(flow), flow.violations)] if flow.violations else []
    sections = [Section("", blocks, brief=True)]
    return replace(page, tiles=_flow_tiles(flow), sections=sections, alerts=alerts)


def _flow_tiles(flow: FlowResult) -> list[Tile]:
    loss = "Mean loss" if "v_highest_pu" in flow.buses else "Loss"
    bus = Names(flow.network).bus.phrase
    return [
        Tile(loss, f"{flow.loss_kw:,.2f}", "kW", f"{flow.loss_kvar:,.2f} kvar"),
        Tile("Lowest voltage", f"{flow.vmin_pu:.4f}", "pu", f"at {bus(flow.vmin_bus)}"),
        Tile("Highest voltage", f"{flow.vmax_pu:.4f}", "pu", f"at {bus(flow.vmax_bus)}"),
    ]


def _check_tiles(result: CheckResult) -> list[Tile]:
    tiles = [] if result.flow is None else _flow_tiles(result.flow)
    if (optimum := result.optimum).value is not None:
        name = "Optimum" if optimum.status == "optimal" else "Best found"
        tiles.append(Tile(name, f"{optimum.value:.6g}", "", optimum.objective))
    return tiles


def _facts(result: Any, *only: str) -> elements.PageTable:
    keys = only or [key.name for key in fields(result) if key.repr and key.name != "case"]
    values = ((key, getattr(result, key)) for key in keys)
    record = {key: json_data(value) for key, value in values if not isinstance(value, pd.DataFrame)}
    (named,) = with_names([record], _names(result))
    return elements.facts((key, str(cell(value))) for key, value in named.items())


def _names(result: Any) -> Names:
    return Names(getattr(result, "network", None))


def _tables(result: Any) -> list[elements.PageTable]:
    values = (getattr(result, key.name) for key in fields(result))
    return [
        elements.frame_table(
            frame,
            [TableColumn(name, name) for name in frame.columns],
            most=_MOST_ROWS,
            names=_names(result),
        )
        for frame in values
        if isinstance(frame, pd.DataFrame)
    ]
