"""`restore` and `contingency`: what to switch after one fault, and after each in turn."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, Unpack

from tiepoint.api.declared import with_keywords
from tiepoint.api.inputs import noted, read_inputs
from tiepoint.api.keywords import ContingencyKeywords, RestoreKeywords
from tiepoint.api.outputs import FolderLayout, Outputs
from tiepoint.api.study import choose_pool
from tiepoint.formats.groups import single_branches, taken_apart
from tiepoint.formats.load import Case
from tiepoint.formats.origin import outages
from tiepoint.formulations.statement import parse_problem
from tiepoint.model.errors import InputError
from tiepoint.model.options import Labels
from tiepoint.model.settings import Settings
from tiepoint.results.restore import RestoreResult
from tiepoint.studies.contingency import (
    INDEX_FILE,
    TABLE_FILE,
    Contingency,
    ContingencyResult,
    chosen_outages,
)
from tiepoint.studies.idle_options import Call
from tiepoint.studies.restoration.faults import Faults, Rules
from tiepoint.studies.restoration.incident import Incident
from tiepoint.studies.restoration.restore import restore_incident


@with_keywords
def restore(case: Case, fault: Labels, **options: Unpack[RestoreKeywords]) -> RestoreResult:
    """Isolate a fault. Then restore the most load, by the fewest operations, at the least loss.

    `fault` is a branch's label or name, `bus:` and a bus's, or several of these. A time
    limit or Ctrl-C returns the best verified plan so far, with its bound.
    """
    settings = Settings.parse(options)
    faults, stated = _read("restore", case, options, fault)
    if not (labels := faults.named("fault", fault)):
        raise InputError("--fault names nothing", "Give the label of the branch that has failed.")
    incident = Incident.of(faults.network_for(labels), labels, stated)
    with Outputs(options, faults.network, case) as outputs:
        result = restore_incident(incident, stated, settings, options.get("progress"))
        return outputs.write(result)


@with_keywords
def contingency(case: Case, **options: Unpack[ContingencyKeywords]) -> ContingencyResult:
    """Restore after every single outage, and rank the outages by the load that stays off.

    With `out`, outages that are already saved there are reused. Ctrl-C returns the table so far.
    """
    Settings.parse(options)
    pool = choose_pool(options.get("workers"), options.get("scheduler"))
    faults, stated = _read("contingency", case, options)
    labels, progress = chosen_outages(faults, options.get("faults")), options.get("progress")
    layout = FolderLayout.of(INDEX_FILE, TABLE_FILE, "outages")
    with Outputs(options, faults.network, case, layout=layout) as outputs:
        result = Contingency(faults, labels, stated, outputs.folder).run(pool, progress)
        return outputs.write(result)


def _read(
    command: str, case: Case, options: Mapping[str, Any], fault: Labels | None = None
) -> tuple[Faults, dict[str, Any]]:
    network, stated = read_inputs(case, options)
    if dead := outages(stated):  # a fault next to a dead group would take it apart
        stated["out_of_service"] = single_branches(network, "out_of_service", sorted(dead))
        network = taken_apart(network, stated["out_of_service"])
    stated = {**options, **stated}
    Rules.parse(network, stated)  # which checks each option on its own
    call = Call(command, {**options, "fault": fault}, parse_problem(network, stated))
    return Faults(noted(call).network, stated), stated
