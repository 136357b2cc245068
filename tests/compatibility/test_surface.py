"""Every name, keyword, flag and JSON key of each release is still there."""

import pytest

import tiepoint
from tests.compatibility import surface

RELEASES = surface.RELEASES.values()


def broken(released, today):
    """What a program written against `released` would miss."""
    faults = []
    for kind, text in released.items():
        words, now = text.split(), today.get(kind, [])
        if kind == "required":
            faults += [f"{word} is now required" for word in now if word not in words]
        elif kind == "positional":
            faults += [f"the order {words} is now {now}"] * (now[: len(words)] != words)
        else:
            faults += [f"{kind} lacks {word}" for word in words if word not in now]
    return faults


@pytest.mark.parametrize("release", RELEASES, ids=str)
def test_names_keywords_members_and_flags(release):
    released = release.recorded
    today = surface.python_surface() | surface.flag_surface(release.lines)
    names = [name for name in released if not name.endswith(("--json", "hashes"))]
    assert [name for name in names if name not in today] == []
    assert [(name, fault) for name in names for fault in broken(released[name], today[name])] == []
    assert tiepoint.__version__


@pytest.mark.parametrize(
    ("release", "line"), [(one, line) for one in RELEASES for line in one.lines], ids=str
)
def test_json_keys_and_exit_status(release, line, tmp_path, monkeypatch):
    release.unpack(tmp_path)
    monkeypatch.chdir(tmp_path)
    assert broken(release.recorded[f"{line} --json"], surface.json_surface(line)) == []
