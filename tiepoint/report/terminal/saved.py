"""The check of a saved result on the terminal."""

from __future__ import annotations

from tiepoint.report.terminal.console import say, show_notes, show_table
from tiepoint.studies.verify import VerifyResult

_OUTCOMES = {True: "ok", False: "FAILED", None: "undecided"}


def show_verify(result: VerifyResult) -> None:
    """The verdict, each check, and what was left unchecked."""
    say(f"{result.case}: {verify_verdict(result)}", "bold green" if result.passed else "bold red")
    show_notes(result.notes)
    say()
    checks = result.to_dict()["checks"]
    rows = ([row["check"], _OUTCOMES[row["passed"]], row["detail"]] for row in checks)
    show_table(["Check", "Outcome", "Detail"], rows, "lll")
    say()
    say("Not checked:")
    for sentence in result.not_checked:
        say(f"  {sentence}")


def verify_verdict(result: VerifyResult) -> str:
    """A clause that claims no more than was checked."""
    if not result.passed:
        return "the saved result does not hold"
    if result.bound_confirmed:
        return "the saved result holds, and a new solve confirms its proof"
    return "the saved figures hold; the proof was not confirmed again"
