"""The table of commands. Each calls the public function of its name, with a flag for a keyword."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

from tiepoint.api import keywords


def _argument(metavar: str, meaning: str, **more: Any) -> dict[str, Any]:
    return {"metavar": metavar, "help": meaning, **more}


_CASE = {"case": _argument("CASE", "a bundled name or a path")}


class Command(NamedTuple):
    """`arguments` are those that are no keywords, as argparse takes them.

    `answered` tells from the result whether the exit status is 0. `detail` is a switch that asks
    for longer text, with its help. `note` ends the description in the command's own help.
    `counts` says of what its progress is a number, where that is no value and bound.
    """

    job: str
    keywords: Any = None
    arguments: Mapping[str, Mapping[str, Any]] = _CASE
    answered: Callable[[Any], bool] = lambda _: True
    detail: tuple[str, str] | None = None
    note: str = ""
    counts: str = ""


_TARGET = "a folder (native), .json (pandapower), .m or .mat (MATPOWER), .xlsx, .csv or .tsv"
_FAULT = "the label or name of the branch that has failed, or bus:ID"
_CLAIMS = "columns source, case, open, dg, claimed_loss_kw (default: the four papers' claims)"

COMMANDS = {
    "cases": Command("list the bundled feeders", arguments={}),
    "flow": Command(
        "exact load flow of one plan",
        keywords.FlowKeywords,
        detail=("tables", "show every bus and branch"),
    ),
    "solve": Command(
        "the optimal plan, with its certificate",
        keywords.SolveKeywords,
        answered=lambda result: result.flow is not None,
    ),
    "restore": Command(
        "isolate a fault, then restore the most load by the fewest operations",
        keywords.RestoreKeywords,
        {**_CASE, "--fault": _argument("ID[,ID]", _FAULT, required=True)},
        answered=lambda result: result.flow is not None,
    ),
    "contingency": Command(
        "N-1: restore after every single outage, and rank them",
        keywords.ContingencyKeywords,
        answered=lambda result: not result.without_plan,
        counts="outages",
    ),
    "hosting": Command(
        "how much generation or load each bus can take, and what stops more",
        keywords.HostingKeywords,
        answered=lambda result: result.buses["status"].isin(["optimal", "feasible"]).any(),
        detail=("tables", "show every bus"),
        counts="buses",
    ),
    "check": Command(
        "judge a plan: radial, within limits, true loss, distance from the optimum",
        keywords.CheckKeywords,
        answered=lambda result: result.passed,
    ),
    "compare": Command(
        "run the published heuristics beside the certified optimum",
        keywords.CompareKeywords,
        answered=lambda result: (
            result.optimum.flow is not None or result.methods["within_limits"].any()
        ),
    ),
    "audit": Command(
        "check a table of published claims",
        keywords.AuditKeywords,
        {"claims": _argument("CLAIMS.csv", _CLAIMS, nargs="?")},
        note=". The conditions are for rows without their own, and the time limit is for all rows.",
    ),
    "loadability": Command(
        "the critical loading of one plan, and its nose curve",
        keywords.LoadabilityKeywords,
        detail=("curve", "show every point of the curve"),
    ),
    "tradeoff": Command(
        "the curve of loss against switching effort or voltage deviation",
        keywords.TradeoffKeywords,
        answered=lambda curve: curve.points["value"].notna().any(),
    ),
    "convert": Command(
        "write a case in another format",
        keywords.ConvertKeywords,
        {"case": _argument("IN", "a bundled name or a path"), "target": _argument("OUT", _TARGET)},
    ),
    "study": Command(
        "many scenarios, in parallel, resumable",
        keywords.StudyKeywords,
        {
            "file": _argument("FILE.toml", "a case, options, and a grid or list of scenarios"),
            "--out": _argument("DIR", "results go here; running again resumes", required=True),
        },
        answered=lambda result: not result.failed,
        counts="scenarios",
    ),
    "verify": Command(
        "check a saved result again against its case",
        keywords.VerifyKeywords,
        {
            "result": _argument("RESULT", "a folder from --out, or a result's JSON file"),
            "case": _argument("CASE", "default: the network saved with the result", nargs="?"),
        },
        answered=lambda result: result.passed,
    ),
    "precompile": Command(
        "compile every inner loop now, so that no later run waits for that",
        arguments={},
        counts="kinds of problem",
    ),
}
