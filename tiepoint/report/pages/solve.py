"""The page of a solve."""

from __future__ import annotations

from collections.abc import Iterator

from tiepoint.formulations.objectives import parse_objective
from tiepoint.model.solve_result import SolveResult
from tiepoint.report.pages.elements import STATUS_TONES, Page, Tile
from tiepoint.report.pages.solve_sections import (
    certificate_section,
    diagram_section,
    periods_section,
    plan_section,
    schedule_section,
    state_sections,
)
from tiepoint.report.wording import VERDICTS, count, objective_name, saving, with_unit


def solve_page(result: SolveResult) -> Page:
    """The verdict, the plan, the pictures and the certificate."""
    sections = [
        plan_section(result),
        diagram_section(result, "One-line diagram"),
        *schedule_section(result),
        *periods_section(result),
        *state_sections(result),
        certificate_section(result),
    ]
    return Page(
        "Network plan",
        result.case,
        VERDICTS[result.status].capitalize(),
        STATUS_TONES[result.status],
        " ".join(_lead(result)),
        list(_tiles(result)),
        result.network.notes,
        sections,
    )


def _lead(result: SolveResult) -> Iterator[str]:
    if result.flow is None:
        if result.infeasibility is not None:
            yield result.infeasibility.message
        elif result.status == "infeasible":
            yield "No radial plan meets every limit and rule."
        if result.status == "unknown":
            yield "The search ended without a plan and without a proof that there is none."
        return
    operations = len(result.to_close) + len(result.to_open)
    actions = [f"operates {count(operations, 'switch')}" if operations else "operates no switch"]
    actions += [f"adds {count(len(result.dg), 'DG unit')}"] if result.dg else []
    actions += [f"saves {saved}"] if (saved := saving(result)) else []
    listed = " and ".join(filter(None, [", ".join(actions[:-1]), actions[-1]]))
    yield f"The plan {listed}."
    every = "" if result.periods is None else " in every period"
    yield f"It is radial, and within every limit{every} by an exact AC load flow."
    if result.bound is None:
        yield "Nothing is proved about how much better another plan could be."
    else:
        bound = f"{with_unit(result, result.bound)} ({objective_name(result)})"
        yield f"No plan that meets the same limits and rules beats {bound}."
        yield from filter(None, [result.certificate.caveat])


def _tiles(result: SolveResult) -> Iterator[Tile]:
    after, before, energy = result.flow, result.before, result.energy
    if after is None or result.value is None:
        return
    objective = parse_objective(result.options)
    if not objective.is_loss:
        yield Tile("Objective", f"{result.value:.5g}", objective.unit, objective_name(result))
    if energy is None:
        was = "" if before is None else f"before: {before.loss_kw:,.2f} kW"
        yield Tile("Loss", f"{after.loss_kw:,.2f}", "kW", was)
    else:
        was = "" if before is None else f"before: {energy.before_loss_mwh:,.2f} MWh"
        yield Tile(f"Lost in {energy.hours:g} h", f"{energy.loss_mwh:,.2f}", "MWh", was)
    if before is not None and saving(result):
        share = f"{100 * (1 - after.loss_kw / before.loss_kw):.1f}"
        amount = f"{before.loss_kw - after.loss_kw:,.2f} kW"
        if energy is not None:
            amount = f"{energy.saved_mwh:,.2f} MWh"
            amount += "" if energy.saved_cost is None else f", worth {energy.saved_cost:,.0f}"
        yield Tile("Saving", share, "%", amount)
    was = "" if before is None else f"before: {before.vmin_pu:.4f} pu"
    yield Tile("Lowest voltage", f"{after.vmin_pu:.4f}", "pu", was)
    if result.gap is None:
        yield Tile("Gap", "open", "", "no bound is proved")
    else:
        yield Tile("Gap", f"{100 * result.gap:.3f}", "%", "from the value to the bound")
