"""How the numba kernels are compiled.

No fast-math: a pixel must get the same value in a vector lane and in a loop's remainder, or
results would depend on the window that holds it.
"""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np

F = TypeVar("F", bound=Callable[..., Any])

# Casts that fix a number's width in compiled code, where it is a plain int or float to the type checker.
wide = cast(Callable[[Any], int], np.int64)
single = cast(Callable[[Any], float], np.float32)

_OPTIONS: dict[str, Any] = {"cache": True, "error_model": "numpy", "no_cfunc_wrapper": True}
_NO_ARRAYS_MADE: dict[str, Any] = _OPTIONS | {"_nrt": False}
# The wrapper that lets Python call a function is most of its compile time.
_NOT_FROM_PYTHON: dict[str, Any] = _NO_ARRAYS_MADE | {"no_cpython_wrapper": True}


def compiled(function: F) -> F:
    """Compile a function that may allocate arrays."""
    return cast(F, numba.njit(nogil=True, **_OPTIONS)(function))


def calls_python(function: F) -> F:
    """Compile a function that may allocate arrays, and holds the GIL so as to call back into Python."""
    return cast(F, numba.njit(**_OPTIONS)(function))


def kernel(function: F) -> F:
    """Compile a function that allocates nothing, and so need not count references to array views."""
    return cast(F, numba.njit(nogil=True, **_NO_ARRAYS_MADE)(function))


def internal(function: F) -> F:
    """Compile a kernel that only compiled code calls. A call from Python would crash."""
    return cast(F, numba.njit(**_NOT_FROM_PYTHON)(function))


def summing(function: F) -> F:
    """Compile an internal kernel whose sums may be taken in any fixed order, and so in vector lanes."""
    return cast(F, numba.njit(fastmath={"reassoc"}, **_NOT_FROM_PYTHON)(function))


def inlined(function: F) -> F:
    """Compile an internal scalar function into its callers' loops, so that they can be vectorised."""
    return cast(F, numba.njit(forceinline=True, **_NOT_FROM_PYTHON)(function))
