"""Options that a message suggests, pasted as they are, give the network that was written out."""

import os
import random
import re
import shlex
from collections import Counter

import pytest

import tiepoint
from tests.formats.test_tables import BRANCHES, BUSES, faults, file, folder, suggested_flags
from tiepoint import InputError

LAYOUTS = int(os.environ.get("TIEPOINT_LAYOUTS", "400"))


def draw(rng):
    """A feeder as two tables of columns, the options already given, and what must be read."""
    count, first = rng.randint(6, 14), rng.choice([0, 1, 1])
    buses = list(range(first, first + count))
    sources = buses[: rng.choice([1, 1, 1, 2])]
    ends = [
        (rng.choice(buses[max(0, at - 3) : at]), buses[at]) for at in range(len(sources), count)
    ]
    ends[:2] = [(sources[0], ends[0][1]), (sources[-1], ends[1][1])]
    spare = [(a, b) for a in buses[2:] for b in buses[2:] if a < b and (a, b) not in ends]
    rows = [(*pair, 1) for pair in ends] + [(*p, 0) for p in rng.sample(spare, rng.randint(0, 2))]
    if rng.random() < 0.15 and not rows[-1][2]:
        rows.insert(2, rows.pop())
    to_kw = rng.choice([1, 1, 1, 1000])
    kw = [0 if bus in sources else rng.randint(20, 900) for bus in buses]
    kvar = [round(load * rng.uniform(0.2, 0.7)) for load in kw]
    ohms = [[round(rng.uniform(0.05, 0.9), 4) for _ in rows] for _ in "rx"]

    bus = {"bus": buses, "p": [p / to_kw for p in kw], "q": [q / to_kw for q in kvar]}
    slack, other = rng.choice([(3, 1), (1, 0), (1, 3)])
    extras = {
        "type": [slack if label in sources else other for label in buses],
        "zero": [0] * count,
        "volts": [1.02 if label in sources else 1.0 for label in buses],
        "customers": [rng.randint(1, 90) for _ in buses],
    }
    bus_order = list(bus)
    for name in (name for name in extras if rng.random() < 0.2):
        bus_order.insert(rng.choice([1, len(bus_order)]), name)
    line = dict(zip(("from", "to", "closed"), zip(*rows, strict=True), strict=True))
    line |= {"r": ohms[0], "x": ohms[1], "id": range(1, len(rows) + 1), "b": [0] * len(rows)}
    line["imax"] = [rng.choice([150, 250, 400]) for _ in rows]
    order = rng.choice([["from", "to"], ["id", "from", "to"], ["from", "to", "id"]])
    order += ["r", "x"]
    order += [name for name in rng.sample(["closed", "b", "imax"], 3) if rng.random() < 0.3]
    tables = {"bus": [(bus | extras)[name] for name in bus_order]}
    if rng.random() < 0.2:  # a single table
        line["p"], line["q"] = (
            [c[b - first] * on for _, b, on in rows] for c in (bus["p"], bus["q"])
        )
        order, tables = [*order, "p", "q"], {}
    tables["line"] = [line[name] for name in order]

    given = {"kv": 11} | ({"power_unit": "mw"} if to_kw > 1 and rng.random() < 0.7 else {})
    if rng.random() < 0.5:
        given["source"] = sources
    limits = line["imax"] if "imax" in order else [None] * len(rows)
    loads = {str(b): (p, q, b in sources) for b, p, q in zip(buses, kw, kvar, strict=True)}
    lines = [
        (str(a), str(b), on, *more) for (a, b, on), *more in zip(rows, *ohms, limits, strict=True)
    ]
    return tables, given, (loads, lines)


def written(rng, tables, place):
    style = rng.choice(["matlab", "python", "files", "stacked"])
    names = rng.choice([{"bus": "busdata", "line": "linedata"}, {"bus": "m", "line": "l"}])
    mark = rng.choice([" ", "\t", ","]) if style != "python" else ", "
    texts = {
        names[kind]: [mark.join(f"{cell:g}" for cell in row) for row in zip(*columns, strict=True)]
        for kind, columns in rng.sample(list(tables.items()), len(tables))
    }
    if style == "files":
        for name, rows in texts.items():
            file(place, "\n".join(rows), f"{name}.txt")
        return place
    if style == "stacked":
        return file(place, "\n\n".join(map("\n".join, texts.values())), "case.txt")
    row = "[{}],\n" if style == "python" else "{};\n"
    text = "".join(
        f"{name} = [\n{''.join(map(row.format, rows))}];\n" for name, rows in texts.items()
    )
    return file(
        place, text + rng.choice(["", "plot(1)\n"]), f"case.{'py' if style == 'python' else 'm'}"
    )


def follow_advice(case, options):
    """The network after pasting every option that has a value; None once none is offered."""
    while True:
        try:
            return tiepoint.read_case(case, **options)
        except InputError as error:
            offered = re.findall(r"--([a-z-]+) ('[^']*'|\S+)(?<![.;,])$", str(error), re.MULTILINE)
            new = {flag.replace("-", "_"): shlex.split(value)[0] for flag, value in offered}
            assert not new.keys() & options.keys()
            if not new:
                return None
            options = options | new


def test_pasted_advice_gives_the_network(tmp_path):
    outcomes = Counter()
    for seed in range(LAYOUTS):
        rng = random.Random(seed)
        tables, given, (loads, lines) = draw(rng)
        (place := tmp_path / str(seed)).mkdir()
        network = follow_advice(written(rng, tables, place), given)
        outcomes[network is not None] += 1
        if network is not None:
            buses = {b.id: (round(b.p_kw, 6), round(b.q_kvar, 6), b.source) for b in network.buses}
            read = [
                (b.from_bus, b.to_bus, b.closed, b.r_ohm, b.x_ohm, b.imax_a)
                for b in network.branches
            ]
            assert (buses, read) == (loads, lines), seed
    assert outcomes[True] > LAYOUTS / 5


@pytest.mark.parametrize("above", ["% in p.u.", "% X first, then R", "% ohm/km"])
def test_no_names_are_offered_against_the_file_s_own_words(tmp_path, above):
    text = "l = [\n1 2 0.5 0.25 100 60\n2 3 1.5 0.75 90 40\n2 4 2.5 1.5 120 80];"
    assert suggested_flags(file(tmp_path, text, "a.m")) == ["--branch-columns", "from,to,r,x,p,q"]
    assert suggested_flags(file(tmp_path, f"{above}\n{text}", "a.m")) == []


def test_unknown_header_words_are_met_with_the_option(tmp_path):
    case = file(tmp_path, "alku,loppu,R,X,P,Q\n1,2,1,1,5,2\n")
    assert all("--branch-columns" in fault.cure for fault in faults(case, kv=11))


def test_ties_and_renumbering_are_advised_together(tmp_path):
    branches = "branch,from,to,r,x\n7,1,2,0.5,0.25\n7,2,3,1.5,0.75\n8,2,4,2,1\n3,3,4,4,4\n"
    case = folder(tmp_path, BUSES, branches)
    assert suggested_flags(case) == ["--ties", "4", "--renumber-branches"]
    assert suggested_flags(case, ties="3") == []  # which would then be another branch


def test_no_voltage_or_base_is_made_up(tmp_path):
    case = folder(tmp_path, BUSES.replace(",kv,", ",zone,"), BRANCHES.replace("_ohm", "_pu"))
    assert {fault.cure.split()[-1] for fault in faults(case)} == {"--base-mva.", "--kv."}
