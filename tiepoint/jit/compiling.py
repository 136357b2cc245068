"""Inner loops, and when they are compiled.

Machine code that is on disk is used at once. Without it, a loop is interpreted until the process
has burnt a few seconds' fuel, and only then compiled.
"""

from __future__ import annotations

import os
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from functools import cache, cached_property, partial, update_wrapper
from types import CodeType, FunctionType
from typing import Any, TypeVar, overload

from tiepoint.jit.interpreting import (
    NAMES,
    NEVER_COMPILES,
    NotInterpreted,
    bytes_of,
    evaluate,
    fuel,
    interpret,
    metered,
)
from tiepoint.jit.machine_code import MachineCode, edition

_Function = TypeVar("_Function", bound=Callable[..., object])
_Result = TypeVar("_Result")
_FUEL_A_SECOND = 600_000  # roughly
_FUEL_A_RUN, _FUEL_TO_FINISH = 3 * _FUEL_A_SECOND, _FUEL_A_SECOND
_FUEL_WORTH_COMPILING = _FUEL_A_SECOND // 5  # burnt by one loop
_MANY_BYTES = 1_000_000
_BARE = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True}
_KINDS: dict[str, Mapping[str, object]] = {
    "entry": {"nogil": True},  # Python may call it
    # It has no loop of its own. On large arrays Python runs it, and compiles only what it reaches.
    "composed": {"nogil": True},
    "inner": _BARE,  # only kernels call it, and without a way in it compiles far sooner
    "lean": {**_BARE, "_nrt": False},  # as inner, and it makes no array, so it counts no references
    "inlined": {"inline": "always"},  # one kernel calls it: numba would compile its callees twice
}
ENDED_COMPILING = (
    "The run ended while inner loops were being compiled. `tiepoint precompile` does that ahead."
)


class CompilingStopped(BaseException):
    """Raised within `stoppable`. It is no `Exception`, as it must pass through the compiler."""


class Compiler:
    """What this process has done so far. `on_start` is called whenever it begins to compile."""

    interprets = os.environ.get("TIEPOINT_INTERPRET") != "0"
    under_way = 0
    on_start: Callable[[], None] | None = None
    first_calls = 0


_stops: ContextVar[tuple[Callable[[], bool], ...]] = ContextVar("stops", default=())
_owed: dict[Kernel, tuple[Any, ...]] = {}  # loops that were slow to interpret, and their arguments


@overload
def kernel(kind: _Function, /) -> _Function: ...
@overload
def kernel(kind: str, /) -> Callable[[_Function], _Function]: ...
def kernel(kind: Any, /) -> Any:
    """Marks an inner loop: `@kernel` if Python calls it, or `@kernel("lean")` and the like.

    Division by zero gives inf or NaN, as in numpy, so a diverging iteration ends in a test
    of its result and not in an exception.
    """
    return partial(Kernel, kind=kind) if isinstance(kind, str) else Kernel(kind, "entry")


def always_compile() -> None:
    """From here on, this process interprets nothing."""
    Compiler.interprets = False
    fuel.clear()


def kernels_loaded() -> int:
    """A count that rises as long as this process is compiling, or loading, inner loops."""
    Compiler.first_calls += Compiler.under_way > 0
    return Compiler.first_calls


@contextmanager
def stoppable(stop: Callable[[], bool]) -> Iterator[None]:
    """Within this, compiling ends in `CompilingStopped` soon after `stop` says so.

    The functions that were finished by then are kept.
    """
    token = _stops.set((*_stops.get(), stop))
    try:
        yield
    finally:
        _stops.reset(token)


def without_waiting(stop: Callable[[], bool], work: Callable[[], _Result]) -> _Result:
    """Do work that cannot be left out. Once `stop` says so, it is interpreted if it can be."""
    with suppress(CompilingStopped), stoppable(stop):
        return work()
    return work()


class Kernel:
    """A function that is interpreted or compiled, with the others that it calls."""

    def __init__(self, function: Any, kind: str) -> None:
        update_wrapper(self, function)
        self._function, self._options = function, dict(_KINDS[kind])
        self._is_composed = kind == "composed"
        self._dispatcher: Any = None
        self._interpreted: Any = None
        self._ready: Any = None
        self._burnt = 0

    def __call__(self, *arguments: Any) -> Any:
        if self._ready is not None:
            return self._ready(*arguments)
        if NEVER_COMPILES:
            return evaluate(self.interpreted(), arguments)
        _fill_up()
        if self._is_composed and not self._code.exists and bytes_of(arguments) > _MANY_BYTES:
            return self._function(*arguments)
        if fuel and not (self._code.exists or getattr(self._dispatcher, "overloads", None)):
            with suppress(NotInterpreted):
                return self._interpret(arguments)
        while _owed and not fuel:  # so that the next run of this problem is as quick as can be
            slow, earlier = _owed.popitem()
            machine_code = slow.machine_code()
            machine_code.compile(tuple(map(machine_code.typeof_pyval, earlier)))
        Compiler.first_calls += 1
        result = self.machine_code()(*arguments)
        self._ready = self._dispatcher
        return result

    def machine_code(self) -> Any:
        """numba's function, which compiles or loads itself when it is called."""
        if self._dispatcher is None:
            copy = self._copy(self._function.__code__, Kernel.machine_code)
            dispatcher = _numba().njit(error_model="numpy", **self._options)(copy)
            if self._options.get("nogil"):  # the others are part of those that call them
                dispatcher._cache = self._code
            self._dispatcher = dispatcher
        return self._dispatcher

    def interpreted(self) -> Any:
        """The function for `interpret`."""
        if self._interpreted is None:
            self._interpreted = self._copy(metered(self._function), Kernel.interpreted)
        return self._interpreted

    @cached_property
    def _globals(self) -> dict[str, Any]:
        """All that the function is shown of its module, and so all that its code can depend on."""
        known = self._function.__globals__
        names = "__name__", *_names(self._function.__code__)
        return {name: known[name] for name in names if name in known}

    @cached_property
    def _edition(self) -> str:
        shown = self._shown(lambda callee: callee._edition)
        return edition(self._function.__code__, self._function.__defaults__, self._options, shown)

    @cached_property
    def _code(self) -> MachineCode:
        return MachineCode(self._function, self._edition)

    def _shown(self, form: Callable[[Kernel], Any]) -> dict[str, Any]:
        """Its globals, with the kernels among them in one of their forms."""
        used = self._globals.items()
        return {name: form(value) if isinstance(value, Kernel) else value for name, value in used}

    def _copy(self, code: CodeType, form: Callable[[Kernel], Any]) -> FunctionType:
        return FunctionType(code, self._shown(form) | NAMES, argdefs=self._function.__defaults__)

    def _interpret(self, arguments: tuple[Any, ...]) -> Any:
        try:
            function, before = self.interpreted(), len(fuel)
        except (OSError, SyntaxError, StopIteration) as error:  # its source is not at hand
            raise NotInterpreted from error
        try:
            return interpret(function, arguments)
        finally:
            self._burnt += max(0, before - len(fuel))
            if self._burnt > _FUEL_WORTH_COMPILING:
                _owed[self] = arguments


def _names(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _names(constant)


@cache
def _fill_up() -> None:
    if Compiler.interprets:
        fuel[:] = bytes(_FUEL_A_RUN)


@cache
def _numba() -> Any:
    """numba, set to report each function that it compiles, and each of its passes over one."""
    import numba
    from numba.core import event

    def begin(started: Any) -> None:
        if started.kind == "numba:compile":
            Compiler.under_way += 1
        if any(stop() for stop in _stops.get()):
            _owed.clear()
            if Compiler.interprets:  # for the figures of the plan
                fuel[:] = bytes(max(len(fuel), _FUEL_TO_FINISH))
            raise CompilingStopped
        if started.kind == "numba:compile" and Compiler.under_way == 1 and Compiler.on_start:
            Compiler.on_start()

    def end(ended: Any) -> None:
        Compiler.under_way -= ended.kind == "numba:compile"

    methods = {"on_start": staticmethod(begin), "on_end": staticmethod(end)}
    listener = type("Listener", (event.Listener,), methods)()
    for kind in ("numba:compile", "numba:run_pass"):
        event.register(kind, listener)
    return numba
