"""The options that commands share, each declared once. None means the default.

A declaration gives the keyword, its flag and the help of both. `--help` reads this file, so it
imports nothing heavy.
"""

import os
from collections.abc import Iterable, Mapping, Sequence
from datetime import date
from typing import Annotated, Any, NamedTuple, TypeAlias, TypedDict

Labels: TypeAlias = str | int | Iterable[str | int]
PathName: TypeAlias = str | os.PathLike[str]
Names: TypeAlias = str | Sequence[str]
Numbers: TypeAlias = str | Sequence[float]

OWN_SERIES = "case"  # as `profiles`: the time series that the case holds


class Option(NamedTuple):
    """What a keyword means, and how its flag is written.

    The flag of a `bool` is a switch, and that of an `int` or a `float` takes such a number. Any
    other stays text, which the library checks; without a `metavar` it is for Python alone.

    A flag whose `metavar` shows a list, with a comma, adds up when it is given twice. So does one
    that is `repeatable`, but the library gets its texts apart. Any other takes one value.
    """

    meaning: str
    metavar: str = ""
    repeatable: bool = False
    default: object = None

    @property
    def adds_up(self) -> bool:
        """Whether the flag may be given again with another value."""
        return self.repeatable or "," in self.metavar


# A path, OWN_SERIES, a DataFrame, or a mapping of them as pandapower's time series have.
PROFILES = Option("a table of periods, or the case's own series; one plan serves all", "FILE|case")
# A path, a DataFrame, or a list of rows, each a mapping from column to value.
UNITS = Option("a table of several kinds of unit, with their sizes, sites and costs", "FILE")
PRICE = Option("of one MWh lost; needs profiles, or the objective cost", "X")


class LockOptions(TypedDict, total=False):
    """Locks, for a case of any format."""

    locked: Annotated[Labels | None, Option("branches that must stay as they are", "1,5|none")]
    switchable: Annotated[Labels | None, Option("the only branches that may switch", "7,33|none")]


class TableOptions(TypedDict, total=False):
    """Reading tables."""

    kv: Annotated[float | None, Option("nominal voltage, where the file has none", "KV")]
    source: Annotated[Labels | None, Option("the substation buses", "1,70")]
    ties: Annotated[Labels | None, Option("the branches that are open today", "33,34|none")]
    power_unit: Annotated[str | None, Option("where a header has none (default kw)", "kw|mw|w|pu")]
    impedance_unit: Annotated[str | None, Option("where a header has none (default ohm)", "ohm|pu")]
    base_mva: Annotated[float | None, Option("base of per-unit figures", "MVA")]
    bus_table: Annotated[PathName | None, Option("the buses, if the case has none", "FILE")]
    bus_columns: Annotated[
        Names | None, Option("names for a table without a known header", "bus,p_kw,q_kvar")
    ]
    branch_columns: Annotated[
        Names | None, Option("likewise; - skips a column", "from,to,r_ohm,x_ohm")
    ]
    sheets: Annotated[Names | None, Option("the worksheets to read (default: all)", "NAME,NAME")]
    renumber_branches: Annotated[bool | None, Option("label the branches 1, 2, 3 by row")]
    encoding: Annotated[str | None, Option("of text that is not Unicode, such as cp1251", "NAME")]
    decimal: Annotated[str | None, Option("the mark, where 1,200 is ambiguous", "point|comma")]


class NetOptions(TypedDict, total=False):
    """Reading pandapower and MATPOWER."""

    all_switchable: Annotated[bool | None, Option("also switch lines that have no switch")]
    freeze_pv: Annotated[
        bool | None, Option("fix each voltage-controlled generator at its as-built reactive power")
    ]
    ignore_source_limits: Annotated[
        bool | None, Option("do not hold the sources to the case's limits on P and Q")
    ]
    allow_approximations: Annotated[
        bool | None, Option("read a case, or tables, although a part cannot be modelled exactly")
    ]


class ConditionOptions(TypedDict, total=False):
    """Conditions and limits."""

    load_scale: Annotated[float | None, Option("multiply every load", "X")]
    source_voltage: Annotated[float | None, Option("voltage of every source", "PU")]
    load_model: Annotated[
        Numbers | None,
        Option(
            "power, current, impedance, composite or Z,I,P; "
            "residential, commercial, industrial or exponential:A,B",
            "MODEL",
        ),
    ]
    vmin: Annotated[float | None, Option("lowest voltage (default: the case's, else 0.90)", "PU")]
    vmax: Annotated[float | None, Option("highest voltage (default: the case's, else 1.10)", "PU")]


class GoalOptions(TypedDict, total=False):
    """Objective and switching."""

    objective: Annotated[str | None, Option("one of {objectives} (default loss)", "NAME")]
    deviation_weight: Annotated[float | None, Option("add this per pu of deviation to loss", "KW")]
    price: Annotated[float | None, PRICE]
    keep_switches: Annotated[bool | None, Option("operate no switch")]
    max_switching: Annotated[int | None, Option("at most N operations; an exchange is two", "N")]
    out_of_service: Annotated[Labels | None, Option("branches that must stay open", "3,17")]
    no_worse: Annotated[bool | None, Option("ease each limit that is broken today to its value")]
    profiles: Annotated[Any, PROFILES]


class ProfileOptions(TypedDict, total=False):
    """Reading profiles."""

    profile_columns: Annotated[
        Names | Mapping[str, str] | None,
        Option(
            "read these columns under these names, and skip the rest",
            "Zeit=time,Last=load",
            repeatable=True,
        ),
    ]
    profile_sheets: Annotated[Names | None, Option("the worksheets to join", "NAME,NAME")]
    profile_peak: Annotated[
        float | None, Option("scale each series of factors to this greatest value", "X")
    ]
    profile_step_min: Annotated[
        float | None, Option("the length of periods that have no times (default 60)", "MIN")
    ]
    profile_decimal: Annotated[
        str | None, Option("the profile's mark, if it is not the case's", "point|comma")
    ]
    since: Annotated[
        str | date | None, Option("only the periods that start then or later", "2025-03-01")
    ]
    until: Annotated[
        str | date | None, Option("only the periods that start before then", "2025-03-01T16:00")
    ]


class DgOptions(TypedDict, total=False):
    """New DG."""

    units: Annotated[Any, UNITS]
    dg_units: Annotated[int | None, Option("at most N units, one a bus", "N")]
    dg_buses: Annotated[
        Labels | None,
        Option(
            "the buses allowed, or the N of highest loss sensitivity (default: any but a source)",
            "18,17,32|lsf",
        ),
    ]
    dg_min_kw: Annotated[float | None, Option("least size of a unit", "KW")]
    dg_max_kw: Annotated[float | None, Option("greatest size of a unit", "KW")]
    dg_sizes_kw: Annotated[Numbers | None, Option("standard sizes; a unit has one", "250,500")]
    dg_total_kw: Annotated[float | None, Option("greatest total size", "KW")]
    dg_total_min_kw: Annotated[float | None, Option("least total size", "KW")]
    dg_type: Annotated[
        int | None,
        Option(
            "1: P only (default); 2: P, and Q injected (default with a power factor); "
            "3: P, and Q absorbed; 4: Q only, with sizes in kvar",
            "1|2|3|4",
        ),
    ]
    dg_pf: Annotated[
        float | Numbers | None, Option("power factor, or a range to optimise it in", "0.9|0.8:1")
    ]
    dg_no_export: Annotated[bool | None, Option("no active power may flow back into a source")]


class SolverOptions(TypedDict, total=False):
    """Proof."""

    gap: Annotated[float | None, Option("relative gap to prove (default 1e-4)", "X")]
    time_limit: Annotated[float | None, Option("return the best plan and bound by then", "S")]
    formulation: Annotated[
        str | None, Option("auto (default), chain, socp, lindistflow or exhaustive", "NAME")
    ]
    solver: Annotated[
        str | None, Option("auto (default), lagrangian, highs, or scip for the true cones", "NAME")
    ]


# The sections of a help text, in order. Each has its docstring for a title.
SECTIONS = (
    GoalOptions,
    DgOptions,
    SolverOptions,
    ConditionOptions,
    LockOptions,
    ProfileOptions,
    TableOptions,
    NetOptions,
)


class ReadOptions(LockOptions, TableOptions, NetOptions):
    """What a file leaves unsaid."""


class ProblemOptions(ConditionOptions, GoalOptions, DgOptions):
    """What is optimised, and what a plan may do."""


class FlowOptions(ReadOptions, ConditionOptions):
    """Options of a function that evaluates one plan."""


class SolveOptions(ReadOptions, ProfileOptions, ProblemOptions, SolverOptions):
    """Options of a function that optimises."""


def flag(option: str) -> str:
    """The command-line spelling of a keyword."""
    return "--" + option.replace("_", "-")


def select(options: Mapping[str, Any], group: Any) -> dict[str, Any]:
    """The stated options that belong to one of the groups above."""
    known = group.__optional_keys__
    return {name: value for name, value in options.items() if name in known and value is not None}
