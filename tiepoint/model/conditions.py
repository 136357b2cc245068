"""Operating conditions, and the periods of a load profile."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from tiepoint.model.errors import InputError
from tiepoint.model.values import items, number, optional_number

DEFAULT_VMIN_PU = 0.90
DEFAULT_VMAX_PU = 1.10
# What a new unit's output follows, unless it names a column of its own.
USUAL_OUTPUT, CONSTANT_OUTPUT = "dg", "constant"

# Shares of constant impedance, current and power.
LOAD_MODELS = {
    "power": (0.0, 0.0, 1.0),
    "current": (0.0, 1.0, 0.0),
    "impedance": (1.0, 0.0, 0.0),
    "composite": (0.3, 0.3, 0.4),
}
# The exponents of V in P and in Q. An exponential load takes the place of the constant-current one.
CONSTANT_CURRENT = 1 + 1j
EXPONENTIAL_MODELS = {
    "residential": 0.92 + 4.04j,
    "commercial": 1.51 + 3.4j,
    "industrial": 0.18 + 6j,
}
_EXPONENTIAL = "exponential:"
_LEAST_EXPONENT = 0.01  # other than 0: a flatter curve would scale the model badly


@dataclass(frozen=True)
class Conditions:
    """What overrides the case's own data. None leaves the case as it is."""

    load_scale: float = 1.0
    source_voltage_pu: float | None = None
    zip_shares: tuple[float, float, float] | None = None
    vmin_pu: float | None = None
    vmax_pu: float | None = None
    exponent: complex = CONSTANT_CURRENT
    eased: tuple[tuple[str, str, float], ...] = ()  # a kind of limit, where, and its new value

    @classmethod
    def parse(cls, options: Mapping[str, Any]) -> Conditions:
        """The conditions that the options state."""
        model = options.get("load_model")
        exponent = _exponent(model)
        return cls(
            number("load_scale", options.get("load_scale", 1.0), 0, 1e6),
            optional_number("source_voltage", options.get("source_voltage"), 0.1, 2),
            _zip_shares(model) if exponent is None else LOAD_MODELS["current"],
            optional_number("vmin", options.get("vmin"), 0, 2),
            optional_number("vmax", options.get("vmax"), 0.1, 10),
            CONSTANT_CURRENT if exponent is None else exponent,
        )

    @property
    def is_exponential(self) -> bool:
        """Whether the loads follow powers of the voltage that no ZIP shares give."""
        return self.exponent != CONSTANT_CURRENT

    def refuse_exponential(self, subject: str) -> None:
        """For what knows only ZIP loads."""
        if self.is_exponential:
            cure = f"Give --load-model {', '.join(LOAD_MODELS)}, or three shares Z,I,P."
            raise InputError(f"{subject} does not take exponential loads", cure)


@dataclass(frozen=True)
class Period:
    """One row of a profile: factors on every bus's load and existing generation.

    `bus_load` and `bus_generation` replace the general factor at the buses they name.
    `dg` is the output of new DG as a share of its size.
    """

    name: str = "1"
    hours: float = 1.0
    load: float = 1.0
    generation: float = 1.0
    dg: float = 1.0
    bus_load: Mapping[str, float] = field(default_factory=dict)
    bus_generation: Mapping[str, float] = field(default_factory=dict)

    def output(self, profile: str) -> float:
        """The share of its size that a new unit gives, if it follows this column."""
        return 1.0 if profile == CONSTANT_OUTPUT else self.dg


def _exponent(given: Any) -> complex | None:
    """None unless the model is exponential."""
    if not isinstance(given, str) or not given.startswith(_EXPONENTIAL):
        return EXPONENTIAL_MODELS.get(given) if isinstance(given, str) else None
    both = [number("load_model", part, 0, 10) for part in items(given.removeprefix(_EXPONENTIAL))]
    if len(both) != 2 or any(0 < one < _LEAST_EXPONENT for one in both):
        cure = f"Give the exponents of P and Q, each 0 or from {_LEAST_EXPONENT} to 10."
        raise InputError(f"--load-model cannot be {given!r}", cure)
    return complex(*both)


def _zip_shares(given: Any) -> tuple[float, float, float] | None:
    if given is None:
        return None
    if isinstance(given, str) and given in LOAD_MODELS:
        return LOAD_MODELS[given]
    parts = items(given)
    if len(parts) == 3:
        impedance, current, power = (number("load_model", part) for part in parts)
        for whole in (1.0, 100.0):
            if abs(impedance + current + power - whole) <= 1e-6 * whole:
                return impedance / whole, current / whole, power / whole
    cure = (
        f"Give {', '.join([*LOAD_MODELS, *EXPONENTIAL_MODELS])}, three shares Z,I,P that add up to "
        f"1 or to 100, or {_EXPONENTIAL}A,B for P and Q."
    )
    raise InputError(f"--load-model cannot be {given!r}", cure)
