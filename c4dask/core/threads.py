"""Work that compiled code or NumPy does without the GIL."""

import os
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from typing import TypeVar

from c4dask.core.workers import on_a_worker

T = TypeVar("T")
R = TypeVar("R")

# The driver may be on a login node that others share.
MOST_THREADS = 4


def core_count() -> int:
    """Those that this code may use. A worker has one."""
    if on_a_worker():
        return 1
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def in_threads(function: Callable[[T], R], items: Iterable[T], ahead: int = 0) -> Iterator[R]:
    """Like ``map``, and in order. Items are taken only as threads come free, so memory stays flat.

    So many more may be taken ``ahead``, lest one slow item keep the other threads idle.
    """
    count = min(core_count(), MOST_THREADS)
    if count == 1:
        yield from map(function, items)
        return
    running: deque[Future[R]] = deque()
    threads = ThreadPoolExecutor(count)
    try:
        for item in items:
            running.append(threads.submit(function, item))
            if len(running) >= count + ahead:
                yield running.popleft().result()
        while running:
            yield running.popleft().result()
    finally:
        threads.shutdown(cancel_futures=True)
