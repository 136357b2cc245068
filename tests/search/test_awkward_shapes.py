"""Long chains, hanging loops and blocks behind bridges, against exhaustive search.

Set TIEPOINT_SEEDS to run more feeders than the quick subset.
"""

import math
import os
from dataclasses import replace
from functools import cache
from itertools import count, pairwise

import numpy as np
import pytest

from tests.support.methods import prove_by_model
from tiepoint import Branch, Bus, Network
from tiepoint.formulations.statement import parse_problem
from tiepoint.graph.links import build_graph
from tiepoint.model.plan import GridPlan
from tiepoint.model.settings import Settings
from tiepoint.search.incumbent import Incumbent
from tiepoint.validation.evaluate import evaluate
from tiepoint.validation.exhaustive import radial_plans

SEEDS = range(int(os.environ.get("TIEPOINT_SEEDS", 6)))


def stringy_feeder(rng):
    """A trunk, a tie to a second source, a loop behind a bridge, and laterals."""
    buses, lines = [Bus("s0", 11.0, source=True), Bus("s1", 11.0, source=True)], []

    def join(*ends, closed=True):
        start, end = ends if rng.random() < 0.6 else ends[::-1]
        lines.append(Branch(f"L{len(lines)}", start, end, *rng.uniform(0.05, 0.7, 2), closed))

    def chain(bus, most):
        for _ in range(rng.integers(2, most + 1)):
            buses.append(Bus(f"b{len(buses)}", 11.0, rng.uniform(10, 250), rng.uniform(0, 120)))
            join(bus, bus := buses[-1].id)
        return bus

    def anywhere():
        return buses[rng.integers(len(buses))].id

    join(chain("s0", 6), "s1", closed=False)
    join(chain(anywhere(), 4), "s0", closed=False)
    top = chain(anywhere(), 3)
    join(chain(top, 4), top, closed=False)
    for _ in range(3):
        chain(anywhere(), 2)
    return buses, lines


def idle_cables(rng, buses, lines):
    """Charging far above the load, and very short branches: coefficients span many decades."""
    for k, bus in enumerate(buses):
        light = 10 ** rng.uniform(-4, -1)
        share = rng.uniform(0, 1)
        buses[k] = replace(
            bus, p_kw=light * bus.p_kw, q_kvar=light * bus.q_kvar, p_impedance_share=share
        )
    for k, line in enumerate(lines):
        short = 10 ** rng.uniform(-7, -2) if rng.random() < 0.25 else 1
        lines[k] = replace(
            line,
            r_ohm=short * line.r_ohm,
            x_ohm=short * line.x_ohm,
            b_us=rng.uniform(100, 3000),
            g_us=rng.uniform(0, 100),
            open_at=str(rng.choice(["both", "from", "to"])),
        )


def low_voltage_ring(rng, buses, lines):
    """A ring at 400 V behind a tapped transformer, and a generator that reverses a feeder."""
    buses[3] = replace(buses[3], gen_kw=rng.uniform(1000, 3000))
    lines.append(Branch("T", buses[-1].id, "v0", 0.004, 0.015, ratio=0.975, b_from_us=-9000.0))
    for k in range(3):
        buses.append(Bus(f"v{k}", 0.4, rng.uniform(1, 20), rng.uniform(0, 5)))
        lines.append(Branch(f"V{k}", f"v{k}", f"v{(k + 1) % 3}", 0.05, 0.01, k < 2))


def long_ring(rng, buses, lines):
    """More branches than one chain takes, of which a few have a switch."""
    path = [buses[3].id, *(f"ring{k}" for k in range(60)), buses[3].id]
    buses += [Bus(label, buses[3].kv, *rng.uniform(0, 20, 2)) for label in path[1:-1]]
    for k, ends in enumerate(pairwise(path)):
        lines.append(Branch(f"ring{k}", *ends, 0.05, 0.03, k != 10, switchable=k in (10, 30, 55)))


@cache
def enumerated(seed, feature):
    """The problem, and its valid plans from best to worst."""
    rng = np.random.default_rng(seed)
    buses, lines = stringy_feeder(rng)
    feature(rng, buses, lines)
    problem = parse_problem(Network(buses, lines), {"vmin": 0.8, "vmax": 1.3})
    plans = (evaluate(problem, GridPlan(closed)) for closed in radial_plans(problem))
    return problem, sorted((plan for plan in plans if plan.feasible), key=lambda plan: plan.cost)


def assert_proves_the_optimum(problem, plans, start=None):
    run = Incumbent(problem, Settings("chain"))
    if start is not None:
        run.offer(start)
    prove_by_model(run)
    assert run.proved
    assert run.bound <= plans[0].cost * (1 + 1e-7)
    assert run.cost == pytest.approx(plans[0].cost, rel=1e-4)


@pytest.mark.parametrize("feature", [idle_cables, low_voltage_ring])
@pytest.mark.parametrize("seed", SEEDS)
def test_the_optimum_is_proved_from_the_worst_plan(seed, feature):
    problem, plans = enumerated(seed, feature)
    assert_proves_the_optimum(problem, plans, plans[-1])


@pytest.mark.parametrize("seed", [22, 32, 73, 123])
def test_opposite_cuts_on_a_nearly_constant_total_leave_room(seed):
    problem, plans = enumerated(seed, idle_cables)
    assert_proves_the_optimum(problem, plans, plans[-1])


@pytest.mark.parametrize("seed", SEEDS)
def test_chains_that_are_cut_short(seed):
    problem, plans = enumerated(seed, long_ring)
    junctions = {problem.network.buses[bus].id for bus in build_graph(problem, fold=True).junctions}
    assert any(label.startswith("ring") for label in junctions)
    assert_proves_the_optimum(problem, plans)


@pytest.mark.parametrize("seed", SEEDS)
def test_the_bound_holds_wherever_the_search_is_stopped(seed):
    problem, plans = enumerated(seed, low_voltage_ring)

    def stopped_after(polls):
        run, clock = Incumbent(problem, Settings("chain")), count()
        run.clock.stopped = lambda: next(clock) > polls
        prove_by_model(run)
        return run.bound, next(clock)

    _, whole = stopped_after(math.inf)
    bounds = [stopped_after(whole - early)[0] for early in (4, 8, 16, 32, 64, whole)]
    assert max(bounds) <= plans[0].cost * (1 + 1e-7)
    assert min(bounds) < max(bounds)
