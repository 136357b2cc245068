"""The interval DistFlow step, against exact load flows."""

import math

import numpy as np
import pytest

from tests.support.feeders import mixed_feeder, seeds
from tiepoint.formulations.statement import parse_problem
from tiepoint.formulations.tightening.ranges import draw_range, parts
from tiepoint.graph.topology import trace
from tiepoint.validation.exhaustive import radial_plans
from tiepoint.validation.flows import beyond_limits, branch_flows, limit_excess
from tiepoint.validation.intervals import EMPTY, Enclosure, IntervalCircuit, narrow
from tiepoint.validation.sweep import build_circuit, load_flow


def exact_flows(seed):
    """A few plans of a feeder with awkward features, solved."""
    problem = parse_problem(mixed_feeder(seed), {})
    grid, plans = problem.grid, list(radial_plans(problem))
    trees = [(closed, trace(grid, closed)) for closed in plans[:: 1 + len(plans) // 4]]
    flows = [(closed, tree, load_flow(grid, closed, tree)) for closed, tree in trees]
    flows = [flow for flow in flows if flow[2].solved]
    assert flows
    return problem, flows


def around(grid, closed, tree, state, doubt=(0, 0, 0, 0)):
    """Voltages 10% either way, and draws that are wider than the true ones by `doubt`."""
    gain, z, power, current, y, exponent = build_circuit(grid, closed, tree)
    powers, admittances = (power - doubt[0], power + doubt[1]), (y - doubt[2], y + doubt[3])
    circuit = IntervalCircuit(
        gain**2, z, np.full(len(z), math.inf), *powers, current, *admittances, exponent
    )
    v, width = abs(state.voltage) ** 2, np.where(grid.source, 0, 0.2)
    return circuit, Enclosure(v - width, v + width, 0 * z, 0 * z, 0 * v, 0 * v)


def steps(tree, circuit, box, count):
    return [narrow(tree.order, tree.parent, circuit, box) for _ in range(count)]


@pytest.mark.parametrize("seed", seeds(40))
def test_every_step_keeps_the_exact_load_flow_inside(seed):
    (problem, flows), rng = exact_flows(seed), np.random.default_rng(seed)
    for closed, tree, state in flows:
        doubt = rng.uniform(0, 0.02, (4, len(tree.order), 2)) @ [1, 1j]
        if seed % 4 == 0:
            doubt[1, tree.order[-1]] = complex(math.inf, math.inf)
        circuit, box = around(problem.grid, closed, tree, state, doubt)
        v, s = abs(state.voltage) ** 2, state.voltage * state.current.conj()
        current = np.where(tree.parent >= 0, abs(state.current) ** 2, 0)
        if seed % 4 == 1:
            circuit.most_l[:] = current * 1.001
        for _ in range(8):
            assert steps(tree, circuit, box, 1) != [EMPTY]
            for low, exact, high in (
                (box.v_low, v, box.v_high),
                (box.l_low, current, box.l_high),
                (parts(box.s_low), parts(s), parts(box.s_high)),
            ):
                assert np.all((low <= exact + 1e-10) & (exact - 1e-10 <= high))


@pytest.mark.parametrize("seed", seeds(40))
def test_exact_draws_close_in_on_the_load_flow_and_rule_out_what_it_breaks(seed):
    problem, flows = exact_flows(seed)
    for closed, tree, state in flows:
        circuit, box = around(problem.grid, closed, tree, state)
        steps(tree, circuit, box, 60)
        v, s = abs(state.voltage) ** 2, state.voltage * state.current.conj()
        assert np.array(box[:4]) == pytest.approx(np.array([v, v, s, s]), abs=1e-9)

        bus = np.argmax(np.where(tree.parent >= 0, abs(state.current), -1))
        for cut in ("v_low", "v_high", "most_l"):
            circuit, box = around(problem.grid, closed, tree, state)
            array = circuit.most_l if cut == "most_l" else getattr(box, cut)
            exact = abs(state.current[bus]) ** 2 if cut == "most_l" else v[bus]
            array[bus] = exact + (1e-6 if cut == "v_low" else -1e-6)
            assert EMPTY in steps(tree, circuit, box, 60)


@pytest.mark.parametrize("seed", seeds(40))
def test_each_bus_draws_within_its_range(seed):
    problem, flows = exact_flows(seed)
    for closed, tree, state in flows:
        grid, v = problem.grid, abs(state.voltage) ** 2
        circuit = build_circuit(grid, closed, tree)
        drawn = parts(circuit.power + circuit.current * v**0.5 + circuit.impedance * v)
        shunt_loss = (circuit.impedance - grid.load_impedance - grid.shunt).real @ v
        for below, above in ((0, 0), (0.2, 0), (0, 0.2)):
            least, most, least_loss = draw_range(grid, problem.usable, v - below, v + above)
            assert np.all((least <= drawn + 1e-12) & (drawn - 1e-12 <= most))
            assert least_loss <= shunt_loss + 1e-12


def test_the_judge_and_the_reports_measure_the_same_excess():
    broken = np.zeros(4)
    for problem, flows in map(exact_flows, range(40)):
        for closed, tree, state in flows:
            solved = problem.grid, state, branch_flows(problem.grid, closed, tree, state)
            worst = [each.max(initial=0) for each in beyond_limits(*solved)]
            assert limit_excess(*solved) == pytest.approx(worst, abs=2e-9)
            broken += limit_excess(*solved)
    assert broken.all()
