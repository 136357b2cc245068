"""One scenario as a piece of work that needs no file, so that any machine can do it."""

from __future__ import annotations

import json
import pickle
import threading
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import lru_cache, partial
from typing import Any

from tiepoint.formats.saved_result import result_text
from tiepoint.formulations.statement import parse_problem
from tiepoint.jit.compiling import always_compile
from tiepoint.model.errors import TiepointError
from tiepoint.model.hashing import sha256_of
from tiepoint.model.network import Network
from tiepoint.model.options import SolverOptions, select
from tiepoint.model.problem import Problem
from tiepoint.model.settings import Settings
from tiepoint.results.json_data import json_data
from tiepoint.results.solve import FORMAT_VERSION

# Stored studies name the default solver "highs".
_SOLVER_IN_KEYS = {"auto": "highs", "highs": "only highs"}

# Pyomo redirects the process's output streams while it solves, so threads must take turns.
_ONE_AT_A_TIME = threading.Lock()
# A worker keeps the network that its last job had: on a large one, an outage costs far less.
unpickled = lru_cache(1)(pickle.loads)
_last: list[tuple[Network, str, Callable[[str], object]]] = []


@dataclass(frozen=True)
class Job:
    """`key` changes with the case's data and with every option, and with nothing else."""

    key: str
    input_sha256: str
    network: Network
    order: str  # JSON: the options and the price
    outage: tuple[str, str] | None = None  # a fault to restore after, and the key of its row

    @classmethod
    def of(
        cls,
        problem: Problem,
        options: Mapping[str, Any],
        price: float | None,
        rules: Mapping[str, Any] | None = None,
    ) -> Job:
        """The job of solving `problem` under the solver options among `options`.

        With the `rules` of a restoration, it is what the jobs of `after` have in common.
        """
        settings = Settings.parse(options, started=0)
        solver = {**select(vars(settings), SolverOptions), "time_limit": None}
        if options.get("time_limit") is not None:
            solver["time_limit"] = settings.deadline
        restoring = [] if rules is None else [problem.network.outage_sha256, rules]
        named = solver | {"solver": _SOLVER_IN_KEYS.get(settings.solver, settings.solver)}
        key = sha256_of(problem.sha256, named, price, *restoring)[:24]
        order = {"options": {**problem.stated, **solver, **(rules or {})}, "price": price}
        return cls(key, problem.sha256, problem.network, json.dumps(order, default=json_data))

    def after(self, fault: str) -> Job:
        """The job of restoring after one fault."""
        key = sha256_of(self.key, fault)[:24]
        return replace(self, key=key, outage=(fault, key))


@dataclass(frozen=True)
class JobOutcome:
    """The text of a saved result, or why there is none."""

    text: str | None = None
    error: str = ""


def run_job(network: Network, order: str, outage: tuple[str, str] | None = None) -> JobOutcome:
    """Solve one scenario. A failure of any kind is an outcome, so that the others go on."""
    always_compile()  # so that no digit depends on which worker has the job
    try:
        with _ONE_AT_A_TIME:
            return JobOutcome(
                _restore(network, order, *outage)
                if outage
                else _optimise(network, json.loads(order))
            )
    except Exception as error:
        return JobOutcome(error=describe_error(error))


def describe_error(error: BaseException) -> str:
    """One line for a table."""
    kind = "" if isinstance(error, TiepointError) else f"{type(error).__name__}: "
    return " ".join(f"{kind}{error}".split())


def _restore(network: Network, order: str, fault: str, key: str) -> str:
    from tiepoint.studies.restoration.incident import Today
    from tiepoint.studies.restoration.summary import outage_row

    if not (_last and _last[0][0] is network and _last[0][1] == order):
        options = json.loads(order)["options"]
        _last[:] = [(network, order, partial(outage_row, Today(network, options), options=options))]
    stored = {"format_version": FORMAT_VERSION, "key": key, **json_data(_last[0][2](fault))}
    return json.dumps(stored, allow_nan=False) + "\n"


def _optimise(network: Network, order: Mapping[str, Any]) -> str:
    from tiepoint.solver.solve import solve_problem

    settings = Settings.parse(order["options"])
    result = solve_problem(parse_problem(network, order["options"]), settings)
    if result.interrupted:
        raise TiepointError("The worker was interrupted.")
    return result_text(result.priced(order["price"]))
