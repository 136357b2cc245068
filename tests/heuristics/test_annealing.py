import numpy as np
import pytest

from tests.support.feeders import plain_feeder
from tiepoint.formulations.statement import parse_problem
from tiepoint.graph.topology import trace
from tiepoint.heuristics.annealing import Annealer, AnnealingState, price_exchanges
from tiepoint.heuristics.descent import exchanged
from tiepoint.validation.sweep import load_flow


def on_fixed_currents(problem, closed):
    """The walk and its loss, worked out from nothing, with every bus at the source's voltage."""
    grid, tree = problem.grid, trace(problem.grid, closed)
    current = load_flow(grid._replace(z=0 * grid.z), closed, tree).current
    fed = tree.parent_branch >= 0
    loss = grid.z.real[tree.parent_branch[fed]] @ abs(current[fed]) ** 2
    return AnnealingState(
        closed.copy(), tree.parent, tree.parent_branch, current, np.flatnonzero(~closed)
    ), loss


@pytest.mark.parametrize("seed", range(6))
def test_incremental_updates_match_recomputation(seed):
    problem = parse_problem(plain_feeder(seed, 30, 6, 1 + seed % 3), {})
    walk, _ = on_fixed_currents(problem, problem.present)
    Annealer(lambda: False, seed).anneal(problem.grid, problem.switchable, walk, np.full(50, 0.01))
    fresh, loss = on_fixed_currents(problem, walk.closed)
    assert (walk.closed != problem.present).any()
    np.testing.assert_array_equal(walk.parent, fresh.parent)
    fed = walk.parent >= 0
    np.testing.assert_allclose(walk.current[fed], fresh.current[fed], atol=1e-12)
    priced = list(zip(*price_exchanges(problem.grid, problem.switchable, walk), strict=True))
    assert len(priced) >= len(walk.ties)
    for tie, branch, change in priced:
        _, after = on_fixed_currents(problem, exchanged(walk.closed, tie, branch))
        assert change == pytest.approx(after - loss, abs=1e-12)
