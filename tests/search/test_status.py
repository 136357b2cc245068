"""The status is what was proved, and nothing is blamed without evidence."""

from dataclasses import replace
from functools import partial

import pyomo.environ as pyo
import pytest

import tiepoint
from tests.support.feeders import FAULTS, plain_feeder
from tiepoint import Branch, Bus, Network
from tiepoint.formulations.objectives import loadability
from tiepoint.solver import diagnosis
from tiepoint.solver.easing import Easing
from tiepoint.validation.continuation import LOST


@pytest.mark.parametrize(
    ("case", "options", "value"),
    [
        ("proved_but_feasible", {"objective": "loadability", "gap": 1e-6}, 8.78146),
        ("undecided_plan_no_bound", {"objective": "stability"}, 0.957434),
        ("loadability_past_3pu", {"objective": "loadability"}, 61.7962),
    ],
)
def test_a_finished_proof_is_optimal(case, options, value, tmp_path):
    result = tiepoint.solve(FAULTS / case, out=tmp_path, **options)
    assert (result.status, result.value) == ("optimal", pytest.approx(value, rel=1e-6))
    assert result.gap <= result.certificate.gap_target
    assert tiepoint.verify(tmp_path).passed


def test_das70_at_the_smallest_gap():
    assert tiepoint.solve("das70", objective="loadability", gap=1e-6).status == "optimal"


def test_the_absolute_gaps_of_independent_parts_do_not_add_up():
    buses, lines = [Bus("b0", 11, source=True)], []
    for seed in range(4):
        part = plain_feeder(seed, 10, 4)
        name = {bus.id: f"{bus.id}.{seed}" for bus in part.buses} | {"b0": "b0"}
        buses += [replace(bus, id=name[bus.id]) for bus in part.buses[1:]]
        lines += [
            replace(b, id=f"{b.id}.{seed}", from_bus=name[b.from_bus], to_bus=name[b.to_bus])
            for b in part.branches
        ]
    result = tiepoint.solve(Network(buses, lines), formulation="chain", load_scale=1e-3)
    assert "independent parts" in " ".join(result.certificate.remarks)
    assert (result.status, result.value < 1e-3) == ("optimal", True)


def test_a_curve_ends_where_it_first_leaves_the_range():
    result = tiepoint.loadability(FAULTS / "loadability_past_3pu")
    assert result.curve["load_factor"].max() == pytest.approx(61.7962, rel=1e-6)


def test_lindistflow_tries_every_site_on_one_tree():
    result = tiepoint.solve("baran33", formulation="lindistflow", keep_switches=True, dg_units=1)
    assert (result.value, result.dg[0].bus) == (pytest.approx(103.97, abs=0.01), "6")


def test_the_overloaded_spur_is_named_without_a_search():
    result = tiepoint.solve(FAULTS / "overloaded_spur.csv", time_limit=0)
    assert (result.status, result.infeasibility.kind) == ("infeasible", "rating")
    assert "Branch spur" in result.infeasibility.message


def test_the_transformer_that_is_left_is_blamed_even_without_time():
    net = pytest.importorskip("pandapower.networks").mv_oberrhein()
    why = tiepoint.solve(net, out_of_service="trafo142", time_limit=0).infeasibility
    assert (why.kind, "trafo114" in why.message, "rules" in why.message) == ("rating", True, False)


def ring(**limits):
    buses = [Bus("s", 10, source=True), Bus("a", 10, 1000), Bus("b", 10, 1000)]
    ends = ("s", "a", True), ("a", "b", True), ("s", "b", False)
    return Network(buses, [Branch(a + b, a, b, 1, 1, closed, **limits) for a, b, closed in ends])


def test_a_cause_that_was_not_found_is_not_guessed(monkeypatch):
    """No solve with eased limits gets any work."""
    monkeypatch.setattr(diagnosis, "Easing", partial(Easing, work=0))
    # Each plan breaks both, so it is evidence against neither alone, nor against any rule.
    why = tiepoint.solve(ring(imax_a=58.2), vmin=0.98985).infeasibility
    assert ("limits together" in why.message, "rules" in why.message) == (True, False)
    model = tiepoint.formulate(ring())
    model.pyomo.none = pyo.Constraint(expr=model.pyomo.loss_kw <= 1)
    why = model.solve().infeasibility
    assert (why.kind, "not known" in why.message) == ("unknown", True)


def test_added_constraints_are_blamed_only_if_a_plan_exists_without_them():
    kinds = []
    for vmin in (0.9, 0.999):
        model = tiepoint.formulate(ring(), vmin=vmin)
        model.pyomo.none = pyo.Constraint(expr=model.pyomo.loss_kw <= 1)
        kinds.append(model.solve().infeasibility.kind)
    assert kinds == ["rules", "vmin"]


def test_only_rules_that_were_given_are_blamed():
    rules = {"dg_units": 1, "dg_sizes_kw": [3000], "dg_total_min_kw": 1, "dg_no_export": True}
    why = tiepoint.solve(ring(), **rules).infeasibility
    assert (why.kind, "new DG" in why.message, "switching" in why.message) == ("rules", True, False)


def test_lindistflow_gives_no_bound_where_losses_relieve_an_exporting_source():
    buses = [tiepoint.Bus("s", 11, source=True, gen_kw=5000, capacity_kva=1950)]
    buses += [tiepoint.Bus(name, 11, 1500) for name in "ab"]
    lines = [tiepoint.Branch(ends, *ends, 2, 0, ends != "sb") for ends in ("sa", "ab", "sb")]
    network = tiepoint.Network(buses, lines)
    exact = tiepoint.solve(network, formulation="exhaustive")
    lossless = tiepoint.solve(network, formulation="lindistflow")
    assert lossless.bound < exact.value == pytest.approx(lossless.value)
    assert "gives no bound" in " ".join(lossless.certificate.remarks)


def test_a_curve_that_is_lost_before_its_nose_proves_nothing(monkeypatch):
    network, options = plain_feeder(1, 6, 1), {"objective": "loadability"}
    best, follow = tiepoint.solve(network, **options), loadability.end_of_curve

    def lost_on_the_best(flow):
        factor, ending = follow(flow)
        return (2.0, LOST) if factor > 0.9999 * best.value else (factor, ending)

    monkeypatch.setattr(loadability, "end_of_curve", lost_on_the_best)
    result = tiepoint.solve(network, formulation="exhaustive", **options)
    assert result.status == "feasible"
    assert result.value < best.value <= result.bound
