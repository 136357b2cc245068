"""Saving results and reports, loading a result, and `verify`: checking it again."""

from __future__ import annotations

import os
import time
from dataclasses import replace
from pathlib import Path
from typing import Unpack

from tiepoint.api.declared import with_keywords
from tiepoint.api.keywords import VerifyKeywords
from tiepoint.api.outputs import Outputs
from tiepoint.formats.files import user_path
from tiepoint.formats.load import Case, load_case
from tiepoint.formats.saved_result import Saved, as_solved, read_saved
from tiepoint.model.errors import InputError
from tiepoint.model.network import Network
from tiepoint.model.options import PathName, ReadOptions
from tiepoint.model.settings import Settings
from tiepoint.model.values import yes_or_no
from tiepoint.results.restore import RestoreResult
from tiepoint.results.solve import SolveResult
from tiepoint.studies.idle_reading import given, no_effect, read_network
from tiepoint.studies.verify import VerifyResult, verify_result
from tiepoint.studies.verify_restoration import operated_network, verify_restoration


def save_result(result: SolveResult | RestoreResult, out: PathName) -> None:
    """Write what `out` of `solve` or `restore` writes: result.json, and the tables as CSV."""
    if not isinstance(result, Saved):
        cure = "Give a result of solve or restore, or the optimum of a check or a comparison."
        raise InputError(f"A {type(result).__name__} cannot be saved", cure)
    with Outputs({"out": out}, result.network) as outputs:
        outputs.write(result)


@with_keywords
def load_result(
    path: PathName, case: Case | None = None, **options: Unpack[ReadOptions]
) -> SolveResult | RestoreResult:
    """A saved result as it was written, from its folder or its JSON file. Nothing is recomputed.

    The output of `--json` holds no network, so it needs its `case`.
    """
    network = None if case is None else load_case(case, options)
    result = _read(path, network)
    if network is not None and isinstance(result, RestoreResult):
        network = operated_network(result, network)
    solved = result.certificate.case_sha256
    if network is not None and as_solved(network, solved).sha256 != solved:
        cure = "Name the case that was solved; `verify` tries the plan on another."
        raise InputError(f"{path} is not a result for the data of {network.name}", cure)
    return result


@with_keywords
def verify(
    result: SolveResult | RestoreResult | PathName,
    case: Case | None = None,
    **options: Unpack[VerifyKeywords],
) -> VerifyResult:
    """Check a result against its `case` (default: the copy of the network saved with it).

    The plan, its limits and its figures are computed again. The bound is not, since a result
    holds no proof that could be replayed; `solve_again` tests it by a new solve.
    """
    started = time.monotonic()
    network = None if case is None else read_network(case, options)
    idle = no_effect(given(options, ReadOptions.__annotations__), "without a case to read")
    if not isinstance(result, Saved):
        result = _read(result, network)
    settings = None
    if yes_or_no("solve_again", options["solve_again"]):
        stated = {"gap": result.certificate.gap_target, "time_limit": options.get("time_limit")}
        settings = Settings.parse(stated, started)
    elif "time_limit" in options:
        raise InputError("--time-limit applies only to --solve-again", "Add that, or drop it.")
    notes = tuple(idle) if network is None else network.notes
    if isinstance(result, RestoreResult):
        return replace(verify_restoration(result, network, settings), notes=notes)
    return replace(verify_result(result, network, settings), notes=notes)


def _read(path: object, case: Network | None) -> Saved:
    result = read_saved(stored_path(path), case)
    if case is not None and result.network is case and isinstance(result, RestoreResult):
        return read_saved(stored_path(path), operated_network(result, case))
    return result


def stored_path(path: object) -> Path:
    """The path of something saved earlier."""
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"A {type(path).__name__} is no saved result", "Give its path.")
    return user_path(path)


def save_report(result: object, path: PathName) -> None:
    """Write one self-contained HTML page for a result of any command that takes `report`."""
    with Outputs({"report": path}) as outputs:
        outputs.write(result)
