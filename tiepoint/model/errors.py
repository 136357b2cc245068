"""Errors that carry their facts as fields and also read as a sentence."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

_MOST_LISTED = 25


class TiepointError(Exception):
    """Base of every error that Tiepoint raises on purpose."""


@dataclass(frozen=True)
class Finding:
    """One fault in the input: where it is, what is wrong and how to cure it."""

    message: str
    cure: str = ""
    file: str | None = None
    row: int | None = None
    column: str | None = None

    def __str__(self) -> str:
        row = None if self.row is None else f"row {self.row}"
        column = None if self.column is None else f"column {self.column}"
        place = ", ".join(part for part in (self.file, row, column) if part)
        return f"{place + ': ' if place else ''}{self.message}. {self.cure}".rstrip()


class InputError(TiepointError, ValueError):
    """Bad data or options. `findings` holds every fault that was found."""

    def __init__(self, findings: str | Iterable[Finding], cure: str = "") -> None:
        self.findings = (Finding(findings, cure),) if isinstance(findings, str) else tuple(findings)
        super().__init__(self.findings)

    def __str__(self) -> str:
        if len(self.findings) == 1:
            return str(self.findings[0])
        lines = [f"{len(self.findings)} faults in the input:"]
        lines += [f"  {finding}" for finding in self.findings[:_MOST_LISTED]]
        if len(self.findings) > _MOST_LISTED:
            lines.append(f"  and {len(self.findings) - _MOST_LISTED} more")
        return "\n".join(lines)


class SaveError(InputError):
    """The work is done, but an output could not be written. `result` is what the call computed."""

    def __init__(self, findings: Iterable[Finding], result: Any = None) -> None:
        super().__init__(findings)
        self.result = result

    def __str__(self) -> str:
        return "\n".join(map(str, self.findings))


class NotRadialError(TiepointError):
    """The closed branches form a loop, join two sources or leave buses without supply."""

    def __init__(
        self, loops: Sequence[Sequence[str]], cut_off: Sequence[str], cure: str = ""
    ) -> None:
        self.loops = tuple(tuple(loop) for loop in loops)
        self.cut_off = tuple(cut_off)
        self.cure = cure
        super().__init__(self.loops, self.cut_off)

    def __str__(self) -> str:
        return f"The plan is not radial: {self.faults}. {self.cure}".rstrip()

    @property
    def faults(self) -> str:
        """The loops and the cut-off buses, as a clause."""
        faults = [f"branches {list_labels(loop)} form a loop" for loop in self.loops[:5]]
        if len(self.loops) > 5:
            faults.append("there are more loops")
        if self.cut_off:
            faults.append(f"buses {list_labels(self.cut_off)} are cut off from every source")
        return "; ".join(faults)


class NoSolutionError(TiepointError):
    """No load-flow solution was found."""


class CertificateError(TiepointError):
    """A bound contradicts a verified plan: a defect in Tiepoint or in the solver."""


def list_labels(labels: Sequence[str], most: int = 40) -> str:
    """Labels for a sentence, cut short when there are too many to read."""
    more = f" and {len(labels) - most} more" if len(labels) > most else ""
    return ", ".join(labels[:most]) + more
