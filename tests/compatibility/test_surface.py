"""Every name, keyword, flag and JSON key of the last release is still there."""

import json
import shutil

import pytest

import tiepoint
from tests.compatibility import surface

RELEASED = {
    name: {kind: words.split() for kind, words in lists.items()}
    for name, lists in json.loads(surface.RELEASED.read_bytes()).items()
}


def broken(released, today):
    """What a program written against `released` would miss."""
    faults = []
    for kind, words in released.items():
        now = today.get(kind, [])
        if kind == "required":
            faults += [f"{word} is now required" for word in now if word not in words]
        elif kind == "positional":
            faults += [f"the order {words} is now {now}"] * (now[: len(words)] != words)
        else:
            faults += [f"{kind} lacks {word}" for word in words if word not in now]
    return faults


def test_names_keywords_members_and_flags():
    today = surface.python_surface() | surface.flag_surface()
    names = [name for name in RELEASED if not name.endswith(("--json", "hashes"))]
    assert [name for name in names if name not in today] == []
    assert [(name, fault) for name in names for fault in broken(RELEASED[name], today[name])] == []
    assert tiepoint.__version__


@pytest.mark.parametrize("line", surface.LINES)
def test_json_keys_and_exit_status(line, tmp_path, monkeypatch):
    shutil.copytree(surface.STORED, tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)
    assert broken(RELEASED[f"{line} --json"], surface.json_surface(line)) == []
