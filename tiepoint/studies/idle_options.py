"""Options that do nothing in a call, which are noted, and those that contradict, which are refused.

`IDLE` says when, except of options for reading. A limit that merely does not bind is not idle.
Stored results are not held to any of this, so it is no part of `parse_problem`.
"""

from __future__ import annotations

import re
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from tiepoint.formats.groups import unmerged
from tiepoint.formats.origin import own_data
from tiepoint.formulations.decisions.dg import dg_rules
from tiepoint.graph.topology import trace
from tiepoint.model.arrays import Bools
from tiepoint.model.errors import InputError, list_labels
from tiepoint.model.lookup import Lookup
from tiepoint.model.options import (
    DgOptions,
    LockOptions,
    ProfileOptions,
    flag,
)
from tiepoint.model.plan import Plan, parse_units
from tiepoint.model.problem import Problem
from tiepoint.model.settings import SMALLEST_GAP
from tiepoint.model.values import items, number
from tiepoint.results.periods import present_flow
from tiepoint.studies.idle_reading import given, idle_option, no_effect
from tiepoint.studies.restoration.faults import Rules, fault_texts, parse_priorities
from tiepoint.studies.restoration.generation import ever_generates
from tiepoint.studies.restoration.incident import Today

_MOST_PERIODS = 100  # that are solved only for a note
# In a list of sizes: 1,500 or 10,000, but not 50,100.
_THOUSANDS = re.compile(r"(?<![\d.])(?:[1-9],\d{3}|\d+,0\d\d)(?!\d)")
_OF_ONE_PLAN = ("flow", "loadability", "loss_sensitivity")


@dataclass(frozen=True)
class Call:
    """A command with the options as they were given, its problem, and any plan that it states."""

    command: str
    options: Mapping[str, Any]
    problem: Problem
    plan: Plan | None = None
    target: str = ""  # the format that it converts to

    def has(self, name: str) -> bool:
        """Whether the option is given."""
        return bool(given(self.options, [name]))

    def number(self, name: str) -> float:
        """The value of an option that is given."""
        return number(name, self.options[name])

    @property
    def is_after_fault(self) -> bool:
        """Whether the command restores."""
        return self.command in ("restore", "contingency")

    @property
    def switches_nothing(self) -> bool:
        """After a fault, switches still isolate it."""
        problem = self.problem
        return not self.is_after_fault and (problem.keep_switches or problem.max_switching == 0)


class Idle(NamedTuple):
    """`reason` goes on from "has no effect". `when` is asked only if one of `options` is given."""

    options: Sequence[str]
    reason: str
    when: Callable[[Call], object]


def _copies_own_net(call: Call) -> bool:
    if call.target != "pandapower":
        return False
    from tiepoint.formats.pandapower.read import OwnNet

    return isinstance(own_data(call.problem.network), OwnNet)


def _keeps_anyway(call: Call) -> bool:
    return call.command == "hosting" and call.switches_nothing and not call.has("switching")


def _has_no_load(call: Call) -> bool:
    return call.problem.conditions.load_scale > 0 and not _loaded(call).any()


def _loaded(call: Call) -> Bools:
    return call.problem.ever_has("load_power", "load_current", "load_impedance")


def _has_one_state(call: Call) -> bool:
    """A restoration may still shed load by a switch that is on no loop."""
    problem, branches = call.problem, call.problem.network.branches
    if not any(branch.switchable for branch in branches):
        return True
    all_closed = not call.is_after_fault and problem.present.all()
    return bool(all_closed and trace(problem.grid, problem.present).radial)


def _is_dead_already(call: Call) -> bool:
    network = call.problem.network
    return all(
        not (branch.closed or (branch.switchable and not call.switches_nothing))
        and branch.open_at == "both"
        for branch in (network.branches[at] for at in call.problem.out_of_service)
    )


def _has_only_constant_power(call: Call) -> bool:
    grid = call.problem.grid
    return not (grid.load_current.any() or grid.load_impedance.any())


def _is_radial(call: Call) -> bool:
    assert call.plan is not None
    return trace(call.problem.grid, call.problem.on_grid(call.plan).closed).radial


def _has_no_usual_rating(call: Call) -> bool:
    return not any(b.imax_a and not b.imax_emergency_a for b in call.problem.network.branches)


def _is_all_remote(call: Call) -> bool:
    return all(b.remote == "both" for b in call.problem.network.branches if b.switchable)


def _weights_no_load(call: Call) -> bool:
    network, loaded = call.problem.network, _loaded(call)
    weighted = Rules.parse(network, call.options).priorities
    return not any(loaded[network.bus_index[label]] for label in weighted)


def _breaks_no_limit(call: Call) -> bool:
    problem = call.problem
    if call.command != "hosting" and not call.is_after_fault:
        return not problem.eased_limits
    if len(problem.periods) > _MOST_PERIODS or call.has("dg_no_export"):
        return False
    if call.is_after_fault:  # under the emergency limits
        options = {**call.options, **problem.options, "strict_limits": None}
        return not Today(problem.network, options).problem.eased_limits
    return (flow := present_flow(problem)) is not None and flow.within_limits


def _no_unit_fits(call: Call) -> bool:
    rules = dg_rules(call.problem)
    return rules is not None and all(k.in_total and k.min_kw > rules.total_kw for k in rules.kinds)


def _total_is_out_of_reach(call: Call) -> bool:
    most_kw = sum(kind.count * kind.max_kw for kind in call.problem.kinds if kind.in_total)
    return call.number("dg_total_kw") > most_kw


def _keeps_every_size(call: Call, name: str, sign: int) -> bool:
    sizes = [float(size) for size in items(call.options.get("dg_sizes_kw"))]
    return bool(sizes) and all(sign * (call.number(name) - size) >= 0 for size in sizes if size)


def _methods(call: Call) -> list[Any]:
    from tiepoint.heuristics.published.catalogue import published_methods

    return published_methods(call.options.get("methods"))


def _tunes_no_method(call: Call) -> bool:
    settings = (part for entry in items(call.options["parameters"]) for part in items(entry))
    tuned = {setting.partition(".")[0] for setting in settings}
    return tuned.isdisjoint(method.name for method in _methods(call))


_LOCKS = list(LockOptions.__annotations__)
_OF_UNITS = [name for name in DgOptions.__annotations__ if name not in ("units", "dg_units")]

# The first row that holds for an option gives its note.
IDLE = (
    Idle(
        [*_LOCKS, "all_switchable"], "on one plan's load flow", lambda c: c.command in _OF_ONE_PLAN
    ),
    Idle(
        [*_LOCKS, "all_switchable"],
        "while no switch may move",
        lambda c: c.switches_nothing and not c.has("save_network"),
    ),
    Idle(_LOCKS, "on a copy of a pandapower net, which records no lock", _copies_own_net),
    Idle(["max_switching"], "with --keep-switches", lambda c: c.has("keep_switches")),
    Idle(["max_switching"], "at 0, as hosting switches nothing unless it is asked", _keeps_anyway),
    Idle(["switching"], "beside --max-switching", lambda c: c.has("max_switching")),
    Idle(
        ["max_switching", "keep_switches", "switching"],
        "as nothing can be switched",
        _has_one_state,
    ),
    Idle(["out_of_service"], "on branches that are dead and stay open anyway", _is_dead_already),
    Idle(["load_scale", "load_model"], "without any load", _has_no_load),
    Idle(["freeze_loads"], "on loads of constant power", _has_only_constant_power),
    Idle(["meshed"], "on a radial plan", _is_radial),
    Idle(["tolerance"], "without --claimed-loss", lambda c: not c.has("claimed_loss")),
    Idle(
        ["gap"],
        f"below {SMALLEST_GAP:g}, the finest gap that is proved",
        lambda c: c.number("gap") < SMALLEST_GAP,
    ),
    # New units
    Idle(["units"], "without --dg", lambda c: c.command == "flow" and not c.has("dg")),
    Idle(
        ["dg"],
        "without a size above 0",
        lambda c: c.plan and not any(unit.p_kw or unit.q_kvar for unit in c.plan.dg),
    ),
    Idle(
        ["dg_no_export"], "on a new load, which only lowers an export", lambda c: c.has("new_load")
    ),
    Idle(
        ["units", *_OF_UNITS],
        "while the number of new units is 0",
        lambda c: c.command != "hosting" and not c.problem.kinds,
    ),
    Idle(["units", "dg_units", "dg_buses"], "as no unit fits into --dg-total-kw", _no_unit_fits),
    Idle(
        ["dg_units"],
        "beyond the number of buses that may have a unit",
        lambda c: c.problem.kinds and c.number("dg_units") > c.problem.kinds[0].count,
    ),
    Idle(
        ["dg_type"],
        "at a power factor of 1",
        lambda c: c.number("dg_type") in (2, 3) and str(c.options["dg_pf"]) in ("1", "1.0"),
    ),
    Idle(["dg_min_kw"], "on these standard sizes", lambda c: _keeps_every_size(c, "dg_min_kw", -1)),
    Idle(["dg_max_kw"], "on these standard sizes", lambda c: _keeps_every_size(c, "dg_max_kw", 1)),
    Idle(
        ["dg_max_kw"],
        "above --dg-total-kw",
        lambda c: c.has("dg_total_kw") and c.number("dg_max_kw") > c.number("dg_total_kw"),
    ),
    Idle(["dg_total_kw"], "above what the largest units add up to", _total_is_out_of_reach),
    # Outages, and limits that are broken already
    Idle(["emergency_rating"], "as no branch has a rating for it to raise", _has_no_usual_rating),
    Idle(["generation_stays"], "with --planned, as nothing trips", lambda c: c.has("planned")),
    Idle(["remote_only"], "as every switch is remote-controlled", _is_all_remote),
    Idle(["priorities"], "on buses without load", _weights_no_load),
    Idle(["no_worse", "strict_limits"], "as today's state breaks no limit", _breaks_no_limit),
    Idle(["emergency_rating"], "in planned work", lambda c: c.has("planned")),
    Idle(["generation_stays"], "without generation", lambda c: not ever_generates(c.problem).any()),
    # Comparisons
    Idle(
        ["runs", "seed"],
        "as none of the methods is random",
        lambda c: not (c.has("heuristics") or any(method.random for method in _methods(c))),
    ),
    Idle(["parameters"], "on the methods that are run", _tunes_no_method),
)


def idle_notes(call: Call) -> list[str]:
    """Raises if options are ambiguous or contradict. Each has been checked on its own."""
    _refuse_contradictions(call)
    told = set(map(idle_option, call.problem.network.notes))
    notes = []
    for rule in IDLE:
        names = [name for name in given(call.options, rule.options) if name not in told]
        if names and rule.when(call):
            notes += no_effect(names, rule.reason)
            told.update(names)
    return [*notes, *_twofold_notes(call)]


def _twofold_notes(call: Call) -> Iterator[str]:
    """Where the user may have meant the element of that name, and has got that of that label."""
    network, options = call.problem.network, call.options
    buses, branches = Lookup(network, "bus"), Lookup(network, "branch")
    for name in ("open", *_LOCKS):
        yield from branches.twofold_notes(name, branches.texts(options.get(name)))
    for name in given(options, ("fault", "faults", "out_of_service")):
        single = unmerged(network)
        at_branches, at_buses = fault_texts(single, options[name])
        yield from Lookup(single, "branch").twofold_notes(name, at_branches)
        yield from buses.twofold_notes(name, at_buses)
    at_sites = {
        "dg": [unit.bus for unit in parse_units(options.get("dg"))],
        "dg_buses": buses.texts(options.get("dg_buses")),
        "priorities": parse_priorities(options.get("priorities")),
    }
    for name, texts in at_sites.items():
        yield from buses.twofold_notes(name, texts)


def idle_in_all(
    options: Mapping[str, Any], rows: Sequence[tuple[Collection[str], Problem]]
) -> list[str]:
    """For the defaults of a table, whose rows each have options of their own and a problem."""
    replaced = [name for name in given(options, options) if all(name in own for own, _ in rows)]
    rest = {name: value for name, value in options.items() if name not in replaced}
    first, *others = (idle_notes(Call("audit", rest, problem)) for _, problem in rows)
    common = [note for note in first if all(note in notes for notes in others)]
    return [*no_effect(replaced, "as every row has its own"), *common]


def refuse_without_profiles(options: Mapping[str, Any]) -> None:
    """An option for reading profiles would otherwise do nothing."""
    if "profiles" not in options and (idle := given(options, ProfileOptions.__annotations__)):
        raise InputError(f"{flag(idle[0])} needs --profiles", "Add that, or drop it.")


def refuse_idle_price(options: Mapping[str, Any]) -> None:
    """For a command that values no energy."""
    if options.get("price") is not None and options.get("objective") != "cost":
        raise InputError("--price has no effect here without --objective cost", "Add it.")


def _refuse_contradictions(call: Call) -> None:
    if call.command in _OF_ONE_PLAN and call.plan is not None:  # `check` gives a verdict instead
        opened, options = set(call.plan.open), call.options
        moved = [b.id for b in call.problem.network.branches if b.closed == (b.id in opened)]
        for name in given(options, _LOCKS):
            branches = Lookup(call.problem.network, "branch")
            named = branches.labels(name, filter(branches.knows, items(options[name])))
            if held := [label for label in moved if (label in named) == (name == "locked")]:
                message = f"--open switches branch {list_labels(held)}, which {flag(name)} forbids"
                raise InputError(message, "Correct one of them.")
    for name, mark in (("priorities", ":"), ("parameters", "=")):
        if call.has(name) and not isinstance(call.options[name], Mapping):
            _refuse_two_values(name, call.options[name], mark)
    sizes = call.options.get("dg_sizes_kw")
    if isinstance(sizes, str) and (found := _THOUSANDS.search(sizes)):
        one = found[0].replace(",", "")
        message = f"--dg-sizes-kw: {found[0]} could be one size or two"
        raise InputError(message, f"Write {one} for one. For two, put a space after the comma.")


def _refuse_two_values(name: str, listed: Any, mark: str) -> None:
    values: dict[str, float] = {}
    for entry in (part for text in items(listed) for part in items(text)):
        key, found, value = (part.strip() for part in entry.rpartition(mark))
        if found and values.setdefault(key, number(name, value)) != number(name, value):
            message = f"{flag(name)} gives {key} two values, {values[key]:g} and {value}"
            raise InputError(message, "Keep one of the two.")
