"""The HTML reports: what they say, and how they behave in a real browser."""

import csv
import re
from dataclasses import replace

import pandas as pd
import pytest

import tiepoint
from tests.support.awkward_names import BRANCHES, BUSES, FORMULA, SCRIPT, awkward_feeder
from tests.support.feeders import plain_feeder
from tiepoint.cli.main import main

pytestmark = pytest.mark.slow
QUICK = {"formulation": "exhaustive"}
KINDS = ("solve", "large", "compare", "audit", "study", "restore", "contingency")


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """A report of each kind, all but the large one for the feeder with awkward names."""
    folder, feeder = tmp_path_factory.mktemp("reports"), awkward_feeder()
    day = pd.DataFrame({"period": [SCRIPT, FORMULA], "hours": [16, 8], "load": [0.5, 1]})
    out = {"out": folder / "solve", "report": folder / "solve.html"}
    tiepoint.solve(feeder, profiles=day, price=90, save_network=folder / "case", **out, **QUICK)
    tiepoint.solve("malmer533", keep_switches=True, report=folder / "large.html", **QUICK)
    own = {SCRIPT: lambda search: None}
    page = folder / "compare.html"
    tiepoint.compare(feeder, methods="gssa", heuristics=own, runs=1, report=page, **QUICK)
    claims = folder / "claims.csv"
    claims.write_text(f"source,case,open,dg,claimed_loss_kw\n{SCRIPT},case,+1+1,,12.5\n")
    tiepoint.audit(claims, report=folder / "audit.html", **QUICK)
    scenarios = [{"name": SCRIPT}, {"name": FORMULA, "out_of_service": SCRIPT}]
    study = {"case": feeder, "options": QUICK, "scenario": scenarios}
    tiepoint.study(study, folder / "study", workers=1, report=folder / "study.html")
    tiepoint.restore(feeder, [BRANCHES[1]], report=folder / "restore.html")
    tiepoint.contingency(feeder, workers=1, report=folder / "contingency.html")
    return folder


def page_text(result, tmp_path):
    tiepoint.save_report(result, tmp_path / "page.html")
    body = (tmp_path / "page.html").read_text(encoding="utf-8").split("<body>")[1]
    return " ".join(re.sub("(?s)<script.*?</script>|<[^>]*>", " ", body).split())


@pytest.mark.parametrize("kind", KINDS)
def test_a_report_opens_without_an_error_or_a_request(browser, folder, kind):
    visit = browser.visit(folder / f"{kind}.html")
    assert visit.complaints == []
    assert visit.requests == []
    assert browser.value("document.querySelectorAll('i, b, [href^=http]').length") == 0
    assert browser.value("document.querySelectorAll('script:not([type$=json])').length") == 1
    assert browser.value("document.querySelectorAll('.explorer:not([hidden])').length") == (
        kind != "audit"
    )
    shown = "[...document.querySelectorAll('figure>svg, canvas')].filter(s => s.checkVisibility())"
    widths = browser.value(f"{shown}.map(s => s.clientWidth)")
    assert widths and min(widths) > 400
    assert browser.value("document.documentElement.scrollWidth <= innerWidth")
    if kind != "large":
        assert SCRIPT in browser.value("document.body.innerText")


def test_the_browser_would_notice_an_error_and_a_request(browser, tmp_path):
    page = tmp_path / "bad.html"
    page.write_text("<img src='missing.png'><script>console.error('boom')</script>")
    visit = browser.visit(page)
    assert visit.requests == [(tmp_path / "missing.png").as_uri()]
    assert "boom" in str(visit.complaints)


def test_every_label_is_drawn_as_its_own_text(browser, folder):
    browser.visit(folder / "solve.html")
    drawn = browser.value("[...document.querySelectorAll('svg text')].map(t => t.textContent)")
    assert set(BUSES) | set(BRANCHES) <= set(drawn)


def test_a_table_sorts_by_number_or_text_and_back(browser, folder):
    def column(number):
        cells = (
            f"document.querySelectorAll('.sortable tbody tr:first-child td:nth-child({number})')"
        )
        return browser.value(f"[...{cells}].map(cell => cell.textContent)")

    browser.visit(folder / "contingency.html")
    names, interrupted_kw = column(1), [float(kw.replace(",", "")) for kw in column(4)]
    for order in (sorted(interrupted_kw), sorted(interrupted_kw)[::-1], interrupted_kw):
        browser.click(".sortable th:nth-child(4) button")
        assert column(1) == [names[interrupted_kw.index(kw)] for kw in order]
    browser.visit(folder / "restore.html")
    assert column(1) == []  # a schedule keeps its order


def test_a_report_prints_on_a_few_sheets(browser, folder):
    browser.visit(folder / "solve.html")
    assert 3 <= len(re.findall(rb"/Type /Page\b", browser.pdf())) <= 7


@pytest.mark.parametrize("kind", KINDS)
def test_no_label_becomes_markup(folder, kind):
    page = (folder / f"{kind}.html").read_text(encoding="utf-8")
    assert not re.search("<script>alert|<b>|<i id", page)
    assert page.count("</script>") == 1 + page.count('<script type="application/json">')
    assert page.count("</style>") == 1


def test_no_exported_cell_is_a_formula(folder):
    cells = set()
    for file in [
        *folder.glob("solve/*.csv"),
        *folder.glob("case/*.csv"),
        *folder.glob("study/*.csv"),
    ]:
        with file.open(encoding="utf-8-sig", newline="") as stream:
            cells.update(cell for row in csv.reader(stream) for cell in row)
    assert {"'" + FORMULA, "'=A1", "'+1+1", "'@SUM(A1)", SCRIPT} <= cells
    assert [cell for cell in cells if re.match(r"[=+@]|-\D", cell)] == []


def test_the_verdict_comes_first_and_the_certificate_last(tmp_path):
    result = tiepoint.solve("baran33", max_switching=2, **QUICK)
    text = page_text(result, tmp_path)
    assert text.startswith("Network plan baran33 Optimal plan, proved")
    order = ["153.49", "close 35, then open 8", "Open in the plan", "opened 8", "Current, A"]
    places = [text.index(part) for part in (*order, result.certificate.input_sha256)]
    assert places == sorted(places)


def test_an_unproved_plan_is_not_called_optimal(tmp_path):
    proved = tiepoint.solve(plain_feeder(1), **QUICK)
    text = page_text(replace(proved, status="feasible", bound=None, gap=None), tmp_path)
    assert "not proved optimal" in text and "Nothing is proved" in text
    assert "beats" not in text


def test_a_case_without_a_plan_or_a_load_flow_still_has_a_report(tmp_path):
    text = page_text(tiepoint.solve(plain_feeder(1), vmin=0.9999, **QUICK), tmp_path)
    assert "No plan exists, proved" in text and "The present state breaks" in text
    feeder = plain_feeder(1)
    meshed = replace(feeder, branches=[replace(line, closed=True) for line in feeder.branches])
    text = page_text(tiepoint.solve(meshed, keep_switches=True, **QUICK), tmp_path)
    assert f"{tiepoint.flow(meshed, meshed=True).loss_kw:.3f}" in text
    dead = replace(feeder, branches=[replace(line, closed=False) for line in feeder.branches])
    text = page_text(tiepoint.solve(dead, keep_switches=True, **QUICK), tmp_path)
    assert "out of service, leaves buses without supply" in text


def test_a_result_without_a_report_is_refused(tmp_path):
    with pytest.raises(tiepoint.InputError, match="FlowResult has no report"):
        tiepoint.save_report(tiepoint.flow("baran33"), tmp_path / "page.html")


def test_every_result_shows_itself_in_a_notebook(folder):
    feeder = awkward_feeder()
    solved = tiepoint.load_result(folder / "solve")
    results = [
        solved,
        solved.flow,
        tiepoint.cases(),
        tiepoint.check(feeder, **QUICK),
        tiepoint.compare(feeder, methods="gssa", **QUICK),
        tiepoint.audit(folder / "claims.csv", **QUICK),
        tiepoint.loadability(feeder),
        tiepoint.tradeoff(feeder, against="switching", **QUICK),
        tiepoint.load_study(folder / "study"),
        tiepoint.verify(solved),
    ]
    for result in results:
        html = result._repr_html_()
        assert "<table" in html and "<script" not in html and "<b>" not in html
        selectors = re.findall(r"^([^\s}][^{\n]*)\{", html.split("</style>")[0], re.M)
        assert all(part.strip().startswith(".tiepoint") for s in selectors for part in s.split(","))
    assert solved._repr_html_().count("data:image/png") == 2


def test_every_public_result_class_has_a_notebook_display():
    classes = [getattr(tiepoint, name) for name in tiepoint.__all__ if name.endswith("Result")]
    assert [kind.__name__ for kind in classes if not hasattr(kind, "_repr_html_")] == []


def test_a_reloaded_result_without_branches_keeps_its_columns_and_its_report(tmp_path):
    lone = tiepoint.Network([tiepoint.Bus("S", 11, 100, 50, source=True)], [])
    result = tiepoint.solve(lone, out=tmp_path / "out")
    loaded = tiepoint.load_result(tmp_path / "out")
    assert list(loaded.branches) == list(loaded.before.branches) == list(result.branches)
    assert list(loaded.schedule) == list(result.schedule)
    assert page_text(loaded, tmp_path) == page_text(result, tmp_path)
    assert tiepoint.verify(tmp_path / "out").passed


def test_a_plan_that_is_only_within_a_wide_gap_is_not_called_optimal(capsys):
    assert main(["solve", "baran33", "--gap", "0.5"]) == 0
    assert capsys.readouterr().out.startswith("baran33: plan proved within 50% of the optimum")
