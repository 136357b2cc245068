"""Heuristics beside the optimum."""

from __future__ import annotations

from collections.abc import Iterator
from functools import cached_property

from tiepoint.formulations.objectives import objective_named
from tiepoint.report.base import Report
from tiepoint.report.blocks import (
    Block,
    Column,
    Diagram,
    Fact,
    Picture,
    Row,
    Section,
    Text,
    Tile,
    Toned,
    with_names,
)
from tiepoint.report.commands.solve import SolveReport
from tiepoint.report.wording import count, describe_dg, describe_limits, objective_name, with_unit
from tiepoint.results.json_data import json_data
from tiepoint.studies.results import CompareResult
from tiepoint.studies.run_statistics import against_the_leader

_METHODS = (
    Column("method", "Method"),
    Column("runs", "Runs", "d"),
    Column("value", "Best", ".6g"),
    Column("median", "Median", ".6g"),
    Column("mean", "Mean", ".6g"),
    Column("worst", "Worst", ".6g"),
    Column("gap", "Gap", ".2%"),
    Column("hit_rate", "Hits", ".0%"),
    Column("p", "p", ".2g"),
    Column("mean_evaluations", "Evaluations", ".0f"),
    Column("mean_load_flows", "Flows", ".0f"),
    Column("mean_seconds", "Time s", ".3f"),
)
_PLANS = (
    Column("method", "Method"),
    Column("open", "Open"),
    Column("dg", "New DG"),
    Column("note", "Note"),
)
_TESTS = (
    Column("method", "Method"),
    Column("against", "Against"),
    Column("test", "Test"),
    Column("p_value", "p", ".2g"),
    Column("p_holm", "Corrected", ".2g"),
    Column("ahead", "Ahead"),
    Column("significant", "Significant"),
)


class CompareReport(Report[CompareResult]):
    kind = "Comparison of heuristics"

    @cached_property
    def _optimum(self) -> SolveReport:
        return SolveReport(self.result.optimum, self.medium)

    @cached_property
    def _methods(self) -> list[Row]:
        """A value outside the limits is no result, and must not read as one."""
        methods, sign = self.result.methods, objective_named(self.result.objective).sign
        valid = methods["value"].where(methods["within_limits"])
        p = against_the_leader(methods, self.result.rank_tests, sign)
        return list(json_data(methods.assign(value=valid, p=p)))

    @property
    def _hits(self) -> int:
        return int((self.result.methods["hit_rate"] > 0).sum())

    @property
    def _target(self) -> str:
        proved = self.result.optimum.status == "optimal"
        return "the proved optimum" if proved else "the solver's best plan"

    def verdict(self) -> Toned:
        solved, hits = self._optimum.verdict(), self._hits
        if self.result.optimum.flow is None:
            return solved
        share = f"{hits} of {count(len(self._methods), 'method')}"
        text = f"{share} {'reaches' if hits == 1 else 'reach'} {self._target}"
        return Toned(text, solved.tone if hits else "warn")

    def _legend(self) -> Iterator[str]:
        budget, seed = self.result.budget, self.result.seed
        most = "" if budget is None else f" A run has at most {budget:,} evaluations."
        yield f"Gap is the best run's, and Hits the share of runs that reach {self._target}."
        yield (
            "p is from a rank test against the best median, with Holm's correction. Evaluations "
            f"count every plan, radial or not. They, load flows and time are means.{most} "
            f"Seed {seed}."
        )

    def text(self) -> Iterator[Text]:
        yield ""
        yield from self._optimum.as_reference()
        yield Fact("Limits", describe_limits(self.result.optimum.limits))
        yield from ("", self.table(self._methods, _METHODS, blank="-"), "")
        yield from (*self._legend(), "")
        width = max(len(row["method"]) for row in self._methods) + 2
        for row, units in zip(self._methods, self.result.methods["dg"], strict=True):
            plan = "no plan" if row["open"] is None else f"open {self.open_branches(row['open'])}"
            yield f"{row['method'] + ':':{width}}{plan}"
            for line in filter(None, (describe_dg(self.names, units), row["note"])):
                yield f"{'':{width}}{line}"

    def lead(self) -> Iterator[str]:
        optimum = self.result.optimum
        yield f"The objective is {objective_name(optimum)}."
        yield "Every value is from the exact load flow."
        if optimum.bound is not None:
            yield f"No plan beats {with_unit(optimum, optimum.bound)}."
            yield optimum.certificate.caveat
        if optimum.status == "feasible":
            yield "The solver's plan is not proved optimal, so the true gaps may be larger."

    def tiles(self) -> Iterator[Tile]:
        optimum, runs = self.result.optimum, self.result.runs
        if optimum.value is None:
            return
        name = "Optimum" if optimum.status == "optimal" else "Solver's best"
        unit = objective_named(optimum.objective).unit
        yield Tile(name, f"{optimum.value:.6g}", unit, f"solved in {optimum.seconds:.1f} s")
        methods = f"of {len(self._methods)}"
        yield Tile("Methods that reach it", str(self._hits), methods, "in some run")
        yield Tile("Runs that reach it", str(runs["hit"].sum()), f"of {len(runs)}")

    def alert(self) -> str:
        return self._optimum.alert()

    def sections(self) -> Iterator[Section]:
        result, optimum = self.result, self._optimum
        methods = self.table(self._methods, _METHODS, " ".join(self._legend()))
        yield Section("Methods", [methods], brief=True)
        runs = "Each method's best run is bold, and its other runs are faint."
        chart = Picture("charts.convergence", result, "Convergence", runs)
        yield Section("Convergence", [chart], brief=True)
        if not result.rank_tests.empty or (result.mean_curves["runs"] > 1).any():
            yield Section("Over all runs", list(self._statistics()))
        plans = self.table(with_names(self._methods, self.names), _PLANS)
        yield Section("Each method's best plan", [plans])
        title = "The optimum" if result.optimum.status == "optimal" else "The solver's result"
        yield Section(title, list(optimum.plan()))
        yield Section("Map", [Diagram(result.optimum)])
        yield from optimum.state_sections()
        yield Section("Certificate", list(optimum.certificate()))

    def _statistics(self) -> Iterator[Block]:
        means = "The mean over the runs that find a valid plan, from when all of them have one."
        yield Picture("charts.mean_convergence", self.result, "Mean convergence", means)
        caption = (
            "Two random methods get the rank-sum test, and a random one against a fixed one the "
            "sign test. A run without a valid plan ranks last. Significant means a corrected p "
            "under 0.05."
        )
        yield self.table(self.result.rank_tests, _TESTS, caption)
