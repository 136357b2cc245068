"""A long profile's load flows are paid for out of the time limit. The clock stands still here."""

import warnings

import pandas as pd
import pytest

import tiepoint
from tiepoint.api.inputs import read_problem
from tiepoint.search.clock import Clock
from tiepoint.solver import time_reserve

DAY = pd.DataFrame({"load": [0.5, 1] * 12})


@pytest.fixture(autouse=True)
def ten_seconds_a_load_flow(monkeypatch):
    monkeypatch.setattr(time_reserve, "_TABLES_S_A_BUS_AND_PERIOD", 10 / (33 * 24))
    monkeypatch.setattr("time.monotonic", lambda: 0.0)


@pytest.mark.parametrize(("limit_s", "search_s"), [(100, 80), (20, 5)])
def test_the_search_leaves_time_for_two_but_keeps_a_quarter(limit_s, search_s):
    problem = read_problem("baran33", {"profiles": DAY})
    clock = time_reserve.for_the_search(problem, Clock(limit_s))
    assert clock.deadline == pytest.approx(search_s, abs=1)


@pytest.mark.parametrize("command", ["solve", "check", "tradeoff", "hosting", "compare"])
def test_a_limit_that_cannot_hold_is_told_before_any_work(command):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        read_problem("baran33", {"profiles": DAY, "time_limit": 31})
        with pytest.raises(UserWarning, match="24 periods on 33 buses takes about 10 s"):
            getattr(tiepoint, command)("baran33", profiles=DAY, time_limit=29, progress=pytest.fail)
