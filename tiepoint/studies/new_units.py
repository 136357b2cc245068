"""What is assumed of a new unit or load: its reactive power, and its shape over time.

A kind's name is only a label. Where it promises something other than what would be computed, the
call is refused. Stored results are not held to that, so this is no part of `parse_problem`.
"""

from __future__ import annotations

import math
import re
from collections import defaultdict
from collections.abc import Iterator

from tiepoint.formats.unit_table import says_capacitor
from tiepoint.formulations.statement import restated
from tiepoint.model.conditions import CONSTANT_OUTPUT, USUAL_OUTPUT
from tiepoint.model.connection import Connection
from tiepoint.model.errors import InputError, list_labels
from tiepoint.model.names import Names
from tiepoint.model.objective import HOURS_A_YEAR
from tiepoint.model.plan import Generator, Plan
from tiepoint.model.problem import Problem
from tiepoint.model.unit_kind import OPTION_OF_COLUMN, UnitKind

ASSUMED = "Assumed of "
_STORAGE = re.compile(r"batter|bateri|storage|speicher|\b(akku|b?ess|batt?)\b")
_WEATHER = re.compile(r"solar|photovolt|\bpv|pv\b|\bwind(?!ing|ow|sor)|eolic")
_LOAD = re.compile(r"\bcharg(er|ing)|heat ?pump|electroly[sz]er|^(new )?loads?$")


def with_steady_capacitors(problem: Problem) -> Problem:
    """`--dg-type 4` as its row in a table of units, where it would else follow the column dg."""
    kinds, options = problem.kinds, problem.options
    if not kinds or "units" in options or kinds[0].kw_per_size or _is_flat(problem, USUAL_OUTPUT):
        return problem
    row = {column: options[name] for column, name in OPTION_OF_COLUMN.items() if name in options}
    flags = dict.fromkeys(OPTION_OF_COLUMN.values())
    return restated(problem, units=[{"kind": "capacitor", **row}], **flags)


def kind_notes(problem: Problem) -> Iterator[str]:
    """On each kind that a plan may have."""
    for kind in problem.kinds:
        subject = f"the kind {kind.name}" if kind.name else "new DG"
        note = _note(problem, subject, _power(kind.kw_per_size, *kind.kvar_per_size), kind)
        has_costs = kind.cost_per_kw or kind.cost_per_unit
        if has_costs and problem.objective.name != "cost":
            note += " Its costs count only with --objective cost."
        elif not has_costs and problem.objective.name == "cost":
            note += " It costs nothing, as no table of units says otherwise."
        yield note


def plan_notes(problem: Problem, plan: Plan) -> Iterator[str]:
    """On the units of a stated plan, with those that are alike in one note."""
    alike = defaultdict[tuple[UnitKind, str], list[str]](list)
    for unit in _built(plan):
        kind = problem.kind_of(unit)
        _refuse_false_capacitor(problem, unit, kind)
        alike[kind, _power(unit.p_kw, unit.q_kvar, unit.q_kvar)].append(unit.bus)
    names = Names(problem.network if alike else None)
    for (kind, power), buses in alike.items():
        what = f"the kind {kind.name}" if kind.name else "new DG"
        where = list_labels([names.bus.phrase(bus) for bus in buses], 8)
        yield _note(problem, f"{what} at {where}", power, kind)


def series_notes(problem: Problem, plan: Plan | None) -> Iterator[str]:
    """On a column dg that nothing follows, as it may have been meant for existing generation."""
    kinds = [*problem.kinds, *map(problem.kind_of, _built(plan))]
    if not (_is_flat(problem, USUAL_OUTPUT) or any(k.profile == USUAL_OUTPUT for k in kinds)):
        yield (
            f"{ASSUMED}the profile's column dg: it is for new units, and none follows it. "
            "Existing generation follows the column generation."
        )


def _built(plan: Plan | None) -> list[Generator]:
    return [unit for unit in plan.dg if unit.p_kw or unit.q_kvar] if plan else []


def cost_notes(problem: Problem) -> Iterator[str]:
    """On what stands for the year of a yearly cost, unless that is a year of readings."""
    if problem.objective.name != "cost":
        return
    hours = float(problem.profile.hours.sum())
    if not problem.periods:
        yield f"{ASSUMED}the yearly cost: the case's own load lasts all {HOURS_A_YEAR:,g} h."
    elif hours < HOURS_A_YEAR - 1:
        yield f"{ASSUMED}the yearly cost: the profile's {hours:,g} h repeat all year."


def connection_note(connection: Connection) -> str:
    """On the unit or load of a hosting capacity."""
    power = connection.power
    subject = "the new load" if power.real < 0 else "the new unit"
    return _note(
        connection.problem, subject, _power(power.real, power.imag, power.imag), UnitKind()
    )


def _note(problem: Problem, subject: str, power: str, kind: UnitKind) -> str:
    name = " ".join(re.findall(r"[^\W\d_]+", (kind.name or "").lower())) if kind.kw_per_size else ""
    _refuse_false_promise(problem, kind, name)
    caveat = " Storage is not modelled, so it never charges." if _STORAGE.search(name) else ""
    return f"{ASSUMED}{subject}: it {power}. It {_shape(problem, kind.profile)}.{caveat}"


def _power(active: float, least: float, most: float) -> str:
    """Of a unit that injects so much P, and Q between these two."""
    way = "injects" if most > 0 else "absorbs"
    if not active:
        return f"only {way} reactive power, as much at any voltage"
    does = "generates" if active > 0 else "draws constant power"
    if least == most == 0:
        return f"{does}, and neither injects nor absorbs reactive power"
    factors = sorted({f"{abs(active) / math.hypot(active, q):.3g}" for q in (least, most)})
    return f"{does}, and {way} reactive power at a power factor of {' to '.join(factors)}"


def _shape(problem: Problem, series: str) -> str:
    if not problem.periods:
        all_year = " in every hour of the year" if problem.objective.name == "cost" else ""
        return f"runs at a constant 100% of its size{all_year}"
    if _is_flat(problem, series):
        why = ", as no column dg of the profile says otherwise" if series == USUAL_OUTPUT else ""
        return f"runs at a constant 100% of its size in every period{why}"
    mean = problem.weights @ problem.profile.series[:, problem.profile.outputs[series]]
    return f"follows the profile's series {series}, at {mean:.1%} of its size on average"


def _is_flat(problem: Problem, series: str) -> bool:
    return bool((problem.profile.series[:, problem.profile.outputs[series]] == 1).all())


def _refuse_false_promise(problem: Problem, kind: UnitKind, name: str) -> None:
    """One moment at full output is a fair question of a battery or of solar. A year is not."""
    rows = (row for row in problem.options.get("units", ()) if row["kind"] == kind.name)
    has_series = any(row.get("profile") for row in rows)
    cure = (
        "In the table of units, give its column profile the name of a series of the profiles, "
        f"or {CONSTANT_OUTPUT} if you mean full output at all times."
    )
    if _STORAGE.search(name):
        if not has_series and (problem.periods or problem.objective.name == "cost"):
            message = (
                f"Storage is not modelled: the kind {kind.name} would generate without charging"
            )
            raise InputError(message, cure)
    elif _WEATHER.search(name):
        follows_nothing = kind.profile == USUAL_OUTPUT and _is_flat(problem, USUAL_OUTPUT)
        if follows_nothing and len(problem.periods) > 1:
            message = (
                f"The kind {kind.name} would run at full output in every period of the profile"
            )
            raise InputError(message, cure)
    elif _LOAD.search(name):
        message = f"The kind {kind.name} would generate, as no new unit draws power"
        raise InputError(message, "For a new load, use hosting --new-load. Else rename the kind.")


def _refuse_false_capacitor(problem: Problem, unit: Generator, kind: UnitKind) -> None:
    if "units" in problem.options:
        return
    if unit.p_kw and says_capacitor(unit.kind or ""):
        cure = f"Give its kvar in third place, as in {unit.bus}:0:{unit.p_kw:g}."
        raise InputError(f"--dg: the capacitor at bus {unit.bus} would generate kW", cure)
    if not unit.p_kw and not _is_flat(problem, kind.profile):
        message = f"--dg: the capacitor at bus {unit.bus} would follow the generators' column dg"
        raise InputError(message, "Add --units, with a row for each of the two kinds.")
