"""A feeder whose every name is the label of some other element, or part of another's name."""

import re

import pandas as pd

import tiepoint
from tiepoint import Branch, Bus, Network

QUICK = {"formulation": "exhaustive"}
# By label. The bus labelled 2 has no name, and one name has a no-break space.
BUS_NAMES = ["Bus 10", "Bus 0", None, "Bus 2", "Bus 1", "3", "bus 1", "Bus\u00a05", "Bus 4"]
LINE_NAMES = ["Branch 1", "Line 10", "Line 1", "8", "Branch 3", "Yard", "Yard", "Line 8", "Line 0"]
SWITCH_NAMES = [
    (f"Switch {17 - 2 * at}", f"Switch {16 - 2 * at}" if at else "7") for at in range(9)
]


def named_ring(imax_a=400.0):
    """Open beside its source, at "Switch 0". The best plan opens line 4 at its to end."""
    buses = [
        Bus(str(at), 11, 300 + 10 * at if at else 0, 100 * bool(at), source=at == 0, name=name)
        for at, name in enumerate(BUS_NAMES)
    ]
    lines = [
        Branch(
            *(str(at), str(at), str((at + 1) % 9), 0.4, 0.3, at < 8),
            imax_a=imax_a,
            open_at="to",
            name=name,
            from_switch=switches[0],
            to_switch=switches[1],
        )
        for at, (name, switches) in enumerate(zip(LINE_NAMES, SWITCH_NAMES, strict=True))
    ]
    return Network(buses, lines, name="ring")


def days_and_load_cases():
    """Sixty days, of which 10 January has most load, and two load cases that are harsher."""
    days = [f"{day:%Y-%m-%d}" for day in pd.date_range("2016-01-01", periods=60)]
    loads = [0.9 if day == "2016-01-10" else 0.5 for day in days]
    return pd.DataFrame(
        {
            "period": [*days, "load case peak", "load case idle"],
            "hours": [24] * 60 + [0, 0],
            "load": [*loads, 1.2, 0.1],
            "season": ["early"] * 30 + ["late"] * 32,
        }
    )


def text_of(html):
    """What a page says, without its styles and scripts."""
    return " ".join(re.sub("(?s)<(script|style).*?</\\1>|<[^>]*>", " ", html).split())


def every_kind_of_result(folder):
    """By the kind of its page."""
    ring, year = named_ring(), days_and_load_cases()
    tiepoint.solve(ring, keep_switches=True, save_network=folder / "case", **QUICK)
    (folder / "claims.csv").write_text("source,case,open,claimed_loss_kw\nA paper,case,2,12.5\n")
    study = {"case": ring, "options": QUICK, "scenario": [{"name": "one"}]}
    return {
        "solve": tiepoint.solve(ring, **QUICK),
        "year": tiepoint.solve(ring, profiles=year, **QUICK),
        "groups": tiepoint.solve(ring, profiles=year, group_by="season", **QUICK),
        "hosting": tiepoint.hosting(ring),
        "restore": tiepoint.restore(ring, ["1"]),
        "contingency": tiepoint.contingency(ring, workers=1),
        "compare": tiepoint.compare(ring, methods="gssa", runs=1, **QUICK),
        "audit": tiepoint.audit(folder / "claims.csv", **QUICK),
        "study": tiepoint.study(study, folder / "study", workers=1),
    }
