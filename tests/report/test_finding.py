"""What a planner finds on each kind of page in Chromium: on a screen, by search and on paper."""

import math
import shutil
import subprocess
from dataclasses import replace

import pytest

import tiepoint
from tests.support.named_ring import BUS_NAMES, LINE_NAMES, QUICK, SWITCH_NAMES, named_ring
from tiepoint import Branch, Bus, Network

pytestmark = pytest.mark.slow
KINDS = ["solve", "year", "groups", "hosting", "restore", "contingency"]
KINDS += ["compare", "audit", "study"]
MAP = "document.querySelector('.explorer').explorer.drawing"


def found(browser, text):
    browser.type("input[type=search]", text)
    return browser.value("document.querySelector('.picked').innerText").split("\n")


def offered(browser):
    return browser.value("[...document.querySelectorAll('.matches button')].map(b => b.innerText)")


def visit(browser, result, tmp_path):
    tiepoint.save_report(result, tmp_path / "page.html")
    assert browser.visit(tmp_path / "page.html").complaints == []


@pytest.mark.parametrize("kind", KINDS)
def test_every_name_finds_its_own_element(browser, ring_page, kind):
    browser.visit(ring_page(kind))
    for label, name in enumerate(BUS_NAMES):
        if name:
            assert found(browser, name)[:2] == [name, f"Bus, label {label}"]
    for label, (line, switches) in enumerate(zip(LINE_NAMES, SWITCH_NAMES, strict=True)):
        if line != "Yard":
            assert found(browser, line)[:2] == [line, f"Branch, label {label}"]
        for name, bus in zip(switches, (label, (label + 1) % 9), strict=True):
            place = f"Switch on {line}, at {BUS_NAMES[bus] or 'Bus label 2'}"
            assert found(browser, name)[:2] == [name, place]
    assert browser.so_far(ring_page(kind)).complaints == []


def test_namesakes_are_all_offered_and_labels_come_after_names(browser, ring_page):
    browser.visit(ring_page("solve"))
    assert found(browser, "yard")[1] == "Branch, label 5"
    assert [text.split(",")[1] for text in offered(browser)] == [" label 5", " label 6"]
    browser.click(".matches button:last-child")
    assert browser.value(f"{MAP}.picked") == {"kind": "branches", "at": 6}
    assert found(browser, "Bus 5")[1] == "Bus, label 7"  # typed with a plain space
    assert found(browser, "Bus 6")[1] == "Bus, label 6"  # nothing has that name
    assert found(browser, "label 2")[0] == "Bus label 2"
    assert found(browser, "itch 17")[0] == "Switch 17"
    browser.type("input[type=search]", "nowhere")
    assert browser.value(f"{MAP}.picked") is None


def test_the_hosting_map_gives_the_capacity_of_the_bus_of_that_name(
    browser, ring_page, ring_results
):
    browser.visit(ring_page("hosting"))
    for row in ring_results["hosting"].buses.itertuples():
        if name := BUS_NAMES[int(row.bus)]:
            kw = math.floor(10 * row.hosting_kw) / 10
            assert found(browser, name)[3].startswith(f"Capacity {kw:,.1f} kW")


@pytest.mark.parametrize(
    ("kind", "not_closed"),
    [
        ("solve", {"Switch 0": "open\tclosed", "Switch 8": "closed\topen"}),
        ("hosting", {"Switch 0": "open"}),
        (
            "restore",
            {"Switch 0": "open\tclosed", "Switch 15": "open\topen", "Switch 14": "open\topen"},
        ),
    ],
)
def test_each_switch_has_its_own_state(browser, ring_page, kind, not_closed):
    browser.visit(ring_page(kind))
    states = {
        name: line.removeprefix("State\t")
        for pair in SWITCH_NAMES
        for name in pair
        for line in found(browser, name)
        if line.startswith("State")
    }
    assert len(states) == 18
    assert {name: state for name, state in states.items() if "open" in state} == not_closed


def test_a_profiles_figures_say_which_are_peaks_and_which_means(browser, ring_page, ring_results):
    browser.visit(ring_page("year"))
    rows = dict(line.split("\t")[:2] for line in found(browser, "Branch 1") if "\t" in line)
    peak = tiepoint.flow(named_ring(), load_scale=1.2).branches["current_a"][0]
    mean = ring_results["year"].before.branches["p_from_kw"][0]
    assert rows["Peak current, A"] == f"{peak:.1f}"
    assert rows["Mean P at the from bus, kW"] == f"{mean:,.1f}"
    assert any(line.startswith("Mean load") for line in found(browser, "Bus 4"))


@pytest.mark.parametrize("kind", KINDS)
def test_a_screen_has_one_map_and_links_to_the_contents(browser, ring_page, kind):
    browser.visit(ring_page(kind))
    maps = "[...document.querySelectorAll('section:has(.explorer) :is(figure, canvas)')]"
    assert browser.value(f"{maps}.filter(one => one.checkVisibility()).length") == 1
    targets = "a => [a.innerText, document.querySelector(`${a.hash} h2`).innerText]"
    links = browser.value(f"[...document.querySelectorAll('nav a')].map({targets})")
    assert len(links) > 1 and all(text == title for text, title in links)
    if kind in ("solve", "year", "groups", "restore"):
        assert links[0][0] == "Switching order"
        assert browser.value("document.querySelector('section tbody').offsetTop") < 100
        assert browser.value("document.querySelector('section').offsetTop") < 600
    browser.resize(390, 800)
    try:
        assert browser.value("document.documentElement.scrollWidth <= innerWidth")
    finally:
        browser.resize()


def test_a_line_leads_from_each_label_to_its_element(browser, ring_page):
    browser.visit(ring_page("restore"))
    own = f"one => ({{...one, place: {MAP}.onScreen({MAP}.data[one.kind].at[one.at])}})"
    labels = browser.value(f"{MAP}.placed.map({own})")
    assert {"isolate: Switch 15", "isolate: Switch 14", "closed Switch 0", "fault"} <= {
        label["text"] for label in labels
    }
    for label in labels:
        (x, y, wide, high), (u, v) = label["box"], label["line"][-1]
        assert math.dist(label["line"][0], label["place"]) < 5
        assert max(abs(u - x) - wide, abs(v - y) - high) == pytest.approx(0, abs=1e-6)


def test_an_overloaded_transformer_under_its_source_is_ringed_and_on_the_first_screen(
    browser, tmp_path
):
    ring = named_ring()
    buses = [
        replace(bus, source=False, x=math.cos(0.7 * at), y=math.sin(0.7 * at))
        for at, bus in enumerate(ring.buses)
    ]
    grid = Bus("grid", 110, source=True, x=1, y=0)
    transformer = Branch("t", "grid", "0", 0.01, 0.1, switchable=False, imax_a=100, name="T1")
    town = Network([grid, *buses], [transformer, *ring.branches])
    visit(browser, tiepoint.solve(town, **QUICK), tmp_path)
    alert = "document.querySelector('.alert')"
    assert "T1 (label t) carries" in browser.value(f"{alert}.innerText")
    assert browser.value(f"{alert}.getBoundingClientRect().bottom") < 600
    (ringed,) = browser.value(f"{MAP}.placed.filter(one => one.mark === 'ring')")
    assert ringed["text"].startswith("T1: 1") and ringed["text"].endswith("% of its rating")


def test_the_key_of_the_hosting_map_ends_in_or_more(browser, ring_results, tmp_path):
    result = ring_results["hosting"]
    sizes = [*range(1000, 8000, 1000), 80000.0]
    visit(browser, replace(result, buses=result.buses.assign(hosting_kw=sizes)), tmp_path)
    assert browser.value("document.querySelector('.key').innerText").endswith("or more")


@pytest.mark.skipif(shutil.which("pdftotext") is None, reason="pdftotext is not on PATH")
@pytest.mark.parametrize(
    ("command", "title"), [("hosting", "Bound, kW"), ("contingency", "Operations")]
)
def test_a_printed_table_has_its_titles_on_every_sheet(browser, tmp_path, command, title):
    buses = [Bus(str(at), 11, 10, source=at == 0, name=f"Farm {at}") for at in range(80)]
    lines = [
        Branch(bus.id, "0", bus.id, 1, 1, imax_a=100, name=f"Farm {bus.id} line")
        for bus in buses[1:]
    ]
    options = {"workers": 1} if command == "contingency" else {}
    visit(browser, getattr(tiepoint, command)(Network(buses, lines), **options), tmp_path)
    browser.click(".sortable th button")
    text = subprocess.check_output(["pdftotext", "-layout", "-", "-"], input=browser.pdf())
    sheets = [sheet for sheet in text.decode().split("\f") if sheet.count("optimal") > 1]
    assert len(sheets) >= 3 and all(title in sheet for sheet in sheets)
