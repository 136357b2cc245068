"""The table of units: how it is read, and how its plans pass through the other commands."""

import json
import re
from itertools import pairwise

import numpy as np
import pandas as pd
import pytest

import tiepoint
from tests.dg.mixtures import DAY
from tests.support.feeders import plain_feeder
from tiepoint import Branch, Bus, Generator, InputError, Network
from tiepoint.api.inputs import read_problem
from tiepoint.cli.main import main
from tiepoint.report.pages.render import render_page
from tiepoint.studies.scenarios.jobs import run_job

FEEDER = plain_feeder(1, 6, 1)
TABLE = """kind,count,type,pf,max_kw,sizes_kw,buses,profile,cost_per_kw,cost_per_unit
solar,1,,0.9:1,800,,,solar,0.5,20
wind,1,,0.95,,,b3 b5,wind,0.25,10
bank,2,4,,,150 300.5,,,0.1,5
"""
ROWS = [
    {"kind": "solar", "count": 1, "pf": [0.9, 1], "max_kw": 800, "profile": "solar"},
    {"kind": "wind", "count": 1, "pf": 0.95, "buses": ["b3", "b5"], "profile": "wind"},
    {"kind": "bank", "count": 2, "type": 4, "sizes_kw": [150, 300.5]},
]
for row, costs in zip(ROWS, ((0.5, 20), (0.25, 10), (0.1, 5)), strict=True):
    row["cost_per_kw"], row["cost_per_unit"] = costs
COST = {"units": ROWS, "profiles": DAY, "objective": "cost", "price": 80, "keep_switches": True}


@pytest.fixture(scope="module")
def result():
    return tiepoint.solve(FEEDER, **COST)


def rows_of(units):
    return read_problem(FEEDER, {"units": units, "profiles": DAY}).options["units"]


def written(tmp_path, text, encoding="utf-8"):
    (path := tmp_path / "units.csv").write_text(text, encoding)
    return path


def test_a_table_reads_alike_however_it_is_given(tmp_path):
    european = TABLE.replace(",", ";").replace(".", ",").replace("b3 b5", "b3, b5")
    retyped = "My plants\n\n" + TABLE.replace("sizes_kw", "Sizes (kvar)").replace(
        ",4,", ",capacitor,"
    )
    for text, encoding in ((european, "utf-16"), (retyped, "utf-8-sig"), (TABLE, "utf-8")):
        assert rows_of(written(tmp_path, text, encoding)) == ROWS
    frame = pd.read_csv(tmp_path / "units.csv")
    frame.to_excel(tmp_path / "units.xlsx", index=False)
    for given in (frame, frame.set_index("kind"), pd.DataFrame(ROWS), tmp_path / "units.xlsx"):
        assert rows_of(given) == ROWS


@pytest.mark.parametrize(
    ("old", "new", "row", "column", "words"),
    [
        ("max_kw", "max_kwh", 1, "max_kwh", "Did you mean max_kw"),
        ("count", "remark", 2, "count", "blank"),
        ("cost_per_unit", "Count", 1, "Count", "does the job of the column count"),
        ("wind,1", "solar,1", 3, "kind", "used twice"),
        ("wind,1", ",1", 3, "kind", "blank"),
        ("wind,1", "2,1", 3, "kind", "Begin it with a letter"),
        ("bank,2", "Total,2", 4, "kind", "looks like a summary"),
        ("bank,2", "bank,2.5", 4, "count", "whole number"),
        ("800", "lots", 2, "max_kw", "not a number"),
        ("0.95", "1.2", 3, "pf", "Give a power factor"),
        ("2,4,", "2,4,0.9", 4, "type", "type 4 contradicts pf 0.9"),
        ("2,4,,", "2,4,,100", 4, "sizes_kw", "within min_kw and max_kw"),
        ("150 300.5", '"1,200"', 4, "sizes_kw", "one size or two"),
        ("150 300.5", "600 1 200", 4, "sizes_kw", "one size or two"),
        ("b3 b5", "b3 b9", 3, "buses", "no bus b9"),
        ("b3 b5", "b0", 3, "buses", "is a source"),
        ("0.25", "-1", 3, "cost_per_kw", "at least 0"),
        ("max_kw", "max_kvar", 2, "max_kvar", "sized in kW"),
    ],
)
def test_a_fault_names_its_cell_and_a_cure(old, new, row, column, words, tmp_path):
    with pytest.raises(InputError) as raised:
        rows_of(path := written(tmp_path, TABLE.replace(old, new, 1)))
    fault = raised.value.findings[0]
    assert (fault.file, fault.row, fault.column) == (str(path), row, column)
    assert words in str(fault) and fault.cure and "--" not in str(fault)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"profiles": None}, "Add --profiles"),
        ({"profiles": DAY.drop(columns="wind")}, "there is no column wind"),
        ({"profiles": DAY.assign(wind=2)}, "column wind: 2 is out of range"),
        ({"profiles": DAY.assign(laod=1)}, "column laod: a profile has no such column"),
        ({"units": [ROWS[0] | {"profile": "hours"}]}, "no unit's output can follow it"),
        ({"units": []}, "Give a row for each kind"),
        ({"units": 3}, "Give a path, a DataFrame, or rows"),
        ({"dg_max_kw": 500}, "Put it in the table's column max_kw"),
        ({"price": None}, "Add --price"),
        ({"price": 0}, "--price cannot be 0"),
    ],
)
def test_options_that_do_not_fit_together_are_refused(changes, words):
    with pytest.raises(InputError, match=re.escape(words)):
        tiepoint.solve(FEEDER, **COST | changes)


def test_a_kind_from_a_wrapped_cell_can_be_typed():
    assert rows_of([ROWS[0] | {"kind": "roof\ntop\xa0solar"}])[0]["kind"] == "roof top solar"


def test_a_price_that_would_do_nothing_is_refused():
    with pytest.raises(InputError, match="without --objective cost"):
        tiepoint.check(FEEDER, price=60)


def test_a_column_that_no_kind_follows_is_skipped_with_a_note():
    problem = read_problem(FEEDER, {"units": ROWS[::2], "profiles": DAY})
    assert "No kind of unit follows the profile's column wind." in problem.network.notes
    assert problem.outputs.T.tolist() == [list(DAY["solar"]), [1] * 4]


@pytest.mark.parametrize(
    "cells",
    [
        {"count": 2, "pf": "0.8:1", "max_kw": 500},
        {"count": 2, "type": 4, "sizes_kw": "100,250", "buses": "lsf"},
    ],
)
def test_the_options_are_the_table_with_one_row(cells):
    shared = {"profiles": DAY.drop(columns="wind").rename(columns={"solar": "dg"})}
    shared["dg_total_kw"] = 700
    names = {name: f"dg_{'units' if name == 'count' else name}" for name in cells}
    by_options = tiepoint.solve(FEEDER, **{names[name]: cells[name] for name in names}, **shared)
    by_table = tiepoint.solve(FEEDER, units=[{"kind": "unit", **cells}], **shared)
    assert (by_table.value, by_table.bound) == (by_options.value, by_options.bound)
    units = by_options.to_dict()["dg"]
    assert [unit | {"kind": "unit"} for unit in units] == by_table.to_dict()["dg"]
    assert list(units[0]) == ["bus", "p_kw", "q_kvar", *["kind"] * ("type" in cells)]


def test_without_units_the_cheapest_plan_is_that_of_least_loss():
    by_loss, by_cost = tiepoint.solve(FEEDER), tiepoint.solve(FEEDER, objective="cost", price=50)
    assert (by_cost.status, by_cost.open) == ("optimal", by_loss.open)
    assert by_cost.value == pytest.approx(8.76 * 50 * by_loss.value)
    assert by_loss.costs is None


def test_the_costs_add_up(result):
    costs, by_kind = result.costs, {row["kind"]: row for row in ROWS}
    assert {unit.kind for unit in result.dg} == by_kind.keys()
    assert costs.loss == pytest.approx(result.energy.cost * 365)
    assert costs.units == pytest.approx(
        sum(
            by_kind[u.kind]["cost_per_unit"] + by_kind[u.kind]["cost_per_kw"] * (u.p_kw or u.q_kvar)
            for u in result.dg
        )
    )
    assert (costs.total, sum(kind.cost for kind in costs.kinds)) == pytest.approx(
        (result.value, costs.units)
    )
    assert costs.saving == pytest.approx(result.energy.before_cost * 365 - result.value)


def test_check_and_flow_take_a_plan_with_kinds(result):
    same = tiepoint.check(FEEDER, dg=result.dg, **COST)
    assert (same.passed, same.gap, same.costs) == (True, 0, result.costs)
    flow = tiepoint.flow(FEEDER, dg=result.dg, units=ROWS, profiles=DAY)
    assert flow.loss_kw == pytest.approx(result.loss_kw)
    with pytest.raises(InputError, match="Add --units"):
        tiepoint.flow(FEEDER, dg=result.dg, profiles=result.options["profiles"])
    typed = tiepoint.check(FEEDER, dg="b2:900:solar,b2:0:150,b1:100", **COST)
    assert [unit.kind for unit in typed.dg] == ["solar", "bank", "solar"]
    assert typed.broken_rules == (
        "a unit's size is not allowed (solar)",
        "there are more units than allowed (solar)",
    )


def test_a_unit_given_by_size_and_kind_has_that_kinds_power_factor():
    typed = tiepoint.check(FEEDER, dg="b3:95:wind,b2:150:bank", **COST)
    assert typed.broken_rules == ()
    powers = [complex(unit.p_kw, unit.q_kvar) for unit in typed.dg]
    assert powers == pytest.approx([95 + 31.225j, 150j], abs=1e-3)
    flow = tiepoint.flow(FEEDER, dg="b3:95:0:wind,b2:150:bank", units=ROWS, profiles=DAY)
    assert [unit.q_kvar for unit in flow.dg] == pytest.approx([0, 150])


def test_a_unit_needs_its_kind_only_where_several_fit():
    twins = [{"kind": name, "count": 1} for name in ("solar", "wind")]
    with pytest.raises(InputError, match="as in b2:100:0:solar"):
        tiepoint.flow(FEEDER, dg="b2:100", units=twins)
    with pytest.raises(InputError, match="none of the kind hydro"):
        tiepoint.flow(FEEDER, dg="b2:100:hydro", units=twins)
    assert tiepoint.flow(FEEDER, dg="b2:100:wind").dg == (Generator("b2", 100, 0, "wind"),)


def test_a_saved_result_opens_verifies_and_reports(result, tmp_path):
    tiepoint.save_result(result, tmp_path)
    saved = tiepoint.load_result(tmp_path)
    assert (saved.dg, saved.costs) == (result.dg, result.costs)
    assert tiepoint.verify(tmp_path, solve_again=True).bound_confirmed
    assert list(pd.read_csv(tmp_path / "dg.csv")["kind"]) == [unit.kind for unit in result.dg]
    page = render_page(saved)
    assert f"saves {result.costs.saving:,.2f} a year" in page and "bank: 2 units" in page
    stored = json.loads((file := tmp_path / "result.json").read_text())
    stored["dg"][0]["kind"] = "wind"
    file.write_text(json.dumps(stored))
    assert not tiepoint.verify(tmp_path).passed


@pytest.mark.parametrize("name", ["folder", "planned.m", "net.json"])
def test_a_saved_network_has_units_that_share_a_bus(name, tmp_path):
    if name == "net.json":
        pytest.importorskip("pandapower")
    units = [{"kind": kind, "buses": "b4"} for kind in ("plant", "capacitor")]
    best = tiepoint.solve(FEEDER, units=units, save_network=tmp_path / name)
    assert [unit.bus for unit in best.dg] == ["b4", "b4"]
    assert tiepoint.flow(tmp_path / name).loss_kw == pytest.approx(best.loss_kw)


def test_a_study_varies_the_table_and_the_price(result, tmp_path, monkeypatch):
    def in_process(jobs, workers):
        yield from ((job, run_job(job.network, job.order)) for job in jobs)

    monkeypatch.setattr("tiepoint.api.study.run_locally", in_process)
    fixed = {name: COST[name] for name in ("profiles", "objective", "keep_switches")}
    grid = {"units": [written(tmp_path, TABLE), ROWS[1:2]], "price": [80, 0.01]}
    study = tiepoint.study({"case": FEEDER, "options": fixed, "grid": grid}, tmp_path / "out")
    table = study.results
    assert list(table["status"]) == ["optimal"] * 4
    assert table["value"][0] == pytest.approx(result.value)
    assert np.allclose(table["yearly_loss_cost"] + table["yearly_units_cost"], table["value"])
    assert list(table["dg"].str.count(":wind")) == [1, 0, 1, 0]


def test_the_command_splits_the_cost_and_never_overwrites_the_table(result, tmp_path, capsys):
    tiepoint.convert(FEEDER, tmp_path / "feeder")
    DAY.to_csv(tmp_path / "day.csv", index=False)
    line = f"solve {tmp_path / 'feeder'} --units {written(tmp_path, TABLE)} --keep-switches"
    line += f" --profiles {tmp_path / 'day.csv'} --objective cost --price 80"
    assert main(line.split()) == 0
    text = capsys.readouterr().out
    assert re.search(rf"Total +{result.costs.before:,.2f} +{result.value:,.2f}", text)
    assert f"The plan saves {result.costs.saving:,.2f} a year" in text
    assert main([*line.split(), "--save-network", str(tmp_path / "units.csv")]) == 2
    assert (tmp_path / "units.csv").read_text() == TABLE


@pytest.mark.parametrize(
    "units", [",,,,kW,kvar,,,EUR/kW/a,EUR/a", "[-],pcs,-,-,(kW),[kW],-,-,$/kW,$"]
)
def test_a_row_of_units_under_the_header_is_skipped(units, tmp_path):
    path = written(tmp_path, TABLE.replace("\n", f"\n{units}\n", 1))
    assert rows_of(path) == rows_of(pd.read_csv(path)) == ROWS


@pytest.mark.parametrize(
    ("units", "column"),
    [(",,,,MW,,,,,", "max_kw"), (",,,,kW,Mvar,,,,", "sizes_kw"), (",,,,,,,,€/MW,", "cost_per_kw")],
)
def test_a_unit_that_contradicts_its_column_is_refused(units, column, tmp_path):
    with pytest.raises(InputError, match=f"row 2, column {column}: the unit .* contradicts"):
        rows_of(written(tmp_path, TABLE.replace("\n", f"\n{units}\n", 1)))


@pytest.mark.parametrize("sizes", ["1,000", "500,1,500", "10,000", "250, 2,500"])
def test_sizes_that_may_have_a_thousands_mark_are_refused(sizes):
    with pytest.raises(InputError, match="could be one size or two"):
        read_problem(FEEDER, {"dg_units": 1, "dg_sizes_kw": sizes})


@pytest.mark.parametrize("sizes", ["1, 500", "50,100", "0,250,1000", "2.5,100", "5,1000"])
def test_other_sizes_are_a_list(sizes):
    (kind,) = read_problem(FEEDER, {"dg_units": 1, "dg_sizes_kw": sizes}).kinds
    assert kind.sizes_kw == tuple(filter(None, map(float, sizes.split(","))))


def rings(names):
    """They meet only at the source, and each has five loads."""
    buses, branches = [Bus("S", 11, source=True)], []
    for ring in names:
        path = ["S", *(f"{ring}{at}" for at in range(1, 6)), "S"]
        buses += [Bus(label, 11, 200, 100) for label in path[1:-1]]
        for at, ends in enumerate(pairwise(path), 1):
            branches.append(Branch(f"{ring.lower()}{at}", *ends, 0.5, 0.4, closed=at < 6))
    return Network(buses, branches)


def test_a_part_without_units_does_not_look_for_the_sites_of_another():
    bank = {"kind": "bank", "type": 4, "sizes_kw": 300, "buses": "A3 B3", "cost_per_unit": 500}
    network = rings("ABCD")
    result = tiepoint.solve(network, objective="cost", price=60, units=[bank | {"count": 1}])
    assert (result.status, result.value) == ("optimal", pytest.approx(8337.825, abs=1e-3))
    for none in ({"units": [bank | {"count": 0}]}, {"dg_units": 0, "dg_buses": "A3,B3"}):
        result = tiepoint.solve(network, **none)
        assert "The network was solved as 4 independent parts." in result.certificate.remarks


def test_the_stated_decimal_mark_reaches_the_table(tmp_path):
    path = written(tmp_path, "kind;count;max_kw\nengine;1;1,200\n")
    for mark, size_kw in (("point", 1200), ("comma", 1.2)):
        problem = read_problem(FEEDER, {"units": path, "decimal": mark})
        assert problem.kinds[0].max_kw == size_kw
        assert ("no effect" in str(problem.network.notes)) == (mark == "comma")  # as it is assumed
