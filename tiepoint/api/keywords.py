"""Each function's keywords: shared options, and its own. `--help` reads this, so it stays light."""

from collections.abc import Callable, Iterable, Mapping
from typing import TYPE_CHECKING, Annotated, Any, Literal, TypedDict, get_args

from tiepoint.formulations.objectives import OBJECTIVES
from tiepoint.model.options import (
    PROFILES,
    SECTIONS,
    UNITS,
    FlowOptions,
    Labels,
    Option,
    PathName,
    ProfileOptions,
    ReadOptions,
    SolveOptions,
    SolverOptions,
)

if TYPE_CHECKING:
    from tiepoint.heuristics.user_heuristic import Heuristics
    from tiepoint.model.plan import Generators
    from tiepoint.results.solve import Progress

OWN = "Keywords"  # the title of those that belong to no shared section


class _Plan(TypedDict, total=False):
    open: Annotated[Labels | None, Option("the open branches (default: as in the case)", "7,9,14")]
    dg: Annotated["Generators | None", Option("new units", "BUS:KW[:KVAR][:KIND]", repeatable=True)]


class _Report(TypedDict, total=False):
    report: Annotated[PathName | None, Option("write a self-contained report", "FILE.html")]


class _Saving(TypedDict, total=False):
    out: Annotated[PathName | None, Option("save the result, and its tables as CSV", "DIR")]
    save_network: Annotated[PathName | None, Option("write the case with the plan applied", "PATH")]


class _Progress(TypedDict, total=False):
    progress: Annotated[
        "Callable[[Progress], None] | None", Option("called whenever the value or bound improves")
    ]


class _Tolerance(TypedDict, total=False):
    tolerance: Annotated[float | None, Option("share allowed beyond rounding (default 0)", "X")]


class PlanKeywords(_Plan, FlowOptions):
    """Of `loss_sensitivity`."""


class LoadabilityKeywords(PlanKeywords, total=False):
    freeze_loads: Annotated[
        bool,
        Option(
            "hold each load at what it draws today, then grow it at constant power", default=False
        ),
    ]


class ConvertKeywords(_Plan, ReadOptions):
    """Of `convert`."""


class AuditKeywords(_Tolerance, _Report, _Progress, FlowOptions, SolverOptions):
    """Of `audit`."""


class FlowKeywords(PlanKeywords, ProfileOptions, total=False):
    price: Annotated[float | None, Option("of one MWh lost; needs profiles", "X")]
    units: Annotated[Any, UNITS._replace(meaning="the table of the kinds that the plan names")]
    meshed: Annotated[bool, Option("allow loops, and buses cut off", default=False)]
    profiles: Annotated[Any, PROFILES._replace(meaning="a table of periods, or the case's own")]


class SolveKeywords(_Saving, _Report, _Progress, SolveOptions, total=False):
    group_by: Annotated[
        str | None,
        Option("also a plan for each season, month, or group of a column", "season|month|NAME"),
    ]


class FormulateKeywords(SolveOptions, total=False):
    cones: Annotated[bool, Option("write the true second-order cones", default=False)]


class CheckKeywords(_Plan, _Tolerance, _Progress, SolveOptions, total=False):
    claimed_loss: Annotated[
        float | str | None, Option("the figure to confirm or refute, as printed", "KW")
    ]


class CompareKeywords(_Report, _Progress, SolveOptions, total=False):
    methods: Annotated[
        str | Iterable[str] | None,
        Option(
            "some of gssa, hc-aco, loadability-exchange, abc, branch-exchange, general-aco "
            "(default: all)",
            "NAME,NAME",
        ),
    ]
    heuristics: Annotated["Heuristics | None", Option("your own: functions that take a Search")]
    runs: Annotated[int | None, Option("runs of each random method (default 10)", "N")]
    seed: Annotated[int | None, Option("seed of the random numbers (default 0)", "N")]
    budget: Annotated[int | None, Option("the most plans that a run may try, radial or not", "N")]
    latex: Annotated[PathName | None, Option("write the table of methods", "FILE.tex")]
    parameters: Annotated[
        str | Iterable[str] | Mapping[str, float] | None,
        Option("replace a paper's parameters", "abc.cycles=100", repeatable=True),
    ]


class TradeoffKeywords(_Progress, SolveOptions, total=False):
    against: Annotated[
        Literal["switching", "deviation"],
        Option("switching (default) or deviation", "WHAT", default="switching"),
    ]


class _Restoring(FlowOptions, ProfileOptions, total=False):
    priorities: Annotated[
        str | Mapping[Any, float] | None, Option("weights of buses' loads (default 1)", "BUS:X,...")
    ]
    max_switching: Annotated[int | None, Option("at most N operations after isolation", "N")]
    remote_only: Annotated[bool | None, Option("operate only remote-controlled switches")]
    emergency_rating: Annotated[
        float | None, Option("times the rating, where a branch has none for emergencies", "X")
    ]
    generation_stays: Annotated[bool | None, Option("generation behind the breaker does not trip")]
    strict_limits: Annotated[bool | None, Option("ease no limit that is broken before the fault")]
    out_of_service: Annotated[Labels | None, Option("branches that are dead already", "3,17")]
    profiles: Annotated[Any, PROFILES._replace(meaning="periods in which the limits hold")]
    gap: Annotated[float | None, Option("relative, of load and loss (default 1e-6 and 1e-4)", "X")]


class RestoreKeywords(_Restoring, _Saving, _Report, _Progress, total=False):
    planned: Annotated[
        bool | None, Option("planned work: nothing trips; move the load, isolate, and return")
    ]
    time_limit: Annotated[float | None, Option("return the best plan so far by then", "S")]


class CountedKeywords(TypedDict, total=False):
    progress: Annotated[
        Callable[[int, int], None] | None, Option("called with the number done and the total")
    ]


class _Pool(CountedKeywords, total=False):
    workers: Annotated[int | None, Option("local processes (default: one a core)", "N")]
    scheduler: Annotated[str | None, Option("run on this Dask cluster instead", "ADDRESS")]


class StudyKeywords(_Report, _Pool):
    """Of `study`."""


class ContingencyKeywords(_Restoring, _Report, _Pool, total=False):
    faults: Annotated[
        Labels | None,
        Option(
            "lines, transformers, switches, or branches (default: all that are closed)",
            "lines|3,17",
        ),
    ]
    time_limit: Annotated[float | None, Option("for each outage (default 60)", "S", default=60.0)]
    out: Annotated[PathName | None, Option("save each outage here; running again resumes", "DIR")]


class HostingKeywords(_Report, FlowOptions, ProfileOptions, total=False):
    dg_buses: Annotated[Labels | None, Option("the buses (default: all but sources)", "18,33")]
    new_load: Annotated[bool | None, Option("for a new load, in place of generation")]
    dg_pf: Annotated[float | None, Option("power factor (default 1); a load's lags", "X")]
    dg_type: Annotated[int | None, Option("2: Q is injected (default); 3: Q is absorbed", "2|3")]
    dg_max_kw: Annotated[float | None, Option("look no further than this size", "KW")]
    dg_no_export: Annotated[bool | None, Option("no active power may flow back into a source")]
    max_rise: Annotated[
        float | str | None, Option("of any voltage, as 0.03; for a load, of its fall", "PU")
    ]
    no_worse: Annotated[bool | None, Option("move each limit that is broken today out to there")]
    switching: Annotated[bool | None, Option("give each bus the plan that suits it best")]
    max_switching: Annotated[int | None, Option("the same, by at most N operations", "N")]
    out_of_service: Annotated[Labels | None, Option("branches that must stay open", "3,17")]
    profiles: Annotated[Any, PROFILES._replace(meaning="periods in which the limits hold")]
    gap: Annotated[float | None, Option("relative gap to prove (default 1e-4)", "X")]
    time_limit: Annotated[float | None, Option("return what is proved by then", "S")]
    progress: Annotated[
        Callable[[int, int], None] | None, Option("called with the buses done and their number")
    ]


class VerifyKeywords(ReadOptions, total=False):
    solve_again: Annotated[bool, Option("test the bound too, by a new solve", default=False)]
    time_limit: Annotated[float | None, Option("for that solve", "S")]


def sections(keywords: Any) -> dict[str, list[tuple[str, Any, Option]]]:
    """The name, type and declaration of each of a TypedDict's keywords, under its title."""
    titled = {str(group.__doc__).rstrip("."): group.__annotations__ for group in SECTIONS}
    found: dict[str, list[tuple[str, Any, Option]]] = {title: [] for title in (OWN, *titled)}
    for name, hint in keywords.__annotations__.items():
        kind, option = get_args(hint)
        meaning = option.meaning.replace("{objectives}", ", ".join(OBJECTIVES))
        title = next((title for title, hints in titled.items() if hints.get(name) == hint), OWN)
        found[title].append((name, kind, option._replace(meaning=meaning)))
    return {title: options for title, options in found.items() if options}
