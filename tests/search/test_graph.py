"""The kernels that the searches share, against plain walks of the same grid."""

import numpy as np
import pytest

from tiepoint.formats.load import load_case
from tiepoint.formulations.statement import parse_problem
from tiepoint.graph.arcs import arcs_of, subgraph
from tiepoint.graph.components import (
    COMPONENTS,
    CUT_OFF,
    REACHED,
    blank_components,
    find_components,
    find_dominators,
)
from tiepoint.graph.spanning import find_loops, span
from tiepoint.graph.states import CLOSED, FREE, OPEN, operation_limit, operations_left
from tiepoint.graph.topology import islands, loop_of, spanning_tree, supplied, trace
from tiepoint.jit.compiling import kernel


@pytest.fixture(scope="module")
def problem():
    return parse_problem(load_case("das70", {}), {"max_switching": 4})


def random_states(problem, seed):
    random = np.random.default_rng(seed)
    closed = spanning_tree(problem.grid, random.permutation(len(problem.present)))
    state = np.where(random.random(len(closed)) < 0.2, FREE, closed).astype(np.int8)
    state[random.choice(len(state), seed % 3)] = OPEN
    return state


@kernel
def label(arcs, state, parent, depth, components):
    all_supplied = find_components(arcs, state, components)
    find_dominators(arcs, parent, depth, components)
    return all_supplied


def test_arcs_leave_each_bus_in_the_order_of_the_grid(problem):
    grid, arcs = problem.grid, arcs_of(problem.grid)
    assert np.array_equal(arcs.start, grid.adjacent_start)
    assert np.array_equal(arcs.leaving >> 1, grid.adjacent)
    buses, branches = np.arange(len(grid.source))[::-1], np.array([7, 3])
    part = subgraph(arcs, buses, branches, grid.source[buses])
    assert np.array_equal(buses[part.head[::2]], grid.to_bus[branches])
    assert np.array_equal(part.z[::2], grid.z[branches])


def test_operations_are_counted_on_decided_branches(problem):
    state = np.where(problem.present, FREE, CLOSED).astype(np.int8)
    state[0] = OPEN
    assert operations_left(operation_limit(problem), state) == (1, 2 - np.sum(~problem.present))


@pytest.mark.parametrize("seed", range(12))
def test_the_tree_and_its_loops(problem, seed):
    grid, arcs, state = problem.grid, arcs_of(problem.grid), random_states(problem, seed)
    preference = np.argsort(state == FREE, kind="stable")
    closed = spanning_tree(grid, preference[state[preference] != OPEN])
    tree, expected = span(arcs, state, preference, False), trace(grid, closed)
    assert np.array_equal(tree.parent, expected.parent)
    assert tree.exists == (closed.sum() == np.sum(expected.parent >= 0))
    loops = find_loops(arcs, tree)
    for chord, loop in zip(tree.chords, np.split(loops.arcs, loops.first[1:]), strict=False):
        assert {*(loop >> 1)} == {chord, *loop_of(grid, expected, chord)}
        ends = np.where(grid.source, -1, np.arange(len(grid.source)))
        assert sorted(ends[arcs.tail[loop]]) == sorted(ends[arcs.head[loop]])
    assert not span(arcs, np.ones_like(state), preference, False).exists


@pytest.mark.parametrize("seed", range(12))
def test_components_and_their_dominators(problem, seed):
    grid, arcs, state = problem.grid, arcs_of(problem.grid), random_states(problem, seed)
    tree, components = trace(grid, state == CLOSED), blank_components(arcs)
    reached, live = supplied(grid, tree), supplied(grid, trace(grid, state != OPEN))
    components.of_bus[reached], rank = REACHED, np.zeros(len(live), np.int64)
    rank[tree.order] = np.arange(len(tree.order))
    assert label(arcs, state, tree.parent, rank, components) == live.all()
    assert np.array_equal(components.of_bus == CUT_OFF, ~live)
    island = islands(grid, (state != OPEN) & ~reached[grid.from_bus] & ~reached[grid.to_bus])
    assert components.counts[COMPONENTS] == len(set(island[live & ~reached])) > 0

    def path(bus):
        return [] if bus < 0 else [*path(tree.parent[bus]), bus]

    for component in range(components.counts[COMPONENTS]):
        inside = components.of_bus == component
        into = np.flatnonzero((state != OPEN).repeat(2) & reached[arcs.tail] & inside[arcs.head])
        first, after = components.first_arc[component : component + 2]
        assert sorted(components.boundary[first:after]) == list(into)
        steps = zip(*map(path, arcs.tail[into]), strict=False)
        shared = [-1, *(step[0] for step in steps if len(set(step)) == 1)]
        assert components.dominator[component] == shared[-1]
