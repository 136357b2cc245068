"""What `check`, `audit`, `compare` and `tradeoff` return. A report needs these, and no solver."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any, Literal

import pandas as pd

from tiepoint.model.errors import list_labels
from tiepoint.model.network import Network
from tiepoint.model.plan import Generator
from tiepoint.results.display import Displayed
from tiepoint.results.flow import FlowResult, VoltageLimits, flow_json
from tiepoint.results.json_data import JsonResult, json_data, json_fields
from tiepoint.results.solve import FORMAT_VERSION, SolveResult, VersionedResult, YearlyCosts
from tiepoint.studies.latex import latex_table

CLOSE = 1e-3  # prints of one feeder differ in last digits, and so by about this share of the loss
Verdict = Literal["reproduced", "misreported", "impossible", "not radial", "undecided"]


@dataclass(frozen=True)
class Renumbered:
    """The radial plan that results if `shift` is added to each label. With DG it has no loss."""

    shift: int
    open: tuple[str, ...]
    loss_kw: float | None

    def __str__(self) -> str:
        change, usage = (
            ("lowered", 'from 2, as papers on the "119-bus" feeder do')
            if self.shift < 0
            else ("raised", "from 0, as pandapower does")
        )
        loses = "" if self.loss_kw is None else f" and loses {self.loss_kw:.3f} kW"
        return (
            f"With each label {change} by one, the plan is radial{loses}: open "
            f"{list_labels(self.open)}. It may count the branches {usage}."
        )


class _BesideOptimum(Displayed):
    optimum: SolveResult

    @property
    def network(self) -> Network:
        """The feeder."""
        return self.optimum.network

    @property
    def notes(self) -> tuple[str, ...]:
        """What was assumed, and which options had no effect."""
        return self.network.notes


@dataclass(frozen=True, eq=False, kw_only=True)
class CheckResult(_BesideOptimum):
    """`flow` is None for a plan without a load flow, and the claim's fields without a claim.

    `gap` is how much worse the plan's `value` is than `optimum.value`, as a share of the latter;
    it is None unless the plan belongs to the problem that `optimum` solves.
    `claim_bound_kw` is a proved bound on the loss in a problem that contains the plan.
    `difference` is the claim less the exact loss, as a share of that. Within 0.1% is `close`.
    """

    case: str
    open: tuple[str, ...]
    dg: tuple[Generator, ...]
    radial: bool
    loops: tuple[tuple[str, ...], ...] = field(repr=False)
    cut_off: tuple[str, ...] = field(repr=False)
    no_flow_proved: bool = field(repr=False)
    within_limits: bool
    broken_rules: tuple[str, ...]
    objective: str
    value: float | None
    gap: float | None
    claimed_loss_kw: float | None
    claim_holds: bool | None
    claim_below_bound: bool | None
    claim_bound_kw: float | None = field(repr=False)
    verdict: Verdict | None
    reason: str | None
    compared_with: str = field(repr=False)  # the problem that `optimum` solves, in words
    interrupted: bool = field(repr=False)
    flow: FlowResult | None = field(repr=False)
    optimum: SolveResult = field(repr=False)
    costs: YearlyCosts | None = field(default=None, repr=False)  # under the objective cost
    difference: float | None = None
    close: bool | None = None
    renumbered: Renumbered | None = field(default=None, repr=False)

    @property
    def passed(self) -> bool:
        """Whether the plan is valid and no claim is refuted. It need not be optimal."""
        return self.within_limits and not self.broken_rules and self.claim_holds is not False

    @property
    def loss_kw(self) -> float | None:
        """The plan's exact active loss."""
        return None if self.flow is None else self.flow.loss_kw

    @property
    def vmin_pu(self) -> float | None:
        """The plan's lowest voltage."""
        return None if self.flow is None else self.flow.vmin_pu

    def to_dict(self) -> dict[str, Any]:
        """The object that `--json` prints. Without a load flow, the keys of `flow` are null."""
        flow = flow_json(self.flow, limits=json_data(self.optimum.limits))
        own = {**json_fields(self, "flow"), "passed": self.passed, "notes": [*self.notes]}
        return {"format_version": FORMAT_VERSION, **flow, **own}


@dataclass(frozen=True, eq=False, kw_only=True)
class AuditResult(VersionedResult):
    """A missing figure is NaN.

    `claims` has a row a claim: source, case, open, dg, claimed_loss_kw, loss_kw, verdict,
    difference, close, approximate, counted (once for each plan), renumbered, reason, fits,
    within_limits, optimum (a position in `optima`), optimum_kw, bound_kw, gap, and
    the claimed and exact vmin_pu, line_loadability_mva and critical_load_mw; `differs` names
    those of the three that are not reproduced.

    `variants` has a row for each claim on each other bundled variant of its feeder: claim (a
    position in `claims`), case, loss_kw, vmin_pu, line_loadability_mva, fits.

    `optima` has the solution of each distinct problem, and with it the network.
    """

    name: str
    interrupted: bool
    notes: tuple[str, ...] = field(repr=False)
    claims: pd.DataFrame = field(repr=False)
    variants: pd.DataFrame = field(repr=False)
    optima: tuple[SolveResult, ...] = field(repr=False)


@dataclass(frozen=True, eq=False, kw_only=True)
class CompareResult(VersionedResult, _BesideOptimum):
    """Every value is from the exact load flow. A missing figure is NaN, a missing plan None.

    `methods` has a row a method. Its best run: method, value, gap, open, dg, loss_kw,
    within_limits, load_flows, seconds, evaluations. The spread: runs, valid_runs, mean, worst, std,
    hit_rate, mean_load_flows, mean_seconds, median, mean_evaluations, not_started. Then a note.

    `runs` has a row a run: method, run, the columns of a best run, hit, complete.

    `history` has a row whenever a run adopts a plan within the limits, and one where the run
    ends: method, run, load_flows, value, evaluations. `mean_curves` has the mean of those by
    method: method, evaluations, mean, runs.

    `rank_tests` has a row a pair: method, against, test, p_value, p_holm, ahead, significant.
    """

    case: str
    objective: str
    seed: int
    interrupted: bool
    optimum: SolveResult = field(repr=False)
    methods: pd.DataFrame = field(repr=False)
    runs: pd.DataFrame = field(repr=False)
    history: pd.DataFrame = field(repr=False)
    budget: int | None = None
    mean_curves: pd.DataFrame = field(repr=False, default_factory=pd.DataFrame)
    rank_tests: pd.DataFrame = field(repr=False, default_factory=pd.DataFrame)

    def to_latex(self) -> str:
        """The table of methods, with its caption."""
        return latex_table(self.methods, self.rank_tests, self.optimum, self.budget)

    def to_dict(self) -> dict[str, Any]:
        return {**super().to_dict(), "notes": [*self.notes]}


@dataclass(frozen=True, eq=False, kw_only=True)
class TradeoffResult(JsonResult):
    """`points` has a row for each point, by rising effort or falling deviation.

    Its first column is `max_switching` or `deviation_weight`, as `against` is "switching" or
    "deviation". Then come status, value, bound and gap, as in `solve` with that option, and the
    plan's loss_kw, voltage_deviation_pu, vmin_pu, operations, open and dg.

    `proved` says that every point is, and `complete` that no point is missing. On the curve of
    a small feeder against deviation, the weights are blank: each value is the least loss of
    any plan that deviates less than the row before.
    """

    case: str
    against: str
    proved: bool
    complete: bool
    seconds: float
    before_loss_kw: float | None
    before_deviation_pu: float | None
    interrupted: bool = field(repr=False)
    limits: VoltageLimits = field(repr=False)
    notes: tuple[str, ...] = field(repr=False)
    points: pd.DataFrame = field(repr=False)
    network: Network | None = field(default=None, repr=False)
    objective: str = "loss"

    _NOT_IN_JSON = ("network",)
