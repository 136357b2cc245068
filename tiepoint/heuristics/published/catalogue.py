"""The built-in methods by name, and their parameters."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, fields
from typing import Any

from tiepoint.heuristics.descent import descend
from tiepoint.heuristics.published import ants, bee_colony, gssa, loadability_exchange
from tiepoint.heuristics.trials import Trials
from tiepoint.model.errors import InputError
from tiepoint.model.plan import GridPlan
from tiepoint.model.values import choice, items, number, whole_number


@dataclass(frozen=True)
class Contender:
    """A heuristic, ready to run. One that is not `random` needs a single run."""

    name: str
    search: Callable[[Trials], None]
    random: bool = True
    places_dg: bool = True
    own_objective: str | None = None  # what it pursues whatever the problem's objective


def _branch_exchange(trials: Trials) -> None:
    """The plain baseline: the solver's own descent, with every load flow counted."""
    descend(trials.problem, trials.attempt(GridPlan(trials.start)), lambda: False, trials.attempt)


METHOD_NAMES = ("gssa", "hc-aco", "loadability-exchange", "abc", "branch-exchange", "general-aco")
_PARAMETERS: dict[str, Any] = {
    "gssa": gssa.GssaParameters,
    "hc-aco": ants.HyperCubeParameters,
    "abc": bee_colony.BeeParameters,
    "general-aco": ants.GeneralParameters,
}


def published_methods(names: Any = None, parameters: Any = None) -> list[Contender]:
    """The named methods (default: all), with `parameters` such as {"abc.cycles": 100}."""
    stated = _stated_parameters(parameters)
    groups, hyper_cube, bees, general = (kind(**stated[name]) for name, kind in _PARAMETERS.items())
    if bees.least_penetration > bees.most_penetration:
        raise InputError(
            "--parameters: abc.least_penetration is above abc.most_penetration", "Correct either."
        )
    known = (
        Contender("gssa", lambda trials: gssa.search(trials, groups), False, False),
        Contender("hc-aco", lambda trials: ants.search(trials, hyper_cube)),
        Contender("loadability-exchange", loadability_exchange.search, False, False, "loss"),
        Contender("abc", lambda trials: bee_colony.search(trials, bees)),
        Contender("branch-exchange", _branch_exchange, False, False),
        Contender("general-aco", lambda trials: ants.search(trials, general)),
    )
    by_name = {method.name: method for method in known}
    wanted = METHOD_NAMES if names is None else dict.fromkeys(items(names))
    return [by_name[choice("methods", name, METHOD_NAMES)] for name in wanted]


def _stated_parameters(given: Any) -> dict[str, dict[str, Any]]:
    """Checked values, by method and parameter."""
    if not isinstance(given, Mapping):
        settings = [part for entry in items(given) for part in items(entry)]
        given = dict(setting.partition("=")[::2] for setting in settings)
    known = {f"{name}.{p.name}": p for name, kind in _PARAMETERS.items() for p in fields(kind)}
    stated: dict[str, dict[str, Any]] = {name: {} for name in _PARAMETERS}
    for written, value in given.items():
        key = choice("parameters", str(written).strip(), known)
        method, parameter = key.partition(".")[0], known[key]
        read = whole_number if isinstance(parameter.default, int) else number
        span = parameter.metadata.get("least", 0), parameter.metadata.get("most", 1e6)
        try:
            stated[method][parameter.name] = read("parameters", value, *span)
        except InputError as error:
            cure = error.findings[0].cure
            raise InputError(f"--parameters: {key} cannot be {value!r}", cure) from None
    return stated
