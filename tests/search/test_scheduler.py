"""The clock, the frontier, the scheduler and the table of methods."""

import math
from pathlib import Path
from pkgutil import resolve_name

import pytest

import tiepoint
from tests.support.feeders import plain_feeder
from tests.support.methods import force
from tiepoint.formulations.statement import parse_problem
from tiepoint.model.settings import Settings
from tiepoint.search.clock import SECOND, Clock
from tiepoint.search.frontier import Frontier
from tiepoint.search.incumbent import Incumbent
from tiepoint.search.scheduler import Method, schedule
from tiepoint.solver.table import TABLE


def test_a_budget_counts_work_on_any_clock_and_stops_with_its_parent():
    whole = Clock()
    whole.spend(100)
    budget, sibling = whole.budget(work=10), whole.budget()
    within = budget.budget(work=50)
    sibling.spend(9)
    assert (whole.work, budget.work, within.stopped()) == (109, 9, False)
    assert within.metered(1)() and budget.stopped()
    assert not (whole.stopped() or sibling.stopped() or budget.overdue())
    whole.interrupt.set()
    assert sibling.stopped() and whole.overtime(60).stopped()


def test_the_frontier_gives_a_dive_first_and_bounds_all_its_nodes():
    frontier = Frontier(most=3)
    for bound, node, dive in [(2, "a", 0), (1, "b", 0), (5, "c", 1), (1, "d", 0), (0, "e", 0)]:
        frontier.push(bound, node, dive)
    taken = [(frontier.bound, frontier.pop()[1]) for _ in range(len(frontier))]
    assert taken == [(0, "e"), (1, "c"), (1, "d"), (1, "b"), (2, "a")]
    assert frontier.bound == math.inf


def blank(**settings):
    problem = parse_problem(plain_feeder(0), {})
    return Incumbent(problem, Settings(**settings), clock=Clock(most_work=100 * SECOND))


def row(name, priority, start, applies=True, suits=True, **more):
    return Method(name, priority, lambda _: applies, lambda _: suits, start, **more)


@pytest.mark.parametrize(
    ("forced", "expected"),
    [((), ["basic", "first", "last"]), (("slow", "invalid"), ["basic", "slow"])],
)
def test_rows_run_by_priority_where_they_apply_and_suit_or_are_forced(forced, expected):
    ran = []
    rows = {
        "never": {"priority": 9},
        "last": {"priority": 5, "is_last": lambda _: True},
        "invalid": {"priority": 2, "applies": False},
        "slow": {"priority": 3, "suits": False},
        "first": {"priority": 1},
        "basic": {"priority": 0, "is_basic": True},
    }
    table = [row(name, start=lambda _, n=name: ran.append(n), **own) for name, own in rows.items()]
    schedule(blank(methods=forced), table)
    assert ran == expected


@pytest.mark.parametrize(("other_bound", "share"), [(1.0, 1 / 8), (3.0, 1 / 2)])
def test_a_method_with_the_better_bound_gets_half_the_work(other_bound, share):
    solve, spent = blank(), {"socp": 0, "chain": 0}

    def endless(name, priority, bound, first_turn):
        def run(budget):
            solve.prove(bound, name)
            while not budget.stopped():
                budget.spend(0.1 * SECOND)
                spent[name] += 0.1 * SECOND
            return False

        return row(name, priority, lambda _: run, first_turn=lambda _: first_turn)

    schedule(solve, [endless("socp", 1, 2.0, 2 * SECOND), endless("chain", 2, other_bound, 0)])
    assert spent["chain"] / solve.clock.work == pytest.approx(share, abs=0.03)
    assert solve.bound == max(2.0, other_bound)


def test_every_row_can_start_and_the_manual_lists_them_in_order():
    rows = sorted(TABLE, key=lambda method: method.priority)
    assert all(
        callable(resolve_name(m.start) if isinstance(m.start, str) else m.start) for m in rows
    )
    page = (Path(__file__).parents[2] / "docs" / "architecture.md").read_text(encoding="utf-8")
    table = page.partition("### The table of methods")[2]
    places = [table.index(f"\n| `{method.name}` |") for method in rows]
    assert places == sorted(set(places))


@pytest.mark.parametrize(
    ("name", "bound_method"),
    [("exhaustive",) * 2, ("search",) * 2, ("lagrangian",) * 2, ("model", "chain")],
)
def test_a_method_can_be_forced(name, bound_method, monkeypatch):
    network = plain_feeder(3, 10, 3)
    usual = tiepoint.solve(network)
    force(monkeypatch, name)
    forced = tiepoint.solve(network)
    assert (forced.status, forced.certificate.bound_method) == ("optimal", bound_method)
    assert forced.value == pytest.approx(usual.value, rel=1e-4)


def test_a_turn_without_end_follows_a_deadline_that_is_lifted():
    """Presolve keeps half the time back only while the best plan breaks a source's limits."""
    solve, left_s = blank(), []
    solve.clock.deadline = solve.clock.budget(seconds=3600).deadline

    def run(budget):
        solve.clock.deadline = math.inf
        left_s.append(budget.seconds_left)
        return True

    schedule(solve, [row("search", 1, lambda _: run)])
    assert left_s == [math.inf]
