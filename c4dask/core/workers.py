"""What differs for code that runs as a step on one of a cluster's workers. It needs no Dask to know that."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

# The Dask resource that holds a worker's bytes.
MEMORY = "memory"

Task = Callable[[], Any]
Lender = Callable[[Mapping[Any, Task]], dict[Any, Task]]

_lender: ContextVar[Lender | None] = ContextVar("lender", default=None)


@contextmanager
def as_a_worker(lender: Lender) -> Iterator[None]:
    token = _lender.set(lender)
    try:
        yield
    finally:
        _lender.reset(token)


def on_a_worker() -> bool:
    return _lender.get() is not None


def lend(tasks: Mapping[Any, Task]) -> dict[Any, Task]:
    """Offer tasks to any workers that are free. Each task that comes back gives the same result, whoever works it out.

    A task may run on a copy of its arguments, so it must change nothing that the caller reads later.
    """
    return (_lender.get() or dict)(tasks)
