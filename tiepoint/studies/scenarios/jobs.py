"""One scenario as a piece of work that needs no file, so that any machine can do it."""

from __future__ import annotations

import json
import threading
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from tiepoint.formats.saved_result import result_text
from tiepoint.formulations.statement import parse_problem
from tiepoint.model.compiling import always_compile
from tiepoint.model.errors import TiepointError
from tiepoint.model.json_data import json_data
from tiepoint.model.network import Network
from tiepoint.model.options import SolverOptions, select
from tiepoint.model.problem import Problem, sha256_of
from tiepoint.model.settings import Settings
from tiepoint.model.solve_result import FORMAT_VERSION

# Pyomo redirects the process's output streams while it solves, so threads must take turns.
_ONE_AT_A_TIME = threading.Lock()


@dataclass(frozen=True)
class Job:
    """`key` changes with the case's data and with every option, and with nothing else."""

    key: str
    input_sha256: str
    network: Network
    order: str  # JSON: the options and the price

    @classmethod
    def of(
        cls,
        problem: Problem,
        options: Mapping[str, Any],
        price: float | None,
        outage: Mapping[str, Any] | None = None,
    ) -> Job:
        """The job of solving `problem` under the solver options among `options`.

        With an `outage`, which has its faults and their options, the job is to restore.
        """
        settings = Settings.parse(options, started=0)
        solver = {**select(vars(settings), SolverOptions), "time_limit": None}
        if options.get("time_limit") is not None:
            solver["time_limit"] = settings.deadline
        restoring = [] if outage is None else [problem.network.outage_sha256, outage]
        key = sha256_of(problem.sha256, solver, price, *restoring)[:24]
        order: dict[str, Any] = {
            "options": {**problem.options, **solver},
            "price": price,
        }
        order |= {} if outage is None else {"outage": outage, "key": key}
        return cls(key, problem.sha256, problem.network, json.dumps(order, default=json_data))


@dataclass(frozen=True)
class JobOutcome:
    """The text of a saved result, or why there is none."""

    text: str | None = None
    error: str = ""


def run_job(network: Network, order: str) -> JobOutcome:
    """Solve one scenario. A failure of any kind is an outcome, so that the others go on."""
    always_compile()  # so that no digit depends on which worker has the job
    try:
        with _ONE_AT_A_TIME:
            return JobOutcome(_solve(network, json.loads(order)))
    except Exception as error:
        return JobOutcome(error=describe_error(error))


def describe_error(error: BaseException) -> str:
    """One line for a table."""
    kind = "" if isinstance(error, TiepointError) else f"{type(error).__name__}: "
    return " ".join(f"{kind}{error}".split())


def _solve(network: Network, order: Mapping[str, Any]) -> str:
    return _restore(network, order) if "outage" in order else _optimise(network, order)


def _restore(network: Network, order: Mapping[str, Any]) -> str:
    from tiepoint.studies.restoration.summary import outage_row

    row = outage_row(network, order["outage"]["faults"], {**order["options"], **order["outage"]})
    stored = {"format_version": FORMAT_VERSION, "key": order["key"], **json_data(row)}
    return json.dumps(stored, allow_nan=False) + "\n"


def _optimise(network: Network, order: Mapping[str, Any]) -> str:
    from tiepoint.search.solve import solve_problem

    settings = Settings.parse(order["options"])
    result = solve_problem(parse_problem(network, order["options"]), settings)
    if result.interrupted:
        raise TiepointError("The worker was interrupted.")
    return result_text(result.priced(order["price"]))
