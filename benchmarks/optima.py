"""Solve the study in optima.toml, and write docs/optima.md from it."""

import argparse
import math
from itertools import groupby
from pathlib import Path

import tiepoint

STUDY = Path(__file__).with_suffix(".toml")
PAGE = STUDY.parent.parent / "docs" / "optima.md"
SECTIONS = ("Switching alone", "DG alone", "Switching and DG")
_INTRODUCTION = """# Proved optima

The least active loss of the [standard feeders](reference/case-format.md#bundled-feeders),
to cite or to test a heuristic against.
Of these {rows} rows, {proved} are proved to 0.01%: no plan loses less than the
bound. [The certificate](reference/certificate.md) says what that covers.
Any other row is marked *open*, or is proved *infeasible* within these voltage limits.

A row's problem is this command, with the row's feeder and options:

```console
$ tiepoint solve FEEDER --vmin 0.85 --vmax 1.05 OPTIONS
```

- Loads have constant power, and the source is at 1 pu. Units may have any size, at any bus but the
  source, one a bus. With `--dg-pf 0.7:1` each has its own best power factor, and injects kvar.
- The voltage limits are wide. A row holds for narrower limits too if its own voltages meet them,
  and its bound holds for any narrower limits, sizes or sites.
- Other plans may lose as little. DG is given as `BUS:KW[:KVAR]`, as `flow --dg` takes it.
- A claim below a bound is out of reach on this data. [`check`](guides/checking.md#check) says by
  how much, and [prints of a feeder differ](guides/audit.md#variants-of-a-feeder).

`python -m benchmarks.optima` makes this page from the study `benchmarks/optima.toml`, which the
solver never reads. The tests confirm every plan with pandapower, and solve a sample again.
"""


def page(results: list[tiepoint.SolveResult]) -> str:
    """A table for each section and feeder."""
    results = sorted(results, key=_place)
    proved = sum(result.status == "optimal" for result in results)
    lines = [_INTRODUCTION.format(rows=len(results), proved=proved)]
    for section, own in groupby(results, _section):
        lines.append(f"## {SECTIONS[section]}\n")
        plan = [name for name, shown in (("Open", section != 1), ("DG", section != 0)) if shown]
        header = ["Feeder", "Options", "Loss, kW", "Bound, kW", "Gap", "Voltage, pu", *plan]
        table = [header, ["---"] * len(header), *map(_cells, own)]
        lines += [*(f"| {' | '.join(cells)} |" for cells in table), ""]
    return "\n".join(lines)


def _section(result: tiepoint.SolveResult) -> int:
    return 0 if "dg_units" not in result.options else 1 if "keep_switches" in result.options else 2


def _place(result: tiepoint.SolveResult) -> tuple:
    options = result.options
    rules = options["load_scale"], "dg_pf" in options, options.get("dg_units", 0)
    return _section(result), len(result.network.buses), *rules


def _cells(result: tiepoint.SolveResult) -> list[str]:
    options, section = result.options, _section(result)
    flags = [f"--load-scale {options['load_scale']}"] * (options["load_scale"] != 1)
    flags += ["--keep-switches"] * (section == 1)
    flags += [
        f"--dg-{name} {options[key]}"
        for name in ("units", "pf")
        if (key := f"dg_{name}") in options
    ]
    stated = [result.case, f"`{' '.join(flags)}`" if flags else "none"]
    if result.flow is None:
        return [*stated, f"*{result.status}*", *[""] * (4 + (section == 2))]
    units = (
        f"{unit.bus}:{unit.p_kw:.1f}{f':{unit.q_kvar:.1f}' if unit.q_kvar else ''}"
        for unit in result.dg
    )
    return [
        *stated,
        f"{result.value:.4f}",
        f"{math.floor(1e4 * result.bound) / 1e4:.4f}",
        f"{result.gap:.3%}" + ("" if result.status == "optimal" else " *open*"),
        f"{result.flow.vmin_pu:.4f} to {result.flow.vmax_pu:.4f}",
        *[" ".join(result.open)] * (section != 1),
        *[" ".join(units)] * (section != 0),
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", default="build/optima", help="the study's folder; it resumes")
    study = tiepoint.study(STUDY, parser.parse_args().out)
    if study.failed or study.interrupted:
        raise SystemExit("The study did not finish, so the page is as it was.")
    results = [study.solution(name) for name in study.results["scenario"]]
    PAGE.write_text(page(results), encoding="utf-8")


if __name__ == "__main__":
    main()
