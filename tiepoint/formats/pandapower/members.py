"""The single loads, generators and sources of the net that a network was read from."""

from __future__ import annotations

import math
from collections import defaultdict
from typing import NamedTuple

from tiepoint.formats.origin import own_data
from tiepoint.formats.pandapower.buses import dependence, own_kva
from tiepoint.formats.pandapower.net import Element, Net
from tiepoint.formats.pandapower.read import OwnNet
from tiepoint.formats.reading import Log
from tiepoint.model.errors import InputError
from tiepoint.model.network import Network


class Member(NamedTuple):
    """An element's P, Q or voltage, as a part of one quantity of its bus."""

    element: tuple[str, int]
    bus: str
    quantity: str
    own: float  # what it adds to that quantity in the case
    gain: float  # what each kW, kvar or pu in its own table adds


class Members:
    """Raises unless the network is still as it was read from a pandapower net."""

    def __init__(self, network: Network, cure: str) -> None:
        if not isinstance(own := own_data(network), OwnNet):
            raise InputError("the case is no pandapower net, or was changed after reading", cure)
        self._network, self.net = network, Net(own.document, Log())
        self._labels = {index: label for label, index in own.bus_index.items()}
        self._named: dict[str, defaultdict[str, list[Element]]] = {}

    def find(self, table: str, label: str) -> Element:
        """By its index, or else by its name."""
        rows = self.net.table(table)
        if label.isascii() and label.isdecimal() and len(label) < 20 and int(label) in rows:
            return rows[int(label)]
        if table not in self._named:
            self._named[table] = defaultdict(list)
            for row in rows.values():
                self._named[table][row.text("name")].append(row)
        if len(found := self._named[table][label]) != 1:
            message = f"the net has {'more than one' if found else 'no'} {table} {label}"
            raise InputError(message, "Give the element's index.")
        return found[0]

    def member(self, row: Element, part: str) -> Member | None:
        """`part` is "p" or "q". None if the element, or its bus, is not in the network."""
        if not row.in_service or (site := row.site) is None or site not in self._labels:
            return None
        label = self._labels[site]
        element = row.table, row.index
        if row.table == "ext_grid":
            return Member(element, label, "source_pu", row.number("vm_pu"), 1.0)
        if row.table == "gen" and row.truth("slack", False):
            return None
        if row.table == "load":
            self._check_dependence(row, label, part)
        kva = own_kva(row)
        unit, own = ("kw", kva.real) if part == "p" else ("kvar", kva.imag)
        gain = row.number("scaling", 1.0) * (-1 if row.table == "storage" else 1)
        quantity = f"load_{unit}" if row.table == "load" else f"gen_{unit}"
        return Member(element, label, quantity, own, gain)

    def _check_dependence(self, load: Element, label: str, part: str) -> None:
        """A bus has one set of shares, which would otherwise change from step to step."""
        bus, shares = self._network.buses[self._network.bus_index[label]], dependence(load)
        for name in (f"{part}_impedance_share", f"{part}_current_share"):
            if not math.isclose(shares.get(name, 0.0), getattr(bus, name), abs_tol=1e-9):
                message = f"{load} does not depend on the voltage as the whole of bus {label} does"
                raise InputError(message, "Give the bus's loads equal shares, and some power.")
