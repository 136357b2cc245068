"""Small DG problems, and their optimum by enumeration and SLSQP.

`best_by_enumeration` shares the load flow and the judge with the product, and nothing of its
search, sizing or bounds.
"""

import itertools
import math
from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import minimize

from tests.support.feeders import FEATURES, plain_feeder
from tiepoint import Network
from tiepoint.formulations.decisions.dg import dg_rules
from tiepoint.formulations.statement import parse_problem
from tiepoint.graph.topology import trace
from tiepoint.methods.dg.polish import resize
from tiepoint.methods.dg.radial import Radials
from tiepoint.methods.dg.variables import size_variables
from tiepoint.model.conditions import Period
from tiepoint.model.plan import GridPlan, dg_plan
from tiepoint.model.settings import Settings
from tiepoint.results.periods import plan_flow
from tiepoint.search.incumbent import Incumbent
from tiepoint.solver.optimise import optimise
from tiepoint.validation.evaluate import evaluate
from tiepoint.validation.exhaustive import radial_plans
from tiepoint.validation.flows import branch_flows
from tiepoint.validation.sweep import load_flow

TYPES = {
    "active": {},
    "injecting": {"dg_pf": 0.85},
    "injecting range": {"dg_pf": "0.8:1"},
    "absorbing": {"dg_type": 3, "dg_pf": 0.9},
    "absorbing range": {"dg_type": 3, "dg_pf": "0.7:0.95"},
    "reactive": {"dg_type": 4},
}
LIMITS = (
    "none",
    "vmin",
    "vmax",
    "rating",
    "capacity",
    "greatest size",
    "least size",
    "total",
    "forced total",
    "forced total at vmax",
    "standard sizes",
    "export",
)
PERIODS = [
    Period("peak", 4, load=1.2, dg=0.4),
    Period("noon", 8, load=0.6, dg=1.0),
    Period("night", 12, load=0.5, dg=0.0),
    Period("limits only", 0, load=0.2, dg=1.0),
]


def awkward_feeder(seed, buses=5, ties=1):
    """A small feeder with a random choice of the network model's features."""
    rng = np.random.default_rng([seed, 4])
    sources = int(rng.choice([1, 1, 2]))
    plain = plain_feeder(seed, buses + sources - 1, ties, sources)
    nodes, lines = list(plain.buses), list(plain.branches)
    for feature in FEATURES:
        if feature.__name__ != "unloaded_cycle" and rng.random() < 0.3:
            feature(rng, nodes, lines)
    return Network(nodes, lines, name=plain.name)


def with_binding_limit(network, options, limit, free):
    """The problem with one more limit, which the plan `free`, the best without it, breaks."""
    problem = parse_problem(network, options)
    flow = plan_flow(problem, free)
    sizes_kw = [problem.kinds[0].size_of(complex(unit.p_kw, unit.q_kvar)) for unit in flow.dg] or [
        300.0
    ]
    load_kw = sum(abs(bus.p_kw) for bus in network.buses) + 100
    v_pu = flow.buses["v_pu"].to_numpy()
    buses, lines, more = list(network.buses), list(network.branches), {}
    fed = np.flatnonzero(~problem.grid.source)
    if limit == "vmin":
        bus = fed[v_pu[fed].argmin()]
        buses[bus] = replace(buses[bus], vmin_pu=v_pu[bus] + 3e-4)
    if limit == "vmax":
        bus = fed[v_pu[fed].argmax()]
        buses[bus] = replace(buses[bus], vmax_pu=v_pu[bus] - 3e-4)
    if limit == "forced total at vmax":
        more = {"dg_total_min_kw": 1.6 * load_kw, "vmax": v_pu.max() + 2e-3}
    if limit == "rating":
        line = int(flow.branches["current_a"].argmax())
        lines[line] = replace(lines[line], imax_a=0.9 * flow.branches["current_a"][line] + 0.01)
    if limit == "capacity":
        supplied_kva = math.hypot(flow.buses["source_kw"][0], flow.buses["source_kvar"][0])
        buses[0] = replace(buses[0], capacity_kva=0.9 * supplied_kva + 0.1)
    more |= {
        "greatest size": {"dg_max_kw": 0.7 * max(sizes_kw)},
        "least size": {"dg_min_kw": min(1.3 * min(sizes_kw), problem.kinds[0].max_kw)},
        "total": {"dg_total_kw": 0.6 * sum(sizes_kw)},
        "forced total": {"dg_total_min_kw": 1.4 * sum(sizes_kw)},
        "standard sizes": {"dg_sizes_kw": [200, 550], "dg_total_kw": 1000},
        "export": {"dg_no_export": True, "dg_min_kw": 0.55 * load_kw},
    }.get(limit, {})
    return parse_problem(Network(buses, lines, name=network.name), options | more)


def best_by_enumeration(problem, starts=1):
    """The best plan over every tree, every set of sites and every choice of standard sizes."""
    (kind,), best = problem.kinds, None
    # A unit of no size is no unit, unless there is a least size.
    counts = range(kind.count + 1) if kind.min_kw > 0 else [kind.count]
    for closed, count in itertools.product(radial_plans(problem), counts):
        for sites in itertools.combinations(kind.candidates, count):
            for plan in _sized(problem, closed, list(sites), starts):
                if plan.feasible and (best is None or plan.cost < best.cost):
                    best = plan
    return best


def _sized(problem, closed, sites, starts):
    rules, (kind,), base_kva = dg_rules(problem), problem.kinds, problem.grid.base_kva
    tree = trace(problem.grid, closed)

    def dg_of(x):
        dg = problem.no_dg.copy()
        shares = x[len(sites) :] if kind.ranged else [0] * len(sites)
        dg[sites] = [kind.injection(*unit) for unit in zip(x, shares, strict=False)]
        return dg

    def room(x):
        total = sum(x[: len(sites)])
        rooms = [[min(rules.total_kw / base_kva - total, 1), total - rules.total_min_kw / base_kva]]
        for grid in problem.grids_of(dg_plan(closed, dg_of(x))):
            state = load_flow(grid, closed, tree)
            v_pu, fed = abs(state.voltage), ~grid.source
            supplied = (state.voltage * state.current.conj())[grid.source]
            rooms += [
                10 * (v_pu - grid.vmin)[fed],
                10 * (grid.vmax - v_pu)[fed],
                1 - branch_flows(grid, closed, tree, state).loading,
                1 - abs(supplied) / grid.capacity[grid.source],
                supplied.real if rules.no_export else [],
            ]
        return np.nan_to_num(np.concatenate(rooms), nan=-1.0) - 1e-8

    if not sites:
        yield evaluate(problem, GridPlan(closed))
        return
    spans = [(size, size) for size in kind.sizes_kw] or [(kind.min_kw, kind.max_kw)]
    for chosen in itertools.product(spans, repeat=len(sites)):
        most_kw = max(50 * base_kva, rules.total_min_kw, kind.min_kw)  # the base may be tiny
        bounds = [(low / base_kva, min(high, most_kw) / base_kva) for low, high in chosen]
        bounds += [(0, 1)] * len(sites) * kind.ranged
        low, high = np.array(bounds).T
        if np.all(low == high):
            yield evaluate(problem, dg_plan(closed, dg_of(low)))
            continue
        for start in range(starts):
            guess = np.random.default_rng(start).random(len(low)) * (1 + start) / 2
            guess[len(sites) :] = 1 - start % 2  # a unit that shrinks to nothing cannot turn
            x = np.clip(guess, low, high)
            scale = 1 / max(1e-3, min(1e3, abs(evaluate(problem, dg_plan(closed, dg_of(x))).cost)))
            found = minimize(
                lambda x, scale=scale: (
                    scale * min(evaluate(problem, dg_plan(closed, dg_of(x))).cost, 1e6)
                ),
                x,
                method="SLSQP",
                bounds=bounds,
                constraints={"type": "ineq", "fun": room},
                options={"ftol": 1e-11, "maxiter": 40, "eps": 1e-7},
            )
            if np.isfinite(found.x).all():
                yield evaluate(problem, dg_plan(closed, dg_of(np.clip(found.x, low, high))))


def site_sets(problem):
    """Every set of sites: for each kind, as many of its buses as its count."""
    by_kind = (itertools.combinations(kind.candidates, kind.count) for kind in problem.kinds)
    return [sum(chosen, ()) for chosen in itertools.product(*by_kind)]


def best_sized_plans(problem):
    """For every tree and set of sites, the plan that the screen is nearest to ruling out."""
    radials, layout = Radials(problem, math.inf), size_variables(problem)
    for closed in radial_plans(problem):
        radial = radials(closed)
        for sites in site_sets(problem):
            x = np.zeros(len(layout.unit))
            plan = resize(problem, radial, closed, np.array(sites), x, lambda: False)
            if plan.feasible:
                yield sites, plan


def solved(problem, **settings):
    run = Incumbent(problem, Settings(**settings))
    optimise(run)
    return run


def limited(network, options, limit):
    options = {"dg_units": 2, "dg_max_kw": 5000, **options}
    return with_binding_limit(network, options, limit, solved(parse_problem(network, options)).best)


def assert_agree(runs, best):
    optimum = math.inf if best is None else best.cost
    for run in runs:
        assert run.proved
        assert run.bound <= optimum + 1e-6 * abs(optimum)
        assert run.cost == pytest.approx(optimum, rel=1e-4, abs=1e-6)
