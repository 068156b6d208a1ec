"""How the numba kernels are compiled.

No fast-math: a pixel must get the same value in a vector lane and in a loop's remainder, or
results would depend on the window that holds it.
"""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

F = TypeVar("F", bound=Callable[..., Any])


def compiled(function: F) -> F:
    """Compile a function that may allocate arrays."""
    return cast(F, numba.njit(cache=True, nogil=True, error_model="numpy")(function))


def kernel(function: F) -> F:
    """Compile a function that allocates nothing, and so need not count references to array views."""
    return cast(F, numba.njit(cache=True, nogil=True, error_model="numpy", _nrt=False)(function))


def inlined(function: F) -> F:
    """Compile a scalar function into its callers' loops, so that they can be vectorised."""
    return cast(F, numba.njit(cache=True, error_model="numpy", forceinline=True, _nrt=False)(function))
