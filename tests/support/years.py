"""Seeded long profiles, and small networks behind a substation."""

import math
from dataclasses import replace

import numpy as np

from tests.support.feeders import (
    KV,
    capacitors,
    charging,
    first_that,
    generation,
    mixed_feeder,
    plain_feeder,
    shunts,
    transformers,
    zero_impedance,
    zip_loads,
)
from tiepoint import Branch, Bus, Network
from tiepoint.formulations.statement import parse_problem
from tiepoint.model.plan import GridPlan
from tiepoint.model.profile import Profile, Term
from tiepoint.results.periods import plan_flow
from tiepoint.validation.evaluate import evaluate
from tiepoint.validation.exhaustive import count_radial_plans, radial_plans
from tiepoint.validation.steps import step_figures


def readings(network, seed, steps):
    """Three kinds of load with Q apart, sun and wind; on odd seeds a source voltage that moves."""
    rng, hour = np.random.default_rng([seed, 2]), np.arange(steps) * 0.77
    loads = [0.55 + 0.25 * np.sin(hour / 3.8 + rng.uniform(0, 3)) for _ in range(3)]
    loads = [load * rng.lognormal(0, 0.15, steps) for load in loads * 2]
    sun = np.sin(hour / 3.8).clip(0) * rng.random(steps)
    held = 1 + rng.normal(0, 0.004 * (seed % 2), steps)
    series = np.c_[np.ones(steps), sun, np.transpose(loads), sun, rng.beta(1, 3, steps), held]
    terms = []
    for bus in network.buses:
        kind = int(rng.integers(3))
        terms += [Term("load_kw", bus.id, 2 + kind), Term("load_kvar", bus.id, 5 + kind)]
        if bus.source and seed % 2:
            terms.append(Term("source_pu", bus.id, 10))
        elif not bus.source and rng.random() < 0.3:
            terms.append(Term("gen_kw", bus.id, int(rng.integers(8, 10)), rng.uniform(300, 2500)))
    hours = rng.choice([0.25, 0.25, 1, 0], steps, p=[0.5, 0.3, 0.19, 0.01])
    return Profile([f"t{step}" for step in range(steps)], hours, series, tuple(terms))


def behind_a_substation(seed):
    """Two meshed parts and a spur on two busbars, with a coupler and one or two transformers."""
    rng = np.random.default_rng([seed, 3])
    buses = [Bus("hv", 110.0, source=True, source_pu=1.02), Bus("A", KV, 300, 100), Bus("B", KV)]
    buses.append(Bus("spur", KV, 200, 80))
    lines = [Branch("coupler", "A", "B", 0, 0, seed % 3 == 0), Branch("S", "B", "spur", 0.4, 0.2)]
    for busbar in "AB" if seed % 3 else "A":
        iron = {"g_us": rng.uniform(0, 60), "b_us": -20.0, "ratio": rng.choice([1, 0.985])}
        lines.append(Branch(f"T{busbar}", "hv", busbar, rng.uniform(0.01, 0.03), 0.5, **iron))
    for part in "pq":
        plain = plain_feeder([seed, ord(part)], buses=6, ties=1, sources=2)
        name = {bus.id: part + bus.id for bus in plain.buses} | {"b0": "A", "b1": "B"}
        zip_share = {"p_impedance_share": 0.3, "q_current_share": 0.5} if seed % 4 == 3 else {}
        buses += [replace(bus, id=name[bus.id], **zip_share) for bus in plain.buses[2:]]
        ends = [("b0", "b2"), ("b2", "b3"), ("b3", "b4"), ("b1", "b5"), ("b4", "b5")]
        for line, (start, end) in zip(plain.branches, ends, strict=True):
            cable = {"b_us": rng.uniform(0, 400), "open_at": str(rng.choice(["to", "both"]))}
            placed = {"id": part + line.id, "from_bus": name[start], "to_bus": name[end]}
            lines.append(replace(line, **placed, **cable))
    return Network(buses, lines, name=f"substation{seed}")


def long_awkward_feeder(seed):
    """Three runs of buses from a source to one junction, with about half of the features."""
    rng, plain = np.random.default_rng([seed, 4]), plain_feeder(seed, 11, 2)
    ends = [(0, 1), (1, 2), (2, 3), (3, 10), (0, 4), (4, 5), (5, 6), (0, 7), (7, 8), (8, 9)]
    pairs = zip(plain.branches, [*ends, (6, 10), (10, 9)], strict=True)
    lines = [replace(line, from_bus=f"b{start}", to_bus=f"b{end}") for line, (start, end) in pairs]
    buses = list(plain.buses)
    for feature in (
        zero_impedance,
        generation,
        capacitors,
        zip_loads,
        shunts,
        charging,
        transformers,
    ):
        if rng.random() < 0.5:
            feature(rng, buses, lines)
    return Network(buses, lines, name=plain.name)


def judged(problem):
    """Every radial plan, the best first."""
    plans = (evaluate(problem, GridPlan(closed)) for closed in radial_plans(problem))
    return sorted(plans, key=lambda plan: plan.rank)


def year_problem(seed, steps, kind=None, **options):
    """By turns a plain feeder, an awkward one and a substation, with limits of 0.8 to 1.2 pu."""

    def drawn(other):
        kinds = (lambda one: plain_feeder(one, 9, 3), mixed_feeder, behind_a_substation)
        made = kind(other) if kind else kinds[seed % 3](other // 3)
        buses = [replace(bus, capacity_kva=None) for bus in made.buses]
        free = Network(buses, [replace(line, imax_a=None) for line in made.branches])
        stated = {"profiles": readings(free, other, steps), "vmin": 0.8, "vmax": 1.2, **options}
        return parse_problem(free, stated)

    def suits(problem):
        plans = (evaluate(problem, GridPlan(closed)) for closed in radial_plans(problem))
        return 3 < count_radial_plans(problem) < 400 and any(plan.feasible for plan in plans)

    return first_that(suits, drawn, seed)


def with_a_rare_limit(problem, kind):
    """The best plan breaks one new limit, in a few steps only."""
    best, network = judged(problem)[0], problem.network
    assert best.excess < math.inf
    steps = step_figures(problem.grids, best.closed)
    buses = [replace(bus, vmin_pu=0.8, vmax_pu=1.2) for bus in network.buses]
    lines = list(network.branches)
    if kind == "rating":
        table = plan_flow(problem, best).branches
        fullest = int(np.argmax(table["current_a"] * (table["loss_kw"] > 0) * problem.switchable))
        lines[fullest] = replace(lines[fullest], imax_a=0.97 * table["current_a"][fullest] + 1e-3)
    else:
        figure = np.sort(steps.vmin_pu)[3:5] if kind == "vmin" else np.sort(steps.vmax_pu)[-5:-3]
        limit = {f"{kind}_pu": float(figure.mean())}
        buses = [bus if bus.source else replace(bus, **limit) for bus in buses]
    return parse_problem(Network(buses, lines), {**problem.options, "vmin": None, "vmax": None})
