"""Flags that say how to read a case."""

from __future__ import annotations

from argparse import ArgumentParser


def add_read_flags(parser: ArgumentParser) -> None:
    """One flag for each of the ReadOptions."""
    add = parser.add_argument_group("reading the case").add_argument
    add("--kv", type=float, metavar="KV", help="nominal voltage, where the file has none")
