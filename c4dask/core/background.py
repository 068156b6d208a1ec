"""A step that runs in another process, while this one does the next."""

import logging
import signal
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from logging.handlers import BufferingHandler
from multiprocessing import get_context
from multiprocessing.connection import Connection
from typing import Any, TypeVar

from c4dask.core.errors import C4Error

T = TypeVar("T")


@contextmanager
def in_background(step: Callable[[], T]) -> Iterator[Callable[[], T]]:
    """Yields a function that waits for the step, logs what it logged, and returns or raises as it did."""
    context = get_context("spawn")
    ours, theirs = context.Pipe(duplex=False)
    process = context.Process(target=_serve, args=(step, theirs), daemon=True)
    process.start()
    theirs.close()
    try:
        yield partial(_wait, ours)
    finally:
        process.kill()
        process.join()
        ours.close()


def _serve(step: Callable[[], Any], pipe: Connection) -> None:
    # Ctrl-C reaches the whole process group, and the parent answers for it.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    handler = BufferingHandler(10**6)
    for logger in map(logging.getLogger, ("c4dask", "c4train")):
        logger.addHandler(handler)
        logger.setLevel(logging.INFO)
    try:
        pipe.send((step(), None, handler.buffer))
    except (C4Error, OSError, MemoryError) as error:
        pipe.send((None, error, handler.buffer))


def _wait(pipe: Connection) -> Any:
    try:
        result, error, records = pipe.recv()
    except EOFError:
        raise C4Error("a step's process has died; it may be out of memory. Try cluster.workers=1.") from None
    for record in records:
        logging.getLogger(record.name).handle(record)
    if error:
        raise error
    return result
