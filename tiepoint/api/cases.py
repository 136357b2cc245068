"""`cases`, `read_case`, `convert` and `to_pandapower`: cases in and out."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, Unpack

import pandas as pd

from tiepoint.api.declared import with_keywords
from tiepoint.api.inputs import noted
from tiepoint.api.keywords import ConvertKeywords
from tiepoint.api.outputs import planned_case
from tiepoint.formats.bundled import CITATIONS
from tiepoint.formats.files import user_path
from tiepoint.formats.load import Case, load_case
from tiepoint.formats.save import save_network, target_files, target_format
from tiepoint.formulations.statement import parse_problem
from tiepoint.model.errors import InputError
from tiepoint.model.network import Network
from tiepoint.model.options import PathName, ReadOptions
from tiepoint.model.plan import parse_plan
from tiepoint.results.flow import FlowResult
from tiepoint.results.json_data import JsonResult
from tiepoint.results.restore import RestoreResult
from tiepoint.results.solve import SolveResult
from tiepoint.studies.idle_options import Call
from tiepoint.studies.idle_reading import read_network


@dataclass(frozen=True, eq=False)
class CasesResult(JsonResult):
    """`cases` has a row for each bundled feeder: its size, load and citation."""

    cases: pd.DataFrame


def cases() -> CasesResult:
    """List the bundled feeders."""
    return CasesResult(pd.DataFrame([_describe(name) for name in CITATIONS]))


def _describe(name: str) -> dict[str, object]:
    network = load_case(name, {})
    return {
        "name": name,
        "buses": len(network.buses),
        "branches": len(network.branches),
        "open": sum(not branch.closed for branch in network.branches),
        "sources": sum(bus.source for bus in network.buses),
        "kv": max(bus.kv for bus in network.buses),
        "load_kw": round(sum(bus.p_kw for bus in network.buses), 6),
        "citation": CITATIONS[name],
    }


@dataclass(frozen=True, kw_only=True)
class ConvertResult(JsonResult):
    """What was written. `format` is native, text, workbook, pandapower or matpower."""

    case: str
    format: str
    files: tuple[str, ...]
    bus_count: int
    branch_count: int
    notes: tuple[str, ...]  # what was assumed in reading, and what the format cannot hold


@with_keywords
def read_case(case: Case, **options: Unpack[ReadOptions]) -> Network:
    """The network of a bundled name, a path, a pandapower net or a PYPOWER case.

    Its `notes` say what was assumed. Bad data raises an InputError that lists every fault.
    """
    return read_network(case, options)


@with_keywords
def convert(case: Case, target: PathName, **options: Unpack[ConvertKeywords]) -> ConvertResult:
    """Write a case in the format that the target's suffix names; without one, as a native folder.

    `open` and `dg` state a plan to apply first. Only a file that Tiepoint wrote is replaced.
    """
    network = read_network(case, options)
    kind = target_format(network, target)
    plan = parse_plan(network, options.get("open"), options.get("dg"))
    told = noted(Call("convert", options, parse_problem(network, {}), plan, kind)).network.notes
    notes = save_network(network, plan, target, {})
    return ConvertResult(
        case=network.name,
        format=kind,
        files=tuple(map(str, target_files(kind, user_path(target)))),
        bus_count=len(network.buses),
        branch_count=len(network.branches),
        notes=(*told, *notes),
    )


@with_keywords
def to_pandapower(
    case: Case | SolveResult | RestoreResult | FlowResult, **options: Unpack[ReadOptions]
) -> Any:
    """A new pandapower net of a case, or of a result's case with its plan applied.

    Where the case was a pandapower net, this is a copy of it with the plan's switch states and
    new DG, and the result's outages and conditions, so that its `runpp` gives the result.
    """
    from tiepoint.formats.pandapower.write import planned_net

    if not isinstance(case, SolveResult | RestoreResult | FlowResult):
        network = read_case(case, **options)
        return planned_net(network, parse_plan(network, None), {})
    if case.open is None or options:
        reason = "takes no reading options" if options else "has no plan to apply"
        raise InputError(f"This result {reason}", "Pass the case itself.")
    return planned_net(*planned_case(case), case.options)
