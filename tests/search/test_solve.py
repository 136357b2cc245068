import os
import signal

import pytest

import tiepoint
from tiepoint.methods import meshed_bound


def test_a_bound_beyond_a_verified_plan_is_an_error_and_is_not_clipped(monkeypatch):
    monkeypatch.setattr(meshed_bound, "meshed_bound_kw", lambda problem: 150.0)
    with pytest.raises(tiepoint.CertificateError, match="gave the bound 150"):
        tiepoint.solve("baran33")


def test_no_time_at_all_still_gives_a_verified_plan_and_a_bound():
    result = tiepoint.solve("mantovani136", time_limit=0)
    assert result.status == "feasible"
    assert result.flow.within_limits
    assert 250 < result.bound < 280.193 <= result.value


def test_ctrl_c_returns_the_best_plan_with_its_bound():
    sent = []

    def press_ctrl_c(progress):
        if progress.bound is not None and progress.bound > 830 and not sent:
            sent.append(os.kill(os.getpid(), signal.SIGINT))

    result = tiepoint.solve("zhang118", progress=press_ctrl_c)
    assert (result.status, result.interrupted) == ("feasible", True)
    assert 830 < result.bound < result.value == pytest.approx(869.730, abs=5e-4)
    assert signal.getsignal(signal.SIGINT) is signal.default_int_handler


def test_history_only_improves():
    history = tiepoint.solve("baran33").history
    assert history["value"].dropna().is_monotonic_decreasing
    assert history["bound"].dropna().is_monotonic_increasing


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"time_limt": 3}, "Did you mean time_limit"),
        ({"solver": "ipopt"}, "Give one of: auto, lagrangian, highs"),
        ({"formulation": "exhaustive"}, "radial plans"),
        ({"formulation": "lindistflow", "objective": "stability"}, "only minimise the loss"),
        ({"gap": -1}, "--gap cannot be -1"),
        ({"vmin": 1.2}, "above the upper one"),
        ({"load_model": "1,1,1"}, "add up to 1"),
        ({"out_of_service": "x"}, "no branch x"),
        ({"keep_switches": "no"}, "true or false"),
    ],
)
def test_bad_options_are_refused(options, message):
    with pytest.raises(tiepoint.InputError, match=message):
        tiepoint.solve("zhang118", **options)
