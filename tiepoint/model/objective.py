"""The objectives that a plan can be judged by."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from tiepoint.model.errors import InputError
from tiepoint.model.values import choice, number

# Unit, and whether more is better.
_OBJECTIVES = {
    "loss": ("kW", False),
    "voltage-deviation": ("pu", False),
    "line-loadability": ("MVA", True),
    "stability": ("", True),
    "loadability": ("", True),
}


@dataclass(frozen=True)
class Objective:
    """An objective by name. With `deviation_weight`, loss plus that many kW per pu of deviation."""

    name: str = "loss"
    deviation_weight: float = 0.0

    @classmethod
    def parse(cls, options: Mapping[str, Any]) -> Objective:
        """The objective that the options state."""
        name = choice("objective", options.get("objective", "loss"), _OBJECTIVES)
        weight = number("deviation_weight", options.get("deviation_weight", 0.0), 0)
        if weight and name != "loss":
            raise InputError(
                f"--deviation-weight adds deviation to the loss, but the objective is {name}",
                "Leave out one of the two.",
            )
        return cls(name, weight)

    @property
    def is_loss(self) -> bool:
        """Whether the objective is the loss and nothing else."""
        return self.name == "loss" and self.deviation_weight == 0

    @property
    def unit(self) -> str:
        """The unit of the value."""
        return _OBJECTIVES[self.name][0]

    @property
    def sign(self) -> float:
        """What turns a value into a cost to minimise, and back."""
        return -1.0 if _OBJECTIVES[self.name][1] else 1.0
