"""The Lagrangian solver's closed form, term by term, against the exact load flow.

A plan meets every priced equation. So with each variable held at the plan's own value, the dual
equals the plan's cost at any prices, and an error in either direction shows.
"""

import math
from dataclasses import replace
from functools import cache
from itertools import product

import numpy as np
import pytest

from tests.search.test_against_exhaustive import PERIODS
from tests.search.test_lagrangian import at_its_limits, states_of, tree_of
from tests.support.feeders import awkward_rows, first_that, plain_feeder, seeds
from tiepoint import Network
from tiepoint.formulations.statement import parse_problem
from tiepoint.jit.compiling import kernel
from tiepoint.methods.lagrangian import prove
from tiepoint.methods.lagrangian.arrays import P, Q, V
from tiepoint.methods.lagrangian.domains import NONE
from tiepoint.methods.lagrangian.limits import RATING_FAR, RATING_NEAR, PricedLimits
from tiepoint.methods.lagrangian.periods import periods_of
from tiepoint.methods.lagrangian.sites import SiteSearch
from tiepoint.methods.lagrangian.tangents import load_line
from tiepoint.methods.lagrangian.tree import NO_SITES, DualTree, Leaf
from tiepoint.model.grid import terminals
from tiepoint.model.objective import PRICE_OF_ONE
from tiepoint.model.plan import GridPlan
from tiepoint.model.problem import Candidate
from tiepoint.model.settings import Settings
from tiepoint.model.tolerances import LIMIT_SLACK
from tiepoint.search.incumbent import Incumbent
from tiepoint.validation.evaluate import evaluate
from tiepoint.validation.exhaustive import radial_plans
from tiepoint.validation.flows import solved_flows

UNITS = [
    {"kind": "a", "count": 1, "pf": "0.8:0.95", "max_kw": 400, "cost_per_kw": 0.01},
    {"kind": "b", "count": 1, "type": 3, "pf": 0.9, "sizes_kw": [300], "cost_per_unit": 2},
]
VARIANTS = [
    {"max_switching": 6},
    {"profiles": PERIODS, "load_model": "residential"},
    {"units": UNITS, "dg_total_kw": 650, "objective": "cost", "price": PRICE_OF_ONE},
]


@cache
def drawn(seed):
    """A heavily loaded plan, within limits that all have prices, and the sites of its units."""

    def draw(other):
        rng, (buses, lines) = np.random.default_rng(other), awkward_rows(other, 0.6)
        lines = [
            replace(b, b_us=4 * b.b_us, imax_a=900, imax_from_ratio=rng.choice([1, 0.7]))
            for b in lines
        ]
        buses[0] = replace(buses[0], capacity_kva=15_000, pmin_kw=-9000)
        options = {"load_scale": 2, "vmin": 0.8, "vmax": 1.2, **VARIANTS[seed % len(VARIANTS)]}
        problem = parse_problem(Network(buses, lines), options)
        power, sites = np.zeros((len(problem.kinds), len(buses)), complex), []
        for at, kind in enumerate(problem.kinds):
            sites.append(rng.choice(kind.candidates))
            power[at, sites[-1]] = kind.injection(300 / problem.grid.base_kva, 0.25)
        trees = list(radial_plans(problem))
        closed = trees[rng.integers(len(trees))]
        plan = problem.with_units(closed, power) if sites else GridPlan(closed)
        return problem, evaluate(problem, plan), np.array([sites]) if sites else NO_SITES

    return first_that(lambda made: made[1].feasible, draw, seed)


class Held:
    """The dual of one plan. `value` has each piece's variables, from the load flow."""

    def __init__(self, problem, plan, sites):
        run = Incumbent(problem, Settings())
        run.offer(plan)
        limits = PricedLimits(periods := periods_of(run, problem))
        limits.price_all()
        tree = DualTree(periods, limits, 1e-5, sites)
        self.dual, self.cost = tree.dual, plan.cost / periods.cost_kw
        self._problem, self._plan, self._flows = problem, plan, list(solved_flows(problem, plan))
        own = states_of(tree, plan)
        assert self.dual.restrict(own)
        model, self._equation = self.dual.model, list(self.dual.model.prices)
        self.used = np.flatnonzero(own[self.dual.layout.state])
        self.value, self.slack = np.zeros(self.dual.domain.low.shape), {}
        self.l, self.limits = self.dual.nodes.l_high.copy(), []
        self._sizes = {piece: rest for piece, *rest in model.sizes}
        for piece in self.used:
            if piece in model.linear_range:
                self.value[piece, V] = self._of_line(piece)
            else:
                self._of_tree(piece)

    def _of_tree(self, at):
        model, piece = self.dual.model, self.dual.model.pieces[at]
        flow, bus, branch = self._flows[piece.period], model.forest.bus, model.forest.branch
        voltage, current, ends = flow.state.voltage, flow.state.current, terminals(flow.grid)
        entering = np.array(flow.branches[:2])
        self.value[at, V] = abs(voltage[bus[piece.root]]) ** 2
        for node in range(piece.root + 1, piece.end):
            self.l[node + piece.period * len(bus)] = abs(current[bus[node]]) ** 2 + 1e-20
        if piece.far == NONE:
            return
        far, last = bus[piece.end - 1], branch[piece.end - 1]
        given = voltage[far] * current[far].conjugate()
        if last != NONE:
            given = -entering[int(ends.bus[1, last] == far), last]
        self.value[at, [P, Q]] = given.real, given.imag
        for term in range(*self.dual.pieces.term_start[at : at + 2]):
            if term not in model.limit:
                continue
            limit = model.limit[term][1]
            fed, line = bus[limit.node], branch[limit.node]
            v, s = abs(voltage[fed]) ** 2, voltage[fed] * current[fed].conjugate()
            if line == NONE:
                used = abs(s / flow.grid.capacity[fed]) ** 2
            elif limit.kind in (RATING_FAR, RATING_NEAR):
                side = int((ends.bus[1, line] == fed) == (limit.kind == RATING_FAR))
                rating = voltage[ends.bus[side, line]] * ends.imax[side, line] * (1 + LIMIT_SLACK)
                used = abs(entering[side, line] / rating) ** 2
            else:
                used = v * (-1 if limit.by_v < 0 else 1)
            stated = limit.by_l * abs(s) ** 2 / v + (limit.by_s.conjugate() * s).real
            self.limits.append((stated + limit.by_v * v, used))
            self.slack[model.term_price[term]] = self.dual.terms.most[term] - used

    def _of_line(self, at):
        problem, model = self._problem, self.dual.model
        units = problem.units_of(self._plan)
        if at in self._sizes:
            kind, bus, part = self._sizes[at]
            share = 0.75 if part == problem.kinds[kind].injection(1, 0) else 0.25
            return units[kind, bus].real * (share if problem.kinds[kind].ranged else 1)
        price = model.term_price[model.pieces[at].first_term + 1]
        name, *where = self._equation[price]
        if model.linear_range[at] == (0, 0):
            return 0
        if name == "size":
            return units[tuple(where)].real
        sums = {"operations": problem.operations(self._plan.closed), "total": units.sum().real}
        return sums[name] if name in sums else self.slack[price]

    def point(self, rng):
        """Random prices, with every variable and current held."""
        dual = self.dual
        dual.domain.low[:] = dual.domain.high[:] = self.value
        dual.nodes.l_high[:] = self.l
        point = dual.start()._replace(variable=self.value.copy())
        point.share[:] = 1
        point.price[:-2] = rng.normal(size=len(self._equation))
        return point

    def bound(self, point):
        return self.dual.closed_form(point, self.value[:, P] + 1j * self.value[:, Q])


@pytest.mark.parametrize("seed", seeds(18))
def test_the_ranges_hold_a_plan_and_the_limits_measure_it(seed):
    problem, plan, sites = drawn(seed)
    if not problem.kinds:
        problem = at_its_limits(problem, plan)
    held = Held(*drawn(seed))
    stated, used = np.transpose(held.limits)
    assert stated == pytest.approx(used, rel=1e-7, abs=1e-10)
    for one in (held, Held(problem, evaluate(problem, plan), sites)):
        _, low, high = one.dual.domain
        assert (low - 1e-9 <= one.value)[one.used].all()
        assert (one.value <= high + 1e-9)[one.used].all()
        assert (one.l <= one.dual.nodes.l_high * (1 + 1e-9) + 1e-19).all()


def test_held_at_a_load_flow_the_closed_form_is_its_cost_at_any_prices():
    """It falls short only where the sweeps stop early."""
    errors = []
    for seed in seeds(18):
        held, rng = Held(*drawn(seed)), np.random.default_rng(seed)
        errors += [held.bound(held.point(rng)) - held.cost for _ in range(4)]
    assert max(errors) < 1e-8
    assert np.median(errors) > -3e-7


@pytest.mark.parametrize("seed", seeds(6))
def test_a_range_counts_at_its_worse_end(seed):
    """Each variable enters linearly, so widening it to one side costs nothing."""
    held = Held(*drawn(seed))
    dual, point = held.dual, held.point(np.random.default_rng(seed))
    exact = held.bound(point)
    is_curved = (dual.nodes.current[dual.pieces.root] != 0) & (dual.pieces.end > dual.pieces.root)
    for piece in held.used[~is_curved[held.used]]:
        changes = []
        for ends, width in ((dual.domain.low, -0.1), (dual.domain.high, 0.1)):
            ends[piece, V] += width
            changes.append(held.bound(point) - exact)
            ends[piece, V] = held.value[piece, V]
        assert max(changes) == pytest.approx(0, abs=1e-9)


@pytest.mark.parametrize("seed", seeds(6))
def test_rounding_at_huge_prices_never_lifts_the_bound(seed):
    """These equations count switches, so a plan meets them without the load flow's noise."""
    held, rng = Held(*drawn(3 * seed)), np.random.default_rng(seed)
    counting = [at for (name, *_), at in held.dual.model.prices.items() if name == "feeder"]
    for _ in range(10):
        (point := held.point(rng)).price[held.dual.order[counting]] *= 1e15
        assert held.bound(point) <= held.cost


@kernel
def line_of(load, exponent, price, low, high, at):
    return load_line(load, exponent, price, low, high, at)


@pytest.mark.parametrize("exponent", [0.0, 0.72, 1.0, 2.0, 4.04])
@pytest.mark.parametrize("price", [1.3, -0.7])
@pytest.mark.parametrize("load", [0.4, -0.9])
def test_a_loads_line_touches_its_cost_from_below(load, price, exponent):
    v = np.linspace(0.8, 1.2, 4001)
    for axis, at in product((1 + 0j, 1j), (v[1300], 0.1, math.nan)):
        exponents = exponent * axis + 3j * axis.conjugate()
        constant, slope = line_of(load * axis, exponents, price * axis, v[0], v[-1], at)
        above = price * (load * v ** (exponent / 2) - ((constant + slope * v) / axis).real)
        assert above.min() == pytest.approx(0, abs=1e-12)
        assert (
            abs(above[1300 if at == v[1300] else -1]) < 1e-12 or abs(above[[0, -1]]).max() < 1e-12
        )


def root_of_a_search():
    problem = parse_problem(plain_feeder(0), {})
    dual = tree_of(problem, evaluate(problem, GridPlan(problem.present))).dual
    allowed = np.ones(len(dual.opened), bool)
    assert dual.restrict(allowed)
    return dual, allowed, np.flatnonzero(dual.pieces.is_through & allowed[dual.layout.state])[-1]


def test_a_state_without_a_bound_forbids_no_other():
    """A step that goes astray may spoil the closed form of a through state alone."""
    dual, allowed, piece = root_of_a_search()
    before, point, dual.flows[piece] = allowed.copy(), dual.start(), math.nan
    assert dual.closed_form(point, dual.flows) == -math.inf
    dual.split(point, math.inf)
    assert (allowed == before).all()


def test_a_state_whose_bound_swamps_the_sum_forbids_no_other():
    dual, allowed, piece = root_of_a_search()
    before, bound = allowed.copy(), dual.closed_form(point := dual.start(), dual.flows)
    dual.least[dual.layout.state[piece]] -= 1e20
    dual.split(point, 100 - (bound - 1e20))
    assert (allowed == before).all()


def leaf_beyond_the_operations(monkeypatch, options):
    """The price of that limit need not keep such a tree from being a leaf."""
    network = plain_feeder(0)
    problem = parse_problem(network, {"max_switching": 2, **options})
    closed = max(radial_plans(parse_problem(network, {})), key=problem.operations)
    assert problem.switching_excess(closed)
    leaf = Leaf(closed, np.array([[5]]), problem.no_dg[np.newaxis], 0.0, True)
    step, leaves = DualTree.step, [leaf]
    monkeypatch.setattr(DualTree, "step", lambda *on: leaves.pop() if leaves else step(*on))
    return Incumbent(problem, Settings()), closed


def test_too_many_operations_settle_a_plan_whose_load_flow_is_undecided(monkeypatch):
    run, closed = leaf_beyond_the_operations(monkeypatch, {})
    unsolved = Candidate(closed, {})
    monkeypatch.setattr(
        prove,
        "evaluate",
        lambda on, plan: unsolved if plan.closed is closed else evaluate(on, plan),
    )
    prove.DualSearch(run).close_gap()
    assert run.proved


def test_a_tree_with_too_many_operations_is_not_sized(monkeypatch):
    run, _ = leaf_beyond_the_operations(monkeypatch, {"dg_units": 1, "dg_max_kw": 300})
    assert SiteSearch(run, np.array([[5]]), np.zeros(1)).step(math.inf) is None
