"""Holding back what one thread logs, so that the accounts of galaxies that go side by side do not mix."""

import logging
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_held: ContextVar[list[logging.LogRecord] | None] = ContextVar("held", default=None)


def is_not_held(record: logging.LogRecord) -> bool:
    """The filter of a command's log."""
    held = _held.get()
    if held is not None:
        held.append(record)
    return held is None


@contextmanager
def holding_log(records: list[logging.LogRecord]) -> Iterator[None]:
    token = _held.set(records)
    try:
        yield
    finally:
        _held.reset(token)


def release_log(records: Iterable[logging.LogRecord]) -> None:
    for record in records:
        logging.getLogger(record.name).handle(record)
