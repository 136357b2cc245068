"""Limits that no switching can relieve: named at once, and never where a plan exists."""

import itertools
import math
from collections import Counter
from dataclasses import replace

import numpy as np
import pytest

import tiepoint
from tests.support.feeders import mixed_feeder, plain_feeder, seeds
from tiepoint import Branch, Bus, Network
from tiepoint.formulations.decisions.dg import dg_rules
from tiepoint.formulations.statement import parse_problem
from tiepoint.methods.precheck import find_obstacle
from tiepoint.model.conditions import Period
from tiepoint.model.plan import GridPlan, dg_plan
from tiepoint.validation.evaluate import evaluate
from tiepoint.validation.exhaustive import radial_plans


def six_feeders(*, spur_kw=2000, source=None, head=None, extra=()):
    """Some 1e11 plans, with capacitors that can raise a voltage, and a spur rated at 100 A."""
    rng = np.random.default_rng(0)
    buses = [Bus("S", 11, source=True, **source or {}), Bus("Spur", 11, spur_kw)]
    lines = [Branch("spur", "0.2", "Spur", 0.05, 0.05, imax_a=100), *extra]
    for feeder, k in itertools.product(range(6), range(12)):
        q_kvar = -300 if k % 5 == 4 else rng.uniform(10, 50)
        buses.append(Bus(f"{feeder}.{k}", 11, rng.uniform(50, 120), q_kvar))
        ends = f"{feeder}.{k - 1}" if k else "S", buses[-1].id
        limits = {} if k else head or {}
        lines.append(Branch(f"L{feeder}.{k}", *ends, *rng.uniform(0.05, 0.2, 2), **limits))
        if k in (6, 11):
            ends = buses[-1].id, f"{(feeder + 1) % 6}.{k - 1}"
            lines.append(Branch(f"T{feeder}.{k}", *ends, 0.2, 0.2, closed=False))
    return Network(buses, lines)


def behind_a_trunk(network, **changes):
    buses = [Bus("G", 11, source=True), replace(network.buses[0], source=False, **changes)]
    trunk = Branch("trunk", "G", "S", 1, 1)
    return Network([*buses, *network.buses[1:]], [trunk, *network.branches])


def with_a_wind_farm(network):
    line = Branch("export", "S", "wind", 1, 1)
    return Network([*network.buses, Bus("wind", 11, gen_kw=7000)], [*network.branches, line])


def at_once(case, **options):
    result = tiepoint.solve(case, time_limit=20, **options)
    assert (result.status, result.certificate.formulation) == ("infeasible", "precheck")
    return result.infeasibility


LIGHT = {"spur_kw": 500}
HUNG = Branch("hung", "0.3", "1.3", 1, 1, False, switchable=False, imax_a=9, b_us=2e3, open_at="to")


@pytest.mark.parametrize(
    ("network", "options", "kind", "named"),
    [
        (six_feeders(), {}, "rating", "Branch spur"),  # 95 A at the upper voltage limit
        (six_feeders(spur_kw=-2500), {}, "rating", "Branch spur"),
        (six_feeders(), {"objective": "stability"}, "rating", "Branch spur"),
        (six_feeders(), {"dg_buses": "1.1", "dg_max_kw": 50}, "rating", "Branch spur"),
        (
            six_feeders(**LIGHT),
            {"profiles": [Period("a"), Period("b", 1, 5)]},
            "rating",
            "period b",
        ),
        (six_feeders(**LIGHT, extra=[HUNG]), {}, "rating", "Branch hung is open at one end"),
        (six_feeders(**LIGHT, head={"imax_a": 50}), {}, "rating", "L0.0, L1.0, L2.0"),
        (six_feeders(**LIGHT, source={"capacity_kva": 6000}), {}, "capacity", "Source S"),
        (behind_a_trunk(six_feeders(**LIGHT), p_kw=5000), {"vmin": 0.95}, "vmin", "Bus S"),
        (with_a_wind_farm(six_feeders(**LIGHT)), {"vmax": 1.05}, "vmax", "Bus wind"),
        (six_feeders(**LIGHT), {"source_voltage": 1.12}, "vmax", "Source S"),
    ],
)
def test_the_limit_is_named_at_once(network, options, kind, named):
    why = at_once(network, **options)
    assert (why.kind, named in why.message) == (kind, True), why.message


def test_a_unit_that_can_relieve_the_spur_is_not_overlooked():
    result = tiepoint.solve(six_feeders(), dg_buses="Spur", dg_max_kw=500, keep_switches=True)
    assert (result.status, result.dg[0].bus) == ("optimal", "Spur")


def half_open(**changes):
    tie = Branch("tie", "S", "A", 1, 1, False, imax_a=9, b_us=2000, open_at="to")
    buses = [Bus("S", 11, source=True), Bus("A", 11, 400, 200)]
    return Network(buses, [Branch("1", "S", "A", 1, 1), replace(tie, **changes)])


def test_the_charging_of_a_half_open_branch_with_new_dg():
    options = {"dg_units": 1, "dg_max_kw": 500}
    why = at_once(half_open(), keep_switches=True, **options)
    assert "tie is open at one end and draws at least 12.71 A" in why.message
    # It may be closed, but is overloaded then too.
    assert tiepoint.solve(half_open(imax_a=5), **options).status == "infeasible"


def test_a_total_of_dg_is_refused_exactly_when_no_sizes_add_up_to_it():
    network, sizes, outcomes = plain_feeder(0, 5, 0), (300, 500), set()
    totals = {sum(units) for units in itertools.product((0, *sizes), repeat=3)}
    for least in range(50, 1700, 100):
        rules = {"dg_units": 3, "dg_sizes_kw": sizes, "dg_total_min_kw": least}
        result = tiepoint.solve(network, dg_total_kw=least + 100, **rules)
        exists = any(least <= total <= least + 100 for total in totals)
        assert result.status == ("optimal" if exists else "infeasible")
        outcomes.add(exists)
    assert outcomes == {True, False}
    rules = {"dg_units": 3, "dg_sizes_kw": sizes, "dg_total_min_kw": 1150, "dg_total_kw": 1250}
    for formulation in ("auto", "lindistflow"):
        assert "No such total" in at_once("baran33", formulation=formulation, **rules).message


def limits_at(network, flow, share):
    """Limits that this load flow just meets, and the same with each kind tighter by `share`."""
    buses, lines = network.buses, network.branches
    v_pu, amperes = flow.buses["v_pu"], flow.branches["current_a"]
    kva = np.hypot(flow.buses["source_kw"], flow.buses["source_kvar"])
    free = [replace(b, vmin_pu=0.5, vmax_pu=1.5, capacity_kva=None) for b in buses]
    unrated = [replace(line, imax_a=None) for line in lines]

    def each(changes):
        return [replace(bus, **changes(k, bus)) for k, bus in enumerate(free)]

    def band(low, high):
        return each(
            lambda k, b: (
                {"vmin_pu": v_pu[k] + low, "vmax_pu": v_pu[k] + high} if not b.source else {}
            )
        )

    rated = [replace(b, imax_a=1e-6 + amperes[k] * (1 - share)) for k, b in enumerate(unrated)]
    limited = each(lambda k, b: {"capacity_kva": 1e-6 + kva[k] * (1 - share)} if b.source else {})
    yield Network(band(share / 10, 0.2), unrated)
    yield Network(band(-0.2, -share / 10), unrated)
    yield Network(band(-0.01, 0.01), rated)
    yield Network(limited, unrated)


def obstacles(seed, with_dg):
    """For limits around one plan's load flow: the obstacle, and whether some plan is valid."""
    rng, network = np.random.default_rng(seed), mixed_feeder(seed)
    options = {"dg_units": 1, "dg_max_kw": 900, "dg_pf": "0.8:1", "dg_type": 2 + seed % 2}
    options = options if with_dg else {}
    problem = parse_problem(network, options)
    plans, dg = list(radial_plans(problem)), problem.no_dg.copy()
    if with_dg:
        unit = problem.kinds[0].injection(900, seed % 3 / 2)
        dg[rng.choice(dg_rules(problem).candidates)] = unit / problem.grid.base_kva
    solved = [
        closed for closed in plans if evaluate(problem, dg_plan(closed, dg)).excess < math.inf
    ]
    for chosen in rng.permutation(len(solved))[:2]:
        plan = problem.labelled(dg_plan(solved[chosen], dg))
        flow = tiepoint.flow(network, open=plan.open, dg=plan.dg)
        for share in (-1e-9,) if with_dg else (-1e-9, 0.05):
            for limited in limits_at(network, flow, share):
                tight = parse_problem(limited, options)
                start = max(plans[:9], key=lambda closed: evaluate(tight, GridPlan(closed)).excess)
                valid = any(evaluate(tight, dg_plan(closed, dg)).feasible for closed in solved)
                assert valid or share > 0
                yield find_obstacle(tight, start), valid


@pytest.mark.parametrize("with_dg", [False, True])
def test_no_obstacle_is_found_where_exhaustive_search_finds_a_plan(with_dg):
    found = Counter()
    for seed in seeds(10):
        for obstacle, valid in obstacles(seed, with_dg):
            assert not (obstacle and valid), (seed, obstacle)
            found[obstacle.kind if obstacle else valid] += 1
    kinds = [True] if with_dg else [True, "vmin", "vmax", "rating", "capacity"]
    assert min(found[kind] for kind in kinds) >= 5, found
