"""A step that runs in another process, while this one does the next."""

import logging
import signal
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from contextvars import ContextVar
from importlib import import_module
from logging.handlers import BufferingHandler
from multiprocessing import get_context
from multiprocessing.connection import Connection
from typing import Any, TypeVar

from c4dask.core.errors import C4Error
from c4dask.core.memory import collect_garbage_less_often, keep_what_is_imported, return_freed_memory

T = TypeVar("T")


class _Helper:
    """A process that takes one step at a time. While it has none, it imports some ``modules``."""

    def __init__(self, modules: Sequence[str]) -> None:
        context = get_context("spawn")
        self.pipe, theirs = context.Pipe()
        self.process = context.Process(target=_serve, args=(theirs, list(modules)), daemon=True)
        self.process.start()
        theirs.close()
        self.is_free = True

    def start(self, step: Callable[[], Any]) -> None:
        self.is_free = False
        self.pipe.send(step)

    def wait(self) -> Any:
        try:
            result, error, records = self.pipe.recv()
        except (EOFError, ConnectionError):
            raise C4Error("a step's process has died; it may be out of memory. Try cluster.workers=1.") from None
        self.is_free = True
        for record in records:
            logging.getLogger(record.name).handle(record)
        if error:
            raise error
        return result

    def stop(self) -> None:
        self.is_free = False
        self.process.kill()
        self.process.join()
        self.pipe.close()


_kept: ContextVar[_Helper | None] = ContextVar("helper", default=None)


@contextmanager
def keeping_a_helper(modules: Sequence[str] = ()) -> Iterator[_Helper]:
    """Start now the process that this block's steps will run in, so that its imports cost no waiting."""
    helper = _Helper(modules)
    token = _kept.set(helper)
    try:
        yield helper
    finally:
        _kept.reset(token)
        helper.stop()


@contextmanager
def in_background(step: Callable[[], T]) -> Iterator[Callable[[], T]]:
    """Yields a function that waits for the step, logs what it logged, and returns or raises as it did."""
    with ExitStack() as stack:
        helper = _kept.get()
        if not (helper and helper.is_free and helper.process.is_alive()):
            helper = stack.enter_context(keeping_a_helper())
        helper.start(step)
        try:
            yield helper.wait
        finally:
            if not helper.is_free:
                helper.stop()


def _serve(pipe: Connection, modules: list[str]) -> None:
    # Ctrl-C reaches the whole process group, and the parent answers for it.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    collect_garbage_less_often()
    handler = BufferingHandler(10**6)
    for logger in map(logging.getLogger, ("c4dask", "c4train")):
        logger.addHandler(handler)
        logger.setLevel(logging.INFO)
    while True:
        while modules and not pipe.poll():
            import_module(modules.pop(0))
            keep_what_is_imported()
        try:
            step = pipe.recv()
        except EOFError:
            return
        handler.flush()
        try:
            pipe.send((step(), None, handler.buffer))
        except (C4Error, OSError, MemoryError) as error:
            pipe.send((None, error, handler.buffer))
        return_freed_memory()
