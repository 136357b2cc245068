"""Flags for new DG."""

from __future__ import annotations

from argparse import ArgumentParser


def add_dg_flags(parser: ArgumentParser) -> None:
    """One flag for each of the DgOptions."""
    add = parser.add_argument_group("new DG").add_argument
    add("--dg-units", type=int, metavar="N", help="at most N units, one a bus")
    add("--dg-min-kw", type=float, metavar="KW", help="least size of a unit")
    add("--dg-max-kw", type=float, metavar="KW", help="greatest size of a unit")
    add("--dg-total-kw", type=float, metavar="KW", help="greatest total size")
    add("--dg-buses", metavar="18,17,32|lsf", help="the buses allowed (default: any but a source)")
    add("--dg-pf", metavar="PF", help="power factor (default 1)")
