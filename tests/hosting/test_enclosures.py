"""Every plan completes just one partial plan at each depth, and lies within its enclosure."""

import numpy as np
import pytest

from tests.hosting.oracle import drawn_feeder
from tests.support.feeders import seeds
from tiepoint.formulations.statement import parse_problem
from tiepoint.graph.topology import trace
from tiepoint.methods.hosting.branching import Splitter
from tiepoint.methods.hosting.completions import Completions
from tiepoint.methods.hosting.links import NONE, outline_of
from tiepoint.model.connection import Connection
from tiepoint.search.clock import Clock
from tiepoint.validation.connected import breach_at
from tiepoint.validation.exhaustive import radial_plans
from tiepoint.validation.sweep import load_flow


@pytest.mark.parametrize("seed", seeds(8))
def test_each_partial_plan_holds_its_completions(seed):
    network, options = drawn_feeder(3000 + seed, buses=(9, 14), ties=(2, 5))
    options = {
        "max_switching": options.get("max_switching"),
        "load_model": options.get("load_model"),
    }
    problem, rng = parse_problem(network, options), np.random.default_rng(seed)
    connection, splitter = Connection.of(problem, False), Splitter(problem)
    enclosure = Completions(connection, splitter.links, Clock())
    site, size = int(rng.choice(np.flatnonzero(~problem.grid.source))), rng.uniform(-0.1, 0.4)
    sizes = 1.0 * (np.arange(len(network.buses)) == site)
    grid = problem.grid._replace(generation=problem.grid.generation + size * sizes)
    units, found, held = np.array([-size * sizes] * 2, complex), [], []

    def completions(partial):
        outline = outline_of(problem.grid, splitter.links, partial)
        if not outline.alive:
            return []
        enclosure.start(outline)
        possible = enclosure.enclose(0, units)
        box, tree = [values.copy() for values in enclosure.work.box], outline.tree.order
        link = splitter.choose(outline, enclosure.work, sizes)[0]
        if link == NONE:
            found.append(outline.closed.tobytes())
            own = trace(grid, outline.closed)
            if breach_at(connection, outline.closed, own, 0, site, size):
                return []
            states = [load_flow(grid, outline.closed, own)]
        else:
            states = [
                one for part in splitter.parts(partial, link, sizes) for one in completions(part)
            ]
        for voltage, current, _ in states:
            v, power = abs(voltage) ** 2, voltage * current.conj()
            above, below = power - box[2], box[3] - power
            rooms = v - box[0], box[1] - v, above.real, above.imag, below.real, below.imag
            held.append(possible and np.min(rooms, axis=0)[tree].min() > -1e-9)
        return states

    for root in splitter.roots():
        completions(root)
    assert sorted(found) == sorted(closed.tobytes() for closed in radial_plans(problem))
    assert all(held)
