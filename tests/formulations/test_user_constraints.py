"""A user's own constraints, against exhaustive search filtered by the same condition."""

import highspy
import pyomo.environ as pyo
import pytest

import tiepoint
from tests.support.feeders import plain_feeder
from tiepoint.formulations.statement import parse_problem
from tiepoint.model.plan import GridPlan
from tiepoint.validation.exhaustive import radial_plans

NETWORK = plain_feeder(3, 10, 3)


@pytest.fixture(scope="module")
def flows():
    problem = parse_problem(NETWORK, {})
    plans = [problem.labelled(GridPlan(closed)).open for closed in radial_plans(problem)]
    found = [tiepoint.flow(NETWORK, open=plan) for plan in plans]
    return sorted((flow for flow in found if flow.within_limits), key=lambda flow: flow.loss_kw)


def assert_best_of(result, allowed, flows):
    assert allowed[0] is not flows[0]  # the constraint matters
    assert (result.status, result.open) == ("optimal", allowed[0].open)
    assert result.bound <= allowed[0].loss_kw


@pytest.mark.parametrize("solver", ["highs", "scip"])
def test_a_switch_that_must_stay_closed(flows, solver):
    pytest.importorskip({"scip": "pyscipopt", "highs": "highspy"}[solver])
    model, switch = tiepoint.formulate(NETWORK, solver=solver), flows[0].open[0]
    model.pyomo.keep = pyo.Constraint(expr=model.pyomo.closed[switch] == 1)
    assert_best_of(model.solve(), [flow for flow in flows if switch not in flow.open], flows)
    model.pyomo.keep.deactivate()
    assert model.solve().open == flows[0].open


def test_a_fixed_variable_counts_too(flows):
    model, switch = tiepoint.formulate(NETWORK), flows[0].open[-1]
    model.pyomo.closed[switch].fix(1)
    result = model.solve()
    assert_best_of(result, [flow for flow in flows if switch not in flow.open], flows)
    assert result.certificate.user_constraints == 1
    model.pyomo.loss_kw.setub(flows[0].loss_kw)
    assert "closed, loss_kw" in model.solve().infeasibility.message


def test_lindistflow_gives_no_bound_under_a_users_constraint(flows):
    model = tiepoint.formulate(NETWORK, formulation="lindistflow")
    model.pyomo.sent = pyo.Constraint(expr=model.pyomo.loss_kw >= flows[0].loss_kw - 1e-3)
    result = model.solve()
    assert (result.value, result.bound < result.value) == (pytest.approx(flows[0].loss_kw), True)
    assert "gives no bound" in " ".join(result.certificate.remarks)


def test_a_constraint_that_the_cones_could_meet_by_inventing_loss(flows):
    model, ceiling = tiepoint.formulate(NETWORK), flows[0].buses["v_pu"][5] - 1e-4
    model.pyomo.low = pyo.Constraint(expr=model.pyomo.v_squared["b5"] <= ceiling**2)
    assert_best_of(model.solve(), [f for f in flows if f.buses["v_pu"][5] <= ceiling], flows)


def test_variables_of_the_users_own(flows):
    model = tiepoint.formulate(NETWORK)
    m, line = model.pyomo, int(flows[0].branches["p_from_kw"].abs()[2:].idxmax())
    most_kw = 0.9 * abs(flows[0].branches["p_from_kw"][line])
    m.size_kw = pyo.Var(bounds=(0, most_kw))
    m.either_way = pyo.Constraint(
        [1, -1], rule=lambda m, sign: sign * m.p_kw[f"L{line}"] <= m.size_kw
    )
    allowed = [flow for flow in flows if abs(flow.branches["p_from_kw"][line]) <= most_kw]
    assert_best_of(model.solve(), allowed, flows)


def test_constraints_that_no_plan_meets(flows):
    model = tiepoint.formulate(NETWORK)
    model.pyomo.too_good = pyo.Constraint(expr=model.pyomo.loss_kw <= 0.99 * flows[0].loss_kw)
    result = model.solve()
    assert result.status == "infeasible"
    assert "too_good" in result.infeasibility.message


@pytest.mark.parametrize(
    ("add", "message"),
    [
        (lambda m: pyo.Constraint(expr=m.loss_kw**2 <= 1), "not linear"),
        (lambda m: pyo.Constraint(expr=m.period["1"].v["b3"] <= 1), "internal variables"),
        (lambda m: pyo.Objective(expr=m.loss_kw), "objective was changed"),
        (lambda m: pyo.SOSConstraint(var=m.closed, index=["L1", "L2"], sos=1), "SOSConstraint"),
        (lambda m: pyo.LogicalConstraint(expr=pyo.LogicalConstraint.Feasible), "cannot be checked"),
    ],
)
def test_what_cannot_be_checked_exactly_is_refused(add, message):
    model = tiepoint.formulate(NETWORK)
    model.pyomo.mine = add(model.pyomo)
    with pytest.raises(tiepoint.InputError, match=message):
        model.solve()


@pytest.mark.parametrize(
    "edit",
    [
        lambda m: m.definitions.deactivate(),
        lambda m: m.del_component("dg_kw"),
        lambda m: next(m.plan.opened.values()).fix(0),
        lambda m: m.plan.opened["no branch"].fix(0),
        lambda m: m.period["1"].v["b3"].setlb(0.99),
        lambda m: next(m.plan.one_feeder.values()).set_value(m.closed["L1"] == 1),
        lambda m: m.cost.set_value(m.cost.expr + 50 * m.closed["L1"]),
        lambda m: m.cost.set_sense(pyo.maximize),
    ],
)
def test_a_model_whose_own_parts_were_edited_is_refused(edit):
    model = tiepoint.formulate(NETWORK)
    edit(model.pyomo)
    with pytest.raises(tiepoint.InputError, match=r"was (edited|changed)"):
        model.solve()


def test_an_integer_domain_holds_for_the_plan():
    model = tiepoint.formulate(NETWORK, dg_buses="b7", dg_max_kw=5000, keep_switches=True)
    free_kw = model.solve().dg[0].p_kw
    model.pyomo.dg_kw["b7"].domain = pyo.Integers
    whole_kw = model.solve().dg[0].p_kw
    assert abs(free_kw - round(free_kw)) > 1e-3
    assert whole_kw == pytest.approx(round(whole_kw), abs=1e-3) == pytest.approx(free_kw, rel=0.05)


@pytest.mark.parametrize("suffix", ["lp", "mps"])
def test_an_export_solves_to_just_below_the_optimum(flows, tmp_path, suffix):
    path = tmp_path / f"model.{suffix}"
    tiepoint.formulate(NETWORK).write(path)
    highs = highspy.Highs()
    highs.silent()
    highs.readModel(str(path))
    highs.run()
    assert 0.98 * flows[0].loss_kw < highs.getObjectiveValue() <= flows[0].loss_kw * (1 + 1e-6)
    assert [file.name for file in tmp_path.iterdir()] == [path.name]
