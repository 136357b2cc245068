"""Flags for new DG."""

from __future__ import annotations

from argparse import ArgumentParser


def add_dg_flags(parser: ArgumentParser) -> None:
    """One flag for each of the DgOptions."""
    add = parser.add_argument_group("new DG").add_argument
    add("--dg-units", type=int, metavar="N", help="at most N units, one a bus")
    add(
        "--dg-buses",
        metavar="18,17,32|lsf",
        help="the buses allowed, or the N of highest loss sensitivity (default: any but a source)",
    )
    add("--dg-min-kw", type=float, metavar="KW", help="least size of a unit")
    add("--dg-max-kw", type=float, metavar="KW", help="greatest size of a unit")
    add("--dg-sizes-kw", metavar="250,500", help="standard sizes; a unit has one of them")
    add("--dg-total-kw", type=float, metavar="KW", help="greatest total size")
    add("--dg-total-min-kw", type=float, metavar="KW", help="least total size")
    add(
        "--dg-type",
        type=int,
        metavar="1|2|3|4",
        help="1: P only (default); 2: P, and Q injected (default with --dg-pf); "
        "3: P, and Q absorbed; 4: Q only, with sizes in kvar",
    )
    add("--dg-pf", metavar="0.9|0.8:1", help="power factor, or a range to optimise it within")
    add("--dg-no-export", action="store_true", help="no active power may flow back into a source")
