"""Published claims, and the optima that they are held against."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator
from functools import cached_property

from tiepoint.model.names import Names
from tiepoint.report import blocks
from tiepoint.report.base import Report
from tiepoint.report.blocks import Column, Diagram, Picture, Row, Section, Text, Tile, Tone, Toned
from tiepoint.report.wording import count, flags_text
from tiepoint.results.json_data import json_data
from tiepoint.studies.results import AuditResult

MOST_CHARTED = 40
_MOST_DIAGRAMS = 8
_MOST_ROWS = 2000
_COUNTING = "A plan counts once, and an approximation by design not at all."
# What comes before a verdict, with its meaning.
_STANDINGS = {
    "close": "within 0.1% of the exact loss, or equal to it as printed",
    "differs": "further from it",
    "no loss": "the plan is not fully given, not radial, or without a load flow",
}
_TONES: dict[str, Tone] = {"close": "good", "differs": "warn"}
_OTHER_FIGURES = {
    "vmin_pu": ("lowest voltage", "pu", 5),
    "line_loadability_mva": ("line loadability", "MVA", 3),
    "critical_load_mw": ("critical load", "MW", 3),
}
_CLAIMS = (
    Column("number", "", "d"),
    Column("source", "Source"),
    Column("case", "Case"),
    Column("claimed_loss_kw", "Claimed kW", ".3f"),
    Column("loss_kw", "Exact kW", ".3f"),
    Column("difference", "Difference", "+.2%"),
    Column("standing", "Standing", lambda word: Toned(word, _TONES.get(word, "plain"))),
    Column("verdict", "Verdict", only="terminal"),
    Column("verdict", "To the digit", only="page"),
    Column("best", "Optimum kW", "s", "terminal"),
    Column("gap", "Gap", ".2%"),
    Column("problem", "Problem", "d", "page"),
)
_PROBLEMS = (
    Column("number", ""),
    Column("case", "Case"),
    Column("flags", "Options"),
    Column("status", "Status", blocks.status_badge),
    Column("value", "Best, kW", ",.3f"),
    Column("bound", "Bound, kW", ",.3f"),
    Column("hash", "Input SHA-256"),
)


class AuditReport(Report[AuditResult]):
    kind = "Audit of claims"

    @cached_property
    def claims(self) -> list[Row]:
        """Each with its `number`, its `standing`, and the `remarks` that no column can hold."""
        claims: list[Row] = json_data(self.result.claims)
        variants, optima = self.result.variants, self.result.optima
        fitting = json_data(variants[variants["fits"]])
        for at, claim in enumerate(claims):
            mark = "" if optima[claim["optimum"]].status == "optimal" else "*"
            best_kw = claim["optimum_kw"]
            claim["best"] = "" if best_kw is None else f"{best_kw:.3f}{mark}"
            claim |= {"number": at + 1, "problem": claim["optimum"] + 1}
            claim["standing"] = _standing(claim)
            claim["remarks"] = " ".join(_remarks(claim, [r for r in fitting if r["claim"] == at]))
        return claims

    def _counted(self, key: str) -> Counter[str]:
        return Counter(claim[key] for claim in self.claims if claim["counted"])

    def verdict(self) -> Toned:
        if not (counts := self._counted("standing")):
            return Toned("every figure is an approximation by design", "warn")
        close, differ, unknown = (counts[standing] for standing in _STANDINGS)
        text = f"of {count(counts.total(), 'plan')}, {close} {'is' if close == 1 else 'are'} close"
        if differ:
            text += f", {differ} {'differs' if differ == 1 else 'differ'}"
        if unknown:
            text += f", {unknown} {'has' if unknown == 1 else 'have'} no loss to compare"
        return Toned(text, "warn" if differ or unknown else "good")

    def text(self) -> Iterator[Text]:
        if verdicts := self._counted("verdict").most_common():
            yield f"To the last digit: {', '.join(f'{n} {word}' for word, n in verdicts)}"
        yield from ("", self.table(self.claims, _CLAIMS, blank="-"), "")
        yield f"Close is {_STANDINGS['close']}. {_COUNTING}"
        yield "Gap is how far the plan's exact loss is above the optimum."
        if any(claim["best"].endswith("*") for claim in self.claims):
            yield "* marks the best plan found, which is not proved optimal."
        yield ""
        yield from (f"{one['number']:3}  {one['remarks']}" for one in self.claims if one["remarks"])

    def lead(self) -> Iterator[str]:
        yield "A claimed loss is held against the exact AC load flow of its plan,"
        yield f"and against the bound that is proved for its problem. {_COUNTING}"

    def tiles(self) -> list[Tile]:
        return blocks.tally_tiles(self._counted("standing").elements(), _STANDINGS)

    def sections(self) -> Iterator[Section]:
        result = self.result
        names = [Names(optimum.network) for optimum in result.optima]
        rows = [one | {"plan": _plan(one, names[one["optimum"]])} for one in self.claims]
        gap = "Gap is how far the plan's exact loss is above the best plan of its problem, below."
        table = self.table(rows, _CLAIMS, gap, most=_MOST_ROWS, remark="plan")
        yield Section("Claims", [table], brief=True)
        shown = f"The first {MOST_CHARTED} claims." * (len(rows) > MOST_CHARTED)
        chart = Picture("charts.claims_chart", result, "Claimed and exact losses", shown)
        yield Section("Claimed and exact", [chart])
        problems = [
            {"number": number, "flags": flags_text(one.options), **vars(one)}
            | {"hash": one.certificate.input_sha256[:12]}
            for number, one in enumerate(result.optima, 1)
        ]
        caption = "Only the status optimal is a proof that no plan is better."
        yield Section("Problems and certificates", [self.table(problems, _PROBLEMS, caption)])
        for number, optimum in enumerate(result.optima[:_MOST_DIAGRAMS], 1):
            if optimum.to_open or optimum.dg:
                best = "optimum" if optimum.status == "optimal" else "best plan found"
                title = f"Problem {number}: the {best} on {optimum.case}"
                yield Section(title, [Diagram(optimum, last_only=True)])


def _standing(claim: Row) -> str:
    if not claim["counted"]:
        return "approximate" if claim["approximate"] else "repeated"
    if claim["loss_kw"] is None:
        return "no loss"
    return "close" if claim["close"] or claim["verdict"] == "reproduced" else "differs"


def _remarks(claim: Row, fitting: list[Row]) -> Iterator[str]:
    if claim["claimed_saving_percent"] is not None:
        yield f"Printed as a saving of {claim['claimed_saving_percent']:g}%."
    plain = claim["verdict"] in ("reproduced", "misreported") and not claim["renumbered"]
    if not plain or claim["gap"] is None:
        yield claim["reason"]
    if claim["loss_kw"] is not None and not claim["within_limits"]:
        yield "The plan is outside the limits."
    yield from (f"The claim fits {row['case']}: {row['loss_kw']:.3f} kW." for row in fitting)
    for key in claim["differs"]:
        words, unit, decimals = _OTHER_FIGURES[key]
        yield f"The {words} is {claim[key]:.{decimals}f} {unit}, not {claim[f'claimed_{key}']:g}."


def _plan(claim: Row, names: Names) -> str:
    """With the remarks on it."""
    opened, units = (blocks.cell(blocks.with_names(claim[k], names, k)) for k in ("open", "dg"))
    return f"Open {opened or 'none'}.{units and f' DG {units}.'} {claim['remarks']}".rstrip()
