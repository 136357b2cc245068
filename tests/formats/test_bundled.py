"""The folder of bundled data shares its name with a function."""

from importlib import import_module

import tiepoint


def test_cases_stays_the_function_after_the_folder_is_imported():
    import_module("tiepoint.cases")
    assert "baran33" in set(tiepoint.cases().cases["name"])
