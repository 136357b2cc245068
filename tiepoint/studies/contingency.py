"""N-1: a restoration for every single outage, ranked by the load that stays off."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields
from pathlib import Path
from typing import Any

import pandas as pd

from tiepoint.formats.saved_result import record
from tiepoint.formulations.statement import parse_problem
from tiepoint.model.elements import Branch
from tiepoint.model.errors import InputError
from tiepoint.model.network import Network
from tiepoint.model.values import items
from tiepoint.model.violation import Violation
from tiepoint.results.solve import VersionedResult
from tiepoint.studies.restoration.faults import Faults
from tiepoint.studies.restoration.incident import Today
from tiepoint.studies.restoration.summary import OutageRow
from tiepoint.studies.scenarios.jobs import Job
from tiepoint.studies.scenarios.resume import Batch, Row

INDEX_FILE = "contingency.json"
TABLE_FILE = "outages.csv"
_KINDS = ("lines", "transformers", "switches")


@dataclass(frozen=True, eq=False, kw_only=True)
class ContingencyResult(VersionedResult):
    """`outages` has a row for each, the worst first. Its status may also be error or pending."""

    case: str
    restored: int  # outages after which no load stays off
    unreachable: int  # some does, and no switching could reach it
    limited: int  # a limit keeps some off
    undecided: int = 0  # time ran out before it was known whether more can be restored
    without_plan: int  # infeasible, unknown or error
    proved: int
    reused: int
    seconds: float
    interrupted: bool
    eased_limits: tuple[Violation, ...] = field(default=(), repr=False)  # broken before any fault
    notes: tuple[str, ...] = field(repr=False)
    options: Mapping[str, Any] = field(repr=False)
    outages: pd.DataFrame = field(repr=False)
    network: Network = field(repr=False)  # with each of parallel branches by itself

    _NOT_IN_JSON = ("network",)


def chosen_outages(faults: Faults, given: Any) -> list[str]:
    """By default every branch that is closed today. A word of _KINDS stands for those of a kind."""
    network = faults.single
    closed = [branch for branch in network.branches if branch.closed]
    if given is None:
        return [branch.id for branch in closed]
    kinds = {*items(given)} & {*_KINDS} - network.branch_index.keys()
    labels = [branch.id for branch in closed if _kind(network, branch) in kinds]
    labels += faults.named("faults", [text for text in items(given) if text not in kinds])
    if not labels:
        cure = f"Give branches of the case, or one of: {', '.join(_KINDS)}."
        raise InputError(f"--faults {given!r} stands for no branch", cure)
    return list(dict.fromkeys(labels))


def _kind(network: Network, branch: Branch) -> str:
    from_kv, to_kv = (
        network.buses[network.bus_index[b]].kv for b in (branch.from_bus, branch.to_bus)
    )
    if from_kv != to_kv or branch.ratio != 1 or branch.shift_deg:
        return "transformers"
    return "lines" if branch.r_ohm or branch.x_ohm else "switches"


class Contingency(Batch[ContingencyResult]):
    """A job for each of the outages that these `labels` name."""

    JOB_FOLDER, INDEX = "outages", (INDEX_FILE, TABLE_FILE, "outages")
    jobs: Sequence[Job]

    def __init__(
        self, faults: Faults, labels: Sequence[str], options: Mapping[str, Any], folder: Path | None
    ) -> None:
        super().__init__(_jobs(faults, labels, options), folder)
        self._faults, self._labels, self._today = faults, labels, Today(faults.network, options)

    def row_of(self, stored: Mapping[str, Any]) -> Row:
        return vars(record(OutageRow, stored))

    def answers(self, stored: Mapping[str, Any], job: Job) -> bool:
        return bool(stored.get("key") == job.key and stored.get("status", "pending") != "pending")

    def result(self) -> ContingencyResult:
        rows = [OutageRow(**self.rows.get(job.key, {})) for job in self.jobs]
        table = _table(self._faults.single, self._labels, rows)
        status, limited = table["status"], table["limited_kw"] > 0
        undecided = limited & table["limit"].eq("time")
        return ContingencyResult(
            case=self._faults.network.name,
            restored=int((table["unsupplied_kw"] == 0).sum()),
            unreachable=int(((table["unsupplied_kw"] > 0) & ~limited).sum()),
            limited=int((limited & ~undecided).sum()),
            undecided=int(undecided.sum()),
            without_plan=int(status.isin(["infeasible", "unknown", "error"]).sum()),
            proved=int(status.isin(["optimal", "infeasible"]).sum()),
            reused=len(self.reused),
            seconds=self.clock.seconds,
            interrupted=bool(status.eq("pending").any()),
            notes=self._faults.network.notes,
            eased_limits=self._today.problem.eased_limits,
            options=self._today.options,
            outages=table,
            network=self._faults.single,
        )


def _jobs(faults: Faults, labels: Sequence[str], options: Mapping[str, Any]) -> list[Job]:
    # These two are always in the key: a row from before they existed followed other rules.
    rules = {"generation_stays": False, "strict_limits": False, "gap": options.get("gap")}
    shared: dict[str, Job] = {}
    jobs = []
    for label in labels:
        network = faults.network_for([label])
        if network.outage_sha256 not in shared:
            problem = parse_problem(network.without_origin(), options)
            shared[network.outage_sha256] = Job.of(
                problem, options, None, rules | faults.rules.stated
            )
        jobs.append(shared[network.outage_sha256].after(label))
    return jobs


def _table(network: Network, labels: Sequence[str], rows: Sequence[OutageRow]) -> pd.DataFrame:
    """Outages without a plan come first, and those that have not run last."""
    table = pd.DataFrame(map(vars, rows), columns=[key.name for key in fields(OutageRow)])
    numbers = {key.name: float for key in fields(OutageRow) if "float" in str(key.type)}
    table = table.astype({**numbers, "operations": "Int64"})
    branches = {branch.id: branch.name for branch in network.branches}
    table.insert(0, "fault", list(labels))
    table.insert(1, "name", [branches.get(label) or "" for label in labels])

    def rank(at: int) -> tuple[bool, float, int]:
        row = rows[at]
        off_kw = math.inf if row.unsupplied_kw is None else round(row.unsupplied_kw, 6)
        return row.status == "pending", -off_kw, -(row.operations or 0)

    return table.iloc[sorted(range(len(rows)), key=rank)].reset_index(drop=True)
