"""Scenarios that share their readings get what each would have read alone."""

import pandas as pd

from tiepoint.api.inputs import read_inputs


def test_a_case_and_a_profile_are_read_once_and_only_for_the_same_options():
    day, night = (pd.DataFrame({"hours": [12], "load": [load]}) for load in (1.0, 0.4))
    asked = [
        {"profiles": day},
        {"profiles": day, "vmin": 0.8},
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
