"""Which periods become critical, and what they rule out."""

import pandas as pd

from tiepoint import Branch, Bus, Network
from tiepoint.api.inputs import read_problem
from tiepoint.model.plan import GridPlan
from tiepoint.validation.critical_periods import CriticalPeriods, at_its_worst

PEAK, NOON = 7, 33


def line(source=None, **limits):
    buses = [Bus("S", 10, source=True, **source or {}), Bus("A", 10, 1000, gen_kw=1000)]
    day = pd.DataFrame({"load": [0.5] * 40, "generation": [0.0] * 40})
    day.loc[[PEAK - 1, PEAK], "load"], day.loc[NOON, "generation"] = (1.9, 2), 3
    return read_problem(Network(buses, [Branch("1", "S", "A", 2, 1)]), {"profiles": day, **limits})


def test_each_kind_of_broken_limit_adds_its_worst_period_once():
    problem = line(vmin=0.97, vmax=1.03)
    critical = CriticalPeriods(problem, 0)
    assert not critical.rule_out(problem.present)
    assert critical.learn(GridPlan(problem.present))
    assert not critical.learn(GridPlan(problem.present))
    assert critical.steps == [0, PEAK, NOON] and critical.rule_out(problem.present)


def test_export_counts_only_where_it_is_forbidden():
    problem = line(vmin=0.9, vmax=1.1)
    assert not CriticalPeriods(problem).learn(GridPlan(problem.present))
    critical = CriticalPeriods(problem, no_export=True)
    assert critical.learn(GridPlan(problem.present)) and critical.steps == [NOON]


def test_the_worst_periods_include_that_of_a_sources_limit():
    problem = line({"pmax_kw": 1500}, vmin=0.9, vmax=1.1)
    worst = at_its_worst(problem, GridPlan(problem.present))
    assert list(worst.period_labels) == [problem.period_labels[PEAK]]
