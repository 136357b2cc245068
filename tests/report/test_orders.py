"""The pages of switching: the order, who is off, and a map that agrees with both."""

import re
from dataclasses import replace

import pytest

import tiepoint
from tests.support.named_ring import QUICK, SWITCH_NAMES, days_and_load_cases, named_ring, text_of
from tiepoint import Branch, Bus, Network
from tiepoint.report.blocks import Fact, Table
from tiepoint.report.commands import report_of
from tiepoint.report.commands.hosting import amount
from tiepoint.report.figures.scenes import scenes_of


def page_of(result):
    return report_of(result, "page")


def blocks(result, title):
    (found,) = (one for one in page_of(result).sections() if one.title == title)
    return found.blocks


def facts(result, title):
    return {
        one.name: one.text for one in blocks(result, title) if isinstance(one, Fact) and one.text
    }


def table_in(result, title):
    (table,) = (one for one in blocks(result, title) if isinstance(one, Table))
    return table


def column(result, title):
    table = table_in(result, "Switching order")
    return [getattr(cell := row[table.header.index(title)], "text", cell) for row in table.rows]


def with_plant(ring, gen_kw):
    buses = [replace(bus, gen_kw=gen_kw * (bus.id == "3")) for bus in ring.buses]
    return replace(ring, buses=buses)


def test_everyone_who_loses_supply_is_listed_by_when_it_is_back():
    result = tiepoint.restore(named_ring(), ["6"])
    assert [one.title for one in page_of(result).sections()][:2] == [
        "Switching order",
        "Who is off",
    ]
    assert facts(result, "Who is off") == {
        "Off until switching": "2 buses: Bus\u00a05, Bus 4",
        "Off until reclosing": (
            "6 buses: Bus 0, label 2, Bus 2, Bus 1 (label 4), 3, bus 1 (label 6)"
        ),
    }
    off = facts(tiepoint.restore(named_ring(), ["6"], locked="8"), "Who is off")
    assert off["Off until the repair"] == "2 buses: Bus\u00a05, Bus 4"
    assert "Off until switching" not in off


def test_over_a_profile_the_peak_left_off_stands_beside_the_mean():
    result = tiepoint.restore(named_ring(), ["6"], locked="8", profiles=days_and_load_cases())
    (tile,) = (tile for tile in page_of(result).tiles() if tile.name == "Stays off")
    assert (tile.figure, tile.detail) == ("380.0", "a mean; 900.0 kW at peak")


def test_planned_work_has_its_stages_and_speaks_of_no_fault():
    result = tiepoint.restore(named_ring(), ["6"], planned=True)
    assert list(table_in(result, "Switching order").headings.values()) == [
        "Move the load",
        "Isolate",
        "After the work, return to normal",
    ]
    text = text_of(result._repr_html_())
    assert "Nobody is off" in text and not re.search(r"\bfault|Interrupted|Trips", text)
    assert [scene.title for scene in scenes_of(result)] == ["During the work"]


def test_a_step_that_opens_first_is_marked_with_whom_it_interrupts():
    ring = named_ring()
    shifted = [replace(one, shift_deg=150.0 * (one.id == "8")) for one in ring.branches]
    result = tiepoint.solve(replace(ring, branches=shifted), **QUICK)
    assert column(result, "Supply") == ["open first"]
    assert facts(result, "Switching order") == {
        "Step 1 interrupts": "1,460.0 kW at 4 buses: 3, bus 1 (label 6), Bus\u00a05, Bus 4"
    }


def test_a_limit_that_is_broken_today_is_still_outside_and_on_the_first_screen():
    result = tiepoint.restore(named_ring(), ["7"], vmin=0.97)
    assert result.eased_limits and "still outside" in column(result, "Limits")
    assert "outside" not in column(result, "Limits")
    assert "Bus 4 (label 8) is at" in page_of(result).alert()
    every = tiepoint.contingency(named_ring(), faults="7", vmin=0.97, workers=1)
    assert page_of(every).alert() == page_of(result).alert()


def test_each_outage_names_its_switches_and_the_generation_that_trips():
    result = tiepoint.contingency(with_plant(named_ring(), 200.0), faults="6", workers=1)
    (remark,) = table_in(result, "Outages, the worst first").remarks
    assert remark == (
        "Isolate at Switch 5, Switch 4. Close Switch 0 on Line 0 (label 8). "
        "200.0 kW of generation trip."
    )


@pytest.mark.parametrize("line", "0146")
@pytest.mark.parametrize("kind", ["fault", "planned", "out of service"])
def test_the_map_shows_the_switches_as_the_order_leaves_them(kind, line):
    if kind == "out of service":
        result = tiepoint.solve(named_ring(), out_of_service=line, **QUICK)
    else:
        result = tiepoint.restore(named_ring(), [line], planned=kind == "planned")
    is_open = {name: name == "Switch 0" for pair in SWITCH_NAMES for name in pair}
    for step in result.schedule.to_dict("records"):
        for operation in step["switch_operations"] * (step.get("stage") != "return"):
            for name in operation["name"].split(" and "):
                is_open[name] = operation["action"] == "open"
    assert {one.name: one.is_open for one in scenes_of(result)[-1].switches} == is_open


def test_a_plan_that_only_makes_nothing_worse_is_not_called_within_every_limit():
    result = tiepoint.solve(named_ring(), vmin=0.995, no_worse=True, **QUICK)
    page, count = page_of(result), len(result.eased_limits)
    lead = " ".join(page.lead())
    assert "within every limit" not in lead and "within every other limit" in lead
    assert page.alert().startswith(f"The present state breaks {count} limits: Bus 4 (label 8)")
    assert [one.text for one in scenes_of(result)[-1].remarks() if one.mark == "ring"] == [
        f"Bus 4: today {result.before.vmin_pu:.3f} pu"
    ]


def test_a_small_load_that_stays_off_is_not_shown_as_none():
    result = tiepoint.contingency(named_ring(), faults="7", locked="8", load_scale=1e-3, workers=1)
    table = table_in(result, "Outages, the worst first")
    assert table.rows[0][table.header.index("Stays off, kW")] == "0.4"


def test_switching_that_only_opens_a_loop_is_not_said_to_restore():
    ring = named_ring()
    spur = Bus("spur", 11, 50)
    lines = [*(replace(b, closed=True) for b in ring.branches), Branch("s", "0", "spur", 1, 1)]
    result = tiepoint.restore(Network([*ring.buses, spur], lines), "s")
    outage = facts(result, "The outage")
    assert "Restored" not in {*outage, *(tile.name for tile in page_of(result).tiles())}
    assert outage["Switching"].startswith("1 operation for a radial state")
    assert result.schedule["remark"][0].endswith("meshed")
    assert set(column(result, "Limits")) == {"within"}


def test_the_hosting_page_has_each_plan_under_its_row_and_counts_the_buses_without_a_figure():
    result = tiepoint.hosting(named_ring(), dg_buses="4,7", switching=True, gap=0.05)
    table = table_in(result, "Buses")
    assert "Plan" not in table.header and len(table.remarks) == 2 and all(table.remarks)
    cut_short = result.buses.assign(hosting_kw=[100, None], status=["feasible", "unknown"])
    page = page_of(replace(result, status="feasible", buses=cut_short))
    assert page.verdict().text.endswith("none was found for 1")


def test_a_few_capacities_on_a_larger_map_are_written_out():
    (scene,) = scenes_of(result := tiepoint.hosting("baran33", dg_buses="18"))
    assert [one.text for one in scene.remarks()] == [f"18: {amount(result.buses['hosting_kw'][0])}"]
