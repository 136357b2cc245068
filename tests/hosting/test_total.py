"""`--objective hosting-capacity`."""

import json
from dataclasses import replace
from itertools import combinations, product

import numpy as np
import pandas as pd
import pytest

import tiepoint
from tests.hosting.oracle import Oracle, drawn_feeder
from tests.support.feeders import KV, mixed_feeder, seeds
from tiepoint import Branch, Bus, InputError, Network
from tiepoint.api.inputs import read_problem
from tiepoint.cli.main import main
from tiepoint.validation.evaluate import evaluate
from tiepoint.validation.exhaustive import radial_plans

pytestmark = pytest.mark.slow

TOTAL = {"objective": "hosting-capacity"}
TWO_SITES = {**TOTAL, "dg_buses": "18,33", "dg_max_kw": 5000, "vmax": 1.05, "keep_switches": True}


@pytest.fixture
def without_local_search(monkeypatch):
    monkeypatch.setenv("TIEPOINT_FIRST_PLANS", "0")


@pytest.mark.parametrize("seed", seeds(8))
def test_two_units_agree_with_enumeration(seed, without_local_search):
    network, options = drawn_feeder(seed, buses=(5, 8), ties=(1, 3))
    rng, oracle = np.random.default_rng([seed, 17]), Oracle(network, options)
    sites = np.flatnonzero(~oracle.grid.source)
    if seed % 2:
        sites = rng.choice(sites, 2, replace=False)
    rules = {"dg_units": 2, "dg_buses": [network.buses[site].id for site in sites]}
    most_kw = rules["dg_max_kw"] = rng.uniform(1500, 5000) if seed % 3 == 0 else None
    result = tiepoint.solve(network, **TOTAL, **options, **rules)
    best_kw = oracle.greatest_total(list(combinations(sites, 2)), most_kw or 20_000)
    if best_kw < 0:
        assert result.status == "infeasible"
        return
    assert (result.status, result.certificate.bound_method) == ("optimal", "boxes")
    assert result.bound >= best_kw - 1e-6
    sizes = np.zeros((1, len(network.buses)))
    for unit in result.dg:
        sizes[0, network.bus_index[unit.bus]] = unit.p_kw * (1 - 1e-7)
    assert oracle.within(result.branches["closed"].to_numpy(), sizes)[0]
    assert result.value == pytest.approx(best_kw, rel=2e-3)


@pytest.mark.parametrize("seed", seeds(3))
def test_several_kinds_of_standard_sizes_agree_with_enumeration(seed, without_local_search):
    network, options = drawn_feeder(4000 + seed, buses=(5, 6), ties=(1, 2))
    options = {key: options.get(key) for key in ("vmin", "vmax", "dg_no_export", "load_model")}
    day = pd.DataFrame({"load": [1, 0.5, 0.4], "sun": [0.3, 1, 0], "wind": [1, 0.4, 0.9]})
    labels = [bus.id for bus in network.buses if not bus.source]
    units = [
        {"kind": "solar", "count": 2, "sizes_kw": [400, 1500], "profile": "sun"},
        {"kind": "mill", "count": 1, "sizes_kw": [900], "profile": "wind", "type": 3, "pf": 0.9},
        {"kind": "bank", "count": 1, "sizes_kw": [600], "type": 4, "buses": labels[-1:]},
    ]
    options |= {**TOTAL, "units": units, "profiles": day, "dg_total_kw": 3500 + 400 * (seed % 2)}
    problem, best_kw = read_problem(network, options), None
    choices = []
    for kind in problem.kinds:
        choices.append([])
        for count in range(kind.count + 1):
            for sites, sizes in product(
                combinations(kind.candidates, count), product(kind.sizes_kw, repeat=count)
            ):
                choices[-1].append(problem.no_dg.copy())
                choices[-1][-1][list(sites)] = [kind.injection(kw) for kw in sizes]
    for kva in sorted(map(np.array, product(*choices)), key=lambda kva: -kva.real.sum()):
        power = kva / problem.grid.base_kva
        plans = (problem.with_units(closed, power) for closed in radial_plans(problem))
        if any(evaluate(problem, plan).feasible for plan in plans):
            best_kw = kva.real.sum()
            break
    result = tiepoint.solve(network, **options)
    assert result.status == ("infeasible" if best_kw is None else "optimal")
    assert result.value == pytest.approx(best_kw)


@pytest.mark.parametrize("seed", seeds(2))
def test_a_range_of_power_factors_and_a_least_size(seed, without_local_search):
    network, options = drawn_feeder(5000 + seed, buses=(5, 7), ties=(1, 2))
    options |= {**TOTAL, "dg_units": 2, "dg_type": 2 + seed % 2, "dg_min_kw": 700}
    ranged = tiepoint.solve(network, **{**options, "dg_pf": "0.8:0.98"})
    assert ranged.status in ("optimal", "infeasible")
    assert all(unit.p_kw >= 700 - 1e-6 for unit in ranged.dg)
    for factor in (0.8, 0.9, 0.98):
        fixed = tiepoint.solve(network, **{**options, "dg_pf": factor, "gap": 0.01})
        assert (fixed.value or 0) <= (ranged.bound or 0)


def test_one_site_has_the_capacity_of_its_bus():
    result = tiepoint.solve(
        "baran33", **{**TWO_SITES, "dg_buses": "18", "keep_switches": None}, max_switching=2
    )
    assert (result.status, result.to_close, result.to_open) == ("optimal", ("36",), ("14",))
    assert result.value == pytest.approx(3396.63, abs=0.01)


def test_only_zero_and_full_output_count():
    """The voltage is above its limit at about 8 MW, and within it again up to the rating."""
    buses = [Bus("s", KV, source=True), Bus("b", KV)]
    network = Network(buses, [Branch("L", "s", "b", 1, 4, imax_a=700)])
    result = tiepoint.solve(network, **TOTAL, dg_buses="b", vmax=1.03)
    assert (result.status, result.branches["loading"][0]) == ("optimal", pytest.approx(1))
    assert result.value > 2 * tiepoint.hosting(network, vmax=1.03).buses["hosting_kw"][0]


def test_the_limits_hold_with_the_units_off():
    result = tiepoint.solve("baran33", **TWO_SITES, vmin=0.92)
    assert (result.status, result.infeasibility.kind) == ("infeasible", "vmin")
    assert "with the new units off" in result.infeasibility.message
    judged = tiepoint.check("baran33", dg="18:1000,33:1000", **TWO_SITES, vmin=0.92)
    assert (judged.within_limits, judged.passed) == (True, False)
    assert judged.broken_rules == ("it is outside the limits with the new units off",)
    forced = tiepoint.solve("baran33", **TWO_SITES, dg_total_min_kw=5000)
    assert (forced.status, forced.infeasibility.kind) == ("infeasible", "rules")


def test_switches_that_change_no_flow_are_decided_too():
    """Narrowing the sizes of a partial plan could otherwise go on for ever."""
    network = mixed_feeder(36)
    sites = [bus.id for bus in network.buses[-2:]]
    result = tiepoint.solve(network, **TOTAL, dg_buses=sites, dg_max_kw=9000)
    assert result.status == tiepoint.solve(network).status == "infeasible"


def test_a_long_profile():
    rng = np.random.default_rng(1)
    table = pd.DataFrame({"load": rng.uniform(0.3, 1, 1500), "dg": rng.random(1500)})
    table["load_bus_32"] = rng.uniform(0, 1, 1500)
    result = tiepoint.solve("baran33", **TWO_SITES, profiles=table)
    assert (result.status, result.flow.within_limits) == ("optimal", True)
    for unit in result.dg:
        more = [replace(one, p_kw=one.p_kw + 2 * (one is unit)) for one in result.dg]
        assert not tiepoint.flow("baran33", dg=more, vmax=1.05, profiles=table).within_limits


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"dg_max_kw": None}, "Neither ratings nor a greatest size"),
        ({"dg_max_kw": None, "dg_buses": None}, "needs sites"),
        ({"dg_type": 4}, "needs sites"),
        ({"formulation": "socp"}, "not exact"),
    ],
)
def test_what_is_refused(options, words):
    with pytest.raises(InputError, match=words):
        tiepoint.solve("baran33", **TWO_SITES | options)


def test_a_time_limit_of_zero_still_gives_a_bound():
    result = tiepoint.solve("baran33", **TWO_SITES, time_limit=0)
    assert (result.status, result.value, result.bound) == ("feasible", 0, pytest.approx(10_000))


def test_check_study_and_saved_files(tmp_path, capsys, monkeypatch):
    monkeypatch.chdir(tmp_path)
    words = "baran33 --objective hosting-capacity --dg-buses 18,33 --dg-max-kw 5000 --vmax 1.05"
    words = [*words.split(), "--keep-switches"]
    outputs = ["--out", "saved", "--report", "page.html", "--save-network", "planned"]
    assert main(["solve", *words, *outputs]) == 0
    assert "total size of the new generators" in capsys.readouterr().out
    saved = tiepoint.load_result("saved")
    assert tiepoint.verify("saved", solve_again=True).bound_confirmed
    assert tiepoint.flow("planned").vmax_pu == pytest.approx(1.05)

    assert main(["check", *words, "--dg", "18:1000,33:1000", "--json"]) == 0
    judged = json.loads(capsys.readouterr().out)
    assert [judged["value"], judged["gap"]] == pytest.approx([2000, 1 - 2000 / saved.value])

    lines = ['case = "baran33"', "[options]"]
    lines += [f"{name} = {json.dumps(value)}" for name, value in TWO_SITES.items()]
    (tmp_path / "study.toml").write_text("\n".join([*lines, "[grid]", "load_scale = [0.5, 1]"]))
    values = tiepoint.study("study.toml", "study", workers=1).results["value"].tolist()
    assert values[0] < values[1] == pytest.approx(saved.value)
