"""Flags that say how to read a case."""

from __future__ import annotations

from argparse import ArgumentParser


def add_read_flags(parser: ArgumentParser) -> None:
    """One flag for each of the ReadOptions."""
    add = parser.add_argument_group("locks, for a case of any format").add_argument
    add("--locked", metavar="1,5|none", help="branches that must stay as they are today")
    add("--switchable", metavar="7,33|none", help="the only branches that may be switched")
    add = parser.add_argument_group("reading tables").add_argument
    add("--kv", type=float, metavar="KV", help="nominal voltage, where the file has none")
    add("--source", metavar="1,70", help="the substation buses")
    add("--ties", metavar="33,34|none", help="the branches that are open today")
    add("--power-unit", metavar="kw|mw|w|pu", help="where the header has none (default kw)")
    add("--impedance-unit", metavar="ohm|pu", help="where the header has none (default ohm)")
    add("--base-mva", type=float, metavar="MVA", help="base of per-unit figures")
    add("--bus-table", metavar="FILE", help="the buses, where CASE holds only the branches")
    add("--bus-columns", metavar="bus,p_kw,q_kvar", help="names for a table without a known header")
    add("--branch-columns", metavar="from,to,r_ohm,x_ohm", help="likewise; - skips a column")
    add("--sheets", metavar="NAME,NAME", help="the worksheets to read (default: all)")
    add("--renumber-branches", action="store_true", help="label the branches 1, 2, 3 by row")
    add("--encoding", metavar="NAME", help="of a text file that is not Unicode, such as cp1251")
    add("--decimal", metavar="point|comma", help="the decimal mark, where 1,200 is ambiguous")
    add = parser.add_argument_group("reading pandapower and MATPOWER").add_argument
    add("--all-switchable", action="store_true", help="also switch lines that have no switch")
    add(
        "--freeze-pv",
        action="store_true",
        help="fix each voltage-controlled generator at its as-built reactive power",
    )
