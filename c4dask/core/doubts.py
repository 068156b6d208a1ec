"""Warnings that bear on a result. Each is logged, and also kept, so that it can be stored with the numbers.

A warning that bears only on how the work went, such as a slow worker, is just logged.
"""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

log = logging.getLogger(__name__)

_keepers: ContextVar[tuple[list[str], ...]] = ContextVar("keepers", default=())


def warn(sentence: str) -> None:
    log.warning(sentence)
    for kept in _keepers.get():
        if sentence not in kept:
            kept.append(sentence)


@contextmanager
def keeping_warnings(kept: list[str]) -> Iterator[list[str]]:
    """Add to ``kept`` what the block warns of, whatever the user's program has done with logging."""
    token = _keepers.set((*_keepers.get(), kept))
    try:
        yield kept
    finally:
        _keepers.reset(token)
