"""`audit`: check a table of published claims."""

from __future__ import annotations

import os
from dataclasses import replace
from typing import Unpack

from tiepoint.api.declared import with_keywords
from tiepoint.api.keywords import AuditKeywords
from tiepoint.api.outputs import report_target, write_report
from tiepoint.formats.tables.claims import BUNDLED_CLAIMS, read_claims
from tiepoint.model.conditions import Conditions
from tiepoint.model.errors import InputError
from tiepoint.model.options import FlowOptions, PathName, select
from tiepoint.model.settings import Settings
from tiepoint.model.values import optional_number
from tiepoint.studies.audit.verdicts import audit_claims
from tiepoint.studies.results import AuditResult


@with_keywords
def audit(claims: PathName | None = None, **options: Unpack[AuditKeywords]) -> AuditResult:
    """Compute a verdict on each row of a CSV or Excel file; without one, on the bundled claims.

    The columns are source, case, open, dg and claimed_loss_kw. A figure is held to its last
    printed digit, and `tolerance` allows a further share of it.
    """
    settings = Settings.parse(options)
    defaults = select(options, FlowOptions)
    Conditions.parse(defaults)  # a bad option is no fault of any row
    share = optional_number("tolerance", options.get("tolerance"), 0, 1) or 0.0
    if not isinstance(claims, str | os.PathLike | None):
        raise InputError(f"The claims cannot be a {type(claims).__name__}", "Give a file's path.")
    target = report_target(options.get("report"), claims)
    table = read_claims(BUNDLED_CLAIMS if claims is None else claims, defaults.get("encoding"))
    table = replace(table, name="bundled claims") if claims is None else table
    result = audit_claims(table, defaults, settings, share, options.get("progress"))
    write_report(result, target)
    return result
