"""The cache of machine code, in a small package of its own."""

import os
import shutil
import subprocess
import sys

import pytest

from tiepoint.model import compiling

IMPORT = "from toy.model.compiling import compiled\n"
RUN = "from toy.outer import outer; print(outer(1), sum(outer.stats.cache_hits.values()))"


@pytest.fixture
def toy(tmp_path):
    (tmp_path / "toy" / "model").mkdir(parents=True)
    shutil.copy(compiling.__file__, tmp_path / "toy" / "model")
    outer = "from toy.inner import inner\n@compiled\ndef outer(x):\n    return 10 * inner(x)\n"
    (tmp_path / "toy" / "outer.py").write_text(IMPORT + outer)
    set_inner(tmp_path, 1)
    return tmp_path


def set_inner(toy, added):
    (toy / "toy" / "inner.py").write_text(f"{IMPORT}@compiled\ndef inner(x):\n return x + {added}")


def value_and_cache_hits(toy):
    env = {name: value for name, value in os.environ.items() if not name.startswith("NUMBA")}
    done = subprocess.run([sys.executable, "-Bc", RUN], cwd=toy, env=env, capture_output=True)
    assert done.stderr == b""
    return tuple(map(int, done.stdout.split()))


def test_a_change_in_another_file_is_seen_and_old_code_is_removed(toy):
    assert [value_and_cache_hits(toy) for _ in range(2)] == [(20, 0), (20, 1)]
    set_inner(toy, 2)
    assert value_and_cache_hits(toy) == (30, 0)
    assert len(list(toy.rglob("*.code"))) == 2


def test_files_that_are_damaged_or_cannot_be_written_cost_only_time(toy):
    value_and_cache_hits(toy)
    inner, outer = sorted(toy.rglob("*.code"))
    content = bytearray(outer.read_bytes())
    content[len(content) // 2] ^= 0xFF
    outer.write_bytes(content)
    inner.unlink()
    inner.mkdir()  # which stops even root from writing it
    assert [value_and_cache_hits(toy) for _ in range(2)] == [(20, 0), (20, 1)]
