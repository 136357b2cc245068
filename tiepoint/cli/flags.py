"""Flags that several commands share. Values stay text: the library checks them."""

from __future__ import annotations

from argparse import ArgumentParser

from tiepoint.cli.dg_flags import add_dg_flags
from tiepoint.cli.read_flags import add_read_flags


def add_case(parser: ArgumentParser) -> None:
    """CASE, how to read it, and the conditions it runs under."""
    parser.add_argument("case", metavar="CASE", help="a bundled name or a path")
    add = parser.add_argument_group("conditions and limits").add_argument
    add("--load-scale", type=float, metavar="X", help="multiply every load")
    add("--source-voltage", type=float, metavar="PU", help="voltage of every source")
    add("--load-model", metavar="MODEL", help="power, current, impedance, composite, or Z,I,P")
    add("--vmin", type=float, metavar="PU", help="lowest voltage (default: the case's, else 0.90)")
    add("--vmax", type=float, metavar="PU", help="highest voltage (default: the case's, else 1.10)")
    add_read_flags(parser)


def add_plan(parser: ArgumentParser) -> None:
    """The plan to evaluate."""
    add = parser.add_argument_group("plan").add_argument
    add("--open", metavar="7,9,14", help="the open branches (default: as in the case)")
    add("--dg", action="append", metavar="BUS:KW[:KVAR]", help="a new generator; repeatable")


def add_problem(parser: ArgumentParser) -> None:
    """What is optimised, and how it is proved."""
    add = parser.add_argument_group("problem").add_argument
    add(
        "--objective",
        metavar="NAME",
        help="loss (default), voltage-deviation, line-loadability, stability or loadability",
    )
    add("--deviation-weight", type=float, metavar="KW", help="add this per pu of deviation to loss")
    add("--keep-switches", action="store_true", help="operate no switch")
    add("--max-switching", type=int, metavar="N", help="at most N operations; an exchange is two")
    add("--out-of-service", metavar="3,17", help="branches that must stay open")
    add("--profiles", metavar="FILE", help="a table of periods; one plan serves them all")
    add_dg_flags(parser)
    add = parser.add_argument_group("proof").add_argument
    add("--gap", type=float, metavar="X", help="relative gap to prove (default 1e-4)")
    add("--time-limit", type=float, metavar="S", help="return the best plan and bound by then")
    add(
        "--formulation", metavar="NAME", help="auto (default), chain, socp, lindistflow, exhaustive"
    )
    add("--solver", metavar="NAME", help="highs (default), or scip for the true cones")
