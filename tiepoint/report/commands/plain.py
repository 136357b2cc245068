"""The commands that have little to say: `cases`, `convert`, `precompile` and `verify`."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

from tiepoint.report.base import Report
from tiepoint.report.blocks import Column, Table, Text, Toned

if TYPE_CHECKING:
    from tiepoint.studies.verify import VerifyResult  # noqa: F401  (it would load the solver)

_CASES = (
    Column("name", "Case"),
    Column("buses", "Buses", "d"),
    Column("open", "Ties", "d"),
    Column("kv", "kV", "g"),
    Column("load_kw", "Load kW", ".0f"),
    Column("citation", "Source"),
)
_OUTCOMES = {True: "ok", False: "FAILED", None: "undecided"}


class CasesReport(Report[Any]):
    kind = "Bundled feeders"

    def text(self) -> Iterator[Text]:
        yield self.table(self.result.cases, _CASES)


class ConvertReport(Report[Any]):
    kind = "Conversion"

    def text(self) -> Iterator[Text]:
        size = f"{self.result.bus_count} buses and {self.result.branch_count} branches"
        yield f"Wrote {size} to {' and '.join(self.result.files)}"


class PrecompileReport(Report[Any]):
    kind = "Compiling"

    def text(self) -> Iterator[Text]:
        result = self.result
        if result.interrupted:
            yield Toned("Interrupted. Run the same command again to compile the rest.", "warn")
        else:
            yield f"Every inner loop is compiled ({result.seconds:.0f} s). It is in {result.folder}"


class VerifyReport(Report["VerifyResult"]):
    kind = "Verification"

    def verdict(self) -> Toned:
        """It claims no more than was checked."""
        if not self.result.passed:
            return Toned("the saved result does not hold", "bad")
        if self.result.bound_confirmed:
            return Toned("the saved result holds, and a new solve confirms its proof", "good")
        return Toned("the saved figures hold; the proof was not confirmed again", "good")

    def text(self) -> Iterator[Text]:
        checks = self.result.to_dict()["checks"]
        rows = [[row["check"], _OUTCOMES[row["passed"]], row["detail"]] for row in checks]
        yield from ("", Table(["Check", "Outcome", "Detail"], rows, "lll"), "", "Not checked:")
        yield from (f"  {sentence}" for sentence in self.result.not_checked)
