"""Array types, and the decorator that compiles loops over them."""

from __future__ import annotations

from collections.abc import Callable
from typing import TypeAlias, TypeVar, cast

import numpy as np
from numpy.typing import NDArray

Bools: TypeAlias = NDArray[np.bool_]
Ints: TypeAlias = NDArray[np.int64]
Floats: TypeAlias = NDArray[np.float64]
Complexes: TypeAlias = NDArray[np.complex128]

_Function = TypeVar("_Function", bound=Callable[..., object])


def compiled(function: _Function) -> _Function:
    """Compile with numba on first use, and keep the machine code on disk where possible.

    Division by zero gives inf or NaN, as in numpy, so a diverging iteration ends in a test
    of its result and not in an exception.
    """
    import numba

    try:
        kernel = numba.njit(cache=True, nogil=True, error_model="numpy")(function)
    except RuntimeError:  # no writable folder for the cache
        kernel = numba.njit(nogil=True, error_model="numpy")(function)
    return cast(_Function, kernel)
