"""When inner loops are compiled, and the cache of their code, in a small package of its own."""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from tiepoint.jit import compiling

pytestmark = pytest.mark.slow
IMPORT = "import numpy as np\nfrom toy.jit.compiling import kernel\n"
OUTER = """
import math
from toy.inner import inner
@kernel
def outer(counter, turns):
    for _ in range(turns):
        counter[0] += inner(0)
    return 10 * counter[0]
@kernel
def ratio(counter, x):
    counter[0] += 1
    return 1.0 / math.sqrt(x)
@kernel
def power(counter, x):
    counter[0] += 1
    return x**400.0
"""
RUN = """
import json, sys
import numpy as np
from toy.jit.compiling import Compiler, CompilingStopped, stoppable, without_waiting
from toy.outer import outer, power, ratio
started, counter = [], np.zeros(1, np.int64)
Compiler.on_start = lambda: started.append(1)
{}
print(json.dumps([value, "compiled" if started else "loaded" if "numba" in sys.modules else None]))
"""
SHORT = "value = outer(counter, 2)"


@pytest.fixture
def toy(tmp_path):
    (jit := tmp_path / "toy" / "jit").mkdir(parents=True)
    for name in ("compiling.py", "interpreting.py", "machine_code.py"):
        source = Path(compiling.__file__).with_name(name).read_text(encoding="utf-8")
        (jit / name).write_text(source.replace("from tiepoint.", "from toy."), encoding="utf-8")
    (tmp_path / "toy" / "outer.py").write_text(IMPORT + OUTER)
    set_inner(tmp_path, 1)
    return tmp_path


def set_inner(toy, added):
    (toy / "toy" / "inner.py").write_text(f"{IMPORT}@kernel\ndef inner(x):\n return x + {added}")


def run(toy, code=SHORT, interpret="1", **more):
    """The value, and whether machine code was compiled, loaded or not used."""
    env = {name: value for name, value in os.environ.items() if not name.startswith("NUMBA")}
    env |= {"TIEPOINT_INTERPRET": interpret, "XDG_CACHE_HOME": str(toy / "home"), **more}
    command = [sys.executable, "-Bc", RUN.format(code)]
    done = subprocess.run(command, cwd=toy, env=env, capture_output=True)
    assert done.stderr == b""
    return tuple(json.loads(done.stdout))


def test_a_change_in_another_file_is_seen_and_old_code_is_removed(toy):
    assert [run(toy, interpret="0"), run(toy)] == [(20, "compiled"), (20, "loaded")]
    set_inner(toy, 2)
    assert [run(toy), run(toy, interpret="0")] == [(40, None), (40, "compiled")]
    assert len(list(toy.rglob("*.code"))) == 2


USES = """
from toy.data import ADDED, ROW, Pair
@kernel
def inner(x):
    return x + ADDED + ROW[1] + Pair(1, 2).first
@kernel
def first_of(pairs):
    return pairs[0].first
"""
DATA = """
import collections, numpy
ADDED, ROW = 1, numpy.array([0, 3])
Pair = collections.namedtuple("Pair", "first second")
"""
BOTH = """
from toy.inner import Pair, first_of
value = [outer(counter, 1), first_of((Pair(1, 2), 0))]
"""


@pytest.mark.parametrize(
    ("old", "new", "expected"),
    [
        ("= 1,", "= 2,", ([60, 1], "compiled")),
        ("0, 3", "0, 5", ([70, 1], "compiled")),
        ("first second", "second first", ([60, 2], "compiled")),
        ("ADDED,", "UNUSED = 7\nADDED,", ([50, 1], "loaded")),
    ],
)
def test_an_edit_compiles_only_if_the_loop_uses_what_was_edited(toy, old, new, expected):
    (toy / "toy" / "inner.py").write_text(IMPORT + USES)
    (toy / "toy" / "data.py").write_text(DATA)
    assert run(toy, BOTH, "0") == ([50, 1], "compiled")
    (toy / "toy" / "inner.py").write_text(f"# A comment moves every line.\n{IMPORT}{USES}")
    (toy / "toy" / "data.py").write_text(DATA.replace(old, new))
    assert run(toy, BOTH, "0") == expected


def test_a_loop_cannot_reach_a_constant_past_the_key():
    def loop():
        return compiling._MANY_BYTES

    with pytest.raises(TypeError, match="import by name"):
        compiling.kernel(loop)()


def test_files_that_are_damaged_or_cannot_be_written_cost_only_time(toy):
    run(toy, interpret="0")
    inner, outer = sorted(toy.rglob("*.code"))
    content = bytearray(outer.read_bytes())
    content[len(content) // 2] ^= 0xFF
    outer.write_bytes(content)
    inner.unlink()
    inner.mkdir()  # which stops even root from writing it
    assert [run(toy), run(toy)] == [(20, "compiled"), (20, "loaded")]


def test_a_package_that_takes_no_files_keeps_its_code_with_the_user(toy):
    (toy / "toy" / "__pycache__").touch()
    assert run(toy, interpret="0") == (20, "compiled")
    assert len(list((toy / "home").rglob("*.code"))) == 2
    shutil.rmtree(toy / "home")
    (toy / "home").touch()
    assert run(toy) == (20, None)


@pytest.mark.parametrize(
    ("call", "expected"),
    [("outer(counter, 3_000_000)", [3e7, 3e6]), ("power(counter, 10.0)", [float("inf"), 1])],
)
def test_a_call_that_cannot_be_interpreted_is_undone_and_compiled(toy, call, expected):
    assert run(toy, f"value = [{call}, int(counter[0])]") == (expected, "compiled")


def test_a_zero_divisor_and_a_negative_root_give_what_machine_code_gives(toy):
    code = "value = [str(ratio(counter, x)) for x in (0.0, -1.0, 4.0)]"
    assert run(toy, code) == (["inf", "nan", "0.5"], None)
    assert run(toy, code, interpret="0") == (["inf", "nan", "0.5"], "compiled")


def test_with_numba_disabled_everything_is_interpreted(toy):
    code = "value = [outer(counter, 2_000_000), ratio(counter, 0.0)]"
    assert run(toy, code, "0", NUMBA_DISABLE_JIT="1") == ([2e7, float("inf")], None)


def test_compiling_stops_when_asked_and_what_must_follow_is_interpreted(toy):
    code = """
try:
    with stoppable(lambda: bool(started)):
        outer(counter, 3_000_000)
except CompilingStopped:
    value = [outer(counter, 2), Compiler.under_way]
"""
    assert run(toy, code) == ([20, 0], "compiled")
    assert not list(toy.rglob("*.code"))
    code = "value = without_waiting(lambda: True, lambda: outer(counter, 3_000_000))"
    assert run(toy, code) == (3e7, "compiled")
