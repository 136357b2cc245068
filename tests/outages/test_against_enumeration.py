"""All three levels against every state of the switches, by each method alone and by all."""

import math
from collections import Counter
from functools import cache

import numpy as np
import pytest

import tiepoint
from tests.outages.oracle import best_state, drawn_outage, every_state
from tests.support.feeders import seeds
from tests.support.methods import force
from tiepoint.graph.outage import Outage
from tiepoint.methods.restoration.by_model import start_load_model
from tiepoint.methods.restoration.ledger import LOAD, LOSS, Ledger
from tiepoint.methods.restoration.strategy import best_restoration
from tiepoint.methods.restoration.trees.passes import TreeSearch
from tiepoint.model.settings import Settings
from tiepoint.search.clock import SECOND, Clock
from tiepoint.studies.restoration.incident import Incident

KEYS = ("shed_kw", "unreachable_kw", "lost_sources", "tripped_kw", "keep_off", "eased_limits")


@cache
def enumerated(seed):
    network, faults, options = drawn_outage(seed)
    return network, faults, options, list(every_state(network, faults, options))


def new_ledger(seed, sheds):
    """With no first plan. Also the states that it may choose from."""
    network, faults, options, states = enumerated(seed)
    outage = Incident.of(network, faults, options).outage
    outage = Outage(outage.problem, outage.max_switching, sheds)
    ledger = Ledger(outage, Settings(gap=1e-6), 1e-6, Clock())
    return ledger, [state for state in states if sheds or state.keeps_all]


def assert_best(ledger, states):
    best = best_state([state._replace(keeps_all=True) for state in states])
    assert ledger.is_proved(LOSS)
    assert not ledger.allow_for_undecided()
    if best is None:
        assert ledger.best is None
    else:
        found = ledger.outage.weighted_kw(ledger.best.unsupplied), *map(ledger.value, (1, 2))
        assert found == pytest.approx(best[:3], rel=2e-6, abs=2e-6)


@pytest.mark.parametrize("first_plans", "10")
@pytest.mark.parametrize("seed", seeds(40))
def test_restore(seed, first_plans, monkeypatch):
    monkeypatch.setenv("TIEPOINT_FIRST_PLANS", first_plans)
    network, faults, options, states = enumerated(seed)
    result, best = tiepoint.restore(network, faults, **options), best_state(states)
    if best is None:
        assert (result.status, result.flow) == ("infeasible", None)
        return
    assert (result.status, result.proved) == ("optimal", ("load", "operations", "loss"))
    found = result.value, result.operations, result.loss_kw
    assert found == pytest.approx(best[:3], rel=1e-7, abs=1e-7)
    assert result.bound <= result.value
    assert result.flow.within_limits
    assert bool(result.shed_buses) == ("shed" in result.message) == (not best.keeps_all)
    assert bool(result.limited_by) >= (result.limited_kw > 0)
    assert_schedule_leads_to_the_plan(result)


def assert_schedule_leads_to_the_plan(result):
    closed = {b.id for b in result.network.branches if b.closed} - set(result.zone.branches)
    stages, off_kw = result.schedule["stage"].tolist(), math.inf
    assert stages == sorted(stages)
    for step in result.schedule.itertuples():
        closed = (closed | {step.close}) - {step.open, None}
        if not (result.shed_buses or np.isnan(step.unsupplied_kw)):
            assert step.unsupplied_kw <= off_kw + 1e-9
            off_kw = step.unsupplied_kw
    assert closed == {branch.id for branch in result.network.branches} - set(result.open)
    restoring = result.schedule[result.schedule["stage"] == "restore"]
    assert restoring[["close", "open"]].notna().to_numpy().sum() == result.operations


def test_the_drawn_outages_have_every_outcome():
    seen = Counter()
    for seed in range(40):
        network, faults, options, _ = enumerated(seed)
        result = tiepoint.restore(network, faults, **options)
        seen.update(limit.kind for limit in result.limited_by)
        seen.update(result.certificate.formulation.split("+"))
        seen.update(key for key, figure in vars(result).items() if key in KEYS and figure)
    assert seen.keys() >= {"vmin", "rating", "counting", "trees", *KEYS}


@pytest.mark.parametrize("sheds", [False, True])
@pytest.mark.parametrize("seed", seeds(40))
def test_no_cut_loses_a_plan(seed, sheds):
    """A pass must offer each state within its budgets, and each just once."""
    ledger, states = new_ledger(seed, sheds)
    offered, problem = [], ledger.outage.problem
    ledger.offer = offered.append
    rng = np.random.default_rng(seed)
    picked = states[rng.integers(len(states))] if states else None
    most = (picked.unsupplied + 1e-6, picked.operations + seed % 3) if picked else (1e9, 99)
    most = most[0], min(most[1], ledger.outage.most_operations)
    weight = (most[0] - ledger.outage.weighted_kw(0)) / ledger.outage.least_priority
    list(TreeSearch(ledger).offer_all(lambda: (weight, most[1])))

    def opened(plan):
        live, grid = ledger.outage.live(plan.closed), problem.grid
        at = np.flatnonzero(~plan.closed & (live[grid.from_bus] | live[grid.to_bus]))
        return sorted(problem.network.branches[branch].id for branch in at)

    found = [opened(plan) for plan in offered if plan.feasible]
    within = (s for s in states if s.unsupplied <= most[0] and s.operations <= most[1])
    assert sorted(found) == sorted(sorted(state.opened) for state in within)


@pytest.mark.parametrize("sheds", [False, True])
@pytest.mark.parametrize("seed", seeds(20))
def test_the_tree_search_alone(seed, sheds, monkeypatch):
    monkeypatch.setenv("TIEPOINT_FIRST_PLANS", "0")
    ledger, states = new_ledger(seed, sheds)
    list(TreeSearch(ledger).all_levels())
    assert ledger.clock.work
    assert_best(ledger, states)


@pytest.mark.parametrize("seed", seeds(12))
def test_the_model_alone_proves_the_load(seed):
    ledger, states = new_ledger(seed, sheds=seed % 2 == 1)
    if (run := start_load_model(ledger)) is None:
        pytest.skip("the made-up source would break a limit")
    assert run(ledger.clock)
    assert ledger.is_proved(LOAD)
    least = min((state.unsupplied for state in states), default=math.inf)
    for weight in (ledger.bounds[LOAD], ledger.value(LOAD)):
        assert ledger.outage.weighted_kw(weight) == pytest.approx(least, rel=2e-6, abs=2e-6)


def test_the_model_proves_the_load_of_a_partial_restoration(monkeypatch):
    force(monkeypatch, "model")
    result = tiepoint.restore("baran33", "29")
    assert (result.proved, result.certificate.bound_method) == (("load",), "chain")
    assert result.value == pytest.approx(200)


@pytest.mark.parametrize(
    ("method", "fault", "levels"),
    [("trees", "29", (200, 4, 125.804)), ("counting", "25", (0, 1, 183.266))],
)
def test_a_method_that_is_forced_gives_the_proof(method, fault, levels, monkeypatch):
    force(monkeypatch, method)
    result = tiepoint.restore("baran33", fault)
    assert (result.status, result.certificate.formulation) == ("optimal", method)
    assert (result.value, result.operations, result.loss_kw) == pytest.approx(levels, abs=1e-3)


def test_a_budget_of_work_ends_the_search_at_the_same_plan_each_time():
    def search():
        outage = Incident.of(tiepoint.read_case("zhang118"), ["100"], {}).outage
        ledger, _ = best_restoration(Ledger(outage, Settings(), 1e-6, Clock(most_work=2 * SECOND)))
        assert not ledger.is_proved(LOSS)
        assert 2 * SECOND <= ledger.clock.work < 2.1 * SECOND
        return ledger.best.closed.tolist(), ledger.bounds

    assert search() == search()
