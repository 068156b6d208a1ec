"""How the numba kernels are compiled.

No fast-math: a pixel must get the same value in a vector lane and in a loop's remainder, or
results would depend on the window that holds it.
"""

import logging
from collections.abc import Callable
from functools import cache
from multiprocessing import parent_process
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core import event
from numba.core.dispatcher import Dispatcher

from c4dask.core.progress import say
from c4dask.core.workers import on_a_worker

F = TypeVar("F", bound=Callable[..., Any])

# Casts that fix a number's width in compiled code, where it is a plain int or float to the type checker.
wide = cast(Callable[[Any], int], np.int64)
single = cast(Callable[[Any], float], np.float32)

_OPTIONS: dict[str, Any] = {"cache": True, "error_model": "numpy", "no_cfunc_wrapper": True}
_NO_ARRAYS_MADE: dict[str, Any] = _OPTIONS | {"_nrt": False}
# The wrapper that lets Python call a function is most of its compile time.
_NOT_FROM_PYTHON: dict[str, Any] = _NO_ARRAYS_MADE | {"no_cpython_wrapper": True}


class _FirstCompilation(event.Listener):
    def on_start(self, happening: Any) -> None:
        dispatcher = happening.data["dispatcher"]
        # A block that calls back into Python is wrapped anew in each process, in a moment. It is no ``Dispatcher``.
        is_ours = isinstance(dispatcher, Dispatcher) and dispatcher.py_func.__module__.startswith("c4")
        if is_ours and (parent_process() is None or on_a_worker()):
            _say_it_is_compiling()

    def on_end(self, happening: Any) -> None:
        pass


event.register("numba:compile", _FirstCompilation())


@cache
def _say_it_is_compiling() -> None:
    say("Compiling the part of C-4's numerical code that this step needs. That happens once, and takes up to a minute")


def _jit(function: F, **options: Any) -> F:
    try:
        return cast(F, numba.njit(**options)(function))
    except RuntimeError:
        _say_there_is_no_cache()
        options["cache"] = False
        return cast(F, numba.njit(**options)(function))


@cache
def _say_there_is_no_cache() -> None:
    logging.getLogger(__name__).warning(
        "there is nowhere to keep compiled code, so every run compiles it again. Set NUMBA_CACHE_DIR to a folder"
    )


def compiled(function: F) -> F:
    """Compile a function that may allocate arrays."""
    return _jit(function, nogil=True, **_OPTIONS)


def calls_python(function: F) -> F:
    """Compile a function that calls back into Python. It takes the GIL for that, so its callers need not hold it."""
    return _jit(function, **_OPTIONS)


def kernel(function: F) -> F:
    """Compile a function that allocates nothing, and so need not count references to array views."""
    return _jit(function, nogil=True, **_NO_ARRAYS_MADE)


def internal(function: F) -> F:
    """Compile a kernel that only compiled code calls. A call from Python would crash."""
    return _jit(function, **_NOT_FROM_PYTHON)


def summing(function: F) -> F:
    """Compile an internal kernel whose sums may be taken in any fixed order, and so in vector lanes."""
    return _jit(function, fastmath={"reassoc"}, **_NOT_FROM_PYTHON)


def inlined(function: F) -> F:
    """Compile an internal scalar function into its callers' loops, so that they can be vectorised."""
    return _jit(function, forceinline=True, **_NOT_FROM_PYTHON)
