"""The tables written out in a MATLAB, Python, AMPL or GAMS file, found without running it.

Each becomes a sheet, under a header if the file names its columns. A table that the program
changes later carries a fault, which counts only if the table is needed.
"""

from __future__ import annotations

import re
from bisect import bisect
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

from tiepoint.formats.numerals import NUMBER
from tiepoint.formats.tables.feeder.blocks import is_worded_header
from tiepoint.formats.tables.feeder.vocabulary import is_known
from tiepoint.formats.tables.sheets import SPACES, Row, Sheet, shown
from tiepoint.model.errors import Finding

_QUOTED = r"""(?<![\w)\]}'.])'[^'\n]*+'|"[^"\n]*+\""""
_NOT_CODE = {
    "matlab": rf"(?ms:^[ \t]*%\{{[ \t]*$.*?(?:^[ \t]*%\}}|\Z))|{_QUOTED}|[%#].*|\.\.\..*\n?",
    "python": rf"(?s:'''.*?'''|\"\"\".*?\"\"\")|{_QUOTED}|#.*",
    "ampl": r"(?s:/\*.*?(?:\*/|\Z))|#.*",
    "gams": rf"(?ims:^\$ontext.*?(?:^\$offtext|\Z))|(?m:^\*.*)|{_QUOTED}",
}
_CONTINUED = "\v"  # stands for the end of a line that goes on
_NAME = r"(?<![\w.])([A-Za-z][\w.]{0,80}+)"
_LITERAL = re.compile(rf"{_NAME}\s*+=\s*+(?:\w+\.)?(?:array\(\s*+)?(?=[\[{{])")
_PYTHON_ROW = re.compile(r"(?:(\d++|\([\d, ]++\))\s*+:\s*+)?[\[(]([^\[\]()]*+)[\])](?!\s*:)")
_AMPL_TABLE = re.compile(r"\bparam\s*+(?::\s*+(\w++)\s*+(?=:(?!=)))?:?([\w\s,]*+):=([^;]*+);")
_AMPL_MARK = re.compile(
    r"(?:^|\r)[ \t]*+param\s*+(?::|\w++\s*+:=\s*+\w++[ \t]++[\d.])", re.MULTILINE
)
_GAMS_TABLE = re.compile(r"(?im)^[ \t]*+table\s++(\w++)\(([^)\n]*+)\).*+\s*+(.++)([^;]*+)")
_SCALAR = re.compile(rf"{_NAME}[ \t]*+:?=(?!=)[ \t]*+([^;,\n]{{1,60}}+)")
_VALUE = re.compile(rf"{NUMBER.pattern}|(?i:nan|inf|true|false|none)")
_INDEX = r"(?:\((?:[^()\n]|\([^()\n]*+\))*+\)|\[[^\]\n]*+\])*+"
_KEYS = {1: ["No"], 2: ["from", "to"], 3: ["branch", "from", "to"]}
# A power of ten or a base: a change of unit, which leaves the network as it is.
_UNIT = r"(?:10{3,}(?:\.0*)?|1e-?[36]|10\^-?[36]|0\.001|[\w.]*base\w*|[sz]_?b|mvab)"
_SMALL = re.compile(r".\(*(?:1e-|10\^-|0\.)", re.IGNORECASE)
_RESCALING = re.compile(rf"(?:\.?[*/]\(*{_UNIT}(?:\^2)?\)*)+", re.IGNORECASE)


def language_of(suffix: str, text: str) -> str | None:
    """The language of a file that is a program, other than MATLAB."""
    if suffix in (".py", ".gms"):
        return "python" if suffix == ".py" else "gams"
    return "ampl" if "param" in text and _AMPL_MARK.search(text) else None


def program_sheets(
    text: str, file: str, language: str, computed: Mapping[str, Sequence[Row]] | None = None
) -> list[Sheet]:
    """The file's tables. `computed` has a MATLAB file's final matrices, where they are known."""
    program = _Program(re.sub(r"\r\n?", "\n", text), file, language)
    find = {"ampl": program.ampl_tables, "gams": program.gams_tables}
    sheets = {sheet.name: sheet for sheet in find.get(language, program.literals)()}
    if computed is None:
        note = f"{file} was not run: its tables were read as they are written."
        return [replace(sheet, notes=(note, *sheet.notes)) for sheet in sheets.values()]
    for name, rows in computed.items():
        written = sheets.get(name)
        if written is None or written.faults or name in program.rescaled:
            # Without the header, whose units need no longer hold.
            sheets[name] = program.sheet(name, rows)
    return list(sheets.values())


@dataclass
class _Program:
    text: str
    file: str
    language: str
    rescaled: set[str] = field(default_factory=set)

    @cached_property
    def code(self) -> str:
        """The text with spaces for its comments and quotations, so that positions agree."""

        def blanked(found: re.Match[str]) -> str:
            if found[0].startswith("..."):
                return " " * (len(found[0]) - 1) + _CONTINUED
            if found[0][0] in "'\"" and self.language != "gams":
                return re.sub(r"[^\w\n]", "'", found[0])  # stays a cell, though no number
            return re.sub(r"[^\n]", " ", found[0])

        return re.sub(_NOT_CODE[self.language], blanked, self.text)

    @cached_property
    def _line_starts(self) -> list[int]:
        return [0, *(found.end() for found in re.finditer("\n", self.text))]

    @cached_property
    def _lines(self) -> list[tuple[str, str]]:
        spans = zip(self._line_starts, [*self._line_starts[1:], None], strict=True)
        return [
            (self.text[start:end].strip(), self.code[start:end].strip()) for start, end in spans
        ]

    def _line(self, position: int) -> int:
        return bisect(self._line_starts, position)

    @cached_property
    def _settings(self) -> list[Row]:
        """The names that are given a value just once."""
        rows: dict[str, list[Row]] = {}
        for found in _SCALAR.finditer(self.code):
            cells = [found[1].rpartition(".")[2], "=", found[2].strip()]
            rows.setdefault(found[1], []).append(Row(self._line(found.start()), cells))
        return [same[0] for same in rows.values() if len(same) == 1]

    def sheet(self, name: str, rows: Sequence[Row]) -> Sheet:
        return Sheet(f"{self.file}, {name}", name, rows, SPACES, ".", settings=self._settings)

    def _rows(self, start: int, end: int) -> list[Row]:
        parts = re.compile(r"[^\s;][^;\n]*").finditer(self.code, start, end)
        rows = (Row(self._line(part.start()), part[0].replace(",", " ").split()) for part in parts)
        return [row for row in rows if row.cells]

    def literals(self) -> Iterator[Sheet]:
        """MATLAB's matrices, and Python's lists and dictionaries of rows."""
        end, seen = 0, set()
        while found := _LITERAL.search(self.code, end):
            name, start, depth = found[1], found.end(), 0
            for bracket in re.compile(r"[\[\]{}]").finditer(self.code, start):
                depth, end = depth + (1 if bracket[0] in "[{" else -1), bracket.end()
                if not depth:
                    break
            if depth:
                return
            rows = self._rows(start + 1, end - 1)
            if self.language == "python":
                lists = _PYTHON_ROW.finditer(self.code, start + 1, end - 1)
                cells = ((row.start(), f"{(row[1] or '').strip('()')},{row[2]}") for row in lists)
                rows = [
                    Row(self._line(at), text.replace(",", " ").split() or [""])
                    for at, text in cells
                ]
            numeric = [bool(_VALUE.fullmatch(cell[:100])) for row in rows for cell in row.cells]
            if name in seen or 2 * sum(numeric) <= len(numeric) or len(numeric) < 2:
                continue
            seen.add(name)
            sheet = self._checked(name, rows, [name], range(found.start(), end))
            after = self.code[end : end + 100]
            if not all(numeric) or not re.match(r"[ \t)]*([;,\n]|$)", after):
                sheet = self._spoilt(sheet, start, "the table is computed")
            yield self._under_comments(sheet, self._line(found.start()))

    def _under_comments(self, sheet: Sheet, line: int) -> Sheet:
        """With the comment that names the columns for a header, or else with those above it."""
        first, top = sheet.rows[0], line
        while top > max(1, line - 4) and not self._lines[top - 2][1]:
            top -= 1
        remarks = []
        for number in range(first.number, top - 1, -1):
            comment = re.search(r"[%#]+(.*)", self._lines[number - 1][0][:1000])
            if not comment or (number == first.number and number != line):
                continue
            for names in _as_names(comment[1]):
                if len(names) == len(first.cells) and is_worded_header(names):
                    note = f"{sheet.file}: took the comment in row {number} for its header."
                    rows = [Row(number, names), *sheet.rows]
                    return replace(sheet, rows=rows, notes=(*sheet.notes, note))
            remarks.append(Row(number, [f"% {comment[1]}"]))
        return replace(sheet, rows=[*remarks[::-1], *sheet.rows])

    def ampl_tables(self) -> Iterator[Sheet]:
        for found in _AMPL_TABLE.finditer(self.code):
            names, rows = found[2].replace(",", " ").split(), self._rows(*found.span(3))
            if names and rows and len(rows[0].cells) > 1:
                read = [name for name in names if is_known(name)]
                sheet = self._checked(found[1] or names[0], rows, read, range(*found.span()))
                yield _keyed(
                    sheet, self._line(found.start()), names, len(rows[0].cells) - len(names)
                )

    def gams_tables(self) -> Iterator[Sheet]:
        for found in _GAMS_TABLE.finditer(self.code):
            keys, names = found[2].count(","), found[3].split()
            rows = [
                Row(number, [*cells[0].split(".", max(keys - 1, 0)), *cells[1:]])
                for number, cells in self._rows(*found.span(4))
            ]
            if rows:
                sheet = self._checked(found[1], rows, [found[1]], range(*found.span()))
                if len(rows[0].cells) != keys + len(names):
                    sheet = self._spoilt(sheet, found.start(), "the table has empty cells")
                yield _keyed(sheet, self._line(found.start(3)), names, keys)

    def _checked(self, name: str, rows: list[Row], variables: list[str], own: range) -> Sheet:
        """The sheet, with what the rest of the program does to these variables."""
        sheet = self.sheet(name, rows)
        if odd := [row for row in rows if len(row.cells) != len(rows[0].cells)]:
            cure = "Give each row a value in every column."
            fault = Finding("the rows differ in length", cure, sheet.file, odd[0].number)
            sheet = replace(sheet, faults=(fault,))
        flags = re.IGNORECASE if self.language == "gams" else re.NOFLAG
        for variable in variables:
            change = (
                rf"(?<![\w.])({re.escape(variable)}{_INDEX})(\$[^;\n]*\))?[ \t]*+"
                r"(?:([-+*/]?):?=(?!=)|\.(?:append|extend|insert|pop|remove|update)\()([^;\n]*)"
            )
            for found in re.finditer(change, self.code, flags):
                target, condition, operator, value = (
                    "".join((part or "").split()) for part in found.groups()
                )
                if found.start() in own or (value == "[]" and found.start() < own.start):
                    continue
                value = target + operator + value if operator else value
                rescales = value.startswith(target) and _RESCALING.fullmatch(value[len(target) :])
                # GAMS models copy each branch to its reverse, and add columns of their own.
                column = re.search(r"""['"](\w+)['"]""", self.text[slice(*found.span(1))])
                mirrors = condition and re.fullmatch(rf"{variable}{_INDEX}", value, flags)
                if rescales:
                    self.rescaled.add(name)
                    note = f"{sheet.file} was read as written, without its later change of unit."
                    factor = value[len(target) :].lstrip(".")
                    grows = (factor[0] == "*") != bool(_SMALL.match(factor))
                    sheet = replace(sheet, notes=(note,), scaled_up=sheet.scaled_up or grows)
                elif not mirrors and not (flags and column and not is_known(column[1])):
                    sheet = self._spoilt(sheet, found.start(), "the program changes the table")
        return sheet

    def _spoilt(self, sheet: Sheet, position: int, why: str) -> Sheet:
        line = self._line(position)
        cure = "Tiepoint runs no input. Write the final figures into the table, or save it as CSV."
        fault = Finding(f"{why}: {shown(self._lines[line - 1][0])}", cure, sheet.file, line)
        return replace(sheet, faults=sheet.faults or (fault,))


def _keyed(sheet: Sheet, line: int, names: list[str], keys: int) -> Sheet:
    """Under a header. AMPL and GAMS do not name the columns that hold a row's labels."""
    header = [Row(line, _KEYS[keys] + names)] if keys in _KEYS else []
    return replace(sheet, rows=[*header, *sheet.rows])


def _as_names(comment: str) -> Iterator[list[str]]:
    """The ways in which a comment may list columns."""
    text = comment.rpartition(":")[2].strip("% \t")
    listed = re.match(r"[^\[(,]*[\[(]((?:[^\[\](),]+,){2,}[^\[\]()]+)[\])]", text)
    text = listed[1] if listed else text
    for separator in (r"\|", r",(?![^()]*\))", r"\t|\s{2,}", r"\s+(?![\s(\[])"):
        yield [name.strip() for name in re.split(separator, text) if name.strip()]
