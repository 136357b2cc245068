from functools import cache

import pytest

import tiepoint
from tests.support.browser import CHROMIUM, Browser
from tests.support.named_ring import every_kind_of_result


@pytest.fixture(scope="session")
def browser(tmp_path_factory):
    if CHROMIUM is None:
        pytest.skip("Chromium is not on PATH")
    browser = Browser(tmp_path_factory.mktemp("chromium"))
    yield browser
    browser.close()


@pytest.fixture(scope="session")
def ring_results(tmp_path_factory):
    return every_kind_of_result(tmp_path_factory.mktemp("ring"))


@pytest.fixture(scope="session")
def ring_page(ring_results, tmp_path_factory):
    """The file of one kind of page, which is drawn once."""
    folder = tmp_path_factory.mktemp("pages")

    @cache
    def page(kind):
        tiepoint.save_report(ring_results[kind], folder / f"{kind}.html")
        return folder / f"{kind}.html"

    return page
