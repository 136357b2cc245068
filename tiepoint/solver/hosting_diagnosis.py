"""Why no plan has any hosting capacity."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace

from tiepoint.formulations.statement import restated
from tiepoint.model.options import DgOptions
from tiepoint.results.solve import Infeasibility
from tiepoint.search.incumbent import Incumbent
from tiepoint.solver.diagnosis import diagnose


def diagnose_total(incumbent: Incumbent, optimise: Callable[[Incumbent], None]) -> Infeasibility:
    """The limits hold without the units too, so that problem is the first suspect."""
    plain = restated(
        incumbent.problem, objective=None, **dict.fromkeys(DgOptions.__optional_keys__)
    )
    idle = incumbent.child(plain, replace(incumbent.settings, gap=1.0))
    optimise(idle)
    if idle.bound == math.inf:
        why = diagnose(idle, optimise)
        return replace(why, message=f"The limits must hold with the new units off. {why.message}")
    message = "No plan meets the rules for new DG within the limits, at zero and at full output."
    return Infeasibility(kind="unknown" if idle.best is None else "rules", message=message)
