"""From a public function's arguments to a problem."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from tiepoint.formats.load import Case, load_case
from tiepoint.model.options import checked
from tiepoint.model.problem import Problem
from tiepoint.validation.sensitivity import parse_with_ranked_buses


def read_problem(case: Case, options: Mapping[str, Any], group: Any) -> Problem:
    """Read the case and state the problem. An option outside `group` is an error."""
    stated = checked(options, group)
    return parse_with_ranked_buses(load_case(case, stated), stated)
