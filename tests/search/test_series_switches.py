"""Merging switches in series, against exhaustive search of the network as it is."""

from dataclasses import replace
from itertools import combinations, pairwise, product

import numpy as np
import pyomo.environ as pyo
import pytest

import tiepoint
from tests.support.feeders import KV, awkward_rows, first_that, plain_feeder, seeds
from tiepoint import Branch, Bus, Network
from tiepoint.formulations.decisions.dg import dg_rules
from tiepoint.formulations.statement import parse_problem
from tiepoint.model.conditions import Period
from tiepoint.model.plan import dg_plan
from tiepoint.solver.presolve import reduced
from tiepoint.solver.presolve.series_switches import reduce_series_switches
from tiepoint.validation.evaluate import evaluate
from tiepoint.validation.exhaustive import count_radial_plans, radial_plans

OPTIONS = [
    {},
    {"max_switching": 3},
    {"objective": "voltage-deviation"},
    {"objective": "stability"},
    {"objective": "line-loadability"},
    {"objective": "load-balance"},
    {"deviation_weight": 100, "max_switching": 4},
    {"out_of_service": ["L2"]},
    {"profiles": [Period("night", 8, 0.3, 0), Period("peak", 2, 1.05, 0.2)]},
    {"objective": "loadability"},
    {"max_switching": 1},
]


def with_switches(network, count):
    """Each line becomes its impedance and so many closed ideal switches."""
    buses, lines = list(network.buses), []
    for line in network.branches:
        inner = [f"{line.id}.{k}" for k in range(count)]
        buses += [Bus(label, buses[0].kv) for label in inner]
        lines.append(replace(line, to_bus=inner[0]))
        lines += [Branch(f"S{a}", a, b, 0, 0) for a, b in pairwise([*inner, line.to_bus])]
    return Network(buses, lines)


def with_awkward_switches(rng, buses, lines, share, most=3):
    """Some are open, locked, rated or charged, and some buses have a load or their own limits."""

    def sometimes(**choices):
        return {name: value for name, value in choices.items() if rng.random() < 0.1}

    buses, kv, branches = list(buses), {bus.id: bus.kv for bus in buses}, []
    for line in lines:
        inner = [f"{line.id}.{k}" for k in range(rng.integers(1, most + 1))]
        if rng.random() > share or kv[line.from_bus] != kv[line.to_bus]:
            branches.append(line)
            continue
        for label in inner:
            own = sometimes(vmin_pu=rng.uniform(0.97, 0.995), vmax_pu=rng.uniform(0.995, 1.01))
            buses.append(Bus(label, kv[line.to_bus], **own, **sometimes(q_kvar=40.0)))
        place = rng.integers(len(inner) + 1)
        for k, (start, end) in enumerate(pairwise([line.from_bus, *inner, line.to_bus])):
            own = sometimes(closed=False, switchable=False, imax_a=rng.uniform(30, 150))
            own |= sometimes(imax_from_ratio=0.6) | ({"b_us": 300} if rng.random() < 0.03 else {})
            switch = Branch(f"{line.id}s{k}", *rng.permutation([start, end]).tolist(), 0, 0, **own)
            branches.append(replace(line, from_bus=start, to_bus=end) if k == place else switch)
    return Network(buses, branches)


def every_plan(problem):
    """With every choice of sites and of the standard sizes, or else half or all of the total."""
    rules, choices = dg_rules(problem), [problem.no_dg]
    for count in range(1, rules.units + 1) if rules else ():
        for sites in combinations(rules.candidates, count):
            for sizes_kw in product(
                rules.kinds[0].sizes_kw or (rules.total_kw / 2, rules.total_kw), repeat=count
            ):
                choices.append(dg := problem.no_dg.copy())
                dg[list(sites)] = np.array(sizes_kw) / problem.grid.base_kva
    plans = product(radial_plans(problem), choices)
    return [evaluate(problem, dg_plan(closed, dg)) for closed, dg in plans]


def feasible_plans(problem):
    return [plan for plan in every_plan(problem) if plan.feasible]


def assert_loses_nothing(problem):
    """Plan by plan, not only at the optimum. Returns the whole's plans within the limits."""
    reduction, plans = reduce_series_switches(problem), feasible_plans(problem)
    restored = []
    for plan in feasible_plans(reduction.small):
        restored.append(evaluate(problem, reduction.restored(plan)))
        assert restored[-1].feasible
        costs = [plan.cost]
        if problem.objective.name == "stability":  # a bus that is gone, at a source, may be weakest
            at_sources = -(problem.grid.source_voltage[problem.grid.source] ** 4)
            costs += [cost for cost in at_sources if cost > plan.cost]
        assert any(restored[-1].cost == pytest.approx(cost, rel=1e-7) for cost in costs)
    costs = np.array([plan.cost for plan in restored])
    operations = np.array([problem.operations(plan.closed) for plan in restored])
    by_deviation = (
        problem.objective.name == "voltage-deviation" or problem.objective.deviation_weight
    )
    for plan in plans:
        worse_by = (costs - plan.cost) / max(abs(plan.cost), 1e-3)
        stands_in = (worse_by if by_deviation else abs(worse_by)) < 1e-7
        assert np.any(stands_in & (operations <= problem.operations(plan.closed)))
    return plans


def reducible(draw, seed, most_plans):
    def suits(problem):
        return 0 < count_radial_plans(problem) <= most_plans and reduce_series_switches(problem)

    return first_that(suits, draw, seed)


@pytest.mark.parametrize("seed", seeds(33))
def test_the_optimum_and_its_operations_are_those_of_exhaustive_search(seed):
    options = OPTIONS[seed % len(OPTIONS)]

    def draw(other):
        buses, lines = awkward_rows(other, 0.15)
        lines[1] = replace(lines[1], imax_a=400.0)
        network = with_awkward_switches(np.random.default_rng(other), buses, lines, 0.5)
        return parse_problem(network, options)

    problem = reducible(draw, seed, 300)
    plans = assert_loses_nothing(problem)
    result = tiepoint.solve(problem.network, **problem.options, gap=1e-6)
    if not plans:
        assert result.status == "infeasible"
        return
    least = min(plan.cost for plan in plans)
    assert (result.status, result.flow.within_limits) == ("optimal", True)
    assert problem.objective.sign * result.value == pytest.approx(least, rel=2e-6)
    assert problem.objective.sign * result.bound <= least + 1e-7
    fewest = min(problem.operations(plan.closed) for plan in plans if plan.cost <= least + 1e-12)
    assert len(result.to_open) + len(result.to_close) <= fewest


@pytest.mark.parametrize("seed", seeds(16))
def test_no_plan_with_new_dg_is_lost(seed):
    """Two small units can do better side by side than one, and a large one far from the load."""

    def draw(other):
        rng, plain = np.random.default_rng(other), plain_feeder(other, 4, 1)
        network = with_awkward_switches(rng, plain.buses, plain.branches, 0.5, most=5)
        options = {"dg_units": 1 + seed % 2, "dg_sizes_kw": [(900, 100)[seed % 2]]}
        if seed % 3 == 2:
            options = {"dg_units": 2, "dg_total_kw": 600}
        if seed % 4 > 1:
            options["dg_buses"] = [bus.id for bus in network.buses[1:] if rng.random() < 0.7]
        if seed % 8 == 4:
            options = {"dg_units": 1, "dg_sizes_kw": [4000], "dg_total_min_kw": 4000}
        return parse_problem(network, options)

    assert_loses_nothing(reducible(draw, seed, 12))


@pytest.mark.parametrize(
    ("options", "near", "far"),
    [
        ({"max_switching": 3}, {"closed": False}, {"closed": False}),
        ({"objective": "load-balance"}, {"imax_a": 400}, {"imax_a": 300}),
        ({}, {"imax_a": 400}, {"imax_a": 50, "imax_from_ratio": 0.5}),
    ],
)
def test_what_both_of_two_switches_have(options, near, far):
    network = with_switches(plain_feeder(3, 6, 2), 3)
    own = {"SL5.0": near, "SL5.1": far}
    lines = [replace(line, **own.get(line.id, {})) for line in network.branches]
    assert assert_loses_nothing(parse_problem(Network(network.buses, lines), options))


def test_a_bus_stays_if_one_neighbour_can_break_its_limit():
    buses = [Bus("0", KV, source=True), Bus("1", KV, 1), Bus("2", KV, 900, vmax_pu=0.999)]
    buses += [Bus(label, KV, vmax_pu=0.999) for label in "ab"]
    lines = [Branch(f"L{bus}", "0", bus, 1, 1) for bus in "12"]
    lines += [Branch(a + b, a, b, 0, 0, b != "2") for a, b in pairwise("1ab2")]
    assert assert_loses_nothing(parse_problem(Network(buses, lines), {}))


def test_a_line_may_still_open_if_the_unit_at_its_end_cannot_move():
    options = {"dg_units": 1, "dg_buses": [f"L{k}.0" for k in (1, 3)], "dg_sizes_kw": [500]}
    assert assert_loses_nothing(parse_problem(with_switches(plain_feeder(3, 6, 2), 2), options))


def test_units_of_limited_size_can_still_stand_side_by_side():
    buses = [Bus("0", KV, source=True), Bus("1", KV, 900)]
    network = with_switches(Network(buses, [Branch("L", "0", "1", 1, 1)]), 8)
    result = tiepoint.solve(network, dg_units=3, dg_max_kw=200)
    assert [unit.p_kw for unit in result.dg] == pytest.approx([200] * 3)
    assert len(reduce_series_switches(parse_problem(network, result.options)).small.present) == 5


def test_units_of_any_size_keep_a_site_beside_each_line_and_source(monkeypatch):
    network, options = with_switches(plain_feeder(3, 5, 1), 3), {"dg_units": 2}
    assert len(reduce_series_switches(parse_problem(network, options)).small.network.buses) == 11
    result = tiepoint.solve(network, **options)
    monkeypatch.setattr(reduced, "reduce_series_switches", lambda problem: None)
    whole = tiepoint.solve(network, **options)
    assert (result.status, whole.status) == ("optimal", "optimal")
    assert result.value == pytest.approx(whole.value, rel=1e-4)


def test_a_run_keeps_a_site_for_each_of_its_ends_that_is_none():
    buses = [Bus("0", KV, source=True), Bus("1", KV, 300), Bus("2", KV, 300)]
    buses += [Bus(label, KV) for label in "abcde"]
    lines = [Branch(f"L{bus}", "0", bus, 1, 1) for bus in "12"]
    lines += [Branch(a + b, a, b, 0, 0, a != "1") for a, b in pairwise("1abcde2")]
    result = tiepoint.solve(Network(buses, lines), dg_units=2, dg_buses=list("abcde"))
    assert result.value == pytest.approx(0, abs=1e-5)
    small = reduce_series_switches(parse_problem(result.network, result.options)).small
    assert small.options["dg_buses"] == ["a", "e"]


def test_the_whole_is_solved_where_a_bus_that_is_gone_decides_the_value():
    """The voltage rises along the line, so the weakest bus is the one next to the source."""
    buses = [Bus("0", KV, source=True), Bus("u", KV), Bus("1", KV, -2000)]
    network = Network(buses, [Branch("S", "0", "u", 0, 0), Branch("L", "u", "1", 1, 1)])
    small = reduce_series_switches(parse_problem(network, {"objective": "stability"})).small
    assert every_plan(small)[0].cost < -1.01
    result = tiepoint.solve(network, objective="stability")
    assert (result.status, result.value) == ("optimal", pytest.approx(1))


def test_forty_switches_on_each_line():
    result = tiepoint.solve(with_switches(tiepoint.read_case("baran33"), 40))
    assert (result.status, round(result.value, 3)) == ("optimal", 139.551)
    assert (len(result.to_open), len(result.flow.buses)) == (4, 33 + 37 * 40)
    assert "1480 were not searched" in " ".join(result.certificate.remarks)


def test_a_constraint_of_the_user_may_name_any_switch():
    model = tiepoint.formulate(with_switches(plain_feeder(3, 5, 1), 3))
    model.pyomo.mine = pyo.Constraint(expr=model.pyomo.closed["SL4.1"] == 0)
    result = model.solve()
    assert (result.status, result.open) == ("optimal", ("SL4.1",))


def test_a_bound_of_scip_on_the_smaller_problem_says_whose_word_it_is():
    sources = [tiepoint.Bus(f"s{pu}", 11, source=True, source_pu=pu) for pu in (0.95, 1.02)]
    buses = [*sources, tiepoint.Bus("empty", 11), tiepoint.Bus("load", 11, 500, 200)]
    lines = [
        tiepoint.Branch("a", "s0.95", "empty", 0, 0),
        tiepoint.Branch("b", "empty", "load", 0, 0, closed=False),
        tiepoint.Branch("line", "s1.02", "load", 1, 1),
    ]
    options = {"objective": "stability", "solver": "scip", "formulation": "socp"}
    result = tiepoint.solve(tiepoint.Network(buses, lines), **options)
    assert result.status == "optimal"
    assert "SCIP" in result.certificate.caveat


def test_sites_that_are_named_for_no_units_may_be_merged_away():
    buses = [tiepoint.Bus("s", 11, source=True), tiepoint.Bus("e", 11), tiepoint.Bus("a", 11, 500)]
    lines = [tiepoint.Branch("1", "s", "e", 0, 0), tiepoint.Branch("2", "e", "a", 1, 1)]
    result = tiepoint.solve(tiepoint.Network(buses, lines), dg_units=0, dg_buses="e")
    assert (result.status, result.dg) == ("optimal", ())
