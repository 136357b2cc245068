"""Each bound on the means of clusters, against the exact loss of every plan that it covers."""

from collections import Counter

import numpy as np
import pytest

from tests.support.feeders import awkward_rows, plain_feeder, seeds
from tests.support.years import behind_a_substation, judged, long_awkward_feeder, year_problem
from tiepoint import Network
from tiepoint.formulations.statement import restated
from tiepoint.formulations.tightening.ranges import parts
from tiepoint.graph.states import CLOSED, FREE, GAP, OPEN, WINDOW
from tiepoint.methods.multiperiod.busbar_range import busbar_ranges
from tiepoint.methods.multiperiod.draws import Draws, clustered_by_flows, limit_window
from tiepoint.methods.multiperiod.levels import Levels
from tiepoint.methods.multiperiod.limits import LimitTest
from tiepoint.methods.multiperiod.pieces import NetworkPiece
from tiepoint.methods.multiperiod.plan_sets import groups_of, is_one_plan, settle
from tiepoint.methods.multiperiod.prices import WORK_PLANES, priced_loss
from tiepoint.methods.multiperiod.ranking import Rankings
from tiepoint.methods.multiperiod.substation import split_at_busbars
from tiepoint.model.grid import drawn_load
from tiepoint.search.clock import Clock
from tiepoint.validation.flows import solved_flows
from tiepoint.validation.steps import step_figures

STEPS = 60
EACH = np.arange(STEPS)


def bound_kw(piece, state, blocks):
    state = state[piece.branches].copy()
    total = 0.0
    assert settle(piece.net, state).exists
    for block in blocks:
        work = np.full((WORK_PLANES, *block.high.shape), np.nan)
        total += priced_loss(piece.net, state, block, work)
    return total * piece.problem.grid.base_kva


def levels_of(piece, plan):
    return Levels(piece, clustered_by_flows(piece.problem, plan.closed, piece.branches), Clock())


def valid_plans(problem):
    plans = [plan for plan in judged(problem) if plan.feasible]
    assert plans
    return plans


def with_close_limits(problem):
    """Just wide enough for the best plan, which leaves a bound the least room to be wrong in."""
    steps = step_figures(problem.grids, judged(problem)[0].closed)
    return restated(problem, vmin=steps.vmin_pu.min(), vmax=steps.vmax_pu.max())


@pytest.mark.parametrize("seed", seeds(18))
def test_no_plan_of_a_set_loses_less_than_its_bound(seed):
    rng, awkward = np.random.default_rng(seed), lambda one: Network(*awkward_rows(one, 0.6))
    problem = year_problem(seed, STEPS, awkward if seed % 3 == 0 and seed % 5 else None)
    problem = with_close_limits(problem) if seed % 2 else problem
    piece, plans = NetworkPiece.whole(problem), valid_plans(problem)
    for labels in (EACH, 0 * EACH, rng.integers(5, size=STEPS)):
        blocks = list(piece.blocks(labels))
        for plan in plans[:40]:
            for share in (0, 0.3, 0.9):
                free = (piece.state == FREE) & (rng.random(len(plan.closed)) < share)
                state = np.where(free, FREE, plan.closed).astype(np.int8)
                assert bound_kw(piece, state, blocks) <= plan.cost * (1 + 1e-9) + 1e-9


@pytest.mark.parametrize("model", ["current", "residential", "industrial", "exponential:0,2"])
def test_a_load_that_follows_the_voltage_is_within_its_error_and_the_bound_holds(model):
    problem = with_close_limits(year_problem(0, STEPS, load_model=model))
    draws, rows, window = Draws.of(problem), problem.profile.series[:1], limit_window(problem.grid)
    s, y = draws.planes(rows).reshape(2, 2, -1)
    error, grid, misses = draws.error(rows, 0 * rows)[..., 0], problem.grids[0], []
    for v in np.linspace(*window, 201):
        misses.append(abs(parts(drawn_load(grid, np.sqrt(v)) - grid.generation) - s - y * v))
    assert np.max(misses, axis=0) == pytest.approx(error, rel=1e-3, abs=1e-12)
    piece = NetworkPiece.whole(problem)
    blocks = list(piece.blocks(EACH % 7))
    for plan in valid_plans(problem):
        assert 0 < bound_kw(piece, plan.closed.astype("i1"), blocks) <= plan.cost


@pytest.mark.parametrize("seed", [0, 1, 2])
def test_the_bound_of_one_plan_rises_to_its_loss_with_the_clusters(seed):
    problem = year_problem(seed, STEPS, behind_a_substation if seed else plain_feeder)
    piece, best = NetworkPiece.whole(problem), judged(problem)[0]
    clustering, state = (
        clustered_by_flows(problem, best.closed, piece.branches),
        best.closed.astype("i1"),
    )
    shares = [
        bound_kw(piece, state, piece.blocks(clustering.labels(count))) / best.cost
        for count in (1, 16, STEPS)
    ]
    assert shares[0] < 0.95 < shares[1] < 0.9999 < shares[2] < 1 + 1e-9


@pytest.mark.parametrize("seed", seeds(8))
def test_the_substation_and_the_pieces_together_lose_no_more_than_the_plan(seed):
    problem = with_close_limits(year_problem(seed, STEPS, behind_a_substation))
    whole, shares = NetworkPiece.whole(problem), []
    in_parts = np.array([line.id[0] in "pq" for line in problem.network.branches])
    for plan in valid_plans(problem)[:30]:
        state = np.where(in_parts, FREE, plan.closed).astype(np.int8)
        settle(whole.net, state)
        if split := split_at_busbars(problem, state):
            own = plan.closed.astype(np.int8)
            pieces_kw = sum(bound_kw(piece, own, piece.blocks(EACH)) for piece in split.pieces)
            least_kw = split.least_loss * problem.grid.base_kva + split.share * pieces_kw
            shares.append(least_kw / plan.cost)
    assert 0.9 < max(shares) <= 1 + 1e-9


@pytest.mark.parametrize("seed", seeds(3))
def test_a_piece_lists_each_of_its_plans_once_and_in_order(seed):
    problem = year_problem(seed, STEPS)
    piece, plans = NetworkPiece.whole(problem), judged(problem)
    settle(piece.net, state := piece.state.copy())
    levels = levels_of(piece, plans[0])
    ranking = Rankings(levels, LimitTest(piece, ()), 10**8).of(state)
    while ranking.advance():
        pass
    listed = [ranking.plan(rank) for rank in range(len(ranking.found))]
    assert all(np.isin(state, (OPEN, CLOSED)).all() for state in listed)
    assert sorted(map(bytes, listed)) == sorted(plan.closed.tobytes() for plan in plans)
    bounds = [ranking.bound_kw(rank) for rank in range(len(listed) + 1)]
    assert bounds == sorted(bounds) and bounds[-1] == np.inf


@pytest.mark.parametrize("entries", [8, 16, 24])
def test_what_does_not_fit_in_memory_keeps_its_bound(entries):
    problem = year_problem(0, STEPS)
    piece, plans = NetworkPiece.whole(problem), judged(problem)
    settle(piece.net, state := piece.state.copy())
    levels = levels_of(piece, plans[0])
    ranking = Rankings(levels, LimitTest(piece, ()), entries * (250 + len(state))).of(state)
    while ranking.advance():
        pass
    listed = {key for _, key in ranking.found}
    left_kw = [plan.cost for plan in plans if plan.closed.tobytes() not in listed]
    assert 0 < ranking.bound_kw(len(listed)) <= min(left_kw)


def sets_with_their_plans(levels, state, plans):
    """Every set that the search could meet, each with those of the plans that are in it."""
    settle(levels.piece.net, state)
    yield state, plans
    if is_one_plan(state):
        assert len(plans) == 1
        return
    counted = 0
    for child in levels.children(state, widest_window=1e9):
        assert settle(levels.piece.net, child).exists
        own = [plan for plan in plans if np.all((child > CLOSED) | (child == plan.closed))]
        windows = np.isin(child, (WINDOW, GAP))
        own = [plan for plan in own if np.sum(windows > plan.closed) == np.sum(child == GAP)]
        counted += len(own)
        yield from sets_with_their_plans(levels, child, own)
    assert counted == len(plans)


@pytest.mark.parametrize("seed", seeds(9))
def test_windows_groups_and_the_test_of_limits_lose_no_plan(seed):
    problem = with_close_limits(year_problem(seed, STEPS, long_awkward_feeder))
    piece, plans, met = NetworkPiece.whole(problem), judged(problem), Counter()
    levels = levels_of(piece, plans[0])
    test = LimitTest(piece, range(STEPS))
    for state, own in sets_with_their_plans(levels, piece.state.copy(), plans):
        least_kw = min((plan.cost for plan in own if plan.feasible), default=np.inf)
        groups = groups_of(piece.net.arcs, state)
        for sets in ([state], groups):
            assert sum(levels.bound_kw(part, 1) for part in sets) <= least_kw * (1 + 1e-9) + 1e-9
            is_ruled_out = any(test.drawn(part) is None for part in sets)
            assert least_kw == np.inf or not is_ruled_out
        met.update(window=GAP in state, ruled_out=is_ruled_out)
    assert met["window"] and met["ruled_out"]


@pytest.mark.parametrize("seed", seeds(4))
def test_a_busbars_range_holds_for_every_plan_that_is_cheap_enough(seed):
    problem = year_problem(seed, STEPS, lambda one: behind_a_substation(3 * one))
    whole, plans, steps = NetworkPiece.whole(problem), valid_plans(problem), [0, 7, 30]
    state = whole.state.copy()
    state[problem.network.branch_index["coupler"]] = CLOSED
    settle(whole.net, state)
    split, pieces = split_at_busbars(problem, state), []
    plans = [plan for plan in plans if np.all((state == FREE) | (state == plan.closed))][:6]
    for piece in split.pieces:
        levels = levels_of(piece, plans[0])
        own_kw = (levels.bound_kw(plan.closed[piece.branches].astype("i1"), 1) for plan in plans)
        pieces.append((levels, state[piece.branches], max(own_kw) + 1e-9))
    ranges = busbar_ranges(split.busbar, pieces, steps)
    for plan in plans:
        flows = list(solved_flows(problem, plan))
        for step, (low, high) in ranges.items():
            v = abs(flows[step].state.voltage[problem.network.bus_index["A"]]) ** 2
            assert low <= v <= high < low + 0.01
