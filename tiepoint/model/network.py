"""A feeder, in the user's own labels and units."""

from __future__ import annotations

import hashlib
from dataclasses import KW_ONLY, dataclass, field, fields
from functools import cached_property
from operator import attrgetter
from typing import Literal

from tiepoint.model.errors import InputError
from tiepoint.model.network_checks import find_faults

OpenAt = Literal["both", "from", "to"]


@dataclass(frozen=True, slots=True)
class Bus:
    """A bus. Powers are three-phase at 1 pu voltage; `kv` is line to line.

    `p_kw` and `q_kvar` follow the load scale and the load model, whatever their sign.
    `gen_kw` and `gen_kvar` are existing generation of constant output, which follows neither.
    An `inner_point`, such as a transformer's star point, takes no new DG and no voltage limits.
    """

    id: str
    kv: float
    p_kw: float = 0.0
    q_kvar: float = 0.0
    source: bool = False
    _: KW_ONLY
    source_pu: float = 1.0
    source_deg: float = 0.0
    capacity_kva: float | None = None
    vmin_pu: float | None = None
    vmax_pu: float | None = None
    p_impedance_share: float = 0.0
    p_current_share: float = 0.0
    q_impedance_share: float = 0.0
    q_current_share: float = 0.0
    gen_kw: float = 0.0
    gen_kvar: float = 0.0
    shunt_kw: float = 0.0
    shunt_kvar: float = 0.0  # drawn, so a capacitor is negative
    load_class: str | None = None
    x: float | None = None
    y: float | None = None
    inner_point: bool = False


@dataclass(frozen=True, slots=True)
class Branch:
    """A line, switch or transformer: an ideal tap at `from_bus`, then a pi section.

    Ohms, microsiemens and amperes are per phase and referred to `to_bus`. `ratio` is the
    off-nominal ratio, 1 when the windings match the two buses' `kv`. `g_us` and `b_us` are
    totals, half at each end; `g_from_us` and `b_from_us` add to the from end alone. A branch
    that is open at one end only (`open_at`) still draws its shunt current from the other.
    `imax_a` rates the to end, and `imax_from_ratio` times it the from end.
    """

    id: str
    from_bus: str
    to_bus: str
    r_ohm: float
    x_ohm: float
    closed: bool = True
    _: KW_ONLY
    switchable: bool = True
    imax_a: float | None = None
    g_us: float = 0.0
    b_us: float = 0.0
    g_from_us: float = 0.0
    b_from_us: float = 0.0
    ratio: float = 1.0
    shift_deg: float = 0.0  # by which `to_bus` lags
    open_at: OpenAt = "both"
    imax_from_ratio: float = 1.0


@dataclass(frozen=True, repr=False)
class Network:
    """A validated feeder. Its present switch state need be neither radial nor within limits.

    `notes` say what a reader assumed or found implausible. `origin` is whatever a reader needs
    to give a plan back in the user's own format. Neither takes part in equality.
    """

    buses: tuple[Bus, ...]
    branches: tuple[Branch, ...]
    _: KW_ONLY
    name: str = field(default="network", compare=False)
    notes: tuple[str, ...] = field(default=(), compare=False)
    origin: object = field(default=None, compare=False)

    def __post_init__(self) -> None:
        object.__setattr__(self, "buses", tuple(self.buses))
        object.__setattr__(self, "branches", tuple(self.branches))
        if faults := find_faults(self.buses, self.branches):
            raise InputError(faults)

    def __repr__(self) -> str:
        return f"<Network {self.name!r}: {len(self.buses)} buses, {len(self.branches)} branches>"

    @cached_property
    def bus_index(self) -> dict[str, int]:
        """Position of each bus, by label."""
        return {bus.id: position for position, bus in enumerate(self.buses)}

    @cached_property
    def branch_index(self) -> dict[str, int]:
        """Position of each branch, by label."""
        return {branch.id: position for position, branch in enumerate(self.branches)}

    @cached_property
    def sha256(self) -> str:
        """Hash of the data, the same from any file format.

        Fields at their default are left out, so a field added later changes no stored hash.
        """
        digest = hashlib.sha256()
        for kind, rows in ((Bus, self.buses), (Branch, self.branches)):
            for column in fields(kind):
                cells = map(attrgetter(column.name), rows)
                stated = [
                    (row, str(cell) if isinstance(cell, str) else float(cell) + 0.0)
                    for row, cell in enumerate(cells)
                    if cell != column.default
                ]
                if stated:
                    digest.update(ascii((kind.__name__, column.name, stated)).encode())
        return digest.hexdigest()
