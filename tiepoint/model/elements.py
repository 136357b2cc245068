"""A bus and a branch, in the user's own labels and units.

Names, and what only an outage brings into play, take no part in equality or in a network's hash.
"""

from __future__ import annotations

from dataclasses import KW_ONLY, Field, dataclass, field, fields
from typing import Any, Literal

OpenAt = Literal["both", "from", "to"]
Ends = Literal["none", "both", "from", "to"]


@dataclass(frozen=True, slots=True)
class Bus:
    """A bus. Powers are three-phase at 1 pu voltage; `kv` is line to line.

    `p_kw` and `q_kvar` follow the load scale and the load model, whatever their sign.
    `gen_kw` and `gen_kvar` are existing generation of constant output, which follows neither.
    A source gives at most `capacity_kva`, and from `pmin_kw` to `pmax_kw`; likewise in kvar.
    An `inner_point`, such as a transformer's star point, takes no new DG and no voltage limits.
    After a fault, `priority` weights its load, and the emergency limits replace the usual ones.
    `netted_kw` and `netted_kvar` are generation that has been taken off the load, and that trips.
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
    pmin_kw: float | None = None
    pmax_kw: float | None = None
    qmin_kvar: float | None = None
    qmax_kvar: float | None = None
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
    name: str | None = field(default=None, compare=False)
    priority: float = field(default=1.0, compare=False)
    vmin_emergency_pu: float | None = field(default=None, compare=False)
    vmax_emergency_pu: float | None = field(default=None, compare=False)
    netted_kw: float = field(default=0.0, compare=False)
    netted_kvar: float = field(default=0.0, compare=False)


@dataclass(frozen=True, slots=True)
class NamedSwitch:
    """A switch at one end of a branch. Unless it is `operated` with that end, it stays as it is.

    In a group of parallel branches, it stands `on` one member, and perhaps at another `bus`.
    """

    name: str
    side: Literal["from", "to"]
    bus: str
    closed: bool
    operated: bool
    on: str = ""


@dataclass(frozen=True, slots=True)
class Branch:
    """A line, switch or transformer: an ideal tap at `from_bus`, then a pi section.

    Ohms, microsiemens and amperes are per phase and referred to `to_bus`. `ratio` is the
    off-nominal ratio, 1 when the windings match the two buses' `kv`. `g_us` and `b_us` are
    totals, half at each end; `g_from_us` and `b_from_us` add to the from end alone. A branch
    that is open at one end only (`open_at`) still draws its shunt current from the other.
    `imax_a` rates the to end, and `imax_from_ratio` times it the from end. After a fault,
    `imax_emergency_a` replaces it.

    A switchable branch has a switch wherever `open_at` says, or else those that `from_switch`
    and `to_switch` name. `remote` says which of them are remote-controlled, and `disconnector`
    which must not make or break load. `protection` says at which ends there is a breaker or fuse.
    `switches` lists them all where those two names do not. It serves only to show them.
    With `one_switch`, the branch is itself a switch between two buses, though it has an impedance.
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
    name: str | None = field(default=None, compare=False)
    from_switch: str | None = field(default=None, compare=False)
    to_switch: str | None = field(default=None, compare=False)
    remote: Ends = field(default="none", compare=False)
    imax_emergency_a: float | None = field(default=None, compare=False)
    protection: Ends = field(default="none", compare=False)
    disconnector: Ends = field(default="none", compare=False)
    one_switch: bool = field(default=False, compare=False)
    switches: tuple[NamedSwitch, ...] = field(default=(), compare=False, repr=False)


def data_fields(kind: type[Bus | Branch]) -> list[Field[Any]]:
    """Those that a table has a column for, and that a hash may cover."""
    return [key for key in fields(kind) if key.name != "switches"]
