"""Small DG problems, and their optimum by enumeration and SLSQP.

`best_by_enumeration` and `best_sized_plans` share the load flow and the judge with the product,
and nothing of its search, sizing or bounds.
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
from tiepoint.model.conditions import Period
from tiepoint.model.grid import nominal_load
from tiepoint.model.plan import GridPlan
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
            for plan in _sized(problem, closed, [(0, bus) for bus in sites], starts):
                if plan.feasible and (best is None or plan.cost < best.cost):
                    best = plan
    return best


def _plan(problem, closed, units, x):
    """`units` are pairs of a kind and a bus. x has their sizes, then any shares of kvar."""
    power = np.zeros((len(problem.kinds), len(problem.no_dg)), complex)
    shares = iter(x[len(units) :])
    for (at, bus), size in zip(units, x, strict=False):
        kind = problem.kinds[at]
        power[at, bus] = kind.injection(size, next(shares) if kind.ranged else 0)
    return problem.with_units(closed, power)


def _sized(problem, closed, units, starts, first_guess=None, within_limits=True):
    rules, base_kva, tree = dg_rules(problem), problem.grid.base_kva, trace(problem.grid, closed)
    kinds = [problem.kinds[at] for at, _ in units]

    def judged(x):
        return evaluate(problem, _plan(problem, closed, units, x))

    @np.errstate(invalid="ignore")  # where there is no load flow
    def room(x):
        total = sum(size for size, kind in zip(x, kinds, strict=False) if kind.in_total)
        rooms = [[min(rules.total_kw / base_kva - total, 1), total - rules.total_min_kw / base_kva]]
        for grid in problem.grids_of(_plan(problem, closed, units, x)) if within_limits else ():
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

    if not units:
        yield evaluate(problem, GridPlan(closed))
        return
    spans = ([(kw, kw) for kw in kind.sizes_kw] or [(kind.min_kw, kind.max_kw)] for kind in kinds)
    for chosen in itertools.product(*spans):
        most_kw = max(50 * base_kva, rules.total_min_kw)  # the base may be tiny
        bounds = [(low / base_kva, min(high, max(low, most_kw)) / base_kva) for low, high in chosen]
        bounds += [(0, 1) for kind in kinds if kind.ranged]
        low, high = np.array(bounds).T
        if np.all(low == high):
            yield judged(low)
            continue
        for start in range(starts):
            guess = np.random.default_rng(start).random(len(low)) * (1 + start) / 2
            guess[len(units) :] = 1 - start % 2  # a unit that shrinks to nothing cannot turn
            x = np.clip(guess if start or first_guess is None else first_guess, low, high)
            scale = 1 / max(1e-3, min(1e3, abs(judged(x).cost)))
            found = minimize(
                lambda x, scale=scale: scale * min(judged(x).cost, 1e6),
                x,
                method="SLSQP",
                bounds=bounds,
                constraints={"type": "ineq", "fun": room},
                options={"ftol": 1e-11, "maxiter": 40, "eps": 1e-7},
            )
            if np.isfinite(found.x).all():
                yield judged(np.clip(found.x, low, high))


def site_sets(problem):
    """Every set of sites: for each kind, as many of its buses as its count."""
    by_kind = (itertools.combinations(kind.candidates, kind.count) for kind in problem.kinds)
    return [sum(chosen, ()) for chosen in itertools.product(*by_kind)]


def best_sized_plans(problem, most=24):
    """Feasible plans at their best sizes, where a bound is nearest to ruling them out.

    Each comes after its sites, and the cheapest is first. Of over `most` pairs of a tree and a set
    of sites, half as many are those that look best with equal sizes, and the rest are spread out.
    """
    rules, base_kva = dg_rules(problem), problem.grid.base_kva
    each = abs(nominal_load(problem.grid).real.sum()) / rules.units
    guess = [min(each, rules.most_kw(kind) / base_kva) for kind in rules.unit_kinds]
    guess += [1.0 for kind in rules.unit_kinds if kind.ranged]
    sets = [list(zip(rules.kind_of_unit, sites, strict=True)) for sites in site_sets(problem)]
    pairs = list(itertools.product(radial_plans(problem), sets))
    if len(pairs) > most:
        pairs.sort(key=lambda pair: evaluate(problem, _plan(problem, *pair, guess)).cost)
        pairs = pairs[: most // 2] + pairs[most // 2 :: 2 * len(pairs) // most]
    found = []
    for closed, units in pairs:
        tries = (_sized(problem, closed, units, 1, guess, limits) for limits in (False, True))
        if plan := next((plan for plan in itertools.chain(*tries) if plan.feasible), None):
            found.append((tuple(bus for _, bus in units), plan))
    return sorted(found, key=lambda one: one[1].cost)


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
