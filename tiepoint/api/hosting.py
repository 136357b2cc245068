"""`hosting`: how much each bus can take."""

from __future__ import annotations

from dataclasses import replace
from typing import Unpack

from tiepoint.api.declared import with_keywords
from tiepoint.api.inputs import read_inputs
from tiepoint.api.keywords import HostingKeywords
from tiepoint.api.outputs import Outputs
from tiepoint.formats.load import Case
from tiepoint.model.settings import Settings
from tiepoint.results.hosting import HostingResult
from tiepoint.studies.hosting.question import Question
from tiepoint.studies.hosting.table import hosting_table
from tiepoint.studies.idle_options import Call, idle_notes
from tiepoint.studies.new_units import connection_note


@with_keywords
def hosting(case: Case, **options: Unpack[HostingKeywords]) -> HostingResult:
    """The hosting capacity of each bus, with the limit that binds and a proved upper bound.

    Every size from zero up to the capacity is within the limits, in every period. A time limit
    or Ctrl-C returns what is proved by then.
    """
    settings = Settings.parse(options)
    network, stated = read_inputs(case, options)
    question = Question.parse(network, {**options, **stated})
    connection = question.connection
    notes = *idle_notes(Call("hosting", options, connection.problem)), connection_note(connection)
    with Outputs(options, network, case) as outputs:
        result = hosting_table(question, settings, options.get("progress"))
        return outputs.write(replace(result, notes=(*result.notes, *notes)))
