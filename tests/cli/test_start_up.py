"""A first run needs no compiler, and gives what machine code gives. Nothing is timed."""

import copy
import json
import os
import pkgutil
import subprocess
import sys
from collections import Counter
from importlib import import_module

import numpy as np
import pytest

import tiepoint
from tiepoint.cli.main import main
from tiepoint.jit import interpreting, machine_code
from tiepoint.jit.compiling import Compiler, CompilingStopped, Kernel
from tiepoint.report.progress import telling_of_compiling

FIRST_RUN = """
import json, sys, tiepoint
result = tiepoint.solve("baran33", **json.loads(sys.argv[1]))
print(json.dumps([result.status, result.open, result.value, list(sys.modules)]))
"""
pytestmark = pytest.mark.slow
UNSET = -123456789  # stands for what `np.empty` leaves
CALLS = (0, 1, 20)  # of each loop, those that are made both ways


@pytest.mark.parametrize(
    ("options", "unused"),
    [({}, {"numba"}), ({"dg_units": 3, "keep_switches": True}, {"numba", "pyomo"})],
)
def test_a_small_problem_is_proved_without_the_compiler(options, unused, tmp_path):
    env = {**os.environ, "NUMBA_CACHE_DIR": str(tmp_path), "TIEPOINT_INTERPRET": "1"}
    command = [sys.executable, "-c", FIRST_RUN, json.dumps(options)]
    printed = subprocess.run(command, env=env, capture_output=True, check=True).stdout
    status, opened, value, modules = json.loads(printed)
    compiled = tiepoint.solve("baran33", **options)
    assert (status, tuple(opened)) == ("optimal", compiled.open)
    assert value == pytest.approx(compiled.value, rel=1e-9)
    assert not unused & set(modules)


IDEAL_SWITCH = """
import sys, tiepoint
from tiepoint import Branch, Bus, Network

buses = [Bus("S", 11, source=True), Bus("A", 11, 300), Bus("B", 11, 200), Bus("C", 11, 100)]
lines = [Branch("1", "S", "A", 0.5, 0.4), Branch("2", "A", "B", 0, 0)]
lines += [Branch("3", "B", "C", 0.5, 0.4), Branch("tie", "S", "C", 0.5, 0.4, False)]
result = tiepoint.hosting(Network(buses, lines), switching=True, vmax=1.05, dg_buses="C")
print(result.status, result.buses["hosting_kw"][0], "numba" in sys.modules)
"""


@pytest.mark.parametrize("jit_disabled", ["0", "1"])
def test_an_ideal_switch_needs_no_compiler(jit_disabled, tmp_path, capsys):
    env = {**os.environ, "NUMBA_CACHE_DIR": str(tmp_path), "TIEPOINT_INTERPRET": "1"}
    env["NUMBA_DISABLE_JIT"] = jit_disabled
    command = [sys.executable, "-c", IDEAL_SWITCH]
    status, size_kw, loaded = subprocess.check_output(command, env=env, text=True).split()
    exec(IDEAL_SWITCH, {})
    compiled_kw = float(capsys.readouterr().out.split()[1])
    assert (status, float(size_kw)) == ("optimal", pytest.approx(compiled_kw, rel=1e-9))
    assert loaded == "False" or jit_disabled == "1"


def all_kernels():
    names = [found.name for found in pkgutil.walk_packages(tiepoint.__path__, "tiepoint.")]
    modules = [import_module(name) for name in names if not name.endswith("__main__")]
    return {one for module in modules for one in vars(module).values() if isinstance(one, Kernel)}


def marked_empty(shape, dtype=float):
    return np.full(shape, UNSET if np.dtype(dtype).itemsize > 2 else 0, dtype)


def assert_same(interpreted, compiled, name):
    if isinstance(compiled, tuple):
        for pair in zip(interpreted, compiled, strict=True):
            assert_same(*pair, name)
    elif isinstance(compiled, np.ndarray):
        assert (interpreted.dtype, interpreted.shape) == (compiled.dtype, compiled.shape), name
        is_set = interpreted != UNSET
        np.testing.assert_allclose(interpreted[is_set], compiled[is_set], 1e-7, 1e-9, err_msg=name)
    elif compiled is None:
        assert interpreted is None, name
    else:
        assert interpreted == pytest.approx(compiled, rel=1e-7, abs=1e-9, nan_ok=True), name


def test_precompile_reaches_every_loop_and_each_gives_the_same_when_interpreted(
    monkeypatch, capsys
):
    calls, compared, by_machine = Counter(), set(), Kernel.__call__

    def both_ways(kernel, *arguments):
        calls[kernel] += 1
        if calls[kernel] - 1 not in CALLS:
            return by_machine(kernel, *arguments)
        copies = copy.deepcopy(arguments)
        result = by_machine(kernel, *arguments)
        try:
            with monkeypatch.context() as patch:
                patch.setattr(np, "empty", marked_empty)
                interpreting.fuel[:] = bytes(100_000)
                interpreted = interpreting.interpret(kernel.interpreted(), copies)
        except interpreting.NotInterpreted:
            return result
        finally:
            interpreting.fuel.clear()
        assert_same((interpreted, copies), (result, arguments), kernel.__name__)
        compared.add(kernel)
        return result

    monkeypatch.setattr(Kernel, "__call__", both_ways)
    assert main(["precompile"]) == 0
    assert str(machine_code.writable_folder()) in "".join(capsys.readouterr().out.split())
    reached, waiting = set(), list(calls)
    while waiting:
        reached.add(kernel := waiting.pop())
        used = kernel.interpreted().__globals__.keys()
        known = kernel.__wrapped__.__globals__
        waiting += {known[n] for n in used if isinstance(known.get(n), Kernel)} - reached
    assert sorted(kernel.__name__ for kernel in all_kernels() - reached) == []
    assert len(compared) > 0.8 * len(calls)


def test_precompile_says_when_it_cannot_keep_the_code(monkeypatch):
    monkeypatch.setattr(import_module("tiepoint.api.precompile"), "writable_folder", lambda: None)
    with pytest.raises(tiepoint.InputError, match="NUMBA_CACHE_DIR"):
        tiepoint.precompile()


def test_ctrl_c_while_compiling_keeps_any_plan_and_else_raises(monkeypatch):
    def stop(incumbent, *_):
        incumbent.clock.interrupt.set()
        raise CompilingStopped

    monkeypatch.setattr("tiepoint.methods.branch_and_cut.prove.start_model", stop)
    result = tiepoint.solve("baran33")
    assert (result.status, result.interrupted) == ("feasible", True)
    assert "precompile" in " ".join(result.certificate.remarks)
    monkeypatch.setattr("tiepoint.solver.optimise.offer_start", stop)
    with pytest.raises(KeyboardInterrupt):
        tiepoint.solve("baran33")


@pytest.mark.parametrize("on_terminal", [True, False])
def test_a_terminal_is_told_once_of_compiling(on_terminal, monkeypatch, capsys):
    monkeypatch.setattr(sys.stderr, "isatty", lambda: on_terminal)
    with telling_of_compiling(True):
        for _ in range(2):
            (Compiler.on_start or dict)()
    assert capsys.readouterr().err.count("tiepoint precompile") == on_terminal
