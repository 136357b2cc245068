"""The checked linear programme and the search tree, against scipy on random problems."""

import math

import numpy as np
import pyomo.core as pyo
import pytest
from scipy.optimize import Bounds, LinearConstraint, milp
from scipy.sparse import csr_array

from tiepoint.methods.branch_and_cut.engine import Callbacks
from tiepoint.methods.branch_and_cut.highs import LinearProgram
from tiepoint.methods.branch_and_cut.matrix import Affine, Columns, Rows
from tiepoint.methods.branch_and_cut.tree import TreeEngine
from tiepoint.search.clock import Clock


def random_problem(seed):
    """Two ordered sets of four binaries, four general integers and four continuous columns."""
    rng = np.random.default_rng(seed)
    model = pyo.ConcreteModel()
    model.states = pyo.Var(range(8), domain=pyo.Binary)
    model.counts = pyo.Var(range(4), domain=pyo.Integers, bounds=(-2, 5))
    model.flows = pyo.Var(range(4), bounds=(-1, 3))
    matrix = np.vstack([np.kron(np.eye(4), np.ones(4))[:2], rng.normal(size=(12, 16))])
    low = np.concatenate([[1, 1], rng.normal(size=12) - 2 + seed % 6])
    rows = Rows(csr_array(matrix), low, np.concatenate([[1, 1], np.full(12, np.inf)]))
    columns, costs = Columns(list(model.component_data_objects(pyo.Var))), rng.normal(size=16)
    lp = LinearProgram(columns, Affine(csr_array([costs]), np.array([5.0])), 10.0, Clock())
    lp.add_rows(rows)

    def by_scipy(integrality):
        constraints = LinearConstraint(matrix, rows.low, rows.high)
        ranges = Bounds(columns.low, columns.high)
        found = milp(costs, constraints=constraints, integrality=integrality, bounds=ranges)
        return found.fun + 5 if found.success else math.inf

    return lp, columns, by_scipy


@pytest.mark.parametrize("seed", range(30))
def test_the_bound_is_valid_after_any_number_of_steps(seed):
    lp, _, by_scipy = random_problem(seed)
    optimum = by_scipy(None)
    for _ in range(6):
        assert lp.estimate(math.inf, 2).bound <= optimum + 1e-8
    assert lp.solve().bound == pytest.approx(optimum, abs=1e-7)


@pytest.mark.parametrize("seed", range(30))
def test_the_tree_reaches_the_integer_optimum(seed):
    lp, columns, by_scipy = random_problem(seed)
    optimum, best, bounds = by_scipy(columns.integer), [math.inf], []

    def keep(solution):
        best.append(solution.bound)
        return False

    search = Callbacks(
        lambda: min(best) - 1e-6, keep, lambda x, _: False, bounds.append, lambda: False
    )
    TreeEngine(lp, columns, [np.arange(4), np.arange(4, 8)]).search(search)
    assert min(best) == pytest.approx(optimum, abs=2e-3)
    assert max(bounds) <= optimum + 1e-6
    assert bounds[-1] == pytest.approx(min(best), abs=1e-5)
