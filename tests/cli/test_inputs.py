"""Scenarios that share their readings get what each would have read alone."""

import pandas as pd
import pytest

from tiepoint import InputError
from tiepoint.api.inputs import read_inputs


def test_a_case_and_a_profile_are_read_once_and_only_for_the_same_options():
    day, night = (pd.DataFrame({"hours": [12], "load": [load]}) for load in (1.0, 0.4))
    asked = [
        {"profiles": day, "vmin": 0.9},
        {"profiles": day, "vmin": 0.8},
        {"profiles": day},
        {"profiles": night},
        {"profiles": day, "profile_peak": 0.5},
        {"profiles": day, "locked": ["3"]},
        {"profiles": day, "locked": ["4"]},
    ]
    known = {}
    shared = [read_inputs("baran33", options, known) for options in asked]
    assert shared[0][0] is shared[1][0] and shared[0][1]["profiles"] is shared[1][1]["profiles"]
    for options, (network, stated) in zip(asked, shared, strict=True):
        alone, own = read_inputs("baran33", options)
        assert (network.sha256, network.notes) == (alone.sha256, alone.notes)
        assert list(stated["profiles"]) == list(own["profiles"])


def test_a_limit_that_one_scenario_replaces_is_still_refused_in_another(tmp_path):
    case, known = tmp_path / "feeder.csv", {}
    case.write_text("Vmin = 7\nfrom,to,r_ohm,x_ohm,p_kw,q_kvar\n1,2,1,1,100,50\n")
    assert len(read_inputs(case, {"kv": 11, "vmin": 0.95}, known)[0].buses) == 2
    with pytest.raises(InputError, match="states a limit"):
        read_inputs(case, {"kv": 11}, known)
