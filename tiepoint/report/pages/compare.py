"""The page of a comparison of heuristics."""

from __future__ import annotations

from dataclasses import replace
from functools import partial

from tiepoint.formulations.objectives import objective_named
from tiepoint.model.names import Names
from tiepoint.report.figures.charts import convergence, mean_convergence
from tiepoint.report.pages.elements import STATUS_TONES, Page, Picture, Section, Tile, frame_table
from tiepoint.report.pages.solve import (
    alerts,
    certificate_section,
    diagram_section,
    plan_section,
    state_sections,
)
from tiepoint.report.tables import TableColumn
from tiepoint.report.terminal.judge import METHOD_COLUMNS, effort_legend, valid_values
from tiepoint.report.wording import VERDICTS, count, objective_name, with_unit
from tiepoint.studies.results import CompareResult

_PLANS = (
    TableColumn("method", "Method"),
    TableColumn("open", "Open"),
    TableColumn("dg", "New DG"),
    TableColumn("note", "Note"),
)
_TESTS = (
    TableColumn("method", "Method"),
    TableColumn("against", "Against"),
    TableColumn("test", "Test"),
    TableColumn("p_value", "p", ".2g"),
    TableColumn("p_holm", "Corrected", ".2g"),
    TableColumn("ahead", "Ahead"),
    TableColumn("significant", "Significant"),
)


def compare_page(result: CompareResult) -> Page:
    """How near each method comes, then the optimum with its certificate."""
    optimum, methods = result.optimum, valid_values(result)
    against = "the proved optimum" if optimum.status == "optimal" else "the solver's best plan"
    hits = int((methods["hit_rate"] > 0).sum())
    verdict = f"{hits} of {count(len(methods), 'method')} {'reaches' if hits == 1 else 'reach'}"
    verdict = f"{verdict} {against}" if optimum.flow else VERDICTS[optimum.status].capitalize()
    caption = (
        f"Gap is the best run's, and hits the share of runs that reach {against}. "
        f"{effort_legend(result)}"
    )
    runs = "Each method's best run is bold, and its other runs are faint."
    title = "The optimum" if optimum.status == "optimal" else "The solver's result"
    return Page(
        "Comparison of heuristics",
        result.case,
        verdict,
        "warn" if optimum.flow and not hits else STATUS_TONES[optimum.status],
        _lead(result),
        _tiles(result, hits),
        result.notes,
        [
            Section("Methods", [frame_table(methods, METHOD_COLUMNS, caption)], brief=True),
            Section(
                "Convergence", [Picture(partial(convergence, result), "Convergence", runs)], True
            ),
            *_statistics(result),
            Section(
                "Each method's best plan",
                [frame_table(methods, _PLANS, names=Names(result.network))],
            ),
            replace(plan_section(optimum), title=title, brief=False),
            replace(diagram_section(optimum, "Map"), brief=False),
            *state_sections(optimum),
            certificate_section(optimum),
        ],
        alerts(
            result.network,
            optimum.before.violations if optimum.before else (),
            optimum.eased_limits,
        ),
    )


def _statistics(result: CompareResult) -> list[Section]:
    """Nothing unless some method has several runs."""
    if result.rank_tests.empty and not (result.mean_curves["runs"] > 1).any():
        return []
    means = "The mean over the runs that find a valid plan, from when all of them have one."
    tests = (
        "Two random methods get the rank-sum test, and a random one against a fixed one the sign "
        "test. A run without a valid plan ranks last. Significant means a corrected p under 0.05."
    )
    picture = Picture(partial(mean_convergence, result), "Mean convergence", means)
    tables = [] if result.rank_tests.empty else [frame_table(result.rank_tests, _TESTS, tests)]
    return [Section("Over all runs", [picture, *tables])]


def _lead(result: CompareResult) -> str:
    optimum = result.optimum
    lead = f"The objective is {objective_name(optimum)}. Every value is from the exact load flow."
    if optimum.bound is not None:
        lead += f" No plan beats {with_unit(optimum, optimum.bound)}."
        lead = f"{lead} {optimum.certificate.caveat}".rstrip()
    if optimum.status == "feasible":
        lead += " The solver's plan is not proved optimal, so the true gaps may be larger."
    return lead


def _tiles(result: CompareResult, hits: int) -> list[Tile]:
    optimum = result.optimum
    if optimum.value is None:
        return []
    name = "Optimum" if optimum.status == "optimal" else "Solver's best"
    unit = objective_named(optimum.objective).unit
    return [
        Tile(name, f"{optimum.value:.6g}", unit, f"solved in {optimum.seconds:.1f} s"),
        Tile("Methods that reach it", str(hits), f"of {len(result.methods)}", "in some run"),
        Tile("Runs that reach it", str(result.runs["hit"].sum()), f"of {len(result.runs)}"),
    ]
