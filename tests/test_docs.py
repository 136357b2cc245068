"""The manual's links, paths, code and list of names stay true."""

import doctest
import re
import textwrap
from pathlib import Path

import pytest

import tiepoint

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
FOLDERS = (".ci", "benchmarks", "docs", "examples", "tests", "tiepoint")
OPTIONAL = {"import pandapower": "pandapower", "scip_direct": "pyscipopt"}


def text_of(page):
    return page.read_text(encoding="utf-8")


def anchors(page):
    headings = re.findall(r"^#+ (.*)$", text_of(page), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\((?!https?:)([^)#\s]*)#?([^)\s]*)\)", text_of(page)):
        target = page.parent / path if path else page
        assert target.exists(), path
        assert not anchor or anchor in anchors(target), f"{path}#{anchor}"


def test_the_readme_lists_every_page():
    paths = [page.relative_to(ROOT).as_posix() for page in PAGES[1:]]
    assert [path for path in paths if path not in text_of(PAGES[0])] == []


def test_the_reference_has_every_public_name():
    reference = text_of(ROOT / "docs" / "reference/api.md")
    assert [name for name in tiepoint.__all__ if not re.search(rf"`{name}\b", reference)] == []


def missing_paths(text):
    """A path from the root must exist. A bare file or folder name must end some path."""
    everything = [
        f"/{path.relative_to(ROOT).as_posix()}{'/' * path.is_dir()}"
        for folder in FOLDERS
        for path in (ROOT / folder, *(ROOT / folder).rglob("*"))
        if "__pycache__" not in path.parts
    ]
    text = re.sub(r"\]\([^)]*\)", "]", text)  # links have their own test
    rooted = re.findall(rf"(?<![\w/.])(?:{'|'.join(map(re.escape, FOLDERS))})/[\w/.-]*[\w/]", text)
    bare = re.findall(r"`(\w[\w/]*(?:\.py|/))`", text)
    missing = {path for path in rooted if not (ROOT / path).exists()}
    return missing | {name for name in bare if not any(p.endswith(f"/{name}") for p in everything)}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_every_path_that_is_named_exists(page):
    assert missing_paths(text_of(page)) == set()


def test_a_missing_path_would_be_noticed():
    text = "Run pytest tests/gone tests/test_docs.py. See `gone.py`, `build.py` and `lost/`."
    assert missing_paths(text) == {"tests/gone", "gone.py", "lost/"}


def python_blocks():
    for page in PAGES:
        blocks = re.findall(r"^ *```(\w*)\n(.*?)^ *```", text_of(page), re.DOTALL | re.MULTILINE)
        code = [text for kind, text in blocks if kind.startswith("py") or ">>>" in text]
        for number, text in enumerate(code, 1):
            yield pytest.param(textwrap.dedent(text), id=f"{page.parent.name}-{page.stem}-{number}")


@pytest.mark.parametrize("block", list(python_blocks()))
@pytest.mark.slow
def test_a_python_block_runs_by_itself(block, tmp_path, monkeypatch):
    for sign, module in OPTIONAL.items():
        if sign in block:
            pytest.importorskip(module)
    monkeypatch.chdir(tmp_path)
    if ">>>" in block:
        session = doctest.DocTestParser().get_doctest(block, {}, "block", None, 0)
        doctest.DebugRunner(verbose=False).run(session)  # raises where the output differs
    else:
        exec(block, {})
