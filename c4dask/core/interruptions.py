"""Ctrl-C and SIGTERM during a command. Other libraries can swallow a KeyboardInterrupt, so each is also noted."""

import signal
from collections.abc import Iterator
from contextlib import contextmanager

_noted: list[int] = []


@contextmanager
def noting_interruptions() -> Iterator[None]:
    def interrupt(number: int, _: object) -> None:
        _noted.append(number)
        raise KeyboardInterrupt

    signal.signal(signal.SIGTERM, interrupt)
    if signal.getsignal(signal.SIGINT) is not signal.SIG_IGN:
        signal.signal(signal.SIGINT, interrupt)
    try:
        yield
    finally:
        _noted.clear()


def stop_if_interrupted() -> None:
    if _noted:
        raise KeyboardInterrupt from None
