"""The yearly cost of a plan, split up and beside today's."""

from __future__ import annotations

from dataclasses import dataclass

from tiepoint.model.problem import Problem
from tiepoint.results.flow import FlowResult


@dataclass(frozen=True)
class KindCost:
    """The units of one kind that a plan builds. `size_kw` is their sum; for type 4, in kvar."""

    kind: str | None
    count: int
    size_kw: float
    cost: float


@dataclass(frozen=True, kw_only=True)
class YearlyCosts:
    """In the currency of `price`, which is for one MWh. `total` is `loss` plus `units`.

    `before` is the cost of today's loss, and None where today's state has no load flow.
    """

    price: float
    loss: float
    units: float
    total: float
    before: float | None
    saving: float | None
    kinds: tuple[KindCost, ...]

    @classmethod
    def of(
        cls, problem: Problem, after: FlowResult | None, before: FlowResult | None
    ) -> YearlyCosts | None:
        """None without a plan, and under any other objective."""
        objective, kinds = problem.objective, []
        if after is None or not objective.price:
            return None
        for kind in problem.kinds:
            built = [complex(unit.p_kw, unit.q_kvar) for unit in after.dg if unit.kind == kind.name]
            size_kw, cost = (sum(map(of, built), 0.0) for of in (kind.size_of, kind.yearly_cost))
            kinds.append(KindCost(kind.name, len(built), size_kw, cost))
        loss, units = objective.cost_of_lost_kw * after.loss_kw, sum((k.cost for k in kinds), 0.0)
        today = None if before is None else objective.cost_of_lost_kw * before.loss_kw
        return cls(
            price=objective.price,
            loss=loss,
            units=units,
            total=loss + units,
            before=today,
            saving=None if today is None else today - loss - units,
            kinds=tuple(kinds),
        )
