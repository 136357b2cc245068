"""From the user's options to a problem, through the tables of decisions and objectives."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from tiepoint.formulations.decisions.dg import DgRules
from tiepoint.formulations.decisions.switching import SwitchingLimit
from tiepoint.formulations.objectives import parse_objective
from tiepoint.model.conditions import Conditions, Period
from tiepoint.model.errors import InputError, NoSolutionError, NotRadialError
from tiepoint.model.hashing import plain_data
from tiepoint.model.lookup import Lookup
from tiepoint.model.network import Network
from tiepoint.model.options import ProblemOptions, select
from tiepoint.model.problem import EASED, Decision, Problem
from tiepoint.model.profile import Profile
from tiepoint.model.unit_kind import UnitKind, asks_for_ranking
from tiepoint.model.values import items, positions, yes_or_no
from tiepoint.results.extremes import no_worse
from tiepoint.results.flow_tables import sensitivity_ranking

DECISIONS: dict[str, type[Decision]] = {
    "switching": SwitchingLimit,
    "dg": DgRules,
}


def parse_problem(network: Network, options: Mapping[str, Any]) -> Problem:
    """Build from keywords. `profiles` may be a list of periods, or a `Profile`, packed or not."""
    stated = select(options, ProblemOptions)
    if isinstance(stated.get("profiles"), Mapping):
        stated["profiles"] = Profile.from_dict(stated["profiles"])
    if stated.get("objective") != "cost":  # the price then only values the result
        stated.pop("price", None)
    stated = plain_data(stated)
    for rule, key in ((stated, "dg_buses"), *((row, "buses") for row in stated.get("units", ()))):
        if not network.bus_index.keys() >= {*items(rule.get(key))}:  # a result stores labels
            rule[key] = Lookup(network, "bus").labels("dg_buses", rule[key])
    if not isinstance(periods := stated.get("profiles", ()), Profile):
        periods = tuple(Period(**period) for period in periods)
    conditions, objective = Conditions.parse(stated), parse_objective(stated)
    if objective.name == "loadability":
        conditions.refuse_exponential("--objective loadability")
    decisions = {name: kind.parse(network, stated) for name, kind in DECISIONS.items()}
    limit, outages = decisions["switching"], items(stated.get("out_of_service"))
    problem = Problem(
        network,
        stated,
        conditions,
        objective,
        {name: decision for name, decision in decisions.items() if decision is not None},
        yes_or_no("keep_switches", stated.get("keep_switches")),
        limit.most if isinstance(limit, SwitchingLimit) else None,
        tuple(positions("out_of_service", outages, network.branch_index, "branch")),
        periods,
        stated_kva=periods.stated_kva if isinstance(periods, Profile) else 0.0,
    )
    for kind in problem.kinds:
        if kind.profile not in problem.profile.outputs:
            message = f"The kind {kind.name} follows the column {kind.profile} of the profiles"
            raise InputError(message, "Add --profiles, with a table that has this column.")
    if objective.check is not None:
        objective.check(problem.grid)
    if isinstance(eased := options.get(EASED), tuple):  # from a problem, and never from a file
        return problem.eased(eased)
    return _no_worse(problem) if yes_or_no("no_worse", stated.get("no_worse")) else problem


def _no_worse(problem: Problem) -> Problem:
    """Today's state is the case's own, in which what goes out of service is still in."""
    eased = no_worse(problem, replace(problem, out_of_service=()))
    rated = [limit.at for limit in eased.eased_limits if limit.kind == "rating"]
    if rated and problem.objective.name == "load-balance":
        message = f"--no-worse would change the objective: branch {rated[0]} is overloaded today"
        raise InputError(message, "Leave out --no-worse, or --objective load-balance.")
    return eased


def restated(problem: Problem, **changes: Any) -> Problem:
    """The same problem with some options changed, or removed by None."""
    return parse_problem(problem.network, {**problem.options, **changes})


def parse_with_ranked_buses(network: Network, options: Mapping[str, Any]) -> Problem:
    """As `parse_problem`, with the buses `lsf` replaced by those that it stands for."""
    rows = options.get("units") or ()
    ranked = {row["kind"] for row in rows if asks_for_ranking(network, row.get("buses"))}
    if ranked:
        rows = [row | {"buses": None} if row["kind"] in ranked else row for row in rows]
        problem = parse_problem(network, {**options, "units": rows})
        found = {k.name: _ranked_buses(problem, k) for k in problem.kinds if k.name in ranked}
        return restated(
            problem,
            units=[row | {"buses": found.get(row["kind"], row.get("buses"))} for row in rows],
        )
    if not asks_for_ranking(network, options.get("dg_buses")) or rows:
        return parse_problem(network, options)
    if options.get("dg_units") is None:
        raise InputError("--dg-buses lsf needs the number of buses", "Add --dg-units.")
    problem = parse_problem(network, {**options, "dg_buses": None})
    if not problem.kinds:
        return problem
    return restated(problem, dg_buses=_ranked_buses(problem, problem.kinds[0]))


def _ranked_buses(problem: Problem, kind: UnitKind) -> list[str]:
    try:
        table = sensitivity_ranking(problem.network, problem.grid, problem.present)
    except (NotRadialError, NoSolutionError) as error:
        raise InputError(
            "--dg-buses lsf needs the load flow of the present state, which has none",
            f"{error} Name the buses, or leave the choice free.",
        ) from None
    if not kind.kw_per_size:
        table = table.sort_values("lsf_kvar", ascending=False, kind="stable")
    return table["bus"].head(kind.count).tolist()
