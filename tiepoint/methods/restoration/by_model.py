"""A bound on the load that stays off, and plans, from the Pyomo model."""

from __future__ import annotations

import math
from dataclasses import replace

from tiepoint.formulations.decisions.supply import Supply
from tiepoint.formulations.statement import parse_problem
from tiepoint.methods.branch_and_cut.prove import start_model
from tiepoint.methods.restoration.ledger import LOAD, Ledger
from tiepoint.model.objective import Objective
from tiepoint.search.clock import Clock
from tiepoint.search.incumbent import Incumbent
from tiepoint.search.scheduler import Run
from tiepoint.validation.evaluate import evaluate
from tiepoint.validation.restored import judge


def start_load_model(ledger: Ledger) -> Run | None:
    """None where the model would not be valid."""
    outage, real, rules = ledger.outage, ledger.outage.problem, Supply(ledger.outage)
    unsupplied = Objective(
        name="unsupplied load",
        unit="",
        value=lambda flow: float(outage.weight[rules.off(flow.closed)].sum()),
        term=lambda model: model.decisions["supply"].unsupplied,
        best_possible=lambda _: -math.inf,
    )
    # The real sources have their voltage already, and the made-up one must keep its own.
    problem = parse_problem(rules.network(), {**real.options, "source_voltage": None})
    problem = replace(
        problem, tripped=real.tripped, objective=unsupplied, decisions={"supply": rules}
    )
    if not rules.holds_in(problem):
        return None

    def report(_: object = None) -> None:
        if incumbent.best is not None:
            ledger.offer(judge(outage, rules.restoration(incumbent.best.closed)))
        ledger.prove(LOAD, incumbent.proved_cost, incumbent.bound_method or "socp")

    def run(budget: Clock) -> bool:
        # Once the load is proved, a plan with less off would undo the proofs of the later levels.
        if ledger.is_proved(LOAD):
            return True
        if ledger.best is not None:
            incumbent.offer(evaluate(problem, rules.plan(ledger.best.closed)))
        is_done = incumbent.once(start_model)(budget)
        report()
        return is_done

    settings = replace(ledger.settings, gap=max(ledger.gaps[LOAD], 1e-6))
    incumbent = Incumbent(problem, settings, report, ledger.clock)
    return run
