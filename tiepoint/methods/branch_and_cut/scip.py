"""The true cones in SCIP: a second opinion, whose bounds cannot be checked."""

from __future__ import annotations

import json
import math
import sys
import time
from contextlib import suppress
from importlib.util import find_spec
from io import StringIO
from pathlib import Path
from subprocess import DEVNULL, PIPE, Popen, TimeoutExpired
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
from pyomo.repn.plugins.lp_writer import LPWriter

from tiepoint.formulations.relaxation import Relaxation
from tiepoint.methods.branch_and_cut import scip_process
from tiepoint.methods.branch_and_cut.engine import Callbacks, Solution
from tiepoint.methods.branch_and_cut.export import add_rows
from tiepoint.methods.branch_and_cut.matrix import Columns, Rows
from tiepoint.model.arrays import Floats, Ints
from tiepoint.model.errors import InputError
from tiepoint.results.solve import UNCHECKED_BOUND
from tiepoint.search.incumbent import Incumbent, UnconfirmedError

_COMMAND = [sys.executable, "-P", scip_process.__file__]
_PARAMETERS = {
    "numerics/feastol": 1e-7,  # the default of 1e-6 on each cone adds up to more than the gap
    "nlp/disable": True,  # only heuristics use Ipopt, which can hang in the PySCIPOpt wheel
    "presolving/donotmultaggr": True,  # it would hide the cones
    "misc/usesymmetry": 0,
    "constraints/components/maxprerounds": 0,  # solves inside presolving, which can take for ever
}
_SOLVER_ERROR = 2e-5  # its usual error; on awkward data it has been 1e-3 too high
# SCIP has stalled once it takes more than this, for each choice that it has and 50 more.
_NODES_A_CHOICE, _SECONDS_A_CHOICE_AND_VARIABLE, _SPARE_CHOICES = 10, 5e-4, 50
_POLL_S, _GRACE_S = 0.05, 1.0


def check_installed() -> None:
    """Raise unless SCIP is."""
    if find_spec("pyscipopt") is None:
        raise InputError("The solver scip is not installed", "Install the extra [scip].")


class ConicEngine:
    """Solves the whole model afresh each time. It needs no tangents, and no first LP."""

    def __init__(self, incumbent: Incumbent, model: Relaxation, columns: Columns) -> None:
        self._incumbent, self._pyomo, self._columns = incumbent, model.pyomo, columns
        self._choices = 2.0 ** min(40, int(columns.integer.sum()))
        if not incumbent.problem.has_settings:
            self._choices = min(self._choices, incumbent.radial_plans)

    def add_rows(self, rows: Rows) -> None:
        """Add constraints."""
        add_rows(self._pyomo, self._columns, rows)

    def relax(self, fixed: tuple[Ints, Floats] | None = None) -> Solution:
        """With the switches fixed, solve; otherwise leave the root to the solver."""
        if fixed is None:
            return Solution()
        variables = [self._columns.variables[column] for column in fixed[0]]
        for variable, value in zip(variables, fixed[1].tolist(), strict=True):
            variable.fix(value)
        try:
            return self._solve(choices=1)
        finally:
            for variable in variables:
                variable.unfix()

    def search(self, callbacks: Callbacks) -> None:
        """Solve, judge the solver's plan, and solve again if that plan stood in the way."""
        while not callbacks.stop():
            solution = self._solve(self._choices)
            if solution.bound > self._incumbent.bound:
                self._incumbent.remark(UNCHECKED_BOUND)
            callbacks.on_bound(solution.bound)
            if solution.x is None or not callbacks.on_solution(solution):
                return

    def _solve(self, choices: float) -> Solution:
        if self._incumbent.clock.stopped():
            return Solution()
        with TemporaryDirectory() as folder:
            model_file, answer_file = Path(folder, "model.lp"), Path(folder, "answer.json")
            names = LPWriter().write(self._pyomo, text := StringIO()).symbol_map.byObject
            # SCIP's reader takes no space in a square.
            model_file.write_text(text.getvalue().replace(" ^ 2", "^2"), encoding="utf-8")
            answer = self._ask(model_file, answer_file, choices + _SPARE_CHOICES)
        status = answer["status"]
        if status == "userinterrupt":
            self._incumbent.clock.interrupt.set()  # the solver caught the Ctrl-C
        elif status in ("infeasible", "inforunbd"):
            raise UnconfirmedError("called the model infeasible")
        elif status not in ("optimal", "gaplimit") and not self._incumbent.clock.stopped():
            raise UnconfirmedError("failed" if status == "failed" else "stalled")
        bound = answer["bound"] if abs(answer["bound"]) < 1e19 else -math.inf  # its infinity
        bound -= _SOLVER_ERROR * abs(bound)
        if (values := answer["values"]) is None:
            return Solution(bound)
        columns = self._columns
        x = [v.value if v.fixed else values.get(names.get(id(v)), 0.0) for v in columns.variables]
        return Solution(bound, np.clip(np.array(x, dtype=float), columns.low, columns.high))

    def _ask(self, model_file: Path, answer_file: Path, choices: float) -> Any:
        """SCIP's answer. Its process is ended soon after its time is up."""
        incumbent, size = self._incumbent, max(500, len(self._columns.variables))
        limits = {"limits/gap": incumbent.settings.gap / 2}
        limits["limits/totalnodes"] = int(_NODES_A_CHOICE * choices)
        end = time.time() + min(
            incumbent.clock.seconds_left, _SECONDS_A_CHOICE_AND_VARIABLE * choices * size
        )
        given = map(str, (model_file, answer_file, json.dumps(_PARAMETERS | limits), end))
        with (
            suppress(OSError),
            Popen([*_COMMAND, *given], stdin=PIPE, stdout=DEVNULL, stderr=DEVNULL) as scip,
        ):
            try:
                while scip.poll() is None and time.time() < end + _GRACE_S:
                    end = min(end, time.time()) if incumbent.clock.stopped() else end
                    with suppress(TimeoutExpired):
                        scip.wait(_POLL_S)
            finally:
                scip.kill()
        with suppress(OSError, ValueError):
            return json.loads(answer_file.read_text(encoding="utf-8"))
        ending = "timelimit" if time.time() > end else "failed"
        return {"status": ending, "bound": -math.inf, "values": None}
