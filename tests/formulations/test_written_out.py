"""The model that `formulate` gives: its names, its equations, its true cones and its files."""

import re
from dataclasses import replace
from pathlib import Path

import highspy
import pyomo.environ as pyo
import pyscipopt
import pytest

import tiepoint
from tests.support.feeders import plain_feeder
from tiepoint import Branch, Bus, Network
from tiepoint.formulations import distflow

DOCS = Path(__file__).parents[2] / "docs"
QUICK = {"propagating/obbt/freq": -1, "nlp/disable": True, "display/verblevel": 0}
QUICK |= {"limits/gap": 1e-5, "limits/totalnodes": 2000}


def names_in(model):
    return {part.local_name for part in model.pyomo.component_objects((pyo.Var, pyo.Constraint))}


def with_every_constraint():
    plain = plain_feeder(1, 6, 2)
    ring = [Branch(f"u{k}", *ends, 1, 1, k < 3) for k, ends in enumerate(["sa", "ab", "bc", "ca"])]
    buses = [replace(plain.buses[0], capacity_kva=9000, pmin_kw=0), *plain.buses[1:]]
    buses += [Bus(name, 11, source=name == "s") for name in "sabc"]
    lines = [replace(line, imax_a=300) for line in plain.branches]
    return Network(buses, [*lines, *ring, Branch("t", "b", "b2", 1, 1, False)])


def test_each_constraint_of_the_manual_is_in_its_file_and_in_the_model():
    options = {"dg_units": 1, "max_switching": 2, "cones": True}
    components = names_in(tiepoint.formulate(with_every_constraint(), **options))
    table = (
        (DOCS / "methods/model.md")
        .read_text(encoding="utf-8")
        .split("Subject to:")[1]
        .split("\n\n")[1]
    )
    rows = re.findall(r"\[(`.*`)\]\((.*)\)", table)
    assert len(rows) == len(table.splitlines()) - 3
    assert "`source_pmin`" in table and any(name.startswith("source_pmin") for name in components)
    for names, file in rows:
        for name in re.findall(r"`(\w+)`", names):
            assert name in (DOCS / "methods" / file).read_text(encoding="utf-8")
            assert any(part == name or part.startswith(f"{name}_") for part in components), name


def test_the_equations_hold_at_an_exact_load_flow():
    network = tiepoint.read_case("baran33")
    flow, base_ohm = tiepoint.flow(network), 12.66**2 * 1000  # so that 1 pu is 1 kVA
    v = dict(zip(flow.buses["bus"], flow.buses["v_pu"] ** 2, strict=True))
    for line, row in zip(network.branches[:32], flow.branches.itertuples(), strict=False):
        p, q, z = -row.p_to_kw, -row.q_to_kvar, (line.r_ohm / base_ohm, line.x_ohm / base_ohm)
        current = 3 * (12.66 * row.current_a) ** 2
        arc = distflow.Arc(0, (), 0, 0, 0, *z, 1, p, q, current, v[row.from_bus], v[row.to_bus])
        assert distflow.voltage_drop(arc) == pytest.approx(arc.v_far, abs=1e-10)
        assert distflow.sent_power(arc) == pytest.approx((row.p_from_kw, row.q_from_kvar))
        assert distflow.cone(arc._replace(current=1.000001 * current))
        assert not distflow.cone(arc._replace(current=0.999999 * current))


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"load_model": "impedance", "max_switching": 2},
        {"dg_buses": "b5", "dg_max_kw": 900},
        {"objective": "voltage-deviation"},
        {"objective": "load-balance"},
    ],
    ids=str,
)
def test_another_solver_finds_the_optimum_of_the_true_cones(options):
    plain = plain_feeder(3, 7, 2)
    network = Network(plain.buses, [replace(line, imax_a=300) for line in plain.branches])
    m, best = (
        tiepoint.formulate(network, cones=True, **options).pyomo,
        tiepoint.solve(network, **options),
    )
    pyo.SolverFactory("scip_direct").solve(m, options=QUICK)
    assert abs(pyo.value(m.cost)) == pytest.approx(best.value, rel=1e-3)
    assert tuple(line for line in m.closed if m.closed[line].value < 0.5) == best.open


@pytest.mark.parametrize("solver", ["highs", "scip"])
@pytest.mark.parametrize("cones", [False, True])
def test_cones_are_there_only_if_asked_for_and_solve_works_either_way(cones, solver):
    model = tiepoint.formulate(plain_feeder(3, 7, 2), cones=cones, solver=solver)
    assert model.solve().value == pytest.approx(tiepoint.solve(plain_feeder(3, 7, 2)).value)
    rows = model.pyomo.component_data_objects(pyo.Constraint, active=True)
    assert max(row.body.polynomial_degree() for row in rows) == (2 if cones else 1)


@pytest.mark.parametrize("suffix", ["lp", "mps"])
@pytest.mark.parametrize("cones", [False, True])
def test_an_export_keeps_labels_apart_that_its_format_cannot_spell(tmp_path, suffix, cones):
    labels = ["a b", "a_b", "Ω", "é", "x" * 400, "x" * 401, "e1+[2]"]
    plain = plain_feeder(3, 7, 2)
    new = {bus.id: label for bus, label in zip(plain.buses, labels, strict=True)}
    network = Network(
        [replace(bus, id=new[bus.id]) for bus in plain.buses],
        [replace(b, from_bus=new[b.from_bus], to_bus=new[b.to_bus]) for b in plain.branches],
    )
    tiepoint.formulate(network, cones=cones).write(path := tmp_path / f"model.{suffix}")
    assert "period(1).voltage_drop(L0,a_b)" in path.read_text(encoding="ascii")
    if cones:
        (solver := pyscipopt.Model()).hideOutput()
        solver.readProblem(str(path))
        solver.setParams(QUICK)
        solver.optimize()
        optimum_kw = solver.getObjVal()
    else:
        (solver := highspy.Highs()).silent()
        solver.readModel(str(path))
        solver.run()
        optimum_kw = solver.getObjectiveValue()
    assert optimum_kw == pytest.approx(tiepoint.solve(plain).value, rel=1e-4 if cones else 0.02)


def test_the_names_that_a_user_may_choose_stay_free():
    taken = {
        part.local_name
        for part in tiepoint.formulate("baran33", cones=True).pyomo.component_objects(
            descend_into=False
        )
    }
    assert taken - {"closed", "p_kw", "q_kvar", "v_squared", "dg_kw", "dg_kvar", "loss_kw"} == {
        "plan",
        "period",
        "definitions",
        "cost",
    }
