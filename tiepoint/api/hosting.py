"""`hosting`: how much each bus can take."""

from __future__ import annotations

from typing import Unpack

from tiepoint.api.declared import with_keywords
from tiepoint.api.inputs import read_inputs
from tiepoint.api.keywords import HostingKeywords
from tiepoint.api.outputs import Outputs
from tiepoint.formats.load import Case
from tiepoint.model.hosting_result import HostingResult
from tiepoint.model.settings import Settings
from tiepoint.studies.hosting.question import Question
from tiepoint.studies.hosting.table import hosting_table


@with_keywords
def hosting(case: Case, **options: Unpack[HostingKeywords]) -> HostingResult:
    """The hosting capacity of each bus, with the limit that binds and a proved upper bound.

    Every size from zero up to the capacity is within the limits, in every period. A time limit
    or Ctrl-C returns what is proved by then.
    """
    settings = Settings.parse(options)
    network, stated = read_inputs(case, options)
    question = Question.parse(network, {**options, **stated})
    with Outputs(options, network, case) as outputs:
        return outputs.write(hosting_table(question, settings, options.get("progress")))
