"""Decisions that no quick method knows fall to the bus-level model, which proves them."""

from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np
import pytest

import tiepoint
from tests.support.feeders import plain_feeder
from tiepoint.formulations.relaxation import DecisionModel
from tiepoint.formulations.statement import parse_problem
from tiepoint.formulations.tightening.ranges import Injection
from tiepoint.model.grid import scale_load
from tiepoint.model.plan import GridPlan
from tiepoint.model.problem import Decision
from tiepoint.model.settings import Settings
from tiepoint.search.incumbent import Incumbent
from tiepoint.search.scopes import SCOPES, applies
from tiepoint.solver.solve import solve_problem
from tiepoint.validation.evaluate import evaluate
from tiepoint.validation.exhaustive import radial_plans


@dataclass(frozen=True, eq=False)
class Shed:
    at: np.ndarray

    def applied(self, grid, period):
        return scale_load(grid, 1.0 - self.at)


@dataclass(frozen=True)
class Shedding(Decision):
    """The constant-power load of at most so many buses may be switched off."""

    most: int
    buses: tuple = ()

    @classmethod
    def parse(cls, network, options):
        return cls(options["shed"], tuple(k for k, bus in enumerate(network.buses) if bus.p_kw))

    def broken(self, problem, plan):
        beyond = (
            plan.settings["shedding"].at.sum() - self.most if "shedding" in plan.settings else 0
        )
        return {"too many loads are shed": beyond} if beyond > 0 else {}

    def add_to(self, model):
        return SheddingModel(self, model)


class SheddingModel(DecisionModel):
    def __init__(self, rules, model):
        self.load = model.problem.grid.load_power
        self.shed = {bus: model.plan.binary("shed", model.graph.buses[bus]) for bus in rules.buses}
        model.plan.require("most_shed", None, sum(self.shed.values()) <= rules.most)

    def injection_range(self, period):
        return Injection(0 * self.load, self.load, 0j, self.load.sum()).scaled(period.load)

    def injected(self, period):
        load = (period.load * self.load).tolist()
        return {bus: (load[bus].real * off, load[bus].imag * off) for bus, off in self.shed.items()}

    def read(self, values):
        return Shed(
            np.array([values(self.shed.get(bus, 0)) > 0.5 for bus in range(len(self.load))])
        )

    def differs_from(self, values):
        return sum(1 - off if values(off) > 0.5 else off for off in self.shed.values())


def assert_proved_as_by_enumeration(problem, all_settings):
    plans = [
        evaluate(problem, GridPlan(closed, settings))
        for closed in radial_plans(problem)
        for settings in all_settings
    ]
    best = min(plans, key=lambda plan: plan.rank)
    result = solve_problem(problem, Settings())
    assert (result.status, result.certificate.bound_method) == ("optimal", "socp")
    assert result.bound <= best.cost * (1 + 1e-9) == pytest.approx(result.value, rel=1e-4)
    return result


@pytest.mark.parametrize(
    ("seed", "options"),
    [(0, {}), (1, {"max_switching": 2}), (2, {"profiles": [{"load": 0.5}, {"load": 1.2}]})],
)
def test_load_shedding(seed, options):
    plain = parse_problem(network := plain_feeder(seed, 7, 2), options)
    rules = Shedding.parse(network, {"shed": 2})
    problem = replace(plain, decisions={**plain.decisions, "shedding": rules})
    assert [name for name in SCOPES if applies(name, problem)] == ["precheck", "socp"]
    sets = [np.isin(range(7), buses) for buses in combinations(rules.buses, 2)]
    result = assert_proved_as_by_enumeration(problem, [{"shedding": Shed(at)} for at in sets])
    assert (result.buses["load_kw"][1:] == 0).sum() == 2


def test_a_bound_from_a_method_that_does_not_apply_is_refused():
    incumbent = Incumbent(parse_problem(plain_feeder(0), {"dg_units": 1}), Settings())
    with pytest.raises(tiepoint.CertificateError, match="does not decide dg"):
        incumbent.prove(1.0, "meshed-bound")


def test_each_bound_records_its_method():
    result = tiepoint.solve("baran33")
    assert result.history["method"].dropna().unique().tolist() == ["meshed-bound", "chain"]
    early = tiepoint.solve("baran33", formulation="socp", time_limit=0).certificate
    assert (early.formulation, early.bound_method) == ("socp", "meshed-bound")
