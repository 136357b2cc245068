"""The map of a report, used in Chromium as a person would, on 5,000 buses with awkward labels."""

import cmath
from dataclasses import replace

import pytest

import tiepoint
from tests.support.awkward_names import BRANCHES, BUSES, SCRIPT
from tiepoint import Branch, Bus, Network
from tiepoint.report.blocks import Diagram
from tiepoint.report.figures.drawing import Drawing
from tiepoint.report.pages.explorer import explorer_data

pytestmark = pytest.mark.slow
STATIONS, HOUSES = 50, 100
LINE = "Kabel Su\u0308d </script><!-- \u2028"
MAP = "document.querySelector('.explorer').explorer.drawing"


def town():
    """A ring of stations that is open next to its source, each with a low-voltage street."""

    def bus(label, kv, place, p_kw=0.0, **more):
        return Bus(label, kv, p_kw, p_kw / 3, x=place.real, y=place.imag, **more)

    stations = [*BUSES, *(f"S{at}" for at in range(len(BUSES), STATIONS))]
    cables = [*BRANCHES, *(f"C{at}" for at in range(len(BRANCHES), STATIONS))]
    buses, lines = [], []
    for at, (station, cable) in enumerate(zip(stations, cables, strict=True)):
        place = cmath.rect(1000, 2 * cmath.pi * at / STATIONS)
        buses.append(bus(station, 20, place, source=at == 0))
        lines.append(Branch(cable, station, stations[at - 1], 0.3, 0.2, closed=at > 0))
        for house in range(HOUSES):
            label, before = f"{at}.{house}", f"{at}.{house - 1}" if house else station
            buses.append(bus(label, 0.4, place + cmath.rect(20 + house / 2, house / 4), 1.0))
            named = {"name": LINE, "to_switch": "Q7"} if label == "31.40" else {}
            lines.append(
                Branch(f"L{label}", before, label, 8e-4, 3e-4, switchable=bool(named), **named)
            )
    return Network(buses, lines, name=SCRIPT)


@pytest.fixture(scope="module")
def solved(tmp_path_factory):
    page = tmp_path_factory.mktemp("town") / "town.html"
    return tiepoint.solve(town(), formulation="exhaustive", report=page), page


def card(browser, kind):
    return browser.value(f"document.querySelector('.{kind}').innerText").split("\n")


def test_search_for_a_line_zoom_to_it_and_read_its_figures(browser, solved):
    result, page = solved
    browser.visit(page)
    whole = browser.value(f"{MAP}.view")
    assert browser.value(f"{MAP}.shown('buses').length") == STATIONS  # the streets are folded
    browser.type("input[type=search]", "kabel s\u00fcd </script>")
    assert browser.value(f"{MAP}.view.scale") > 10 * whole["scale"]
    assert browser.value(f"{MAP}.shown('buses').length") == STATIONS * (1 + HOUSES)
    before, after = (
        flow.branches.set_index("branch").loc["L31.40"] for flow in (result.before, result.flow)
    )
    figures = f"Current, A\t{before.current_a:.1f}\t{after.current_a:.1f}"
    picked = card(browser, "picked")
    assert picked[0].startswith("Kabel") and "</script><!--" in picked[0]
    assert {"Branch, label L31.40", "31.39 to 31.40", figures} <= set(picked)
    assert "Q7, at Bus 31.40\tclosed\tclosed" in picked
    browser.mouse("Moved", *browser.middle_of("canvas"))
    browser.screenshot()
    assert card(browser, "hovered") == picked
    assert vars(browser.so_far(page)) == {"complaints": [], "requests": []}


@pytest.mark.parametrize("label", [*BUSES, *BRANCHES])
def test_an_awkward_label_is_found_and_stays_text(browser, solved, label):
    if browser.value("location.href") != solved[1].as_uri():
        browser.visit(solved[1])
    browser.type("input[type=search]", label)
    assert card(browser, "picked")[0] == f"{'Bus' if label in BUSES else 'Branch'} {label}"
    assert browser.value("document.querySelectorAll('i, b').length") == 0


def test_pan_zoom_states_and_levels_change_the_picture(browser, solved):
    def picture():
        browser.screenshot()
        return browser.value(f"{MAP}.canvas.toDataURL()")

    browser.visit(solved[1])
    (x, y), first = browser.middle_of("canvas"), browser.value(f"{MAP}.view")
    seen = [picture()]
    browser.drag((x, y), (x + 100, y))
    seen.append(picture())
    assert browser.value(f"{MAP}.view.x") == pytest.approx(first["x"] - 100 / first["scale"])
    browser.mouse("Wheel", x, y, deltaX=0, deltaY=-200)
    seen.append(picture())
    assert browser.value(f"{MAP}.view.scale") > 1.5 * first["scale"]
    for control in (".states button", ".levels label:last-child input"):
        browser.click(control)
        seen.append(picture())
    assert len(set(seen)) == 5 and browser.value(f"{MAP}.state.title") == "Before"
    browser.click(".levels label:last-child input")
    browser.click("[data-zoom='0']")
    assert browser.value(f"{MAP}.view") == first


def test_print_and_a_browser_without_scripts_get_the_pictures(browser, solved):
    def widths():
        both = "document.querySelectorAll('section:has(.explorer) :is(figure, canvas)')"
        return [width > 400 for width in browser.value(f"[...{both}].map(one => one.clientWidth)")]

    browser.visit(solved[1])
    assert widths() == [False, False, True]
    for switch, off in ((browser.as_printed, False), (browser.allow_scripts, True)):
        switch(not off)
        try:
            browser.visit(solved[1])
            assert widths() == [True, True, False]
        finally:
            switch(off)


def test_a_level_is_not_folded_if_the_result_is_about_it_or_nothing_else_would_show():
    def folded(result):
        return [
            level["name"]
            for level in explorer_data(Drawing(result), Diagram(result))["levels"]
            if level["folded"]
        ]

    whole = town()
    assert folded(tiepoint.hosting(whole, dg_buses="S20")) == ["0.4 kV"]
    assert folded(tiepoint.hosting(whole, dg_buses="20.3")) == []
    assert folded(tiepoint.contingency(whole, faults="L31.40", workers=1)) == []
    sources = [replace(bus, source=bus.kv > 1) for bus in whole.buses]
    assert (
        folded(Network(sources, [b for b in whole.branches if "." in b.to_bus and b.id[0] == "L"]))
        == []
    )
